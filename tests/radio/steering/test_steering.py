import numpy as np
import pytest

from hil.errors import HilWarning, InputError
from hil.radio.findings import BenchError
from hil.radio.soapy.backend import SoapyBackend
from tests.radio.rig import IN_PARTS, needs_soapy, opened, setup_for, spy_on_calls

STRONG = {"snr_db": 10}
TRUSTED = {"profile.virtual.wiring": None}
BLADERF = {"profile.frontend.device": "driver=bladerf", "profile.frontend.antenna": None}


def steering(**keys):
    return {f"profile.steering.{key}": value for key, value in keys.items()}


def wiring(**keys):
    return {f"profile.virtual.wiring.{key}": value for key, value in keys.items()}


def amplitude_error(rig, size=None):
    """The largest difference between a sweep and the truth, where the best beam is 1."""
    measured = rig.snrs(range(size or rig.beams)) / 10 ** ((rig.pipeline.snr_db + 20) / 10)
    return np.abs(np.sqrt(measured) - np.sqrt(rig.true_powers())).max()


@pytest.mark.parametrize(
    ("profile", "overrides", "message"),
    [
        ("usrp-gpio", steering(method="gpoi"), "gpio"),
        ("usrp-gpio", steering(pins=[0, 1, 2]), "entry 63 .* needs 6"),
        ("usrp-gpio", steering(first_entry=1), "entry 64 .* needs 7"),
        ("usrp-gpio", steering(latch_pin=5), "two jobs"),
        ("usrp-gpio", steering(bank=None), r"steering\.bank is missing"),
        ("usrp-gpio", steering(step_pin=9), "step_pin means nothing to method gpio"),
        ("usrp-gpio", steering(settle_s=1e-3), r"Raise waveform\.guard_s"),
        ("usrp-gpio", steering(beam_map=[1, 0]), "has 2 entries, but the codebook has 64"),
        ("usrp-gpio", steering(beam_map=[0] * 64), "two beams on one entry"),
        ("usrp-gpio", {"policy": "hierarchical"}, "Load the 62 wide beams"),
        ("usrp-gpio", {"waveform.sync": "shared"}, "only the simulator has"),
        ("usrp-gpio", {"profile.frontend.channels": [0, 1]}, "method: digital"),
        ("usrp-gpio", {"profile.ue": None}, "no `ue` section"),
        ("usrp-gpio", BLADERF, "needs timed GPIO"),
        ("usrp-sivers", steering(reset_entry=3), "only steps up"),
        ("usrp-sivers", {"waveform.sync": "preamble"}, "takes up to 0.000128 s"),
        ("usrp-digital", {"profile.frontend.channels": [0, 1]}, "4 elements and .* lists 2"),
        ("usrp-digital", steering(element_phase_deg=[0, 1]), "has 2 values"),
        ("usrp-digital", {"profile.ue.device": None}, "serves the UE"),
        ("pluto-external", {"waveform.sync": "preamble"}, "sync: bursts"),
        ("pluto-external", steering(array_class="array.py"), "file.py:Class"),
    ],
)
def test_steering_that_cannot_work_is_refused_before_any_radio_is_opened(
    tmp_path, profile, overrides, message
):
    with pytest.raises(InputError, match=message):
        SoapyBackend(setup_for(profile, tmp_path, overrides, virtual=False)).prepare()


@needs_soapy
@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        (steering(bank="FP7"), "Choose from: FP0, FP0A"),
        (steering(latch_pin=30), "pin 30 did not follow"),
        ({"profile.frontend.capabilities.gpio_control_register": False}, "pin 0 did not follow"),
        (
            {**BLADERF, **steering(bank="EXPANSION"), "profile.frontend.capabilities.timed_gpio": True},
            "took effect at once",
        ),
        (
            {**BLADERF, "profile.frontend.device": "driver=plutosdr", "waveform.sync": "bursts"},
            "It has no GPIO",
        ),
    ],
)
def test_pins_that_do_not_work_are_found_on_opening(tmp_path, overrides, message):
    setup = setup_for("usrp-gpio", tmp_path, {**TRUSTED, **overrides})
    with pytest.raises(BenchError, match=message), opened(setup):
        pass


SHUFFLED = [(37 * beam + 11) % 64 for beam in range(64)]
TIMED_PULSES = {"waveform.sync": "preamble", "waveform.guard_s": 2e-4}


@needs_soapy
@pytest.mark.parametrize(
    ("profile", "overrides"),
    [
        ("usrp-gpio", {**steering(beam_map=SHUFFLED), **wiring(beam_map=SHUFFLED)}),
        ("usrp-gpio", {**steering(offset_s=9e-4), **wiring(offset_s=9e-4)}),
        ("usrp-gpio", {**TRUSTED, **BLADERF, **steering(bank="EXPANSION"), "waveform.sync": "bursts"}),
        ("usrp-sivers", {**TRUSTED, **steering(beam_map=[2 + beam for beam in SHUFFLED], reset_entry=2)}),
        ("usrp-sivers", {**TIMED_PULSES, "profile.frontend.capabilities.queue_depth": 80}),
        ("usrp-digital", {**steering(loopback_channel=None), **wiring(loopback_channel=None)}),
    ],
)
def test_other_wirings_reach_every_beam(tmp_path, profile, overrides):
    with opened(setup_for(profile, tmp_path, {**STRONG, **overrides})) as rig:
        assert amplitude_error(rig) < 0.06


@needs_soapy
@pytest.mark.parametrize(
    ("profile", "overrides"),
    [
        ("usrp-gpio", wiring(beam_map=SHUFFLED)),
        ("usrp-gpio", wiring(offset_s=9e-4)),
        ("usrp-digital", steering(element_phase_deg=None)),
        ("usrp-digital", steering(loopback_channel=None)),
        ("pluto-external", steering(first_entry=0)),
    ],
)
def test_the_virtual_array_follows_its_wiring_and_not_the_steering(tmp_path, profile, overrides):
    setup = setup_for(profile, tmp_path, {**STRONG, **overrides})
    with pytest.warns(HilWarning, match="differ in|straddle"), opened(setup) as rig:
        assert amplitude_error(rig) > 0.3


@needs_soapy
def test_a_burst_before_the_array_has_settled_is_lost(tmp_path):
    for settle_s, heard in [(0.02, True), (0.001, False)]:
        overrides = {**STRONG, **steering(settle_s=settle_s), **wiring(settle_s=0.02)}
        with opened(setup_for("pluto-external", tmp_path, overrides)) as rig:
            samples = rig.capture([rig.true_powers().argmax()])
            assert rig.modem.receive(samples, [16], True).locked == heard


@needs_soapy
@pytest.mark.parametrize(
    ("profile", "overrides"),
    [("usrp-digital", {}), ("usrp-single", {**TRUSTED, **steering(wide_beams=True, pins=list(range(7)))})],
)
@IN_PARTS
def test_wide_beams_where_the_array_has_them(tmp_path, profile, overrides):
    with opened(setup_for(profile, tmp_path, {**STRONG, **overrides, "policy": "hierarchical"})) as rig:
        assert amplitude_error(rig, 2 * rig.beams - 2) < 0.06


@needs_soapy
def test_pulses_step_on_from_the_last_beam_and_reset_to_go_back(tmp_path, monkeypatch):
    with opened(setup_for("usrp-sivers", tmp_path)) as rig:
        calls = spy_on_calls(monkeypatch)
        rig.capture([2, 3, 1])
        levels = [arguments[1] for _, _, method, arguments, _ in calls if method == "writeGPIO"]
        assert "".join(" RS"[level] for level in levels).split() == list("RSSSRS")
        rig.steerer.select(9)
        assert rig.backend.state.entry == 9


@needs_soapy
def test_a_loopback_that_is_not_connected_stops_the_start(tmp_path):
    setup = setup_for("usrp-digital", tmp_path, wiring(loopback_channel=None))
    with pytest.warns(HilWarning), pytest.raises(BenchError, match="hears element 0, 1, 2, 3"), opened(setup):
        pass
