"""`hil run` as a user sees it."""

import csv
import io
import math
import os
import sqlite3
from contextlib import closing

import pytest

from hil.experiment.resolution import resolve
from hil.store.reader import RunStore
from hil.workflows import launch
from tests.workflows.processes import role_of, started, stored, wait_for

CPU_SWITCHES = {
    "NPY_DISABLE_CPU_FEATURES": "X86_V3",
    "GLIBC_TUNABLES": "glibc.cpu.hwcaps=-AVX2,-FMA,-FMA4",
    "OPENBLAS_CORETYPE": "Nehalem",
}


def run(folder, pipeline="street", **overrides):
    return launch.run(resolve(pipeline, overrides=overrides), folder, in_process=True)


def assert_near(found, exact, trials):
    assert abs(found - exact) <= 3.5 * math.sqrt(exact * (1 - exact) / trials)


def test_four_locations_through_three_processes_has_the_exact_miss_probability(hil):
    result = hil.json("run", "four-locations", "--backend", "sim", "--trials", 4000)
    assert (result["trials"], result["failed"], result["status"]) == (4000, 0, "done")
    assert_near(result["miss_rate"], 0.1529, 4000)
    assert result["mean_gain"] == pytest.approx(1 - result["miss_rate"], abs=1e-3)
    assert 0 < result["latency_ms"]["p50"] <= result["latency_ms"]["p99"]


@pytest.mark.parametrize(
    ("policy", "snr_db", "exact"),
    [
        ("prior-aware", -18, 0.3705),
        ("top-1", -8, 0.45),
        ("top-2", -14, 0.2793),
        ("top-4", -10, 0.0492),
        ("exhaustive", -6, 0.99),
    ],
)
def test_each_policy_has_its_exact_miss_probability(tmp_path, policy, snr_db, exact):
    summary = run(tmp_path / "run", "four-locations", policy=policy, snr_db=snr_db, trials=1200)
    assert_near(summary.miss_rate, exact, 1200)
    assert summary.selection_miss_rate + summary.determination_miss_rate == pytest.approx(summary.miss_rate)


@pytest.mark.filterwarnings("ignore:The pilots of")
def test_the_digest_depends_on_the_seed_and_on_nothing_else(hil, tmp_path):
    words = ("run", "--trials", 150, "--snr-spread-db", 3, "--set", "snr_source=estimated")
    digest = hil.json(*words)["digest"]
    for name, value in CPU_SWITCHES.items():
        assert hil.json(*words, "--in-process", env={name: value})["digest"] == digest, name
    same = {"trials": 150, "snr_spread_db": 3, "snr_source": "estimated"}
    assert run(tmp_path / "same", **same).digest == digest
    assert run(tmp_path / "other", **same, seed=1).digest != digest


def test_the_ue_gets_the_line_and_the_front_end_the_counts_that_it_decodes_to(tmp_path, monkeypatch):
    from hil.link import messages, peers

    seen = []
    send = peers.LocalPeer.send
    monkeypatch.setattr(
        peers.LocalPeer, "send", lambda self, request: (seen.append(request), send(self, request))
    )
    run(tmp_path / "run", trials=40, snr_db=-6, compress=True)
    layouts = [each for each in seen if isinstance(each, messages.Measure)]
    counts = [each.repetitions for each in seen if isinstance(each, messages.Transmit)]
    assert all(each.layout is None for each in layouts)
    assert [each.line.decode() for each in layouts] == counts
    assert max(map(len, counts)) > 2


@pytest.mark.parametrize("true_db", [-14, -4])
@pytest.mark.filterwarnings("ignore:The pilots of")
def test_the_estimated_snr_follows_the_true_one(tmp_path, true_db):
    summary = run(tmp_path / "run", "four-locations", trials=400, snr_db=true_db, snr_source="estimated")
    with RunStore(summary.run_dir) as store:
        told = store.columns(["told_snr_db"])["told_snr_db"]
    assert len(set(told)) > 5
    assert told[100:].mean() == pytest.approx(true_db, abs=1.0)


def test_a_reference_sweep_scores_as_the_true_channel_does(tmp_path):
    truth = run(tmp_path / "truth", trials=100, snr_db=-6)
    measured = run(tmp_path / "measured", trials=100, snr_db=-6, **{"scoring.method": "reference"})
    assert (measured.scoring, measured.scored, measured.digest) == ("reference", 100, truth.digest)
    assert measured.mean_gain == pytest.approx(truth.mean_gain, abs=0.01)
    assert measured.mean_snr_db == pytest.approx(-6, abs=0.2)


@pytest.mark.parametrize("keys", [{"scoring.method": "none"}, {"scoring.method": "reference", "snr_db": -45}])
def test_without_a_trustworthy_reference_a_run_is_unscored(tmp_path, keys):
    summary = run(tmp_path / "run", trials=10, **keys)
    assert (summary.trials, summary.scored, summary.mean_gain, summary.miss_rate) == (10, 0, None, None)


def test_a_run_is_never_overwritten_and_its_folder_repeats_it(hil, tmp_path):
    first = run(tmp_path / "first", trials=20, seed=5)
    before = {path: path.read_bytes() for path in (tmp_path / "first").iterdir()}
    assert sorted(path.name for path in before) == [
        "pipeline.yaml",
        "prior.model",
        "run.sqlite",
        "versions.yaml",
    ]
    assert "never overwritten" in hil("run", "--out", "first", code=2).stderr
    assert {path: path.read_bytes() for path in (tmp_path / "first").iterdir()} == before
    assert run(tmp_path / "again", tmp_path / "first/pipeline.yaml").digest == first.digest


def test_export_has_a_row_for_each_trial_and_keeps_text_as_text(hil, tmp_path):
    summary = run(tmp_path / "run", trials=30, name="=1+1")
    rows = list(csv.DictReader(io.StringIO(hil("export", "run").stdout)))
    assert [int(row["trial"]) for row in rows] == list(range(30))
    assert sum(float(row["gain"]) for row in rows) / 30 == pytest.approx(summary.mean_gain)
    assert {row["name"] for row in rows} == {"'=1+1"}
    for row in rows:
        assert sum(map(int, row["repetitions"].strip("[]").split())) == int(row["pilots"])
        assert row["beam"] in row["beams"].strip("[]").split()


def test_a_newer_or_damaged_store_is_named(hil, tmp_path):
    run(tmp_path / "run", trials=2)
    with closing(sqlite3.connect(tmp_path / "run/run.sqlite")) as db:
        db.execute("PRAGMA user_version = 4")
    assert "store version 4" in hil("export", "run", code=2).stderr
    (tmp_path / "run/run.sqlite").write_text("not a database, but long enough to look like one" * 9)
    assert "run.sqlite cannot be read" in hil("export", "run", code=2).stderr


@pytest.mark.parametrize(
    ("words", "said"),
    [
        (["--set", "budgit=3"], "budget"),
        (["--backend", "simm"], "sim"),
        (["--virtual"], "--backend soapy"),
        (["--resume"], "--out"),
        (["--dataset", "absent.csv", "--model", "absent.model"], "absent.model"),
        (["--set", "array.elements=16"], "street.model"),
    ],
)
def test_bad_input_is_named_and_leaves_nothing_behind(hil, tmp_path, words, said):
    done = hil("run", "--json", *words, code=2)
    assert said in done.stderr
    assert done.stdout == ""
    assert list(tmp_path.iterdir()) == []


def test_a_users_policy_that_crashes_is_named_with_its_line(hil, tmp_path):
    (tmp_path / "mine.py").write_text(
        "from hil import Decision, Policy, Schedule\n"
        "class Mine(Policy):\n"
        "    def align(self, belief):\n"
        "        print('chatter')\n"
        "        yield Schedule([1], [4])\n"
        "        return Decision(1 // 0)\n"
    )
    done = hil("run", "--policy", "mine.py:Mine", "--json", code=2)
    assert "ZeroDivisionError" in done.stderr
    assert "mine.py, line 6" in done.stderr
    assert done.stdout == ""


@pytest.mark.skipif(len(os.sched_getaffinity(0)) < 2, reason="needs two CPUs")
def test_the_simulated_front_end_has_a_cpu_to_itself(tmp_path):
    with started(tmp_path, "run", "--trials", 10**6, "--out", "run") as process:
        wait_for(lambda: stored(tmp_path / "run"))
        cpus = {
            role: os.sched_getaffinity(role_of(process, role)) for role in ("frontend", "ue", "controller")
        }
    assert len(cpus["frontend"]) == 1
    assert cpus["ue"] == cpus["controller"] == os.sched_getaffinity(0) - cpus["frontend"]
