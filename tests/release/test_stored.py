"""What each release stored opens whole and resumes. Every expected value was computed by the release."""

import csv
import io
import json
import re
import sqlite3
from contextlib import closing, nullcontext

import msgspec
import numpy as np
import pytest

from hil import RunStore, load_model, summarise
from hil.arrays.calibration import read_calibration
from hil.config.loading import load_profile
from hil.errors import HilWarning
from hil.sweep.results import read_sweep
from tests.release import usage
from tests.release.releases import CABLE_RUN, FIRST, RELEASES, SECOND
from tests.release.usage import hil_json

pytestmark = pytest.mark.usefixtures("lab")


def each_of(name, items):
    cases = [(release, item) for release in RELEASES for item in getattr(release, items)]
    return pytest.mark.parametrize(("release", name), cases, ids=str)


def only(release):
    return pytest.mark.parametrize("release", [release], ids=repr)


@pytest.fixture
def expected(release):
    return release.pinned("expected")


def assert_holds(today, released, place=""):
    """Today's value has all that the release's had. Means may differ by how their sums are rounded."""
    if isinstance(released, dict):
        for key, value in released.items():
            assert_holds(today[key], value, f"{place}.{key}")
    elif isinstance(released, list):
        for index, pair in enumerate(zip(today, released, strict=True)):
            assert_holds(*pair, f"{place}[{index}]")
    else:
        assert today == (pytest.approx(released, abs=1e-8) if type(released) is float else released), place


def without(fields, *keys):
    return {key: value for key, value in fields.items() if key not in keys}


def exported(run):
    return list(csv.reader(io.StringIO(usage.hil(f"export {run}"))))


@each_of("run", "runs")
def test_a_run_has_the_same_summary_and_export(expected, run, lab):
    before = (lab / run / "run.sqlite").read_bytes()
    summary = summarise(run).as_json()
    if run == "unfinished-own-policy" and summary["dba"] is not None:
        # The figures stay, with a word that 0.2.0 credited this policy with the prior.
        assert "hil 0.2.0 filled the ranking" in summary["warnings"].pop()
    assert_holds(summary, without(expected["summaries"][run], "run_dir"))
    released = expected["exports"][run]
    assert [line[: len(released[0])] for line in exported(run)] == released
    with RunStore(run) as store:
        pilots = [sum(sum(each.repetitions) for each in detail.rounds) for _, detail in store.trials()]
    assert pilots == [int(line[released[0].index("pilots")]) for line in released[1:]]
    assert (lab / run / "run.sqlite").read_bytes() == before


@pytest.mark.parametrize("recording", ["recorded", "recorded/iq/0000000000.sigmf-meta"])
def test_a_recording_replays_to_the_same_decisions(expected, recording):
    assert expected["replay"]["same"] == 3
    assert_holds(hil_json(f"replay {recording}"), without(expected["replay"], "run_dir"))


@each_of("run", "unfinished_runs")
def test_an_unfinished_run_resumes_to_the_digest_of_an_unbroken_one(expected, run, hil):
    flags = [] if run == "unfinished-own-policy" else ["--in-process"]
    stored = expected["exports"][run]
    assert 0 < len(stored) - 1 < 12
    done = hil("run", "--resume", "--out", run, "--json", *flags)
    summary = json.loads(done.stdout)
    assert (summary["status"], summary["trials"], summary["digest"]) == (
        "done",
        12,
        expected["unbroken"][run],
    )
    assert "warning" not in done.stderr
    assert [line[: len(stored[0])] for line in exported(run)[: len(stored)]] == stored


@only(SECOND)
def test_a_drive_recorded_by_two_releases_replays_whole():
    hil_json("run --resume --out unfinished-drive --in-process")
    assert hil_json("replay unfinished-drive")["same"] == 12


def test_a_recorded_run_is_extended_and_replays_whole(expected):
    assert (
        hil_json("run --resume --out recorded --trials 5 --in-process")["digest"] == expected["extended run"]
    )
    assert hil_json("replay recorded")["same"] == 5


def test_a_run_with_the_released_snr_estimator_replays_and_goes_on_with_todays():
    def stored():
        with RunStore("estimated") as store:
            return list(store.trials())

    before = stored()
    assert all(detail.memory for _, detail in before)
    assert hil_json("replay estimated")["same"] == 3
    resumed = hil_json("run --resume --out estimated --trials 50 --in-process")
    after = stored()
    assert after[:3] == before and resumed["warnings"] == []
    assert after[3][0].told_snr_db != 4  # where an estimate that ignored the stored trials would start
    assert after[-1][0].told_snr_db == pytest.approx(4, abs=1)
    assert hil_json("replay estimated")["same"] == 50


@pytest.mark.parametrize("name", ["finished-sweep", "unfinished-sweep"])
def test_a_sweep_opens_whole(name, lab):
    stored = json.loads((lab / name / "sweep.json").read_text())
    assert stored["rows"] and stored["complete"] == (name == "finished-sweep")
    assert_holds(msgspec.to_builtins(read_sweep(name)), without(stored, "folder", "version"))


def test_an_unfinished_sweep_resumes_to_the_rows_of_an_unbroken_one(expected):
    resumed = hil_json("sweep --resume --out unfinished-sweep --workers 1")
    assert resumed["complete"]
    assert_holds(resumed["rows"], expected["unbroken sweep"])


def test_a_finished_sweep_is_extended_to_the_rows_of_a_longer_one(release, expected):
    with pytest.warns(HilWarning, match="DBA of kalman are left out") if release is SECOND else nullcontext():
        extended = hil_json("sweep --resume --out finished-sweep --trials 300 --workers 1")
    for today, released in zip(extended["rows"], expected["extended sweep"], strict=True):
        # 0.2.0 ranked kalman's beams by the prior, and not by its own belief. Those figures were wrong, and
        # the trials behind them are not added to those of today.
        wrong = [key + end for key in ("top2", "top3", "top5", "dba") for end in ("", "_ci")]
        wrong = wrong if released["policy"] == "kalman" else []
        assert_holds(today, released | dict.fromkeys(wrong))
        assert (today["ranked_by"] == "mixed") == bool(wrong)


def test_unfinished_work_is_reported(release, expected, lab):
    """The finished run and sweep are reported in `test_outputs`."""
    run = next(iter(release.unfinished_runs))
    page = (lab / hil_json(f"report {run} --out report")["page"]).read_text()
    assert f"{expected['summaries'][run]['mean_gain']:.4f}" in page


@only(FIRST)
@pytest.mark.parametrize("version", [1, 2])
def test_a_model_opens_with_its_bank(version):
    with np.load(f"bank-{version}.model") as arrays:
        assert arrays["bank.version"] == [version]
    model = load_model(f"bank-{version}.model")
    assert (model.beams, model.has_measured_profiles) == (8, True)


@only(SECOND)
def test_a_calibration_opens_with_its_gains():
    _, gain_db, phase_deg = np.loadtxt("calibration.csv", delimiter=",", skiprows=2).T
    gains = 10 ** (gain_db / 20) * np.exp(1j * np.radians(phase_deg))
    assert read_calibration("calibration.csv", len(gains)) == pytest.approx(gains)


def test_the_profile_of_hil_init_opens():
    assert load_profile("init/profile.yaml").steering.method == "gpio"


@each_of("line", "digests")
def test_released_policies_models_and_yaml_files_give_the_released_digest(expected, line):
    assert hil_json(line)["digest"] == expected["digests"][line]


@only(FIRST)
def test_the_default_run_gives_the_released_digest():
    digest = hil_json("run --backend sim --in-process")["digest"]
    assert digest == "6e18ffadeba9a7aed9c5667b885f96320b38ab48f99cea7c789c705dd94f32c6"


@only(FIRST)
def test_a_backend_written_for_the_release_runs_in_three_processes(expected, hil):
    done = hil(*CABLE_RUN.split(), "--json")
    summary = json.loads(done.stdout)
    assert summary["digest"] == expected["digests"][CABLE_RUN]
    assert (summary["failed"], summary["faults"], summary["determination_miss_rate"]) == (
        0,
        {"overflow": 1},
        0,
    )
    assert "warning" not in done.stderr.lower()


def test_the_fixtures_name_no_real_folder(release):
    texts = [
        path.read_text() for path in release.fixtures.rglob("*") if path.suffix in (".json", ".sigmf-meta")
    ]
    for run in release.runs:
        with closing(sqlite3.connect(f"{run}/run.sqlite")) as db:
            texts += db.iterdump()
    assert set(re.findall(r'"(/\w+)/', "".join(texts))) == {"/lab"}
