"""The doctor against the faults and delays that the virtual bench is given."""

import re
from contextlib import suppress

import pytest
import yaml

import hil as hil_api
from hil.errors import AttemptError, HilWarning
from hil.radio.backends import open_backend
from hil.radio.steering_checks.arrays import SteeringChecks
from tests.radio.rig import needs_soapy, opened, setup_for

pytestmark = needs_soapy

SMALL = {"array.elements": 16, "steering.pins": [0, 1, 2, 3], "steering.latch_pin": 4, "virtual.wiring": None}
FEW_STEPS = {"array.elements": 16}


@pytest.fixture(autouse=True)
def no_clock_checks(monkeypatch):
    """They take most of the doctor's time, and have their own tests."""
    monkeypatch.setattr("hil.radio.clock_checks.stability", lambda *_: iter(()))


def checks(profile, keys):
    return {each.check: each for each in hil_api.doctor(profile, virtual=True, overrides=keys).checks}


def wired(**keys):
    return {"virtual.wiring": {"bank": "FP0A", "pins": [0, 1, 2, 3], "latch_pin": 4, **keys}}


def timing_us(finding):
    return tuple(map(float, re.search(r"by (\S+) us .* in (\S+) us", finding.detail).groups()))


@pytest.mark.parametrize(
    ("profile", "keys", "faults", "said"),
    [
        ("usrp-gpio", SMALL, {"dead": [0]}, "Pin 0 is most likely dead or stuck"),
        ("usrp-gpio", SMALL, {"stuck_high": [3]}, "Pin 3 is most likely dead or stuck"),
        ("usrp-gpio", SMALL, {"shorted": [[1, 2]]}, "Pins 1 and 2 are most likely shorted"),
        (
            "usrp-gpio",
            SMALL,
            {"shorted": [[3, 4]], "short_level": "high"},
            "Pins 3 and 4 are most likely shorted",
        ),
        ("usrp-gpio", SMALL, {"dead": [4]}, "its latch, pin 4, is dead or stuck"),
        ("usrp-single", FEW_STEPS, {"unrouted": True}, "no pin reaches it"),
        (
            "usrp-beacon",
            SMALL | {"virtual.link_snr_db": -10},
            {"stuck_high": [3]},
            "Pin 3 is most likely dead or stuck",
        ),
        ("limesdr-gpio", SMALL, {"dead": [2]}, "Pin 2 is most likely dead or stuck"),
        ("usrp-sivers", FEW_STEPS, {"dead": [0]}, "reset line, pin 0, is dead"),
        ("usrp-sivers", FEW_STEPS, {"stuck_high": [1]}, "step line, pin 1, is dead"),
    ],
)
def test_a_fault_that_reads_back_well_is_named_from_received_power(profile, keys, faults, said):
    found = checks(profile, keys | {"virtual.line_faults": faults})
    assert found["frontend gpio"].status == "ok"
    assert found["frontend lines"].status == "failed" and said in found["frontend lines"].detail
    assert "switching" not in found
    assert found["link"].status != "ok" or "may be wrong" in found["link"].detail


def test_an_array_that_needs_no_latch_pulse_is_pointed_out():
    finding = checks("usrp-gpio", SMALL | wired(latch_pin=None))["frontend lines"]
    assert finding.status == "warning" and "without waiting for the latch, pin 4" in finding.detail


def test_two_beams_cannot_tell_a_frozen_array_from_a_path_between_them():
    keys = {"array.elements": 2, "virtual.line_faults.dead": [6]}
    finding = checks("usrp-gpio", keys)["frontend lines"]
    assert finding.status == "skipped" and "cannot tell whether the array moves at all" in finding.detail
    assert "cannot test pins 1, 2, 3, 4 and 5" in finding.detail


B2XX = {"virtual.frontend_model": "b2xx", "steering.bank": "FP0"}


@pytest.mark.parametrize(
    ("profile", "keys", "lag_us", "settle_us"),
    [
        ("usrp-gpio", SMALL | wired(offset_s=-37e-6, settle_s=11e-6), -37, 11),
        ("usrp-gpio", SMALL | wired(offset_s=3.004e-3, settle_s=4e-4), 3004, 400),
        ("usrp-gpio", SMALL | wired(settle_s=2e-6) | {"virtual.frontend_model": "x3x0"}, 20.4, 2),
        ("usrp-gpio", SMALL | wired(bank="FP0", offset_s=5e-5, settle_s=7e-6) | B2XX, 50, 7),
        ("usrp-gpio", SMALL | wired(offset_s=3e-5, settle_s=6e-6) | {"waveform.subcarriers": 8}, 30, 6),
        ("usrp-timed", SMALL | wired(offset_s=26e-6, settle_s=9e-6) | {"virtual.link_snr_db": -14}, 26, 9),
        (
            "usrp-sivers",
            FEW_STEPS | {"virtual.wiring.offset_s": 2e-5, "virtual.wiring.settle_s": 8e-6},
            20,
            8,
        ),
    ],
)
def test_the_lag_and_the_settling_time_are_measured_to_two_samples(profile, keys, lag_us, settle_us):
    found = checks(profile, keys)
    assert found["frontend lines"].status in ("ok", "skipped")
    assert timing_us(found["switching"]) == pytest.approx((lag_us, settle_us), abs=2)


def test_without_timed_gpio_a_late_beam_is_seen_and_the_advice_mends_it():
    keys = SMALL | wired(bank="MAIN", settle_s=0.014)
    late = checks("limesdr-gpio", keys)["switching"]
    assert late.status == "warning" and "still settling" in late.detail
    assert checks("limesdr-gpio", keys | late.settings)["switching"].status == "ok"


@pytest.mark.parametrize(
    ("module", "step"), [("tone_power", "_welch"), ("edges", "gain_profile")], ids=["lines", "switching"]
)
@pytest.mark.parametrize("error", [KeyboardInterrupt(), AttemptError("clipping", "Too strong.")], ids=repr)
def test_the_transmitter_is_off_as_soon_as_a_check_is_cut_short(tmp_path, monkeypatch, module, step, error):
    def fail(*_):
        was_on.append(backend.state.transmitter_on)
        raise error

    monkeypatch.setattr(f"hil.radio.steering_checks.{module}.{step}", fail)
    keys = {f"profile.{key}": value for key, value in SMALL.items()} | {"snr_db": 10, "prior.model": None}
    was_on, setup = [], setup_for("usrp-gpio", tmp_path, keys)
    backend = open_backend(setup)
    with backend.frontend(None) as frontend, backend.ue(None) as ue:
        steering = SteeringChecks(setup.pipeline)
        with suppress(KeyboardInterrupt):
            list(steering.lines(frontend, ue))
            list(steering.switching(frontend, ue, backend.describe()["frontend"]))
        assert was_on == [True] and not backend.state.transmitter_on


def test_the_printed_lines_mend_the_profile_and_then_end(hil):
    keys = SMALL | wired(offset_s=6e-5, settle_s=4e-5) | {"virtual.offset_ppm": 1.9}

    def doctor(keys):
        words = [
            f"--set={key}={yaml.safe_dump(value, default_flow_style=True).splitlines()[0]}"
            for key, value in keys.items()
        ]
        screen = hil("doctor", "--profile=usrp-gpio", "--virtual", *words).stdout
        table, _, lines = screen.partition("Lines for the profile:")
        sections = (yaml.safe_load(lines) or {}).items()
        return table, {f"{name}.{key}": value for name, each in sections for key, value in each.items()}

    table, advice = doctor(keys)
    assert re.search("warning +switching .* leave on the next beam", table)
    assert {"waveform.guard_s", "waveform.max_offset_ppm"} < advice.keys()
    assert "waveform.pilot_backoff_db" not in advice  # not while pilots leave on the wrong beam
    advice |= hil_api.doctor("usrp-gpio", virtual=True, overrides=keys | advice).settings
    assert advice["waveform.pilot_backoff_db"] == pytest.approx(30 + 14, abs=0.7)
    table, again = doctor(keys | advice)
    assert not re.search("^(warning|failed|skipped)", table, re.MULTILINE)
    assert not again


@pytest.mark.parametrize(
    ("profile", "keys"),
    [
        ("usrp-gpio", {}),
        ("usrp-gpio", SMALL | {"waveform.pilot_backoff_db": 33, "waveform.samples_per_pilot": 16}),
        ("usrp-timed", SMALL),
        ("usrp-digital", {"virtual.link_snr_db": 18}),
    ],
)
def test_doctor_and_scope_agree(profile, keys):
    beam, snr_db = re.search(r"beam (\d+) .* SNR of (\S+)", checks(profile, keys)["link"].detail).groups()
    reading = hil_api.scope(profile, virtual=True, overrides=keys)
    assert (int(beam), float(snr_db)) == (reading.best_beam, pytest.approx(reading.pilot_snr_db, abs=0.8))


@pytest.mark.parametrize(
    ("keys", "said"),
    [
        ({"virtual.wiring.offset_s": 21e-6}, "up to 4 samples at the end"),
        ({"virtual.wiring.settle_s": 1e-3}, "up to 193 samples at the start"),
        ({"virtual.frontend_model": "x3x0", "steering.offset_s": 1e-6}, "up to 3 samples at the end"),
    ],
)
def test_a_run_warns_if_pilots_would_straddle_a_change(tmp_path, keys, said):
    """After a slot's pilots come 16 samples, and before them 808. The latch rises 1 us after the pins."""
    setup = setup_for("usrp-gpio", tmp_path, {f"profile.{key}": value for key, value in keys.items()})
    with pytest.warns(HilWarning, match=f"straddle a beam change: {said}"), opened(setup):
        pass


@pytest.mark.parametrize(("lag_s", "touched"), [(17e-6, False), (21e-6, True)])
def test_the_warning_comes_exactly_when_the_last_pilot_is_lost(tmp_path, recwarn, lag_s, touched):
    keys = {"profile.virtual.wiring.offset_s": lag_s, "snr_db": 25}
    with opened(setup_for("usrp-gpio", tmp_path, keys)) as rig:
        powers = rig.true_powers()[:, 0]
        alone, followed = (
            rig.snrs([powers.argmax(), beam], 1)[0, 0] for beam in (powers.argmax(), powers.argmin())
        )
    assert (followed < 0.9 * alone) == touched == any("straddle" in str(each.message) for each in recwarn)
