"""Recurrence counts and line histograms, a tile at a time."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cpu_fallback.lanes import NORMS, aligned_zeros, fence, narrowed
from cpu_fallback.run_lengths import MARGIN, WORDS_PER_STEP, Words, scratch_size
from cpu_fallback.runs import count_bits, count_runs
from cpu_fallback.tiles import BLOCK_WORDS, compare, extend_tile
from sweep_jit import kernel
from sweep_jit.bits import differing, running_bit_counts
from sweep_jit.simd import get, load, put, repeat, store

Counts = NDArray[np.signedinteger]


# Larger tiles mean fewer short loops, but must stay in the second cache.
_TILE_BYTES, _TILE_WORDS = 2**18, 2**11
_RADII_AT_ONCE = 12
# What a scan does. From `_ROWS` on its lines are the rows, and before that the diagonals.
_PAIRS, _DIAGONALS, _ROWS, _WHITE_ROWS, _LINKS = range(5)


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
        _scan(_ROWS, theiler_vertical, by_lag[index], vertical[index], *work)
        for d, dimension in enumerate(dimensions if theiler == 0 else ()):
            if (points := len(series) - (dimension - 1) * delay) > 0:
                by_lag[index, d, :, 0] = points * (limits[index, d] > 0)
                diagonal[index, d, :, points] += limits[index, d] > 0
    return by_lag, diagonal, vertical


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
    embedding = (len(series), np.array(dimensions, np.int64), delay, NORMS[norm])
    streams = min(_RADII_AT_ONCE, limits.shape[1])
    scratch = (
        aligned_zeros(64 * words, x.dtype),
        aligned_zeros(64 * BLOCK_WORDS, np.uint16),
        aligned_zeros(streams * (words + 3 * MARGIN), np.uint64).reshape(streams, -1),
        aligned_zeros(words + 2 * MARGIN + WORDS_PER_STEP, np.uint64),
        np.empty(scratch_size(words), np.uint64),
        np.zeros(words + 1, np.int64),
    )
    return x, embedding, np.ascontiguousarray(limits, x.dtype), fence(x.dtype), scratch


@kernel
def _count_by_line(stream: Words, words: int, starts: Counts, counts: Counts, sums: Words) -> None:
    # Running totals avoid a short loop for every line.
    running = repeat(sums, 0, 8)
    for at in range(0, words, 8):
        running = running_bit_counts(running, load(stream, MARGIN + at, 8))
        store(sums, at, running)
    before = np.uint64(0)
    for slot in range(len(starts) - 1):
        after = get(sums, get(starts, slot + 1) - 1)
        put(counts, slot, after - before)
        before = after


@kernel
def _invert_rows(stream: Words, starts: Counts, rows: int, points: int) -> None:
    """Set just those bits of the first `rows` lines that stand for pairs which do not recur."""
    whole, last_bits = points // 64, (np.uint64(1) << np.uint64(points % 64)) - np.uint64(1)
    ones = repeat(stream, -1, 8)
    for at in range(MARGIN, MARGIN + get(starts, rows), 8):
        store(stream, at, differing(load(stream, at, 8), ones))
    for slot in range(rows):
        last = MARGIN + get(starts, slot) + whole
        put(stream, last, get(stream, last) & last_bits)
        for at in range(last + 1, MARGIN + get(starts, slot + 1)):
            put(stream, at, 0)
    store(stream, MARGIN + get(starts, rows), repeat(stream, 0, 8))


@kernel
def _copy_rows(stream: Words, starts: Counts, matrix: Counts, words_in_a_row: int) -> None:
    for slot in range(len(starts) - 1):
        first = get(starts, slot)
        for word in range(get(starts, slot + 1) - first):
            matrix[slot * words_in_a_row + word] = np.int64(get(stream, MARGIN + first + word))


@kernel
def _scan(
    job: int,
    theiler: int,
    by_lag: Counts,
    histograms: Counts,
    x: NDArray[Any],
    embedding: tuple[int, Counts, int, int],
    limits: NDArray[Any],
    padding: NDArray[Any],
    scratch: tuple[NDArray[Any], NDArray[np.uint16], Words, Words, Words, Counts],
) -> None:
    length, dimensions, delay, norm = embedding
    tile, keys, streams, packed, spare, all_starts = scratch
    rows = job >= _ROWS
    most_points = length - (dimensions[0] - 1) * delay
    capacity = len(tile) // 64
    first_line = 0 if rows else theiler
    while first_line < most_points:
        lines = 0
        while first_line + lines < most_points:
            width = (most_points if rows else most_points - first_line - lines) // 64 + 1
            if all_starts[lines] + width > capacity:
                break
            all_starts[lines + 1] = all_starts[lines] + width
            lines += 1
        starts = all_starts[: lines + 1]
        words = starts[lines] + -starts[lines] % WORDS_PER_STEP
        for word in range(starts[lines], words):
            store(tile, 64 * word, load(padding, 64, 64))
        # Distances only grow with the dimension, so a limit that caught nothing stays empty.
        empty_up_to = 0.0
        for d in range(len(dimensions)):
            points = length - (dimensions[d] - 1) * delay
            if first_line >= points:
                break
            offsets = (dimensions[d - 1] * delay if d else 0, dimensions[d] * delay, delay)
            extend_tile(tile, starts, first_line, rows, x, points, offsets, norm, padding)
            if rows and d == 0:
                for slot in range(lines):
                    row = first_line + slot
                    for column in range(max(0, row - theiler + 1), min(points, row + theiler)):
                        tile[64 * starts[slot] + column] = padding[64]
            compared = -len(streams)  # the limit of the first stream
            for r in range(limits.shape[1]):
                if limits[d, r] <= empty_up_to and job != _WHITE_ROWS:
                    continue
                if r >= compared + len(streams):
                    compared = r
                    compare(tile, words, limits[d, r : r + len(streams)], streams, keys)
                stream = streams[r - compared]
                if job == _LINKS:
                    row_words = histograms.shape[2] // length
                    _copy_rows(
                        stream, starts, histograms[d, r, first_line * row_words :], row_words
                    )
                    continue
                if job == _WHITE_ROWS:
                    _invert_rows(stream, starts, min(lines, points - first_line), points)
                if job == _PAIRS:
                    bits = count_bits(stream, words)
                    histograms[d, r, 0] += bits
                    has_any = bits > 0
                else:
                    # Each diagonal line has its mirror image.
                    has_any = count_runs(
                        stream, words, histograms[d, r], 1 if rows else 2, packed, spare
                    )
                if not has_any:
                    empty_up_to = limits[d, r]
                elif job == _DIAGONALS:
                    _count_by_line(stream, words, starts, by_lag[d, r, first_line:], spare)
        first_line += lines
