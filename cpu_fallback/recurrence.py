"""Recurrence counts and line histograms, a tile at a time.

In the maximum norm, a pair recurs in one more dimension if it recurs now and a delay later. So if
all dimensions have the same limits, their plots are *nested*: only the first needs distances, and
each other one is the last ANDed with a shifted copy of itself.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cpu_fallback.lanes import NORMS, aligned_zeros, fence, narrowed
from cpu_fallback.run_lengths import MARGIN, WORDS_PER_STEP, Words, scratch_size
from cpu_fallback.runs import count_bits, count_runs
from cpu_fallback.streams import (
    Counts,
    and_ahead,
    compare,
    copy_rows,
    count_by_line,
    invert_rows,
    room_for_keys,
)
from cpu_fallback.tiles import extend_tile
from sweep_jit import kernel
from sweep_jit.simd import load, store

# Larger tiles mean fewer short loops, but must stay in the second cache.
_TILE_BYTES, _TILE_WORDS = 2**18, 2**11
_RADII_AT_ONCE = 12
# What a scan does. From `_ROWS` on its lines are the rows, and before that the diagonals.
_PAIRS, _DIAGONALS, _ROWS, _WHITE_ROWS, _LINKS = range(5)
# The series' length, the dimensions, the delay, the norm, and whether the plots are nested.
Embedding = tuple[int, Counts, int, int, bool]


def recurrence_lines(
    batch: Sequence[NDArray[Any]],
    dimensions: Sequence[int],
    delay: int,
    norm: str,
    limits: NDArray[np.float64],
    theiler: int,
    theiler_vertical: int,
) -> tuple[Counts, Counts, Counts]:
    shape = (*limits.shape, 1 + max(map(len, batch)))
    by_lag, diagonal, vertical = np.zeros((3, *shape), _count_type(shape[-1]))
    for index, series in enumerate(batch):
        work = _arguments(series, dimensions, delay, norm, limits[index])
        _scan(_DIAGONALS, max(theiler, 1), by_lag[index], diagonal[index], *work)
        if _shares_diagonals(work[0]):
            _shorten_first_lines(diagonal[index], dimensions)
        _scan(_ROWS, theiler_vertical, by_lag[index], vertical[index], *work)
        for d, dimension in enumerate(dimensions if theiler == 0 else ()):
            if (points := len(series) - (dimension - 1) * delay) > 0:
                by_lag[index, d, :, 0] = points * (limits[index, d] > 0)
                diagonal[index, d, :, points] += limits[index, d] > 0
    return by_lag, diagonal, vertical


@kernel
def _shares_diagonals(embedding: Embedding) -> bool:
    """Whether each dimension has the diagonal lines of the one before, less their last cells."""
    _, _, delay, _, is_nested = embedding
    return is_nested and delay == 1


def _shorten_first_lines(histograms: Counts, dimensions: Sequence[int]) -> None:
    for d in range(1, len(dimensions)):
        longer = histograms[0, :, 1 + dimensions[d] - dimensions[0] :]
        histograms[d, :, 1 : 1 + longer.shape[1]] = longer


def white_lines(
    batch: Sequence[NDArray[Any]],
    dimensions: Sequence[int],
    delay: int,
    norm: str,
    limits: NDArray[np.float64],
) -> Counts:
    width = 1 + max(map(len, batch))
    lines = np.zeros((*limits.shape, width), _count_type(width))
    for index, series in enumerate(batch):
        work = _arguments(series, dimensions, delay, norm, limits[index])
        _scan(_WHITE_ROWS, 0, lines[index], lines[index], *work)
    return lines


def link_rows(
    series: NDArray[Any],
    dimensions: Sequence[int],
    delay: int,
    norm: str,
    limits: NDArray[np.float64],
    first_lag: int,
) -> Words:
    """(dimension, radius, row, word): the plots as bits, each row in whole vectors of 8 words."""
    rows = np.zeros((*limits.shape, max(len(series), 1), len(series) // 512 * 8 + 8), np.int64)
    flat = rows.reshape(*limits.shape, -1)
    _scan(_LINKS, first_lag, flat, flat, *_arguments(series, dimensions, delay, norm, limits))
    return rows.view(np.uint64)


def recurrence_matrix(
    series: NDArray[Any], dimension: int, delay: int, norm: str, limit: float
) -> NDArray[np.bool_]:
    """For a picture of one series, which no GPU would make sooner."""
    rows = link_rows(series, [dimension], delay, norm, np.full((1, 1), limit), 0)[0, 0]
    points = len(series) - (dimension - 1) * delay
    return np.unpackbits(rows[:points].view(np.uint8), 1, points, "little").view(np.bool_)


def count_pairs(
    batch: Sequence[NDArray[Any]],
    dimensions: Sequence[int],
    delay: int,
    norm: str,
    limits: NDArray[np.float64],
    first_lag: int,
) -> Counts:
    counts = np.empty(limits.shape, np.int64)
    # On a lattice, neighbouring radii often come to the same number of ticks.
    is_new = np.ones((len(batch), limits.shape[2]), bool)
    is_new[:, 1:] = (limits[..., 1:] != limits[..., :-1]).any(axis=1)
    for index, (series, source) in enumerate(zip(batch, is_new.cumsum(axis=1) - 1, strict=True)):
        distinct_limits = limits[index][:, is_new[index]]
        found = np.zeros((*distinct_limits.shape, 1), _count_type(len(series)))
        _scan(
            _PAIRS,
            first_lag,
            found,
            found,
            *_arguments(series, dimensions, delay, norm, distinct_limits),
        )
        counts[index] = found[:, source, 0]
    return counts


def _count_type(length: int) -> type[np.signedinteger]:
    return np.int32 if length**2 < 2**31 else np.int64


def _arguments(
    series: NDArray[Any], dimensions: Sequence[int], delay: int, norm: str, limits: NDArray[Any]
) -> tuple[Any, ...]:
    x = narrowed(series, limits.max())
    line = len(series) // 64 + 1
    words = max(line, min(_TILE_BYTES // (64 * x.itemsize), _TILE_WORDS, line * len(series)))
    words += -words % WORDS_PER_STEP
    is_nested = norm == "maximum" and len(dimensions) > 1 and bool((limits == limits[0]).all())
    # A tile must hold the rows that it only lends to shifted copies, and many more of its own.
    lent_rows = (dimensions[-1] - dimensions[0]) * delay
    is_nested &= 2 * (lent_rows + 8) * ((len(series) + delay) // 64 + 1) <= words
    embedding = (len(series), np.array(dimensions, np.int64), delay, NORMS[norm], is_nested)
    streams = limits.shape[1] if is_nested else min(_RADII_AT_ONCE, limits.shape[1])
    scratch = (
        aligned_zeros(64 * words, x.dtype),
        room_for_keys(x.dtype),
        aligned_zeros(streams * (words + 3 * MARGIN), np.uint64).reshape(streams, -1),
        aligned_zeros(words + 2 * MARGIN + WORDS_PER_STEP, np.uint64),
        np.empty(scratch_size(words), np.uint64),
        np.zeros(words + 1, np.int64),
    )
    return embedding, x, np.ascontiguousarray(limits, x.dtype), fence(x.dtype), scratch


@kernel
def _lay_out_tile(
    first_line: int, points: int, rows: bool, spacing: int, capacity: int, starts: Counts
) -> int:
    """Fill `starts` with each line's first word, for as many lines as fit. Gives their number."""
    lines = 0
    while first_line + lines < points:
        length = points if rows else points - first_line - lines
        end = starts[lines] + (length + spacing + 63) // 64
        if end > capacity:
            break
        lines += 1
        starts[lines] = end
    return lines


@kernel
def _scan(
    job: int,
    theiler: int,
    by_lag: Counts,
    histograms: Counts,
    embedding: Embedding,
    x: NDArray[Any],
    limits: NDArray[Any],
    padding: NDArray[Any],
    scratch: tuple[NDArray[Any], Counts, Words, Words, Words, Counts],
) -> None:
    length, dimensions, delay, norm, is_nested = embedding
    tile, keys, streams, packed, spare, all_starts = scratch
    rows = job >= _ROWS
    is_nested &= job != _WHITE_ROWS  # which spoils its streams
    spacing = delay if is_nested else 1  # so that no shift reaches into the next line
    most_points = length - (dimensions[0] - 1) * delay
    first_line = 0 if rows else theiler
    while first_line < most_points:
        lines = _lay_out_tile(first_line, most_points, rows, spacing, len(tile) // 64, all_starts)
        starts = all_starts[: lines + 1]
        words = starts[lines] + -starts[lines] % WORDS_PER_STEP
        for word in range(starts[lines], words):
            store(tile, 64 * word, load(padding, 64, 64))
        own_lines, own_words = lines, words
        if is_nested and rows and first_line + lines < most_points:
            # The last rows lack those that follow them, so the next tile has them again.
            own_lines = (lines - (dimensions[-1] - dimensions[0]) * delay) // 8 * 8
            own_words = starts[own_lines]
        shift = delay * (1 + 64 * starts[1]) if rows else delay  # to the pair a delay later
        # Distances only grow with the dimension, so a limit that caught nothing stays empty.
        empty_up_to = 0.0
        for d in range(len(dimensions)):
            points = length - (dimensions[d] - 1) * delay
            if first_line >= points:
                break
            is_derived = is_nested and d > 0
            if not is_derived:
                offsets = (dimensions[d - 1] * delay if d else 0, dimensions[d] * delay, delay)
                extend_tile(tile, starts, first_line, rows, x, points, offsets, norm, padding)
            if rows and d == 0:
                for slot in range(lines):
                    row = first_line + slot
                    for column in range(max(0, row - theiler + 1), min(points, row + theiler)):
                        tile[64 * starts[slot] + column] = padding[64]
            compared = 0 if is_derived else -len(streams)  # the limit of the first stream
            for r in range(limits.shape[1]):
                if limits[d, r] <= empty_up_to and job != _WHITE_ROWS:
                    continue
                if is_derived:
                    for _ in range(dimensions[d - 1], dimensions[d]):
                        and_ahead(streams[r], words, shift)
                elif r >= compared + len(streams):
                    compared = 0 if is_nested else r
                    compare(
                        tile, words, limits[d, compared : compared + len(streams)], streams, keys
                    )
                stream, histogram = streams[r - compared], histograms[d, r]
                if job == _LINKS:
                    row_words = len(histogram) // length
                    own = histogram[first_line * row_words :]
                    copy_rows(stream, starts[: own_lines + 1], own, row_words)
                    continue
                if job == _WHITE_ROWS:
                    invert_rows(stream, starts, min(lines, points - first_line), points)
                if job == _PAIRS:
                    bits = count_bits(stream, words)
                    histogram[0] += bits
                    has_any = bits > 0
                elif job == _DIAGONALS:
                    has_any = count_by_line(stream, words, starts, by_lag[d, r, first_line:], spare)
                    if has_any and not (d and _shares_diagonals(embedding)):
                        # Each line has its mirror image.
                        count_runs(stream, words, histogram, 2, packed, spare)
                else:
                    has_any = count_runs(stream, own_words, histogram, 1, packed, spare)
                if not has_any:
                    empty_up_to = limits[d, r]
        first_line += own_lines
