"""Device strings lead to the radios that they name, also through a driver as awkward as the Pluto's."""

import os
import subprocess
import sys

import numpy as np
import pytest
import yaml

from hil.config.loading import load_profile
from hil.radio.clock import HostClock
from hil.radio.findings import BenchError
from hil.radio.soapy import discovery
from hil.radio.soapy.device import TX, Device
from hil.radio.soapy.driver_process import DriverProcess
from sim_backend.virtual.build import build_plugin, load_plugin
from sim_backend.virtual.state import BenchState
from tests.radio.rig import needs_soapy, opened, setup_for

pytestmark = needs_soapy


def pluto(folder, name, uri):
    """The device string of a virtual Pluto whose serial is `name`."""
    load_plugin()
    BenchState(folder)
    return (
        f"driver=hilvirtual,remote:driver=plutosdr,model=pluto,folder={os.fsencode(folder).hex()},"
        f"hears=air,start_up_turns=0,name={name},uri={uri}"
    )


BARE_SOAPY = """
import sys
from sim_backend.virtual.build import load_bindings, load_plugin
load_plugin()
Device = load_bindings().Device
print([len(Device.enumerate(text)) for text in sys.argv[1:2]], end=" ")
radios = [Device(text) for text in sys.argv[1:]]
print([radio.getHardwareInfo()["hw_serial"] for radio in radios])
"""


@pytest.mark.parametrize(("scheme", "listed"), [("usb", 1), ("ip", 0)])
def test_soapysdr_alone_puts_two_plutos_on_the_first_and_lists_none_by_address(tmp_path, scheme, listed):
    strings = [pluto(tmp_path, name, f"{scheme}:{name}") for name in "ab"]
    done = subprocess.run([sys.executable, "-c", BARE_SOAPY, *strings], capture_output=True, timeout=250)
    assert done.stdout.decode().strip() == f"[{listed}] ['a', 'a']"


def test_the_doctor_checks_two_plutos_of_which_one_is_not_listed(hil):
    words = ("--profile", "pluto-external", "--virtual", "--set=ue.device=driver=plutosdr,uri=ip:192.0.2.1")
    checks = {check["check"]: check for check in hil.json("doctor", *words)["checks"]}
    assert checks["frontend device"]["detail"].endswith("serial frontend")
    assert checks["ue device"]["detail"].endswith("serial ue")
    assert {checks[name]["status"] for name in ("two radios", "link", "carrier offset")} == {"ok"}


def test_a_radio_in_its_own_process_gives_the_same_samples(tmp_path, monkeypatch):
    def capture(name):
        overrides = {"profile.frontend.device": "driver=lime", "profile.ue.device": "driver=bladerf"}
        with opened(setup_for("pluto-external", tmp_path / name, overrides)) as rig:
            return rig.capture([3, 9], 500)

    here = capture("here")
    monkeypatch.setattr("hil.radio.soapy.device.open_driver", lambda _: DriverProcess())
    assert np.array_equal(capture("apart"), here)


@pytest.fixture
def apart(tmp_path, monkeypatch):
    monkeypatch.setitem(discovery._residents, "plutosdr", "another")
    device = Device("frontend", pluto(tmp_path, "a", "usb:1"), HostClock())
    yield device
    device.close()


def test_a_drivers_process_mutes_its_radio_when_its_caller_is_gone(tmp_path, apart):
    apart.call("setSampleRate", TX, 0, 1e6)
    apart.call("setupStream", TX, "CF32", [0])
    apart.call("setGain", TX, 0, 30.0)
    assert BenchState(tmp_path).transmitter_on
    apart.close()
    assert not BenchState(tmp_path).transmitter_on


def test_a_driver_that_fails_or_dies_in_its_process_is_named(apart):
    with pytest.raises(BenchError, match="setupStream: only CF32"):
        apart.call("setupStream", TX, "CS8", [0])
    apart.raw._process.kill()
    with pytest.raises(BenchError, match="the driver's process has ended"):
        apart.call("getGain", TX, 0)


@pytest.mark.parametrize("words", [("doctor",), ("run", "--backend=soapy", "--trials=2")])
def test_one_pluto_under_two_addresses_is_not_taken_for_two(hil, tmp_path, words):
    profile = load_profile("pluto-external").model_dump(mode="json", exclude_unset=True)
    profile["frontend"]["device"] = pluto(tmp_path, "a", "usb:1.4.5")
    profile["ue"]["device"] = pluto(tmp_path, "a", "ip:192.0.2.1")
    profile["steering"] |= {"array_class": "sim_backend.virtual.stand_in:StandIn", "options": {}}
    (tmp_path / "bench.yaml").write_text(yaml.safe_dump(profile))
    done = hil(*words, "--profile=bench.yaml", code=1, env={"SOAPY_SDR_PLUGIN_PATH": str(build_plugin())})
    said = " ".join((done.stdout + done.stderr).split())
    assert "open the same radio: ADALM-PLUTO (virtual), serial a." in said


def test_a_serial_that_the_driver_ignores_is_checked_on_the_open_radio(tmp_path):
    with pytest.raises(BenchError, match="opened the radio with serial a: its driver does not choose"):
        Device("ue", pluto(tmp_path, "a", "ip:192.0.2.1") + ",serial=b", HostClock())


def test_an_address_at_which_nothing_answers_is_about_the_cable(tmp_path):
    text = pluto(tmp_path, "a", "ip:192.0.2.1")
    (tmp_path / "state").unlink()
    with pytest.raises(BenchError, match=r"No radio matches ue\.device .*no virtual bench.*Check its cable"):
        Device("ue", text, HostClock())


@pytest.mark.parametrize(
    ("text", "listed", "message"),
    [
        ("driver=plutosdr", ["usb:1.4.5", "usb:1.5.5"], "Add one of: uri=usb:1.4.5, uri=usb:1.5.5"),
        ("driver=plutosdr,uri=ip:192.0.2.1", ["usb:1.4.5"], "would open the radio at usb:1.4.5"),
        ("driver=plutosdr,hostname=pluto.example", ["usb:1.4.5"], "would open the radio at usb:1.4.5"),
    ],
)
def test_a_list_that_would_lead_to_another_pluto_is_refused(text, listed, message):
    with pytest.raises(BenchError, match=message):
        discovery.choose("ue", text, [{"uri": uri} for uri in listed])


def test_one_pluto_that_is_listed_by_usb_and_by_name_opens():
    listed = [{"uri": "usb:1.4.5"}, {"uri": "ip:pluto.example"}]
    assert discovery.choose("ue", "driver=plutosdr", listed) == listed[0]
