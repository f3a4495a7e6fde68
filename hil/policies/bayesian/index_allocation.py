"""Chooses the beams of a round whose only answer is the index of the strongest slot.

Slots are equal, since the noise of a shorter one would win the pick. Hypothesis h is that beam h is the best.
It has the weight w_h, and gives beam c the gain g_hc. Beams are added one by one for the most expected gain,

    sum over picks y of max over c of (sum_h w_h g_hc P(y | h)),

and the best number of them is kept. P(y | h) is taken as proportional to exp(1.9 times y's mean amplitude).
Weights, gains and probabilities are whole numbers, so BLAS adds them exactly.
"""

import numpy as np

from hil.exact import maths
from hil.exact.arrays import Floats, Ints
from hil.exact.order import leading
from hil.policies.bayesian.likelihood import Likelihood
from hil.policies.bayesian.posterior import PosteriorMoments

_CONSIDERED = 16
_LEAST_SLOT_ENERGY = 2.5
_SLOPE, _FLOOR, _STEPS = 1.9, 0.6, 1 << 16


def compared_beams(
    moments: PosteriorMoments, likelihood: Likelihood, snr: float, pilots: int
) -> tuple[Ints, Ints]:
    """Places among the beams in play, and their repetitions (T, S), with unused slots last."""
    places = leading(moments.chances, _CONSIDERED)
    rows = np.arange(len(places))[:, None]
    gains = moments.gains[rows[:, :, None], places[:, :, None], places[:, None]]
    payoffs = np.rint(gains * moments.chances[rows, places, None] * _STEPS).transpose(0, 2, 1)
    signal = (gains * np.square(moments.level[rows, places, None])).transpose(0, 2, 1)
    affordable = int(snr * pilots / likelihood.equivalent(_LEAST_SLOT_ENERGY))
    most = min(max(affordable, 2), places.shape[1], pilots)
    chosen, sizes, best = np.zeros_like(rows), np.ones_like(rows), np.full(rows.shape, -1.0)
    for size in range(2, most + 1):
        energy = likelihood.trusted(np.array(snr * (pilots // size)))
        amplitudes = np.sqrt(signal * energy + _FLOOR * likelihood.subcarriers)
        odds = maths.exp(_SLOPE * (amplitudes - amplitudes.max(axis=1, keepdims=True)))
        if size == 2:  # the best pair may lie to both sides of the likeliest beam
            chosen = _values(odds, payoffs, chosen).argmax(axis=1)[:, None]
        values = _values(odds, payoffs, chosen)
        chosen, value = np.hstack([chosen, values.argmax(axis=1)[:, None]]), values.max(axis=1, keepdims=True)
        sizes, best = np.where(value > best, size, sizes), np.maximum(value, best)
    return places[rows, chosen], np.where(np.arange(most) < sizes, pilots // sizes, 0)


def _values(odds: Floats, payoffs: Floats, chosen: Ints) -> Floats:
    """(T, beam) the expected gain with one more beam, from odds (T, beam, h) and payoffs (T, choice, h)."""
    rows = np.arange(len(odds))[:, None]
    held = odds[rows, chosen]
    scales = _STEPS / (np.add.accumulate(held, axis=1)[:, -1:] + odds)
    picks = np.rint(np.concatenate([held[:, :, None] * scales[:, None], (odds * scales)[:, None]], axis=1))
    values: Floats = (picks @ payoffs.transpose(0, 2, 1)[:, None]).max(axis=3).sum(axis=1)
    values[rows, chosen] = -1
    return values
