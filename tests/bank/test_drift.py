from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from hil.arrays.codebook import Codebook
from hil.bank.drift import SCATTERS_M
from hil.policies.interface import Beliefs, Conditions
from hil.policies.registry import make_policy
from tests.policies.air import assert_forms_agree, run_many
from tests.policies.road import BEAMS, drives, gps_bank, in_degrees


@pytest.mark.parametrize("aside_m", [0.0, 0.6, 1.5])
def test_the_chance_of_drift_follows_bayes_rule_for_a_straight_lane(aside_m):
    # Far from its ends a lane is a line, and only the distance across it counts.
    def density(drift):
        spreads = np.sqrt(0.1**2 + np.square(SCATTERS_M) + drift**2)
        return gps_bank().drift.scatter @ stats.norm.pdf(aside_m, scale=spreads)

    drifted = 0.3 * np.dot([0.3, 0.35, 0.25, 0.1], [density(size) for size in (0.75, 1.5, 3, 6)])
    near = gps_bank().near(in_degrees(np.array([[x, aside_m] for x in np.linspace(12, 19, 30)])))
    assert near.drift.mean() == pytest.approx(drifted / (drifted + 0.7 * density(0)), abs=0.04)
    assert near.chances.sum(axis=1) == pytest.approx(1, abs=1e-5)


def test_a_report_from_the_other_side_of_the_earth_rules_no_beam_out():
    near = gps_bank().near(np.array([[-60.0, -170.0], [1e300, 0.0]]))
    assert near.chances.min() > 0
    assert near.trust.max() < 0.01


@pytest.mark.parametrize("name", ["bayes", "adaptive"])
@pytest.mark.parametrize(("drift_m", "most"), [(0.0, 1.0), (3.0, 0.8)])
def test_allowing_for_drift_wins_much_when_it_comes_and_costs_little_otherwise(name, drift_m, most):
    features, gains, _ = drives(1500, 1, seed=1, drift=0.0)
    turns = np.random.default_rng(0).uniform(0, 2 * np.pi, len(gains))
    reported = features * [1, 0.1] + drift_m * np.stack([np.cos(turns), np.sin(turns)], axis=1)
    prior = np.exp(-np.square(np.arange(BEAMS) - reported[:, :1]) / 0.3)
    prior /= prior.sum(axis=1, keepdims=True)
    beliefs = Beliefs(prior, prior, np.full(len(prior), -8.0), in_degrees(reported))
    responses = np.sqrt(gains * 10**-0.8)[:, :, None] + 0j
    shortfalls = []
    for bank in (replace(gps_bank(), drift=None), gps_bank()):
        policy = make_policy(name, Conditions(Codebook(BEAMS), 256, profiles=bank))
        shortfalls.append(
            1 - gains[np.arange(len(gains)), run_many(policy, beliefs, responses)[0].beams].mean()
        )
    assert shortfalls[1] < most * shortfalls[0] + 0.003
    few = Beliefs(prior[:20], prior[:20], beliefs.snr_db[:20], beliefs.features[:20])
    assert_forms_agree(policy, few, responses[:20])
