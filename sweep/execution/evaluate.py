"""The cells of some recordings: preparation, then the method."""

from collections.abc import Sequence
from itertools import islice

from sweep.backends.protocol import Backend
from sweep.methods.base import Cells, Reason
from sweep.methods.series import Series
from sweep.prepare.settings import Preparation
from sweep.prepare.steps import prepare
from sweep.recordings.model import Recording
from sweep.study.model import Analysis

_VALUES_AT_ONCE = 2**22


def evaluate(
    recordings: Sequence[Recording], preparation: Preparation, analysis: Analysis, backend: Backend
) -> Cells:
    """Cells of shape (recording, *preparation's axes, *analysis's axes)."""
    grid, method = analysis.grid, analysis.method
    shape = (len(recordings) * preparation.grid.size, *grid.full_shape)
    cells = Cells.undefined(method.measures, shape, Reason.UNFINISHED)
    prepared = enumerate(one for recording in recordings for one in prepare(recording, preparation))
    at_once = max(1, _VALUES_AT_ONCE // max(len(recording.values) for recording in recordings))
    while part := list(islice(prepared, at_once)):
        series = {row: one for row, one in part if isinstance(one, Series)}
        for row, one in part:
            if isinstance(one, Reason):
                cells.put(row, {}, one)
        if series:
            computed = method.compute(list(series.values()), grid, backend)
            cells.put(list(series), computed.values, computed.reason)
    return cells.reshape((len(recordings), *preparation.grid.shape, *grid.shape))
