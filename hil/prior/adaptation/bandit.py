"""A contextual bandit that corrects a frozen prior.

An arm moves the frozen prior along the codebook by some number of beams, and arm 0 leaves it alone. Some
arm reaches every beam, and what one position learns about a turned mast or a drifting GPS holds for the
next. A context is a row of a table, or the sector of the beam that a model ranks first.

Moves follow the beams' directions, whatever their numbers. Of a pair, a short move turns the base
station's beam.
"""

from typing import NamedTuple

import numpy as np

from hil.exact.arrays import Floats, Ints
from hil.prior.known import TablePrior
from hil.prior.predictors.predicted import PredictorPrior
from hil.prior.probabilities import row_sums, total
from hil.prior.trained import ModelPrior

_SECTORS = 64
_HALF_WIDTH = 3.0
"""The step size for a sector d away from the alignment's own is step / (1 + (d / this)^2)."""
_MOVED = 16
"""An arm moves this many of the frozen prior's likeliest beams."""
_FLOOR_SHARE = 0.003
"""Share of each update that is spread over all arms, so that no weight reaches 0."""
_NEAR = 0.25
"""Moves of less than this share of the codebook get most of that."""


class Context(NamedTuple):
    number: int
    frozen: Floats
    """(B,) the frozen prior."""
    likeliest: Ints
    """The places, in order of direction, of the beams that the arms move."""


class Bandit:
    """Each context holds a running mean of the posterior probability of each arm (online EM)."""

    def __init__(
        self, frozen: ModelPrior | TablePrior | PredictorPrior, step: float, order: Ints | None = None
    ) -> None:
        """`order` (B,) lists the beams by direction, if their numbers do not."""
        self._frozen, self._arms = frozen, np.arange(frozen.beams)
        self._order = self._arms if order is None else order
        self._places = self._order.argsort(kind="stable")
        contexts = len(frozen) if isinstance(frozen, TablePrior) else min(frozen.beams, _SECTORS)
        square = np.square(_circular_distances(frozen.beams) / (_NEAR * frozen.beams))
        floor = 1 / (1 + square * square)
        self._floor = floor * (_FLOOR_SHARE / total(floor))
        self._weights = np.tile(self._floor, (contexts, 1))
        self._weights[:, 0] += 1 - _FLOOR_SHARE
        self._steps = np.tile(step / (1 + np.square(_circular_distances(contexts) / _HALF_WIDTH)), 2)[:, None]

    def context(self, features: Floats) -> Context:
        """For the features (1, F) of one trial."""
        frozen = self._frozen.probabilities(features)[0]
        likeliest = (-frozen[self._order]).argsort(kind="stable")[:_MOVED]
        if isinstance(self._frozen, TablePrior):
            return Context(int(self._frozen.nearest(features)[0]), frozen, likeliest)
        return Context(int(likeliest[0]) * len(self._weights) // len(frozen), frozen, likeliest)

    def correct(self, context: Context) -> Floats:
        """(B,) the frozen prior, averaged over the arms."""
        number, frozen, likeliest = context
        frozen = frozen[self._order]
        unmoved = frozen.copy()
        unmoved[likeliest] = 0
        moved = self._weights[number].take(self._arms - likeliest[:, None], mode="wrap")
        return (unmoved + np.add.accumulate(moved * frozen[likeliest, None])[-1])[self._places]

    def update(self, context: Context, ratios: Floats) -> None:
        """One EM step, from an alignment's likelihood ratio (B,) for each beam's being the best."""
        number, frozen, likeliest = context
        frozen, ratios = frozen[self._order], ratios[self._order]
        moved = ratios.take(self._arms + likeliest[:, None], mode="wrap")
        likelihood = np.add.accumulate(moved * frozen[likeliest, None])[-1]
        if isinstance(self._frozen, TablePrior):
            weights, steps = self._weights[number : number + 1], self._steps[:1]
        else:
            weights, start = self._weights, len(self._weights) - number
            steps = self._steps[start : start + len(weights)]
        posterior = weights * likelihood
        posterior *= (1 - _FLOOR_SHARE) / row_sums(posterior)
        weights += steps * (posterior + self._floor - weights)


def _circular_distances(count: int) -> Ints:
    """Distances from 0, where the last place is next to the first, as in a DFT codebook."""
    return np.minimum(np.arange(count), count - np.arange(count))
