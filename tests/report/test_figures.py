import io

import numpy as np
import pytest

from hil.errors import InputError
from hil.report import curves, maps, style
from hil.report.alignment import alignment
from hil.report.comparison import side_by_side
from hil.report.latency import latency
from hil.report.series import MOST_PANELS, CurvePoint, PlotLayout, swept, varied
from hil.report.sources import read_sources
from hil.store.reader import RunStore
from tests.report.folders import result, run, sweep, trial


@pytest.fixture(autouse=True)
def _paper():
    with style.paper():
        yield


def layout(rows):
    points = [CurvePoint(row, row.variant) for row in rows]
    return PlotLayout(points, style.Palette(), swept(points))


def lines(ax):
    return {bars.get_label().strip(): bars for bars in ax.containers}


def test_a_curve_holds_each_value_and_its_interval_in_order():
    rows = [result(snr_db=snr, hits=hits) for snr, hits in ((-8, 90), (-20, 30), (-14, 60))]
    (ax,) = curves.curve(layout(rows), curves.MISS, "snr_db").figure.axes
    line, _, (bars,) = lines(ax)["prior-aware"]
    assert np.allclose(line.get_xydata(), [(-20, 0.7), (-14, 0.4), (-8, 0.1)])
    assert bars.get_segments()[2][:, 1] == pytest.approx((0.0552, 0.1744), abs=1e-4)  # Wilson, 10 of 100


def test_the_longest_axis_runs_along_x_and_the_others_make_panels():
    grid = [{"snr_db": snr, "budget": budget} for snr in (-8, -14) for budget in (16, 64, 256)]
    rows = [result(policy, **point) for policy in ("bayes", "top-2") for point in grid]
    assert layout(rows).best_axis() == "budget"
    axes = curves.curve(layout(rows), curves.GAIN, "budget").figure.axes
    assert [ax.get_title() for ax in axes] == ["-14 dB", "-8 dB"]
    assert axes[0].get_xscale() == "log"
    (alone,) = curves.curve(layout(rows[:6]), curves.GAIN, "budget").figure.axes
    assert (alone.get_title(), list(lines(alone))) == ("bayes", ["-14 dB", "-8 dB"])


def test_variants_share_a_panel_though_their_arrays_differ():
    arrays = {"linear": 64, "planar": 8}
    rows = [result(snr_db=snr, variant=name, elements=arrays[name]) for snr in (-8, -2) for name in arrays]
    (ax,) = curves.curve(layout(rows), curves.GAIN, "snr_db").figure.axes
    assert list(lines(ax)) == ["linear", "planar"]


def test_panels_that_are_left_out_are_counted():
    rows = [result(snr_db=-snr, budget=budget) for snr in range(2) for budget in range(1, 21)]
    plot = curves.curve(layout(rows), curves.GAIN, "snr_db")
    assert len(plot.figure.axes) == MOST_PANELS
    assert "12 of 20 panels" in plot.caption


def test_paired_differences_leave_out_their_reference():
    rows = [result("top-1", snr_db=snr, hits=50) for snr in (-8, -2)]
    rows += [result("bayes", snr_db=snr, hits=70 + snr, against="top-1") for snr in (-8, -2)]
    for measure, sign in zip(curves.differences(rows), (1, -1), strict=True):
        (ax,) = curves.curve(layout(rows), measure, "snr_db").figure.axes
        assert list(lines(ax)) == ["bayes"]
        assert list(lines(ax)["bayes"][0].get_ydata()) == pytest.approx([0.12 * sign, 0.18 * sign])


def test_a_miss_rate_of_zero_is_not_drawn_on_a_log_scale():
    rows = [result(snr_db=snr, hits=hits) for snr, hits in ((-20, 10), (-8, 99), (0, 100))]
    plot = curves.curve(layout(rows), curves.MISS, "snr_db")
    plot.figure.savefig(io.BytesIO(), dpi=30)
    assert "0.1" in [label.get_text() for label in plot.figure.axes[0].get_yticklabels()]
    assert "A rate of 0" in plot.caption


def test_a_policy_looks_the_same_whatever_it_is_compared_with():
    first, second = style.Palette(), style.Palette()
    names = ["prior-aware", "bayes", "adaptive", "top-1", "top-2", "top-3", "top-4", "mine.py:A", "hiepm"]
    looks = [first.look(name) for name in names]
    assert len({colour for colour, _ in looks}) == len({marker for _, marker in looks}) == len(names)
    assert second.look("top-4") == first.look("top-4")
    assert first.look("mine.py:A") == looks[-2]


def test_variants_of_a_users_policy_differ_in_colour():
    rows = [result("mine.py:A", snr_db=snr, variant=name) for snr in (-8, -2) for name in "abcd"]
    (ax,) = curves.curve(layout(rows), curves.GAIN, "snr_db").figure.axes
    assert len({bars[0].get_color() for bars in lines(ax).values()}) == 4


def test_names_stay_text_in_a_figure():
    names = [r"$\frac{$", "_hidden", "a\x00b", "波束", "x" * 300 + "1" + "x" * 300, "x" * 601]
    rows = [result(snr_db=snr, variant=name) for snr in (-8, -2) for name in names]
    figure = curves.curve(layout(rows), curves.GAIN, "snr_db").figure
    figure.savefig(io.BytesIO(), format="pdf")
    shown = [text.get_text().strip() for text in figure.legends[0].get_texts()]
    assert shown[:4] == [r"$\frac{$", "_hidden", "a b", "波束"]
    assert len(set(shown)) == len(names)


def test_a_run_gives_its_gain_over_trials_and_its_calibration(tmp_path):
    rows = [trial(n, confidence=0.95, gain=1.0 if n < 1500 else 0.25) for n in range(2500)]
    (source,) = read_sources([run(tmp_path / "r", rows, scenario={"change": {"at_trial": 1500}})])
    (plot,) = curves.over_trials(layout(source.rows), source.change_at)
    gain, change = plot.figure.axes[0].lines
    assert np.array_equal(gain.get_ydata(), np.where(gain.get_xdata() < 1500, 1, 0.25))
    assert change.get_xdata()[0] == 1500
    (plot,) = curves.calibration(layout(source.rows))
    assert np.allclose(lines(plot.figure.axes[0])["prior-aware"][0].get_xydata(), [(0.95, 0.5)])


def test_the_map_of_a_few_places(tmp_path):
    rows = [trial(0, best_beam=0), *(trial(n) for n in range(1, 40))]
    with RunStore(run(tmp_path / "r", rows)) as store:
        (plot,) = maps.maps(store, True, None)
    beams, losses = (ax.collections[0] for ax in plot.figure.axes[:2])
    assert beams.get_offsets().tolist() == [[0, 0], [1, 0]]
    assert beams.get_array().tolist() == [2, 1]
    assert losses.get_array().tolist() == pytest.approx([0, 3.0103])


def test_the_map_of_a_long_run_in_latitude_and_longitude(tmp_path, monkeypatch):
    monkeypatch.setattr(maps, "MOST_TRIALS", 500)
    north, east = np.random.default_rng(0).random((2, 2000))
    rows = [
        trial(n, x=60 + north[n] * 1e-4, y=10 + east[n] * 1e-3, geographic=True, best_beam=int(east[n] > 0.5))
        for n in range(2000)
    ]
    with RunStore(run(tmp_path / "r", rows)) as store:
        (plot,) = maps.maps(store, True, None)
    cells = plot.figure.axes[0].collections[0]
    assert np.ptp(cells.get_coordinates(), axis=(0, 1)).tolist() == pytest.approx((56, 11), abs=8)
    assert (cells.get_array()[:, 0].max(), cells.get_array()[:, -1].min()) == (0, 1)
    assert "of 2,000 trials" in plot.caption


def test_one_alignment_and_the_latency(tmp_path):
    rows = [trial(0, failure="overflow", beam=None), trial(1), trial(2)]
    with RunStore(run(tmp_path / "r", rows)) as store:
        (plot,), (times,) = alignment(store, None), latency(store)
        assert "Trial 2" in next(alignment(store, 2)).caption
        for number, message in ((0, "failed .overflow"), (3, "no trial 3"), (-1, "no trial -1")):
            with pytest.raises(InputError, match=message):
                next(alignment(store, number))
    prior, pilots, powers = plot.figure.axes
    assert [label.get_text() for label in powers.get_xticklabels()] == ["1", "2", "5", "7"]
    assert prior.containers[0].datavalues.tolist() == [0.5, 0.3, 0.15, 0.05]
    assert pilots.containers[0].datavalues.tolist() == [100, 90, 66]
    assert powers.lines[0].get_ydata() == pytest.approx([0.01, 0.09, 0.04])
    assert powers.lines[1].get_ydata() == pytest.approx([0.1, 0.05, 0.025, 0])
    *stages, stored, whole = times.figure.axes[0].lines[0].get_xdata()
    assert stages == [1, 2, 3, 4, 5]
    assert whole == pytest.approx(15 + stored)


def test_hardware_lies_beside_the_simulated_curve_and_a_virtual_radio_is_named(tmp_path):
    drawn = [result(policy, snr_db=snr) for policy in ("prior-aware", "top-2") for snr in (-14, -8)]
    sweep(tmp_path / "a", drawn)
    run(tmp_path / "b", backend="soapy", snr_db=-14)
    run(tmp_path / "c", [trial(n, snr_db=-5.0) for n in range(9)], backend="soapy", snr_db=-8)
    run(tmp_path / "d", backend="soapy", virtual=True, snr_db=-14)
    points = side_by_side(read_sources([tmp_path]))
    (ax,) = curves.curve(
        PlotLayout(points, style.Palette(), varied(points)), curves.GAIN, "snr_db"
    ).figure.axes
    along = {label: list(bars[0].get_xdata()) for label, bars in lines(ax).items()}
    assert along == {"Monte Carlo": [-14, -8], "hardware": [-10, -5], "virtual radio": [-14]}


def test_runs_that_differ_in_other_ways_are_not_joined(tmp_path):
    run(tmp_path / "clean", snr_db=-14)
    run(tmp_path / "coarse", snr_db=-8, impairments={"phase_bits": 1})
    run(tmp_path / "reseeded", snr_db=-14, seed=1)
    groups = [point.group for point in side_by_side(read_sources([tmp_path]))]
    assert groups == ["simulator: clean", "simulator: coarse", "simulator: reseeded"]


def test_many_variants_of_several_policies_get_a_panel_for_each_policy():
    rows = [result(p, snr_db=snr, variant=v) for p in ("bayes", "top-2") for v in "abc" for snr in (-8, -2)]
    axes = curves.curve(layout(rows), curves.GAIN, "snr_db").figure.axes
    assert {ax.get_title(): list(lines(ax)) for ax in axes} == {"bayes": [*"abc"], "top-2": [*"abc"]}
