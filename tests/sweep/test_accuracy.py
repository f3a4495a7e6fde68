"""The figures of a sweep against exact results."""

import math

import numpy as np
import pytest
from scipy import integrate, stats

from hil.sweep.noise import PilotNoise
from hil.sweep.run import run_sweep
from tests.sweep.samples import Blind, named, small

POLICIES = ("prior-aware", "top-1", "top-2", "top-4", "exhaustive")
# Table I's miss probabilities, by numerical integration.
EXACT = {
    -20: (0.4098, 0.4500, 0.4477, 0.5912, 0.9959),
    -18: (0.3705, 0.4500, 0.3860, 0.5116, 0.9958),
    -16: (0.3216, 0.4500, 0.3251, 0.4039, 0.9956),
    -14: (0.2315, 0.4500, 0.2793, 0.2736, 0.9953),
    -12: (0.1529, 0.4500, 0.2566, 0.1435, 0.9948),
    -10: (0.0499, 0.4500, 0.2506, 0.0492, 0.9939),
    -8: (0.0086, 0.4500, 0.2500, 0.0084, 0.9925),
    -6: (0.0005, 0.4500, 0.2500, 0.0005, 0.9900),
}


def near(rate, exact, trials):
    return abs(rate - exact) <= 4 * math.sqrt(exact * (1 - exact) / trials) + 1e-4


def test_four_locations_matches_the_exact_miss_probabilities():
    sweep = run_sweep("four-locations", overrides={"trials": 12_000}, workers=1)
    assert sweep.complete and sweep.axes == ("snr_db", "policy") and len(sweep.rows) == 40
    for row in sweep.rows:
        assert near(row.miss_rate, EXACT[row.snr_db][POLICIES.index(row.policy)], row.trials), row
        # Orthogonal beams: a miss gets nothing.
        assert row.mean_gain == pytest.approx(1 - row.miss_rate, abs=1e-6)
        assert row.within_1db == pytest.approx(1 - row.miss_rate)
        assert row.loss_db == pytest.approx(-10 * math.log10(row.mean_gain))
        assert row.loss_db_ci[0] <= row.loss_db <= row.loss_db_ci[1]
        assert row.selection_miss_rate + row.determination_miss_rate == pytest.approx(row.miss_rate)
        assert (row.pilots, row.rounds) == (256, 1)
    for policy, left_out in {"top-1": 0.45, "top-2": 0.25, "top-4": 0, "exhaustive": 0}.items():
        assert near(sweep.select(policy=policy)[0].selection_miss_rate, left_out, 12_000)


def test_table_2_matches_the_papers_estimates_and_outcomes():
    sweep = run_sweep("table-2", overrides={"trials": 4000, "snr_db": -16}, workers=1)
    printed = [(0.3, 0.3), (0.272, 0.272), (0.381, 0.317), (0.593, 0.360)]
    for row, (estimated, simulated) in zip(sweep.rows, printed, strict=True):
        assert 1 - row.calibration[0].confidence == pytest.approx(estimated, abs=5e-4)
        assert near(row.miss_rate, simulated, row.trials)


@pytest.mark.parametrize(("subcarriers", "spread_db"), [(4, 0), (1, 5)])
def test_subcarriers_and_an_snr_spread_match_the_chi_squared_integral(subcarriers, spread_db):
    keys = {"waveform.subcarriers": subcarriers, "snr_spread_db": spread_db}
    [row] = small("top-4", -16, 30_000, keys).rows
    offsets, weights = np.polynomial.hermite_e.hermegauss(21)
    energy = np.linspace(1e-6, 4000, 20_001)[:, None] ** 2 / 4000
    signal = 2 * subcarriers * 64 * 10 ** ((-16 + spread_db * offsets.clip(-4, 4)) / 10)
    beaten = 1 - stats.chi2.cdf(energy, 2 * subcarriers) ** 3
    misses = integrate.trapezoid(stats.ncx2.pdf(energy, 2 * subcarriers, signal) * beaten, energy, axis=0)
    assert near(row.miss_rate, misses @ weights / weights.sum(), row.trials)


def test_noise_is_white_and_gaussian_along_every_index():
    noise, beams = PilotNoise.of(3, np.arange(20_000)), np.tile(np.arange(3), (20_000, 1))
    looks = [noise.draw(beams, np.full_like(beams, look), np.full(beams.shape, 0.25), 2) for look in (0, 1)]
    columns = np.hstack(looks).view(np.float64).reshape(20_000, -1)
    assert stats.kstest(columns.ravel(), "norm", (0, math.sqrt(0.125))).pvalue > 1e-3
    neighbours = np.hstack([columns[1:], columns[:-1]])
    for values in (neighbours, neighbours**2):
        assert np.abs(np.corrcoef(values.T) - np.eye(48)).max() < 4.5 / math.sqrt(20_000)


def test_intervals_cover_the_truth_about_95_times_in_100():
    variants = {str(seed): {"seed": seed} for seed in range(150)}
    rows = small(["prior-aware", "top-2"], -12, 500, {"sweep.variants": variants}).select(policy="top-2")
    gap = EXACT[-12][2] - EXACT[-12][0]
    for truth, intervals in (
        (EXACT[-12][2], [row.miss_rate_ci for row in rows]),
        (1 - EXACT[-12][2], [row.mean_gain_ci for row in rows]),
        (gap, [row.differences[0].miss_rate_ci for row in rows]),
        (-gap, [row.differences[0].gain_ci for row in rows]),
    ):
        assert 0.89 <= np.mean([low <= truth <= high for low, high in intervals]) < 1


def test_calibration_tells_an_honest_confidence_from_a_boastful_one():
    variants = {"honest": {}, "boastful": {f"policy_options.{named(Blind)}.boast": 0.25}}
    honest, boastful = small(named(Blind), trials=6000, keys={"sweep.variants": variants}).rows
    assert honest.calibration_error < 0.025
    assert boastful.calibration_error == pytest.approx(0.25, abs=0.025)
    assert sum(each.trials for each in honest.calibration) == 6000
    assert (honest.pilots, honest.rounds, honest.determination_miss_rate) == (0, 0, 0)


def test_windows_show_a_change_of_scene_and_add_up_to_the_row():
    keys = {"scenario.change": {"at_trial": 9000, "turn_deg": 30}, "sweep.window": 3000}
    [row] = small("top-4", 0, 13_000, keys).rows
    spans = [(0, 3000), (3000, 6000), (6000, 9000), (9000, 12_000), (12_000, 13_000)]
    assert [(each.start, each.stop) for each in row.windows] == spans
    assert [each.miss_rate for each in row.windows[:3]] == [0, 0, 0]
    assert min(each.miss_rate for each in row.windows[3:]) > 0.15
    total = sum(each.mean_gain * (each.stop - each.start) for each in row.windows)
    assert total / 13_000 == pytest.approx(row.mean_gain)
