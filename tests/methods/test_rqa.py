import numpy as np
import pytest
import xarray as xr

import sweep
from sweep.methods.core import embedding
from tests.reference import recurrence
from tests.support import assert_matches, intervals


def check(x, backend, **settings):
    assert_matches(sweep.rqa(x, backend=backend, **settings), recurrence.rqa, x, **settings)


def test_a_plot_counted_by_eye(backend):
    #    1 1 2 1 1
    # 1  \ x . x x
    # 1  x \ . x x
    # 2  . . \ . .
    # 1  x x . \ x
    # 1  x x . x \
    cell = sweep.rqa([1, 1, 2, 1, 1], dimension=1, radius=0, backend=backend)
    assert cell.recurrence_rate == 12 / 20
    assert cell.determinism == 4 / 12
    assert cell.laminarity == 8 / 12
    assert cell.max_diagonal == cell.trapping_time == 2
    assert cell.diagonal_entropy == 0


@pytest.mark.parametrize("step", [10, 1, 1000 / 360, None])
@pytest.mark.parametrize(
    ("scaling", "radius"),
    [("absolute", [50, 0, 10]), ("max_distance", [0.1, 1]), ("std", [0.5]), ("rate", [0.05, 1])],
)
def test_each_scaling_on_each_lattice(backend, step, scaling, radius):
    x = intervals(45, 1, step)
    check(x, backend, dimension=[3, 1], radius=radius, scaling=scaling, inclusive=[True, False])


def test_every_key_as_an_axis(backend):
    check(
        intervals(34),
        backend,
        dimension=[1, 3],
        delay=[2],
        radius=[30],
        norm=["euclidean", "maximum", "manhattan"],
        theiler=[0, 3],
        theiler_vertical=[0, 2],
        min_line=[1, 4],
        inclusive=[False],
    )


@pytest.mark.parametrize("seed", range(24))
def test_random_settings(backend, seed):
    random = np.random.default_rng(seed)
    scaling = ["absolute", "max_distance", "std", "rate"][seed % 4]
    check(
        intervals(random.integers(2, 70), seed, [10, 7.8125, 0.001][seed % 3]),
        backend,
        dimension=random.permutation(range(1, 9))[:2].tolist(),
        delay=int(random.integers(1, 5)),
        radius=[20, 60] if scaling == "absolute" else [0.02, 0.3],
        scaling=scaling,
        norm=str(random.choice(["euclidean", "maximum", "manhattan"])),
        theiler=int(random.integers(0, 4)),
        min_line=[2, 3],
        inclusive=bool(random.integers(2)),
    )


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("scaling", ["absolute", "max_distance", "std", "rate"])
@pytest.mark.parametrize("x", [[], [800], [800, 810], [800, 810, 800], [812.3] * 40], ids=len)
def test_shortest_and_constant_series(backend, scaling, x):
    check(
        x,
        backend,
        dimension=[1, 2],
        radius=0.5,
        scaling=scaling,
        theiler=[0, 1],
        inclusive=[True, False],
    )


def test_ties_do_not_depend_on_the_unit(backend):
    x = intervals(80)
    settings = {"dimension": [1, 4], "inclusive": [True, False], "backend": backend}
    in_ms = sweep.rqa(x, radius=[10, 30], **settings).drop_vars("radius_used")
    in_seconds = sweep.rqa(x / 1000, radius=[0.01, 0.03], **settings)
    converted = sweep.rqa(x / 1000, radius=[10, 30], unit="s", **settings)
    for name in in_ms:
        np.testing.assert_array_equal(in_ms[name], in_seconds[name])
        np.testing.assert_array_equal(in_ms[name], converted[name])
    assert (
        in_ms.recurrence_rate.sel(inclusive=True) > in_ms.recurrence_rate.sel(inclusive=False)
    ).all()


@pytest.mark.parametrize(
    "form",
    [
        lambda x: np.repeat(x, 2)[::2],
        lambda x: x[::-1].copy()[::-1],
        lambda x: x[:, None],
        lambda x: x.astype(np.uint16),
        lambda x: x.astype(">f8"),
        lambda x: x.tolist(),
    ],
)
def test_array_forms(backend, form):
    x = intervals(50)
    settings = {"dimension": 2, "radius": 20, "backend": backend}
    assert sweep.rqa(form(x), **settings).identical(sweep.rqa(x, **settings))


def test_single_precision_seconds_keep_their_ties():
    x = intervals(50)
    narrow = sweep.rqa((x / 1000).astype(np.float32), dimension=2, radius=20, unit="s")
    assert narrow.equals(sweep.rqa(x, dimension=2, radius=20))


def test_a_grid_computed_in_parts_is_the_same(backend, monkeypatch):
    settings = {"dimension": [4, 1, 2], "radius": [40, 10, 20], "backend": backend}
    whole = sweep.rqa(intervals(60), **settings)
    monkeypatch.setattr(embedding, "_PART_BYTES", 48 * 61 * 2)
    assert sweep.rqa(intervals(60), **settings).identical(whole)


@pytest.mark.slow
def test_a_long_constant_series_has_exact_counts_past_32_bits():
    n = 70_000
    cell = sweep.rqa(np.full(n, 800), dimension=1, radius=10, backend="cpu")
    assert cell.recurrence_rate == 1
    assert cell.determinism == 1 - 2 / (n * (n - 1))
    assert cell.max_vertical == n - 1
    assert cell.trend == 0
    assert cell.diagonal_entropy == pytest.approx(np.log(n - 2), rel=1e-12)


@pytest.mark.parametrize(("file", "norm"), [("euclidean", "euclidean"), ("maxnorm", "maximum")])
def test_the_crp_toolbox_values(shared_data, file, norm):
    folder = shared_data / "reference" / "rqa"
    series = np.loadtxt(folder / "rossler.txt")
    names = "recurrence_rate determinism mean_diagonal max_diagonal diagonal_entropy"
    names += " laminarity trapping_time"
    rows = np.loadtxt(folder / f"benchmark_rqa_matlab_{file}.txt")
    assert len(rows) == 12
    for r, row in enumerate(rows, 1):
        cell = sweep.rqa(series[: 250 * r, 2 * r - 2], dimension=3, delay=6, radius=1.2, norm=norm)
        np.testing.assert_allclose([cell[name] for name in names.split()], row[2:], 0, 5.01e-7)


@pytest.mark.parametrize(
    ("x", "settings", "message"),
    [
        ([1, np.nan, 2], {}, "nan at index 1"),
        (np.ones((3, 2)), {}, r"shape \(3, 2\)"),
        (["a", "b"], {}, "real numbers"),
        ([1, 2], {"dimension": 0}, "dimension = 0"),
        ([1, 2], {"dimension": 1.5}, "integer"),
        ([1, 2], {"dimension": True}, "integer"),
        ([1, 2], {"radius": []}, "radius is empty"),
        ([1, 2], {"radius": 5, "scaling": "rate"}, "fraction"),
        ([1, 2], {"norm": "cosine"}, "euclidean"),
        ([1, 2], {"backend": "cuda"}, "unknown backend"),
    ],
)
def test_bad_arguments(x, settings, message):
    with pytest.raises(sweep.InputError, match=message):
        sweep.rqa(x, **{"dimension": 1, "radius": 1, **settings})


def test_a_result_is_a_sound_dataset_that_shares_nothing_with_the_next():
    def compute(seed):
        return sweep.rqa(intervals(60, seed), dimension=[1, 2], radius=[10, 50])

    first = compute(0)
    expected = first.copy(deep=True)
    xr.testing.assert_identical(first, xr.Dataset(first.data_vars, first.coords, first.attrs))
    changed = compute(0)
    for part in (changed, changed.determinism, changed.radius, changed.undefined_reason):
        part.attrs["note"] = "mine"
    changed.determinism[:] = -1
    changed.coords["dimension"] = [7, 8]
    compute(1)
    for found in (first, compute(0)):
        xr.testing.assert_identical(found, expected)
        assert found.determinism.sel(dimension=2, radius=50) == expected.determinism[1, 1]


def test_calls_with_one_grid_share_nothing_that_a_user_can_change():
    first = sweep.rqa(intervals(80), dimension=[1, 2], radius=20)
    expected = first.copy(deep=True)
    first.attrs["method"] = first.determinism.attrs["units"] = "mine"
    first.radius.values[...] = first.undefined_reason.values[...] = 99
    first.determinism.values[...] = -1
    assert sweep.rqa(intervals(80), dimension=[1, 2], radius=20).identical(expected)
