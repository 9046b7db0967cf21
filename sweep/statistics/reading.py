"""Reading a family's cells so that each chunk is decoded once, in bounded memory.

A chunk holds a few episodes at many settings, and a test needs all episodes of a cell. So the unit
of work is a *box*: one measure at the wanted settings of some whole chunks, for every episode.
"""

import tempfile
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from math import prod
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from sweep.arrays import Floats, Indices
from sweep.errors import InputError, RunError
from sweep.methods.core.base import REASON_VARIABLE, Reason
from sweep.statistics.cache import CACHE
from sweep.statistics.engine.summaries import CellBatch, Summary, Units
from sweep.statistics.family import Part
from sweep.store.cube import Cube

_BATCH_VALUES = 2**20  # worked on at once
_TRANSPOSED_VALUES = 2**15  # at once, so that they stay in the cache
_BOX_VALUES = 2**24  # held in memory; a larger box waits in a temporary file
_BOX_CELLS = 2**13  # small chunks are joined up to this many


@dataclass(frozen=True, eq=False)
class Box:
    analysis: str
    measure: str
    positions: tuple[Indices, ...]  # ascending, along each of the analysis's axes

    @property
    def size(self) -> int:
        return prod(map(len, self.positions))


def boxes_of(cube: Cube, parts: Sequence[Part], surrogates: bool = False) -> list[Box]:
    """They hold the cells of the real series, and with `surrogates` those of the others too."""
    return [
        Box(part.analysis, measure, positions)
        for part in parts
        for measure, positions in product(part.measures, _blocks(cube, part, surrogates))
    ]


def record_boxes(cube: Cube, parts: Sequence[Part], surrogates: bool = False) -> list[Box]:
    """Those that say whether the results of `boxes_of` are finished."""
    return [
        Box(part.analysis, REASON_VARIABLE, positions)
        for part in parts
        if part.analysis in cube
        for positions in _blocks(cube, part, surrogates)
    ]


def _blocks(cube: Cube, part: Part, surrogates: bool) -> list[tuple[Indices, ...]]:
    """The part's positions along the axes, cut only where chunks end."""
    if part.analysis not in cube:
        return [()]
    chunking, settings = cube.chunking(part.analysis), cube.settings(part.analysis)
    chosen = part.settings | {"surrogate": range(1 + surrogates * cube.preparation.surrogates)}
    by_axis = []
    for axis, chunk in zip(chunking.axes, chunking.chunks, strict=True):
        positions = np.sort([settings[axis].values.index(value) for value in chosen[axis]])
        by_axis.append(np.split(positions, np.flatnonzero(np.diff(positions // chunk)) + 1))
    room = min(_BOX_CELLS, _BOX_VALUES // cube.episode_count)
    for axis, pieces in reversed(list(enumerate(by_axis))):
        step = max(1, room // prod(max(map(len, blocks)) for blocks in by_axis))
        by_axis[axis] = [np.concatenate(pieces[i : i + step]) for i in range(0, len(pieces), step)]
    return list(product(*by_axis))


class BoxValues:
    """A box's values, read when first needed. Its *rows* are its cells, in C order."""

    def __init__(self, cube: Cube, box: Box, version: bytes | None) -> None:
        self.cube, self.box, self._version = cube, box, version
        self._axes = cube.chunking(box.analysis).axes if box.analysis in cube else ()
        self._file: IO[bytes] | None = None

    def __enter__(self) -> "BoxValues":
        return self

    def __exit__(self, *error: object) -> None:
        if self._file:
            self._file.close()

    @cached_property
    def preparation(self) -> Indices:
        """Each row's flat position in the grid of [prepare]."""
        grid, flat = self.cube.preparation.grid, np.zeros(self.box.size, np.intp)
        for axis, size in zip(grid.axes if self._axes else (), grid.shape, strict=False):
            flat = flat * size + self._along(axis)
        return flat

    @cached_property
    def surrogate(self) -> Indices:
        """Each row's surrogate, or 0 for the real series."""
        if "surrogate" in self._axes:
            return self._along("surrogate")
        return np.zeros(self.box.size, np.intp)

    def _along(self, axis: str) -> Indices:
        at, positions = self._axes.index(axis), self.box.positions
        repeated = positions[at].repeat(prod(map(len, positions[at + 1 :])))
        return np.tile(repeated, prod(map(len, positions[:at])))

    def cells_in(self, parts: Sequence[Part]) -> Indices:
        """Each row's place in that family, whatever its surrogate; −1 if it has none."""
        start = 0
        for part in parts:
            if part.analysis == self.box.analysis and self.box.measure in part.measures:
                return self._cells_in_part(part, start)
            start += part.size
        return np.full(self.box.size, -1)

    def _cells_in_part(self, part: Part, start: int) -> Indices:
        cells = np.full(self.box.size, part.measures.index(self.box.measure))
        is_inside = np.ones(self.box.size, bool)
        for key, values in part.settings.items():
            if key in self._axes:
                place = {value: index for index, value in enumerate(values)}
                stored = self.cube.settings(part.analysis)[key].values
                places = np.array([place.get(value, -1) for value in stored])[self._along(key)]
                cells, is_inside = cells * len(values) + places, is_inside & (places >= 0)
        return np.where(is_inside, start + cells, -1)

    def cell_batches(self, rows: slice = slice(None)) -> Iterator[tuple[slice, CellBatch]]:
        """Those rows for every episode, a few at a time."""
        first, end, _ = rows.indices(self.box.size)
        step = max(1, _BATCH_VALUES // self.cube.episode_count)
        for start in range(first, end, step):
            batch_rows = slice(start, min(start + step, end))
            yield batch_rows, CellBatch(self._values(batch_rows), self.preparation[batch_rows])

    def units(self, wanted: Sequence[Summary]) -> Iterator[tuple[slice, Units]]:
        """All rows, summarised. What an earlier question left in the cache is not read again."""
        summaries = {summary.key: summary for summary in wanted}
        widest = max(len(summary.design.subjects) for summary in wanted)
        step = max(1, _BATCH_VALUES // widest)
        for start in range(0, self.box.size, step):
            rows = slice(start, min(start + step, self.box.size))
            known = {key: self._recall((rows.start, rows.stop, key)) for key in summaries}
            found = {key: values for key, values in known.items() if values is not None}
            if missing := [summary for key, summary in summaries.items() if key not in found]:
                parts = [
                    Units.of_batch(cell_batch, missing).by_key
                    for _, cell_batch in self.cell_batches(rows)
                ]
                for key in parts[0]:
                    found[key] = np.vstack([part[key] for part in parts])
                    self._remember((rows.start, rows.stop, key), found[key])
            yield rows, Units(found, self.preparation[rows], np.arange(rows.stop - rows.start))

    def is_finished(self) -> bool:
        """For one of `record_boxes`."""
        if self._recall("finished") is None:
            if any((batch == Reason.UNFINISHED.value).any() for batch in self._batches()):
                return False
            self._remember("finished", np.empty(0))
        return True

    def _key(self, what: Hashable) -> Hashable:
        positions = tuple(along_axis.tobytes() for along_axis in self.box.positions)
        return self._version, self.box.analysis, self.box.measure, positions, what

    def _recall(self, what: Hashable) -> Floats | None:
        return CACHE.get(self._key(what)) if self._version else None

    def _remember(self, what: Hashable, values: Floats) -> None:
        if self._version:
            CACHE.put(self._key(what), values)

    def _values(self, rows: slice) -> Floats:
        if self.box.size * self.cube.episode_count <= _BOX_VALUES:
            return self._in_memory[rows]
        file, widths = self._on_disk
        pieces, offset = [], 0
        for width in widths:
            file.seek(8 * (offset + rows.start * width))
            content = file.read(8 * (rows.stop - rows.start) * width)
            pieces.append(np.frombuffer(content).reshape(-1, width))
            offset += self.box.size * width
        return np.hstack(pieces)

    @cached_property
    def _in_memory(self) -> Floats:
        values, start = np.empty((self.box.size, self.cube.episode_count)), 0
        for batch in self._batches():
            for piece in np.array_split(batch, 1 + batch.size // _TRANSPOSED_VALUES):
                values[:, start : start + len(piece)] = piece.T
                start += len(piece)
        return values

    @cached_property
    def _on_disk(self) -> tuple[IO[bytes], list[int]]:
        """A file of the batches, each as (row, episode); and their counts of episodes."""
        self._file, widths = tempfile.TemporaryFile(), []  # noqa: SIM115 (closed on leaving)
        for batch in self._batches():
            try:
                self._file.write(np.ascontiguousarray(batch.T, np.float64).data)
                self._file.flush()
            except OSError as error:
                raise RunError(
                    f"cannot keep {self.box.analysis}.{self.box.measure} in "
                    f"{tempfile.gettempdir()}: {error}. Set TMPDIR to a folder with more room."
                ) from error
            widths.append(len(batch))
        return self._file, widths

    def _batches(self) -> Iterator[NDArray[Any]]:
        """(episode, row), in whole chunks."""
        cube, box = self.cube, self.box
        if box.analysis not in cube:
            yield cube.table[box.measure].to_numpy(np.float64)[:, None]
            return
        array, chunk = cube.array(box.analysis, box.measure), cube.chunking(box.analysis).episodes
        step = chunk * max(1, _BATCH_VALUES // (chunk * box.size))
        for start in range(0, cube.episode_count, step):
            episodes = slice(start, min(start + step, cube.episode_count))
            yield array[episodes, *box.positions].reshape(-1, box.size)


def unfinished_error(cube: Cube, analysis: str) -> InputError:
    return InputError(f"[{analysis}] is unfinished. `sweep run {cube.location}` finishes it.")


def read_box(cube: Cube, box: Box, version: bytes | None = None) -> BoxValues:
    """With the store's `version`, summaries are cached. Give it only for finished results."""
    return BoxValues(cube, box, version)
