"""Allocates the pilots of a single round whose SNR supports at most three slots, by expected gain.

A hypothesis h is a best beam and one of three SNRs. It has probability p_h, and gives beam c the gain g_hc.
With each slot's measured amplitude quantised to five bins y, a plan's expected gain is

    sum over y1, y2, y3 of max over c of (sum_h p_h g_hc P(y1 | h) P(y2 | h) P(y3 | h))

Probabilities and gains are whole numbers, so BLAS adds them exactly.
"""

import numpy as np

from hil.exact.arrays import Floats, Ints
from hil.kernels import twin
from hil.kernels.constants import (
    CERTAIN,
    SLOT_CANDIDATES,
    SLOT_CHOICES,
    SLOT_EDGES,
    SLOT_PAYOFF_STEPS,
    SPLIT_PARTS,
)
from hil.policies.bayesian.likelihood import NORMAL, Likelihood, normal_below
from hil.policies.bayesian.posterior import PosteriorMoments

_ON_ONE = [(12, 0, 0), (0, 12, 0), (0, 0, 12)]
_ON_TWO = [(6, 6, 0), (6, 0, 6), (0, 6, 6), (8, 4, 0), (4, 8, 0), (8, 0, 4)]
_ON_THREE = [(4, 4, 4), (6, 3, 3), (3, 6, 3), (3, 3, 6)]
_SPLITS = np.array(_ON_ONE + _ON_TWO + _ON_THREE)
_SHARES, _SPLIT_SHARES = np.unique(_SPLITS, return_inverse=True)
_LEVEL_SHARES = np.array([0.296, 0.408, 0.296])
"""The probabilities of SNRs 1.3 standard deviations under, at and over the nominal one: variance 1."""
_EDGES = np.array(SLOT_EDGES, dtype=np.float32)[:, None]


def allocate_three_slots(moments: PosteriorMoments, likelihood: Likelihood, snr: float, pilots: int) -> Ints:
    """(T, G) counts that add up to `pilots`. Each of 3 equal slots picks a beam, then the split is set."""
    trials, width = moments.chances.shape
    count, step = min(width, SLOT_CANDIDATES), likelihood.typical_error
    energies = np.array([1 / step, 1, step]) * (snr * pilots)
    settings = _LEVEL_SHARES, energies, likelihood.subcarriers, _SPLITS, pilots
    if (counts := twin("allocate_three_slots", moments, NORMAL, *settings)) is not None:
        return counts
    gains = moments.gains[:, :count, :count].repeat(3, axis=1).transpose(0, 2, 1)
    weights = (moments.chances[:, :count, None] * _LEVEL_SHARES).reshape(trials, 1, -1)
    weights /= np.add.accumulate(weights, axis=2)[:, :, -1:]
    payoffs = np.rint(weights * gains[:, :SLOT_CHOICES] * SLOT_PAYOFF_STEPS)
    signal = gains * np.tile(energies, count)
    choices, rows = payoffs.shape[1], np.arange(trials)

    binned = _binned(signal / 3, weights, likelihood.subcarriers)
    readings = binned.reshape(trials, -1, 3 * count).transpose(0, 2, 1)
    beams = np.tile(np.arange(3), (trials, 1))
    for slot, one, other in ((2, 0, 1), (1, 0, 2), (0, 1, 2)):
        joint = _joint(payoffs, _joint(binned[rows, beams[:, one]], binned[rows, beams[:, other]])) @ readings
        values = joint.reshape(trials, choices, -1, count, binned.shape[2]).max(axis=1).sum(axis=(1, 3))
        values[rows, beams[:, one]] = values[rows, beams[:, other]] = -1
        beams[:, slot] = values.argmax(axis=1)

    shared = signal[rows[:, None], beams, None] * (_SHARES[:, None] / SPLIT_PARTS)
    binned = _binned(shared, weights[:, None], likelihood.subcarriers)
    first, second, third = (binned[:, slot, _SPLIT_SHARES[:, slot]] for slot in range(3))
    joint = _joint(payoffs[:, None], third) @ _joint(first, second).transpose(0, 1, 3, 2)
    split = joint.reshape(trials, len(_SPLITS), choices, -1).max(axis=2).sum(axis=2).argmax(axis=1)
    counts = np.zeros((trials, width), dtype=np.int64)
    counts[rows[:, None], beams] = np.diff(
        _SPLITS[split].cumsum(axis=1) * pilots // SPLIT_PARTS, axis=1, prepend=0
    )
    return counts


def _joint(first: Floats, second: Floats) -> Floats:
    """(..., M * N, H): every product of a row of (..., M, H) with a row of (..., N, H)."""
    product = first[..., :, None, :] * second[..., None, :, :]
    return product.reshape(*product.shape[:-3], -1, product.shape[-1])


def _binned(signal: Floats, weights: Floats, subcarriers: int) -> Floats:
    """(..., bin, H) P(y | h) for slots of (..., H) signal. The amplitude is taken as normal, with the mean
    square Q = signal + K and the variance (2 Q - K) / (4 Q)."""
    power = signal.astype(np.float32) + subcarriers
    variances = (2 * power - subcarriers) / (4 * power)
    means, shares = np.sqrt(power - variances), weights.astype(np.float32)
    centre, square = (np.add.accumulate(shares * part, axis=-1)[..., -1:, None] for part in (means, power))
    edges = centre + np.sqrt(square - centre * centre) * _EDGES
    below = normal_below((edges - means[..., None, :]) / np.sqrt(variances)[..., None, :])
    chances = np.empty((*signal.shape[:-1], len(_EDGES) + 1, signal.shape[-1]))
    chances[..., :-1, :], chances[..., -1, :] = below, CERTAIN
    chances[..., 1:, :] -= below
    return chances
