"""Whole runs through the real modules. A busy host may cost retries and trials, but never a wrong result."""

import json
import os
import time
import warnings
from pathlib import Path

import numpy as np
import pytest

from benchmarks.drivers import BENCHES, BEST_BEAM, open_bench, run_bench
from benchmarks.rig.air import NOISE, RigAir
from benchmarks.rig.audit import misdirected_trials
from benchmarks.rig.bench import RigRadio
from hil.errors import AttemptError
from hil.experiment.resolution import resolve
from hil.phy.modem import Modem
from hil.radio.backends import open_backend
from hil.radio.interfaces import FrameId
from hil.radio.soapy.device import Device
from hil.radio.soapy.gpio import GpioPins

PATIENT = "--set=recovery.attempts=30"
IN_PARTS = "Such frames go out in parts"
CLEAR_DB = 10
"""The noise that a frame meets depends on the wall clock. At this SNR it is too weak to change the choice."""


@pytest.mark.parametrize("name", BENCHES)
def test_each_bench_scores_the_right_beam_from_pilots_on_their_own_beams(tmp_path, name):
    rig = open_bench(tmp_path, *BENCHES[name], snr_db=CLEAR_DB)
    result = run_bench(rig, 4, PATIENT)
    assert (result.right, result.misdirected) == (4, [])
    assert result.messages.count(IN_PARTS) == ("b210" in name)
    assert not rig.air.transmitter_on


def test_frames_in_parts_are_accounted_for_and_replay_the_same(tmp_path, hil):
    rig = open_bench(tmp_path / "rig", RigRadio("b210", "a", latched=True))
    result = run_bench(rig, 3, PATIENT, "--in-process", "--record-iq")
    airtime = result.summary["airtime_ms"]
    assert sum(airtime.values()) > result.frame_ms and airtime["silence"] == pytest.approx(4.096)
    replay = hil.json("replay", rig.folder / "run")
    assert (replay["same"], replay["failed"]) == (3, 0)

    # The audit can fail: here the array is made to have moved within the last slot.
    assert not misdirected_trials(rig.air, rig.folder / "run")
    rig.air.set(settle_ns=1e6)
    assert misdirected_trials(rig.air, rig.folder / "run") == [0, 1, 2]


def test_the_doctor_measures_a_usrp_that_it_has_never_heard_of(tmp_path):
    rig = open_bench(tmp_path, RigRadio("unnamed-usrp", "a", round_trip_s=0.002), RigRadio("bladerf-2", "b"))
    checks = json.loads(rig.hil("doctor", "--profile", rig.profile(), "--no-period", "--json").stdout)[
        "checks"
    ]
    details = {each["check"]: each["detail"] for each in checks}
    assert len(details) == len(checks)  # no line twice
    assert "5 timed writes can wait" in details["frontend gpio"]
    assert float(details["frontend timing"].split(" take ")[1].split()[0]) >= 2


def _sweep(backend, frontend, ue, attempt, beams):
    modem, counts = Modem(backend.setup.pipeline.waveform), [64] * len(beams)
    shot, frame = FrameId(0, -1, attempt), modem.frame(counts, True)
    ue.receiver.arm(shot, len(frame.samples))
    pauses = frontend.transmitter.send(shot, frame, beams)
    return modem.receive(ue.receiver.collect(60), counts, True, pauses=pauses)


def _persist(step):
    for attempt in range(50):
        try:
            return step(attempt)
        except AttemptError:
            continue
    raise AssertionError("no frame came through")


def stalled_sweeps(profile):
    """Returns for each sweep the cause of its failure, or the number of emissions on the air after it."""

    warnings.simplefilter("ignore")
    air, random, real = RigAir(Path(os.environ["HIL_RIG"])), np.random.default_rng(0), GpioPins.set_at
    backend, outcomes, left = open_backend(resolve("street", backend="soapy", profile=profile)), [], [0]

    def stalling(pins, *arguments):
        left[0] -= 1
        if not left[0]:
            time.sleep(0.05)
        real(pins, *arguments)

    with backend.frontend(None) as frontend, backend.ue(None) as ue:
        GpioPins.set_at = stalling
        while len(outcomes) < 8 or (len(outcomes) < 80 and all(isinstance(each, str) for each in outcomes)):
            left[0] = 1 if not outcomes else int(random.integers(-60, 126))
            try:
                _sweep(backend, frontend, ue, len(outcomes), range(64))
                outcomes.append(len(air.emissions))
            except AttemptError as error:
                outcomes.append(error.cause)
    return outcomes


@pytest.mark.parametrize("model", ["b210", "x310"])
def test_a_stalled_host_fails_by_name_or_sends_every_slot_on_its_beam(tmp_path, model):
    rig = open_bench(tmp_path, RigRadio(model, "a", latched=True))
    outcomes = rig.call(stalled_sweeps, str(rig.profile()))
    assert isinstance(outcomes[0], str)
    whole = [each for each in outcomes if not isinstance(each, str)]
    assert whole
    for count in whole:
        assert rig.air.entries_sent()[count - 64 : count].tolist() == list(range(64))


def captures_around_a_pause(profile):

    warnings.simplefilter("ignore")
    backend, calls, real = open_backend(resolve("street", backend="soapy", profile=profile)), [], Device.call

    def quiet(attempt):
        ue.receiver.arm(FrameId(0, 0, attempt), 0)
        time.sleep(0.01)
        return ue.receiver.collect(60)

    with backend.frontend(None) as frontend, backend.ue(None) as ue:
        _persist(quiet)
        Device.call = lambda device, method, *rest: (calls.append(method), real(device, method, *rest))[1]
        _persist(quiet)
        ue.receiver.arm(FrameId(0, 0, 0), 0)
        kept_running = calls.count("activateStream") == calls.count("deactivateStream")
        # A loud frame that nobody collects stays in the driver's buffers, and then they overflow.
        ue.receiver.stop()
        frame = Modem(backend.setup.pipeline.waveform).frame([64], True)
        _persist(lambda attempt: frontend.transmitter.send(FrameId(0, 0, attempt), frame, [BEST_BEAM]))
        time.sleep(0.3)
        peak = float(np.abs(_persist(quiet)).max())
        heard = _persist(lambda attempt: _sweep(backend, frontend, ue, attempt, [3, BEST_BEAM]))
    return kept_running, peak, np.abs(heard.averages[:, 0]).argmax().item()


@pytest.mark.parametrize("model", ["bladerf-2", "b210"])
def test_a_capture_holds_nothing_from_before_it_was_armed(tmp_path, model):
    rig = open_bench(tmp_path, RigRadio("x310", "a"), RigRadio(model, "b"))
    kept_running, peak, strongest = rig.call(captures_around_a_pause, str(rig.profile()))
    assert kept_running and strongest == 1
    assert peak < 5 * NOISE  # as strong as the frame, which the noise on it would take well beyond this
