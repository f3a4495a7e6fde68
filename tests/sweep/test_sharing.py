"""What policies share, and what the engine's short cuts must leave as it is."""

from dataclasses import replace

import numpy as np
import pytest

from hil.sweep import runners, shared_channels
from hil.sweep.run import run_sweep
from tests.sweep.samples import HEARD, Diarist, Scripted, TwoLooks, Unhurried, named, small


def heard(trials=2000, snr_db=-12, keys=None, **scripts):
    options = {
        key: {f"policy_options.{named(Scripted)}": {"key": key, "rounds": r}} for key, r in scripts.items()
    }
    small(named(Scripted), snr_db, trials, {"sweep.variants": options, **(keys or {})})
    return [HEARD[key] for key in scripts]


def street(keys):
    return run_sweep(overrides={"sweep.snr_db": [-14, -6], "trials": 1500, **keys}, workers=1)


def test_a_beam_meets_the_same_noise_in_any_slot_and_round():
    # No channel lies on beams 0, 5 and 6, so their averages are noise alone.
    one, many = heard(one=[[(5, 16), (6, 16), (5, 16)]], many=[[(0, 4)], [(6, 64), (5, 16)], [(5, 16)]])
    np.testing.assert_allclose(many[1][:, 1], one[0][:, 0], atol=1e-6)
    np.testing.assert_allclose(many[1][:, 0], one[0][:, 1] / 2, atol=1e-6)
    np.testing.assert_allclose(many[2][:, 0], one[0][:, 2], atol=1e-6)
    first, _, second = one[0][:, :, 0].T
    assert abs(np.mean(first * second.conj())) < 0.08 / 16
    assert np.mean(abs(second) ** 2) == pytest.approx(1 / 16, rel=0.08)


def test_unused_slots_hold_nothing():
    [[averages]] = heard(padded=[[(5, 8), (1, 0)]])
    assert averages[:, 0].all() and not averages[:, 1].any()


@pytest.mark.parametrize("coherent", [True, False])
def test_phase_holds_between_rounds_only_if_the_waveform_says_so(coherent):
    [rounds] = heard(
        snr_db=40, keys={"waveform.coherent_rounds": coherent}, twice=[[(1, 64), (1, 64)], [(1, 64)]]
    )
    first, same_round, next_round = np.hstack(rounds)[abs(rounds[0][:, 0, 0]) > 50, :, 0].T / 100
    assert np.mean(first * same_round.conj()) == pytest.approx(1, abs=0.01)
    assert np.mean(first * next_round.conj()) == pytest.approx(float(coherent), abs=0.08)


def test_two_coherent_looks_are_worth_one_of_twice_the_length():
    one, two = small(["top-4", named(TwoLooks)], trials=6000).rows
    assert two.miss_rate == pytest.approx(one.miss_rate, abs=0.02)
    assert (two.rounds, two.pilots) == (2, 256)


def test_a_row_does_not_depend_on_the_rest_of_the_sweep():
    alone = street({"sweep.policies": ["halving"], "sweep.snr_db": [-6], "trials": 300}).rows[0]
    crowd = {
        "sweep.policies": ["hierarchical", "top-2", "halving"],
        "sweep.budget": [128, 256],
        "trials": 300,
    }
    [among] = street(crowd).select(policy="halving", snr_db=-6, budget=256)
    assert replace(among, differences=()) == alone


def test_pairing_is_tighter_than_the_rows_own_intervals():
    base, row = street({"sweep.policies": ["prior-aware", "top-4"]}).select(snr_db=-6)
    [difference] = row.differences
    assert (difference.axis, difference.against, base.differences) == ("policy", "prior-aware", ())
    assert difference.gain == pytest.approx(row.mean_gain - base.mean_gain)
    assert difference.miss_rate == pytest.approx(row.miss_rate - base.miss_rate)
    assert np.ptp(difference.gain_ci) < np.ptp(row.mean_gain_ci)


def test_a_variant_that_changes_nothing_differs_by_nothing():
    variants = {"first": {}, "same": {"compress": True}, "poorer": {"budget": 16}}
    _, same, poorer = street({"policy": "prior-aware", "sweep.snr_db": -10, "sweep.variants": variants}).rows
    assert same.differences[0].gain_ci == (0, 0)
    assert (poorer.budget, poorer.differences[0].against) == (16, "first")
    assert poorer.differences[0].gain_ci[1] < 0


@pytest.mark.parametrize("gps_error_m", [0, 2])
def test_remembered_beliefs_and_plans_change_nothing(monkeypatch, gps_error_m):
    keys = {"scenario.gps_error_m": gps_error_m, "trials": 700}
    remembering = street(keys)
    monkeypatch.setattr(shared_channels, "_BATCH_VALUES", 64 * 100)
    monkeypatch.setattr(shared_channels, "_REMEMBERED_VALUES", 64 * 250)
    assert street(keys).rows == remembering.rows
    monkeypatch.setattr(runners, "_PLANNED_AHEAD", ())
    assert street(keys).rows == remembering.rows


def test_a_subclass_with_its_own_rule_is_run_in_full():
    assert small(["prior-aware", named(Unhurried)]).rows[1].differences[0].gain_ci == (0, 0)


def test_gps_error_costs_the_prior_but_not_an_exhaustive_search():
    sweep = street(
        {
            "sweep.policies": ["top-1", "exhaustive"],
            "snr_db": 0,
            "sweep.snr_db": None,
            "sweep.gps_error_m": [0, 3],
        }
    )
    exact, blurred = sweep.select(policy="top-1")
    assert blurred.mean_gain_ci[1] < exact.mean_gain_ci[0]
    assert len({row.mean_gain for row in sweep.select(policy="exhaustive")}) == 1


def test_a_policy_that_learns_sees_every_trial_in_order(monkeypatch):
    monkeypatch.setattr(shared_channels, "_BATCH_VALUES", 8 * 70)
    [row] = small(named(Diarist), trials=200, keys={"sweep.window": 100}).rows
    assert [outcome.trial for outcome in HEARD["diary"]] == list(range(200))
    assert HEARD["diary"][7].rounds[0][1].averages.shape == (4, 1)
    assert row.windows[0].miss_rate < 0.6 and row.windows[1].miss_rate == 1


def test_an_estimated_snr_follows_the_true_one():
    keys = {"snr_source": "estimated", "snr_spread_db": 1, "snr_window": 100}
    small(named(Diarist), -8, 300, keys)
    told = np.array([outcome.snr_db for outcome in HEARD["diary"]])
    assert told[0] == -8 and len(set(told)) > 5
    assert told[100:].mean() == pytest.approx(-8, abs=1)


def test_a_prior_that_adapts_recovers_from_a_change_and_a_frozen_one_does_not():
    keys = {
        "prior.table": [{"position": [0, 0], "beams": {1: 1.0}}],
        "scenario.change": {"at_trial": 100, "turn_deg": 30},
        "sweep.window": 100,
        "sweep.variants": {"frozen": {}, "bandit": {"prior": {"adaptation": {"method": "bandit"}}}},
    }
    frozen, bandit = small("prior-aware", -6, 500, keys).rows
    assert frozen.windows[-1].mean_gain < 0.01 and bandit.windows[-1].mean_gain > 0.8
