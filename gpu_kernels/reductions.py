"""From counts and distances to the few numbers that leave the device, in CuPy's array code.

Nothing here adds floats with atomics, so a GPU repeats its own results to the bit.
"""

from collections.abc import Sequence
from typing import Any

Array = Any

_FIXED_POINT = 2.0**58


def line_totals(xp: Any, histograms: Array, min_lines: Sequence[int]) -> Array:
    *leading, width = histograms.shape
    # Few lengths occur, so work on those alone.
    occupied = xp.flatnonzero(histograms != 0)
    row = occupied // width
    length, count = occupied - row * width, histograms.ravel()[occupied]
    bounds = xp.searchsorted(row, xp.arange(histograms.size // width + 1))
    starts, ends, zero = bounds[:-1], bounds[1:], xp.zeros(1, xp.int64)

    def row_sums(whole_numbers: Array) -> Array:
        # Running sums may wrap around; their differences come out right all the same.
        running = xp.concatenate((zero, xp.cumsum(whole_numbers)))
        return running[ends] - running[starts]

    cells = row_sums(count * length)
    longest = xp.where(ends > starts, xp.concatenate((zero, length))[ends], 0)
    columns = []
    for min_line in min_lines:
        kept = count * (length >= min_line)
        lines = row_sums(kept)
        share = xp.where(kept > 0, kept / xp.maximum(lines, 1)[row], 1.0)
        entropy = row_sums(xp.rint(-share * xp.log(share) * _FIXED_POINT).astype(xp.int64))
        columns.append(
            xp.stack((cells, longest, lines, row_sums(kept * length), entropy / _FIXED_POINT))
        )
    return xp.stack(columns, -1).reshape(5, *leading, len(min_lines))


def lag_moments(xp: Any, by_lag: Array, points: Array, first: int, last: Array) -> Array:
    lag, points, last = xp.arange(by_lag.shape[-1]), points[..., None, None], last[..., None, None]
    rates = by_lag / xp.maximum(points - lag, 1)
    rates -= rates[..., min(first, len(lag) - 1), None].copy()
    rates *= xp.where((lag >= first) & (lag <= last), lag - (first + last) / 2, 0.0)
    return rates.sum(-1)


def growth_totals(
    xp: Any, before: Array, after: Array, counts: Sequence[int], reaches: Array
) -> Array:
    by_reach = []
    for index in range(reaches.shape[-1]):
        reach, by_count = reaches[..., index, None, None], []
        near_before, near_after, all_before = xp.zeros((3, *before[..., 0, :].shape), xp.float64)
        for rank in range(counts[-1]):
            lengths = xp.sqrt(before[..., rank, :])
            all_before += lengths
            near_before += lengths * (lengths < reach)
            near_after += xp.sqrt(after[..., rank, :]) * (lengths < reach)
            if rank + 1 in counts:
                defined = (near_before > 0) & (near_after > 0)
                logs = xp.log(
                    xp.where(defined, near_after, 1.0) / xp.where(defined, near_before, 1.0)
                )
                by_count.append(xp.stack((logs.sum(-1), defined.sum(-1), all_before.sum(-1))))
        by_reach.append(xp.stack(by_count, -1))
    return xp.stack(by_reach, -1)
