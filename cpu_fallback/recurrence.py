"""Recurrence counts and line histograms, each from a `scan` of every series."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cpu_fallback.scan import DIAGONALS, LINKS, PAIRS, ROWS, WHITE_ROWS, scan, set_up
from cpu_fallback.streams import Counts, Words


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
        plots, scratch = set_up(series, dimensions, delay, norm, limits[index], may_nest_rows=True)
        scan(DIAGONALS, max(theiler, 1), by_lag[index], diagonal[index], plots, scratch)
        if plots.share_diagonals:
            _shorten_first_lines(diagonal[index], dimensions)
        scan(ROWS, theiler_vertical, by_lag[index], vertical[index], plots, scratch)
        for d, dimension in enumerate(dimensions if theiler == 0 else ()):
            if (points := len(series) - (dimension - 1) * delay) > 0:
                by_lag[index, d, :, 0] = points * (limits[index, d] > 0)
                diagonal[index, d, :, points] += limits[index, d] > 0
    return by_lag, diagonal, vertical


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
        plots, scratch = set_up(series, dimensions, delay, norm, limits[index])
        scan(WHITE_ROWS, 0, lines[index], lines[index], plots, scratch)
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
    plots, scratch = set_up(series, dimensions, delay, norm, limits, may_nest_rows=True)
    scan(LINKS, first_lag, flat, flat, plots, scratch)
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
        plots, scratch = set_up(series, dimensions, delay, norm, distinct_limits)
        scan(PAIRS, first_lag, found, found, plots, scratch)
        counts[index] = found[:, source, 0]
    return counts


def _count_type(length: int) -> type[np.signedinteger]:
    return np.int32 if length**2 < 2**31 else np.int64
