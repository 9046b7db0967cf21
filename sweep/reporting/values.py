"""The values behind the report's cells: subjects' summaries and time courses, as many as fit."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import stdtrit

from sweep.arrays import Floats, Indices
from sweep.progress import Reporter
from sweep.reporting.course import Course, Groups, has_windows
from sweep.reporting.packing import packed
from sweep.statistics.designs.design import Design
from sweep.statistics.engine.summaries import CellBatch
from sweep.statistics.family import Part
from sweep.statistics.parallel import map_cells
from sweep.store.cube import Cube


@dataclass(eq=False)
class Layer:
    """`width` numbers for each of some cells, which `reduce` makes of their episodes' values."""

    what: str
    width: int
    reduce: Callable[[Floats], Floats]
    wanted: Indices  # positions in the cube's whole family, the most wanted first
    kept: Indices = field(default_factory=lambda: np.empty(0, np.intp))  # ascending
    values: NDArray[np.float32] = field(default_factory=lambda: np.empty(0, np.float32))

    def rows_of(self, cells: Indices) -> Indices:
        """For each cell its row of the values, or -1."""
        rows = np.searchsorted(self.kept, cells)
        return np.where(np.append(self.kept, -1)[rows] == cells, rows, -1)

    def values_of(self, cells: Indices) -> Floats:
        """For a layer of width 1; NaN where it lacks the cell."""
        return np.append(self.values, np.nan)[self.rows_of(cells)]

    def contents(self, cells: Indices) -> dict[str, Any]:
        return {
            "width": self.width,
            "rows": packed(self.rows_of(cells)),
            "values": packed(self.values, coarse=True),
        }


def layers_of(
    cube: Cube, design: Design, groups: Groups, parts: Sequence[Part], wanted: Indices
) -> tuple[dict[str, Layer], dict[str, Any]]:
    """The layers of one view, and what the page needs to draw them."""

    def of_units(values: Floats) -> Floats:
        return design.in_whole_pairs(design.summaries(values))

    wanted = wanted[np.sort(np.unique(wanted, return_index=True)[1])]
    layers = {"units": Layer("Single values", len(design.subjects), of_units, wanted)}
    about: dict[str, Any] = {
        "groups": groups.names,
        "group_of": packed(groups.of_episode),
        "units": {
            "names": design.subjects,
            "groups": groups.of_units(design).tolist(),
            "paired": design.kind == "paired",
        },
    }
    if has_windows(cube) or any(len(part.axes.get("lead_seconds", ())) > 1 for part in parts):
        course = Course.of(cube, groups, design.summary, has_windows(cube))

        def of_groups(values: Floats) -> Floats:
            mean, error, count = course.means(values)
            return np.stack([mean, error * stdtrit(count - 1, 0.975), count], axis=-1)

        bins, lines = len(course.times), len(course.line_groups)
        layers["course"] = Layer("Time courses", 3 * bins * len(groups.names), of_groups, wanted)
        layers["lines"] = Layer("Subjects' own courses", bins * lines, course.lines, wanted)
        about["course"] = {
            "times": course.times.tolist() if has_windows(cube) else None,
            "label": course.time_label,
            "backwards": course.runs_backwards,
            "line_groups": course.line_groups.tolist(),
            "line_subjects": course.line_subjects,
        }
    return layers, about


def share_out(layers: Sequence[Layer], numbers: int) -> None:
    """Equal shares; what a small layer leaves goes to the larger ones."""
    by_need = sorted(layers, key=lambda layer: layer.width * len(layer.wanted))
    for index, layer in enumerate(by_need):
        cells = max(1, numbers // (len(by_need) - index) // layer.width)
        layer.kept = np.sort(layer.wanted[:cells])
        numbers -= len(layer.kept) * layer.width


def read_layers(
    cube: Cube, whole: Sequence[Part], layers: Sequence[Layer], reporter: Reporter
) -> None:
    """Fill in their values, in one pass over the store."""
    for layer in layers:
        layer.values = np.empty((len(layer.kept), layer.width), np.float32)

    def fill(cells: Indices, cell_batch: CellBatch) -> None:
        for layer in layers:
            rows = layer.rows_of(cells)
            if (is_kept := rows >= 0).any():
                values = cell_batch.values if is_kept.all() else cell_batch.values[is_kept]
                layer.values[rows[is_kept]] = layer.reduce(values).reshape(-1, layer.width)

    for _ in map_cells(cube, whole, fill, reporter, finished=False):
        pass
