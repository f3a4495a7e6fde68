"""Results as pandas tables, as tables in a notebook and as figures."""

import csv
import dataclasses
from pathlib import Path

import numpy as np
import pandas
import pytest

import hil
from hil.store.records import TrialRecord
from tests.conftest import Command
from tests.report import folders

MARKUP = "=<b>$x$</b>"


def test_keywords_give_the_run_that_the_command_gives(tmp_path):
    options = {"policy": "top-2", "snr_db": -8, "budget": 32, "trials": 20, "seed": 3}
    flags = [f"--{key.replace('_', '-')}={value}" for key, value in options.items()]
    printed = Command(tmp_path).json("run", "four-locations", *flags, "--in-process")
    run = hil.run("four-locations", in_process=True, **options)
    assert run.digest == printed["digest"] and run.as_json().keys() == printed.keys()
    setup = hil.resolve("four-locations", overrides=options | {"seed": 0})
    assert hil.run(setup, seed=np.int64(3), in_process=True).digest == run.digest


def test_a_run_becomes_the_table_of_hil_export_with_what_is_unknown_missing():
    rows = [folders.trial(0, digest="0123"), TrialRecord(1, "overflow"), folders.unscored(2)]
    run = hil.summarise(folders.run(Path("run"), rows, name=MARKUP))
    table = hil.export(run, "run.csv")
    with open("run.csv", newline="") as file:
        header, first, *_ = csv.reader(file)
    assert list(table.columns) == header and first[header.index("name")] == f"'{MARKUP}"
    assert table["beam"].tolist() == [2, pandas.NA, 2]
    assert table["miss"].tolist() == [False, pandas.NA, pandas.NA]
    assert (table["gain"].mean(), table["digest"][0], table["name"][0]) == (run.mean_gain, "0123", MARKUP)
    assert "&lt;b&gt;" in run._repr_html_() and "<b>$" not in run._repr_html_()
    assert list(hil.export(folders.run(Path("empty"), [])).columns) == header
    with pytest.raises(hil.InputError, match="never overwritten"):
        hil.export(run, "run.csv")


def test_a_sweep_becomes_the_table_of_its_csv_and_draws_its_own_numbers():
    sweep = hil.sweep(
        "four-locations",
        policies=("top-1", "top-2"),
        snr_db=np.array([-16, -12]),
        budget=[8, 64],
        trials=200,
        workers=1,
    )
    table = sweep.to_pandas()
    stored = pandas.read_csv(Path(sweep) / "rows.csv")
    pandas.testing.assert_frame_equal(
        table.select_dtypes("number"), stored.drop(columns="variant").select_dtypes("number")
    )
    assert hil.read_sweep(sweep) == sweep
    [axes] = sweep.plot("miss_rate", "budget", policy="top-2", snr_db=-12).axes
    wanted = table.query("policy == 'top-2' and snr_db == -12")
    assert axes.lines[0].get_xydata().tolist() == wanted[["budget", "miss_rate"]].to_numpy().tolist()
    for keywords, message in [
        ({"y": "gian"}, "Choose from gain, miss"),
        ({"x": "elements"}, "vary here: snr_db, budget"),
        ({"policy": "bayes"}, "There are top-1, top-2"),
        ({"snr": -12}, "Did you mean"),
    ]:
        with pytest.raises(hil.InputError, match=message):
            sweep.plot(**keywords)
    assert "no rows" in dataclasses.replace(sweep, rows=())._repr_html_()


def test_a_run_has_the_figures_of_its_report(monkeypatch):
    def touch(_figure, target, **_):  # only the names count here, and the report's own tests draw them
        if isinstance(target, Path):
            target.touch()

    monkeypatch.setattr("matplotlib.figure.Figure.savefig", touch)
    run = hil.summarise(folders.run(Path("run")))
    page = hil.report(run, out="report")
    assert {f"1-run-{name}" for name in run.figures()} == {path.stem for path in page.parent.glob("*/*.pdf")}
    assert run.plot().axes[0].get_ylabel() == "Mean gain"
    assert run.plot(trial=3).axes[0].get_ylabel() == "Prior"


def test_what_is_collected_can_be_passed_on_as_a_dataset():
    collected = hil.collect(out="room.csv", trials=12, scenes=3, in_process=True, snr_db=0)
    summary = hil.data(collected)
    assert (collected.samples, summary["samples"], summary["scenes"]) == (12, 12, 3)
    assert summary.to_pandas()["beams"].tolist() == [64]


def test_the_doctor_s_failed_check_is_a_result_and_not_an_error():
    checkup = hil.doctor("usrp-gpio", virtual=True, overrides={"virtual.faults.overflow": 1})
    assert not checkup.ok and "failed" in set(checkup.to_pandas()["status"])
