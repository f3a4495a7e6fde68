"""Speed and period as axes, and the budget and period that deliver most."""

import pytest

import hil
from hil.report import style, tables
from hil.report.delivery import budget_and_period
from hil.report.plots import layout_of
from hil.report.sources import read_sources
from hil.sweep import formatting


@pytest.mark.filterwarnings("ignore:waveform.sync is beacon")
def test_the_report_marks_the_budget_and_period_that_deliver_most(tmp_path):
    moving = {"scenario.motion": True, "waveform.sync": "beacon"}
    keys = {"policies": "top-2", "snr_db": -14, "trials": 40, "overrides": moving}
    sweep = hil.sweep(
        "drive", tmp_path / "s", speed_kmh="3,90", period_s=[0.005, 0.1], budget=[64, 256], **keys
    )
    assert sweep.axes == ("budget", "speed_kmh", "period_s")
    assert {row.model for row in sweep.rows} == {"drive.model"}
    assert {"bit/s/Hz", "available"} < set(formatting.cells(sweep)[0])
    best = [max(sweep.select(speed_kmh=each), key=lambda row: row.spectral_efficiency) for each in (3, 90)]
    assert [row.period_s for row in best] == [0.1, 0.005]
    layout = layout_of(read_sources([sweep])[0])
    assert [line[:3] for line in tables.delivering_most(layout)[1:]] == [
        [f"top-2, {row.speed_kmh:g} km/h", str(row.budget), f"{row.period_s:g}"] for row in best
    ]
    with style.paper():
        [plot] = budget_and_period(layout)
    for ax, row in zip(plot.figure.axes, best, strict=False):
        x, y = map(round, ax.patches[0].get_center())
        assert ax.images[0].get_array()[y, x] == row.spectral_efficiency


def test_rows_with_and_without_a_period_share_a_figure(tmp_path):
    variants = {"free": {}, "fixed": {"period_s": 0.02}}
    sweep = hil.sweep(
        "four-locations", tmp_path / "s", policies="top-1", snr_db=-14, trials=20, variants=variants
    )
    assert [row.spectral_efficiency is None for row in sweep.rows] == [True, False]
    assert sweep.plot("spectral_efficiency").axes and sweep.plot().axes


def test_a_speed_needs_cars(tmp_path):
    with pytest.raises(hil.InputError, match="speed_kmh sets the speed of the cars"):
        hil.sweep("street", tmp_path / "s", speed_kmh=30)


def test_a_still_channel_cannot_choose_a_period(tmp_path):
    with pytest.warns(hil.HilWarning, match="a longer period costs nothing"):
        hil.sweep(
            "four-locations", tmp_path / "s", policies="top-1", period_s="0.01,0.1", trials=5, workers=1
        )
