"""Results are written and read in Zarr's own format, and a selection reads only its part."""

import json
import pickle
from itertools import combinations_with_replacement

import numpy as np
import pytest
import xarray as xr
import zarr
from hypothesis import given, settings
from hypothesis import strategies as st

import sweep
from sweep.store import arrays, inputs, location, shards
from tests.execution.conftest import run
from tests.support import assert_same_cube, intervals

COHORT = {f"e{n}": intervals(40, n) for n in range(11)}
TABLES = {
    "prepare": {"filter": ["none", "adaptive"]},
    "rqa": {"dimension": range(1, 7), "radius": [10, 20, 30, 40, 50]},
}


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    """Shards of (4, 2, 4, 5) with inner chunks of (4, 1, 2, 5), so that every edge is crossed."""
    from sweep.store import chunks, setup

    def choose(*given):
        whole = chunks.choose_chunking(*given)
        return chunks.Chunking(4, whole.axes, whole.shape, (2, 4, 5))

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(setup, "choose_chunking", choose)
        patch.setattr(arrays, "inner_shape", lambda chunk, value_bytes: (4, 1, 2, 5))
        run(COHORT, path := tmp_path_factory.mktemp("shards") / "s", TABLES)
    arrays._metadata.cache_clear()
    return path


def test_xarray_reads_shards_unaided_and_they_change_no_bit(store, tmp_path):
    assert zarr.open_array(store / "rqa" / "trend").chunks == (4, 1, 2, 5)
    assert zarr.open_array(store / "rqa" / "trend").shards == (4, 2, 4, 5)
    plain, ours = xr.open_zarr(store, group="rqa").load(), sweep.open(store)["rqa"]
    for name in [*ours, "undefined_reason"]:
        np.testing.assert_array_equal(ours[name], plain[name], strict=True)
    for name in ours.variables:
        assert repr(ours[name].attrs) == repr(plain[name].attrs)
    assert_same_cube(sweep.open(store), run(COHORT, tmp_path / "unsharded", TABLES))


@pytest.mark.parametrize(
    ("chunk", "value_bytes", "inner"),
    [
        ((256, 2, 15, 10), 8, (256, 1, 1, 10)),
        ((256, 2, 15, 10), 1, (256, 1, 15, 5)),
        ((256, 2, 3), 8, (256, 2, 3)),
    ],
)
def test_a_chunk_is_divided_only_into_parts_that_repay_their_handling(chunk, value_bytes, inner):
    assert shards.inner_shape(chunk, value_bytes) == inner


def index_along(size):
    position = st.integers(-size, size - 1)
    return position | st.slices(size) | st.lists(position, min_size=1, max_size=7)


@settings(deadline=None, max_examples=150)
@given(st.tuples(*map(index_along, (11, 2, 6, 5))))
def test_any_selection_equals_zarrs(store, index):
    at = dict(zip(("episode", "filter", "dimension", "radius"), index, strict=True))
    whole = xr.DataArray(zarr.open_array(store / "rqa" / "trend")[...], dims=list(at))
    found = sweep.open(store)._cube.array("rqa", "trend")[index]
    np.testing.assert_array_equal(found, whole.isel(at).values, strict=True)


def test_a_shard_that_zarr_wrote_is_read(tmp_path):
    values = np.random.default_rng(0).normal(size=(2048, 3))
    values[:, 1] = np.nan  # which Zarr leaves out
    zarr.create_array(
        tmp_path,
        data=values,
        chunks=values.shape,
        fill_value=np.nan,
        **arrays._codecs_for_results(values.shape, np.nan),
    )
    form = shards.ChunkFormat.of(json.loads((tmp_path / "zarr.json").read_text()))
    assert form.counts == (1, 3)
    read = shards.range_reader((tmp_path / "c" / "0" / "0").read_bytes())
    np.testing.assert_array_equal(form.decode(read, [2, 1, 0]), values.T[::-1])


@pytest.mark.parametrize("dtype", [float, int, bool])
@pytest.mark.parametrize("lengths", [[1], [7], [3, 0, 4, 7], [20, 1, 1], [6, 6, 6]])
def test_zarr_reads_a_vector_that_was_written_in_parts(tmp_path, dtype, lengths):
    values = np.random.default_rng(0).integers(0, 3, sum(lengths)).astype(dtype)
    parts = np.split(values, np.cumsum(lengths)[:-1])
    vector = arrays.LongVector("values", "position", lambda: parts, len(values), dtype, chunk=7)
    (tmp_path / "zarr.json").write_text(json.dumps(vector.metadata()))
    for files in vector.chunk_files():
        for key, content in files.items():
            (tmp_path / key).write_bytes(content)
    stored = zarr.open_array(tmp_path)
    assert stored.nchunks_initialized == stored.nchunks == len(list(tmp_path.glob("c.*")))
    np.testing.assert_array_equal(stored[:], values, strict=True)


def test_any_part_of_the_recordings_is_what_zarr_reads(tmp_path, monkeypatch):
    monkeypatch.setattr(inputs, "CHUNK", 7)
    cube = run({"only": intervals(30, 0)}, tmp_path / "s", {"hrv": {}})._cube
    ours = cube.input_array("_recordings/values")
    zarrs = zarr.open_array(tmp_path / "s" / "_recordings" / "values")
    assert zarrs.nchunks == 5
    for start, stop in combinations_with_replacement([0, 1, 6, 7, 8, 21, 28, 30, 31], 2):
        np.testing.assert_array_equal(ours[start:stop], zarrs[:][start:stop], strict=True)


def test_one_cell_reads_a_part_of_its_shards(store, monkeypatch):
    counted, read_range = [], location._read_range

    def counting(*arguments):
        counted.append(len(content := read_range(*arguments)))
        return content

    monkeypatch.setattr(location, "_read_range", counting)
    trend = sweep.open(store)["rqa"].trend
    trend.sel(filter="none", dimension=2, radius=30).load()
    one_cell = sum(counted)
    counted.clear()
    trend.load()
    assert 0 < 4 * one_cell < sum(counted)


def test_every_byte_of_a_shard_is_guarded(store):
    form = sweep.open(store)._cube.array("rqa", "trend").format
    content = (store / "rqa" / "trend" / "c.0.0.0.0").read_bytes()
    assert form.is_sound(content)
    for at in range(len(content)):
        assert not form.is_sound(content[:at] + bytes([content[at] ^ 1]) + content[at + 1 :])
        assert not form.is_sound(content[:at])


def test_a_lazy_dataset_goes_to_dask_and_to_other_processes(store):
    lazy, whole = sweep.open(store)["rqa"], sweep.open(store)["rqa"].load()
    assert lazy.chunk().trend.mean("episode").compute().equals(whole.trend.mean("episode"))
    assert pickle.loads(pickle.dumps(lazy)).load().identical(whole)
