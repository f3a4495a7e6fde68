"""Allows for a GPS offset larger than any in training, by how unusual the reported position is.

There are two accounts of a report: the GPS is as steady as it was in training, or it has drifted by a few
metres in any direction. A report beside the usual tracks speaks for drift. The part of the offset along the
track cannot be seen, so the belief then widens to all the beams that were the best within that reach.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from hil.exact import maths
from hil.exact.arrays import Floats, Ints
from hil.policies.bank.mixture import likeliest_shares
from hil.policies.bank.prototypes import tally

MOST_PLACES = 2048
SCATTERS_M = (0.125, 0.25, 0.5, 1.0, 2.0, 4.0, 8.0)
"""How far a report may lie from a training position without drift: standard deviations on each axis."""

_DRIFTS_M = {0.75: 0.3, 1.5: 0.35, 3.0: 0.25, 6.0: 0.1}
"""The same for a drift, with the share of each size."""
_DRIFT_CHANCE = 0.3
_SUREST = 0.98
"""Drift alone would rule out every beam that was never the best in training."""
_STEPS_PER_M, _STEPS = 16, 512
_METRES_PER_DEGREE = 111_200.0
_REACH = float(1 << 24)
_QUERIES = 512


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

    @classmethod
    def fit(cls, offsets: Floats, labels: Ints, folds: Ints, latitude: float) -> Drift:
        """From degrees (M, 2) off the origin, in random order. Each of the `folds` is held out in turn."""
        places, folds = _in_steps(offsets[:MOST_PLACES], _scale(latitude)), folds[:MOST_PLACES]
        cells, others = _cells(places, places[:, :_QUERIES]), folds != folds[:_QUERIES, None]
        densities = [(_kernel(size * size).take(cells) * others).sum(axis=1) + 1 for size in SCATTERS_M]
        scatter = likeliest_shares(np.stack(densities, axis=1))
        return cls(places.astype(np.int32), labels[:MOST_PLACES].astype(np.uint16), scatter, latitude)

    def weigh(self, offsets: Floats, beams: int) -> tuple[Floats, Floats]:
        """The probability (T, 1) that reports (T, 2) have drifted, and each beam's chance (T, B) if so."""
        steady, drifted, places, scale = self._tables
        cells = _cells(places, _in_steps(offsets, scale))
        masses = tally(self.beams[None], drifted.take(cells), beams)
        total = masses.sum(axis=1, keepdims=True)
        chance = total / (total + steady.take(cells).sum(axis=1, keepdims=True))
        return np.minimum(chance, _SUREST), masses / total

    @cached_property
    def _tables(self) -> tuple[Floats, Floats, Floats, Floats]:
        """The weight of a place by its distance under each account, as whole numbers, which add exactly."""
        steady, drifted = np.zeros(_STEPS), np.zeros(_STEPS)
        for size, share in zip(SCATTERS_M, self.scatter.tolist(), strict=True):
            steady += share * (1 - _DRIFT_CHANCE) * _kernel(size * size)
            for drift, part in _DRIFTS_M.items():
                drifted += share * part * _DRIFT_CHANCE * _kernel(size * size + drift * drift)
        return np.rint(steady), np.rint(drifted) + 1, self.places.astype(np.float64), _scale(self.latitude)


def degree_lengths(latitude: float) -> Floats:
    """Of a degree north and a degree east, in degrees north."""
    return np.array([1, maths.phasor(np.array([latitude / 360]))[0].real])


def _scale(latitude: float) -> Floats:
    return degree_lengths(latitude) * _METRES_PER_DEGREE * _STEPS_PER_M


def _in_steps(offsets: Floats, scale: Floats) -> Floats:
    return np.rint(np.minimum(np.maximum(offsets * scale, -_REACH), _REACH)).T


def _cells(places: Floats, reports: Floats) -> Ints:
    """(T, N) distances in steps, as far as the tables go."""
    squared = np.square(places[0] - reports[0, :, None]) + np.square(places[1] - reports[1, :, None])
    return np.minimum(np.sqrt(squared) + 0.5, _STEPS - 1).astype(np.int64)


def _kernel(variance: float) -> Floats:
    """A round normal density against distance, which ends at 0 in the last cell."""
    metres = np.arange(_STEPS - 1) / _STEPS_PER_M
    return np.append(
        maths.exp(np.maximum(metres * metres / (-2 * variance), -60)) * ((1 << 30) / variance), 0
    )
