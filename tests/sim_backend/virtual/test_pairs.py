"""An array at the UE, through the unmodified SoapySDR backend on virtual radios."""

import numpy as np
import pytest

from hil.config.loading import load_profile
from hil.errors import HilWarning, InputError
from hil.experiment.resolution import resolve
from hil.radio.backends import open_backend
from hil.radio.doctor import examine
from hil.radio.world import open_world
from hil.store.reader import RunStore
from hil.workflows.launch import run
from tests.radio.rig import needs_soapy

pytestmark = needs_soapy

GPIO = {"method": "gpio", "bank": "FP0", "pins": [4, 5, 6], "wide_beams": True}
PULSES = {"method": "pulses", "bank": "FP0", "reset_pin": 6, "step_pin": 7, "wide_beams": True}
EXTERNAL = {"method": "external", "array_class": "lab:Array", "settle_s": 0.002, "wide_beams": True}
DIGITAL = {"method": "digital", "element_phase_deg": [0, 70, -120, 30], "element_gain_db": [0, 0.5, 0, -0.5]}
FOUR_CHANNELS = {"ue.channels": [0, 1, 2, 3], "ue.device": "driver=uhd,serial=UE", "ue_steering": DIGITAL}
TIMED = {"waveform": {"sync": "timed", "max_offset_ppm": 0}, "virtual.offset_ppm": 0}
TIMED |= {f"{side}.{key}_source": "external" for side in ("frontend", "ue") for key in ("clock", "time")}
SMALL = {"array.elements": 4, "ue_array.elements": 4, "steering.pins": [0, 1], "ue_steering": GPIO}
SMALL |= {"virtual.wiring": None, "virtual.ue_wiring": None}


def setup(profile=(), **keys):
    table = [{"position": [0, 0], "beams": {1: 0.1}}]
    keys = {"prior.table": table, "policy": "exhaustive", "snr_db": 8, "budget": 256, "trials": 4, **keys}
    profile = load_profile("usrp-pairs", SMALL | dict(profile))
    return resolve(
        "street", backend="soapy", virtual=True, profile=profile, overrides={"prior.model": None, **keys}
    )


def aligned(folder, given):
    summary = run(given, folder / "run", in_process=True)
    assert summary.failed == 0
    return summary


@pytest.mark.parametrize(
    "profile",
    [
        {},
        {"ue_steering": PULSES},
        {"ue_steering": EXTERNAL},
        {"ue.device": None},
        FOUR_CHANNELS,
        FOUR_CHANNELS
        | {
            "steering": {"method": "digital"},
            "frontend.channels": [0, 1, 2, 3],
            "frontend.device": "driver=uhd,serial=BS",
        },
        TIMED,
        TIMED | FOUR_CHANNELS,
        {"array.elements": 1, "steering": {}},
        {"ue_array.elements": 1, "ue_steering": None},
    ],
    ids=[
        "gpio",
        "pulses",
        "external",
        "one radio",
        "digital",
        "both digital",
        "timed",
        "timed digital",
        "receive-only array",
        "one antenna",
    ],
)
def test_each_slot_is_heard_with_the_power_of_its_pair(tmp_path, profile):
    given = setup(profile)
    assert aligned(tmp_path, given).mean_gain > 0.9
    world = open_world(given.pipeline)
    with RunStore(tmp_path / "run") as store:
        for (_, detail), gains in zip(
            store.trials(), world.gains(world.draw(np.arange(4)).samples), strict=True
        ):
            (heard,) = detail.rounds
            amplitudes = np.abs(heard.measurement.averages[:, 0]) / 10**0.4
            assert amplitudes == pytest.approx(np.sqrt(gains[list(heard.beams)]), abs=0.3)
            assert detail.beam_gains == pytest.approx(gains, abs=1e-4)


def test_the_wait_for_a_timed_start_leaves_the_digest_alone(tmp_path, monkeypatch):
    waited = aligned(tmp_path / "a", setup(FOUR_CHANNELS, trials=1)).digest
    monkeypatch.setattr("hil.radio.soapy.receiver._TIMED_START_NS", 0)
    assert aligned(tmp_path / "b", setup(FOUR_CHANNELS, trials=1)).digest == waited


@pytest.mark.parametrize("profile", [{}, FOUR_CHANNELS], ids=["gpio", "digital"])
def test_two_stage_listens_in_all_directions_first(tmp_path, profile):
    assert aligned(tmp_path, setup(profile, policy="two-stage", snr_db=14)).mean_gain > 0.85


@pytest.mark.parametrize(
    "fault",
    [
        {"virtual.ue_wiring": GPIO | {"pins": [4, 5, 7], "first_entry": 2}},
        FOUR_CHANNELS | {"virtual.ue_wiring": {"method": "digital"}},
    ],
    ids=["shifted table", "wrong calibration"],
)
def test_a_miswired_ue_shows_in_the_score(tmp_path, fault):
    with pytest.warns(HilWarning, match="ue_steering and virtual.ue_wiring differ"):
        assert aligned(tmp_path, setup(fault, trials=8)).mean_gain < 0.8


def test_an_array_that_settles_later_than_stated_loses_its_slots(tmp_path):
    slow = {"virtual.ue_wiring": GPIO | {"settle_s": 1.0}}
    assert aligned(tmp_path, setup(slow, trials=8)).mean_gain < 0.6
    assert (
        aligned(
            tmp_path / "stated", setup(slow | {"ue_steering.settle_s": 1.0}, trials=1, snr_db=24)
        ).mean_gain
        > 0.9
    )


@pytest.mark.parametrize(
    ("profile", "keys", "message"),
    [
        ({"waveform.sync": "preamble"}, {}, "too late to turn its array"),
        ({"ue_steering": None}, {}, "Add ue_steering"),
        ({"ue_array": None}, {}, "ue_array is not set"),
        ({"ue_steering.pins": [4]}, {}, "ue_steering.pins has 1 pins"),
        ({"ue_steering.wide_beams": False}, {"policy": "two-stage"}, "quasi-omni.*ue_steering.wide_beams"),
        ({"ue_steering": DIGITAL}, {}, "ue.channels lists 1"),
        ({"ue.device": None, "ue_steering.pins": [1, 2, 3]}, {}, "pin 1 of FP0 is in both"),
    ],
)
def test_a_profile_that_cannot_work_is_refused(profile, keys, message):
    with pytest.raises(InputError, match=message):
        open_backend(setup(profile, **keys)).prepare()


def test_patterns_are_no_weights_for_digital_steering(tmp_path):
    (tmp_path / "p.csv").write_text("angle,gain_db_0,gain_db_1,gain_db_2,gain_db_3\n-30,0,1,2,3\n30,3,2,1,0")
    with pytest.raises(InputError, match="measured patterns have none"):
        open_backend(setup(FOUR_CHANNELS | {"ue_array": {"patterns": str(tmp_path / "p.csv")}})).prepare()


@pytest.mark.parametrize(
    ("keys", "status"),
    [({}, "ok"), (TIMED, "ok"), ({"virtual.ue_wiring": GPIO | {"pins": [10, 11, 12]}}, "warning")],
)
def test_the_doctor_sees_whether_the_ue_steers(keys, status):
    findings = examine(load_profile("usrp-pairs", SMALL | keys), virtual=True)
    assert [each.check for each in findings if each.status == "failed"] == ["ue lines"] * (status != "ok")
    assert [each.status for each in findings if each.check == "ue beams"] == [status]
