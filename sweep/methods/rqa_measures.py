"""RQA measures as functions of counts. Runs on NumPy or CuPy arrays, with `xp` their module."""

from collections.abc import Sequence
from typing import Any

from sweep.backends.protocol import Array


def ratio(xp: Any, numerator: Array, denominator: Array) -> Array:
    """The quotient, or NaN where the denominator is 0."""
    return numerator / xp.where(denominator == 0, xp.nan, denominator)


def line_measures(xp: Any, histograms: Array, min_lines: Sequence[int]) -> dict[str, Array]:
    """Measures of histograms (..., length), in arrays (..., min_line).

    `cells` counts the recurrent cells. Of the lines of at least `min_line`, `share` is their part
    of those cells, `mean` their mean length and `entropy` −Σ p ln p of their lengths.
    """
    *leading, width = histograms.shape
    rows = histograms.size // width
    # Few lengths occur, so work on those alone.
    occupied = xp.flatnonzero(histograms != 0)
    row = occupied // width
    length = occupied - row * width
    count = histograms.ravel()[occupied]
    bounds = xp.searchsorted(row, xp.arange(rows + 1))
    ends, starts = bounds[1:], bounds[:-1]

    def row_sums(whole_numbers: Array) -> Array:
        running = xp.concatenate((xp.zeros(1, xp.int64), xp.cumsum(whole_numbers)))
        return running[ends] - running[starts]

    cells = row_sums(count * length)
    longest = xp.where(ends > starts, xp.concatenate((xp.zeros(1, xp.int64), length))[ends], 0)
    columns: dict[str, list[Array]] = {}
    for min_line in min_lines:
        kept = count * (length >= min_line)
        lines, on_lines = row_sums(kept), row_sums(kept * length)
        share = xp.where(kept > 0, kept / xp.maximum(lines, 1)[row], 1.0)
        measures = {
            "cells": cells,
            "longest": longest,
            "share": ratio(xp, on_lines, cells),
            "mean": ratio(xp, on_lines, lines),
            "entropy": xp.where(
                lines > 0, _exact_sums(xp, -share * xp.log(share), row_sums), xp.nan
            ),
        }
        for name, values in measures.items():
            columns.setdefault(name, []).append(values)
    return {name: xp.stack(parts, -1).reshape(*leading, -1) for name, parts in columns.items()}


def _exact_sums(xp: Any, terms: Array, row_sums: Any) -> Array:
    """Sum terms in [0, 1) in fixed point, so that no order of summation changes a bit.

    Running sums may wrap around; their differences, all below 2⁵, come out right all the same.
    """
    return row_sums(xp.rint(terms * 2.0**58).astype(xp.int64)) / 2.0**58


def trend(xp: Any, by_lag: Array, points: Array, first_lag: int) -> Array:
    """The least-squares slope of the diagonals' recurrence rates over lags up to 0.9 n.

    `by_lag` is (series, dimension, radius, lag) and `points` (series, dimension, 1).
    """
    lag = xp.arange(by_lag.shape[-1])
    last_lag = 9 * points // 10
    lags = xp.maximum(last_lag - first_lag + 1, 0)
    used = (lag >= first_lag) & (lag <= last_lag)
    centred = xp.where(used, lag - (first_lag + last_lag) / 2, 0.0)
    # Less the first rate, so that equal rates give exactly 0.
    rates = by_lag / xp.maximum(points - lag, 1).astype(xp.float64)[:, :, None]
    rates -= rates[..., min(first_lag, len(lag) - 1), None].copy()
    rates *= centred[:, :, None]
    return ratio(xp, rates.sum(-1), lags * (lags * lags - 1.0) / 12)
