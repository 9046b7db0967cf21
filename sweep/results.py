"""A store, opened: the public face of everything that reads one."""

import inspect
import os
from collections.abc import Callable, Iterator, Mapping
from functools import wraps
from typing import TYPE_CHECKING, Any, Concatenate, ParamSpec, TypeVar

import pandas as pd

from sweep.landscape import Landscape, SavedLandscapes
from sweep.reporting import frames, summaries
from sweep.reporting.report import write_report
from sweep.statistics import classify, questions, relations, reliability
from sweep.statistics.saved import SavedTests
from sweep.store.completeness import find_completeness
from sweep.store.cube import Cube

if TYPE_CHECKING:
    import xarray as xr

_Arguments = ParamSpec("_Arguments")
_Found = TypeVar("_Found")
_Result = TypeVar("_Result")


def _on_the_cube(
    function: Callable[Concatenate[Cube, _Arguments], _Found], face: Callable[[_Found], _Result]
) -> Callable[Concatenate["Results", _Arguments], _Result]:
    """The function as a method, which shows its result through `face`."""

    @wraps(function)
    def method(self: "Results", /, *args: _Arguments.args, **kwargs: _Arguments.kwargs) -> _Result:
        return face(function(self._cube, *args, **kwargs))

    signature = inspect.signature(function)
    self_parameter = inspect.Parameter("self", inspect.Parameter.POSITIONAL_ONLY)
    method.__signature__ = signature.replace(  # type: ignore[attr-defined]
        parameters=[self_parameter, *list(signature.parameters.values())[1:]],
        return_annotation=face if isinstance(face, type) else signature.return_annotation,
    )
    return method


def _as_it_is(result: _Result) -> _Result:
    return result


class Results(Mapping[str, "xr.Dataset"]):
    """What `sweep.open` and `sweep.run` return: a lazy Dataset for each analysis, by name.

    An unfinished cell has the `undefined_reason` 255, and NaN for each measure not yet written.

    >>> results["rqa"].determinism.sel(dimension=12, radius=20)
    """

    def __init__(self, cube: Cube) -> None:
        self._opened = cube

    @property
    def _cube(self) -> Cube:
        self._opened = self._opened.current()
        return self._opened

    @property
    def episodes(self) -> pd.DataFrame:
        """The cohort: one row an episode, with the manifest's columns and the derived ones."""
        return self._cube.table.copy()

    @property
    def study(self) -> dict[str, Any]:
        """The study's tables, with every default and range written out."""
        return self._cube.study.to_dict()

    @property
    def runs(self) -> list[dict[str, Any]]:
        """For each run that wrote to the store: its versions, and its cells by backend."""
        return self._cube.runs

    @property
    def finished(self) -> bool:
        return not any(find_completeness(self._cube, name).unfinished for name in self)

    @property
    def tests(self) -> Mapping[str, Landscape]:
        """The saved landscapes by name, oldest first."""
        return SavedLandscapes(SavedTests(self._cube))

    ask = _on_the_cube(questions.ask, Landscape)
    compare = _on_the_cube(questions.compare, Landscape)
    correlate = _on_the_cube(questions.correlate, Landscape)
    model = _on_the_cube(questions.model, Landscape)
    survival = _on_the_cube(questions.survival, Landscape)
    correlate_measures = _on_the_cube(relations.correlate_measures, _as_it_is)
    anova = _on_the_cube(relations.anova, _as_it_is)
    classify = _on_the_cube(classify.classify, _as_it_is)
    reliability = _on_the_cube(reliability.reliability, _as_it_is)
    series = _on_the_cube(frames.series, _as_it_is)
    to_frame = _on_the_cube(frames.to_frame, _as_it_is)
    export = _on_the_cube(frames.export, _as_it_is)
    report = _on_the_cube(write_report, _as_it_is)

    def __getitem__(self, analysis: str) -> "xr.Dataset":
        return self._cube[analysis]

    def __contains__(self, analysis: object) -> bool:
        return analysis in self._cube

    def __iter__(self) -> Iterator[str]:
        return iter(self._cube)

    def __len__(self) -> int:
        return len(self._cube)

    def __repr__(self) -> str:
        return summaries.describe_store(self._cube)

    def _repr_html_(self) -> str:
        return summaries.store_html(self._cube)


def open(store: str | os.PathLike[str]) -> Results:
    """Open a store, finished or not.

    Args:
        store: A folder, a zip file of one, or an s3:// URL.

    Returns:
        Its `Results`. No value is read until it is needed.

    >>> sweep.open("sweep-demo/study.zarr")
    """
    return Results(Cube(store))
