"""Surrogates: the same values in an order that keeps, at most, the linear structure."""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

_MOST_ITERATIONS = 200


def surrogate(values: Floats, method: str, random: np.random.Generator) -> Floats:
    if method == "shuffle" or len(values) < 3:
        return random.permutation(values)
    return _aaft(values, random) if method == "aaft" else _iaaft(values, random)


def _in_order_of(ordered: Floats, order: NDArray[np.intp]) -> Floats:
    arranged = np.empty_like(ordered)
    arranged[order] = ordered
    return arranged


def _aaft(values: Floats, random: np.random.Generator) -> Floats:
    """Amplitude-adjusted Fourier transform (Theiler et al. 1992, Physica D 58:77)."""
    count = len(values)
    # Ties are broken at random: by position they would add a trend within each level.
    order = np.lexsort((random.random(count), values))
    spectrum = np.fft.rfft(_in_order_of(np.sort(random.normal(size=count)), order))
    inner = slice(1, (count + 1) // 2)
    spectrum[inner] *= np.exp(2j * np.pi * random.random(len(spectrum[inner])))
    return _in_order_of(np.sort(values), np.argsort(np.fft.irfft(spectrum, count), kind="stable"))


def _iaaft(values: Floats, random: np.random.Generator) -> Floats:
    """Its iterated form (Schreiber and Schmitz 1996, Phys Rev Lett 77:635)."""
    ordered, amplitudes = np.sort(values), np.abs(np.fft.rfft(values))
    current = random.permutation(values)
    for _ in range(_MOST_ITERATIONS):
        phases = np.exp(1j * np.angle(np.fft.rfft(current)))
        shaped = np.fft.irfft(amplitudes * phases, len(values))
        previous, current = current, _in_order_of(ordered, np.argsort(shaped, kind="stable"))
        if np.array_equal(previous, current):
            break
    return current
