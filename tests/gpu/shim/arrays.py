"""Device arrays that, like CuPy's, never mix with host arrays unasked, in a memory that fills."""

import operator
import weakref

import numpy as np


class OutOfMemoryError(MemoryError):
    pass


class Memory:
    capacity = 2**31
    used = 0
    copied_to_host = 0

    @classmethod
    def take(cls, owner, size):
        if cls.used + size > cls.capacity:
            raise OutOfMemoryError(f"out of memory allocating {size} bytes")
        cls.used += size
        weakref.finalize(owner, cls._release, size)

    @classmethod
    def _release(cls, size):
        cls.used -= size


class DeviceArray:
    __array_ufunc__ = None
    __hash__ = None

    def __init__(self, host):
        self.host = np.asarray(host)
        if self.host.base is None:
            Memory.take(self.host, self.host.nbytes)

    def __array__(self, *args, **kwargs):
        raise TypeError("Implicit conversion to a NumPy array is not allowed.")

    def __bool__(self):
        raise TypeError("Reading a device value stalls the device.")

    def __len__(self):
        return len(self.host)

    def __iter__(self):
        return (self[index] for index in range(len(self)))

    def __getitem__(self, index):
        return DeviceArray(self.host[unwrap(index)])

    shape = property(lambda self: self.host.shape)
    size = property(lambda self: self.host.size)
    dtype = property(lambda self: self.host.dtype)


def unwrap(value):
    if isinstance(value, np.ndarray):
        raise TypeError("Unsupported type <class 'numpy.ndarray'>")
    if isinstance(value, tuple | list):
        return type(value)(map(unwrap, value))
    return value.host if isinstance(value, DeviceArray) else value


def on_device(function):
    def call(*args, **kwargs):
        result = function(*unwrap(args), **{key: unwrap(value) for key, value in kwargs.items()})
        known = (a for a in (*args, *kwargs.values()) if getattr(a, "host", None) is result)
        same = next(known, None)
        return DeviceArray(result) if same is None else same

    return call


for _name in ("astype", "copy", "ravel", "reshape", "sum"):
    setattr(DeviceArray, _name, on_device(getattr(np.ndarray, _name)))
for _name in ("lt", "le", "gt", "ge", "eq", "ne", "neg", "invert", "iadd", "isub", "imul"):
    setattr(DeviceArray, f"__{_name}__", on_device(getattr(operator, f"__{_name}__")))
for _name in ("add", "sub", "mul", "truediv", "floordiv", "and", "or"):
    _apply = on_device(getattr(operator, f"__{_name}__"))
    setattr(DeviceArray, f"__{_name}__", _apply)
    setattr(DeviceArray, f"__r{_name}__", lambda self, other, apply=_apply: apply(other, self))
