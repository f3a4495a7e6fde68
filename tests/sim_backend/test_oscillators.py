"""The lasting clocks, against the textbook formulas for their spectra."""

import numpy as np
import pytest

from hil.config.clocks import ClockSettings
from sim_backend.clocks import BenchClocks
from sim_backend.oscillators import OSCILLATORS, FrequencyNoise, Wander, of_linewidth


def second_differences(noise, tau_s):
    starts = np.arange(12) * 2.37 * tau_s
    times = (starts[:, None] + np.arange(3) * tau_s).ravel()
    # A call for each time, since one call covers every knot between its first and its last.
    at = [[Wander(noise, seed, "test").at(np.array([t]))[0] for t in times] for seed in range(40)]
    return np.diff(np.reshape(at, (-1, 3)), 2)


@pytest.mark.parametrize(
    ("noise", "tau_s"),
    [
        (FrequencyNoise(white=1e-21), 0.01),
        (FrequencyNoise(flicker=1e-20), 0.3),
        (FrequencyNoise(walk=1e-20), 7.0),
        (OSCILLATORS["tcxo"], 0.1),
    ],
)
def test_the_allan_variance_is_that_of_the_spectrum(noise, tau_s):
    expected = (
        noise.white / (2 * tau_s) + 2 * np.log(2) * noise.flicker + 2 * np.pi**2 / 3 * noise.walk * tau_s
    )
    measured = np.mean(second_differences(noise, tau_s) ** 2) / (2 * tau_s**2)
    assert measured == pytest.approx(expected, rel=0.2)


def test_a_linewidth_gives_the_phase_its_random_walk():
    radians = 2 * np.pi * 28e9 * Wander(of_linewidth(100, 28e9), 0, "test").at(np.arange(2000) * 1e-3)
    assert np.var(np.diff(radians)) == pytest.approx(2 * np.pi * 100 * 1e-3, rel=0.12)


def test_a_moment_does_not_depend_on_what_else_is_asked():
    wander, times = Wander(OSCILLATORS["tcxo"], 3, "test"), 40_000 + np.arange(50) * 1e-4
    assert wander.at(times)[17] == Wander(OSCILLATORS["tcxo"], 3, "test").at(times[17:18])[0]


def clocks(discipline, offset_ppm, skew_ppm=0.0, **settings):
    return BenchClocks(
        ClockSettings(**settings),
        discipline,
        seed=1,
        carrier_hz=28e9,
        offset_ppm=offset_ppm,
        skew_ppm=skew_ppm,
    )


def offset_hz(bench, time_s):
    step, turns = bench.phase_knots(time_s, 10_000, 1e6, 0)
    return (turns[-1] - turns[0]) / ((len(turns) - 1) * step / 1e6)


def test_offset_skew_and_drift_are_as_set():
    bench = clocks("none", 2.0, 2.0, oscillator="ideal", drift_ppb_per_s=10)
    assert offset_hz(bench, 100) == pytest.approx(28e9 * (2e-6 + 1e-8 * 100.005), abs=0.1)
    assert bench.ue_ahead_s(100, 0) == pytest.approx(-(2e-6 * 100 + 1e-8 * 100**2 / 2))


def test_a_cable_holds_the_time_but_not_free_converters():
    locked, free = clocks("cable", 0.0), clocks("cable", 1.0)
    assert (locked.ue_ahead_s(500, 0), free.ue_ahead_s(500, 0), offset_hz(locked, 500)) == (0, 0, 0)
    assert abs(offset_hz(free, 500) - offset_hz(free, 0)) > 20


def test_gps_keeps_the_error_bounded():
    held, free = (
        np.std([clocks(kind, 0.0).ue_ahead_s(t * 97.0, 0) for t in range(60)]) for kind in ("gps", "none")
    )
    assert 0 < held < 3e-7 < 1e-5 < free
