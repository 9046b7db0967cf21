"""The distances of given ranks among all pairs, without keeping the pairs.

One pass sorts the distances into coarse bins. The next keeps those in the bins that hold a rank;
where they are too many it divides the bin instead, and the pass is repeated. Distances have the
order of their bit patterns, so a bin is a range of those.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cpu_fallback.lanes import NORMS, aligned_zeros, distance_bound, extend, narrowed
from sweep_jit import compiled, inlined, kernel
from sweep_jit.bits import pop_lowest_bit
from sweep_jit.selection import select
from sweep_jit.simd import get, less_bits, load, put, repeat, store

Floats = NDArray[np.float64]
Whole = NDArray[np.int64]
# The series, its length, the dimensions, the delay, the norm, and the first lag.
Pairs = tuple[Floats, int, Whole, int, int, int]

_BINS = 2**11
_COARSE_SHIFT = 46  # 64 bins to an octave
_SAMPLE_STEP = 17  # between the lags that show how far the first pass must count
# What is known of one rank: it is the `rank`-th of the `inside` patterns from `low` to `high`.
_SEARCH = np.dtype(
    [
        (name, np.int64)
        for name in ("low", "high", "rank", "inside", "shift", "seen", "least", "most")
    ]
)
_Searches = Any  # an array of those, whose fields Numba shows as attributes


def ranked_distances(
    batch: Sequence[NDArray[Any]],
    dimensions: Sequence[int],
    delay: int,
    norm: str,
    ranks: Whole,
    first_lag: int,
) -> Floats:
    found, embedding = np.empty(ranks.shape), (np.array(dimensions), delay, NORMS[norm], first_lag)
    for series, series_ranks, distances in zip(
        batch, np.ascontiguousarray(ranks), found, strict=True
    ):
        bound = distance_bound(series, dimensions[-1], norm)
        first_bin = max(0, (int(np.float64(bound).view(np.int64)) >> _COARSE_SHIFT) + 2 - _BINS)
        pairs, searches = (
            (narrowed(series, np.inf), len(series), *embedding),
            np.zeros(series_ranks.shape, _SEARCH),
        )
        line = aligned_zeros(2 * (len(series) + 64), np.float64)  # its distances, and those kept
        _search(pairs, line, first_bin, series.dtype == np.int64, series_ranks, searches)
        distances[:] = searches["low"].view(np.float64)
    return found


@compiled
def _search(
    pairs: Pairs, line: Floats, first_bin: int, are_whole: bool, ranks: Whole, searches: _Searches
) -> None:
    """Leaves each rank's pattern in `low`."""
    bins, cuts = np.zeros((len(ranks), _BINS), np.int64), np.zeros(len(ranks))
    kept = np.empty((*ranks.shape, max(_BINS, 2 * pairs[1])), np.int64)
    _fill_bins(pairs, line, first_bin, ranks, bins, searches[:0], kept)
    for d, r in np.ndindex(*ranks.shape):
        search = searches[d, r]
        search.rank, search.low = ranks[d, r], first_bin << _COARSE_SHIFT
        search.shift, search.most = _COARSE_SHIFT, 2**63 - 1
        if _narrow(search, bins[d]) == 0:
            search.low = 0
    while _prepare_pass(first_bin, are_whole, cuts, bins, searches, kept):
        _visit(pairs, 1, line, first_bin, cuts, bins, searches, kept)
        for d, r in np.ndindex(*ranks.shape):
            search = searches[d, r]
            if search.inside > kept.shape[2]:
                _narrow(search, kept[d, r, :_BINS])
            elif search.inside:
                search.low = search.high = select(kept[d, r, : search.inside], search.rank - 1)


@compiled
def _fill_bins(
    pairs: Pairs,
    line: Floats,
    first_bin: int,
    ranks: Whole,
    bins: Whole,
    none: _Searches,
    kept: Whole,
) -> None:
    """Up to the highest rank, at least. A sample says where that is; if it misleads, count all."""
    cuts = np.full(len(bins), np.inf)
    _visit(pairs, _SAMPLE_STEP, line, first_bin, cuts, bins, none, kept)
    for d in range(len(bins)):
        left, at = 1.3 * ranks[d, -1] / _SAMPLE_STEP + 100, 0
        while at < _BINS and left > 0:
            left, at = left - bins[d, at], at + 1
        cuts[d] = np.int64((first_bin + at) << _COARSE_SHIFT).view(np.float64)
    for _ in range(2):
        bins[:] = 0
        _visit(pairs, 1, line, first_bin, cuts, bins, none, kept)
        is_enough = True
        for d in range(len(bins)):
            is_enough &= bins[d].sum() >= ranks[d, -1]
        if is_enough:
            break
        cuts[:] = np.inf


@kernel
def _narrow(search: Any, counts: Whole) -> int:
    """Go on within the bin that holds the rank, and give it."""
    at = 0
    while at < _BINS - 1 and search.rank > counts[at]:
        search.rank -= counts[at]
        at += 1
    low = search.low + (at << search.shift)
    search.low, search.high = (
        max(low, search.least),
        min(low + (1 << search.shift) - 1, search.most),
    )
    search.inside = counts[at]
    return at


@compiled
def _prepare_pass(
    first_bin: int, are_whole: bool, cuts: Floats, wanted: Whole, searches: _Searches, kept: Whole
) -> bool:
    """Gives whether any search is still open; the others get an `inside` of 0."""
    cuts[:], wanted[:] = 0, 0
    for d, r in np.ndindex(*searches.shape):
        search = searches[d, r]
        low, high = np.int64(search.low).view(np.float64), np.int64(search.high).view(np.float64)
        if are_whole and np.ceil(low) + 1 > high:
            search.low = search.high = np.float64(np.ceil(low)).view(np.int64)
        if search.low == search.high or not search.inside:
            search.inside = 0
            continue
        search.seen, search.least, search.most, search.shift = 0, search.high, search.low, 0
        while (search.high - search.low) >> search.shift >= _BINS:
            search.shift += 1
        kept[d, r, :_BINS] = 0
        wanted[d, _bin_of(search.low, first_bin)] = 1
        cuts[d] = np.maximum(cuts[d], np.nextafter(high, np.inf))
    return bool(cuts.any())


@inlined
def _bin_of(pattern: int, first_bin: int) -> int:
    return max((pattern >> _COARSE_SHIFT) - first_bin, 0)


@kernel
def _visit(
    pairs: Pairs,
    lag_step: int,
    line: Floats,
    first_bin: int,
    cuts: Floats,
    bins: Whole,
    searches: _Searches,
    kept: Whole,
) -> None:
    """Take the distances below `cuts`: with no `searches` into `bins`, else those of bins of 1."""
    x, length, dimensions, delay, norm, first_lag = pairs
    patterns, is_counting = line.view(np.int64), not len(searches)
    hits = patterns[len(line) // 2 :]
    for lag in range(first_lag + lag_step // 2, length, lag_step):
        for d in range(len(dimensions)):
            count = length - (dimensions[d] - 1) * delay - lag
            begin, end = dimensions[d - 1] * delay if d else 0, dimensions[d] * delay
            cut, row, found = repeat(x, cuts[d], 64), d * _BINS, 0
            for lane in range(0, count, 64):
                distance, offset = load(line, lane, 64) if d else repeat(x, 0, 64), begin
                while offset < end:
                    at = lane + offset
                    distance = extend(distance, load(x, at, 64), load(x, at + lag, 64), norm)
                    offset += delay
                store(line, lane, distance)
                below = less_bits(distance, cut) & (
                    ~np.uint64(0) >> np.uint64(max(lane + 64 - count, 0))
                )
                if is_counting:
                    while below:
                        position, below = pop_lowest_bit(below)
                        at = row + _bin_of(get(patterns, lane + position), first_bin)
                        put(bins, at, get(bins, at) + 1)
                while below:
                    position, below = pop_lowest_bit(below)
                    pattern = get(patterns, lane + position)
                    put(hits, found, pattern)
                    found += get(bins, row + _bin_of(pattern, first_bin))
            for hit in range(found):
                _keep(hits[hit], searches[d], kept[d])


@kernel
def _keep(pattern: int, searches: _Searches, kept: Whole) -> None:
    for r in range(len(searches)):
        search = searches[r]
        if not search.inside or not search.low <= pattern <= search.high:
            continue
        if search.inside > kept.shape[1]:
            kept[r, (pattern - search.low) >> search.shift] += 1
        else:
            kept[r, search.seen] = pattern
        search.seen += 1
        search.least, search.most = min(search.least, pattern), max(search.most, pattern)
