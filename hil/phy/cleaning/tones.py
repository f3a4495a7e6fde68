"""Finds steady or drifting tones, and subtracts them.

A tone is a peak of the spectrum far above the median around it. Its complex amplitude is fitted by weighted
least squares as a polynomial in time, which takes up drift, phase noise and the error of its frequency. Each
term takes one degree of freedom from thousands of samples, so unlike a notch this costs the pilots nothing.
"""

import math
from collections.abc import Iterator

import numpy as np

from hil.exact import maths
from hil.exact.arrays import Complexes, Floats
from hil.phy.cleaning.report import Tone
from hil.phy.transforms import rounded_dft, vertex

LONGEST_FIT = 8192
"""Samples. A longer capture is fitted in pieces."""
_PEAK = 14.0  # a tone's energy over the noise density around it, from which it is subtracted
_CERTAIN = 26.0  # and from which it is reported: noise gets there in under one piece in 10^4
_TERM = 5.0  # the same, for one more term of the polynomial
_MOST_TERMS, _MOST_TONES, _PASSES = 8, 48, 5
_SIDELOBES = 0.1  # of the highest peak's power: lower peaks wait until that one is gone
_BINS_IN_MEDIAN, _MOST_MEDIANS = 64, 32
_SAME_TONE = 4.0  # bins


def fit_tones(samples: Complexes, weights: Floats) -> tuple[Complexes, list[Tone]]:
    """The sum of the tones, and those that are certain, with their powers in the samples' units."""
    pieces = -(-len(samples) // LONGEST_FIT)
    size = -(-len(samples) // pieces)
    total = np.zeros(len(samples), dtype=np.complex128)
    tones: list[Tone] = []
    for first in range(0, len(samples), size):
        piece = slice(first, first + size)
        total[piece], found = _fit_piece(samples[piece], weights[piece])
        tones += found
    distinct: list[Tone] = []
    for tone in sorted(tones, key=lambda tone: -tone.power):
        if all(abs(tone.frequency - other.frequency) * size > _SAME_TONE for other in distinct):
            distinct.append(tone)
    return total, distinct


def _fit_piece(samples: Complexes, weights: Floats) -> tuple[Complexes, list[Tone]]:
    count, weight = len(samples), float(weights.sum())
    time = np.arange(count, dtype=np.float64)
    polynomials, shapes = _orthonormal(time, weights), list[Floats]()
    rest, fitted, tones = samples, 0, []
    for _ in range(_PASSES):
        before = fitted
        for frequency, density in _peaks(rest * weights, weight)[: _MOST_TONES - fitted]:
            carrier = maths.phasor(time * frequency)
            steady = maths.multiply(rest, carrier.conj()) * weights
            envelope, energies = np.zeros(count, dtype=np.complex128), []
            for degree in range(_MOST_TERMS):
                if degree == len(shapes):
                    shapes.append(next(polynomials))
                term = complex((steady * shapes[degree]).sum())
                energies.append(term.real * term.real + term.imag * term.imag)
                if energies[0] < _PEAK / 2 * density or max(energies[-2:]) < _TERM * density:
                    break
                if energies[-1] > _TERM * density:
                    envelope += maths.compose(shapes[degree] * term.real, shapes[degree] * term.imag)
            if len(energies) == 1:  # a sidelobe of a tone that has gone since
                continue
            rest, fitted = rest - maths.multiply(envelope, carrier), fitted + 1
            if energies[0] > _CERTAIN * density:
                tones.append(Tone(frequency, math.fsum(energies) / weight))
        if fitted == before:
            break
    return samples - rest, tones


def _peaks(weighted: Complexes, weight: float) -> list[tuple[float, float]]:
    """The frequency of each peak, highest first, and the noise density around it."""
    size = 1 << (3 * len(weighted) // 2).bit_length()
    padded = np.zeros(size, dtype=np.complex128)
    padded[: len(weighted)] = weighted
    powers = maths.power(rounded_dft(padded)) / weight
    groups = min(1 << max((len(weighted) // _BINS_IN_MEDIAN).bit_length() - 1, 0), _MOST_MEDIANS)
    middle = size // groups // 2
    medians = np.partition(powers.reshape(groups, -1), middle)[:, middle] / maths.LN2
    # The highest of three, so that the edge of a noisy band does not pass for a row of tones.
    densities = np.maximum(medians, np.maximum(np.roll(medians, 1), np.roll(medians, -1)))
    densities = densities.repeat(size // groups)
    at = np.flatnonzero(powers > _PEAK * densities)
    at = at[(powers[at] > powers[at - 1]) & (powers[at] >= powers[(at + 1) % size])]
    if not len(at):
        return []
    at = at[np.argsort(-powers[at], kind="stable")]
    at = at[powers[at] > _SIDELOBES * powers[at[0]]]
    bins = at + vertex(*(np.sqrt(powers[(at + step) % size]) for step in (-1, 0, 1)))
    return list(zip(((bins / size + 0.5) % 1 - 0.5).tolist(), densities[at].tolist(), strict=True))


def _orthonormal(time: Floats, weights: Floats) -> Iterator[Floats]:
    """Polynomials of rising degree that are orthonormal under the weights, by Stieltjes's recurrence."""
    older, shape = np.zeros(len(time)), np.ones(len(time))
    while True:
        norm = math.sqrt(max(float((shape * shape * weights).sum()), 1e-200))
        shape = shape / norm
        yield shape
        centre = float((time * shape * shape * weights).sum())
        older, shape = shape, (time - centre) * shape - norm * older
