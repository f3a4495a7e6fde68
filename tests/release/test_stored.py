"""What release 0.1.0 stored opens whole and resumes. Every expected value was computed by the release."""

import csv
import io
import json
import re
import sqlite3
from contextlib import closing

import msgspec
import numpy as np
import pytest

from hil import RunStore, load_model, summarise
from hil.config.loading import load_profile
from hil.sweep.results import read_sweep
from tests.release import usage
from tests.release.usage import FIXTURES, hil_json

pytestmark = pytest.mark.usefixtures("lab")
EXPECTED = json.loads((FIXTURES / "expected.json").read_text())
RUNS = list(EXPECTED["summaries"])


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


@pytest.mark.parametrize("run", RUNS)
def test_a_run_has_the_same_summary_and_export(run, lab):
    before = (lab / run / "run.sqlite").read_bytes()
    assert_holds(summarise(run).as_json(), without(EXPECTED["summaries"][run], "run_dir"))
    released = EXPECTED["exports"][run]
    assert [line[: len(released[0])] for line in exported(run)] == released
    with RunStore(run) as store:
        pilots = [sum(sum(each.repetitions) for each in detail.rounds) for _, detail in store.trials()]
    assert pilots == [int(line[released[0].index("pilots")]) for line in released[1:]]
    assert (lab / run / "run.sqlite").read_bytes() == before


@pytest.mark.parametrize("recording", ["recorded", "recorded/iq/0000000000.sigmf-meta"])
def test_a_recording_replays_to_the_same_decisions(recording):
    assert EXPECTED["replay"]["same"] == 3
    assert_holds(hil_json(f"replay {recording}"), without(EXPECTED["replay"], "run_dir"))


@pytest.mark.parametrize(
    ("run", "flags"), [("unfinished-run", ["--in-process"]), ("unfinished-own-policy", [])]
)
def test_an_unfinished_run_resumes_to_the_digest_of_an_unbroken_one(run, flags, hil):
    stored = EXPECTED["exports"][run]
    assert 0 < len(stored) - 1 < 12
    done = hil("run", "--resume", "--out", run, "--json", *flags)
    summary = json.loads(done.stdout)
    assert (summary["status"], summary["trials"], summary["digest"]) == (
        "done",
        12,
        EXPECTED["unbroken"][run],
    )
    assert "warning" not in done.stderr
    assert [line[: len(stored[0])] for line in exported(run)[: len(stored)]] == stored


def test_a_recorded_run_is_extended_and_replays_whole():
    assert (
        hil_json("run --resume --out recorded --trials 5 --in-process")["digest"] == EXPECTED["extended run"]
    )
    assert hil_json("replay recorded")["same"] == 5


@pytest.mark.parametrize("name", ["finished-sweep", "unfinished-sweep"])
def test_a_sweep_opens_whole(name, lab):
    stored = json.loads((lab / name / "sweep.json").read_text())
    assert stored["rows"] and stored["complete"] == (name == "finished-sweep")
    assert_holds(msgspec.to_builtins(read_sweep(name)), without(stored, "folder", "version"))


def test_an_unfinished_sweep_resumes_to_the_rows_of_an_unbroken_one():
    resumed = hil_json("sweep --resume --out unfinished-sweep --workers 1")
    assert resumed["complete"]
    assert_holds(resumed["rows"], EXPECTED["unbroken sweep"])


def test_a_finished_sweep_is_extended_to_the_rows_of_a_longer_one():
    extended = hil_json("sweep --resume --out finished-sweep --trials 300 --workers 1")
    assert_holds(extended["rows"], EXPECTED["extended sweep"])


def test_unfinished_work_is_reported(lab):
    """The finished run and sweep are reported in `test_outputs`."""
    page = (lab / hil_json("report unfinished-run --out report")["page"]).read_text()
    assert f"{EXPECTED['summaries']['unfinished-run']['mean_gain']:.4f}" in page


@pytest.mark.parametrize("version", [1, 2])
def test_a_model_opens_with_its_bank(version):
    with np.load(f"bank-{version}.model") as arrays:
        assert arrays["bank.version"] == [version]
    model = load_model(f"bank-{version}.model")
    assert (model.beams, model.has_measured_profiles) == (8, True)


def test_the_profile_of_hil_init_opens():
    assert load_profile("init/profile.yaml").steering.method == "gpio"


@pytest.mark.parametrize("line", usage.RUNS)
def test_released_policies_models_and_yaml_files_give_the_released_digest(line):
    assert hil_json(line)["digest"] == EXPECTED["digests"][line]


def test_the_default_run_gives_the_released_digest():
    digest = hil_json("run --backend sim --in-process")["digest"]
    assert digest == "6e18ffadeba9a7aed9c5667b885f96320b38ab48f99cea7c789c705dd94f32c6"


def test_a_backend_written_for_the_release_runs_in_three_processes(hil):
    done = hil(*usage.CABLE_RUN.split(), "--json")
    summary = json.loads(done.stdout)
    assert summary["digest"] == EXPECTED["digests"][usage.CABLE_RUN]
    assert (summary["failed"], summary["faults"], summary["determination_miss_rate"]) == (
        0,
        {"overflow": 1},
        0,
    )
    assert "warning" not in done.stderr.lower()


def test_the_fixtures_name_no_real_folder():
    texts = [path.read_text() for path in FIXTURES.rglob("*") if path.suffix in (".json", ".sigmf-meta")]
    for run in RUNS:
        with closing(sqlite3.connect(f"{run}/run.sqlite")) as db:
            texts += db.iterdump()
    assert set(re.findall(r'"(/\w+)/', "".join(texts))) == {"/lab"}
