"""Tiles of the distance matrix.

A *tile* is a few whole lines of the matrix (diagonals, or rows, which by symmetry are the
columns), laid end to end with a too-far lane after each. Its distances grow by one term for each
dimension; each radius turns them into one stream of bits, whose runs are the lines.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from cpu_fallback.lanes import EUCLIDEAN, extend
from sweep_jit import inlined, kernel
from sweep_jit.simd import get, load, maximum, repeat, store


@inlined
def _extend_line(
    tile: NDArray[Any],
    start: int,
    length: int,
    x: NDArray[Any],
    line: int,
    offsets: tuple[int, int, int],
    rows: bool,
    norm: int,
) -> None:
    begin, end, delay = offsets
    lane = 0
    if begin and begin + delay == end:  # the usual step of one dimension, without an inner loop
        row_value = repeat(x, get(x, line + begin), 64)
        while lane < length:
            other = row_value if rows else load(x, line + lane + begin, 64)
            distance = extend(load(tile, start + lane, 64), load(x, lane + begin, 64), other, norm)
            store(tile, start + lane, distance)
            lane += 64
    while lane < length:
        distance = load(tile, start + lane, 64) if begin else repeat(x, 0, 64)
        offset = begin
        while offset < end:
            other = (
                repeat(x, get(x, line + offset), 64) if rows else load(x, line + lane + offset, 64)
            )
            distance = extend(distance, load(x, lane + offset, 64), other, norm)
            offset += delay
        store(tile, start + lane, distance)
        lane += 64


@kernel
def extend_tile(
    tile: NDArray[Any],
    starts: NDArray[np.int64],
    first_line: int,
    rows: bool,
    x: NDArray[Any],
    points: int,
    offsets: tuple[int, int, int],
    norm: int,
    padding: NDArray[Any],
) -> None:
    """Add the coordinates at range(*offsets) to the distances of lines with `points` points."""
    too_far = load(padding, 64, 64)
    for slot in range(len(starts) - 1):
        line = first_line + slot
        length = 0 if line >= points else points if rows else points - line
        start = get(starts, slot) * 64
        # Constant arguments give the usual norm loops without branches.
        if norm != EUCLIDEAN:
            _extend_line(tile, start, length, x, line, offsets, rows, norm)
        elif rows:
            _extend_line(tile, start, length, x, line, offsets, True, EUCLIDEAN)
        else:
            _extend_line(tile, start, length, x, line, offsets, False, EUCLIDEAN)
        last = start + length - length % 64
        store(tile, last, maximum(load(tile, last, 64), load(padding, 64 - length % 64, 64)))
        for lane in range(last + 64, get(starts, slot + 1) * 64, 64):
            store(tile, lane, too_far)
