import itertools

import numpy as np
import pytest
from scipy import special, stats

from hil.policies.bayesian.likelihood import CERTAIN, Likelihood, normal_below
from hil.policies.bayesian.low_snr_allocation import allocate_three_slots
from hil.policies.bayesian.posterior import PosteriorMoments

WIDE = 0.1 + 0.9 * np.exp(-np.square(np.arange(6) - np.arange(6)[:, None]) / 4)


def simulated_gain(chances, gains, energies):
    """Of the best decision after slots of these energies, with the same draws for every plan."""
    random = np.random.default_rng(0)
    truth = chances.cumsum().searchsorted((np.arange(3000) + 0.5) / 3000)
    noise = random.normal(0, 0.5**0.5, (3000, 12)).view(complex)
    used = energies > 0
    means = np.sqrt(gains * energies)[:, used]
    heard = np.abs(means[truth] + noise[:, used])[:, None]
    posterior = chances * (special.i0e(2 * means * heard) * np.exp(-np.square(heard - means))).prod(axis=2)
    return ((posterior @ gains).max(axis=1) / posterior.sum(axis=1)).mean()


@pytest.mark.parametrize("energy", [3, 10])
@pytest.mark.parametrize("gains", [np.eye(6), WIDE], ids=["narrow", "wide"])
def test_the_plan_is_nearly_the_best_that_brute_force_finds(energy, gains):
    order = [2, 3, 1, 4, 0, 5]
    chances, gains = np.array([0.4, 0.25, 0.15, 0.1, 0.06, 0.04]), gains[order][:, order]
    moments = PosteriorMoments(chances[None], gains[None], np.ones((1, 6)), np.zeros((1, 6)))
    (counts,) = allocate_three_slots(moments, Likelihood(0.0, 1, 60), energy / 120, 120)
    every = [
        simulated_gain(chances, gains, np.bincount(plan, minlength=6) * energy / 4)
        for plan in itertools.combinations_with_replacement(range(6), 4)
    ]
    assert counts.sum() == 120
    assert 1 - simulated_gain(chances, gains, counts * energy / 120) < 1.05 * (1 - max(every))
    assert 1 - min(every) > 1.08 * (1 - max(every))


def test_the_normal_table_matches_scipy():
    x = np.linspace(-9, 9, 1001, dtype=np.float32)
    assert normal_below(x) / CERTAIN == pytest.approx(stats.norm.cdf(x), abs=0.004)
