"""What people are shown cannot be taken for something else."""

from dataclasses import replace

import numpy as np
import pytest

import hil
from hil.engine.measures import worth_showing
from hil.report import summary_table, tables
from hil.report.page import _notices
from hil.report.plots import layout_of
from hil.report.sources import read_sources
from hil.sweep import formatting
from tests.report import folders


def shown(run):
    """The summary's rows, and the report's facts."""
    return dict(summary_table.rows(hil.summarise(run))), tables.run_facts(read_sources([run])[0])


def test_a_summary_claims_no_saving_of_pilots_and_no_other_loss_than_that_of_its_gain(tmp_path):
    run = hil.run("four-locations", tmp_path, policy="top-2", snr_db=0, trials=20, in_process=True)
    rows, facts = shown(run)
    assert rows["pilots"] == "256.0 of 256 sent in 1 round, on 2.0 beams"
    assert rows["gain"].endswith(f"a loss of {-10 * np.log10(run.mean_gain):.2f} dB")
    assert rows["loss of a trial"].startswith("median 0.0 dB, p90 60 dB or more")
    assert "power loss" not in str(rows) and "saved" not in str(rows) + str(facts)
    assert facts["Mean of 1 / gain"].startswith(f"{run.power_loss_db:.1f} dB")


def test_one_drive_has_no_interval_and_its_beacons_are_no_preamble(tmp_path):
    keys = {"overrides": {"waveform.sync": "beacon"}, "record_iq": True}
    run = hil.run("drive", tmp_path / "run", policy="top-1", trials=5, in_process=True, **keys)
    _, facts = shown(run)
    assert facts["Mean gain"].startswith(f"{run.mean_gain:.4f}, ") and " to 1.0" not in str(facts)
    assert facts["Drives"] == "1, which gives no interval"
    assert "beacons" in facts["Airtime (ms)"] and "preamble" not in str(facts)
    assert "mean_gain_ci" not in hil.replay(run)._repr_html_()

    sweep = hil.sweep(
        "drive", tmp_path / "sweep", policies=["top-1", "top-2"], snr_db=[-8, 0], trials=5, workers=1
    )
    assert " to " not in str(tables.results(layout_of(read_sources([sweep])[0]).points, "Variant"))
    for figure in (sweep.plot(), sweep.plot("loss"), sweep.plot(snr_db=0)):
        bars = [segment for each in figure.axes[0].collections for segment in each.get_segments()]
        assert bars and not any(len(segment) > 1 for segment in bars)


@pytest.mark.parametrize(
    ("interval", "trials", "drives", "kept"),
    [
        ((0.2, 1.0), 1, None, False),
        ((0.2, 0.9), 500, 1, False),
        ((0.0, 1.0), 200, 2, False),
        ((-1.0, 1.0), 200, 2, False),
        ((0.3, 100.0), 3, None, False),
        ((1.0, 1.0), 5, None, False),
        ((1.0, 1.0), 5000, None, True),
        ((0.0, 0.4), 5, None, True),
    ],
)
def test_an_interval_is_shown_only_if_it_says_something(interval, trials, drives, kept):
    assert worth_showing(interval, trials, drives) == (interval if kept else None)


def test_a_ranking_that_credited_the_prior_is_named_and_not_shown(tmp_path):
    ranks = {"best_rank": 2, "dba": 0.9, "beams_probed": 8}
    rows = [folders.trial(number, **ranks) for number in range(4)]
    old = folders.run(tmp_path / "old", rows, policy="exhaustive")
    summary, (lines, facts) = hil.summarise(old), shown(old)
    assert summary.top2 == 1 and "Do not use" in summary.warnings[0] and "Do not use" in lines["accuracy"]
    assert not facts.keys() & {"Top-1, 2, 3, 5 accuracy", "DBA score"}
    assert "top-2 1.000" in shown(folders.run(tmp_path / "sound", rows, policy="top-4"))[0]["accuracy"]

    stored = [replace(folders.result(policy), top2=0.9, dba=0.9) for policy in ("halving", "bayes")]
    [notice] = _notices(read_sources([folders.sweep(tmp_path / "sweep", stored)])[0])
    assert "DBA of halving" in notice


@pytest.mark.parametrize(
    ("keys", "has_dba"),
    [
        ({}, True),
        ({"array": {"elements": 4, "rows": 2}}, False),
        ({"array": {"elements": 4}, "ue_array": {"elements": 2}}, False),
    ],
    ids=["linear", "planar", "pairs"],
)
def test_dba_is_shown_only_where_beam_numbers_follow_the_angle(tmp_path, keys, has_dba):
    rows = [folders.trial(number, best_rank=2, dba=0.9, beams_probed=2) for number in range(4)]
    lines, facts = shown(folders.run(tmp_path / "run", rows, **keys))
    assert ("DBA" in lines["accuracy"]) == ("DBA score" in facts) == has_dba


@pytest.mark.parametrize(("order", "by_angle"), [(range(8), True), ([0, 4, 2, 6, 1, 5, 3, 7], False)])
def test_a_labs_own_beams_are_in_the_order_of_their_peaks_or_not(tmp_path, order, by_angle):
    np.save(tmp_path / "beams.npy", hil.Codebook(8).weights[list(order)])
    keys = {"array.codebook": str(tmp_path / "beams.npy"), "array.elements": 8}
    assert hil.resolve("four-locations", overrides=keys).pipeline.codebook().numbered_by_angle is by_angle


def test_a_gain_of_zero_is_no_loss_of_100_db(tmp_path):
    lines, facts = shown(folders.run(tmp_path / "run", [folders.trial(0, gain=0.0)]))
    assert (lines["gain"], facts["Mean gain"]) == ("0.000", "0.0000")
    [source] = read_sources([folders.sweep(tmp_path / "sweep", [folders.result(hits=0)])])
    for table in (formatting.cells(source.sweep), tables.results(layout_of(source).points, "Variant")):
        assert "infinite" in table[1]
