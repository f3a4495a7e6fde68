import numpy as np
import pytest

from hil.config.loading import load_profile
from hil.errors import HilWarning, InputError
from hil.radio.findings import BenchError
from hil.radio.interfaces import FrameId
from hil.radio.soapy.device import TX
from sim_backend.virtual.state import BenchState
from tests.radio.rig import needs_soapy, on_driver, opened, setup_for, spy_on_calls

pytestmark = needs_soapy


def in_profile(**overrides):
    return {f"profile.{key.replace('__', '.')}": value for key, value in overrides.items()}


@pytest.mark.parametrize(
    ("profile", "overrides", "message"),
    [
        ("usrp-gpio", in_profile(frontend__frequency_hz=28e9), "cannot reach.*intermediate frequency"),
        ("usrp-gpio", in_profile(waveform__rate_hz=1.1e6), r"is 1100000, but .* set 1098901\.099"),
        ("usrp-gpio", in_profile(ue__antenna="RX9"), "Choose from: TX/RX, RX1, RX2"),
        ("usrp-gpio", in_profile(ue__channel=9), "channel 9"),
        ("usrp-gpio", in_profile(ue__clock_source="external", virtual__reference=False), "ref_locked"),
        (
            "usrp-gpio",
            in_profile(frontend__gain_db=10.2, frontend__max_gain_db=10.2),
            "gives 10.25 dB, above",
        ),
        ("pluto-external", in_profile(frontend__gain_db=-10, frontend__max_gain_db=-5), "gives 0 dB, above"),
        ("pluto-external", in_profile(frontend__capabilities__hardware_time=True), "stands still"),
        (
            "pluto-external",
            {**on_driver("hackrf"), "profile.ue.device": None},
            "cannot receive while it sends",
        ),
    ],
)
def test_a_radio_that_cannot_do_as_asked_is_refused_and_left_off(tmp_path, profile, overrides, message):
    with pytest.raises(BenchError, match=message), opened(setup_for(profile, tmp_path, overrides)):
        pass
    assert not BenchState(tmp_path / "virtual").transmitter_on


@pytest.mark.parametrize(("driver", "highest"), [("plutosdr", 73), ("hackrf", 116)])
def test_a_clamped_gain_is_reported_even_where_the_getter_only_echoes(tmp_path, driver, highest):
    setup = setup_for("pluto-external", tmp_path, {**on_driver(driver), "profile.ue.gain_db": 150})
    with pytest.warns(HilWarning, match=f"is 150, but the radio set {highest}"), opened(setup) as rig:
        assert rig.backend.describe()["ue"]["gain_db"] == highest


def test_a_gain_above_the_limit_never_loads():
    with pytest.raises(InputError, match="above max_gain_db of 15"):
        load_profile("usrp-gpio", {"frontend.gain_db": 15.5})


def test_the_gain_is_lowest_before_anything_is_tuned_and_nothing_is_tuned_twice(tmp_path, monkeypatch):
    calls = spy_on_calls(monkeypatch)
    with opened(setup_for("usrp-gpio", tmp_path)) as rig:
        rig.capture([1, 2])
        rig.transmitter.stop()
        rig.capture([1, 2])
    changes = [(m, a) for side, _, m, a, _ in calls if side == "frontend" and m.startswith("set")]
    assert changes[0] == ("setGain", (TX, 0, 0.0))
    assert [method for method, _ in changes].count("setFrequency") == 1
    assert max(arguments[2] for method, arguments in changes if method == "setGain") == 10


def test_small_settings_keep_their_digits(tmp_path):
    overrides = in_profile(ue__settings={"tiny": 1e-9, "flag": True}, ue__channel_settings={"lo": "external"})
    with opened(setup_for("usrp-gpio", tmp_path, overrides)) as rig:
        facts = rig.backend.describe()["ue"]
    assert float(facts["settings"]["tiny"]) == 1e-9 and facts["settings"]["flag"] == "true"
    assert facts["channel_settings"] == {"lo": "external"}


@pytest.mark.parametrize("way_out", [None, KeyboardInterrupt, ValueError])
def test_every_way_out_turns_the_transmitter_off(tmp_path, monkeypatch, way_out):
    state = BenchState(tmp_path / "virtual")
    with opened(setup_for("usrp-gpio", tmp_path)) as rig:
        assert not state.transmitter_on
        rig.capture([1, 2])
        assert state.transmitter_on
        if way_out:

            def interrupt(*_):
                raise way_out

            monkeypatch.setattr("hil.radio.soapy.gpio.GpioPins.set_at", interrupt)
            with pytest.raises(way_out):
                rig.send(np.arange(8), 64)
            assert not state.transmitter_on
    assert not state.transmitter_on
    with pytest.raises(BenchError, match="closed"):
        rig.transmitter.send(FrameId(0, 0, 0), rig.modem.frame([1]), [0])
