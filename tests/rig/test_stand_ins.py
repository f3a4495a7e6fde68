"""Through the real modules, without hil's backend, the stand-ins do what the vendors' sources say."""

import socket
import subprocess
import sys
import time

import numpy as np
import pytest

from benchmarks.rig import namespace
from benchmarks.rig.bench import DriverRig, RigRadio
from hil.radio.soapy.bindings import load_bindings

TX, RX, END_BURST, HAS_TIME = 0, 1, 2, 4
TIMEOUT, STREAM_ERROR, OVERFLOW, TIME_ERROR, UNDERFLOW = -1, -2, -4, -6, -7
SECOND = 10**9


def _open(device):
    return load_bindings().Device(device)


def _read(radio, stream, count=4096, timeout_us=1_000_000):
    got = radio.readStream(stream, [np.empty(count, np.complex64)], count, 0, timeout_us)
    return got.ret, got.timeNs


def _write(radio, stream, flags, time_ns=0):
    samples = np.full(100, 0.25, np.complex64)
    return radio.writeStream(stream, [samples], len(samples), flags, time_ns, 1_000_000).ret


def _statuses(radio, stream):
    return list(iter(lambda: radio.readStreamStatus(stream, 100_000).ret, TIMEOUT))


def surroundings():
    return [name for _, name in socket.if_nameindex()], list(load_bindings().listModules())


def test_the_modules_are_found_only_beside_loopback(tmp_path):
    interfaces, modules = DriverRig(tmp_path, RigRadio("b210", "a")).call(surroundings)
    assert interfaces == ["lo"]
    assert [module.rpartition("/")[2] for module in modules] == ["libuhdSupport.so"]
    assert not set(modules) & set(load_bindings().listModules())


def test_nothing_is_started_beside_another_interface(monkeypatch):
    monkeypatch.setattr(socket, "if_nameindex", lambda: [(1, "lo"), (2, "eth0")])
    monkeypatch.setattr(subprocess, "run", lambda *_, **__: pytest.fail("it went on"))
    with pytest.raises(SystemExit, match="eth0"):
        namespace._enter("{}", sys.executable)


def command_queue(device, bank):
    radio = _open(device)
    radio.writeGPIO(f"{bank}:CTRL", 0, 63)
    radio.writeGPIODir(bank, 63, 63)
    began = time.monotonic()
    due_ns, returned = radio.getHardwareTime() + SECOND, 0
    radio.setHardwareTime(due_ns, "CMD")
    while time.monotonic() < began + 1:
        radio.writeGPIO(bank, returned % 63 + 1, 63)
        returned += 1
    radio.setHardwareTime(0, "CMD")
    later_ns = radio.getHardwareTime() + SECOND // 5
    radio.setHardwareTime(later_ns, "CMD")
    radio.writeGPIO(bank, 0, 63)
    radio.setHardwareTime(0, "CMD")
    waited = radio.getHardwareTime() >= later_ns
    return radio.getDriverKey(), radio.hasHardwareTime("CMD"), returned - 1, waited, due_ns


@pytest.mark.parametrize(
    ("model", "bank", "key", "depth"), [("b210", "FP0", "b200", 2), ("x310", "FP0A", "x300", 102)]
)
def test_a_usrp_takes_so_many_timed_writes_and_a_read_waits_behind_them(tmp_path, model, bank, key, depth):
    radio = RigRadio(model, "a", epoch_s=50)
    rig = DriverRig(tmp_path, radio)
    *found, due_ns = rig.call(command_queue, radio.device, bank)
    assert found == [key, False, depth, True]
    first = rig.air.moves[rig.air.moves["entry"] == 1][0]
    assert first["time_ns"] == pytest.approx(due_ns - 50 * SECOND, abs=2)


def usrp_streams(device):
    radio = _open(device)
    radio.setGain(TX, 0, 10.0)
    tx, rx = radio.setupStream(TX, "CF32"), radio.setupStream(RX, "CF32")
    found = {"late write": _write(radio, tx, HAS_TIME | END_BURST, radio.getHardwareTime() - 1000)}
    found["late"] = _statuses(radio, tx)
    _write(radio, tx, 0)
    time.sleep(0.02)
    _write(radio, tx, END_BURST)
    found["dry"] = _statuses(radio, tx)
    radio.activateStream(rx, HAS_TIME | END_BURST, radio.getHardwareTime() - 1000, 100)
    found["late read"] = _read(radio, rx)[0]
    radio.activateStream(rx)
    time.sleep(0.1)
    found["unread"] = [_read(radio, rx, 2040)[0] for _ in range(17)]
    return found


def test_a_usrp_reports_what_was_late_ran_dry_or_overflowed(tmp_path):
    radio = RigRadio("b210", "a", epoch_s=5)
    rig = DriverRig(tmp_path, radio)
    assert rig.call(usrp_streams, radio.device) == {
        "late write": 100,
        "late": [TIME_ERROR],
        "dry": [UNDERFLOW, 0],
        "late read": STREAM_ERROR,
        "unread": [2040] * 16 + [OVERFLOW],
    }
    assert len(rig.air.emissions) == 2  # the two halves of the burst that ran dry


def common_time(devices):
    radios = [_open(device) for device in devices]
    for radio in radios:
        radio.setClockSource("external")
        radio.setTimeSource("external")
        radio.setHardwareTime(1000 * SECOND, "PPS")
    time.sleep(1.05)
    return [(radio.readSensor("ref_locked"), radio.getHardwareTime("PPS")) for radio in radios]


def test_a_pulse_sets_the_time_only_where_its_cable_is_connected(tmp_path):
    radios = RigRadio("x310", "a", error_ppm=2), RigRadio("b210", "b", reference=False, pps=False)
    wired, loose = DriverRig(tmp_path, *radios).call(common_time, [radio.device for radio in radios])
    assert wired[0] == "true" and wired[1] >= 1000 * SECOND and wired[1] % SECOND == 0
    assert loose == ["false", 0]


def _speed(radio):
    """Bounds, which hold however long the host is held up."""
    times, readings = [time.monotonic_ns()], [radio.getHardwareTime()]
    times.append(time.monotonic_ns())
    time.sleep(0.1)
    times.append(time.monotonic_ns())
    readings.append(radio.getHardwareTime())
    moved = readings[1] - readings[0]
    return 0.999 * moved / (time.monotonic_ns() - times[0]), 1.001 * moved / (times[2] - times[1])


def bladerf_sending(device):
    radio = _open(device)
    radio.setGain(TX, 0, 10.0)
    radio.setSampleRate(TX, 0, 1e6)
    found = {"rx rate": radio.getSampleRate(RX, 0), "one rate": _speed(radio)}
    tx = radio.setupStream(TX, "CF32")
    found["in the past"] = _write(radio, tx, HAS_TIME | END_BURST, radio.getHardwareTime() + SECOND // 100)
    radio.closeStream(tx)
    radio.setSampleRate(RX, 0, 1e6)
    found["both rates"] = _speed(radio)
    tx, start_ns = radio.setupStream(TX, "CF32"), radio.getHardwareTime() + 5 * SECOND
    found["bursts"] = [
        _write(radio, tx, HAS_TIME | END_BURST, start_ns + us * 1000) for us in (0, 4000, 4064)
    ]
    return found


def test_a_bladerf_has_one_clock_and_its_driver_two_rates(tmp_path):
    radio = RigRadio("bladerf-2", "a")
    rig = DriverRig(tmp_path, radio)
    found = rig.call(bladerf_sending, radio.device)
    assert found["rx rate"] == 1e6
    assert found["one rate"][0] <= 0.25 <= found["one rate"][1]
    assert found["both rates"][0] <= 1 <= found["both rates"][1]
    assert found["in the past"] == 100
    assert found["bursts"] == [100, TIME_ERROR, 100]  # the zeros that fill a buffer take their time
    assert len(rig.air.emissions) == 2


def bladerf_receiving(device):
    radio = _open(device)
    radio.setSampleRate(RX, 0, 1e6)
    rx = radio.setupStream(RX, "CF32")
    radio.activateStream(rx)
    _read(radio, rx)
    radio.deactivateStream(rx)
    time.sleep(0.3)
    idle, restart_ns = _read(radio, rx)[0], radio.getHardwareTime()
    radio.activateStream(rx)
    return idle, [(code, time_ns - restart_ns) for code, time_ns in (_read(radio, rx) for _ in range(20))]


def test_a_bladerf_receives_on_while_deactivated_and_keeps_its_oldest_buffers(tmp_path):
    radio = RigRadio("bladerf-2", "a")
    idle, reads = DriverRig(tmp_path, radio).call(bladerf_receiving, radio.device)
    assert idle == TIMEOUT
    lost = [code for code, _ in reads].index(OVERFLOW)
    assert lost >= 15 and reads[0][1] < -SECOND // 4
    assert reads[lost + 1][1] > -SECOND // 100
