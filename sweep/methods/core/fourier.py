"""The squared magnitudes of a discrete Fourier transform, at its lowest frequencies.

Five minutes of beats give segments of any size, primes too, and the standard bands need a fifth of
their frequencies. Summing those directly takes a fraction of an FFT's time.
"""

from typing import Any

import numpy as np

from sweep.arrays import Floats
from sweep_jit import compiled
from sweep_jit.simd import add, load, repeat, store, subtract, times

_LARGEST_SUMMED = 2048  # the time of direct sums grows with the square of the size
_LANES = 16  # frequencies that are summed together
_HALF = 16  # samples on each side of a block's middle


def squared_magnitudes(segments: Floats, count: int) -> Floats:
    """From (segment, sample) to (segment, frequency). No value depends on `count`, to the bit."""
    if segments.shape[1] <= _LARGEST_SUMMED:
        return _summed_directly(segments, count)
    waves = np.fft.rfft(segments)[:, :count]
    return waves.real**2 + waves.imag**2


@compiled
def _summed_directly(segments: Floats, count: int) -> Floats:
    size, padded_count = segments.shape[1], count + -count % _LANES
    cosines, sines = _phase_tables(size, padded_count)
    samples, squares = np.zeros(size + -size % (2 * _HALF)), np.empty((len(segments), count))
    evens, odds = np.empty((2, len(samples) // (2 * _HALF), _HALF))
    own = np.empty(padded_count)
    for row, segment in enumerate(segments):
        for at in range(size):
            samples[at] = segment[at]
        _fold(samples, evens, odds)
        for group in range(len(cosines)):
            store(own, group * _LANES, _squares_of(evens, odds, cosines[group], sines[group]))
        for k in range(count):
            squares[row, k] = own[k]
    return squares


@compiled
def _phase_tables(size: int, count: int) -> tuple[Floats, Floats]:
    """(group, shift, lane): for each frequency, of shifts by ½, 1½, ... and by a whole block."""
    cosines, sines = np.empty((2, count // _LANES, _HALF + 1, _LANES))
    for k in range(count):
        group, lane, half_step = k // _LANES, k % _LANES, np.pi * k / size
        phase = complex(np.cos(half_step), np.sin(half_step))
        step = phase * phase
        for shift in range(_HALF):
            cosines[group, shift, lane], sines[group, shift, lane] = phase.real, phase.imag
            phase *= step
        block = 2 * np.pi * (2 * _HALF * k % size) / size
        cosines[group, _HALF, lane], sines[group, _HALF, lane] = np.cos(block), np.sin(block)
    return cosines, sines


@compiled
def _fold(samples: Floats, evens: Floats, odds: Floats) -> None:
    """(block, shift): sums and differences of the samples that mirror each other in a block."""
    for block in range(len(evens)):
        own = samples[2 * _HALF * block :]
        for shift in range(_HALF):
            early, late = own[_HALF - 1 - shift], own[_HALF + shift]
            evens[block, shift], odds[block, shift] = early + late, early - late


@compiled
def _squares_of(evens: Floats, odds: Floats, cosines: Floats, sines: Floats) -> Any:
    """For one group of frequencies, by Horner's scheme over the blocks."""
    turn_cos, turn_sin = load(cosines, _HALF * _LANES, _LANES), load(sines, _HALF * _LANES, _LANES)
    real = imaginary = repeat(evens, 0, _LANES)
    for block in range(len(evens)):
        real, imaginary = (
            subtract(times(real, turn_cos), times(imaginary, turn_sin)),
            add(times(real, turn_sin), times(imaginary, turn_cos)),
        )
        for shift in range(_HALF):
            cos, sin = load(cosines, shift * _LANES, _LANES), load(sines, shift * _LANES, _LANES)
            real = add(real, times(repeat(evens, evens[block, shift], _LANES), cos))
            imaginary = add(imaginary, times(repeat(odds, odds[block, shift], _LANES), sin))
    return add(times(real, real), times(imaginary, imaginary))
