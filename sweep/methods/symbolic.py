"""Symbolic dynamics with four symbols (Wessel et al. 2000, Phys Rev E 61:733)."""

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from sweep.arrays import Floats, Whole
from sweep.backends.protocol import Backend
from sweep.methods.core.base import Measure, Method, Reason, ResultBlock
from sweep.methods.core.one_series import analyse
from sweep.series.batch import SeriesBatch
from sweep.series.lattice import TIE
from sweep.settings.grid import Grid
from sweep.settings.keys import Key, Values, real, whole
from sweep_jit import compiled

if TYPE_CHECKING:
    import xarray as xr

_ODD_SYMBOLS = 0x5555_5555_5555_5555  # the lower bit of each symbol in a word
_SYMBOLS = np.array([3, 2, 0, 1])  # from the shortest intervals to the longest
_SCATTER = 0x2545_F491_4F6C_DD1D  # any large odd number spreads words over a hash table
KEYS = (
    Key("threshold", real(ge=0, lt=1), "symbol threshold, as a fraction of the mean", 0.05),
    Key("word_length", whole(1, 24), "word length", 3, "symbols"),
)
MEASURES = (
    Measure("fwshannon", "Shannon entropy of the words", "nat"),
    Measure("forbword", "words that never occur", "words"),
    Measure("fwrenyi025", "Rényi entropy of the words, order 0.25", "nat"),
    Measure("fwrenyi4", "Rényi entropy of the words, order 4", "nat"),
    Measure("wpsum02", "share of words of the symbols 0 and 2"),
    Measure("wpsum13", "share of words of the symbols 1 and 3"),
)


def symbolic(
    x: ArrayLike,
    *,
    threshold: Values = 0.05,
    word_length: Values = 3,
    unit: str | None = None,
    backend: str = "auto",
) -> "xr.Dataset":
    """Word statistics of one series; each list or range becomes an axis.

    With the mean μ and the threshold a, a value is symbol 1 above (1+a)μ, 0 above μ, 2 above
    (1−a)μ, and else 3. Words overlap.

    Args:
        threshold: a, as a share of the mean.
        word_length: The symbols in a word.
        x, unit, backend: As for `rqa`.

    Returns:
        The entropies `fwshannon`, `fwrenyi025` and `fwrenyi4`, the count of absent words
        `forbword`, and the shares `wpsum02` and `wpsum13`.

    >>> sweep.symbolic(x, threshold=[0.03, 0.05]).fwshannon
    """
    return analyse(METHOD, x, unit, backend, threshold=threshold, word_length=word_length)


@compiled
def word_counts(values: Floats, mean: float, threshold: float, length: int) -> tuple[Whole, Whole]:
    """The words that occur, as numbers in base 4, and how often. Needs a mean above 0."""
    low, middle = mean * (1 - threshold) * (1 + TIE), mean * (1 + TIE)
    high = mean * (1 + threshold) * (1 + TIE)
    possible, slots = 1 << 2 * length, 2
    while slots < min(possible, 2 * len(values)):
        slots *= 2
    # A hash table, since long words have far more spellings than a series has words.
    words, counts, word = np.empty(slots, np.int64), np.zeros(slots, np.int64), 0
    for position, value in enumerate(values):
        symbol = _SYMBOLS[np.uintp(int(value > low) + int(value > middle) + int(value > high))]
        word = (4 * word + symbol) & (possible - 1)
        if position >= length - 1:
            slot = word  # short words have a slot each
            if slots < possible:
                slot = (word * _SCATTER >> 32) & (slots - 1)
                while counts[slot] and words[slot] != word:
                    slot = (slot + 1) & (slots - 1)
            words[slot] = word
            counts[slot] += 1
    distinct = 0
    for slot in range(slots):
        words[distinct], counts[distinct] = words[slot], counts[slot]
        distinct += counts[slot] > 0
    return words[:distinct], counts[:distinct]


@compiled
def _put_measures(words: Whole, counts: Whole, length: int, measures: Floats) -> None:
    """In the order of `MEASURES`."""
    odd_bits, word_count = _ODD_SYMBOLS & ((1 << 2 * length) - 1), counts.sum()
    shannon = roots = fourth_powers = 0.0
    all_even = all_odd = 0
    for k in range(len(words)):
        share = counts[k] / word_count
        shannon -= share * np.log(share)
        roots += np.sqrt(np.sqrt(share))
        fourth_powers += (share * share) * (share * share)
        all_even += counts[k] * (words[k] & odd_bits == 0)
        all_odd += counts[k] * (words[k] & odd_bits == odd_bits)
    measures[0], measures[1] = shannon, (1 << 2 * length) - len(words)
    measures[2], measures[3] = np.log(roots) / 0.75, 0.0 - np.log(fourth_powers) / 3
    measures[4], measures[5] = all_even / word_count, all_odd / word_count


@compiled
def _fill(
    values: Floats,
    bounds: Whole,
    means: Floats,
    thresholds: Floats,
    lengths: Whole,
    measures: Floats,
) -> None:
    """`measures` is (measure, series, threshold, word length), and stays NaN where undefined."""
    for row, mean in enumerate(means):
        series, largest = values[bounds[row] : bounds[row + 1]], 0.0
        for value in series:
            largest = max(largest, abs(value))
        for t, threshold in enumerate(thresholds):
            for w, length in enumerate(lengths):
                if len(series) >= length and mean > TIE * largest:
                    words, counts = word_counts(series, mean, threshold, length)
                    _put_measures(words, counts, length, measures[:, row, t, w])


def _compute(batch: SeriesBatch, grid: Grid, backend: Backend) -> ResultBlock:
    thresholds, lengths = np.array(grid["threshold"], np.float64), np.array(grid["word_length"])
    measures = np.full((len(MEASURES), len(batch), *grid.full_shape), np.nan)
    _fill(batch.values, batch.bounds, batch.means, thresholds, lengths, measures)
    is_short = batch.lengths[:, None, None] < lengths
    undefined = np.where(is_short, Reason.TOO_SHORT, Reason.MEAN_NOT_POSITIVE)
    return ResultBlock.of(
        MEASURES, measures, np.where(np.isnan(measures[0]), undefined, Reason.DEFINED)
    )


METHOD = Method(
    "symbolic", KEYS, MEASURES, _compute, lambda length, grid: grid.size * (2e-6 + 1e-8 * length)
)
