"""The results of some episodes, from their prepared series."""

from collections import defaultdict
from collections.abc import Iterable, Iterator

import numpy as np

from sweep.arrays import Flags
from sweep.backends.protocol import Backend
from sweep.methods.core.base import ResultBlock
from sweep.prepare.steps import Prepared
from sweep.series.batch import SeriesBatch
from sweep.study.plan import Analysis

# Below this many ticks, a GPU's distances fit 32-bit integers at up to 32 dimensions.
_FEW_TICKS = 2**13


def evaluate(batches: Iterable[Prepared], analysis: Analysis, backend: Backend) -> ResultBlock:
    """Cells of shape (series, *grid.full_shape), for the series of all the batches."""
    parts = []
    for batch in batches:
        distinct, rows = batch.series.distinct
        cells = _compute(distinct, analysis, backend)
        parts.append(cells := cells if len(distinct) == len(rows) else cells.take(rows))
        missing = np.flatnonzero(batch.reasons)
        cells.reason[missing] = batch.reasons[missing].reshape(-1, *[1] * (cells.reason.ndim - 1))
    return ResultBlock.joined(parts)


def _compute(series: SeriesBatch, analysis: Analysis, backend: Backend) -> ResultBlock:
    """A launch has one type, so series that need float64 are kept from those that do not."""
    method, grid = analysis.method, analysis.grid
    if method.uses_backend and series.sampling_rates is None:
        is_small = series.lattices.found & (series.highest_ticks < _FEW_TICKS)
        if is_small.any() and not is_small.all():
            groups = np.flatnonzero(is_small), np.flatnonzero(~is_small)
            parts = [method.compute(series.take(rows), grid, backend) for rows in groups]
            return ResultBlock.joined(parts).take(np.argsort(np.concatenate(groups)))
    return method.compute(series, grid, backend)


def boxes_of(wanted: Flags) -> Iterator[tuple[list[int], ...]]:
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
