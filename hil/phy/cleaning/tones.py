"""Finds steady or drifting tones, and subtracts them.

A tone is a peak of the spectrum far above the median around it. Its complex amplitude is fitted by weighted
least squares as a polynomial in time, which takes up drift, phase noise and the error of its frequency. Each
term takes one degree of freedom from thousands of samples, so unlike a notch this costs the pilots nothing.
"""

import math
from typing import NamedTuple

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
_RIDGE = 1e-4  # of the mean weight: keeps a polynomial from running away where samples have none
_DRIFTING = 30.0  # a term beyond the linear one with this energy calls for a search over the drift
_DRIFT_BLOCKS = 32
_BENDS = np.arange(-32, 33) / 8
"""The turns by which a drift may bend the phase, from the middle of a piece to its ends."""
_NEAR_BINS = 16
_SAME_TONE = 4.0  # bins


class _Fit(NamedTuple):
    frequency: float
    density: float
    """Of the noise around it."""
    energy: float
    wave: Complexes


def fit_tones(samples: Complexes, weights: Floats, errors: Floats) -> tuple[Complexes, list[Tone]]:
    """The sum of the tones, and those that are certain, with their powers in the samples' units.

    `errors` is the highest density that the remains of our own signal may have at each sample.
    """
    pieces = -(-len(samples) // LONGEST_FIT)
    size = -(-len(samples) // pieces)
    total = np.zeros(len(samples), dtype=np.complex128)
    tones: list[Tone] = []
    found: list[Tone] = []
    # Last first: a tone that shows in the silence is then known where our own signal would excuse it.
    for first in reversed(range(0, len(samples), size)):
        piece = slice(first, first + size)
        total[piece], found = _fit_piece(samples[piece], weights[piece], errors[piece], found)
        tones += found
    distinct: list[Tone] = []
    for tone in sorted(tones, key=lambda tone: -tone.power):
        if all(abs(tone.frequency - other.frequency) * size > _SAME_TONE for other in distinct):
            distinct.append(tone)
    return total, distinct


def _fit_piece(
    samples: Complexes, weights: Floats, errors: Floats, known: list[Tone]
) -> tuple[Complexes, list[Tone]]:
    weight, time = float(weights.sum()), np.arange(len(samples), dtype=np.float64)
    least = float((weights * weights * errors).sum()) / weight
    basis = _Polynomials(time, weights)
    rest, fits = samples, list[_Fit]()
    for _ in range(_PASSES):
        powers, densities = _spectrum(rest * weights, weight)
        # A strong tone's skirts raised the density by which its own terms were judged.
        for number, fit in enumerate(fits):
            density = max(float(densities[round(fit.frequency * len(densities)) % len(densities)]), least)
            if density < fit.density / 2:
                fits[number] = _fit_tone(rest + fit.wave, weights, basis, fit.frequency, density)
                rest = rest + fit.wave - fits[number].wave
        before = len(fits)
        hidden = np.full(len(powers), least)
        for tone in known:
            hidden[(round(tone.frequency * len(powers)) + np.arange(-2, 3)) % len(powers)] = 0.0
        for frequency, density in _peaks(powers, densities, hidden, weight, len(samples))[
            : _MOST_TONES - before
        ]:
            fit = _fit_tone(rest, weights, basis, frequency, density)
            if fit.energy > _PEAK / 2 * density:  # or it was a sidelobe of a tone that has gone since
                rest = rest - fit.wave
                fits.append(fit)
        if len(fits) == before:
            break
    certain = (fit for fit in fits if fit.energy > _CERTAIN * fit.density)
    return samples - rest, [Tone(fit.frequency, fit.energy / weight) for fit in certain]


def _fit_tone(
    samples: Complexes, weights: Floats, basis: "_Polynomials", frequency: float, density: float
) -> _Fit:
    carrier = maths.phasor(basis.time * frequency)
    steady = maths.multiply(samples, carrier.conj()) * weights
    envelope, energies = basis.fit(steady, density)
    if max(energies[2:], default=0.0) > _DRIFTING * density:
        frequency, carrier = _follow_drift(steady, frequency)
        envelope, energies = basis.fit(maths.multiply(samples, carrier.conj()) * weights, density)
    energy = math.fsum(energy for energy in energies if energy > _TERM * density)
    return _Fit(frequency, density, energy, maths.multiply(envelope, carrier))


def _follow_drift(steady: Complexes, frequency: float) -> tuple[float, Complexes]:
    """The mean frequency and the wave of the linear sweep that best fits a tone that has been tuned to 0."""
    block = -(-len(steady) // _DRIFT_BLOCKS)
    sums = np.pad(steady, (0, block * _DRIFT_BLOCKS - len(steady))).reshape(_DRIFT_BLOCKS, -1).sum(1)
    middles = (np.arange(_DRIFT_BLOCKS) + 0.5) * (2 / _DRIFT_BLOCKS) - 1
    straightened = maths.multiply(sums, maths.phasor(-_BENDS[:, None] * middles * middles))
    size = 4 * _DRIFT_BLOCKS
    powers = maths.power(rounded_dft(np.pad(straightened, ((0, 0), (0, size - _DRIFT_BLOCKS)))))
    bend, step = divmod(int(powers.argmax()), size)
    frequency += ((step + size // 2) % size - size // 2) / (size * block)
    time = np.arange(len(steady))
    place = (time + 0.5) * (2 / (block * _DRIFT_BLOCKS)) - 1
    return frequency, maths.phasor(time * frequency + _BENDS[bend] * place * place)


def _spectrum(weighted: Complexes, weight: float) -> tuple[Floats, Floats]:
    """The power in each bin, and the noise density around it."""
    size = 1 << (3 * len(weighted) // 2).bit_length()
    padded = np.zeros(size, dtype=np.complex128)
    padded[: len(weighted)] = weighted
    powers = maths.power(rounded_dft(padded)) / weight
    groups = min(1 << max((len(weighted) // _BINS_IN_MEDIAN).bit_length() - 1, 0), _MOST_MEDIANS)
    middle = size // groups // 2
    medians = np.partition(powers.reshape(groups, -1), middle)[:, middle] / maths.LN2
    # The highest of three, so that the edge of a noisy band does not pass for a row of tones.
    densities = np.maximum(medians, np.maximum(np.roll(medians, 1), np.roll(medians, -1)))
    return powers, densities.repeat(size // groups)


def _peaks(
    powers: Floats, densities: Floats, least: Floats, weight: float, samples: int
) -> list[tuple[float, float]]:
    """The frequency of each peak, highest first, and the noise density close to it, `least` or more."""
    size = len(powers)
    # Gaps in the weights surround a tone with sidelobes. It still counts if it holds a fifth of the power.
    most = float(powers.sum()) / size * max(weight / (5 * _PEAK), 4.0)
    densities = np.maximum(np.minimum(densities, most), least)
    at = np.flatnonzero(powers > _PEAK * densities)
    at = at[(powers[at] > powers[at - 1]) & (powers[at] >= powers[(at + 1) % size])]
    at = at[np.argsort(-powers[at], kind="stable")[: 4 * _MOST_TONES]]
    # A band of noise that is narrower than a group must not pass for tones either.
    reach = _NEAR_BINS * size // samples
    around = np.partition(powers[(at[:, None] + np.arange(-reach, reach + 1)) % size], reach)[:, reach]
    densities[at] = np.maximum(densities[at], np.minimum(around / maths.LN2, most))
    if not len(at := at[powers[at] > _PEAK * densities[at]]):
        return []
    at = at[powers[at] > _SIDELOBES * powers[at[0]]]
    bins = at + vertex(*(np.sqrt(powers[(at + step) % size]) for step in (-1, 0, 1)))
    return list(zip(((bins / size + 0.5) % 1 - 0.5).tolist(), densities[at].tolist(), strict=True))


class _Polynomials:
    """Of rising degree, and orthonormal under some weights, by Stieltjes's recurrence."""

    def __init__(self, time: Floats, weights: Floats) -> None:
        self.time, self._weights = time, weights
        self._ridged = weights = weights + _RIDGE * weights.sum() / len(weights)
        self._shapes = [np.full(len(time), 1 / math.sqrt(weights.sum()))]
        self._older = np.zeros(len(time))

    def fit(self, weighted: Complexes, density: float) -> tuple[Complexes, list[float]]:
        """The sum of the terms that stand out from this noise density, and the energy of each one tried."""
        envelope, energies = np.zeros(len(weighted), dtype=np.complex128), []
        for degree in range(_MOST_TERMS):
            shape = self._shapes[degree] if degree < len(self._shapes) else self._next()
            term = complex((weighted * shape).sum())
            energies.append(term.real * term.real + term.imag * term.imag)
            if max(energies[-2:]) < _TERM * density:
                break
            if energies[-1] > _TERM * density:
                added = maths.compose(shape * term.real, shape * term.imag)
                envelope, weighted = envelope + added, weighted - added * self._weights
        return envelope, energies

    def _next(self) -> Floats:
        last = self._shapes[-1]
        shape = (self.time - float((self.time * last * last * self._ridged).sum())) * last - self._older
        norm = math.sqrt(max(float((shape * shape * self._ridged).sum()), 1e-200))
        self._older = norm * last
        self._shapes.append(shape / norm)
        return self._shapes[-1]
