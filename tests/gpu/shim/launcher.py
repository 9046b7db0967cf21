"""RawModule for the shim: compiles with g++, and checks all that CuPy leaves to the GPU."""

import ctypes
import mmap
import os
import subprocess
import threading
from functools import cache
from hashlib import sha256
from pathlib import Path

import numpy as np

from gpu_kernels.modules import THREADS
from tests.gpu.shim.arrays import DeviceArray, Driver
from tests.gpu.variants import FILES

FOLDER = Path(__file__).parent
BUILDS = FOLDER / "__pycache__" / "builds"
ORDERS = ("forward", "backward", "shuffled")
_CHECKS = (
    "-fsanitize=bounds-strict,signed-integer-overflow,shift -fsanitize-undefined-trap-on-error"
)
_one_launch_at_a_time = threading.Lock()
_libc = ctypes.CDLL(None)


class CompileException(Exception):
    pass


class KernelFault(RuntimeError):
    pass


def _build(source, flags):
    header = (FOLDER / "cuda.h").read_text()
    library = BUILDS / f"{sha256(repr((source, flags, header)).encode()).hexdigest()[:20]}.so"
    if not library.exists():
        BUILDS.mkdir(parents=True, exist_ok=True)
        partial = library.with_suffix(f".{os.getpid()}.{threading.get_ident()}")
        command = ["g++", "-std=c++17", "-O2", "-shared", "-fPIC", "-U_FORTIFY_SOURCE"]
        command += ["-fno-strict-aliasing", f"-I{FOLDER}", *flags, "-xc++", "-", "-o", partial]
        # ThreadSanitizer's calls go to runtime.cpp, so its own library must not be linked.
        command += ["-nodefaultlibs", "-lm", "-lc", "-lgcc"] * ("-fsanitize=thread" in flags)
        result = subprocess.run(command, input=source, capture_output=True, text=True)
        if result.returncode:
            raise CompileException(result.stderr)
        partial.replace(library)
    return library


@cache
def _runtime():
    runtime = ctypes.CDLL(_build((FOLDER / "runtime.cpp").read_text(), []), ctypes.RTLD_GLOBAL)
    runtime.launch.restype = ctypes.c_char_p
    pointer, number = ctypes.c_void_p, ctypes.c_int
    runtime.launch.argtypes = [pointer, pointer, number, number, pointer, ctypes.c_long, number]
    return runtime


class Guarded:
    """A copy of an array that touches unreadable pages at its end, or else at its start."""

    GUARD = 256 * mmap.PAGESIZE

    def __init__(self, array, at_end):
        room = -(-array.nbytes // mmap.PAGESIZE) * mmap.PAGESIZE
        whole = np.frombuffer(mmap.mmap(-1, room + 2 * self.GUARD), np.uint8)
        for guard in (0, self.GUARD + room):
            _libc.mprotect(
                ctypes.c_void_p(whole.ctypes.data + guard), ctypes.c_size_t(self.GUARD), 0
            )
        self._pages = whole[self.GUARD : self.GUARD + room]
        self._pages[:] = 0xA5
        start = room - array.nbytes if at_end else 0
        self._inside = slice(start, start + array.nbytes)
        self._array = array
        self._pages[self._inside] = array.reshape(-1).view(np.uint8)
        self.address = self._pages.ctypes.data + start

    def copy_back(self):
        self._array.reshape(-1).view(np.uint8)[:] = self._pages[self._inside]
        self._pages[self._inside] = 0xA5
        if (self._pages != 0xA5).any():
            raise KernelFault("out-of-bounds write to global memory")


class RawModule:
    """`orders` lists the thread orders in which each launch runs; they must all agree."""

    orders = ("backward", "shuffled")
    watches_races = False  # for modules that are compiled from now on; it is slow

    def __init__(self, *, code, options):
        self._code, self._options, self._library = code, options, None

    def compile(self):
        names = [name for kernels, _, _ in FILES.values() for name in kernels]
        exports = "".join(
            f"SHIM_EXPORT({name})\n"
            for name in names
            if f") {name}(" in self._code or f"KERNEL({name}," in self._code
        )
        fusing = "off" if "--fmad=false" in self._options else "fast"
        flags = [option for option in self._options if option.startswith("-D")]
        flags += [f"-ffp-contract={fusing}", *_CHECKS.split()]
        flags += ["-fsanitize=thread", "-DSHIM_RACES"] * self.watches_races
        _runtime()
        source = f'#include "cuda.h"\n{self._code}\nSHIM_SHARED_MEMORY\n{exports}'
        self._library = ctypes.CDLL(_build(source, flags))
        self._library.shared_start.restype = ctypes.c_void_p
        self._library.shared_bytes.restype = ctypes.c_long
        if "__shared__" in self._code and not self._library.shared_bytes():
            raise CompileException("g++ ignores `__shared__` inside a template: declare it outside")

    def get_function(self, name):
        if self._library is None:
            self.compile()
        return lambda grid, block, args: self._launch(name, grid, block, args)

    def _launch(self, name, grid, block, args):
        (blocks,), (threads,) = grid, block
        if not (1 <= blocks < 2**31 and threads == THREADS):
            raise KernelFault(f"invalid launch of {blocks} blocks of {threads} threads")
        if self._library.shared_bytes() > 48 * 1024:
            raise KernelFault("more than 48 KiB of static shared memory")
        text = ctypes.create_string_buffer(1024)
        getattr(self._library, f"describe_{name}")(text)
        if (given := [_code_of(arg) for arg in args]) != text.value.decode().split():
            raise KernelFault(f"{name} takes {text.value.decode()}but got {' '.join(given)}")
        arrays = {id(arg): arg.host for arg in args if isinstance(arg, DeviceArray)}
        Driver.call(name)
        with _one_launch_at_a_time:
            outcomes = []
            for order in self.orders:
                copies = {key: array.copy() for key, array in arrays.items()}
                self._run(name, blocks, threads, args, copies, order)
                outcomes.append(copies)
        for key, array in arrays.items():
            if len({outcome[key].tobytes() for outcome in outcomes}) > 1:
                raise KernelFault(f"{name} depends on the order of its threads")
            array[...] = outcomes[0][key]

    def _run(self, name, blocks, threads, args, arrays, order):
        guarded = {key: Guarded(array, order != "shuffled") for key, array in arrays.items()}
        values = [
            np.array(np.uintp(guarded[id(a)].address) if id(a) in guarded else a) for a in args
        ]
        pointers = (ctypes.c_void_p * len(args))(*(value.ctypes.data for value in values))
        shared = self._library.shared_start(), self._library.shared_bytes()
        call = getattr(self._library, f"call_{name}")
        if fault := _runtime().launch(
            call, pointers, blocks, threads, *shared, ORDERS.index(order)
        ):
            raise KernelFault(f"{name}: {fault.decode()}")
        for array in guarded.values():
            array.copy_back()


def _code_of(argument):
    if isinstance(argument, np.ndarray):
        raise KernelFault("a host array was passed to a kernel")
    is_array = isinstance(argument, DeviceArray)
    if is_array and not argument.host.flags.c_contiguous:
        raise KernelFault("a kernel ignores strides, but its array is not contiguous")
    dtype = argument.dtype if is_array else np.asarray(argument).dtype
    return f"{'*' * is_array}{dtype.kind.replace('u', 'i')}{dtype.itemsize}"
