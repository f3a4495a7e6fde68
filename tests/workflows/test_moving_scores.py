"""Reference sweeps on some alignments only, or over the likely beams, against the simulator's truth."""

import csv
import io
import itertools

import numpy as np
import pytest

import hil
from hil.config.pipeline import Pipeline
from hil.config.setup import Setup
from hil.datasets import geo
from hil.engine.scoring import Scores
from hil.engine.statistics import Statistics
from hil.errors import HilWarning
from hil.link.messages import Position
from hil.report import summary_table
from hil.report.live.run_view import run_view
from hil.roles.ground_truth import is_swept
from hil.roles.ue_motion import UeMotion
from hil.store.export import write_csv
from hil.store.reader import RunStore
from hil.store.scores import run_statistics

DRIVE = {"policy": "track", "scenario.kind": "drive", "in_order": True}
SWEPT = {"scoring.method": "reference"}
SPARSE = SWEPT | {"scoring.every": 4, "scoring.beams": 8}


def run(folder, keys, trials=40, pipeline="street", **more):
    return hil.run(pipeline, out=folder, trials=trials, overrides=keys, in_process=True, **more)


def stored(folder):
    with RunStore(folder) as store:
        return list(store.trials())


def test_one_alignment_of_each_block_is_swept_at_no_fixed_place():
    swept = np.array([is_swept(trial, 5, 3) for trial in range(5000)]).reshape(-1, 5)
    assert (swept.sum(axis=1) == 1).all()
    assert swept.mean(axis=0) == pytest.approx(0.2, abs=0.04)


def test_sparse_sweeps_change_no_decision_and_are_counted_and_explained(tmp_path):
    truth, summary = run(tmp_path / "truth", DRIVE), run(tmp_path / "run", DRIVE | SPARSE)
    assert (summary.digest, summary.switch_rate) == (truth.digest, truth.switch_rate)
    assert (summary.scored, summary.left_out, summary.failed) == (10, 30, 0)
    assert (summary.top3, summary.dba, summary.outage_length) == (None, None, None)
    assert summary.gain_is_upper_bound and summary.overhead_saved > 0.9
    rows = dict(summary_table.rows(summary))
    assert "30 left out by design" in rows["trials"] and "unscored" not in rows["trials"]
    assert rows["gain"].startswith("at most") and rows["miss rate"].startswith("at least")
    with RunStore(tmp_path / "run") as store:
        assert run_statistics(store, 40).figures(None, {})["failed"] == 0
    write_csv(tmp_path / "run", text := io.StringIO())
    kinds = [line["reference"] for line in csv.DictReader(io.StringIO(text.getvalue()))]
    assert (kinds.count("left out"), kinds.count("likely beams")) == (30, 10)
    answers = run_view(tmp_path / "run").answers
    assert answers["state"]({})["scoring_notes"] == summary.scoring_notes != []
    assert answers["history"]({})["counts"]["left_out"] == 30


def test_the_gain_is_that_against_the_best_swept_beam(tmp_path):
    keys = {"policy": "top-1", "snr_db": 20}
    run(tmp_path / "truth", keys, 150)
    run(tmp_path / "run", keys | SWEPT | {"scoring.beams": 2}, 150)
    flattered = 0
    for (true, channel), (row, detail) in zip(
        stored(tmp_path / "truth"), stored(tmp_path / "run"), strict=True
    ):
        swept = np.isfinite(detail.beam_gains)
        assert swept[row.beam] and swept.sum() == {"likely beams": 2, "all beams": 64}[row.reference]
        assert row.gain == pytest.approx(true.gain / channel.beam_gains[swept].max(), abs=0.15)
        flattered += row.gain > true.gain + 0.1
    assert flattered


@pytest.mark.filterwarnings("ignore:The UE's position")
@pytest.mark.parametrize("snr_db", [-14, 20])
def test_a_trial_whose_likely_beams_are_all_weak_is_swept_in_full(tmp_path, snr_db):
    keys = SWEPT | {"policy": "top-1", "scenario.gps_error_m": 30, "scoring.beams": 4, "snr_db": snr_db}
    assert run(tmp_path / "run", keys).scored == 40
    in_full = [row.gain for row, _ in stored(tmp_path / "run") if row.reference == "all beams"]
    assert len(in_full) > 10 and np.mean(in_full) < 0.1


@pytest.mark.parametrize("sync", ["shared", "preamble", "bursts", "timed", "beacon"])
@pytest.mark.parametrize("pipeline", ["street", "pairs"])
def test_likely_beams_take_less_time_in_every_mode(tmp_path, sync, pipeline):
    keys = {"snr_db": 10, "waveform.sync": sync, "scoring.repetitions": 8, "compress": False, **SWEPT}
    full = run(tmp_path / "full", keys, 1, pipeline)
    sparse = run(tmp_path / "run", keys | {"scoring.every": 2, "scoring.beams": 8}, 4, pipeline)
    assert (sparse.scored, sparse.left_out) == (2, 2)
    assert sparse.mean_gain > 0.8
    assert 8 * 8 / Pipeline().waveform.rate_hz <= sparse.reference_age_s["max"] < full.reference_age_s["p50"]


def test_a_run_that_learns_resumes_and_replays_and_never_sees_the_sweep(tmp_path):
    keys = {"prior.adaptation.method": "bandit"}
    blind = run(tmp_path / "blind", keys | {"scoring.method": "none"})
    whole = run(tmp_path / "whole", keys | SPARSE, record_iq=True)
    run(tmp_path / "parts", keys | SPARSE, trials=18)
    parts = run(tmp_path / "parts", keys | SPARSE, resume=True)
    assert blind.digest == whole.digest == parts.digest
    assert (parts.mean_gain, parts.left_out) == (whole.mean_gain, 30)
    again = hil.replay(tmp_path / "whole")
    assert (again.same, again.scored, again.scoring_notes) == (40, 10, whole.scoring_notes)
    assert again.mean_gain == pytest.approx(whole.mean_gain)


def test_a_replay_gives_no_score_to_a_beam_that_was_not_swept(tmp_path):
    keys = SWEPT | {"policy": "exhaustive", "snr_db": 0, "scoring.beams": 2}
    run(tmp_path / "run", keys, trials=6, record_iq=True)
    (policy := tmp_path / "edge.py").write_text(
        "from hil import Decision, Policy\n"
        "class Edge(Policy):\n"
        "    def align(self, belief):\n"
        "        yield from ()\n"
        "        return Decision(32)\n"
    )
    unswept = sum(np.isnan(detail.beam_gains[32]) for _, detail in stored(tmp_path / "run"))
    again = hil.replay(tmp_path / "run", {"policy": f"{policy}:Edge"})
    assert (again.unswept, again.scored) == (unswept, 6 - unswept) and unswept


@pytest.mark.parametrize("key", ["scoring.every", "scoring.beams"])
def test_a_key_that_does_nothing_under_the_true_channel_is_warned_of(tmp_path, key):
    with pytest.warns(HilWarning, match="scoring.method=reference"):
        assert run(tmp_path / "run", {key: 4}, trials=4).scored == 4


def test_a_period_counts_the_beacon_before_a_sweep_once(tmp_path):
    keys = {"policy": "top-1", "snr_db": 0, "waveform.sync": "timed", "waveform.check_every": 2}
    run(tmp_path / "run", keys | SPARSE | {"scoring.every": 2, "period_s": 0.05}, trials=16)
    rows = [row for row, _ in stored(tmp_path / "run")]
    assert {row.busy_ms - row.held_after_ms for row in rows if row.reference == "left out"} == {0}
    swept = [row for row in rows if row.reference == "likely beams"]
    assert np.ptp([row.reference_age_s for row in swept]) > 1e-3  # some waited for a beacon
    assert np.ptp([row.busy_ms - row.held_after_ms for row in swept]) < 0.01


@pytest.mark.parametrize("cut", range(1, 8))
def test_the_measures_of_drives_with_gaps_do_not_depend_on_where_the_sums_are_cut(cut):
    gain = np.array([np.nan, 0.1, np.nan, 0.1, np.nan, np.nan, 1.0, np.nan])
    held, drives = np.array([1, 2, 1, 1, 5, 5, 5, 6]), np.repeat([0, 1], 4)

    def sums(part):
        own, ones = gain[part], np.ones(len(gain[part]), dtype=np.int64)
        scores = Scores(
            own,
            own < 1,
            ones > 0,
            ones,
            ones,
            own,
            held=held[part],
            drives=drives[part],
            left_out=np.isnan(own),
        )
        return Statistics.of(0, scores, None, {})

    found = (sums(slice(cut)) + sums(slice(cut, None))).measures()
    assert (found["switch_rate"], found["outage"]) == pytest.approx((3 / 6, 2 / 3))
    assert (found["outage_length"], found["drives"]) == (None, 2)


def follow(places_m, beams, age_s=0.3, step_s=0.2, origin=None):
    motion, drifts = UeMotion(Setup(pipeline=Pipeline())), []
    for step, (place, beam) in enumerate(zip(places_m, beams, strict=False)):
        where = tuple(geo.to_degrees(place, origin) if origin else place)
        motion.add(Position((), where, bool(origin), 0, step * step_s), int(beam) % 64)
        drifts.append(motion.drift_beams(age_s))
    return drifts


@pytest.mark.parametrize("origin", [None, (48.0, 11.0)])
def test_a_car_is_warned_of_unless_its_sweeps_are_short(origin):
    """At 15 m/s through beams 1.5 m wide, it crosses 10 in a second."""
    along_m = 3.0 * np.arange(60)
    places_m = np.column_stack([along_m, 0 * along_m]) + np.random.default_rng(1).normal(0, 0.3, (60, 2))
    with pytest.warns(HilWarning, match=r"at 1[45]\.\d m/s, where a beam is about 1\.[45] m wide"):
        assert follow(places_m, along_m / 1.5, origin=origin)[-1] == pytest.approx(3.0)
    assert follow(places_m, along_m / 1.5, age_s=0.03, origin=origin)[-1] == pytest.approx(0.3)


@pytest.mark.parametrize("origin", [None, (48.0, 11.0)])
@pytest.mark.parametrize("error", ["white", "slow receiver", "leap"])
def test_a_ue_at_rest_is_not_warned_of_though_its_fixes_scatter_and_its_beam_changes(origin, error):
    places_m = np.random.default_rng(2).normal(0, 5, (300, 2))
    if error == "slow receiver":
        places_m = places_m[:60].repeat(5, axis=0)
    if error == "leap":
        places_m = places_m / 50 + 60 * (np.arange(300) > 150)[:, None]
    assert set(follow(places_m, itertools.count(), origin=origin)) == {None, 0.0}


def test_a_simulated_drive_with_long_sweeps_is_warned_of(tmp_path):
    keys = DRIVE | SWEPT | {"waveform.rate_hz": 1e5, "scoring.repetitions": 256}
    with pytest.warns(HilWarning, match="The UE moves too far"):
        assert run(tmp_path / "run", keys, trials=80).stale_references >= 5
