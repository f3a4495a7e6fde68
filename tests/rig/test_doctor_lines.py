"""The doctor's checks of the steering, through the real SoapyUHD and on the wall clock."""

import json
import re

import numpy as np
import pytest

from benchmarks.rig.bench import DriverRig, RigRadio
from hil.arrays.codebook import Codebook
from hil.config.waveform import Waveform


def doctor(folder, **faults):
    rig = DriverRig(
        folder, RigRadio("x310", "a", index_pins=4, latched=True, **faults), RigRadio("x310", "b")
    )
    codebook = Codebook(16)
    rig.air.set_channel(
        codebook.weights @ codebook.plane_wave(0.29, 0, 1).conj(), 5.0, Waveform(sync="preamble")
    )
    rig.air.set(settle_ns=9e3)
    done = rig.hil("doctor", "--profile", rig.profile(array={"elements": 16}), "--no-period", "--json")
    assert not rig.air.transmitter_on
    return {each["check"]: each for each in json.loads(done.stdout)["checks"]}


def test_a_cut_wire_reads_back_well_and_is_named_from_the_air(tmp_path):
    checks = doctor(tmp_path, dead_pins=1 << 2)
    assert checks["frontend gpio"]["status"] == "ok"
    assert checks["frontend lines"]["status"] == "failed"
    assert checks["frontend lines"]["detail"].startswith("Pin 2 is most likely dead or stuck")


def test_sound_lines_pass_and_the_lag_of_an_x310_s_filters_is_measured(tmp_path):
    checks = doctor(tmp_path)
    assert checks["frontend lines"]["status"] == "ok"
    measured_us = np.array(
        re.search(r"by (\S+) us .* in (\S+) us", checks["switching"]["detail"]).groups(), float
    )
    assert measured_us == pytest.approx([20.4, 9], abs=2)
