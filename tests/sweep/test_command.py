"""`hil sweep`: its flags, its files and its refusals."""

import csv
import json
import re
import shutil

import pytest

from hil.config.loading import shipped
from hil.errors import InputError
from hil.sweep.request import axis_values
from hil.sweep.results import read_sweep
from hil.sweep.run import run_sweep
from tests.sweep.samples import small


def test_flags_make_the_grid_and_json_holds_the_rows(hil, tmp_path):
    flags = (
        "--policies",
        "top-2,prior-aware",
        "--snr-db=-14:-8:6",
        "--snr-spread-db",
        3,
        "--budget",
        "64,256",
    )
    result = hil.json("sweep", *flags, "--trials", 400, "--seed", 5, "--baseline", "top-2", "--workers", 1)
    rows = result["rows"]
    grid = {(p, s, b) for p in ("top-2", "prior-aware") for s in (-14, -8) for b in (64, 256)}
    assert {(row["policy"], row["snr_db"], row["budget"]) for row in rows} == grid and len(rows) == 8
    assert {(row["snr_spread_db"], row["trials"]) for row in rows} == {(3, 400)}
    assert rows[1]["differences"][0]["against"] == "top-2"
    [folder] = (tmp_path / "sweeps").iterdir()
    assert [row.mean_gain for row in read_sweep(folder).rows] == [row["mean_gain"] for row in rows]
    lines = list(csv.DictReader((folder / "rows.csv").read_text().splitlines()))
    assert [float(line["miss_rate_high"]) for line in lines] == [row["miss_rate_ci"][1] for row in rows]
    assert float(lines[1]["vs_policy_gain"]) == rows[1]["differences"][0]["gain"]


def test_the_table_shows_the_axes_that_vary_and_a_folder_is_never_overwritten(hil, tmp_path):
    command = ("sweep", "four-locations", "--set", "snr_db=-12", "--trials", 200, "--out", "a")
    heading, titles, *lines, last = hil(*command).stdout.splitlines()
    assert (
        "-12 dB" in heading and re.match(r"policy +gain", titles) and titles.endswith("gain vs prior-aware")
    )
    assert len(lines) == 5 and last == "next: hil report a"
    before = (tmp_path / "a/sweep.json").read_bytes()
    assert "--resume" in hil(*command, code=2).stderr
    assert (tmp_path / "a/sweep.json").read_bytes() == before


def test_ranges_are_exact_and_bad_ones_are_named():
    assert axis_values("snr_db", "-0.3:0:0.1, 5") == ["-0.3", "-0.2", "-0.1", "0.0", "5"]
    assert axis_values("policies", "my.py:Mine,top-2") == ["my.py:Mine", "top-2"]
    for text in ("", "0:1:0", "0:-5:1", "1:2", "a:b:c", "0:1e9:1", "0:nan:1"):
        with pytest.raises(InputError, match="--snr-db"):
            axis_values("snr_db", text)


@pytest.mark.parametrize(
    ("keys", "options", "message"),
    [
        ({"sweep.policies": ["top2"]}, {}, "Unknown policy 'top2'"),
        ({"sweep.snr_db": [-14, 99]}, {}, r"sweep\.snr_db"),
        ({"snr_db": -3}, {}, r"Both snr_db and the axis"),
        ({"sweep.baseline": "top-9"}, {}, "not among the policies"),
        ({"sweep.train_share": [0.5]}, {}, "needs a trained prior"),
        ({"sweep.window": 1, "trials": 5000}, {}, "Raise it to 5 or more"),
        ({"sweep.budget": list(range(1, 1001)), "sweep.snr_db": list(range(11))}, {}, "11,000 rows"),
        ({"sweep.variants": {"a": {"bugdet": 8}}}, {}, r"sweep\.variants\.a: .*bugdet"),
        ({"sweep.variants": {"a": {"snr_db": 8}}}, {}, r"so does sweep\.snr_db"),
        ({"sweep.variants": {"a": {"trials": 8}}}, {}, "belongs to the whole sweep"),
        ({"sweep.variants": {"a": {"profile.notes": "x"}}}, {}, "--profile"),
        ({"scoring.method": "none"}, {"backend": "sim"}, "a sweep reports scores"),
        ({}, {"workers": 0}, "--workers is 0"),
        ({}, {"virtual": True}, "Add --backend soapy"),
        ({}, {"backend": "sim", "workers": 2}, "one after another"),
        ({}, {"resume": True}, "no sweep to resume"),
    ],
)
def test_a_mistake_is_named_and_leaves_no_folder(tmp_path, keys, options, message):
    with pytest.raises(InputError, match=message):
        small("top-2", keys=keys, out=tmp_path / "a", **options)
    assert not (tmp_path / "a").exists()


def test_a_sweep_is_resumed_only_with_its_own_settings(tmp_path):
    small("top-2", out=tmp_path / "a")
    before = (tmp_path / "a/sweep.json").read_bytes()
    for options, message in (
        ({"overrides": {"seed": 1}}, "seed was 0 and is now 1"),
        ({"overrides": {"trials": 10}}, "already holds 1000 trials"),
        ({"backend": "sim"}, "backend was unset and is now sim"),
    ):
        with pytest.raises(InputError, match=message):
            run_sweep(out=tmp_path / "a", resume=True, **options)
    assert (tmp_path / "a/sweep.json").read_bytes() == before


def test_a_variants_path_counts_from_its_file(tmp_path):
    shutil.copy(shipped("pipelines")["street"].with_suffix(".model"), tmp_path / "mine.model")
    (tmp_path / "lab.yaml").write_text("sweep:\n  variants:\n    mine: {prior: {model: mine.model}}\n")
    [row] = run_sweep(tmp_path / "lab.yaml", overrides={"trials": 200}, workers=1).rows
    assert row.variant == "mine" and row.mean_gain > 0.6


def test_names_stay_text_in_a_spreadsheet(tmp_path):
    small("top-2", keys={"sweep.variants": {"=1+1": {}, 16: None}}, out=tmp_path / "a")
    first, second = csv.DictReader((tmp_path / "a/rows.csv").read_text().splitlines())
    assert not first["variant"].startswith("=") and not second["vs_variant_against"].startswith("=")
    assert [row.variant for row in read_sweep(tmp_path / "a").rows] == ["=1+1", "16"]


def test_stored_results_are_checked_when_read(tmp_path):
    sweep = small("top-2", out=tmp_path / "a")
    path = tmp_path / "a/sweep.json"
    text = path.read_text()
    path.write_text(text, encoding="utf-16")
    assert read_sweep(tmp_path / "a") == sweep
    for content, message in (
        (json.dumps({"version": 2, "rows": "new"}), "version 2 is newer"),
        (text[:200], "damaged"),
        (text.replace('"mean_gain"', '"gain"'), "damaged.*mean_gain"),
    ):
        path.write_text(content)
        with pytest.raises(InputError, match=message):
            read_sweep(tmp_path / "a")
    with pytest.raises(InputError, match=r"no sweep\.json"):
        read_sweep(tmp_path)


def test_a_files_baseline_holds_for_as_long_as_it_is_swept(tmp_path):
    (tmp_path / "lab.yaml").write_text(
        shipped("pipelines")["four-locations"].read_text().replace("sweep:\n", "sweep:\n  baseline: top-2\n")
    )
    for policies, baseline in ((["top-1", "top-2"], "top-2"), (["top-1", "top-4"], "top-1")):
        keys = {"sweep.policies": policies, "snr_db": -12, "trials": 50}
        rows = run_sweep(tmp_path / "lab.yaml", overrides=keys, workers=1).rows
        assert {each.against for row in rows for each in row.differences} == {baseline}
