"""Whole runs on the virtual radio, through `hil run` and its processes."""

import csv
import io
from typing import get_args

import numpy as np
import pytest

from hil.config.profile import Fault
from tests.conftest import Command
from tests.radio.rig import needs_soapy

pytestmark = needs_soapy

TRIALS = 300


def virtual(profile, trials, *words):
    return ("run", "--backend", "soapy", "--profile", profile, "--virtual", "--trials", trials, *words)


def rows(hil, summary):
    return list(csv.DictReader(io.StringIO(hil("export", summary["run_dir"]).stdout)))


def gains(hil, summary):
    return np.array([float(row["gain"]) for row in rows(hil, summary)])


@pytest.fixture(scope="module")
def simulated(tmp_path_factory):
    hil = Command(tmp_path_factory.mktemp("sim"))
    return gains(hil, hil.json("run", "--trials", TRIALS, "--in-process"))


@pytest.mark.parametrize("profile", ["usrp-gpio", "pluto-external"])
def test_the_gain_is_the_simulators(hil, simulated, profile):
    summary = hil.json(*virtual(profile, TRIALS))
    assert (summary["failed"], summary["faults"]) == (0, {})
    differences = gains(hil, summary) - simulated  # the same channels, with other noise
    assert abs(differences.mean()) < 3 * differences.std() / np.sqrt(TRIALS) < 0.07


def test_a_wrong_pin_map_ruins_the_gain(hil, simulated):
    summary = hil.json(*virtual("usrp-gpio", 60, "--in-process", "--set=profile.steering.pins=[5,4,3,2,1,0]"))
    assert summary["mean_gain"] < 0.25 * simulated[:60].mean()


def test_a_wrong_calibration_ruins_the_gain(hil):
    words = virtual("usrp-digital", 40, "--in-process")
    wrong = hil.json(*words, "--set=profile.steering.element_phase_deg=[0,0,0,0]")
    assert wrong["mean_gain"] < 0.6 * hil.json(*words)["mean_gain"]


@pytest.mark.parametrize("profile", ["usrp-sivers", "usrp-digital", "usrp-single"])
def test_the_other_profiles_run(hil, profile):
    summary = hil.json(*virtual(profile, 30))
    assert (summary["trials"], summary["failed"], summary["faults"]) == (30, 0, {})
    assert summary["mean_gain"] > 0.6 and summary["miss_rate"] < 0.8


def test_faults_end_in_a_retry_or_a_named_failure_and_never_in_another_result(hil):
    words = virtual("usrp-gpio", 80, "--policy=top-4")
    names = set(get_args(Fault)) - {"unplug", "late-burst"}
    faults = [f"--set=profile.virtual.faults.{name}={0.05 if name == 'stall' else 0.07}" for name in names]
    clean, faulty = hil.json(*words, "--in-process"), hil.json(*words, *faults)
    assert set(faulty["faults"]) == names - {"write-error"} | {"stream-error"}
    assert 0 < faulty["failed"] == sum(faulty["failures"].values())
    for before, after in zip(rows(hil, clean), rows(hil, faulty), strict=True):
        if after["failure"]:
            assert after["failure"] in faulty["faults"] and after["gain"] == ""
        else:
            assert (after["digest"], after["gain"]) == (before["digest"], before["gain"])


def test_late_bursts_are_sent_again(hil):
    # The longer lead moves the frame onto other noise, so the SNR is one at which noise decides nothing.
    words = virtual("usrp-gpio", 20, "--snr-db=40", "--in-process", "--set=recovery.attempts=20")
    clean, late = hil.json(*words), hil.json(*words, "--set=profile.virtual.faults.late-burst=0.4")
    assert late["faults"]["late-burst"] > 5 and late["failed"] == 0
    assert gains(hil, late) == pytest.approx(gains(hil, clean), abs=0.01)


@pytest.mark.parametrize(
    ("fault", "message"), [("unplug", "Check its cable"), ("overflow", "dropped samples")]
)
def test_a_fault_that_lasts_ends_the_run_by_name(hil, fault, message):
    done = hil(*virtual("usrp-single", 50, f"--set=profile.virtual.faults.{fault}=1"), code=1)
    assert message in done.stderr
