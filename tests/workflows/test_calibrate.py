import os
import re

import numpy as np
import pytest

import hil
from hil.arrays.calibration import read_calibration
from hil.arrays.codebook import Codebook
from hil.config.array import ArraySettings
from hil.config.impairments import Impairments
from hil.radio import turntable
from hil.radio.backends import open_backend
from hil.workflows import pattern_recording, sounding
from sim_backend.array import SimulatedArray
from tests.radio.rig import needs_soapy

pytestmark = needs_soapy

ERRORS = {"impairments.element_gain_error_db": 2, "impairments.element_phase_error_deg": 40}
OWN_CLASS = {
    "steering": None,
    "steering.method": "weights",
    "steering.array_class": "a.py:A",
    "virtual.wiring": None,
}


def true_errors(elements, seed, side):
    impairments = Impairments(element_gain_error_db=2, element_phase_error_deg=40)
    return (
        SimulatedArray(Codebook(elements), impairments, seed, "ue " * (side == "ue") + "element errors")
        .distort(np.ones((1, elements, 1), complex))
        .ravel()
        .conj()
    )


def loss_db(radiated):
    return -10 * np.log10(abs(radiated.sum()) ** 2 / len(radiated) / (np.abs(radiated) ** 2).sum())


@pytest.fixture
def as_real(monkeypatch):
    """Virtual radios beneath a workflow that takes them for real, and so prompts and turns."""

    def opener(setup, **keys):
        return sounding.open_sounder(setup.model_copy(update={"virtual": True}), **keys)

    monkeypatch.setattr(pattern_recording, "open_sounder", opener)


def test_it_finds_the_errors_that_the_profile_gives_its_virtual_array(hil, tmp_path):
    report = hil.json("calibrate", "--profile", "usrp-digital", "--virtual", "--angle-deg=-20")
    assert report["gain_db"] == pytest.approx([0, -0.5, 0.3, -0.8], abs=0.1)
    assert report["phase_deg"] == pytest.approx([0, 65, -110, 150], abs=1)
    assert report["loss_before_db"] == pytest.approx(19.4, abs=0.5) and report["loss_after_db"] < 0.01
    assert (tmp_path / "calibration.png").read_bytes().startswith(b"\x89PNG")
    assert "never overwritten" in hil("calibrate", "--profile", "usrp-digital", "--virtual", code=2).stderr


def test_a_run_that_names_the_file_gets_the_gain_of_a_perfect_array(tmp_path):
    hil.calibrate("usrp-digital", virtual=True, out=tmp_path / "a.csv")

    def gain(**steering):
        keys = {
            f"profile.steering.{key}": value for key, value in {"element_phase_deg": None, **steering}.items()
        }
        setup = hil.resolve(backend="soapy", profile="usrp-digital", virtual=True, overrides=keys)
        world = open_backend(setup.model_copy(update={"scratch": str(tmp_path)})).world()
        samples = world.draw(np.arange(100)).samples
        best = (np.abs(world.responses(samples)) ** 2).mean(axis=2).argmax(axis=1)
        return world.gains(samples)[np.arange(100), best].mean()

    assert gain() < 0.3 and gain(calibration=str(tmp_path / "a.csv")) > 0.995


@pytest.mark.parametrize(
    ("profile", "keys", "elements"),
    [
        ("adalm-phaser", {}, 8),
        ("tmytek-bbox", {"steering.bbox.antenna_kit": None}, 16),
        ("pluto-external", {**OWN_CLASS, "profile.array.elements": 8}, 8),
    ],
)
def test_errors_of_40_degrees_and_2_db_come_within_three_tenths_of_a_db(
    tmp_path, benches, profile, keys, elements
):
    result = hil.calibrate(
        profile, virtual=True, out=tmp_path / "a.csv", overrides=keys | ERRORS | {"seed": 0}
    )
    truth = true_errors(elements, 0, result.side)
    assert loss_db(truth) > 1 and result.loss_before_db == pytest.approx(loss_db(truth), abs=0.1)
    assert loss_db(truth / read_calibration(result.path, elements)) < 0.03 and result.loss_after_db < 0.03
    lobe = result.perfect_db > -10
    assert result.after_db[lobe] == pytest.approx(result.perfect_db[lobe], abs=0.5)
    assert result.before_db[len(result.scan_deg) // 2] == pytest.approx(-loss_db(truth), abs=0.2)
    assert len(benches) == result.passes and not any(bench.state.transmitter_on for bench in benches)


def test_a_dead_element_is_named_and_the_others_are_not_turned_down_for_it():
    keys = {
        "virtual.wiring.element_gain_db": [0, 0, -25, 0],
        "steering.element_gain_db": [0, 0, -25, 0],
        "snr_db": -8,
    }
    with pytest.warns(hil.HilWarning, match="Element 2 is over 12 dB below"):
        result = hil.calibrate("usrp-digital", virtual=True, overrides=keys)
    assert result.dead == (2,) and result.backoff_db < 0.3
    assert result.gain_db[2] == pytest.approx(-25, abs=1)


@pytest.mark.parametrize(
    ("keys", "message"),
    [({"snr_db": -60}, "too weak to calibrate"), ({"virtual.faults.clipping": 1}, "Lower the receive")],
)
def test_a_link_that_is_not_good_enough_gives_no_file(tmp_path, benches, keys, message):
    with pytest.raises(hil.RunError, match=message):
        hil.calibrate("usrp-digital", virtual=True, out=tmp_path / "a.csv", overrides=keys)
    assert not os.listdir(tmp_path) and not benches[0].state.transmitter_on


def test_powers_that_no_array_would_give_are_not_passed_off_as_a_calibration(monkeypatch):
    real, rng = sounding.Sounder._capture, np.random.default_rng(0)

    def fading(*given):
        heard = real(*given)
        heard.powers[:] *= rng.exponential(size=len(heard.powers))
        return heard

    monkeypatch.setattr(sounding.Sounder, "_capture", fading)
    with pytest.raises(hil.RunError, match="No gains and phases explain"):
        hil.calibrate("usrp-digital", virtual=True)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--profile usrp-gpio", "`gpio`, which selects beams from a table.*--patterns"),
        ("--profile usrp-digital --side ue", "no `ue_array`"),
        ("--profile usrp-digital --angles 0:10:0", "FIRST:LAST:STEP"),
    ],
)
def test_the_command_refuses_bad_input(hil, tmp_path, words, message):
    assert re.search(message, hil("calibrate", "--virtual", *words.split(), code=2).stderr)
    assert not os.listdir(tmp_path)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({}, "Say where to measure"),
        ({"angles_deg": [5, 5]}, "two different angles"),
        ({"angles_deg": [0, float("nan")]}, "from -180 to 180"),
        ({"angles_deg": [0, 5], "waypoints": "a.csv"}, "Give one of them"),
        ({"angles_deg": np.radians([-60, 0, 60])}, "looks like radians"),
        ({"turntable": "a.py:A"}, "needs the angles"),
        ({"waypoints": "x,y\n1,2\n0,0\n"}, "line 3: 0, 0 is where the array stands"),
        ({"waypoints": "lat,lon\n48.1,11.5\n48.1001,11.5\n"}, "x and y in metres"),
    ],
)
def test_a_bad_route_is_refused_before_a_radio_opens(tmp_path, benches, keys, message):
    if "\n" in keys.get("waypoints", ""):
        (tmp_path / "route.csv").write_text(keys["waypoints"])
        keys = {"waypoints": tmp_path / "route.csv"}
    with pytest.raises(hil.InputError, match=message):
        hil.record_patterns("usrp-digital", virtual=True, **keys)
    assert not benches


def array_factor_db(angles_deg):
    """(16, A) of usrp-digital's beams."""
    turns = np.arange(16)[:, None] / 16 + np.sin(np.radians(angles_deg)) / 2
    return 20 * np.log10(np.abs(np.exp(-2j * np.pi * turns[..., None] * np.arange(4)).mean(axis=2)) + 1e-9)


def test_recorded_patterns_are_the_array_factor_and_serve_as_an_array(hil, tmp_path):
    report = hil.json("calibrate", "--profile", "usrp-digital", "--virtual", "--angles=60:-60:20")
    codebook = ArraySettings(patterns=report["out"]).codebook()
    assert codebook.data.angles_deg.tolist() == list(range(-60, 61, 20))
    truth_db = array_factor_db(codebook.data.angles_deg)
    strong = truth_db > -15
    assert 10 * np.log10(codebook.data.gains)[strong] == pytest.approx(truth_db[strong], abs=0.3)


def test_waypoints_give_the_angle_and_their_distance_is_taken_out(tmp_path):
    (tmp_path / "route.csv").write_text("x,y,trials\n0,2,1\n9,9,0\n3,3,1\n-1,1.732,1\n")
    result = hil.record_patterns("usrp-digital", virtual=True, waypoints=tmp_path / "route.csv")
    assert result.angles_deg == pytest.approx([0, 45, -30], abs=0.01)
    truth_db = array_factor_db(result.angles_deg)
    assert result.gain_db[truth_db > -10] == pytest.approx(truth_db[truth_db > -10], abs=0.3)


def test_a_null_that_is_not_heard_is_recorded_as_low_and_not_as_missing():
    keys = {"profile.array.elements": 8, "snr_db": 0}
    result = hil.record_patterns("pluto-external", virtual=True, angles_deg=[0, -30], overrides=keys)
    assert result.heard.sum(axis=0).tolist() == [1, 1] and result.gain_db.argmax(axis=0).tolist() == [0, 2]
    assert np.all((result.gain_db[~result.heard] < -20) & (result.gain_db[~result.heard] > -30))


def test_the_turntable_moves_with_the_transmitter_off_and_its_failure_keeps_what_was_measured(
    tmp_path, as_real, benches
):
    seen = []

    def turn(angle_deg):
        seen.append((angle_deg, benches[0].state.transmitter_on))
        if angle_deg == 30:
            raise OSError("end stop")

    with (
        pytest.warns(hil.HilWarning, match="first 2 of 4"),
        pytest.raises(hil.RunError, match="OSError: end stop"),
    ):
        hil.record_patterns(
            "usrp-digital", angles_deg=[0, 15, 30, 45], turntable=turn, out=tmp_path / "a.csv"
        )
    assert seen == [(0, False), (15, False), (30, False)] and not benches[0].state.transmitter_on
    assert ArraySettings(patterns=str(tmp_path / "a.csv")).codebook().data.angles_deg.tolist() == [0, 15]


def test_a_turntable_class_is_closed_has_a_deadline_and_is_left_alone_in_a_rehearsal(
    tmp_path, as_real, monkeypatch
):
    log = tmp_path / "log"
    (tmp_path / "table.py").write_text(f"""
import time
class Table:
    def turn(self, angle_deg):
        time.sleep(5 * (angle_deg == 99))
        with open({str(log)!r}, "a") as file:
            file.write(f"{{angle_deg}} ")
    def close(self):
        self.turn("closed")
""")
    table = f"{tmp_path}/table.py:Table"
    hil.record_patterns("usrp-digital", angles_deg=[0, 15], turntable=table, virtual=True)
    assert not log.exists()
    hil.record_patterns("usrp-digital", angles_deg=[0, 15], turntable=table)
    assert log.read_text() == "0.0 15.0 closed "
    with turntable.open_turntable(table) as turn:
        monkeypatch.setattr(turntable, "MOVE_TIMEOUT_S", 0.05)
        with pytest.raises(hil.RunError, match="did not return within"):
            turn(99)


def test_without_a_turntable_it_asks_for_each_angle(as_real, monkeypatch):
    asked = []
    monkeypatch.setattr(pattern_recording, "wait_for_enter", lambda request, timeout_s: asked.append(request))
    hil.record_patterns("usrp-digital", angles_deg=[-5, 5])
    assert asked == [f"Turn the array until the other end is at {angle} degrees" for angle in ("-5", "+5")]
