"""Surrogates: the same values in an order that keeps, at most, the linear structure."""

from typing import Any

import numpy as np
from numpy.random import default_rng
from numpy.typing import NDArray

from sweep.arrays import Flags, Floats, Indices
from sweep.prepare.draws import Seeds
from sweep_jit import compiled
from sweep_jit.simd import get

_MOST_ITERATIONS = 200
_QUICK_UP_TO = 2**14  # values; more are likely to hold a near tie
_ROUNDING = 1e-11  # far above what a transform of standard normal values is off by
_TURNS = np.exp(2j * np.pi * np.arange(256) / 256)


def surrogate_orders(values: Floats, method: str, seeds: Seeds) -> Indices:
    """For each seed, the positions from which its surrogate takes its values."""
    if method == "shuffle" or len(values) < 3:
        return np.array([default_rng(seed).permutation(len(values)) for seed in seeds])
    if method == "iaaft":
        return np.array([_iaaft(values, default_rng(seed)) for seed in seeds])
    if len(values) > _QUICK_UP_TO:
        return np.array([_aaft(values, default_rng(seed)) for seed in seeds])
    orders, in_doubt = _quick_aaft(values, seeds)
    for row in np.flatnonzero(in_doubt):
        orders[row] = _aaft(values, default_rng(seeds[row]))
    return orders


def _in_order_of(ordered: NDArray[Any], order: Indices) -> NDArray[Any]:
    arranged = np.empty_like(ordered)
    arranged[order] = ordered
    return arranged


def _aaft(values: Floats, random: np.random.Generator) -> Indices:
    """Amplitude-adjusted Fourier transform (Theiler et al. 1992, Physica D 58:77)."""
    count = len(values)
    # Ties are broken at random: by position they would add a trend within each level.
    order = np.lexsort((random.random(count), values))
    spectrum = np.fft.rfft(_in_order_of(np.sort(random.normal(size=count)), order))
    inner = slice(1, (count + 1) // 2)
    spectrum[inner] *= np.exp(2j * np.pi * random.random(len(spectrum[inner])))
    return _in_order_of(
        np.argsort(values), np.argsort(np.fft.irfft(spectrum, count), kind="stable")
    )


def _iaaft(values: Floats, random: np.random.Generator) -> Indices:
    """Its iterated form (Schreiber and Schmitz 1996, Phys Rev Lett 77:635)."""
    ascending, amplitudes = np.argsort(values), np.abs(np.fft.rfft(values))
    order = random.permutation(len(values))
    for _ in range(_MOST_ITERATIONS):
        previous = values[order]
        shaped = np.fft.irfft(
            amplitudes * np.exp(1j * np.angle(np.fft.rfft(previous))), len(values)
        )
        order = _in_order_of(ascending, np.argsort(shaped, kind="stable"))
        if np.array_equal(previous, values[order]):
            break
    return order


def _quick_aaft(values: Floats, seeds: Seeds) -> tuple[Indices, Flags]:
    """`_aaft` for many rows, several times faster; and the rows for which it might differ.

    Only orders reach its result, so rounding cannot change that unless two numbers nearly tie.
    Numbers that carry their position in their last bits sort in a third of argsort's time.
    """
    keys, normal = np.empty((2, len(seeds), len(values)))
    turns = np.empty((len(seeds), (len(values) - 1) // 2))
    for row, random in enumerate(map(default_rng, seeds)):
        random.random(out=keys[row])
        random.standard_normal(out=normal[row])
        random.random(out=turns[row])
    ascending, in_doubt = np.argsort(values), np.zeros(len(seeds), bool)
    _add_positions(keys, _levels(values, ascending))
    keys.sort()
    normal.sort()
    _arrange(normal, keys, in_doubt)
    spectra = np.fft.rfft(keys)
    _turn(spectra, turns)
    _add_positions(np.fft.irfft(spectra, len(values), out=keys), np.zeros(len(values)))
    keys.sort()
    _arrange(ascending[None], keys, in_doubt)
    return keys.view(ascending.dtype), in_doubt


@compiled
def _levels(values: Floats, ascending: Indices) -> Floats:
    levels, level = np.zeros(len(values)), 0
    for k in range(1, len(values)):
        level += values[ascending[k]] > values[ascending[k - 1]]
        levels[ascending[k]] = level
    return levels


@compiled
def _add_positions(keys: Floats, added: Floats) -> None:
    """Add `added` to each row, and write each number's position into its last bits."""
    for row in keys:
        for at in range(len(row)):
            pattern = np.float64(row[at] + added[at]).view(np.int64)
            row[at] = np.int64(pattern & -_QUICK_UP_TO | at).view(np.float64)


@compiled
def _arrange(ordered: NDArray[Any], keys: Floats, in_doubt: Flags) -> None:
    """Overwrite each row of sorted keys with a row of `ordered`, put at the keys' positions."""
    positions = np.empty(keys.shape[1], np.uint16)
    for row in range(len(keys)):
        sorted_keys, source, ties = keys[row], ordered[row % len(ordered)], 0
        near = _ROUNDING + 2.0**-50 * _QUICK_UP_TO * max(-sorted_keys[0], sorted_keys[-1])
        for k in range(len(sorted_keys) - 1):
            ties += get(sorted_keys, k + 1) - sorted_keys[k] <= near
        for k in range(len(sorted_keys)):
            positions[k] = np.float64(sorted_keys[k]).view(np.int64) & (_QUICK_UP_TO - 1)
        target, in_doubt[row] = sorted_keys.view(ordered.dtype), in_doubt[row] or ties > 0
        for k in range(len(sorted_keys)):
            target[positions[k]] = source[k]


@compiled
def _turn(spectra: NDArray[np.complex128], turns: Floats) -> None:
    """Multiply by exp(2πi × turn): a table's entry, and a short series for what is left."""
    for row in range(len(turns)):
        for k in range(turns.shape[1]):
            entry = np.uint8(turns[row, k] * 256)
            x = (turns[row, k] - entry * 2.0**-8) * (2 * np.pi)
            cosine = 1 - x * x * (1 / 2 - x * x * (1 / 24 - x * x * (1 / 720)))
            sine = x * (1 - x * x * (1 / 6 - x * x * (1 / 120 - x * x * (1 / 5040))))
            spectra[row, np.uintp(k + 1)] *= _TURNS[entry] * complex(cosine, sine)
