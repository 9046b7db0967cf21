"""From counts of recurrences to a few numbers for each cell."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from sweep_jit import kernel
from sweep_jit.packing import store_packed, store_positions
from sweep_jit.simd import add, get, load, put, repeat, store, sum_in_order

Floats = NDArray[np.float64]
Whole = NDArray[np.signedinteger]

_LANES = 16


def line_totals(
    counts: tuple[Whole, Whole, Whole],
    min_lines: Sequence[int],
    points: Whole,
    lags: tuple[int, Whole],
) -> Floats:
    by_lag, *histograms = counts
    *shape, width = by_lag.shape
    totals = np.zeros((11, *shape, len(min_lines)))
    by_row = totals.reshape(11, -1, len(min_lines))
    occupied = np.empty((2, width + _LANES), by_lag.dtype)
    for first, lines in zip((0, 5), histograms, strict=True):
        _line_totals(lines.reshape(-1, width), np.array(min_lines), occupied, by_row[first:])
    _lag_moments(by_lag, points, *lags, np.empty((3, width + 8)), totals[10])
    return totals


def white_totals(lines: Whole) -> Floats:
    *shape, width = lines.shape
    totals = np.zeros((5, *shape))
    occupied = np.empty((2, width + _LANES), lines.dtype)
    _line_totals(lines.reshape(-1, width), np.array([1]), occupied, totals.reshape(5, -1, 1))
    return totals


@kernel
def _line_totals(histograms: Whole, min_lines: Whole, occupied: Whole, totals: Floats) -> None:
    lengths, counts = occupied[0], occupied[1]
    for row in range(len(histograms)):
        bins = _list_occupied(histograms[row], lengths, counts)
        for column in range(len(min_lines)):
            first = on_short_lines = 0
            while first < bins and get(lengths, first) < min_lines[column]:
                on_short_lines += get(lengths, first) * get(counts, first)
                first += 1
            # −Σ p ln p = ln Σc − Σ c ln c / Σc, and most counts c are small.
            lines, on_lines, weighted = 0, 0, 0.0
            for at in range(first, bins):
                count = get(counts, at)
                lines, on_lines = lines + count, on_lines + count * get(lengths, at)
                weighted += count * _log_of(count)
            entropy = _log_of(lines) - weighted / lines if bins - first > 1 else 0.0
            totals[0, row, column] = on_short_lines + on_lines
            totals[1, row, column] = get(lengths, bins - 1) if bins else 0
            totals[2, row, column], totals[3, row, column] = lines, on_lines
            totals[4, row, column] = entropy


@kernel
def _list_occupied(histogram: Whole, lengths: Whole, counts: Whole) -> int:
    """Fill in the lengths that occur and their counts, without a branch. Gives their number."""
    bins, in_vectors = 0, len(histogram) - len(histogram) % _LANES
    for start in range(0, in_vectors, _LANES):
        some_counts = load(histogram, start, _LANES)
        store_positions(lengths, bins, start, some_counts)
        bins += store_packed(counts, bins, some_counts, some_counts)
    for length in range(in_vectors, len(histogram)):
        put(lengths, bins, length)
        put(counts, bins, get(histogram, length))
        bins += get(histogram, length) != 0
    return bins


_LOGS = np.log(np.maximum(np.arange(1024), 1))


@kernel
def _log_of(count: int) -> float:
    return get(_LOGS, count) if count < len(_LOGS) else np.log(count)


@kernel
def _lag_moments(
    by_lag: Whole, points: Whole, first: int, last: Whole, scratch: Floats, moments: Floats
) -> None:
    """Two rates differ by a whole number over their denominators, so equal ones add exactly 0."""
    weights, pairs, terms = scratch[0], scratch[1], scratch[2]
    for s, d in np.ndindex(*by_lag.shape[:2]):
        lags, longest = last[s, d] - first + 1, float(points[s, d] - first)
        for i in range(lags):
            pairs[i] = longest - i
            weights[i] = (i - (lags - 1) / 2) / (pairs[i] * longest)
        for r in range(by_lag.shape[2] if lags > 1 else 0):
            counts = by_lag[s, d, r, first:]
            at_first = float(counts[0])
            for i in range(lags):
                terms[i] = weights[i] * (counts[i] * longest - at_first * pairs[i])
            moments[s, d, r] = _sum(terms, lags)


@kernel
def _sum(values: Floats, count: int) -> float:
    """In eight lanes, so the same on every processor and with any number of zeros at the end.

    `values` has room for eight more.
    """
    lanes = repeat(values, 0, 8)
    store(values, count, lanes)
    for at in range(0, count, 8):
        lanes = add(lanes, load(values, at, 8))
    return sum_in_order(lanes)
