"""The field's measures against their definitions, written out trial by trial."""

import csv
import io
import math
from dataclasses import fields, replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import hil
from hil.engine.measures import PublishedMeasures
from hil.engine.ranking import judge, likeliest_beams
from hil.engine.scoring import Results, Scores, TrueGains, score
from hil.engine.statistics import Statistics
from hil.policies.batching import padded
from hil.policies.interface import Belief, Decision, Decisions, Outcome, Schedule
from hil.policies.registry import make_policy
from hil.roles.controller import _score_columns
from hil.roles.ground_truth import Truth
from hil.sweep.run import run_sweep

BEAM = st.integers(0, 11)


@given(st.lists(st.tuples(BEAM, st.lists(BEAM, max_size=6), BEAM), min_size=1, max_size=5), st.booleans())
def test_rank_and_dba_are_those_of_the_written_out_ranking(trials, own):
    priors = np.random.default_rng(len(trials)).integers(0, 4, (len(trials), 12)) / 40
    held, lists, best = zip(*trials, strict=True)
    lists = lists if own else [[]] * len(trials)
    results = replace(Results.of_batch([], Decisions(np.array(held), None, padded(lists))), by_prior=True)
    scores = score(results, TrueGains.of(np.eye(12)[list(best)]), by_prior := likeliest_beams(priors))
    ranks, dbas = scores.best_rank, scores.dba
    for row, prior in enumerate(priors):
        order = list(dict.fromkeys([held[row], *lists[row], *sorted(range(12), key=lambda b: -prior[b])]))
        assert ranks[row] == min(order.index(best[row]) + 1, 6)
        each = [1 - min(min(abs(beam - best[row]) / 5, 1) for beam in order[:k]) for k in (1, 2, 3)]
        assert dbas[row] == pytest.approx(sum(each) / 3)
        assert judge(held[row], lists[row], by_prior[row].tolist(), best[row]) == (ranks[row], dbas[row])


def statistics_of(gain):
    ones = np.ones(len(gain), dtype=int)
    return Statistics.of(0, Scores(gain, gain < 1, gain > 0, ones, ones, gain * np.nan), None, {})


def test_losses_are_those_of_numpy_however_the_trials_are_split():
    gain = np.minimum(1.5 * np.random.default_rng(0).random(5000) ** 4, 1)
    gain[:3] = 0
    whole = statistics_of(gain)
    assert statistics_of(gain[:1234]) + statistics_of(gain[1234:]) == whole
    found, loss = whole.measures(), -10 * np.log10(np.maximum(gain, 1e-6))
    assert found["mean_loss_db"] == pytest.approx(loss.mean())
    assert found["power_loss_db"] == pytest.approx(10 * math.log10(np.mean(10 ** (loss / 10))))
    for percent in (50, 90, 95):
        exact = np.percentile(loss, percent, method="inverted_cdf")
        assert 0 <= found[f"loss_p{percent}_db"] - exact < 0.1
    assert dict(found["loss_cdf"]) == {db: np.mean(loss <= db) for db, _ in found["loss_cdf"]}
    assert "top3" not in found and found["top1"] == np.mean(gain == 1)


def test_top_k_of_a_blind_guess_on_table_1_is_the_sum_of_its_k_largest_priors():
    table = [{"position": [0, 0], "beams": {1: 0.4, 2: 0.25, 3: 0.15, 4: 0.1, 5: 0.06, 6: 0.04}}]
    keys = {"prior.table": table, "array.elements": 8, "sweep.policies": ["top-1"], "sweep.snr_db": 0}
    [row] = run_sweep("four-locations", overrides={**keys, "trials": 20_000}, workers=1).rows
    assert (row.top1, row.top2, row.top3, row.top5) == pytest.approx((0.4, 0.65, 0.8, 0.96), abs=0.012)
    assert (row.overhead_saved, row.pilots_saved) == (7 / 8, 0)


@pytest.mark.parametrize("policy", ["top-1", "adaptive"])
def test_a_run_stores_them_and_a_sweep_of_the_same_decisions_agrees(tmp_path, policy):
    from hil.store.export import write_csv

    keys = {"policy": policy, "trials": 40, "snr_db": -10}
    summary = hil.run(hil.resolve(overrides=keys), tmp_path / "run", in_process=True)
    write_csv(tmp_path / "run", text := io.StringIO())
    rows = list(csv.DictReader(text.getvalue().splitlines()))
    probed = [len(set(row["beams"].replace("[", "").replace("]", "").split())) for row in rows]
    assert [int(row["beams_probed"]) for row in rows] == probed
    assert summary.overhead_saved == pytest.approx(1 - np.mean(probed) / 64)
    assert summary.top3 == np.mean([int(row["best_rank"]) <= 3 for row in rows]) > summary.top1
    assert summary.top1 == pytest.approx(1 - summary.miss_rate)
    if policy == "top-1":  # whose decisions do not depend on the noise
        [swept] = run_sweep(overrides={**keys}, workers=1).rows
        for field in fields(PublishedMeasures):
            assert getattr(swept, field.name) == getattr(summary, field.name), field.name


def test_padding_in_a_batch_is_no_round_and_probes_no_beam():
    first = hil.Schedules(np.array([[0, 1], [2, 3]]), np.array([[4, 4], [8, 0]]))
    second = hil.Schedules(np.array([[1], [3]]), np.array([[8], [0]]))
    results = Results.of_batch([first, second], hil.Decisions(np.array([1, 2])))
    gains = np.array([[0.5, 1, 0, 0], [0, 0, 0.5, 1]])
    scores = score(results, TrueGains.of(gains), likeliest_beams(np.full((2, 4), 0.25)))
    assert scores.rounds.tolist() == [2, 1]
    assert scores.pilots.tolist() == [16, 8]
    assert scores.best_probed.tolist() == [True, False]
    assert scores.share_probed.tolist() == [0.5, 0.25]


@given(
    st.lists(st.lists(BEAM, min_size=1, max_size=4), max_size=3),
    BEAM,
    st.integers(0, 999),
    st.sampled_from(["top-1", "exhaustive"]),
)
def test_a_run_scores_a_trial_as_a_sweep_does(probed, held, seed, name):
    policy = make_policy(name, hil.Conditions(hil.Codebook(12), 24))
    generator = np.random.default_rng(seed)
    prior, powers = generator.dirichlet(np.ones(12)), generator.integers(1, 6, 12)  # with ties for the best
    gains, heard = powers / powers.max(), generator.normal(size=(12, 1)) + 0j
    rounds = [(Schedule(beams, [2] * len(beams)), hil.Measurement(heard[beams], 0)) for beams in probed]
    outcome = Outcome(0, np.zeros(2), 0.0, rounds, Decision(held))
    columns = _score_columns(outcome, Belief(prior, prior, 0.0, np.zeros(2)), Truth(gains, 0.0), policy)
    scores = score(Results.of([outcome], policy), TrueGains.of(gains[None]), likeliest_beams(prior[None]))
    for name in ("gain", "miss", "best_probed", "best_rank", "dba"):
        assert columns[name] == getattr(scores, name).item(), name
    assert columns["beams_probed"] / 12 == scores.share_probed.item()
