"""The time error of a pair of oscillators, at any moment and with no memory of the moments before.

Fractional frequency has the one-sided spectrum h0 + h-1 / f + h-2 / f^2: white, flicker and random-walk
noise. The error is a sum of cubic B-splines with Gaussian coefficients, one series for each octave of time.
A coefficient depends only on the seed and its place, so any process can evaluate any moment.
"""

import math
from typing import NamedTuple

import numpy as np

from hil.exact import maths, streams
from hil.exact.arrays import Floats

SHORTEST_OCTAVE, LONGEST_OCTAVE = -14, 12
"""Knots lie from 2^-14 to 2^12 seconds apart."""

_MOMENTS = (0.03611499, 0.00844343, 0.00248519)
"""The integrals of u^n sinc(u)^8 from 0 on, for n = 1, 2, 3. They give an octave's variance."""


class FrequencyNoise(NamedTuple):
    """h0, h-1 and h-2."""

    white: float = 0.0
    flicker: float = 0.0
    walk: float = 0.0


OSCILLATORS = {
    "ideal": FrequencyNoise(),
    # NovAtel, EuroPak-15ab Receiver User Manual, Rev 1, table 24.
    "ocxo": FrequencyNoise(2.51e-26, 2.51e-23, 2.51e-22),
    "tcxo": FrequencyNoise(1e-21, 1e-20, 1e-20),
    # Brown and Hwang's low-quality TCXO, as the navtools package lists it.
    "poor-tcxo": FrequencyNoise(2e-19, 7e-21, 2e-20),
}


def pair_of(name: str) -> FrequencyNoise:
    """Of the difference between two such oscillators."""
    return FrequencyNoise(*(2 * level for level in OSCILLATORS[name]))


def of_linewidth(linewidth_hz: float, carrier_hz: float) -> FrequencyNoise:
    return FrequencyNoise(white=2 * linewidth_hz / (maths.TAU * carrier_hz * carrier_hz))


class Wander:
    def __init__(self, noise: FrequencyNoise, seed: int, purpose: str, longest: int = LONGEST_OCTAVE) -> None:
        """A disciplined oscillator has no octave above its loop's time constant, 2^`longest` seconds."""
        self._seed, self._purpose, self._silent = seed, purpose, not any(noise)
        self._spacings = np.array([math.ldexp(1.0, k) for k in range(SHORTEST_OCTAVE, longest + 1)])
        variances, power = np.zeros(len(self._spacings)), self._spacings
        for level, moment in zip(noise, _MOMENTS, strict=True):
            variances += power * (level * maths.LN2 / (2 * maths.TAU * maths.TAU * moment))
            power = power * self._spacings
        self._sizes = np.sqrt(variances)

    def at(self, times_s: Floats) -> Floats:
        """In seconds, for times from 0 on that lie close together."""
        if self._silent:
            return np.zeros(len(times_s))
        places = times_s / self._spacings[:, None]
        knots = np.floor(places).astype(np.int64)
        firsts = knots.min(axis=1)
        counts = knots.max(axis=1) - firsts + 4
        starts = counts.cumsum() - counts
        octaves = np.arange(len(counts)).repeat(counts)
        numbers = np.arange(counts.sum()) + (firsts - starts).repeat(counts)
        values = (
            streams.normals(self._seed, self._purpose, numbers * 64 + octaves)[:, 0] * self._sizes[octaves]
        )
        index, u = knots + (starts - firsts)[:, None], places - knots
        a, b, c, d = (values[index + step] for step in range(4))
        cubic = ((d - a + 3 * (b - c)) * u + 3 * (a + c) - 6 * b) * u + 3 * (c - a)
        return (cubic * u + (a + 4 * b + c)).cumsum(axis=0)[-1] / 6
