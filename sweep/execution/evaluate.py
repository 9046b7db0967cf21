"""The cells of some episodes: preparation, then the method."""

from collections import OrderedDict, defaultdict
from collections.abc import Hashable, Iterable, Iterator, Mapping
from itertools import islice
from threading import Lock

import numpy as np
from numpy.typing import NDArray

from sweep.backends.protocol import Backend
from sweep.methods.base import Cells, Reason
from sweep.prepare.settings import Preparation
from sweep.prepare.steps import prepare
from sweep.recordings.episode import Episode
from sweep.series.batch import SeriesBatch
from sweep.series.lattice import Series
from sweep.study.plan import Analysis

_VALUES_AT_ONCE = 2**22
KEPT_VALUES = 2**22


class PreparedCache:
    """The series that were prepared last, since every analysis needs the same ones."""

    def __init__(self) -> None:
        self._kept: OrderedDict[Hashable, tuple[list[Series | Reason], int]] = OrderedDict()
        self._values, self._lock = 0, Lock()

    def prepared(
        self, key: Hashable, episode: Episode, preparation: Preparation
    ) -> Iterable[Series | Reason]:
        if kept := self._kept.get(key):
            return kept[0]
        size = (len(episode.values) + 100) * preparation.grid.size
        if size > KEPT_VALUES:
            return prepare(episode, preparation)
        series = list(prepare(episode, preparation))
        with self._lock:
            self._values += size * (key not in self._kept)
            self._kept[key] = series, size
            while self._values > KEPT_VALUES:
                self._values -= self._kept.popitem(last=False)[1][1]
        return series


def evaluate(
    episodes: Mapping[int, Episode],
    preparation: Preparation,
    analysis: Analysis,
    backend: Backend,
    cache: PreparedCache,
) -> Cells:
    """Cells of shape (episode, *preparation's axes, *analysis's axes). `episodes` go by row."""
    grid, method = analysis.grid, analysis.method
    count, how = len(episodes) * preparation.grid.size, repr(preparation)
    prepared = enumerate(
        one
        for row, episode in episodes.items()
        for one in cache.prepared((row, episode.kind, how), episode, preparation)
    )
    at_once = max(
        1, _VALUES_AT_ONCE // max(1, *(len(episode.values) for episode in episodes.values()))
    )
    cells = None
    while part := list(islice(prepared, at_once)):
        series = {row: one for row, one in part if isinstance(one, Series)}
        computed = (
            method.compute(SeriesBatch.of(list(series.values())), grid, backend) if series else None
        )
        if len(series) == count:  # the usual case, which needs no copy
            cells = computed
            break
        cells = cells or Cells.undefined(
            method.measures, (count, *grid.full_shape), Reason.UNFINISHED
        )
        for row, one in part:
            if isinstance(one, Reason):
                cells.put(row, {}, one)
        if computed:
            cells.put(list(series), computed.values, computed.reason)
            cells.faults.extend(computed.faults)
    assert cells is not None
    return cells.reshape((len(episodes), *preparation.grid.shape, *grid.shape))


def boxes_of(wanted: NDArray[np.bool_]) -> Iterator[tuple[list[int], ...]]:
    """Positions along each axis whose products cover the wanted cells, each once.

    Methods share work within a grid, so a widened one is computed as a few smaller grids.
    """
    if not wanted.ndim:
        yield ()
        return
    alike = defaultdict(list)
    for position, part in enumerate(wanted):
        if part.any():
            alike[part.tobytes()].append(position)
    for positions in alike.values():
        for rest in boxes_of(wanted[positions[0]]):
            yield (positions, *rest)
