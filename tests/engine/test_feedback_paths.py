"""Each feedback through the one engine: singly, in a batch, in a run and from the store."""

import numpy as np
import pytest

from hil.config.loading import revise
from hil.engine.alignment import Engine
from hil.engine.scoring import Results, score
from hil.engine.snr_estimate import SnrEstimate
from hil.errors import InputError
from hil.experiment.resolution import resolve
from hil.policies.interface import Decision, Measurement, Policy, Schedule
from hil.store.reader import RunStore
from hil.store.records import outcome_of
from hil.sweep.drawn_pilots import DrawnPilots
from hil.sweep.formatting import cells
from hil.sweep.run import run_sweep
from hil.sweep.shared_channels import SharedChannels
from hil.workflows import launch

KINDS = ["rsrp", "index"]


def both_ways(trials=12, **keys):
    pipeline = resolve(overrides={"snr_db": -6, "trials": trials, **keys}).pipeline
    with Engine.open(pipeline) as engine:
        channels = SharedChannels(pipeline, wide=engine.policy.needs_wide_beams)
        batch = channels.batch(0, trials)
        beliefs, pilots = (
            channels.known.beliefs(batch.belief_rows, pipeline.snr_db),
            DrawnPilots(pipeline, batch),
        )
        outcomes = [engine.align(row, beliefs.row(row), pilots.probe(row)) for row in range(trials)]
        results = Results.of(outcomes, engine.policy), engine.align_many(beliefs, pilots)
    return outcomes, *(score(each, batch.truth) for each in results)


@pytest.mark.parametrize(
    ("policy", "kind"),
    [
        (name, kind)
        for name in ("bayes", "adaptive", "exhaustive", "hierarchical", "two-stage", "halving")
        for kind in KINDS
    ]
    + [("hiepm", "rsrp")],
)
def test_a_trial_is_the_same_alone_and_in_a_batch(policy, kind):
    options = {"halving": {"candidates": 8 if kind == "rsrp" else 2}}
    _, alone, together = both_ways(policy=policy, feedback=kind, policy_options=options, snr_db=2)
    for name in ("held", "confidence", "pilots", "rounds", "best_rank", "dba", "feedback_bits"):
        np.testing.assert_array_equal(getattr(alone, name), getattr(together, name), name)
    assert alone.gain.mean() > 0.3


def test_set_b_is_all_that_is_probed_and_other_beams_are_predicted():
    keys = {"policy": "bayes", "feedback": "rsrp", "policy_options.bayes.set_b": list(range(0, 64, 4))}
    outcomes, alone, together = both_ways(**keys)
    assert all(sorted(each.rounds[0][0].beams) == list(range(0, 64, 4)) for each in outcomes)
    assert (alone.held % 4).any() and (alone.held == together.held).all()
    assert (alone.feedback_bits == 4 * 4 + 7 + 3 * 4).all()


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("policy", ["track", "kalman", "last-beam"])
def test_what_learns_from_the_store_sees_only_the_feedback(policy, kind, tmp_path):
    keys = {"policy": policy, "feedback": kind, "trials": 8, "prior.adaptation.method": "bandit"}
    setup = resolve("drive", overrides=keys)
    summary = launch.run(setup, tmp_path / "run", in_process=True)
    with RunStore(tmp_path / "run") as store, Engine.open(setup.pipeline) as engine:
        trials = list(store.trials())
        for row, detail in trials:
            stored, rounds = outcome_of(row, detail), iter(detail.rounds)
            belief = engine.believe(row.trial, detail.features, row.told_snr_db, stored.situation)
            again = engine.align(row.trial, belief, lambda _, rounds=rounds: next(rounds).measurement)
            assert (again.decision.beam, again.decision.confidence) == (row.beam, row.confidence)
            engine.learn(stored)
    assert summary.feedback == kind
    assert summary.feedback_bits == pytest.approx(np.mean([row.feedback_bits for row, _ in trials]))


@pytest.mark.filterwarnings("ignore:.*cannot tell the SNR")
@pytest.mark.parametrize(("kind", "snr_source"), [("rsrp", "estimated"), ("index", "configured")])
def test_a_resumed_run_is_the_whole_run(kind, snr_source, tmp_path):
    keys = {"policy": "track", "feedback": kind, "snr_source": snr_source, "snr_db": -8}

    def run(folder, trials, **options):
        setup = resolve("drive", overrides={**keys, "trials": trials, "prior.adaptation.method": "bandit"})
        return launch.run(setup, tmp_path / folder, in_process=True, **options)

    run("parts", 4)
    resumed, whole = run("parts", 8, resume=True), run("whole", 8)
    assert (resumed.digest, resumed.mean_confidence) == (whole.digest, whole.mean_confidence)


def test_prior_aware_decides_the_same_under_every_feedback():
    found = [both_ways(40, policy="prior-aware", feedback=kind, snr_db=-14) for kind in ("averages", *KINDS)]
    for _, *scores in found:
        for each in scores:
            for name in ("held", "confidence", "pilots", "best_rank"):
                np.testing.assert_array_equal(getattr(each, name), getattr(found[0][1], name), name)


def test_the_papers_method_needs_only_the_index():
    variants = {kind: {"feedback": kind} for kind in ("averages", *KINDS)}
    keys = {"trials": 50, "sweep.policies": ["top-2"], "sweep.snr_db": [-14], "sweep.variants": variants}
    sweep = run_sweep("street", overrides=keys, workers=1)
    assert len({row.mean_gain for row in sweep.rows}) == 1
    assert [row.feedback_bits for row in sweep.rows] == [257, 13, 1] and "bits" in cells(sweep)[0]


class ReadsAverages(Policy):
    def align(self, belief):
        measured = yield Schedule([0, 1], [4, 4])
        return Decision(int(np.abs(measured.averages).argmax()))


class ReadsThePick(Policy):
    def align(self, belief):
        return Decision((yield Schedule([0, 1], [4, 4])).strongest)


@pytest.mark.parametrize("kind", KINDS)
def test_a_users_policy_gets_the_pick_and_an_error_for_the_averages(kind):
    picks = [
        both_ways(policy=f"{__name__}:ReadsThePick", feedback=each)[2].held for each in (kind, "averages")
    ]
    assert (picks[0] == picks[1]).all() and 0 < picks[0].mean() < 1
    with pytest.raises(InputError, match=f"does not send with feedback: {kind}"):
        both_ways(policy=f"{__name__}:ReadsAverages", feedback=kind)


def test_the_snr_is_estimated_from_reported_powers_and_not_from_an_index():
    pipeline = resolve(overrides={"feedback": "rsrp", "snr_db": -14, "snr_source": "estimated"}).pipeline
    estimate, generator = SnrEstimate(pipeline), np.random.default_rng(0)
    for _ in range(50):
        averages = generator.normal(size=(6, 2)).view(complex) / np.sqrt(80)
        averages[generator.integers(6)] += 10 ** (-6 / 20)
        measured = Measurement(averages, int(np.abs(averages).argmax()))
        estimate.add(np.full(6, 1 / 6), [(Schedule(range(6), [40] * 6), measured)])
    assert estimate.snr_db == pytest.approx(-6, abs=0.7)
    with pytest.raises(InputError, match="no power to estimate"):
        SnrEstimate(revise(pipeline, {"feedback": "index"}))
