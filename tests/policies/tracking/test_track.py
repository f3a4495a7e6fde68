from copy import deepcopy
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from scipy import stats

from hil.arrays.codebook import Codebook
from hil.engine.alignment import Engine
from hil.errors import InputError
from hil.policies.bayesian.likelihood import Likelihood
from hil.policies.interface import Conditions, Measurement, Schedule
from hil.policies.registry import make_policy
from hil.policies.tracking.evidence import LEVELS_DB, Evidence
from tests.kernels.twins import assert_twins
from tests.policies.tracking import highway
from tests.policies.tracking.highway import ROWS, drives, engine, play, profiles, story

TEST, _ = drives(6, seed=1)


def shortfall(*arguments, **keys):
    return 1 - play(*arguments, **keys)[0].mean()


@pytest.mark.parametrize("kind", ["mapped", "labels"])
def test_memory_beats_starting_afresh_from_power_profiles_and_from_labels(kind):
    assert shortfall(engine(kind=kind), TEST, -14) < 0.75 * shortfall(
        engine(kind=kind), TEST, -14, fresh=True
    )


@pytest.mark.parametrize("kind", ["unmapped", "table"])
def test_with_no_route_map_memory_makes_up_for_a_large_offset(kind):
    off = replace(TEST, positions=TEST.positions + np.array([4, 0]))
    assert shortfall(engine(kind=kind), off, -14) < 0.75 * shortfall(engine(kind=kind), off, -14, fresh=True)


@pytest.mark.parametrize("snr_db", [-20, -8])
@pytest.mark.parametrize("other", ["adaptive", "last-beam", "kalman"])
def test_it_beats_each_baseline(other, snr_db):
    assert shortfall(engine(), TEST, snr_db) < shortfall(engine(other), TEST, snr_db)


def test_with_no_position_it_follows_its_last_beams():
    blind = replace(TEST, positions=0 * TEST.positions)
    assert (
        shortfall(engine(kind="unlocated"), blind, -14)
        < 0.15
        < 0.3
        < shortfall(engine(kind="unlocated"), blind, -14, fresh=True)
    )


@pytest.mark.parametrize("kind", ["", "unlocated-", "unmapped-"])
def test_the_numbers_of_the_beams_do_not_matter(kind):
    shuffled, _ = drives(6, seed=1, numbers=highway.SHUFFLED)
    usual = shortfall(engine(kind=kind[:-1] or "mapped"), TEST, -11)
    assert shortfall(engine(kind=f"{kind}shuffled"), shuffled, -11) < usual + 0.02


@pytest.mark.parametrize("policy", ["track", "last-beam", "kalman"])
def test_nothing_is_gained_from_seeing_a_drive_again(policy):
    one, seasoned = TEST.select(slice(ROWS)), engine(policy)
    for seed in (1, 2):
        play(seasoned, one, -14, seed=seed)
    assert story(play(seasoned, one, -14)[1]) == story(play(engine(policy), one, -14)[1])


@pytest.mark.parametrize("policy", ["track", "last-beam", "kalman"])
def test_learning_alone_restores_the_state_and_an_abandoned_alignment_leaves_none(policy):
    first, second = engine(policy), engine(policy)
    outcomes = play(first, TEST.select(slice(25)), -14)[1]
    for outcome in outcomes:
        next(second.policy.align(second.believe(99, (5.0, 0.0), -3, outcome.situation)))
        second.learn(outcome)
    rest = replace(TEST.select(slice(25, ROWS)), scenes=np.full(ROWS - 25, -1))
    assert story(play(first, rest, -14)[1]) == story(play(second, rest, -14)[1])


def test_a_lost_beam_widens_the_search_until_it_is_found_and_then_followed():
    one = TEST.select(slice(ROWS))
    echo = one.powers.copy()
    echo[10:30] = profiles(28 - 0.2 * np.arange(20))
    gains, outcomes = zip(
        *(play(engine(), replace(one, powers=echo), -8, seed=seed) for seed in range(4)), strict=True
    )
    direct = one.powers.argmax(axis=1)
    afar = np.mean(
        [
            [
                sum(
                    n
                    for s, _ in each.rounds
                    for beam, n in zip(s.beams, s.repetitions, strict=True)
                    if abs(beam - direct[each.trial]) > 6
                )
                for each in run
            ]
            for run in outcomes
        ],
        axis=0,
    )
    assert afar[10:12].mean() > 2 * afar[4:10].mean()
    assert np.mean(gains, axis=0)[15:30].mean() > 0.85 and np.mean(gains, axis=0)[33:].mean() > 0.85


def test_it_learns_an_snr_that_is_not_the_nominal_one():
    wrong, right = (shortfall(engine(), TEST, told, true_db=-14) for told in (-2, -14))
    assert wrong < right + 0.03 < shortfall(engine(), TEST, -2, true_db=-14, fresh=True)


def test_after_a_long_pause_the_offset_is_forgotten():
    made = engine()
    play(made, TEST.select(slice(20)), -14)
    afresh, paused, soon = (
        story(
            play(
                deepcopy(made),
                replace(TEST.select([20]), scenes=np.array([-1])),
                -14,
                fresh=gap is None,
                elapsed_s=gap,
            )[1]
        )
        for gap in (None, 600, 0.1)
    )
    assert afresh[0][0] == paused[0][0] != soon[0][0]  # the schedules; the SNR is still remembered


@pytest.mark.parametrize("options", [{"confidence": 0.6}, {"gain": 0.95}])
def test_a_target_saves_pilots_and_little_gain(options):
    gains, outcomes = play(engine(options=options), TEST, -8)
    pilots = np.array([sum(sum(s.repetitions) for s, _ in each.rounds) for each in outcomes])
    assert pilots.mean() < 128 and gains.mean() > 0.95
    assert all(
        each.decision.confidence >= options.get("confidence", 0) for each in np.array(outcomes)[pilots < 256]
    )


@pytest.mark.parametrize("policy", ["track", "last-beam", "kalman"])
@pytest.mark.parametrize(
    ("budget", "snr_db"), [(1, -14), (2, 60), (5, 10), (33, 30), (256, -60), (1 << 20, 60)]
)
def test_any_budget_and_snr(policy, budget, snr_db):
    gains, _ = play(engine(policy, budget=budget, coherent=budget != 5), TEST.select(slice(8)), snr_db)
    # Even without noise, the baselines see only every third beam, or read the wrong pattern.
    noiseless = 0.9 if policy == "track" else 0.7
    assert gains[2:].mean() > (noiseless if budget > 1000 else 0.05)


@pytest.mark.parametrize(
    ("kind", "keys"), [("mapped", {}), ("unlocated", {"coherent": False}), ("unmapped", {"subcarriers": 3})]
)
def test_the_kernels_have_the_bits_of_the_numpy_code(kind, keys):
    def work():
        made = engine(kind=kind, **keys)
        told = story(play(made, TEST.select(slice(50)), -8, elapsed_s=0.06)[1])
        cloud, level, _ = made.policy._carried
        return told, cloud.errors.tolist(), cloud.states.tolist(), level.tolist()

    assert_twins(work)


def test_the_evidence_is_the_rician_likelihood_over_the_levels():
    prototypes = np.array([[255, 100, 20], [128, 255, 60], [10, 200, 255]], dtype=np.uint8)
    evidence = Evidence(Conditions(Codebook(3), 8, 3.0), prototypes, Likelihood(3.0, 1, trusted_energy=1e3))
    beams, pilots, averages = [0, 2], np.array([5, 3]), np.array([[0.9 + 0.3j], [0.2j]])
    rounds = [(Schedule(beams, pilots), Measurement(averages, 0))]
    found, _ = evidence.weigh(rounds, 0.5, (LEVELS_DB == 0) * 1.0, np.arange(3), np.ones(3) / 3)
    signal = np.square(prototypes[:, None, beams] / 255) * 0.5 * pilots * 10 ** (LEVELS_DB[:, None] / 10)
    densities = stats.ncx2.pdf(2 * pilots * abs(averages[:, 0]) ** 2, 2, 2 * signal).prod(axis=2)
    expected = densities @ stats.norm.pdf(LEVELS_DB, scale=np.hypot(3, 1.5))
    assert found / found.sum() == pytest.approx(expected / expected.sum(), abs=0.02)


def test_last_beam_probes_the_neighbours_and_searches_again_when_they_fail():
    one = TEST.select(slice(12))
    outcomes = play(engine("last-beam"), one, 0, true_db=np.where(np.arange(12) < 6, 0, -60))[1]
    for before, now in pairwise(outcomes[:7]):
        assert sorted(now.rounds[0][0].beams) == sorted(
            (before.decision.beam + step) % highway.BEAMS for step in (-3, 0, 3)
        )
    assert len(outcomes[7].rounds[0][0].beams) == highway.BEAMS


def test_kalman_follows_a_steady_turn_with_no_position():
    blind = Engine(highway.trained("unlocated"), engine("kalman").policy)
    assert shortfall(blind, TEST, -2) < 0.06


@pytest.mark.parametrize(
    ("policy", "options"),
    [
        ("track", {"rounds": 0}),
        ("track", {"gain": 1.5}),
        ("last-beam", {"step": 0}),
        ("kalman", {"noise": 0}),
        ("kalman", {"patience": 0}),
    ],
)
def test_a_bad_option_is_named(policy, options):
    with pytest.raises(InputError, match=next(iter(options))):
        make_policy(policy, Conditions(Codebook(8), 16), options)
