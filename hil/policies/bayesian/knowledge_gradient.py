"""Chooses beams by how much probing them would improve the final choice.

This is the knowledge gradient: sort what a probe might measure into a few bins, take the best beam for each
bin, and add up the expected gain. Weights, gains and chances are whole numbers, so BLAS adds them exactly.
"""

import numpy as np

from hil.exact.arrays import Floats, Ints
from hil.policies.bayesian.kernels import planning_kernels
from hil.policies.bayesian.likelihood import CERTAIN, NORMAL, Likelihood, Singles, normal_below
from hil.policies.bayesian.posterior import PosteriorMoments

_CONSIDERED = 12
_WHOLE = 1024
_EDGES = np.array([-1, 0, 1], dtype=np.float32)[:, None, None]
"""Between the bins, in standard deviations of what the probe may measure."""
_FLOOR = 0.4
"""Noise adds about the same to sqrt(signal + this * K) whatever the signal."""
_AGAIN = 0.5
"""What a second share on a beam is worth beside the first."""


def next_beams(
    moments: PosteriorMoments, likelihood: Likelihood, held: Floats, energy: float, slots: int
) -> tuple[Ints, Ints]:
    """Different places (T, slots) among the beams in play, and how many of the `slots` shares each gets.

    Each beam is valued as if it got all the `energy` that is left: one short slot seldom changes the choice.
    `held` (T, G) is the energy that new pilots on a beam would add to in phase.
    """
    if (kernels := planning_kernels()) and slots <= held.shape[1]:
        considered, floor = min(max(_CONSIDERED, slots), held.shape[1]), _FLOOR * likelihood.subcarriers
        settings = held, energy, considered, floor, likelihood.trusted_energy
        chosen: tuple[Ints, Ints] = kernels.next_beams(*moments, NORMAL, *settings, slots)
        return chosen
    rows = np.arange(len(held))[:, None]
    places = (-moments.chances).argsort(axis=1, kind="stable")[:, : max(_CONSIDERED, slots)]
    at = rows, places
    width = held.shape[1]
    gains = moments.gains.take(((rows * width + places) * width)[:, :, None] + places[:, None, :])
    # The power 5/8 stands in for the later rounds, which can afford to test less likely beams.
    root = np.sqrt(moments.chances[at])
    weights = np.rint(root * np.sqrt(np.sqrt(root)) * _WHOLE)
    shares = (weights / weights.sum(axis=1, keepdims=True)).astype(np.float32)[:, :, None]

    signal = (gains * np.square(moments.level[at])[:, :, None]).astype(np.float32)
    means, drifts = _readings(signal, held[at], energy, likelihood)
    variances = 0.5 + drifts * moments.level_variance[at].astype(np.float32)[:, :, None]
    means -= (shares * means).sum(axis=1, keepdims=True)
    edges = _EDGES * np.sqrt((shares * (means * means + variances)).sum(axis=1))[:, None, None]
    below = normal_below((edges - means[:, None]) / np.sqrt(variances)[:, None])
    values = _rise(below, np.rint(gains * _WHOLE) * weights[:, :, None])
    if slots == 1:
        return places[rows, values.argmax(axis=1)[:, None]], np.ones((len(held), 1), dtype=np.int64)
    counts = _spread(values, np.rint(means * np.sqrt(shares) * 256, dtype=np.float64), slots)
    order = (-counts).argsort(axis=1, kind="stable")[:, :slots]
    return places[rows, order], counts[rows, order]


def _readings(
    signal: Singles, held: Floats, energy: float, likelihood: Likelihood
) -> tuple[Singles, Singles]:
    """(T, hypothesis, beam): what a probe adds (noise has variance 1/2), and its squared slope in level."""
    floor = np.float32(_FLOOR * likelihood.subcarriers)
    zero = np.sqrt(floor)
    before, after = (likelihood.trusted(part).astype(np.float32)[:, None] for part in (held, held + energy))
    old, new = np.sqrt(signal * before + floor), np.sqrt(signal * after + floor)
    squared = np.maximum(np.square(new - zero) - np.square(old - zero), 0)
    return np.sqrt(squared), squared * np.square(1 + zero / new)


def _rise(below: Floats, payoffs: Floats) -> Floats:
    """(T, beam) rise in expected gain, from (T, edge, hypothesis, beam) and (T, hypothesis, choice)."""
    totals = payoffs.sum(axis=1)[:, None, :, None] * CERTAIN
    under = payoffs.transpose(0, 2, 1)[:, None] @ below
    bins = np.concatenate([under[:, :1], under[:, 1:] - under[:, :-1], totals - under[:, -1:]], axis=1)
    return bins.max(axis=2).sum(axis=1) - totals.max(axis=2)[:, 0]


def _spread(values: Floats, deviations: Floats, slots: int) -> Ints:
    """(T, beam) shares. After each, beams that would tell the same as the one just taken lose their value."""
    rows = np.arange(len(values))
    products = deviations.transpose(0, 2, 1) @ deviations
    norms = products.diagonal(axis1=1, axis2=2) + 1
    counts = np.zeros(values.shape, dtype=np.int64)
    fresh = values = values + 1
    for _ in range(slots):
        beam = np.where(counts > 0, values * _AGAIN / np.maximum(counts, 1), fresh).argmax(axis=1)
        alike = np.square(np.maximum(products[rows, beam], 0)) / (norms * norms[rows, beam, None])
        fresh = fresh * (1 - alike * (counts[rows, beam, None] == 0))
        counts[rows, beam] += 1
    return counts
