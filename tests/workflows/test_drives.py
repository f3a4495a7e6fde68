import csv
import io

import pytest

import hil as api
from hil.config.setup import Setup
from hil.errors import HilWarning
from hil.link.messages import Position
from hil.processes.job import Observer
from hil.report import summary_table
from hil.roles.drives import DriveClock
from hil.sweep import formatting, monte_carlo
from hil.workflows import launch
from tests.policies.test_exactness import OLD_CPU

SPY = """
import hil

class Spy(hil.Policy):
    def align(self, belief):
        yield hil.Schedule([0], [1])
        steps = round(100 * (belief.elapsed_s or 0))
        return hil.Decision(belief.new_drive + 2 * steps + 20 * int(belief.accuracy_m))

class Spies(hil.Policy):
    def align_many(self, beliefs):
        yield hil.Schedules(*[0 * beliefs.new_drive[:, None] + n for n in (0, 1)])
        timed = beliefs.elapsed_s > 0.049
        return hil.Decisions(beliefs.new_drive + 10 * timed + 20 * beliefs.accuracy_m.astype(int))
"""


def test_track_resumes_and_replays_and_has_one_digest_on_any_cpu(hil):
    whole = hil.json("run", "drive", "--trials", 130, "--in-process", "--record-iq", "--out", "whole")
    hil("run", "drive", "--trials", 115, "--in-process", "--out", "parts", env=OLD_CPU)
    parts = hil.json("run", "--resume", "--trials", 130, "--out", "parts")
    assert (parts["digest"], parts["drives"], parts["outage"]) == (whole["digest"], 2, whole["outage"])
    replayed = api.replay(hil.folder / "whole")
    assert replayed.same == 130 and replayed.mean_gain_ci == pytest.approx(whole["mean_gain_ci"], abs=1e-5)
    rows = list(csv.DictReader(io.StringIO(hil("export", "parts").stdout)))
    assert [(row["drive"], row["new_drive"]) for row in rows[99:102]] == [("0", "0"), ("1", "1"), ("1", "0")]
    assert float(rows[115]["elapsed_s"]) == pytest.approx(0.05)


@pytest.mark.parametrize("name", ["Spy", "Spies"])
def test_runs_and_sweeps_tell_a_policy_the_same(tmp_path, name):
    (tmp_path / "spy.py").write_text(SPY)
    policy = f"{tmp_path}/spy.py:{name}"
    summary = api.run("drive", tmp_path / "run", policy=policy, trials=103, in_process=True)
    with api.RunStore(tmp_path / "run") as store:
        assert [row.beam for row in store.rows()] == [21, *[30] * 99, 21, 30, 30]
    [row] = api.sweep("drive", policies=policy, snr_db=-14, trials=103, workers=1).rows
    for measure in ("mean_gain", "mean_gain_ci", "outage", "switch_rate", "drives"):
        assert getattr(row, measure) == pytest.approx(getattr(summary, measure))


def test_a_sweep_is_the_same_in_one_job_and_cut_anywhere(tmp_path, monkeypatch):
    keys = {"policies": ["kalman", "track"], "snr_db": -14, "workers": 1}
    whole = api.sweep("drive", trials=330, **keys)
    spans, do_job = [], monte_carlo.jobs.do_job
    monkeypatch.setattr(monte_carlo, "_job_size", lambda *_: 120)
    monkeypatch.setattr(
        monte_carlo.jobs,
        "do_job",
        lambda job, steps: spans.append((job.start, job.stop)) or do_job(job, steps),
    )
    api.sweep("drive", tmp_path / "sweep", trials=150, **keys)
    assert api.sweep(out=tmp_path / "sweep", resume=True, trials=330, workers=1).rows == whole.rows
    assert spans == [(0, 100), (100, 150), (150, 200), (200, 330)]


def test_track_says_when_it_has_no_drives_to_follow():
    keys = {"policies": "track", "snr_db": -14, "trials": 3, "workers": 1}
    with pytest.warns(HilWarning, match="Add --in-order; a simulation also needs drives"):
        api.sweep(**keys)
    with pytest.warns(HilWarning, match=r"Add --in-order\.$"):
        api.sweep("drive", overrides={"in_order": False}, **keys)


@pytest.mark.parametrize(("trials", "has_interval"), [(5, False), (105, True)])
def test_one_drive_is_printed_with_no_interval(tmp_path, trials, has_interval):
    policies = ["top-1", "top-2"]
    sweep = api.sweep("drive", tmp_path / "sweep", policies=policies, snr_db=-8, trials=trials, workers=1)
    run = api.run("drive", tmp_path / "run", policy="top-1", trials=trials, in_process=True)
    assert ("+-" in formatting.heading(sweep) + str(formatting.cells(sweep))) == has_interval
    assert ("95%" in str(list(summary_table.rows(run)))) == has_interval


def test_the_beacons_of_a_drive_are_not_called_a_preamble(tmp_path):
    run = api.run("drive", tmp_path / "run", trials=2, in_process=True, overrides={"waveform.sync": "beacon"})
    assert f"beacons {run.airtime_ms['preamble']:.2f}," in dict(summary_table.rows(run))["airtime"]


@pytest.mark.filterwarnings("ignore:.*test samples")
def test_a_collection_in_order_holds_a_scene_for_each_drive(tmp_path):
    for trials in (104, 106):
        setup = api.resolve(
            "drive",
            overrides={"trials": trials, "snr_db": 0, "scoring.repetitions": 8, "scoring.min_snr_db": 0},
        )
        launch.collect(
            setup, tmp_path / "cars.csv", "in-process", Observer(), resume=trials > 104, scenes=None
        )
    found = api.load_dataset(tmp_path / "cars.csv")
    assert found.scenes.tolist() == [0] * 100 + [1] * 4 + [2] * 2
    assert found.times_s[98:102] - found.times_s[0] == pytest.approx([4.9, 4.95, 0, 0.05])


def test_track_follows_pairs_of_beams():
    keys = {"policies": ["last-beam", "track"], "snr_db": -8, "trials": 100, "in_order": True, "workers": 1}
    last_beam, track = api.sweep("pairs", overrides={"scenario.kind": "drive"}, **keys).rows
    assert track.mean_gain > max(last_beam.mean_gain, 0.7)


def follow(reports, clock_s, **pipeline):
    profile = api.resolve(profile="usrp-gpio", overrides={"profile.positions.drive_gap_s": 5}).profile
    setup = Setup(pipeline={"in_order": True, **pipeline}, profile=profile, backend="soapy")
    clock, mark = DriveClock(setup, iter(clock_s).__next__), None
    for report in reports:
        mark, situation = clock.follow(mark, Position((), (0, 0), False, **report))
        yield mark.number, *situation


def test_on_radios_the_clock_times_the_alignments_and_a_pause_starts_a_drive():
    found = [each[:3] for each in follow([{}] * 6, [10, 10.5, 16, 17, 16.5, 2])]
    assert found == [
        (0, True, None),
        (0, False, 0.5),
        (1, True, None),
        (1, False, 1),
        (1, False, 0),
        (2, True, None),
    ]


def test_the_ues_own_drives_times_and_accuracy_come_first():
    reports = [
        {"drive": 7, "time_s": 0.0, "accuracy_m": 2.0},
        {"drive": 7, "time_s": 0.25, "accuracy_m": 3.0},
        {"drive": 4, "time_s": 0.5},
    ]
    with pytest.warns(HilWarning, match="states no accuracy"):
        found = list(follow(reports, [], prior={"accuracy_m": "reported"}))
    assert found == [(0, True, None, 2), (0, False, 0.25, 3), (1, True, None, None)]
