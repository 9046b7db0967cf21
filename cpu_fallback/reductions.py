"""From counts and distances to a few numbers for each cell."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from sweep_jit import kernel
from sweep_jit.bits import pop_lowest_bit
from sweep_jit.simd import add, get, less_bits, load, repeat, store, sum_in_order, times

Floats = NDArray[np.float64]
Whole = NDArray[np.signedinteger]

_FLUSH_BEYOND = 1e100


def line_totals(
    counts: tuple[Whole, Whole, Whole],
    min_lines: Sequence[int],
    points: Whole,
    lags: tuple[int, Whole],
) -> Floats:
    by_lag, *histograms = counts
    *shape, width = by_lag.shape
    totals = np.zeros((11, *shape, len(min_lines)))
    by_row, lengths = totals.reshape(11, -1, len(min_lines)), np.empty(width, np.int64)
    for first, lines in zip((0, 5), histograms, strict=True):
        _line_totals(lines.reshape(-1, width), np.array(min_lines), lengths, by_row[first:])
    _lag_moments(by_lag, points, *lags, np.empty(width + 8), totals[10])
    return totals


def white_totals(lines: Whole) -> Floats:
    *shape, width = lines.shape
    totals = np.zeros((5, *shape))
    lengths = np.empty(width, np.int64)
    _line_totals(lines.reshape(-1, width), np.array([1]), lengths, totals.reshape(5, -1, 1))
    return totals


def growth_totals(before: Floats, after: Floats, counts: Sequence[int], reaches: Floats) -> Floats:
    totals = np.zeros((3, *before.shape[:3], len(counts), reaches.shape[-1]))
    scratch = np.empty((4, before.shape[-1] + 8))
    _growth_totals(before, after, np.array(counts), reaches, scratch, totals)
    return totals


@kernel
def _line_totals(histograms: Whole, min_lines: Whole, lengths: Whole, totals: Floats) -> None:
    for row in range(len(histograms)):
        counts, occupied, cells = histograms[row], 0, 0
        whole_vectors = len(counts) - len(counts) % 32
        for start in range(0, whole_vectors, 32):
            present = less_bits(repeat(counts, 0, 32), load(counts, start, 32))
            while present:
                position, present = pop_lowest_bit(present)
                lengths[occupied] = start + position
                occupied += 1
        for length in range(whole_vectors, len(counts)):
            lengths[occupied] = length
            occupied += get(counts, length) != 0
        for index in range(occupied):
            cells += lengths[index] * counts[lengths[index]]
        for column in range(len(min_lines)):
            first = lines = on_lines = 0
            while first < occupied and lengths[first] < min_lines[column]:
                first += 1
            for index in range(first, occupied):
                lines += counts[lengths[index]]
                on_lines += lengths[index] * counts[lengths[index]]
            # −Σ p ln p = ln Σc − Σ c ln c / Σc, and most counts c are small.
            weighted = 0.0
            for index in range(first, occupied):
                weighted += counts[lengths[index]] * _log_of(counts[lengths[index]])
            entropy = _log_of(lines) - weighted / lines if occupied - first > 1 else 0.0
            totals[0, row, column] = cells
            totals[1, row, column] = lengths[occupied - 1] if occupied else 0
            totals[2, row, column], totals[3, row, column] = lines, on_lines
            totals[4, row, column] = entropy


_LOGS = np.log(np.maximum(np.arange(1024), 1))


@kernel
def _log_of(count: int) -> float:
    return _LOGS[count] if count < len(_LOGS) else np.log(count)


@kernel
def _lag_moments(
    by_lag: Whole, points: Whole, first: int, last: Whole, terms: Floats, moments: Floats
) -> None:
    for s in range(by_lag.shape[0]):
        for d in range(by_lag.shape[1]):
            lags, longest = last[s, d] - first + 1, points[s, d] - first
            for r in range(by_lag.shape[2] if lags > 1 else 0):
                counts = by_lag[s, d, r, first:]
                for i in range(lags):
                    terms[i] = (i - (lags - 1) / 2) * (
                        counts[i] / (longest - i) - counts[0] / longest
                    )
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


@kernel
def _sum_of_logs(values: Floats, count: int) -> float:
    """Logarithms are dear, so take them of products in eight lanes, when those near an overflow.

    `values` has room for eight more, and is spoilt.
    """
    total, ones = 0.0, repeat(values, 1, 8)
    least, most = repeat(values, 1 / _FLUSH_BEYOND, 8), repeat(values, _FLUSH_BEYOND, 8)
    store(values, count, ones)
    products = ones
    for at in range(0, count, 8):
        products = times(products, load(values, at, 8))
        if less_bits(products, least) | less_bits(most, products) or at + 8 >= count:
            store(values, 0, products)
            for lane in range(8):
                total += np.log(values[lane])
            products = ones
    return total


@kernel
def _growth_totals(
    before: Floats, after: Floats, counts: Whole, reaches: Floats, scratch: Floats, totals: Floats
) -> None:
    near_before, near_after = scratch[0], scratch[1]
    all_before, ratios = scratch[2], scratch[3, :-8]
    for s, d, t, f in np.ndindex(*before.shape[:3], reaches.shape[2]):
        reach = reaches[s, d, f]
        for k in range(len(ratios)):
            near_before[k] = near_after[k] = all_before[k] = 0
        for c in range(len(counts)):
            for rank in range(counts[c - 1] if c else 0, counts[c]):
                squares, evolved = before[s, d, t, rank], after[s, d, t, rank]
                for k in range(len(ratios)):
                    length, later = np.sqrt(squares[k]), np.sqrt(evolved[k])
                    all_before[k] += length
                    near_before[k] += length if length < reach else 0.0
                    near_after[k] += later if length < reach else 0.0
            defined = 0
            for k in range(len(ratios)):
                has_rate = (near_before[k] > 0) & (near_after[k] > 0)
                ratio = near_after[k] / near_before[k]
                ratios[k] = ratio if has_rate else 1.0
                defined += has_rate
            totals[0, s, d, t, c, f] = _sum_of_logs(scratch[3], len(ratios))
            totals[1, s, d, t, c, f] = defined
            totals[2, s, d, t, c, f] = _sum(all_before, len(ratios))
