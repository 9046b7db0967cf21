"""The keys of a study table, and the reading of their values, lists and ranges."""

from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property
from math import isfinite
from typing import Annotated, Any

import numpy as np
from pydantic import Field, TypeAdapter, ValidationError

from sweep import limits
from sweep.errors import InputError, suggest

Scalar = bool | int | float | str | None
# What a user may give for a key: one value, any iterable of them, or {from, to, step}.
Values = Scalar | Iterable[Any]

REQUIRED: Any = object()


def whole(least: int, most: int = limits.SERIES_LENGTH) -> Any:
    return Annotated[int, Field(strict=True, ge=least, le=most)]


def real(**bounds: Any) -> Any:
    """A finite number within pydantic's bounds `gt`, `ge`, `lt` and `le`."""
    return Annotated[float, Field(strict=True, allow_inf_nan=False, **bounds)]


FLAG: Any = Annotated[bool, Field(strict=True)]


@dataclass(frozen=True)
class Key:
    """One setting. A default of None means "not set": the key is then no coordinate."""

    name: str
    kind: Any  # a type that pydantic validates
    description: str
    default: Any = REQUIRED
    units: str | None = None
    sweepable: bool = True

    @cached_property
    def _validate(self) -> Callable[[Any], Any]:
        return TypeAdapter(self.kind).validate_python

    def read(self, given: Any) -> tuple[tuple[Scalar, ...], bool]:
        """The key's values, and whether they form an axis."""
        if isinstance(given, str) or not isinstance(given, Iterable) or _is_0d(given):
            return (self._scalar(given),), False
        if not self.sweepable:
            raise InputError(f"{self.name} takes one value, not a list or a range.")
        items = self._range(given) if isinstance(given, Mapping) else given
        values: dict[Scalar, None] = {}
        for item in items:
            value = self._scalar(item)
            if value in values:
                raise InputError(f"{self.name} lists {value!r} twice. Remove one.")
            values[value] = None
            if len(values) > limits.AXIS_LENGTH:
                raise InputError(f"{self.name} has more than {limits.AXIS_LENGTH:,} values.")
        if not values:
            raise InputError(f"{self.name} is empty. Give at least one value.")
        return tuple(values), True

    def _scalar(self, given: Any) -> Scalar:
        if isinstance(given, np.float32):
            given = float(str(given))
        value = given.item() if _is_0d(given) else given
        if isinstance(value, float) and isfinite(value):
            # Drops the binary dust of np.arange, so that .sel(radius=0.15) finds its cell.
            typed = float(f"{value:.12g}")
            value = typed if abs(typed - value) <= 1e-15 * abs(value) else value
            value = int(value) if value.is_integer() and abs(value) < 2**53 else value
        try:
            return self._validate(value)
        except ValidationError as error:
            reason = error.errors()[0]["msg"].removeprefix("Value error, ")
            raise InputError(
                f"{self.name} = {given!r}: {reason.replace('Input should', 'it must')}."
            ) from None

    def _range(self, given: Mapping[str, Any]) -> list[float]:
        parts = ("from", "to", "step")
        for part, number in given.items():
            if part not in parts:
                raise InputError(f"{self.name}: a range has no {part!r}. {suggest(part, parts)}")
            is_number = isinstance(number, int | float | np.number) and not isinstance(number, bool)
            if not is_number or not isfinite(number):
                raise InputError(f"{self.name}: the range's {part} = {number!r} is not a number.")
        if "from" not in given or "to" not in given:
            raise InputError(f"{self.name}: a range needs both 'from' and 'to'.")
        first, last, step = (Decimal(str(given.get(part, 1))) for part in parts)
        if step <= 0:
            raise InputError(f"{self.name}: the range's step must be above 0.")
        if last < first:
            raise InputError(f"{self.name}: the range from {first} to {last} is empty.")
        if "step" not in given and (last - first) % 1:
            raise InputError(f"{self.name}: the range from {first} to {last} needs a step.")
        count = int((last - first) / step * (1 + Decimal("1e-12"))) + 1
        if count > limits.AXIS_LENGTH:
            raise InputError(
                f"{self.name}: a step of {step} gives {Decimal(count):.3g} values; the limit is "
                f"{limits.AXIS_LENGTH:,}. Take a larger step."
            )
        return [float(first + index * step) for index in range(count)]


def as_offered(value: Any, offered: Collection[Scalar]) -> Any:
    """A number as text, on an axis that mixes numbers with "none" and thus holds text."""
    is_number = isinstance(value, int | float | np.number) and not isinstance(value, bool)
    return f"{value:.12g}" if is_number and f"{value:.12g}" in offered else value


def _is_0d(value: Any) -> bool:
    return getattr(value, "ndim", None) == 0
