"""The imitated radios on their own, driven through SoapySDR with no backend above them."""

import os
from contextlib import contextmanager

import numpy as np
import pytest

from hil.errors import InputError
from hil.radio.soapy.bindings import device_string, load_bindings
from sim_backend.virtual.air_channel import write_loopback
from sim_backend.virtual.backend import VirtualBackend
from sim_backend.virtual.build import load_plugin
from sim_backend.virtual.state import BenchState
from tests.radio.rig import IN_PARTS, needs_soapy, opened, setup_for

pytestmark = needs_soapy

TX, RX = 0, 1
MS = 1_000_000
HAS_TIME, END_BURST, TIMEOUT, OVERFLOW, TIME_ERROR = 4, 2, -1, -4, -6


@contextmanager
def radio(folder, model, **more):
    load_plugin()
    state = BenchState(folder)
    write_loopback(folder, 1, True)
    arguments = {"driver": "hilvirtual", "name": "a", "folder": os.fsencode(folder).hex(), "model": model}
    arguments |= {"hears": "loopback", "start_up_turns": "0", **more}
    device = load_bindings().Device(device_string(arguments))
    try:
        yield device, state
    finally:
        device.close()


def write_pins_at(device, bank, times_ms):
    """Yields after each."""
    for due in times_ms:
        device.setHardwareTime(due * MS, "CMD")
        device.writeGPIO(bank, 1, 1)
        device.setHardwareTime(0, "CMD")
        yield


def read(device, stream):
    done = device.readStream(stream, [np.empty(4096, np.complex64)], 4096, 0, 0)
    return done.ret, done.timeNs


@pytest.mark.parametrize(
    ("model", "more", "key", "bank", "depth"),
    [
        ("b2xx", {}, "b200", "FP0", 2),
        ("x3x0", {}, "x300", "FP0A", 102),
        ("usrp", {"queue_depth": "5"}, "uhd", "FP0", 5),
    ],
)
def test_a_timed_write_returns_when_the_one_a_queue_before_it_has_run(
    tmp_path, model, more, key, bank, depth
):
    with radio(tmp_path, model, **more) as (device, state):
        assert device.getDriverKey() == key
        due = range(100, 100 + 10 * (depth + 3), 10)
        returned = [state.now_ns() // MS for _ in write_pins_at(device, bank, due)]
        assert max(returned[:depth]) < 5 and returned[depth:] == [100, 110, 120]
        assert device.getHardwareTime() == due[-1] * MS  # a read waits for them all


@pytest.mark.parametrize(("bank", "entry"), [("FP0A", 3), ("FP0B", 0)])
def test_the_second_radios_bank_reads_back_and_moves_nothing(tmp_path, bank, entry):
    with radio(tmp_path, "x3x0", bank=bank, pins="0 1") as (device, state):
        device.writeGPIO(f"{bank}:CTRL", 0, 3)
        device.writeGPIODir(bank, 3, 3)
        device.writeGPIO(bank, 3, 3)
        assert (device.readGPIO(bank), state.entry) == (3, entry)


def test_a_b2xx_starts_its_receiver_only_after_the_pins_and_gives_up_after_10_s(tmp_path):
    with radio(tmp_path, "b2xx") as (device, state):
        device.setSampleRate(RX, 0, 1e6)
        stream = device.setupStream(RX, "CF32", [0])
        list(write_pins_at(device, "FP0", [50]))
        device.activateStream(stream)
        assert state.now_ns() // MS == 50
        with pytest.raises(RuntimeError, match="no response"):
            list(write_pins_at(device, "FP0", [20_000] * 3))


@pytest.mark.parametrize(
    ("model", "directions", "speed", "taken"),
    [("bladerf-2", [TX], 0.25, TIME_ERROR), ("bladerf-2", [TX, RX], 1, 8), ("bladerf-1", [TX], 1, 8)],
)
def test_a_bladerf_2_keeps_time_only_if_both_rates_are_set(tmp_path, model, directions, speed, taken):
    with radio(tmp_path, model) as (device, state):
        for direction in directions:
            device.setSampleRate(direction, 0, 1e6)
        stream = device.setupStream(TX, "CF32", [0])
        device.activateStream(stream)
        state.sleep_ns(4000 * MS)
        assert device.getHardwareTime() == speed * 4000 * MS
        due_ns = device.getHardwareTime() + 10 * MS
        burst = [np.zeros(8, np.complex64)]
        assert device.writeStream(stream, burst, 8, HAS_TIME | END_BURST, due_ns).ret == taken


@contextmanager
def bladerf_left_unread(folder):
    """Read for 1 ms, then deactivated for a second."""
    with radio(folder, "bladerf-1") as (device, state):
        device.setSampleRate(RX, 0, 1e6)
        stream = device.setupStream(RX, "CF32", [0])
        device.activateStream(stream)
        state.sleep_ns(MS)
        assert read(device, stream) == (1000, 0)
        device.deactivateStream(stream)
        state.sleep_ns(1000 * MS)
        assert read(device, stream)[0] == TIMEOUT
        yield device, state, stream


def test_a_bladerf_keeps_its_oldest_buffers_and_then_reports_an_overflow(tmp_path):
    with bladerf_left_unread(tmp_path) as (device, state, stream):
        device.activateStream(stream)
        state.sleep_ns(MS)
        old = list(iter(lambda: (got := read(device, stream))[0] != OVERFLOW and got, False))
        assert old[0][1] == MS and sum(count for count, _ in old) == 32 * 4096
        assert read(device, stream)[1] == 1001 * MS


def test_a_bladerf_skips_ahead_to_a_time_but_not_back(tmp_path):
    with bladerf_left_unread(tmp_path) as (device, state, stream):
        device.activateStream(stream, HAS_TIME, 1005 * MS)
        state.sleep_ns(10 * MS)
        count, time_ns = read(device, stream)
        assert count > 0 and time_ns == 1005 * MS
        device.deactivateStream(stream)
        device.activateStream(stream, HAS_TIME, 1000 * MS)
        assert read(device, stream)[0] == TIME_ERROR


@pytest.mark.parametrize(
    ("profile", "key", "model", "message"),
    [
        ("usrp-gpio", "frontend_model", "hackrf", "cannot open. Choose usrp or b2xx or"),
        ("pluto-external", "ue_model", "b2xx", "cannot open. Choose pluto"),
        ("usrp-single", "ue_model", "x3x0", "serves the UE too"),
    ],
)
def test_a_model_that_the_profile_cannot_have_is_refused(tmp_path, profile, key, model, message):
    with pytest.raises(InputError, match=message):
        VirtualBackend(setup_for(profile, tmp_path, {f"profile.virtual.{key}": model})).prepare()


@IN_PARTS
@pytest.mark.parametrize("both_ends", [False, True])
@pytest.mark.parametrize(
    ("profile", "model", "hardware"),
    [
        ("usrp-gpio", "x3x0", "X310"),
        ("usrp-gpio", "n3xx", "n310"),
        ("bladerf-external", "bladerf-1", "bladerf1"),
        ("limesdr-gpio", "limesdr-mini", "LimeSDR-Mini"),
        ("pluto-external", "pluto", "ADALM-PLUTO"),
    ],
)
def test_each_model_measures_the_true_beams(tmp_path, profile, model, hardware, both_ends):
    overrides = {"snr_db": 0, "profile.virtual.frontend_model": model, "profile.virtual.ue_model": model}
    if both_ends:
        overrides["profile.ue.device"] = None
    with opened(setup_for(profile, tmp_path, overrides)) as rig:
        assert {side["hardware"] for side in rig.backend.describe().values()} == {f"{hardware} (virtual)"}
        truth = np.sqrt(rig.true_powers()[:, 0])
        beams = truth.argsort()[-3:].tolist()
        measured = np.sqrt(rig.snrs(beams, 64)[:, 0])
    assert measured / measured.max() == pytest.approx(truth[beams], abs=0.05)
