"""Every backend's raw counts and indices equal the reference exactly."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import cpu_fallback
from cpu_fallback import recurrence_matrix, scan, tiling
from cpu_fallback.runs import SPARE_WORDS, count_runs, place_type, run_scratch
from cpu_fallback.streams import MARGIN
from tests.reference import recurrence, waveform
from tests.support import intervals

NORMS = ["euclidean", "maximum", "manhattan"]


def ticks(length, seed=0, step=10.0, spread=25.0):
    whole = np.rint(intervals(length, seed, step, spread) / step).astype(np.int64)
    return whole - whole.min() if length else whole


def check_lines(kernels, batch, dimensions, delay, norm, limits, theiler_diagonal=1, theiler=1):
    limits = np.broadcast_to(np.array(limits, float), (len(batch), len(dimensions), len(limits)))
    work = (batch, dimensions, delay, norm)
    found = [
        *map(kernels.to_host, kernels.recurrence_lines(*work, limits, theiler_diagonal, theiler))
    ]
    pairs = kernels.to_host(kernels.count_pairs(*work, limits, max(theiler_diagonal, 1)))
    largest = kernels.to_host(kernels.largest_distance(*work))
    white = kernels.to_host(kernels.white_lines(*work, limits))
    network = [*map(kernels.to_host, kernels.count_triangles(*work, limits, max(theiler, 1)))]
    width = 1 + max(map(len, batch))
    for s, d in np.ndindex(limits.shape[:2]):
        distance = recurrence.accumulated_distances(batch[s], dimensions[d], delay, norm)
        assert largest[s, d] == distance.max(initial=0)
        for r, limit in enumerate(limits[s, d]):
            plot = distance < limit
            diagonals = [np.diagonal(plot, k) & (k >= theiler_diagonal) for k in range(width)]
            columns = (plot & (recurrence.lags_of(len(plot)) >= theiler)).T
            expected = [
                [diagonal.sum() for diagonal in diagonals],
                np.bincount(recurrence.run_lengths(diagonals + diagonals[1:]), minlength=width),
                np.bincount(recurrence.run_lengths(columns), minlength=width),
            ]
            where = f"{len(batch[s])} values, dimension {dimensions[d]}, limit {limit}"
            np.testing.assert_array_equal([part[s, d, r] for part in found], expected, where)
            assert pairs[s, d, r] == sum(expected[0][1:]), where
            times = np.bincount(recurrence.run_lengths(~plot), minlength=width)
            np.testing.assert_array_equal(white[s, d, r], times, where)
            by_node = np.pad(
                recurrence.links_and_triangles(plot, theiler), [(0, 0), (0, width - len(plot))]
            )
            np.testing.assert_array_equal([part[s, d, r] for part in network], by_node, where)


@pytest.mark.parametrize("edge", [2, 32, 64, 128, 256])
def test_lines_at_lengths_around_each_word_and_tile_edge(kernels, edge):
    batch = [ticks(length, length) for length in range(edge - 2, edge + 3)]
    check_lines(kernels, batch, [1, 3], 1, "euclidean", [10, 101])


@pytest.mark.parametrize("norm", NORMS)
@pytest.mark.parametrize("limit", [255, 256, 65025, 65026, 65535, 65536, 2**24, 2**24 + 1])
def test_lines_at_the_bounds_of_each_lane_type(kernels, norm, limit):
    scale = min(int(limit**0.5) if norm == "euclidean" else limit // 2, 2**22)
    random = np.random.default_rng(limit)
    x = random.choice([0, 1, scale // 2, scale - 1, scale, min(scale + 1, 2**22)], 70)
    check_lines(kernels, [x], [1, 2, 4], 2, norm, [limit - 1, limit])


def test_lines_of_a_mixed_batch_with_many_unsorted_limits(kernels):
    batch = [ticks(90), intervals(75, 1, None) / 10, ticks(0), np.zeros(67, np.int64)]
    limits = np.random.default_rng(0).permutation(37) ** 2
    check_lines(kernels, batch, [2, 7], 3, "euclidean", list(limits), theiler_diagonal=5, theiler=0)


@pytest.mark.parametrize(
    ("diagonal", "vertical"), [(0, 0), (1, 0), (2, 2), (40, 33), (70, 65), (500, 500)]
)
def test_lines_with_theiler_windows(kernels, diagonal, vertical):
    check_lines(kernels, [ticks(140)], [1, 5], 1, "maximum", [3, 1000], diagonal, vertical)


def test_lines_over_many_tiles(kernels):
    batch = [ticks(530, 3, spread=12), np.arange(300) % 2, np.zeros(300, np.int64)]
    check_lines(kernels, batch, [1, 4], 1, "euclidean", [1, 17])


@pytest.mark.parametrize(
    ("length", "dimensions", "delay"),
    [(127, [1, 2, 3, 9], 1), (190, [2, 3, 5], 3), (400, [1, 2, 6], 1), (383, [2, 3], 65)],
)
@pytest.mark.parametrize("step", [10.0, None])
def test_nested_plots_of_the_maximum_norm_on_the_cpu(length, dimensions, delay, step):
    """The third has several tiles, and the last one's shift is over a word."""
    x = ticks(length) if step else intervals(length, 1, None) / 10
    check_lines(cpu_fallback, [x], dimensions, delay, "maximum", [3, 0, 1000, 1], 2, 3)


@pytest.mark.parametrize(
    ("dimensions", "delay", "nests_rows"),
    [([2, 3], 64, True), ([1, 2, 74], 1, True), ([1, 2, 75], 1, False), ([1, 3], 100, False)],
)
@pytest.mark.parametrize("step", [10.0, None])
def test_nested_plots_in_the_largest_tiles(monkeypatch, dimensions, delay, nests_rows, step):
    """The first lends exactly half of each tile. Past that, only the diagonals are nested."""
    monkeypatch.setattr(tiling, "_MOST_NESTED_WORDS", 1024)
    x = ticks(447) if step else intervals(447, 1, None) / 10
    limits = np.ones((len(dimensions), 1))
    plots, _ = scan.set_up(x, dimensions, delay, "maximum", limits, may_nest_rows=True)
    assert (plots.diagonals.is_nested, plots.rows.is_nested) == (True, nests_rows)
    check_lines(cpu_fallback, [x], dimensions, delay, "maximum", [3, 30, 1000], 2, 3)


@pytest.mark.parametrize("step", [10.0, None])
def test_nested_plots_of_a_long_series_equal_each_dimension_alone(step):
    x, dimensions = ticks(9000) if step else intervals(9000, 1, None) / 10, [1, 2, 5, 31]
    limits = np.broadcast_to([2.0, 9.0], (1, len(dimensions), 2))
    plots, _ = scan.set_up(x, dimensions, 1, "maximum", limits[0], may_nest_rows=True)
    assert plots.rows == (tiling._MOST_NESTED_WORDS, True)
    nested = cpu_fallback.recurrence_lines([x], dimensions, 1, "maximum", limits, 1, 1)
    for d, dimension in enumerate(dimensions):
        alone = cpu_fallback.recurrence_lines([x], [dimension], 1, "maximum", limits[:, :1], 1, 1)
        np.testing.assert_array_equal(np.array(nested)[:, :, d], np.array(alone)[:, :, 0])


@pytest.mark.parametrize("norm", NORMS)
@pytest.mark.parametrize("x", [ticks(131), intervals(64, 1, None) / 10, ticks(5)], ids=len)
def test_recurrence_matrix(norm, x):
    matrix = recurrence_matrix(x, 3, 2, norm, 6.0)
    assert matrix.dtype == bool
    np.testing.assert_array_equal(matrix, recurrence.accumulated_distances(x, 3, 2, norm) < 6)


# The widest series of a batch decides the type of its lists.
WIDEST = {
    "packed": [],
    "whole": [ticks(60, 2, step=0.05)],
    "real": [intervals(70, 1, None), ticks(60, 2, step=0.001)],
}


@pytest.mark.parametrize("widest", WIDEST)
@pytest.mark.parametrize(
    ("dimensions", "delay", "evolutions", "count"),
    [([1, 2, 5], 1, [1, 2, 3], 5), ([3], 4, [2, 11], 1), ([2, 9], 2, [1], 40)],
)
def test_neighbours_and_their_evolved_distances(
    kernels, dimensions, delay, evolutions, count, widest
):
    batch = [ticks(length, length) for length in (0, 3, 12, 32, 33, 34, 66, 131)]
    batch += [np.zeros(50, np.int64), *WIDEST[widest]]
    check_neighbours(kernels, batch, dimensions, delay, evolutions, count)


@pytest.mark.parametrize("count", [2, 5, 7])
@pytest.mark.parametrize("widest", [ticks(40), ticks(1070, 1, step=0.2), intervals(1070, 1, None)])
def test_neighbours_over_several_stretches_and_far_apart_times_on_the_cpu(count, widest):
    batch = [ticks(1200), widest, ticks(150)]
    check_neighbours(cpu_fallback, batch, [1, 4], 2, [1, 4, 5, 140], count)


@pytest.mark.parametrize("widest", [ticks(70), ticks(301, 1, step=0.2), intervals(301, 1, None)])
def test_growth_totals_are_those_of_the_neighbours(kernels, widest):
    # Half its points part by a factor of 1e30, so that a product of the ratios would overflow.
    parting = np.arange(1.0, 201) * np.tile([1e-30, 1], 100)
    batch, settings = [ticks(45), widest, ticks(0), parting], ([1, 3], 1, [1, 2, 7])
    counts, fractions = [1, 2, 6], [0.03, 0.3]
    totals, largest = kernels.growth_totals(batch, *settings, counts, fractions)
    for s, series in enumerate(batch):
        _, *squares = kernels.evolved_neighbours([series], *settings, counts[-1])
        before, after, longest = (np.sqrt(kernels.to_host(array)[0]) for array in squares)
        np.testing.assert_array_equal(np.sqrt(largest[s]), longest)
        for d, t, c, f in np.ndindex(totals.shape[2:]):
            lengths, later = before[d, t, : counts[c]], after[d, t, : counts[c]]
            is_near = lengths < longest[d] * fractions[f]
            sums = np.stack([(lengths * is_near).sum(axis=0), (later * is_near).sum(axis=0)])
            start, end = sums[:, (sums > 0).all(axis=0)]
            expected = np.log(end / start).sum(), len(start), lengths.sum()
            np.testing.assert_allclose(totals[:, s, d, t, c, f], expected, 1e-11, 1e-10)


def check_neighbours(kernels, batch, dimensions, delay, evolutions, count):
    found = kernels.evolved_neighbours(batch, dimensions, delay, evolutions, count)
    indices, before, after, largest = map(kernels.to_host, found)
    for s, d, t in np.ndindex(indices.shape[:3]):
        distance = recurrence.accumulated_distances(batch[s], dimensions[d], delay, "euclidean")
        time, window = evolutions[t], (dimensions[d] - 1) * delay
        expected = np.zeros((3, *indices.shape[3:]))
        expected[0] = -1
        for k in range(len(distance) - time):
            nearest = recurrence.nearest(distance, k, len(distance) - time, window, count)
            for rank, i in enumerate(nearest):
                expected[:, rank, k] = i, distance[k, i], distance[k + time, i + time]
        np.testing.assert_array_equal([indices[s, d, t], before[s, d, t], after[s, d, t]], expected)
        assert largest[s, d] == distance.max(initial=0)


@pytest.mark.parametrize(
    ("sample", "scan"), [(2, 2), (5, 20), (5, 21), (7, 38), (33, 110), (40, 260)]
)
def test_best_matches(kernels, sample, scan):
    x = ticks(300, sample, spread=12)
    least, lags = map(kernels.to_host, kernels.best_matches(x, sample, scan))
    np.testing.assert_array_equal(lags, waveform.instant_index(x, sample, scan)[1])
    sums = [((x[i:][:sample] - x[i + lag :][:sample]) ** 2).sum() for i, lag in enumerate(lags)]
    np.testing.assert_array_equal(least, sums)


def check_ranks(kernels, batch, dimensions, delay, norm, first_lag):
    ordered = {}
    for s, d in np.ndindex(len(batch), len(dimensions)):
        distance = recurrence.accumulated_distances(batch[s], dimensions[d], delay, norm)
        ordered[s, d] = np.sort(distance[np.triu_indices(len(distance), first_lag)])
    counts = np.reshape([len(own) for own in ordered.values()], (len(batch), len(dimensions), 1))
    for shares in ([0, 0.001, 0.02, 0.02, 0.021, 0.1], [0.5, 0.97, 1]):
        ranks = np.maximum(np.ceil(counts * shares), 1).astype(np.int64)
        found = kernels.ranked_distances(batch, dimensions, delay, norm, ranks, first_lag)
        for at, own in ordered.items():
            if len(own):
                np.testing.assert_array_equal(found[at], own[ranks[at] - 1], str(at))


@pytest.mark.parametrize("norm", NORMS)
def test_ranked_distances(kernels, norm):
    check_ranks(kernels, [ticks(n, n) for n in (0, 3, 64, 131)], [1, 2, 5], 2, norm, 1)
    check_ranks(kernels, [ticks(140, step=0.1)], [1, 3], 1, norm, 33)
    check_ranks(kernels, [intervals(70, 1, None) - 800, ticks(60, step=0.001)], [2, 3], 3, norm, 2)


def test_ranked_distances_among_ties_near_ties_and_outliers(kernels):
    noise = np.random.default_rng(0).normal(size=200)
    batch = [np.zeros(200), ticks(200) * 0.1, ticks(200) + 1e-13 * noise, np.append(noise, 1e30)]
    check_ranks(kernels, [*batch, np.append(ticks(200), 2**22)], [1, 2], 1, "euclidean", 1)


@pytest.mark.parametrize("norm", NORMS)
def test_lines_of_real_values_with_limits_on_and_beside_their_distances(kernels, norm):
    x = intervals(150, 2, None)
    ordered = np.sort(recurrence.accumulated_distances(x, 3, 1, norm), axis=None)
    on = ordered[[400, 3000, 15_000]]
    limits = [*on, *np.nextafter(on, np.inf), *(on * (1 + 1e-6))]
    check_lines(kernels, [x], [1, 3], 1, norm, limits)
    check_lines(kernels, [x], [3], 1, norm, [on[1], 0, 5e-324, 1e300])


def test_lines_of_more_cells_than_a_block_holds(kernels):
    check_lines(kernels, [ticks(40)], list(range(1, 13)), 1, "manhattan", list(range(1, 30)), 0, 0)


def test_ranked_distances_of_a_series_that_misleads_a_sample_of_lags(kernels):
    x = np.tile([0, 0, 0, 5, 0, 3, 1, 0, 0, 0, 0, 5, 0, 3, 1, 0, 9], 9) + np.arange(153) % 2 * 1e-3
    check_ranks(kernels, [x], [4], 1, "euclidean", 9)


@pytest.mark.parametrize("norm", NORMS)
def test_the_largest_distance_is_found_wherever_its_points_lie(kernels, norm):
    """The CPU measures only from points far from the mean. Here all are, or few, or one side's."""
    random, beat = np.random.default_rng(0), np.arange(200)
    batch = [
        np.sin(beat / 3),
        beat % 2 * 40,
        beat // 3,
        random.integers(0, 2, 200),
        np.exp(random.normal(size=200)) + 1e9,
        np.where(beat % 70 == 5, 90, 0) + random.integers(0, 9, 200),
        np.where(beat < 30, beat % 2 * 30, 15) + random.integers(0, 3, 200),
    ]
    dimensions = [1, 2, 5, 12]
    for delay in (1, 3):
        found = kernels.to_host(kernels.largest_distance(batch, dimensions, delay, norm))
        for x, of_series in zip(batch, found, strict=True):
            distances = (recurrence.accumulated_distances(x, m, delay, norm) for m in dimensions)
            assert of_series.tolist() == [distance.max() for distance in distances]


def check_runs(runs_and_gaps):
    lengths = np.array(runs_and_gaps, int).reshape(-1, 2)
    bits = np.repeat(np.tile([True, False], len(lengths)), lengths.ravel())
    words, longest = len(bits) // 64 + 1, lengths[:, 0].max(initial=200)
    stream = np.zeros(MARGIN + words + SPARE_WORDS, np.uint64)
    packed = np.packbits(bits, bitorder="little")
    stream[MARGIN:].view(np.uint8)[: len(packed)] = packed
    stream[MARGIN + words :] = 0xF0F0_0F0F_5555_FFFF  # as the rows that a nested tile lends
    given, histogram = stream.copy(), np.zeros(longest + 1, np.int32)
    scratch = run_scratch(words, place_type(longest))
    assert count_runs(stream, words, histogram, 2, scratch) == bool(len(lengths))
    np.testing.assert_array_equal(histogram, 2 * np.bincount(lengths[:, 0], minlength=longest + 1))
    np.testing.assert_array_equal(stream, given)


# Lengths that put a run's ends on and beside a word's.
STRETCH = st.integers(1, 9) | st.integers(23, 41) | st.integers(55, 73) | st.integers(120, 200)


@settings(deadline=None, max_examples=300)
@given(st.lists(st.tuples(STRETCH, STRETCH), max_size=200))
def test_any_runs_of_bits_are_counted_on_the_cpu(runs_and_gaps):
    check_runs(runs_and_gaps)


def test_a_run_of_each_length_is_counted_at_each_place_in_a_word_on_the_cpu():
    # A run and its gap take one bit more than whole words, so each starts one bit further on.
    check_runs([(length, 129 - length) for length in range(1, 100) for _ in range(32)])


@pytest.mark.parametrize("length", [1, 2, 32, 200])
def test_runs_that_end_where_a_long_empty_stretch_begins_on_the_cpu(length):
    for end in (2047, 2048, 2049):
        check_runs([(1, end - length - 1), (length, 3 * 2048), (length, 1)])


@pytest.mark.parametrize("length", [255 * 32 - 1, 255 * 32, 255 * 32 + 1, 256 * 32, 2**16 * 32 + 5])
def test_runs_over_more_words_than_a_byte_can_count_on_the_cpu(length):
    # Each starts one bit further on in its word.
    check_runs([(length, 33 - length % 32)] * 32)


@pytest.mark.parametrize("count", [255 * 128, 255 * 128 + 1, 2**15, 2**15 + 1, 140_000])
@pytest.mark.parametrize("length", [1, 3, 4, 8, 9, 16, 31])
def test_more_equal_runs_than_a_byte_or_16_bits_can_count_on_the_cpu(length, count):
    check_runs([(length, 1 if length == 1 else 32 - length)] * count)


@pytest.mark.parametrize("length", [255 * 32, 8300])
def test_lines_over_more_words_than_a_byte_can_count_on_the_cpu(length):
    constant, limits = np.zeros(length, np.int64), np.ones((1, 1, 1))
    _, diagonal, vertical = cpu_fallback.recurrence_lines(
        [constant], [1], 1, "maximum", limits, 0, 0
    )
    assert diagonal.ravel().tolist() == [0, *[2] * (length - 1), 1]
    assert vertical.ravel().tolist() == [*[0] * length, length]


def test_threads_share_no_scratch_on_the_cpu():
    limits = np.broadcast_to([2.0, 10, 40], (1, 3, 3))

    def lines_of(series):
        return cpu_fallback.recurrence_lines([series], [1, 2, 3], 1, "euclidean", limits, 1, 1)

    batch = [ticks(1500, seed) for seed in range(24)]
    expected = list(map(lines_of, batch))
    with ThreadPoolExecutor(4) as pool:
        np.testing.assert_array_equal(list(pool.map(lines_of, batch)), expected)
