"""The estimated SNR is within 1 dB of the true one, or comes with a warning."""

import re
import warnings

import numpy as np
import pytest
from scipy.special import gammaln, ive

import hil
from hil.config.pipeline import Pipeline
from hil.engine import snr_estimate
from hil.engine.snr_estimate import SnrEstimate
from hil.errors import HilWarning
from hil.policies.values import Measurement, Schedule
from hil.store.reader import RunStore

FLAT = np.full(64, 1 / 64)


def heard(rng, beams, counts, best, snr_db, subcarriers=1):
    noise = rng.normal(size=(len(counts), 2 * subcarriers)).view(complex) / np.sqrt(2 * np.c_[list(counts)])
    return Schedule(beams, counts), Measurement(noise + (np.c_[list(beams)] == best) * 10 ** (snr_db / 20), 0)


def told(folder, trials=100, resume=False, **keys):
    keys |= {"snr_source": "estimated"}
    summary = hil.run(out=folder, trials=trials, overrides=keys, in_process=True, resume=resume)
    with RunStore(folder) as store:
        return store.columns(["told_snr_db"])["told_snr_db"], summary


@pytest.mark.parametrize(("start_db", "true_db"), [(-14, 5.4), (10, -13.6), (-30, -10.5)])
@pytest.mark.parametrize(("counts", "subcarriers"), [((256,), 1), ((1, 85, 85, 85), 1), ((64,) * 4, 8)])
def test_it_finds_the_snr_from_a_wrong_start(start_db, true_db, counts, subcarriers):
    rng, estimate = np.random.default_rng(0), SnrEstimate(Pipeline(snr_db=start_db, snr_window=200))
    assert estimate.snr_db == start_db
    prior = np.pad(np.full(len(counts), 1 / len(counts)), (0, 4))
    for _ in range(120):
        beams = range(len(counts))
        estimate.add(prior, [heard(rng, beams, counts, rng.integers(len(counts)), true_db, subcarriers)])
    assert estimate.snr_db == pytest.approx(true_db, abs=1.0)


def test_rounds_on_one_beam_add_up_and_wide_beams_are_left_out():
    rng = np.random.default_rng(0)
    whole, parts = SnrEstimate(Pipeline()), SnrEstimate(Pipeline())
    rounds = [heard(rng, [3], [16], 3, -5) for _ in range(4)]
    mean = np.mean([each.averages for _, each in rounds], axis=0)
    whole.add(FLAT, [(Schedule([3], [64]), Measurement(mean, 0))])
    parts.add(FLAT, [heard(rng, [70], [64], 70, 20), *rounds])
    assert parts.snr_db == whole.snr_db != Pipeline().snr_db


@pytest.mark.parametrize("order", [1, 2, 8, 64])
def test_the_bessel_function_is_scipys(order):
    x = np.geomspace(0.1, 300, 40)
    exact = np.log(ive(order - 1, x)) + x + gammaln(order) - (order - 1) * np.log(x / 2)
    np.testing.assert_allclose(snr_estimate._log_bessel(x, order), exact, rtol=0.03, atol=1e-4)


def test_the_strongest_of_many_noisy_slots_is_not_taken_for_signal(tmp_path):
    with pytest.warns(HilWarning, match="exhaustive cannot tell the SNR to within 1 dB"):
        estimates, summary = told(tmp_path / "run", policy="exhaustive", snr_db=-20)
    assert estimates.mean() == pytest.approx(-20, abs=1)
    assert len(summary.warnings) == 1


@pytest.mark.parametrize("policy", ["exhaustive", "top-1", "hierarchical", "adaptive"])
def test_clear_pilots_give_the_snr_and_no_warning(tmp_path, policy):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        estimates, _ = told(tmp_path / "run", 50, policy=policy, snr_db=4.5)
    assert estimates[25:].mean() == pytest.approx(4.5, abs=1)


@pytest.mark.filterwarnings("ignore:The pilots of")
def test_a_resumed_run_is_told_the_same_from_its_latest_trials_alone(tmp_path):
    whole, _ = told(tmp_path / "whole", 100, snr_window=2)
    told(tmp_path / "parts", 90, snr_window=2)
    assert len(set(whole[90:])) > 5
    np.testing.assert_array_equal(told(tmp_path / "parts", 100, resume=True, snr_window=2)[0], whole)


@pytest.mark.parametrize(("action", "times_shown"), [("default", 2), ("ignore", 0)])
def test_every_run_of_a_program_keeps_its_warning(tmp_path, action, times_shown):
    with warnings.catch_warnings(record=True) as shown:
        warnings.simplefilter(action)
        summaries = [told(tmp_path / name, 3, snr_db=-20)[1] for name in "ab"]
    assert [len(each.warnings) for each in summaries] == [1, 1]
    assert len(shown) == times_shown


def test_an_snr_above_what_it_can_read_is_warned_of(tmp_path):
    with pytest.warns(HilWarning, match="no higher than 45 dB"):
        told(tmp_path / "run", 10, snr_db=55)


@pytest.mark.parametrize(("snr_db", "shown"), [(-20, "unknown"), (10, r"(9|10)\.\d dB")])
def test_the_summary_states_the_estimate_only_if_the_pilots_can_tell(hil, snr_db, shown):
    done = hil("run", "--trials", 50, f"--snr-db={snr_db}", "--set", "snr_source=estimated", "--in-process")
    assert re.search(f"estimated SNR +{shown}", done.stdout)


def weak_sweep(rows):
    axes = {"policies": ["top-1"], "snr_db": list(range(-45, -45 + rows))}
    with pytest.warns(HilWarning) as shown:
        swept = hil.sweep(
            "four-locations", **axes, trials=2, overrides={"snr_source": "estimated"}, workers=1
        )
    assert [str(each.message) for each in shown] == list(swept.warnings)
    return swept.warnings


def test_a_sweep_warns_of_every_row_that_cannot_tell():
    assert sum("cannot tell" in warning for warning in weak_sweep(25)) == 25


def test_a_sweep_says_when_it_drops_warnings(monkeypatch):
    monkeypatch.setattr("hil.sweep.checkpoint._MOST_WARNINGS", 2)
    _, _, last = weak_sweep(5)
    assert "neither shown nor kept" in last
