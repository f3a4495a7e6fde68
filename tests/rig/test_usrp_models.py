"""Each USRP's own behaviour: first the stand-in's, through the real SoapyUHD alone, and then hil's answer."""

import time

import numpy as np
import pytest

from benchmarks.drivers import BEST_BEAM, open_bench, run_bench
from benchmarks.rig.bench import DriverRig, RigRadio
from hil.config.loading import load_profile
from hil.errors import AttemptError
from hil.experiment.resolution import resolve
from hil.radio.backends import open_backend
from hil.radio.interfaces import FrameId
from hil.radio.soapy.bindings import load_bindings

TX, RX, END_BURST, HAS_TIME = 0, 1, 2, 4
SECOND = 10**9
PATIENT = "--set=recovery.attempts=30"


def x310_alone(device):
    radio = load_bindings().Device(device)
    radio.setGain(TX, 0, 10.0)
    radio.setSampleRate(TX, 0, 1e6)
    for bank in ("FP0A", "FP0B"):
        radio.writeGPIO(f"{bank}:CTRL", 0, 63)
        radio.writeGPIODir(bank, 63, 63)
    radio.writeGPIO("FP0B", 9, 63)
    found = {"FP0B": radio.readGPIO("FP0B")}
    tx, due_ns = radio.setupStream(TX, "CF32"), radio.getHardwareTime() + SECOND
    radio.writeStream(tx, [np.ones(10, np.complex64)], 10, HAS_TIME | END_BURST, due_ns)
    radio.setHardwareTime(due_ns, "CMD")
    radio.writeGPIO("FP0A", 5, 63)
    radio.setHardwareTime(0, "CMD")
    rx = radio.setupStream(RX, "CF32", [0, 1], {"spp": "100"})
    with pytest.raises(RuntimeError, match="aligned"):
        radio.activateStream(rx)
    radio.activateStream(rx, HAS_TIME, radio.getHardwareTime() + SECOND // 2)
    got = radio.readStream(rx, list(np.empty((2, 4000), np.complex64)), 4000, 16, 5_000_000)  # one packet
    return found | {"read": radio.getStreamMTU(rx), "packet": got.ret}


def test_an_x310_on_its_own(tmp_path):
    radio = RigRadio("x310", "a")
    rig = DriverRig(tmp_path, radio)
    assert rig.call(x310_alone, radio.device) == {"FP0B": 9, "read": 100, "packet": 1996}
    assert rig.air.moves["entry"].tolist() == [0, 5]
    assert rig.air.emissions["start_ns"][0] - rig.air.moves["time_ns"][1] == pytest.approx(20_365, abs=2)


def test_an_x410_runs_with_the_master_clock_that_the_error_names(tmp_path):
    rig = open_bench(tmp_path, RigRadio("x410", "a", latched=True), RigRadio("x310", "b"))
    refused = rig.hil("doctor", "--profile", rig.profile(), "--side", "frontend", "--json")
    assert "Put `master_clock_rate=250e6` in frontend.device" in refused.stdout
    device = f"--set=profile.frontend.device={rig.radios[0].device},master_clock_rate=250e6"
    result = run_bench(rig, 2, PATIENT, "--in-process", device)
    assert (result.right, result.misdirected) == (2, [])


def test_an_n310_sends_on_its_frequency_after_its_sources_are_set(tmp_path):
    rig = open_bench(tmp_path, RigRadio("n310", "a"), RigRadio("x310", "b"))
    sources = {"clock_source": "external", "time_source": "external"}
    waveform = {"sync": "timed", "max_offset_ppm": 0, "acquire_s": 2}
    profile = rig.profile(waveform=waveform, frontend=sources | {"bandwidth_hz": 20e6}, ue=sources)
    options = ("--trials=1", "--policy=top-2", "--set=scoring.method=none", "--in-process", "--out=run")
    done = rig.hil("run", "--backend=soapy", "--profile", profile, *options, PATIENT)
    assert done.returncode == 0, done.stderr
    assert f",{BEST_BEAM}," in rig.hil("export", "run").stdout


@pytest.mark.parametrize(("offset_s", "warns"), [(0, True), (1e-9, False)])
def test_a_run_says_when_the_lag_of_its_radio_is_not_known(tmp_path, offset_s, warns):
    rig = open_bench(tmp_path, RigRadio("unnamed-usrp", "a"), RigRadio("x310", "b"))
    options = ("--trials=1", "--policy=top-2", "--set=scoring.method=none", "--in-process", PATIENT)
    offset = f"--set=profile.steering.offset_s={offset_s:.1e}"
    done = rig.hil("run", "--backend=soapy", "--profile", rig.profile(), *options, offset)
    assert done.returncode == 0, done.stderr
    assert ("(Prototype) lags its pins" in " ".join(done.stderr.split())) == warns


def two_channel_captures(path):
    """The lengths of a capture from now, and of one at a named time, each from a stream that had stopped."""
    digital = {"ue.channels": [0, 1], "ue_array.elements": 2, "ue_steering.method": "digital"}
    keys = {"prior.model": None, "policy": "exhaustive"}
    setup = resolve("street", backend="soapy", profile=load_profile(path, digital), overrides=keys)
    with open_backend(setup).receiver() as receiver:
        for attempt in range(20):
            try:
                receiver.stop()
                receiver.arm(FrameId(0, 0, attempt), 0)
                time.sleep(0.01)
                from_now = len(receiver.collect(60))
                receiver.stop()
                receiver.arm_at(FrameId(0, 0, attempt), receiver.read_clock(0).now_ns + SECOND // 10, 3000)
                named = len(receiver.collect(60))
                break
            except AttemptError:
                continue
        receiver.stop()
        with pytest.raises(AttemptError) as late:
            receiver.arm_at(FrameId(0, 0, 0), receiver.read_clock(0).now_ns, 3000)
    return from_now, named, late.value.cause


def test_several_receive_channels_are_started_at_a_time(tmp_path):
    rig = DriverRig(tmp_path, RigRadio("x310", "a"), RigRadio("b210", "b"))
    from_now, *rest = rig.call(two_channel_captures, str(rig.profile(waveform={"sync": "beacon"})))
    assert from_now >= 10_000 and rest == [3000, "late-capture"]
