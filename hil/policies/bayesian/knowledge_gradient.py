"""Chooses the beams of a round by the knowledge gradient: how much a probe would raise the expected gain.

Hypothesis h is that beam h is the best. It has the weight w_h, and gives beam c the mean gain g_hc. The
amplitude that a probe of beam b would measure is taken as normal, and quantised to four bins y:

    KG(b) = sum over y of max over c of (sum_h w_h g_hc P(y | h, b))  -  max over c of (sum_h w_h g_hc)

Weights, gains and probabilities are whole numbers, so BLAS adds them exactly.
"""

import numpy as np

from hil.exact.arrays import Floats, Ints
from hil.exact.order import leading
from hil.kernels import twin
from hil.kernels.constants import CERTAIN, DEVIATION_STEPS, PAYOFF_STEPS, REPEAT_WORTH
from hil.policies.bayesian.likelihood import NORMAL, Likelihood, Singles, normal_below
from hil.policies.bayesian.posterior import PosteriorMoments

_CONSIDERED = 12
_EDGES = np.array([-1, 0, 1], dtype=np.float32)[:, None, None]
"""Between the bins, in standard deviations of the measured amplitude over all hypotheses."""
_FLOOR = 0.4
"""On the scale sqrt(signal + this * K), a slot's noise has a variance near 1/2 at any SNR."""


def next_beams(
    moments: PosteriorMoments, likelihood: Likelihood, held: Floats, energy: float, slots: int
) -> tuple[Ints, Ints]:
    """Different places (T, slots) among the beams in play, and how many of the `slots` shares each gets.

    Each beam is valued as if it got all the `energy` that is left: one short slot seldom changes the choice.
    `held` (T, G) is the energy that new pilots on a beam would add to in phase.
    """
    considered, floor = min(max(_CONSIDERED, slots), held.shape[1]), _FLOOR * likelihood.subcarriers
    if chosen := twin(
        "next_beams", moments, NORMAL, held, energy, considered, floor, likelihood.trusted_energy, slots
    ):
        return chosen
    rows = np.arange(len(held))[:, None]
    places = leading(moments.chances, considered)
    at = rows, places
    width = held.shape[1]
    gains = moments.gains.take(((rows * width + places) * width)[:, :, None] + places[:, None, :])
    # w = p^(5/8) flattens the posterior p, since later rounds can afford to test less likely beams.
    root = np.sqrt(moments.chances[at])
    weights = np.rint(root * np.sqrt(np.sqrt(root)) * PAYOFF_STEPS)
    shares = (weights / weights.sum(axis=1, keepdims=True)).astype(np.float32)[:, :, None]

    signal = (gains * np.square(moments.level[at])[:, :, None]).astype(np.float32)
    means, sensitivity = _amplitudes(signal, held[at], energy, likelihood)
    variances = 0.5 + sensitivity * moments.level_variance[at].astype(np.float32)[:, :, None]
    means -= (shares * means).sum(axis=1, keepdims=True)
    edges = _EDGES * np.sqrt((shares * (means * means + variances)).sum(axis=1))[:, None, None]
    below = normal_below((edges - means[:, None]) / np.sqrt(variances)[:, None])
    values = _knowledge_gradient(below, np.rint(gains * PAYOFF_STEPS) * weights[:, :, None])
    if slots == 1:
        return places[rows, values.argmax(axis=1)[:, None]], np.ones((len(held), 1), dtype=np.int64)
    counts = _share_slots(values, np.rint(means * np.sqrt(shares) * DEVIATION_STEPS, dtype=np.float64), slots)
    order = leading(counts, slots)
    return places[rows, order], counts[rows, order].astype(np.int64)


def _amplitudes(
    signal: Singles, held: Floats, energy: float, likelihood: Likelihood
) -> tuple[Singles, Singles]:
    """(T, hypothesis, beam): a probe's mean amplitude, and its squared derivative by the log of the level.

    The mean is sqrt(r(held + energy)^2 - r(held)^2), for r(E) = sqrt(signal E' + floor) - sqrt(floor).
    """
    floor = np.float32(_FLOOR * likelihood.subcarriers)
    zero = np.sqrt(floor)
    before, after = (likelihood.trusted(part).astype(np.float32)[:, None] for part in (held, held + energy))
    old, new = np.sqrt(signal * before + floor), np.sqrt(signal * after + floor)
    squared = np.maximum(np.square(new - zero) - np.square(old - zero), 0)
    return np.sqrt(squared), squared * np.square(1 + zero / new)


def _knowledge_gradient(below: Floats, payoffs: Floats) -> Floats:
    """(T, beam) KG, from P(y < edge) as (T, edge, hypothesis, beam) and w g as (T, hypothesis, choice)."""
    totals = payoffs.sum(axis=1)[:, None, :, None] * CERTAIN
    under = payoffs.transpose(0, 2, 1)[:, None] @ below
    bins = np.concatenate([under[:, :1], under[:, 1:] - under[:, :-1], totals - under[:, -1:]], axis=1)
    return bins.max(axis=2).sum(axis=1) - totals.max(axis=2)[:, 0]


def _share_slots(values: Floats, deviations: Floats, slots: int) -> Floats:
    """(T, beam) shares, given greedily. Taking a beam scales the others' values by 1 - max(rho, 0)^2, where
    rho is the correlation of the two beams' mean amplitudes over the hypotheses."""
    rows = np.arange(len(values))
    products = deviations.transpose(0, 2, 1) @ deviations
    norms = products.diagonal(axis1=1, axis2=2) + 1
    counts = np.zeros(values.shape)
    discounted = values = values + 1
    for _ in range(slots):
        beam = np.where(counts > 0, values * REPEAT_WORTH / np.maximum(counts, 1), discounted).argmax(axis=1)
        rho_squared = np.square(np.maximum(products[rows, beam], 0)) / (norms * norms[rows, beam, None])
        discounted = discounted * (1 - rho_squared * (counts[rows, beam, None] == 0))
        counts[rows, beam] += 1
    return counts
