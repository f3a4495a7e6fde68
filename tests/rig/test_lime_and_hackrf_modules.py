"""What Debian's SoapyLMS7 and SoapyHackRF do on the rig, with no backend above them."""

import time
from pathlib import Path

import numpy as np

from benchmarks.rig.air import RigAir
from benchmarks.rig.bench import DriverRig, RigRadio
from hil.radio.soapy.bindings import load_bindings

TX, RX = 0, 1
END_BURST, HAS_TIME, TIME_ERROR = 2, 4, -6
LIME, HACKRF = RigRadio("limesdr", "1d3a"), RigRadio("hackrf", "a" * 32)


def sending(radio):
    device = load_bindings().Device(radio.device)
    for direction in (RX, TX):
        device.setSampleRate(direction, 0, 1e6)
    device.setFrequency(TX, 0, 2.4e9)
    device.setGain(TX, 0, 20)
    stream = device.setupStream(TX, "CF32", [0])
    device.activateStream(stream)
    return device, stream


def until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def late_lime_burst():
    device, stream = sending(LIME)
    time.sleep(0.1)
    without_receiver_ns = device.getHardwareTime()
    ear = device.setupStream(RX, "CF32", [0])
    device.activateStream(ear)
    until(lambda: device.getHardwareTime() > 10**8)
    device.writeStream(stream, [np.full(1020, 0.25, np.complex64)], 1020, HAS_TIME, 1000)
    device.writeStream(stream, [np.full(500, 0.5, np.complex64)], 500, END_BURST)
    until(lambda: device.readStreamStatus(stream, 0).ret == TIME_ERROR)
    until(lambda: len(RigAir(Path()).emissions))
    for each in (ear, stream):
        device.closeStream(each)
    return without_receiver_ns


def test_a_limesdr_tells_the_time_only_while_it_receives_and_drops_only_the_packets_that_have_one(tmp_path):
    rig = DriverRig(tmp_path, LIME)
    assert rig.call(late_lime_burst) == 0
    ((start_ns, stop_ns, magnitude),) = rig.air.emissions.tolist()
    assert round((stop_ns - start_ns) / 1000) == 500 and round(magnitude, 2) == 0.5


def hackrf_burst():
    air = RigAir(Path())
    began_ns = air.now_ns()
    device, stream = sending(HACKRF)
    samples = np.zeros(device.getStreamMTU(stream), np.complex64)
    samples[:100] = 0.5
    assert device.writeStream(stream, [samples], len(samples), END_BURST).ret == 131072
    until(lambda: len(air.emissions))
    device.closeStream(stream)
    return began_ns


def test_a_hackrf_sends_four_buffers_of_zeros_before_the_first_that_it_is_given(tmp_path):
    rig = DriverRig(tmp_path, HACKRF)
    began_ns = rig.call(hackrf_burst)
    assert rig.air.emissions["start_ns"][0] - began_ns > 4 * 131072 * 1000
