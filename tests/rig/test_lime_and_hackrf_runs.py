"""The backend through SoapyLMS7 and SoapyHackRF. A busy host may cost retries, but never a wrong result."""

import json
import time

import numpy as np
import pytest

from benchmarks.drivers import OTHER_BENCHES, open_bench, run_bench
from benchmarks.rig.bench import RigRadio
from hil.config.waveform import Waveform
from hil.errors import AttemptError
from hil.experiment.resolution import resolve
from hil.phy.modem import Modem
from hil.radio.backends import open_backend
from hil.radio.interfaces import FrameId
from hil.radio.soapy.stream import Stream
from tests.rig.test_runs import CLEAR_DB, PATIENT

KNOWN_PRIOR = ("--set=prior.model=null", "--set=prior.table=[{position: [0, 0], beams: {0: 0.5}}]")
EIGHT_BEAMS = ("--policy=exhaustive", *KNOWN_PRIOR, "--set=array.elements=8")


@pytest.mark.parametrize("name", ["two-limesdrs", "one-limesdr", "hackrf-receives"])
def test_each_bench_scores_the_right_beam_from_pilots_on_their_own_beams(tmp_path, name):
    rig = open_bench(tmp_path, *OTHER_BENCHES[name], snr_db=CLEAR_DB)
    result = run_bench(rig, 2, PATIENT, *EIGHT_BEAMS)
    assert (result.right, result.misdirected) == (2, [])
    assert not rig.air.transmitter_on


def test_two_hackrfs_start_together_and_each_burst_leaves_on_its_own_beam(tmp_path):
    rig = open_bench(tmp_path, RigRadio("hackrf", "a" * 32), RigRadio("hackrf", "b" * 32))
    rig.air.set_channel(np.array([0.3, 1.0]), CLEAR_DB, Waveform(sync="bursts"))
    result = run_bench(rig, 1, PATIENT, *EIGHT_BEAMS, "--set=array.elements=2")
    assert (result.summary["mean_gain"], result.misdirected) == (1, [])
    assert rig.air.entries_sent()[-2:].tolist() == [0, 1]


def test_the_doctor_says_how_many_beams_a_hackrf_has_time_for(tmp_path):
    rig = open_bench(tmp_path, RigRadio("hackrf", "a" * 32), RigRadio("hackrf", "b" * 32))
    done = rig.hil("doctor", "--profile", rig.profile(), "--side=frontend", "--json")
    (check,) = [each for each in json.loads(done.stdout)["checks"] if each["check"] == "profile"]
    assert check["status"] == "warning" and "time for 9 of the 64 beams" in check["detail"]


def stalled_burst(profile):
    """The host stalls after a burst's first write. Returns the fault's name."""
    backend, real = open_backend(resolve("street", backend="soapy", profile=profile)), Stream.write
    frame = Modem(backend.setup.pipeline.waveform).frame([2000], True)

    def write(*arguments):
        taken = real(*arguments)
        time.sleep(0.1)
        return taken

    with backend.frontend(None) as frontend:
        Stream.write = write
        try:
            frontend.transmitter.send(FrameId(0, 0, 0), frame, [3])
        except AttemptError as error:
            return error.cause, len(frame.samples)
    return None


def test_a_limesdr_sends_no_part_of_a_burst_late(tmp_path):
    rig = open_bench(tmp_path, RigRadio("limesdr", "a"))
    cause, length = rig.call(stalled_burst, str(rig.profile()))
    assert cause == "late-burst" and length > 4 * 2040
    sent = rig.air.emissions
    assert not len(sent) or sent["stop_ns"].max() - sent["start_ns"].min() < 2041 * 1000  # the first write


def test_a_limesdrs_own_pins_steer_the_array(tmp_path):
    rig = open_bench(tmp_path, RigRadio("limesdr", "a", latched=True), RigRadio("bladerf-2", "b"))
    pins = {"method": "gpio", "bank": "MAIN", "pins": list(range(6)), "latch_pin": 6, "array_class": None}
    profile = rig.profile(steering=pins)
    words = ("run", "--backend=soapy", "--profile", profile, "--trials=1", "--json", PATIENT, *EIGHT_BEAMS)
    assert json.loads(rig.hil(*words).stdout)["failed"] == 0
    assert rig.air.entries_sent()[-8:].tolist() == list(range(8))
