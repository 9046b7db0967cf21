"""The family: the cells that are tested together."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from math import prod
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_numeric_dtype

from sweep.arrays import Indices
from sweep.errors import InputError, suggest
from sweep.settings.keys import as_offered
from sweep.store.cube import Cube
from sweep.store.layout import EPISODES

Names = str | Sequence[str] | None

COLUMNS = "episodes"  # stands for an analysis, whose measures are columns


@dataclass(frozen=True)
class Part:
    """One analysis's cells, ordered by measure and then by each axis."""

    analysis: str
    measures: list[str]
    axes: dict[str, list[Any]]
    fixed: dict[str, Any]  # the settings that are no axis

    @property
    def shape(self) -> tuple[int, ...]:
        return (len(self.measures), *map(len, self.axes.values()))

    @property
    def size(self) -> int:
        return prod(self.shape)

    @property
    def settings(self) -> dict[str, list[Any]]:
        """Every key's values, the axes first."""
        return self.axes | {key: [value] for key, value in self.fixed.items()}

    def settings_at(self, offset: int) -> tuple[str, dict[str, Any]]:
        measure, *positions = np.unravel_index(offset, self.shape)
        pairs = zip(self.axes.items(), positions, strict=True)
        return self.measures[measure], {key: values[at] for (key, values), at in pairs}


def name_of(parts: Sequence[Part], cell: int) -> str:
    for part in parts:
        if cell < part.size:
            measure, settings = part.settings_at(cell)
            place = ", ".join(
                f"{key}={value:g}" if type(value) is float else f"{key}={value}"
                for key, value in settings.items()
            )
            return f"{part.analysis}.{measure}" + (f" ({place})" if place else "")
        cell -= part.size
    raise IndexError(cell)


def as_list(names: Names) -> list[str]:
    return [] if names is None else [names] if isinstance(names, str) else list(names)


def choose_family(
    cube: Cube, analyses: Names, measures: Names, select: Mapping[str, Any] | None
) -> list[Part]:
    """Measures are named as "determinism" or "rqa.determinism". Surrogates are left out.

    A column of numbers among the episodes' is a measure too, where it is named.
    """
    chosen = [cube.analysis(name) for name in dict.fromkeys(as_list(analyses) or cube)]
    wanted, select = as_list(measures), dict(select or {})
    known = [f"{a.name}.{m.name}" for a in chosen for m in a.method.measures]
    numeric = []
    if wanted and COLUMNS not in cube:
        numeric = [name for name, column in cube.table.items() if is_numeric_dtype(column)]
    known += [f"{COLUMNS}.{name}" for name in numeric]
    for name in wanted:
        if not any(name in (full, full.partition(".")[2]) for full in known):
            choices = known if "." in name else dict.fromkeys(k.partition(".")[2] for k in known)
            raise InputError(f"there is no measure {name!r}. {suggest(name, choices)}")
    parts = []
    for analysis in chosen:
        names = [
            m.name
            for m in analysis.method.measures
            if not wanted or {m.name, f"{analysis.name}.{m.name}"} & set(wanted)
        ]
        table = cube.preparation.grid.to_table() | analysis.grid.to_table()
        table.pop("surrogate", None)
        if names:
            parts.append((analysis.name, names, table))
    for key, given in select.items():
        _narrow([table for _, _, table in parts], key, given)
    family = [
        Part(
            name,
            names,
            {k: v for k, v in table.items() if isinstance(v, list)},
            {k: v for k, v in table.items() if not isinstance(v, list)},
        )
        for name, names, table in parts
        if [] not in table.values()
    ]
    if columns := [name for name in numeric if {name, f"{COLUMNS}.{name}"} & set(wanted)]:
        family.append(Part(COLUMNS, columns, {}, {}))
    if not family:
        raise InputError("no cell has all of the selected settings.")
    return family


def _narrow(tables: list[dict[str, Any]], key: str, given: Any) -> None:
    """Keep the selected values in each table with this key; an empty list drops the table."""
    having = [table for table in tables if key in table]
    if not having:
        known = dict.fromkeys(name for table in tables for name in table)
        raise InputError(f"there is no setting {key!r}. {suggest(key, known)}")
    is_many = isinstance(given, Iterable) and not isinstance(given, str)
    wanted = list(given) if is_many else [given]
    offered = [table[key] if isinstance(table[key], list) else [table[key]] for table in having]
    everything = list(dict.fromkeys(value for values in offered for value in values))
    wanted = [as_offered(value, everything) for value in wanted]
    for value in wanted:
        if value not in everything:
            raise InputError(f"no cell has {key} = {value!r}. {suggest('', everything)}")
    for table, values in zip(having, offered, strict=True):
        kept = [value for value in values if value in wanted]
        table[key] = kept if not kept or (is_many and isinstance(table[key], list)) else kept[0]


def union_of(cube: Cube, families: Sequence[Sequence[Part]]) -> list[Part]:
    """The least family that holds them all."""
    by_analysis: dict[str, list[Part]] = {}
    for part in (part for parts in families for part in parts):
        by_analysis.setdefault(part.analysis, []).append(part)
    union = []
    for analysis, parts in by_analysis.items():
        measures = list(dict.fromkeys(name for part in parts for name in part.measures))
        axes, fixed = {}, {}
        # A saved test may have keys and values that the store no longer has.
        stored = (
            {k: s.values for k, s in cube.settings(analysis).items()} if analysis in cube else {}
        )
        for key in dict.fromkeys([*stored, *parts[0].settings]):
            if key not in parts[0].settings:
                continue
            wanted = dict.fromkeys(value for part in parts for value in part.settings[key])
            if len(wanted) > 1 or any(key in part.axes for part in parts):
                in_order = [value for value in stored.get(key, ()) if value in wanted]
                axes[key] = list(dict.fromkeys([*in_order, *wanted]))
            else:
                (fixed[key],) = wanted
        union.append(Part(analysis, measures, axes, fixed))
    return union


def measure_number(parts: Sequence[Part], analysis: str, measure: str) -> int:
    """Its place among all of the family's measures."""
    names = [(part.analysis, name) for part in parts for name in part.measures]
    return names.index((analysis, measure))


def cell_labels(parts: Sequence[Part], selected: Sequence[str]) -> pd.DataFrame:
    """A row for each cell: its analysis, its measure, its axes, and the `selected` keys."""
    keys = list(dict.fromkeys([*(key for part in parts for key in part.axes), *selected]))
    labels = []
    for part in parts:
        index = pd.MultiIndex.from_product(
            [part.measures, *part.axes.values()], names=["measure", *part.axes]
        )
        fixed = {key: part.fixed[key] for key in keys if key in part.fixed}
        labels.append(index.to_frame(index=False).assign(analysis=part.analysis, **fixed))
    return pd.concat(labels, ignore_index=True).reindex(columns=["analysis", "measure", *keys])


def labels_of(cube: Cube, part: Part, name: str) -> dict[str, Any]:
    """The `long_name` and `units` of a measure or a key."""
    group = part.analysis if part.analysis in cube else EPISODES
    attributes = cube.nodes[f"{group}/{name}"]["attributes"]
    return {key: attributes.get(key) for key in ("long_name", "units")}


def positions_in(outer: list[Part], inner: list[Part]) -> Indices:
    """Where the cells of `inner` lie among those of `outer`, which holds them all."""
    offsets = np.cumsum([0, *(part.size for part in outer)])
    by_name = {part.analysis: (part, offset) for part, offset in zip(outer, offsets, strict=False)}
    positions = []
    for part in inner:
        around, offset = by_name[part.analysis]
        picks = [[around.measures.index(measure) for measure in part.measures]]
        for key, values in around.axes.items():
            place = {value: index for index, value in enumerate(values)}
            picks.append([place[value] for value in part.axes.get(key) or [part.fixed[key]]])
        positions.append(offset + np.ravel_multi_index(np.ix_(*picks), around.shape).ravel())
    return np.concatenate(positions)
