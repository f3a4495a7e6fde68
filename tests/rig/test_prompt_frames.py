"""Frames whose start the front end picks, held against the air's own log while the host stalls."""

import os
import time
from pathlib import Path

import numpy as np
import pytest

from benchmarks.rig.air import NOISE, RigAir
from benchmarks.rig.audit import wrong_beams
from benchmarks.rig.bench import RigRadio
from benchmarks.synchronisation import RIG_BEAM, RIG_BENCHES, on_rig, weak_rig
from hil.errors import AttemptError
from hil.experiment.resolution import resolve
from hil.phy.modem import Modem
from hil.radio.backends import open_backend
from hil.radio.interfaces import FrameId
from hil.radio.soapy.device import Device

SHOT = FrameId(0, 0, 0)


def stalled_frames(profile):
    """A slot on beam b has 16 + b pilots. Gives the power in each slot of the frames that came through."""
    backend, real = open_backend(resolve("street", backend="soapy", profile=profile)), Device.call
    air, random = RigAir(Path(os.environ["HIL_RIG"])), np.random.default_rng(0)
    modem, stall, heard = Modem(backend.setup.pipeline.waveform), ["", 0], []

    def stalling(device, method, *arguments):
        stall[1] -= method == stall[0]
        if method == stall[0] and not stall[1]:
            time.sleep(0.07)  # longer than any lead
        return real(device, method, *arguments)

    def send(beams, counts):
        now_ns = frontend.transmitter.read_clock(0).now_ns
        if not ue.receiver.history_ns:
            ue.receiver.arm(SHOT, 0)
        frame = modem.frame(counts, True)
        start_ns, pauses = frontend.transmitter.send_soon(SHOT, frame, beams, now_ns)
        ue.receiver.arm_at(SHOT, start_ns, len(frame.samples) + sum(pauses))
        samples, starts = ue.receiver.collect(60), np.cumsum(pauses or [0] * len(beams))
        slots = (
            samples[each.start + at : each.stop + at] for each, at in zip(frame.segments, starts, strict=True)
        )
        return [float(np.mean(np.abs(slot) ** 2)) for slot in slots]

    with backend.frontend(None) as frontend, backend.ue(None) as ue:
        Device.call, stall[:] = stalling, ("writeStream", 1)
        with pytest.raises(AttemptError):
            send([1], [1500])
        assert not len(air.emissions) and not air.transmitter_on
        for attempt in range(300):
            beams = random.permutation([RIG_BEAM, 20, 33, 58])[: 1 + attempt % 4].tolist()
            stall[:] = ("writeStream", 1) if attempt % 5 == 4 else ("writeGPIO", int(random.integers(1, 12)))
            try:
                heard.append((beams, send(beams, [16 + beam for beam in beams])))
            except AttemptError:
                continue
            if len(heard) == 12:
                break
    return heard


@pytest.mark.parametrize("model", ["x310", "b210"])
def test_no_stall_puts_a_pilot_on_a_wrong_beam_and_the_ue_may_be_told_afterwards(tmp_path, model):
    rig = weak_rig(tmp_path, 30, RigRadio(model, "a", latched=True))
    rig.air.set(delay_ns=0)
    heard = rig.call(stalled_frames, str(rig.profile(waveform={"sync": "timed", "pilot_backoff_db": 0})))
    sent = rig.air.emissions
    pilots = (np.rint((sent["stop_ns"] - sent["start_ns"]) / 1000) - 16) / 4
    assert len(heard) == 12 and rig.air.entries_sent().tolist() == (pilots - 16).tolist()
    for beams, powers in heard:
        assert [power > 60 * NOISE**2 for power in powers] == [beam == RIG_BEAM for beam in beams]
    assert not rig.air.transmitter_on


def test_the_audit_sees_an_array_that_took_other_entries(tmp_path):
    rig = weak_rig(tmp_path, -6, *RIG_BENCHES["usrp-timed"])
    keys = ("scoring.method=none", "recovery.attempts=30", "profile.steering.pins=[0,1,2,3,4,7]")
    words = (
        "--trials=2",
        "--snr-db=-6",
        "--policy=exhaustive",
        "--in-process",
        *(f"--set={key}" for key in keys),
    )
    done = on_rig(rig, "run", "usrp-timed", *words)
    assert done.returncode == 0, done.stderr
    assert wrong_beams(rig.air, tmp_path / "run") > 0
