"""Whole runs with `sync: timed` and `beacon` in the simulator."""

import os
import signal

import numpy as np
import pytest

from benchmarks.synchronisation import ideal_gain
from hil.errors import InputError, RunError
from hil.experiment.resolution import resolve
from hil.radio.timing import timed_receiver, timed_transmitter
from hil.store.reader import RunStore
from hil.store.summary import summarise
from hil.workflows import launch
from hil.workflows.replay import replay
from sim_backend.backend import SimFrontEnd, SimReceiver, TimedSimFrontEnd
from sim_backend.timed import SimClocks
from tests.workflows.processes import finish, role_of, started, wait_for_more
from tests.workflows.test_run import CPU_SWITCHES

COMMON = {"waveform.pilot_backoff_db": 0, "impairments.max_delay_s": 1e-4, "impairments.dc_offset_db": 10}
BENCHES = {
    "timed": {**COMMON, "waveform.sync": "timed", "impairments.carrier_offset_ppm": -1},
    "beacon": {
        **COMMON,
        "waveform.sync": "beacon",
        "impairments.carrier_offset_ppm": 2,
        "impairments.clock_offset_ppm": 2,
    },
}
JUMP = "impairments.clocks.jump_"
both = pytest.mark.parametrize("sync", BENCHES)


def run(folder, sync, trials, keys=None, **options):
    setup = resolve("street", overrides={**BENCHES[sync], "trials": trials, **(keys or {})})
    return launch.run(setup, folder, in_process=True, **options)


def trials_of(folder):
    with RunStore(folder) as store:
        return list(store.trials())


def snr_kept(trials):
    """The signal power in the slots' averages, over what an ideal receiver would hold."""
    heard = due = 0.0
    for row, detail in trials:
        for each in detail.rounds:
            counts, gains = np.array(each.repetitions), detail.beam_gains[list(each.beams)]
            heard += gains @ (counts * np.mean(np.abs(each.measurement.averages) ** 2, axis=1) - 1)
            due += gains @ (counts * gains) * 10 ** (row.snr_db / 10)
    return heard / due


@pytest.mark.parametrize(("sync", "energy", "airtime"), [("timed", 1.25, 2), ("beacon", 2, 3)])
def test_a_link_at_minus_14_db_is_as_good_as_ideal_and_all_that_was_sent_is_counted(
    tmp_path, monkeypatch, sync, energy, airtime
):
    sent, send_at = [], TimedSimFrontEnd.send_at

    def spy(self, shot, frame, *rest):
        sent.append(np.abs(frame.samples) ** 2)
        send_at(self, shot, frame, *rest)

    monkeypatch.setattr(TimedSimFrontEnd, "send_at", spy)
    summary = run(tmp_path / "run", sync, 400)
    assert (summary.failed, summary.scored, summary.unlocked) == (0, 400, 0)
    assert summary.energy_ratio < energy and summary.airtime_ratio < airtime
    powers = np.concatenate(sent)
    assert powers.max() == pytest.approx(0.25)
    assert summary.energy_ratio == pytest.approx(powers.sum() / (400 * summary.mean_pilots * 4 * 0.25))
    trials, random = trials_of(tmp_path / "run"), np.random.default_rng(0)
    assert snr_kept(trials) == pytest.approx(1, abs=0.1)
    assert np.mean([ideal_gain(*trial, random) for trial in trials]) - summary.mean_gain < 0.03


def test_the_energy_of_a_loud_preamble_is_shown_too(tmp_path):
    setup = resolve("four-locations", overrides={"waveform.sync": "preamble", "policy": "top-2", "trials": 3})
    summary = launch.run(setup, tmp_path / "run", in_process=True)
    assert summary.energy_ratio == pytest.approx((1024 + 2 * 16 + 2 * 768 * 100) / 1024)


@pytest.mark.parametrize(
    ("sync", "jump"), [("timed", {"ppm": 0.2}), ("beacon", {"ppm": -0.04}), ("beacon", {"s": 2e-4})]
)
@pytest.mark.parametrize("at_trial", [30, 98])
def test_no_trial_is_scored_between_losing_the_lock_and_finding_it_again(tmp_path, sync, jump, at_trial):
    keys = {JUMP + "at_trial": at_trial, **{JUMP + unit: size for unit, size in jump.items()}}
    summary = run(tmp_path / "run", sync, 100, {**keys, "waveform.check_every": 20})
    trials = trials_of(tmp_path / "run")
    lost = [row.trial for row, _ in trials if not row.locked]
    assert at_trial in lost and lost == list(range(lost[0], lost[-1] + 1)) and len(lost) <= 23
    assert all(trials[trial][0].gain is None and not trials[trial][1].gains for trial in lost)
    assert (summary.failed, summary.unlocked, summary.scored) == (0, len(lost), 100 - len(lost))
    if at_trial == 30:
        assert snr_kept(trials[lost[-1] + 1 :]) == pytest.approx(1, abs=0.3)


@pytest.mark.parametrize(("snr_db", "fewest", "most"), [(-14, 1, 12), (5, 0, 1)])
def test_after_a_radio_restarts_only_trials_whose_lock_was_heard_keep_their_scores(
    tmp_path, monkeypatch, snr_db, fewest, most
):
    read = SimClocks.read
    monkeypatch.setattr(SimClocks, "read", lambda *each: read(*each)._replace(epoch=int(each[2] >= 30)))
    run(tmp_path / "run", "timed", 35, {"snr_db": snr_db})
    lost = [row.trial for row, _ in trials_of(tmp_path / "run") if row.gain is None]
    assert fewest <= len(lost) <= most and lost == list(range(30 - len(lost), 30))


def test_a_lost_lock_is_noticed_from_the_pilots_long_before_a_beacon_is_due(tmp_path):
    run(tmp_path / "run", "timed", 90, {JUMP + "at_trial": 40, JUMP + "ppm": 0.5})
    assert 40 < max(row.trial for row, _ in trials_of(tmp_path / "run") if not row.locked) < 65


@pytest.mark.parametrize("keys", [{"interval_s": 30}, {"drift_ppb_per_s": -5}])
def test_long_pauses_and_drift_cost_beacons_and_no_signal(tmp_path, keys):
    keys = {"snr_db": -8, **{f"impairments.clocks.{key}": value for key, value in keys.items()}}
    summary = run(tmp_path / "run", "beacon", 80, keys)
    assert (summary.failed, summary.unlocked) == (0, 0)
    assert snr_kept(trials_of(tmp_path / "run")) == pytest.approx(1, abs=0.12)


@both
def test_a_resumed_run_is_the_same_run_and_replays(tmp_path, sync):
    keys = {"policy": "adaptive", "waveform.check_every": 10}
    whole = run(tmp_path / "whole", sync, 24, keys)
    run(tmp_path / "run", sync, 13, keys, record_iq=True)
    resumed = run(tmp_path / "run", sync, 24, keys, resume=True)
    assert (resumed.digest, resumed.scored) == (whole.digest, 24)
    again = replay(tmp_path / "run")
    assert again.same == 24 and again.same_picks == again.rounds > 24
    assert again.mean_gain == pytest.approx(whole.mean_gain)


def test_killed_roles_change_nothing(tmp_path):
    words = [f"--set={key}={value}" for key, value in {**BENCHES["beacon"], "link.timeout_s": 2}.items()]
    with started(tmp_path, "run", "--trials", 10**6, "--out", "run", *words) as process:
        for role in ("ue", "frontend"):
            wait_for_more(tmp_path / "run")
            os.kill(role_of(process, role), signal.SIGKILL)
            wait_for_more(tmp_path / "run")
        wait_for_more(tmp_path / "run")
        process.send_signal(signal.SIGINT)
        finish(process, 130)
    broken = summarise(tmp_path / "run")
    assert broken.faults["rejoin"] >= 2
    assert broken.digest == run(tmp_path / "whole", "beacon", broken.trials).digest


@both
def test_samples_and_tracking_have_the_same_bits_on_other_cpu_paths(tmp_path, hil, sync):
    keys = {**BENCHES[sync], "waveform.check_every": 5}
    words = [f"--set={key}={value}" for key, value in keys.items()]
    other = hil.json("run", "--trials", 20, "--in-process", "--out", "other", *words, env=CPU_SWITCHES)
    assert other["digest"] == run(tmp_path / "here", sync, 20, keys).digest
    assert trials_of(tmp_path / "other")[-1][1] == trials_of(tmp_path / "here")[-1][1]


def test_phase_holds_between_rounds_on_one_reference(tmp_path):
    keys = {
        "waveform.max_offset_ppm": 0,
        "impairments.carrier_offset_ppm": 0,
        "policy": "halving",
        "snr_db": 15,
    }
    run(tmp_path / "run", "timed", 5, keys)
    for row, detail in trials_of(tmp_path / "run"):
        on_best = [each.measurement.averages[each.beams.index(row.beam), 0] for each in detail.rounds]
        assert len(on_best) > 2 and np.abs(np.angle(np.array(on_best) / on_best[-1])).max() < 0.3


def test_wideband_pilots_are_received(tmp_path):
    keys = {"waveform.subcarriers": 8, "budget": 64}
    summary = run(tmp_path / "run", "beacon", 50, keys)
    assert (summary.failed, summary.unlocked) == (0, 0)
    assert snr_kept(trials_of(tmp_path / "run")) == pytest.approx(1, abs=0.2)


def test_the_reference_sweep_grows_until_it_can_be_trusted_or_gives_up(tmp_path):
    keys = {"scoring.method": "reference"}
    run(tmp_path / "truth", "timed", 4)
    summary = run(tmp_path / "long", "timed", 4, keys)
    assert summary.scored == 4 and summary.mean_snr_db == pytest.approx(-14, abs=1.2)
    for (row, _), (_, truth) in zip(trials_of(tmp_path / "long"), trials_of(tmp_path / "truth"), strict=True):
        assert truth.beam_gains[row.best_beam] > 0.6
    short = run(tmp_path / "short", "timed", 4, {**keys, "scoring.max_repetitions": 200})
    assert (short.scored, short.failed) == (0, 0)


def test_a_dead_link_fails_its_trials_by_name_and_its_search_is_charged(tmp_path):
    with pytest.raises(RunError, match=r"found no beacon.*waveform\.acquire_s"):
        run(tmp_path / "run", "beacon", 2, {"snr_db": -50, "waveform.acquire_s": 0.02})
    rows = [row for row, _ in trials_of(tmp_path / "run")]
    assert [(row.failure, row.gain) for row in rows] == [("no-lock", None)] * 2
    assert min(row.preamble_samples for row in rows) >= 20_000


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ({JUMP + "at_trial": 3, JUMP + "s": 1}, r"1 s apart.*time_source"),
        ({"impairments.clocks.discipline": "none", "impairments.clock_offset_ppm": 2}, "10 MHz cables"),
    ],
)
def test_timed_stops_when_the_time_base_moves(tmp_path, keys, said):
    with pytest.raises(RunError, match=said):
        run(tmp_path / "run", "timed", 40, keys)


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ({"impairments.clock_offset_ppm": 1}, "one reference"),
        ({"impairments.adc_bits": 12}, "adc_headroom_db"),
        ({"waveform.samples_per_pilot": 1}, "4 or more"),
        ({"waveform.max_delay_s": 0.5}, "in seconds"),
        ({"waveform.coherent_rounds": True}, "max_offset_ppm: 0"),
        ({"waveform.sync": "preamble", "impairments.clocks.oscillator": "ocxo"}, "timed or beacon"),
    ],
)
def test_settings_that_cannot_work_are_refused(tmp_path, keys, said):
    with pytest.raises(InputError, match=said):
        run(tmp_path / "run", "timed", 1, keys)


def test_a_backend_without_time_is_told_what_it_lacks():
    for require, device in ((timed_transmitter, SimFrontEnd), (timed_receiver, SimReceiver)):
        with pytest.raises(InputError, match="keeps no time"):
            require(object.__new__(device))


def test_a_run_that_a_clock_fault_ends_keeps_no_score_from_after_it(tmp_path):
    keys = {"waveform.max_offset_ppm": 0, "impairments.carrier_offset_ppm": 0}
    with pytest.raises(RunError, match="Hz off"):
        run(tmp_path / "run", "timed", 90, {**keys, JUMP + "at_trial": 20, JUMP + "ppm": 0.022})
    rows = [row for row, _ in trials_of(tmp_path / "run")]
    assert len(rows) > 21 and all(row.gain is None for row in rows[20:])


def test_a_dataset_is_collected_on_a_weak_link(tmp_path, hil):
    words = [f"--set={key}={value}" for key, value in BENCHES["beacon"].items()]
    hil("collect", "--out", "weak.csv", "--trials", 3, "--snr-db=-10", "--in-process", *words)
    hil("collect", "--out", "loud.csv", "--trials", 3, "--in-process")
    weak, loud = (
        np.genfromtxt(tmp_path / name, delimiter=",", names=True) for name in ("weak.csv", "loud.csv")
    )
    columns = [name for name in loud.dtype.names if name.startswith("power")]
    assert len(weak) == 3 and all(
        np.argmax(ours[columns].tolist()) in np.argsort(theirs[columns].tolist())[-2:]
        for ours, theirs in zip(weak, loud, strict=True)
    )
