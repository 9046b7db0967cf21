"""Order statistics for compiled code. Numba's `partition` and `median` take seconds to compile."""

from typing import Any

from numpy.typing import NDArray

from sweep_jit.compiling import kernel


@kernel
def select(values: NDArray[Any], place: int) -> Any:
    """The value that sorting would put at `place` (Hoare). The lesser ones are moved before it."""
    first, last = 0, len(values) - 1
    while first < last:
        pivot, left, right = values[place], first, last
        while left <= right:
            while values[left] < pivot:
                left += 1
            while values[right] > pivot:
                right -= 1
            if left <= right:
                values[left], values[right] = values[right], values[left]
                left, right = left + 1, right - 1
        if right < place:
            first = left
        if place < left:
            last = right
    return values[place]
