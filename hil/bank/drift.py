"""Allows for a GPS offset larger than any in training, by how unusual the reported position is.

A report has two explanations: the GPS is as steady as in training, or with prior probability 0.3 it has
drifted by a few metres in any direction. Each gives a kernel density estimate over the training positions,
and Bayes' rule weighs the two, so a report beside the usual tracks favours drift. The offset along the track
cannot be observed, so under drift each beam's probability is its share of the wider kernel's mass.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from hil.bank.mixture import bincount_rows
from hil.exact import maths
from hil.exact.arrays import Floats, Ints

MOST_PLACES = 2048
SCATTERS_M = (0.125, 0.25, 0.5, 1.0, 2.0, 4.0, 8.0)
"""How far a report may lie from a training position without drift: standard deviations on each axis."""

_DRIFTS_M = {0.75: 0.3, 1.5: 0.35, 3.0: 0.25, 6.0: 0.1}
"""The same for a drift, with the share of each size."""
_DRIFT_CHANCE = 0.3
_MOST_DRIFT_CHANCE = 0.98
"""Drift alone would rule out every beam that was never the best in training."""
_STEPS_PER_M, _STEPS = 16, 512
_METRES_PER_DEGREE = 111_200.0
"""On a sphere. Stored banks hold their places on this scale, so it cannot be that of `hil.datasets.geo`."""
_REACH = float(1 << 24)


@dataclass(frozen=True, eq=False)
class Drift:
    """Where the UE was reported in training, and how closely later scenes kept to those places."""

    places: NDArray[np.int32]
    """(2, N) steps north and east of the origin."""
    beams: NDArray[np.uint16]
    """(N,) the best beam at each."""
    scatter: Floats
    """The share of each of `SCATTERS_M`."""
    latitude: float
    """Of the origin."""

    def weigh(self, offsets: Floats, beams: int) -> tuple[Floats, Floats]:
        """The probability (T, 1) that reports (T, 2) have drifted, and each beam's chance (T, B) if so."""
        steady, drifted, places, scale = self._tables
        cells = distance_steps(places, in_steps(offsets, scale))
        masses = bincount_rows(self.beams[None], drifted.take(cells), beams)
        total = masses.sum(axis=1, keepdims=True)
        chance = total / (total + steady.take(cells).sum(axis=1, keepdims=True))
        return np.minimum(chance, _MOST_DRIFT_CHANCE), masses / total

    @cached_property
    def _tables(self) -> tuple[Floats, Floats, Floats, Floats]:
        """A place's weight by its distance, without and with drift, in whole numbers that add exactly."""
        steady, drifted = np.zeros(_STEPS), np.zeros(_STEPS)
        for size, share in zip(SCATTERS_M, self.scatter.tolist(), strict=True):
            steady += share * (1 - _DRIFT_CHANCE) * kernel(size * size)
            for drift, part in _DRIFTS_M.items():
                drifted += share * part * _DRIFT_CHANCE * kernel(size * size + drift * drift)
        return (
            np.rint(steady),
            np.rint(drifted) + 1,
            self.places.astype(np.float64),
            steps_per_degree(self.latitude),
        )


def degree_lengths(latitude: float) -> Floats:
    """Of a degree north and a degree east, in degrees north."""
    return np.array([1, maths.phasor(np.array([latitude / 360]))[0].real])


def steps_per_degree(latitude: float) -> Floats:
    return degree_lengths(latitude) * _METRES_PER_DEGREE * _STEPS_PER_M


def in_steps(offsets: Floats, scale: Floats) -> Floats:
    """(2, M) whole steps north and east, from degrees (M, 2) and `steps_per_degree`."""
    return np.rint(np.minimum(np.maximum(offsets * scale, -_REACH), _REACH)).T


def distance_steps(places: Floats, reports: Floats) -> Ints:
    """(T, N) distances in steps, as far as the tables go."""
    squared = np.square(places[0] - reports[0, :, None]) + np.square(places[1] - reports[1, :, None])
    return np.minimum(np.sqrt(squared) + 0.5, _STEPS - 1).astype(np.int64)


def kernel(variance: float) -> Floats:
    """An isotropic normal density against distance, which ends at 0 in the last cell."""
    metres = np.arange(_STEPS - 1) / _STEPS_PER_M
    return np.append(
        maths.exp(np.maximum(metres * metres / (-2 * variance), -60)) * ((1 << 30) / variance), 0
    )
