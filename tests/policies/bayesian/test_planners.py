"""The planners against the formulas in their docstrings, written out plainly in floating point."""

from itertools import combinations

import numpy as np
import pytest
from scipy import stats

from hil.policies.bayesian.knowledge_gradient import next_beams
from hil.policies.bayesian.likelihood import Likelihood
from hil.policies.bayesian.pilot_allocation import allocate_pilots
from hil.policies.bayesian.posterior import PosteriorMoments

BEAMS, TRIALS = 6, 40


def random_moments():
    random = np.random.default_rng(0)
    chances = -np.sort(-random.dirichlet(np.ones(BEAMS), TRIALS))
    gains = np.maximum(random.random((TRIALS, BEAMS, BEAMS)) ** 2, np.eye(BEAMS))
    return PosteriorMoments(
        chances, gains, *random.uniform([[[0.8]], [[0.01]]], [[[1.2]], [[0.2]]], (2, TRIALS, BEAMS))
    )


def saturated(energy, limit):
    return energy / np.hypot(1, energy / limit)


@pytest.mark.parametrize("subcarriers", [1, 4])
def test_the_next_beam_has_the_largest_knowledge_gradient(subcarriers):
    moments, likelihood, energy = random_moments(), Likelihood(3.0, subcarriers, 22.0), 8.0
    held = np.random.default_rng(1).choice([0.0, 5.0], (TRIALS, BEAMS))
    places, _ = next_beams(moments, likelihood, held, energy, slots=1)
    for chances, gains, level, variance, before, (place,) in zip(*moments, held, places, strict=True):
        weights, floor = chances**0.625 / (chances**0.625).sum(), np.sqrt(0.4 * subcarriers)
        old, new = (
            np.sqrt(gains * level[:, None] ** 2 * saturated(each, likelihood.trusted_energy) + floor**2)
            for each in (before, before + energy)
        )
        means = np.sqrt((new - floor) ** 2 - (old - floor) ** 2)
        variances = 0.5 + (means * (1 + floor / new)) ** 2 * variance[:, None]
        centre = weights @ means
        edges = centre + np.c_[[-np.inf, -1, 0, 1, np.inf]] * np.sqrt(
            weights @ ((means - centre) ** 2 + variances)
        )
        bins = np.diff(stats.norm.cdf(edges[:, None], means, np.sqrt(variances)), axis=0)
        after = np.einsum("h,hc,yhb->ycb", weights, gains, bins).max(axis=1).sum(axis=0)
        assert after[place] == pytest.approx(after.max(), abs=0.002)


@pytest.mark.parametrize("subcarriers", [1, 4])
def test_each_unit_of_pilots_goes_where_it_lowers_the_pairwise_loss_most(subcarriers):
    moments, likelihood, snr, units = random_moments(), Likelihood(3.0, subcarriers, 22.0), 2.0, 12

    def loss(counts, chances, gains, level, variance):
        signal = gains * level[:, None] ** 2 * saturated(counts * snr, 4 * likelihood.trusted_energy)
        roots, total = np.sqrt(signal + 0.3 * subcarriers), 0
        for i, j in combinations(range(BEAMS), 2):
            gap, slope = roots[i] - roots[j], signal[i] / (2 * roots[i]) + signal[j] / (2 * roots[j])
            distance = gap @ gap - (gap @ slope) ** 2 / (slope @ slope + 1 / (variance[i] + variance[j]))
            decay = 0.18 * (chances[j] / chances[i]) ** 0.25
            total += np.sqrt(chances[i]) * chances[j] * (1 - gains[j, i]) / (1 + decay * distance) ** 4
        return total

    found = allocate_pilots(moments, likelihood, snr, units, np.zeros(BEAMS, dtype=np.int64))
    for allocated, *trial in zip(found[:12], *moments, strict=False):
        counts = np.zeros(BEAMS)
        for _ in range(units):
            tries = (each for each in counts + np.eye(BEAMS) if each.max() <= units // 2 + 1)
            counts = min(tries, key=lambda each, trial=trial: loss(each, *trial))
        assert allocated.tolist() == counts.tolist()
