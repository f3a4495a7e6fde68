"""What the link delivers, against calculations by hand.

With `sync: shared`, a frame lasts 1 us for each pilot and 1024 us more, and a round 2 ms more than its frame.
"""

import math

import numpy as np
import pytest
from scipy import stats

import hil
from hil.config.pipeline import Pipeline
from hil.engine.delivery import DataTime, Delivered, DeliverySums
from hil.errors import AttemptError, HilWarning
from hil.experiment.resolution import resolve
from hil.radio.world import open_world
from hil.report import summary_table
from hil.store.reader import RunStore
from hil.store.records import Launch
from hil.store.summary import summarise
from hil.store.writer import RunWriter
from hil.workflows import launch
from sim_backend.backend import SimFrontEnd, SimReceiver

ROUND_S = 2e-3 + 1024e-6 + 256e-6
MOVING = {"scenario.motion": True, "scenario.speed_kmh": 60, "period_s": 0.02, "trials": 60}


def run(folder, name="street", resume=False, **keys):
    setup = resolve(name, overrides={"trials": 30, "policy": "top-1", "period_s": 0.02, **keys})
    summary = launch.run(setup, folder, in_process=True, resume=resume)
    with RunStore(folder) as store:
        return summary, list(store.trials())


def bits(snr_db, gain):
    return np.log2(1 + 10 ** (snr_db / 10) * np.asarray(gain))


def damage(monkeypatch, trials):
    collect = SimReceiver.collect
    arm = SimReceiver.arm
    armed = []
    monkeypatch.setattr(
        SimReceiver, "arm", lambda self, shot, n: (armed.append(shot.trial), arm(self, shot, n))
    )

    def unreliable(self, timeout_s):
        samples = collect(self, timeout_s)
        if armed[-1] in trials:
            raise AttemptError("overflow", "Samples were lost.")
        return samples

    monkeypatch.setattr(SimReceiver, "collect", unreliable)


def test_a_still_run_by_hand(tmp_path):
    summary, trials = run(tmp_path / "run", trials=60)
    gains = np.array([row.gain for row, _ in trials])
    each = bits(-14 + 20, gains) * (1 - ROUND_S / 0.02)
    assert summary.spectral_efficiency == pytest.approx(each.mean(), abs=1e-6)
    assert summary.spectral_efficiency_ci == pytest.approx(
        stats.t.interval(0.95, 59, each.mean(), stats.sem(each)), abs=1e-3
    )
    assert summary.spectral_efficiency_p5 == math.floor(100 * np.sort(each)[2]) / 100
    assert 0.5 < summary.availability == pytest.approx(np.mean(gains >= 10**-0.6)) != 1
    assert list(hil.export(tmp_path / "run")["spectral_efficiency"]) == pytest.approx(each)


def test_the_keys_set_the_snr_of_data_and_its_threshold(tmp_path):
    summary, trials = run(tmp_path / "run", **{"data.above_pilot_db": 30, "data.min_snr_db": 16})
    gains = np.array([row.gain for row, _ in trials])
    assert summary.spectral_efficiency == pytest.approx(
        bits(16, gains).mean() * (1 - ROUND_S / 0.02), abs=1e-6
    )
    assert summary.availability == pytest.approx(1 - summary.miss_rate)


def test_a_late_alignment_shares_its_cost_over_the_instants_that_it_skips(tmp_path):
    summary, trials = run(tmp_path / "run", period_s=0.002)
    assert {row.periods for row, _ in trials} == {2} == {row.skipped + 1 for row, _ in trials[1:]}
    expected = bits(6, [row.gain for row, _ in trials]).mean() * (1 - ROUND_S / 0.004)
    assert summary.spectral_efficiency == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("keys", [{"period_s": None}, {"scoring.method": "none"}])
def test_no_figure_without_a_period_or_a_score(tmp_path, keys):
    summary, _ = run(tmp_path / "run", trials=3, **keys)
    assert summary.spectral_efficiency is summary.availability is summary.snr_unknown_share is None


def test_a_failed_alignment_counts_on_the_beam_that_was_held_before(tmp_path, monkeypatch):
    keys = {"name": "drive", "snr_spread_db": 0}
    _, calm = run(tmp_path / "calm", **keys)
    damage(monkeypatch, {0, 5, 6})
    selected = []
    monkeypatch.setattr(SimFrontEnd, "select", lambda _, beam: selected.append(beam))
    run(tmp_path / "run", trials=6, **keys)
    summary, trials = run(tmp_path / "run", resume=True, **keys)
    held = [row.beam for row, _ in calm]
    held[5] = held[6] = held[4]
    assert selected == held[1:] == [row.held_beam for row, _ in trials[1:]]
    each = bits(6, [detail.beam_gains[beam] for (_, detail), beam in zip(calm, held, strict=True)])
    each *= [1 if number in (5, 6) else 1 - ROUND_S / 0.02 for number in range(30)]
    assert each[5] > 0
    assert summary.spectral_efficiency == pytest.approx(each[1:].sum() / 30, abs=1e-5)
    names = [name for name, _ in summary_table.rows(summary)]
    assert "leaves out 3 of 30 trials" in list(summary_table.rows(summary))[names.index("gain") + 1][1]


@pytest.mark.parametrize(("method", "unknown"), [("auto", 0), ("reference", 1 / 30)])
def test_a_trial_that_loses_the_lock_still_counts(tmp_path, method, unknown):
    before, trials = run(tmp_path / "run", **{"scoring.method": method})
    with RunStore(tmp_path / "run") as store:
        setup = store.setup
    writer = RunWriter(tmp_path / "run", setup, Launch("", {}))
    writer.unscore(range(3, 4))
    writer.close()
    after, lost = summarise(tmp_path / "run"), trials[3][0].spectral_efficiency
    assert (after.scored, after.snr_unknown_share) == (29, unknown) and lost > 0
    assert after.spectral_efficiency == pytest.approx(before.spectral_efficiency - unknown * lost, abs=1e-6)
    assert dict(summary_table.rows(after))["bit/s/Hz"].startswith("at least") == bool(unknown)


def test_reference_sweeps_give_the_figure_and_their_own_time_does_not_count(tmp_path):
    true, trials = run(tmp_path / "true", period_s=0.005)
    keys = {"scoring.method": "reference", "scoring.every": 2, "scoring.repetitions": 512}
    swept, sample = run(tmp_path / "swept", period_s=0.005, **keys)
    assert swept.deadlines.skipped and not true.deadlines.skipped
    same = [row.spectral_efficiency for row, _ in trials if sample[row.trial][0].gain is not None]
    assert (len(same), swept.snr_unknown_share) == (15, 0)
    assert swept.spectral_efficiency == pytest.approx(np.mean(same), rel=0.05)


def test_no_figure_where_sweeps_often_give_no_snr(tmp_path, monkeypatch):
    damage(monkeypatch, {4, 9})
    summary, _ = run(tmp_path / "run", **{"scoring.method": "reference"})
    assert (summary.spectral_efficiency, summary.snr_unknown_share) == (None, 2 / 30)
    assert dict(summary_table.rows(summary))["bit/s/Hz"].startswith("not known")


def test_a_moving_channel_is_integrated_over_the_time_that_the_beam_is_held(tmp_path):
    summary, trials = run(tmp_path / "run", "drive", snr_spread_db=0, **MOVING)
    world = open_world(resolve("drive", overrides=MOVING).pipeline)
    samples = world.draw(np.arange(60)).samples
    beams = np.array([[row.beam] for row, _ in trials])
    fine = [world.powers_at(samples, np.full(60, at), beams) for at in np.linspace(ROUND_S, 0.02, 41)]
    assert summary.spectral_efficiency == pytest.approx(bits(6, fine).mean() * (1 - ROUND_S / 0.02), abs=0.01)
    assert summary.availability == pytest.approx(np.mean(np.array(fine) >= 10**-0.6), abs=0.02)
    each = bits(6, fine).mean(axis=(0, 2)) * (1 - ROUND_S / 0.02)
    still = bits(6, [row.gain for row, _ in trials]) * (1 - ROUND_S / 0.02)
    stored = np.array([row.spectral_efficiency for row, _ in trials])
    assert np.abs(stored - each).mean() < np.abs(still - each).mean() / 3


@pytest.mark.filterwarnings("ignore:With these waveform settings")
@pytest.mark.parametrize("policy", ["top-1", "exhaustive", "adaptive", "last-beam"])
def test_a_drawn_sweep_agrees_with_a_run(tmp_path, policy):
    keys = {**MOVING, "snr_db": 20, "trials": 20}
    summary, _ = run(tmp_path / "run", "drive", policy=policy, **keys)
    [row] = hil.sweep("drive", tmp_path / "sweep", policies=policy, overrides=keys, workers=1).rows
    assert row.spectral_efficiency == pytest.approx(summary.spectral_efficiency, rel=0.03)


def test_a_drawn_sweep_counts_the_periods_of_a_late_round(tmp_path):
    summary, _ = run(tmp_path / "run", period_s=0.002)
    with pytest.warns(HilWarning, match="can take longer"):
        [row] = hil.sweep(
            "street", tmp_path / "s", policies="top-1", period_s=0.002, snr_db=-14, trials=30
        ).rows
    assert row.spectral_efficiency == pytest.approx(summary.spectral_efficiency, abs=1e-6)


def test_data_follows_the_alignment():
    pipeline = resolve("drive", overrides=MOVING).pipeline
    found = DataTime.of(pipeline).delivered(np.array([4_000_000]), lambda at: np.where(at < 0.008, 0.15, 0.0))
    assert found.spectral_efficiency == pytest.approx([4 * 0.004 / 0.02])
    assert found.availability == [0.25]
    assert DataTime.of(Pipeline()) is None


def test_sums_weigh_time_take_intervals_over_drives_and_do_not_depend_on_cuts():
    generator = np.random.default_rng(0)
    drives = np.repeat(np.arange(8), generator.integers(1, 30, 8))
    values = generator.uniform(0, 3, 8)[drives] + generator.uniform(0, 1, len(drives))
    whole = Delivered(values, values / 4, generator.integers(1, 4, len(drives)))
    found = DeliverySums.of(whole, drives).measures()
    mean = np.average(values, weights=whole.periods)
    residuals = np.bincount(drives, (values - mean) * whole.periods)
    half = stats.t.ppf(0.975, 7) * math.sqrt(8 / 7 * np.square(residuals).sum()) / whole.periods.sum()
    assert found["spectral_efficiency_ci"] == pytest.approx((mean - half, mean + half), abs=2e-3)
    assert found["availability"] == pytest.approx(mean / 4)
    p5 = np.quantile(np.repeat(values, whole.periods), 0.05, method="inverted_cdf")
    assert found["spectral_efficiency_p5"] == math.floor(100 * p5) / 100
    for size in (1, 7, 50):
        cuts = [slice(start, start + size) for start in range(0, len(drives), size)]
        parts = [DeliverySums.of(Delivered(*(each[cut] for each in whole)), drives[cut]) for cut in cuts]
        assert sum(parts[1:], parts[0]).measures() == found


def test_a_failure_outside_the_scored_sample_does_not_weigh_on_it(tmp_path, monkeypatch):
    keys = {"scoring.method": "reference", "scoring.every": 3}
    calm, trials = run(tmp_path / "calm", **keys)
    damage(monkeypatch, {next(row.trial for row, _ in trials if row.gain is None)})
    summary, _ = run(tmp_path / "run", **keys)
    assert (summary.failed, summary.snr_unknown_share) == (1, 0)
    assert summary.spectral_efficiency == pytest.approx(calm.spectral_efficiency)
