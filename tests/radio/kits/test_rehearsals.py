"""The shipped profiles of the kits, with --virtual: hil's own drivers from the profile to the samples."""

import socket
import sys

import numpy as np
import pytest

import hil
from hil.config.loading import load_profile
from hil.errors import InputError
from hil.radio import doctor
from hil.radio.backends import open_backend
from hil.radio.world import open_world
from hil.workflows.sounding import bench_setup
from tests.radio.rig import needs_soapy

pytestmark = needs_soapy

KITS = {"tmytek-bbox": "frontend", "sivers-evk06002": "frontend", "adalm-phaser": "ue"}


@pytest.fixture(autouse=True)
def nothing_is_reached(monkeypatch):
    """The profiles name real addresses and libraries. A rehearsal must not go near them."""

    def refuse(*given):
        pytest.fail(f"The rehearsal tried to reach {given}.")

    monkeypatch.setattr(socket, "getaddrinfo", refuse)
    monkeypatch.setattr(socket.socket, "connect", refuse)
    monkeypatch.setitem(sys.modules, "iio", None)  # importing the real bindings fails


@pytest.mark.parametrize(("profile", "side"), KITS.items())
def test_the_doctor_checks_the_library_the_kit_and_the_link(profile, side):
    findings = {finding.check: finding for finding in doctor.examine(load_profile(profile), virtual=True)}
    assert {f"{side} kit library", f"{side} kit", f"{side} steering", "link"} <= findings.keys()
    assert [finding for finding in findings.values() if finding.status in ("failed", "warning")] == []


def test_a_kit_that_refuses_its_settings_fails_once_and_the_other_end_is_still_checked():
    findings = doctor.examine(load_profile("tmytek-bbox", {"steering.bbox.gain_db": 44}), virtual=True)
    assert [finding.check for finding in findings if finding.status == "failed"] == ["frontend kit"]
    assert "ue noise floor" in [finding.check for finding in findings]


@pytest.mark.parametrize("profile", KITS)
def test_a_run_finds_the_best_beam_with_the_shipped_prior(tmp_path, profile):
    keys = {"trials": 4, "snr_db": 10, "policy": "exhaustive", "budget": 256}
    setup = hil.resolve(backend="soapy", profile=profile, virtual=True, overrides=keys)
    summary = hil.run(setup, out=tmp_path / "run", in_process=True)
    assert summary.failed == 0 and summary.mean_gain > 0.8


@pytest.mark.parametrize(
    "steering",
    [
        {"method": "sivers", "first_entry": 1, "sivers": {"serial": "SN2", "folder": "eder"}},
        {"method": "bbox", "bbox": {"serial": "D2", "folder": "tlkcore", "gain_db": 0}},
    ],
)
def test_a_bridged_kit_can_be_the_ues_array(steering):
    keys = {"ue_steering": None, "virtual.ue_wiring": None, "profile.array.elements": 2}
    keys |= {f"ue_steering.{key}": value for key, value in steering.items()}
    keys["profile.waveform.carrier_hz"] = 60.48e9 if steering["method"] == "sivers" else 28e9
    reading = hil.scope("usrp-pairs", virtual=True, beam=0, overrides=keys)
    world = open_world(bench_setup("usrp-pairs", True, keys).pipeline)
    truth_db = 10 * np.log10(world.gains(world.draw(np.array([0])).samples)[0][reading.beams])
    strong = truth_db > truth_db.max() - 10
    assert np.ptp(reading.power_dbfs[strong] - truth_db[strong]) < 1 and strong.sum() > 1


def test_the_phaser_recovers_from_lost_samples(tmp_path):
    keys = {"trials": 6, "snr_db": 10, "profile.virtual.faults": {"stall": 0.3, "corruption": 0.3}}
    setup = hil.resolve(backend="soapy", profile="adalm-phaser", virtual=True, overrides=keys)
    summary = hil.run(setup, out=tmp_path / "run", in_process=True)
    assert summary.faults["stream-error"] > 0 and summary.failed < 3 and summary.mean_gain > 0.5


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"ue.device": "driver=plutosdr,uri=usb:1.2.3"}, "only four of the Phaser's elements"),
        ({"ue_steering": None, "profile.ue_array": None}, "needs ue_array and `method: phaser`"),
        ({"profile.waveform.sync": "preamble"}, "`bursts`"),
        ({"ue_steering.phaser.uri": "ip:"}, "name the board"),
    ],
)
def test_a_phaser_profile_that_cannot_work_is_refused(keys, message):
    with pytest.raises(InputError, match=message):
        open_backend(bench_setup("adalm-phaser", True, keys)).prepare()
