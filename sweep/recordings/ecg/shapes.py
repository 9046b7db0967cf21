"""Sorting complexes into kinds by their shape, and timing each against its kind's template.

The highest sample of a notched or paced complex hops from peak to peak. The lag at which the whole
complex best fits a template does not, and it can be found between samples.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from sweep.arrays import Flags, Floats
from sweep.recordings.ecg.trace import Trace, around, samples_in
from sweep.recordings.model import Positions

_REACH = samples_in(0.1)  # of a shape, to each side
_WIDTH = 2 * _REACH + 1
_MOST_LAG = samples_in(0.08)
_WIDEST = samples_in(0.16)  # from one end of a paced complex to the other
_SAME_KIND, _RELATED = 0.9, 0.82  # correlations
_FEWEST_OF_A_KIND, _MOST_KINDS = 3, 8
_MOST_SEEDS = 200


@dataclass(frozen=True, eq=False)
class Kind:
    template: Floats  # with a mean of 0 and a norm of 1
    mark: float  # the point that times a beat, in samples after the template's middle
    count: int


class Complexes:
    """The shapes of a wave around some positions, at every lag."""

    def __init__(self, wave: Floats, positions: Positions) -> None:
        self.positions = positions
        parts = around(wave, positions, _REACH + _MOST_LAG)
        parts = parts - parts.mean(axis=1, keepdims=True)  # so that the norms do not cancel
        self._parts = parts
        # Of the shape at each lag: (complex, lag).
        self._means = parts @ _at_every_lag(np.full(_WIDTH, 1 / _WIDTH))
        squares = parts**2 @ _at_every_lag(np.ones(_WIDTH)) - _WIDTH * self._means**2
        self._norms = np.sqrt(np.maximum(squares, np.finfo(float).tiny))

    @classmethod
    def at(cls, trace: Trace, peaks: Positions) -> "Complexes":
        """Centred on their energy, since a wide complex has its peak now here and now there."""
        steps, centres = np.arange(-_WIDEST, _WIDEST + 1), peaks
        for _ in range(3):
            weights = around(trace.energy, centres, _WIDEST) ** 2
            shifts = np.rint(weights @ steps / weights.sum(axis=1)).astype(np.int64)
            centres = (centres + shifts).clip(peaks - _MOST_LAG, peaks + _MOST_LAG)
            centres = centres.clip(0, len(trace.energy) - 1)
        return cls(trace.wave, centres)

    def fit(self, template: Floats) -> tuple[Floats, Floats]:
        """Each complex's best correlation with a template, and the lag of that in samples."""
        return _summits(self._parts @ _at_every_lag(template) / self._norms)

    def has_twin(self, index: int) -> bool:
        """Whether another complex has this one's shape."""
        likeness, _ = self.fit(self._shapes(np.array(index)))
        return bool(np.count_nonzero(likeness >= _SAME_KIND) > 1)

    def kinds(self, among: Flags, earlier: Sequence[Kind] = ()) -> list[Kind]:
        """The commonest first. One like an `earlier` kind is timed at the same point as that."""
        kinds: list[Kind] = []
        left = among.copy()
        while len(kinds) < _MOST_KINDS and left.sum() >= _FEWEST_OF_A_KIND:
            likeness, lags = self.fit(self._commonest_shape(left))
            members = np.flatnonzero(left & (likeness >= _SAME_KIND))
            if len(members) < _FEWEST_OF_A_KIND:
                break
            template = self._shapes(members, np.rint(lags[members]).astype(int)).mean(axis=0)
            template /= np.linalg.norm(template)
            mark = _mark(template, [*kinds, *earlier])
            kinds.append(Kind(template, mark, len(members)))
            left[members] = False
        return kinds

    def times(self, kinds: Sequence[Kind]) -> Floats:
        """In samples. A complex of no kind is timed at its own peak."""
        shapes = self._shapes(np.arange(len(self.positions)))
        offsets, best = _peaks(shapes), np.full(len(shapes), _RELATED)
        for kind in kinds:
            likeness, lags = self.fit(kind.template)
            # Beats stay with the commonest kind that they belong to, and do not hop between two.
            fits = (likeness > best) & (best < _SAME_KIND)
            offsets[fits], best[fits] = lags[fits] + kind.mark, likeness[fits]
        return self.positions + offsets

    def _shapes(self, rows: Positions, lags: Positions | int = 0) -> Floats:
        """Each with a mean of 0 and a norm of 1."""
        at = rows, lags + _MOST_LAG
        shapes = sliding_window_view(self._parts, _WIDTH, axis=1)[at]
        return (shapes - self._means[at][..., None]) / self._norms[at][..., None]

    def _commonest_shape(self, among: Flags) -> Floats:
        rows = np.flatnonzero(among)
        rows = rows[:: len(rows) // _MOST_SEEDS + 1]
        seeds = self._shapes(rows)
        likeness = np.max([self._shapes(rows, lag) @ seeds.T for lag in range(-2, 3)], axis=0)
        return seeds[np.maximum(likeness - _SAME_KIND, 0).sum(axis=0).argmax()]


def _at_every_lag(template: Floats) -> Floats:
    """(sample of a part, lag): the template, moved on by one sample in each column."""
    lags = 2 * _MOST_LAG
    return sliding_window_view(np.pad(template, lags), lags + 1)[:, ::-1].copy()


def _mark(template: Floats, others: Sequence[Kind]) -> float:
    """The point that matches a related kind's mark, and else the template's peak."""
    candidate = Complexes(template, np.array([_REACH]))
    for other in others:
        (likeness,), (lag,) = candidate.fit(other.template)
        if likeness >= _RELATED and abs(lag + other.mark) < _MOST_LAG:
            return float(lag + other.mark)
    return float(_peaks(template[None])[0])


def _peaks(shapes: Floats) -> Floats:
    """Where each shape's main peak lies, in samples after its middle. An R wave is preferred."""
    heights = shapes - (shapes[:, :1] + shapes[:, -1:]) / 2
    middle = heights[:, _REACH - _MOST_LAG : _REACH + _MOST_LAG + 1]
    return _summits(np.maximum(middle, -0.6 * middle))[1]


def _summits(rows: Floats) -> tuple[Floats, Floats]:
    """Each row's greatest value, and its place after the middle by a parabola through three."""
    at = rows.argmax(axis=1).clip(1, rows.shape[1] - 2)
    before, top, after = (rows[np.arange(len(rows)), at + step] for step in (-1, 0, 1))
    bend = np.maximum(2 * top - before - after, 1e-12)
    return top, at - rows.shape[1] // 2 + ((after - before) / (2 * bend)).clip(-1, 1)
