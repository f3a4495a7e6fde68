"""Sweeps through the live loop, and their agreement with the direct draw."""

import math
from dataclasses import replace

import pytest

from hil.errors import HilWarning, InputError
from hil.store.reader import RunStore
from hil.sweep import live
from hil.sweep.run import run_sweep
from sim_backend import backend
from tests.sweep.samples import TwoLooks, named, small

LIVE = {"backend": "sim", "in_process": True}


def assert_agree(live_rows, direct_rows):
    for ran, drawn in zip(live_rows, direct_rows, strict=True):
        assert (ran.policy, ran.variant, ran.snr_db) == (drawn.policy, drawn.variant, drawn.snr_db)
        spread = math.sqrt(drawn.miss_rate * (1 - drawn.miss_rate) * (1 / ran.trials + 1 / drawn.trials))
        assert ran.miss_rate == pytest.approx(drawn.miss_rate, abs=3.5 * spread)
        assert ran.mean_gain == pytest.approx(drawn.mean_gain, abs=3.5 * spread)


def test_the_live_loop_and_the_direct_draw_agree_on_street():
    keys = {"sweep.policies": ["prior-aware", "top-4"], "snr_db": -14, "snr_spread_db": 3, "trials": 700}
    ran, drawn = run_sweep(overrides=keys, **LIVE), run_sweep(overrides=keys, workers=1)
    assert (ran.backend, drawn.backend) == ("sim", "direct")
    assert_agree(ran.rows, drawn.rows)
    # The channels and the plans are the same trial by trial; only the noise differs.
    assert [row.pilots for row in ran.rows] == [row.pilots for row in drawn.rows]
    assert ran.rows[1].selection_miss_rate == drawn.rows[1].selection_miss_rate
    assert ran.rows[1].differences[0].gain == pytest.approx(ran.rows[1].mean_gain - ran.rows[0].mean_gain)


def test_they_agree_on_rounds_with_and_without_phase_and_on_subcarriers():
    variants = {"held": {}, "lost": {"waveform.coherent_rounds": False}, "wide": {"waveform.subcarriers": 4}}
    keys = {"sweep.variants": variants}
    ran, drawn = small(named(TwoLooks), -12, 400, keys, **LIVE), small(named(TwoLooks), -12, 2500, keys)
    assert_agree(ran.rows, drawn.rows)
    assert ran.rows[1].miss_rate > ran.rows[0].miss_rate + 0.1


def test_where_noise_plays_no_part_the_rows_are_equal(tmp_path):
    keys = {"sweep.window": 20}
    ran = small("top-1", trials=60, keys=keys, backend="sim", out=tmp_path / "a")
    assert ran.rows == small("top-1", trials=60, keys=keys).rows


def test_a_live_sweep_keeps_its_runs_and_extends_them(tmp_path):
    small(["top-2", "top-4"], trials=30, out=tmp_path / "a", **LIVE)
    extended = run_sweep(out=tmp_path / "a", resume=True, in_process=True, overrides={"trials": 50})
    assert extended.rows == small(["top-2", "top-4"], trials=50, **LIVE).rows
    with RunStore(tmp_path / "a/runs/001_top-4_-12dB") as store:
        assert (len(store), len(store.sittings())) == (50, 2)


@pytest.fixture
def bench(monkeypatch):
    """The simulator as a bench: it gives 17 dB at full power whatever `snr_db` says, and no ground truth."""
    original = backend.SimFrontEnd.__init__

    def fixed_power(self, pipeline, world, air):
        snr_db = 17 - pipeline.waveform.pilot_backoff_db
        original(self, pipeline.model_copy(update={"snr_db": snr_db}), world, air)

    monkeypatch.setattr(backend.SimFrontEnd, "__init__", fixed_power)
    monkeypatch.setattr(live, "on_real_radios", lambda setup: True)
    return {"scoring.method": "reference"}


def test_on_radios_the_back_off_sets_the_snr_and_the_rows_report_it(bench):
    low, high = small("top-4", [-20, -6], 60, bench, **LIVE).rows
    assert (low.measured_snr_db, high.measured_snr_db) == pytest.approx((-20, -6), abs=0.3)
    assert low.miss_rate > 0.35 and high.miss_rate < 0.05


def test_an_snr_beyond_the_bench_is_refused_before_any_row(bench, tmp_path):
    with pytest.raises(InputError, match=r"gives 1[67]\.\d dB at full power.*not 25 dB"):
        small("top-4", [-6, 25], 60, bench, out=tmp_path / "a", **LIVE)
    assert [path.name for path in (tmp_path / "a/runs").iterdir()] == ["calibration"]


def test_axes_of_the_simulation_are_refused_on_radios(bench):
    with pytest.raises(InputError, match=r"sweep\.gps_error_m changes the simulation"):
        small("top-4", keys={"sweep.gps_error_m": [0, 2]}, **LIVE)


def test_the_direct_draw_refuses_or_warns_of_what_it_cannot_model():
    with pytest.raises(InputError, match=r"impairments\.adc_bits.*--backend sim"):
        small("top-4", keys={"sweep.variants": {"ideal": {}, "coarse": {"impairments.adc_bits": 6}}})
    with pytest.warns(HilWarning, match="waveform.sync is preamble"):
        sweep = small("top-4", keys={"waveform.sync": "preamble"})
    assert "waveform.sync is preamble" in sweep.warnings[0]


def test_errors_of_the_array_are_drawn_directly():
    variants = {"ideal": {}, "rough": {"impairments.element_phase_error_deg": 60}}
    ideal, rough = small("top-1", keys={"sweep.variants": variants}).rows
    assert replace(rough, variant="ideal", differences=()) != ideal
    assert rough.mean_gain > 1 - rough.miss_rate + 0.01  # the beams are no longer orthogonal


def test_a_live_sweep_that_cannot_start_leaves_no_folder(tmp_path):
    with pytest.raises(InputError, match="unknown option"):
        small("top-2", keys={"policy_options.top-2.depth": 3}, out=tmp_path / "a", **LIVE)
    assert not (tmp_path / "a").exists()
