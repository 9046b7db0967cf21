"""Going through a series' recurrence plots a tile at a time, and tallying what each holds."""

import threading
from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cpu_fallback.comparing import BLOCK_WORDS, compare, room_for_keys
from cpu_fallback.lanes import NORMS, aligned_zeros, fence, narrowed
from cpu_fallback.runs import SPARE_WORDS, RunScratch, count_runs, place_type, run_scratch
from cpu_fallback.streams import (
    MARGIN,
    Counts,
    Words,
    and_ahead,
    copy_rows,
    count_bits,
    count_by_line,
    invert_rows,
    room_for_sums,
)
from cpu_fallback.tiles import extend_tile
from cpu_fallback.tiling import Tiling, choose_tilings, line_words
from sweep_jit import inlined, kernel
from sweep_jit.simd import load, store

# What a scan tallies. From `ROWS` on its lines are the rows, and before that the diagonals.
PAIRS, DIAGONALS, ROWS, WHITE_ROWS, LINKS = range(5)

_RADII_AT_ONCE = 12


class SeriesPlots(NamedTuple):
    """At each dimension and limit."""

    x: NDArray[Any]  # `narrowed`
    length: int
    dimensions: Counts
    delay: int
    norm: int
    limits: NDArray[Any]  # (dimension, radius)
    padding: NDArray[Any]  # the `fence` of its type
    diagonals: Tiling
    rows: Tiling
    # Whether each dimension has the diagonal lines of the one before, less their last cells. Then
    # only the first one's are counted.
    share_diagonals: bool


class Scratch(NamedTuple):
    distances: NDArray[Any]  # of a tile
    starts: Counts
    keys: Counts
    streams: Words  # (radius, word)
    sums: Words
    runs: RunScratch


class _Tile(NamedTuple):
    first_line: int
    starts: Counts  # each line's first word, and the end of the last
    words: int
    # The last rows of nested plots are only lent to the shifted copies. The next tile owns them.
    own_lines: int
    own_words: int


def set_up(
    series: NDArray[Any],
    dimensions: Sequence[int],
    delay: int,
    norm: str,
    limits: NDArray[Any],
    may_nest_rows: bool = False,  # never for `WHITE_ROWS`, which spoils its streams
) -> tuple[SeriesPlots, Scratch]:
    x = narrowed(series, limits.max())
    diagonals, rows = choose_tilings(
        len(series), x.itemsize, dimensions, delay, norm, limits, may_nest_rows
    )
    plots = SeriesPlots(
        x=x,
        length=len(series),
        dimensions=np.array(dimensions, np.int64),
        delay=delay,
        norm=NORMS[norm],
        limits=np.ascontiguousarray(limits, x.dtype),
        padding=fence(x.dtype),
        diagonals=diagonals,
        rows=rows,
        share_diagonals=diagonals.is_nested and delay == 1,
    )
    words, streams = max(diagonals.words, rows.words), min(_RADII_AT_ONCE, limits.shape[1])
    return plots, _scratch(threading.get_ident(), x.dtype, place_type(len(series)), words, streams)


@lru_cache(maxsize=16)
def _scratch(
    thread: int, lane_type: np.dtype[Any], places_as: np.dtype[Any], words: int, streams: int
) -> Scratch:
    """Making it would take as long as a short series' scan, so each thread uses its own again."""
    return Scratch(
        distances=aligned_zeros(64 * words, lane_type),
        starts=np.zeros(words + 1, np.int64),
        keys=room_for_keys(lane_type),
        streams=aligned_zeros((streams, MARGIN + words + SPARE_WORDS), np.uint64),
        sums=room_for_sums(words),
        runs=run_scratch(words, places_as),
    )


@kernel
def scan(
    job: int, theiler: int, by_lag: Counts, tallies: Counts, plots: SeriesPlots, scratch: Scratch
) -> None:
    """Add to `tallies` (dimension, radius, ...). Only `DIAGONALS` fills `by_lag`."""
    tiling = plots.rows if job >= ROWS else plots.diagonals
    first_line = 0 if job >= ROWS else theiler
    while first_line < _points(plots, 0):
        tile = _lay_out_tile(first_line, job >= ROWS, tiling, plots, scratch)
        _scan_tile(job, theiler, tiling.is_nested, tile, by_lag, tallies, plots, scratch)
        first_line += tile.own_lines


@inlined
def _points(plots: SeriesPlots, d: int) -> int:
    return int(plots.length - (plots.dimensions[d] - 1) * plots.delay)


@inlined
def _lay_out_tile(
    first_line: int, rows: bool, tiling: Tiling, plots: SeriesPlots, scratch: Scratch
) -> _Tile:
    """Of as many lines as fit."""
    points, starts, lines = _points(plots, 0), scratch.starts, 0
    while first_line + lines < points:
        length = points if rows else points - first_line - lines
        end = starts[lines] + line_words(length, plots.delay, tiling.is_nested)
        if end > tiling.words:
            break
        lines += 1
        starts[lines] = end
    words = starts[lines] + -starts[lines] % BLOCK_WORDS
    for word in range(starts[lines], words):
        store(scratch.distances, 64 * word, load(plots.padding, 64, 64))
    own_lines, own_words = lines, words
    if tiling.is_nested and rows and first_line + lines < points:
        lent_rows = (plots.dimensions[-1] - plots.dimensions[0]) * plots.delay
        own_lines = lines - lent_rows
        own_words = starts[own_lines]
    return _Tile(first_line, starts[: lines + 1], words, own_lines, own_words)


@inlined
def _scan_tile(
    job: int,
    theiler: int,
    are_nested: bool,
    tile: _Tile,
    by_lag: Counts,
    tallies: Counts,
    plots: SeriesPlots,
    scratch: Scratch,
) -> None:
    dimensions, streams = plots.dimensions, scratch.streams
    # To the pair a delay later.
    shift = plots.delay * (1 + 64 * tile.starts[1]) if job >= ROWS else plots.delay
    # Distances only grow with the dimension, so a limit that caught nothing stays empty.
    empty_up_to = 0.0
    for base in range(1 if are_nested else len(dimensions)):
        if tile.first_line >= _points(plots, base):
            break
        _extend_distances(base, job >= ROWS, theiler, tile, plots, scratch.distances)
        limits, compared = plots.limits[base], -len(streams)  # the radius of the first stream
        for r in range(len(limits)):
            if limits[r] <= empty_up_to and job != WHITE_ROWS:
                continue
            if r >= compared + len(streams):
                compared, some = r, limits[r : r + len(streams)]
                compare(scratch.distances, tile.words, some, streams, scratch.keys)
            # All the plots that follow from this stream, while it is in the first cache.
            stream = streams[r - compared]
            for d in range(base, len(dimensions) if are_nested else base + 1):
                for _ in range(dimensions[d] - dimensions[max(d - 1, base)]):
                    and_ahead(stream, tile.words, shift)
                if not _tally(job, d, stream, tile, by_lag[d, r], tallies[d, r], plots, scratch):
                    empty_up_to = limits[r] if d == base else empty_up_to
                    break


@inlined
def _extend_distances(
    d: int, rows: bool, theiler: int, tile: _Tile, plots: SeriesPlots, distances: NDArray[Any]
) -> None:
    """From those of the dimension before. In rows, the Theiler window is made too far."""
    first_line, starts, points, delay = tile.first_line, tile.starts, _points(plots, d), plots.delay
    offsets = (plots.dimensions[d - 1] * delay if d else 0, plots.dimensions[d] * delay, delay)
    extend_tile(
        distances, starts, first_line, rows, plots.x, points, offsets, plots.norm, plots.padding
    )
    if rows and d == 0:
        for slot in range(len(starts) - 1):
            row = first_line + slot
            for column in range(max(0, row - theiler + 1), min(points, row + theiler)):
                distances[64 * starts[slot] + column] = plots.padding[64]


@inlined
def _tally(
    job: int,
    d: int,
    stream: Words,
    tile: _Tile,
    by_lag: Counts,
    tally: Counts,
    plots: SeriesPlots,
    scratch: Scratch,
) -> bool:
    """Add one plot's part of the tile. Gives False if it is found to be empty."""
    first_line, starts = tile.first_line, tile.starts
    if job == PAIRS:
        pairs = count_bits(stream, tile.words)
        tally[0] += pairs
        return bool(pairs > 0)
    if job == LINKS:
        row_words = len(tally) // plots.length
        copy_rows(stream, starts[: tile.own_lines + 1], tally[first_line * row_words :], row_words)
        return True
    if job == WHITE_ROWS:
        points = _points(plots, d)
        invert_rows(stream, starts, min(tile.own_lines, points - first_line), points)
    if job == DIAGONALS:
        has_any = count_by_line(stream, tile.words, starts, by_lag[first_line:], scratch.sums)
        if not has_any or (d > 0 and plots.share_diagonals):
            return bool(has_any)
    weight = 2 if job == DIAGONALS else 1  # each diagonal has its mirror image
    return bool(count_runs(stream, tile.own_words, tally, weight, scratch.runs))
