"""An analysis as a lazy xarray Dataset."""

from typing import Any

import numpy as np
import xarray as xr
from xarray.backends import BackendArray, BackendEntrypoint
from xarray.core import indexing

from sweep.methods.core.base import REASON_VARIABLE
from sweep.store.cube import Cube
from sweep.store.inputs import plain
from sweep.store.result_array import ResultArray


def open_dataset(cube: Cube, name: str) -> xr.Dataset:
    source: Any = cube
    return xr.open_dataset(source, engine=_Engine, analysis=name)


class _Engine(BackendEntrypoint):
    """xarray's own engine for Zarr would take a lost chunk for NaN."""

    def open_dataset(  # type: ignore[override]
        self, filename_or_obj: Any, *, drop_variables: Any = None, analysis: str
    ) -> xr.Dataset:
        cube: Cube = filename_or_obj

        def attributes(variable: str) -> dict[str, Any]:
            stored = cube.nodes.get(f"{analysis}/{variable}", {}).get("attributes", {})
            return {key: value for key, value in stored.items() if key != "coordinates"}

        def lazy(variable: str) -> xr.Variable:
            array = cube.array(analysis, variable)
            dimensions = ("episode", *cube.chunking(analysis).axes)
            chunks = array.format.shape
            encoding = {
                "chunks": chunks,
                "preferred_chunks": dict(zip(dimensions, chunks, strict=True)),
            }
            data = indexing.LazilyIndexedArray(_LazyArray(array))
            return xr.Variable(dimensions, data, attributes(variable), encoding)

        # The small coordinates are known without reading them.
        described_analysis = cube.analysis(analysis)
        known: dict[str, Any] = (
            cube.preparation.grid.coordinates() | described_analysis.grid.coordinates()
        )
        for column, values in cube.table.reset_index().items():
            known[column] = ("episode", values.to_numpy(), {})
        coordinates = {
            key: xr.Variable(dimensions, plain(values), attributes(key) or described)
            for key, (dimensions, values, described) in known.items()
        }
        return xr.Dataset(
            {measure.name: lazy(measure.name) for measure in described_analysis.method.measures},
            coordinates | {REASON_VARIABLE: lazy(REASON_VARIABLE)},
            cube.nodes[analysis]["attributes"],
        )


class _LazyArray(BackendArray):
    def __init__(self, array: ResultArray) -> None:
        self._array = array
        self.shape, self.dtype = array.shape, np.dtype(array.format.dtype.name)

    def __getitem__(self, key: indexing.ExplicitIndexer) -> Any:
        support = indexing.IndexingSupport.OUTER
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._array.__getitem__)
