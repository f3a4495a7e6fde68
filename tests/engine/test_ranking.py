"""Each policy's ranking holds what it knew, and a blind policy's nothing of the prior."""

import sqlite3
from contextlib import closing

import numpy as np
import pytest

import hil
from hil.engine.ranking import strongest_beams, strongest_of
from hil.errors import HilWarning
from hil.policies.paper.one_round import PriorAware
from hil.policies.registry import make_policy
from hil.policies.rounds import Rounds
from hil.policies.values import Outcome
from hil.sweep.run import run_sweep
from tests.sweep.samples import small

PRIOR = np.array([1, 2, 3, 4, 5, 6, 7, 8]) / 36
AMPLITUDES = np.array([2, 7, 9, 8, 1, 6, 3, 4]) + 0j


class Blind(hil.Policy):
    def align(self, belief):
        beams = range(self.conditions.codebook.beams)
        measured = yield hil.Schedule(beams, [self.conditions.budget // len(beams)] * len(beams))
        return hil.Decision(measured.strongest)


class BlindBatches(hil.Policy):
    def align_many(self, beliefs):
        beams = np.tile(np.arange(self.conditions.codebook.beams), (len(beliefs), 1))
        measured = yield hil.Schedules(beams, np.full(beams.shape, self.conditions.budget // beams.shape[1]))
        return hil.Decisions(measured.strongest)


class BlindHeir(PriorAware):
    align = Blind.align


class ShortList(Blind):
    def align(self, belief):
        beam = (yield from super().align(belief)).beam
        return hil.Decision(beam, ranking=[(beam + 1) % self.conditions.codebook.beams])


class Heir(PriorAware):
    pass


def ranking_of(policy, amplitudes, belief=None):
    """The first five beams, after an alignment that hears `amplitudes` with no noise."""
    belief, rounds = belief or hil.Belief(PRIOR, PRIOR, 10.0, np.zeros(2)), []

    def probe(schedule):
        heard = amplitudes[list(schedule.beams)]
        rounds.append((schedule, hil.Measurement(heard[:, None], int(np.abs(heard).argmax()))))
        return rounds[-1][1]

    decision = Rounds(policy.align(belief)).run(probe)
    outcome = Outcome(
        0, belief.features, belief.snr_db, rounds, decision, belief.new_drive, None, None, PRIOR
    )
    policy.learn(outcome)
    assert not policy.ranks_by_prior
    listed = [decision.beam, *decision.ranking, *strongest_of(outcome, policy.conditions)]
    return list(dict.fromkeys(listed))[:5]


@pytest.mark.parametrize(
    ("name", "options", "budget", "ranking"),
    [
        ("exhaustive", {}, 64, [2, 3, 1, 5, 7]),
        ("exhaustive", {}, 4, [2, 6, 0, 4]),
        ("two-stage", {}, 64, [2, 3, 1, 5, 7]),
        ("halving", {}, 64, [2, 3, 1, 5, 7]),
        ("halving", {"candidates": 3}, 64, [5, 7, 6, 4, 3]),
    ],
)
def test_a_search_ranks_by_what_it_measured(name, options, budget, ranking):
    policy = make_policy(name, hil.Conditions(hil.Codebook(8, wide=True), budget), options)
    assert ranking_of(policy, AMPLITUDES) == ranking


@pytest.mark.parametrize(
    ("best", "ranking"), [(2, [2, 3, 1, 0, 4]), (4, [4, 5, 6, 7, 3]), (7, [7, 6, 5, 4, 3])]
)
def test_bisection_ranks_the_halves_that_it_passed_over_last_first(best, ranking):
    codebook = hil.Codebook(8, wide=True)
    heard = codebook.respond(codebook.weights_of([best])[:, :, None])[0, :, 0]
    assert ranking_of(make_policy("hierarchical", hil.Conditions(codebook, 64)), heard) == ranking


@pytest.mark.parametrize(("use_prior", "ranking"), [(False, None), (True, [7, 6, 5, 4, 3])])
def test_posterior_matching_ranks_by_the_prior_only_if_it_starts_from_it(use_prior, ranking):
    policy = make_policy("hiepm", hil.Conditions(hil.Codebook(8, wide=True), 8), {"use_prior": use_prior})
    rising, falling = (
        ranking_of(policy, np.zeros(14, complex), hil.Belief(prior, prior, -60.0, np.zeros(2)))
        for prior in (PRIOR, PRIOR[::-1])
    )
    assert rising == (ranking or falling) and len(rising) == 5


def test_two_stage_ranks_pairs_by_the_product_of_both_sweeps():
    codebook = hil.resolve(
        "pairs", overrides={"array.elements": 4, "ue_array.elements": 4}
    ).pipeline.codebook(wide=True)
    beams, ue_beams = codebook.split(np.arange(codebook.size))
    heard = np.array([1, 10, 7, 2])[beams] * np.array([3, 1, 10, 8, 1])[ue_beams] + 0j
    flat = np.full(16, 1 / 16)
    policy = make_policy("two-stage", hil.Conditions(codebook, 64))
    ranking = ranking_of(policy, heard, hil.Belief(flat, flat, 10.0, np.zeros(2)))
    assert np.abs(heard[ranking]).tolist() == [100, 80, 70, 56, 30]


@pytest.mark.parametrize(("name", "following"), [("last-beam", [5, 7, 6]), ("kalman", [7, 6, 0, 5, 1])])
def test_a_follower_ranks_by_the_prior_only_while_it_searches(name, following):
    policy = make_policy(name, hil.Conditions(hil.Codebook(8), 64))
    first = np.eye(8)[6 if name == "last-beam" else 7] * 3 + 0j
    assert ranking_of(policy, first) == ([6, 7, 5, 4, 3] if name == "last-beam" else [7, 6, 5, 4, 3])
    heard = AMPLITUDES if name == "last-beam" else first + np.eye(8)[6] * 2
    assert ranking_of(policy, heard, hil.Belief(PRIOR, PRIOR, 10.0, np.zeros(2), False)) == following


def test_a_beams_slots_are_pooled_without_their_noise_and_wide_beams_have_no_place():
    slots = hil.Schedules(np.array([[0, 1, 2, 2, 9, 3]]), np.array([[1, 10, 1, 3, 5, 0]]))
    powers = np.array([[1.5, 1.0, 3.0, 0.4, 50.0, 0.0]])  # 0.5, 0.9 and (2 + 0.2) / 4 without noise
    found = strongest_beams(slots, powers, hil.Conditions(hil.Codebook(8, wide=True), 20))
    assert found.tolist() == [[1, 2, 0, -1, -1]]


def test_a_blind_policy_is_at_chance_level_where_nothing_can_be_heard():
    # Table I's beams hold all of the prior, so a ranking by the prior would have a top-5 of 1.
    shipped = ["exhaustive", "hierarchical", "halving", "two-stage", "hiepm"]
    keys = {"array.elements": 32, "budget": 64}
    for trials, policies in ((4000, shipped), (600, [Blind, BlindBatches, BlindHeir, ShortList])):
        rows = hil.sweep(
            "four-locations", policies=policies, snr_db=-60, trials=trials, overrides=keys, workers=1
        )
        for row in rows.rows:
            chance = np.array([2, 3, 5]) / 32
            margin = 4 * np.sqrt(chance / trials)
            excess = [row.top2, row.top3, row.top5] - chance
            # hiepm favours the beams that it probed least, and Table I's happen not to be among them.
            assert ((excess if row.policy == "hiepm" else np.abs(excess)) < margin).all(), row.policy
            assert row.ranked_by == "measurement"


def test_every_form_of_a_search_ranks_alike_and_an_heir_keeps_its_parents_ranking():
    policies = ["exhaustive", Blind, BlindBatches, "prior-aware", Heir]
    rows = hil.sweep(policies=policies, snr_db=-6, trials=100, workers=1).rows
    figures = [(row.top2, row.top3, row.top5, row.dba, row.ranked_by) for row in rows]
    assert figures[0] == figures[1] == figures[2] != figures[3] == figures[4]
    keys = {"policy": "exhaustive", "snr_db": -6, "trials": 100, "snr_source": "estimated"}
    with pytest.warns(HilWarning, match="cannot tell the SNR"):
        [in_order] = run_sweep(overrides=keys, workers=1).rows
    assert (in_order.top2, in_order.top3, in_order.top5, in_order.dba) == figures[0][:4]


def test_a_run_stores_the_rank_among_its_own_measurements(tmp_path):
    run = hil.run("four-locations", tmp_path, policy="exhaustive", snr_db=2, trials=20, in_process=True)
    with hil.RunStore(tmp_path) as store:
        ranks = []
        for row, detail in store.trials():
            powers = np.abs(detail.rounds[0].measurement.averages[:, 0])
            ranks.append(min(np.count_nonzero(powers >= powers[row.best_beam]), 6))
            assert row.best_rank == ranks[-1]
    assert len(set(ranks)) > 2 and run.ranked_by == "measurement"
    assert run.top3 == np.mean(np.array(ranks) <= 3)


def store_as_0_2(run):
    with closing(sqlite3.connect(run / "run.sqlite")) as db, db:
        db.execute("ALTER TABLE trials DROP COLUMN ranked_by_prior")
        db.execute("PRAGMA user_version = 2")


@pytest.mark.parametrize(("policy", "resumed_as"), [("exhaustive", "mixed"), ("top-2", "prior")])
def test_a_run_that_the_prior_ranked_is_not_added_to_one_that_it_did_not(tmp_path, policy, resumed_as):
    options = {"policy": policy, "in_process": True}
    hil.run("four-locations", tmp_path, trials=3, **options)
    store_as_0_2(tmp_path)
    stored = hil.summarise(tmp_path)
    assert stored.ranked_by is None and stored.top2 is not None
    assert bool(stored.warnings) == (resumed_as == "mixed")
    resumed = hil.run("four-locations", tmp_path, trials=5, resume=True, **options)
    assert resumed.ranked_by == resumed_as
    assert (resumed.top2 is None) == (resumed.dba is None) == (resumed_as == "mixed")
    assert None not in (resumed.top1, resumed.overhead_saved)
    with hil.RunStore(tmp_path) as store:
        assert store.query("PRAGMA user_version") == [(3,)]  # so that 0.2.0 adds no trials of its own


def test_a_users_policy_is_doubted_only_where_0_2_ranked_it(tmp_path):
    run = hil.run("four-locations", tmp_path, policy=Heir, trials=3, in_process=True)
    assert (run.ranked_by, run.warnings) == ("prior", [])
    store_as_0_2(tmp_path)
    stored = hil.summarise(tmp_path)
    [warning] = stored.warnings
    assert "Unless that policy uses the prior" in warning and stored.top2 == run.top2


@pytest.mark.parametrize(
    ("keys", "by_angle"), [({}, True), ({"array.rows": 2}, False)], ids=["linear", "planar"]
)
def test_a_row_says_whether_beam_numbers_follow_the_angle(keys, by_angle):
    assert small("top-1", trials=10, keys=keys).rows[0].beams_by_angle is by_angle
