"""Allocates the pilots of a single round among beams, for the least expected loss of gain.

Let beam i be the best with probability p_i, and give beam j the gain g_ij. The loss is a union bound over
pairs of a likelier beam i and a less likely j:

    loss = sum of sqrt(p_i) p_j (1 - g_ji) / (1 + 0.18 (p_j / p_i)^(1/4) d_ij)^4
    d_ij = |r_i - r_j|^2 - ((r_i - r_j) . s)^2 / (|s|^2 + 1 / (v_i + v_j))

The vector r_i holds sqrt(signal + 0.3 K) for each slot if i is the best; on that scale noise hardly depends
on the signal. The second term removes the part of the distance that an error of the SNR could explain, which
is why plans often probe both flanks of a wide beam. There s is the sum of signal / (2 r) for i and j, and v
is `level_variance`. The exponents were fitted to the Monte Carlo loss of many plans.
"""

from functools import cache

import numpy as np

from hil.exact.arrays import Floats, Ints
from hil.kernels import twin
from hil.kernels.constants import (
    LEAST_LEVEL_VARIANCE,
    NEGLIGIBLE,
    PAIR_DECAY,
    PAIR_ERROR_ROOT,
    PAIR_LOSS_STEPS,
)
from hil.policies.bayesian.likelihood import Likelihood, Singles
from hil.policies.bayesian.posterior import PosteriorMoments

_CANDIDATES = 16
_PAIR_RANKS = 40
"""Only pairs whose ranks, counted from 1, multiply to no more than this are weighed."""
_FEWEST_UNITS, _UNIT_ENERGY = 12, 2.5
_FLOOR = 0.3


def allocate_pilots(
    moments: PosteriorMoments, likelihood: Likelihood, snr: float, pilots: int, held: Ints
) -> Ints:
    """(T, G) counts that add up to `pilots`, for beams that already hold `held` (G,) pilots.

    The pilots are cut into equal units. Each in turn goes where it lowers the loss most.
    """
    trials, beams = moments.chances.shape
    candidates = min(beams, _CANDIDATES)
    wanted = max(_FEWEST_UNITS, int(snr * pilots / likelihood.equivalent(_UNIT_ENERGY)))
    units = max(1, min(pilots, _CANDIDATES, wanted))
    most = units if candidates == 1 else units // 2 + 1
    energy = (held[:candidates, None] + np.arange(most + 1) * (pilots / units)) * snr
    # Beyond the energy that the likelihood trusts, pilots still settle which of two beams is the stronger.
    energy = likelihood.trusted(energy / 4) * 4
    pairs = *_pairs(beams), min(beams, _PAIR_RANKS), _FLOOR * likelihood.subcarriers
    if (counts := twin("allocate_units", moments, *pairs, energy, units)) is None:
        counts = np.zeros((trials, beams), dtype=np.int64)
        _allocate_units(moments, likelihood.subcarriers, energy, units, counts)
    return np.diff(counts.cumsum(axis=1) * pilots // units, axis=1, prepend=0)


def _allocate_units(
    moments: PosteriorMoments, subcarriers: int, energy: Floats, units: int, counts: Ints
) -> None:
    """Fills `counts` (T, G). `energy` is that of each candidate with 0, 1, ... units on it."""
    candidates, most = len(energy), energy.shape[1] - 1
    first, second = _pairs(counts.shape[1])
    totals = _separations(moments, energy, subcarriers, first, second)
    sums = totals[:, :, :, 0].sum(axis=2, keepdims=True)
    variance = moments.level_variance[:, first] + moments.level_variance[:, second]
    sums[2] += (1 / (variance[:, None] + LEAST_LEVEL_VARIANCE)).astype(np.float32)
    costs, decays = _pair_losses(moments, first, second)
    steps = totals[:, :, :, 1:] - totals[:, :, :, :-1]

    rows = np.arange(len(counts))
    following = steps[:, :, :, 0].copy()
    for _ in range(units):
        losses = (_pair_errors(sums + following, decays) @ costs)[:, :, 0]
        losses[counts[:, :candidates] == most] = np.inf
        beam = losses.argmin(axis=1)
        sums += following[:, rows, beam, None]
        counts[rows, beam] += 1
        following[:, rows, beam] = steps[:, rows, beam, np.minimum(counts[rows, beam], most - 1)]


@cache
def _pairs(beams: int) -> tuple[Ints, Ints]:
    first, second = np.triu_indices(beams, 1)
    kept = (first + 1) * (second + 1) <= _PAIR_RANKS
    return first[kept], second[kept]


def _separations(
    moments: PosteriorMoments, energy: Floats, subcarriers: int, first: Ints, second: Ints
) -> Singles:
    """(3, T, C, counts, pairs): each slot's terms of |r_i - r_j|^2, (r_i - r_j) . s and |s|^2."""
    gains = moments.gains[:, :_PAIR_RANKS, : len(energy)] * np.square(moments.level[:, :_PAIR_RANKS, None])
    signal = (gains.transpose(0, 2, 1)[:, :, None, :] * energy[:, :, None]).astype(np.float32, order="C")
    root = np.sqrt(signal + np.float32(_FLOOR * subcarriers))
    slope = signal / (2 * root)
    gap = root.take(first, axis=3) - root.take(second, axis=3)
    by_level = slope.take(first, axis=3) + slope.take(second, axis=3)
    return np.stack([gap * gap, gap * by_level, by_level * by_level])


def _pair_losses(moments: PosteriorMoments, first: Ints, second: Ints) -> tuple[Floats, Singles]:
    """Each pair's loss at d = 0 (T, pairs, 1), in whole numbers, and the factor of d (T, 1, pairs)."""
    likelier, other = moments.chances[:, first], moments.chances[:, second]
    costs = np.sqrt(likelier) * other * (1 - moments.gains[:, second, first])
    decays = PAIR_DECAY * np.sqrt(np.sqrt(np.minimum(other / np.maximum(likelier, NEGLIGIBLE), 1)))
    return np.rint(costs * PAIR_LOSS_STEPS)[:, :, None], decays.astype(np.float32)[:, None]


def _pair_errors(sums: Singles, decays: Singles) -> Floats:
    """2^20 / (1 + decay d)^4 in whole numbers: a pairwise error probability with a heavier tail than Q."""
    distance = np.maximum(sums[0] - sums[1] * sums[1] / sums[2], 0)
    return np.rint(np.square(np.square(PAIR_ERROR_ROOT / (1 + decays * distance))), dtype=np.float64)
