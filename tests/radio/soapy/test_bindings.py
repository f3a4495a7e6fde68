import os
import sys
from contextlib import closing
from types import SimpleNamespace

import numpy as np
import pytest

from hil.config.loading import load_profile
from hil.config.radio import device_arguments
from hil.errors import InputError
from hil.radio.clock import HostClock
from hil.radio.findings import BenchError
from hil.radio.soapy import device, discovery
from hil.radio.soapy.bindings import device_string, load_bindings
from hil.radio.soapy.stream import TIMEOUT, Stream
from sim_backend.virtual.air_channel import write_loopback
from sim_backend.virtual.build import load_plugin
from sim_backend.virtual.state import BenchState
from tests.radio.rig import needs_soapy

RUN = ("run", "--backend", "soapy", "--profile", "usrp-gpio", "--trials", 1)
# A driver that nobody has, so that a radio on this machine is left alone.
ABSENT = [f"--set=profile.{side}.device=driver=absent,serial={side}" for side in ("frontend", "ue")]


def test_without_soapysdr_a_run_says_how_to_get_it(hil, tmp_path):
    done = hil(*RUN, *ABSENT, "--set=waveform.sync=bursts", env={"HIL_SOAPY_PATH": str(tmp_path)}, code=1)
    assert "apt-get install --no-install-recommends python3-soapysdr" in done.stderr


def test_bindings_for_another_python_are_named(tmp_path, monkeypatch):
    (tmp_path / "_SoapySDR.cpython-39-x86_64-linux-gnu.so").touch()
    monkeypatch.setenv("HIL_SOAPY_PATH", str(tmp_path))
    with pytest.raises(BenchError, match=rf"Python 3\.9, and hil runs on Python 3\.{sys.version_info.minor}"):
        load_bindings()


def test_broken_bindings_are_told_from_missing_ones(hil, tmp_path):
    (tmp_path / "_SoapySDR.so").write_text("not a library")
    (tmp_path / "SoapySDR.py").touch()
    (check,) = hil.json("doctor", env={"HIL_SOAPY_PATH": str(tmp_path)}, code=1)["checks"]
    assert "do not load" in check["detail"] and "--reinstall" in check["remedy"]


def test_bindings_for_another_version_of_the_library_are_named(hil, tmp_path):
    (tmp_path / "SoapySDR.py").write_text('raise Exception("Failed ABI check.\\nImport script: 0.7")')
    (check,) = hil.json("doctor", env={"PYTHONPATH": str(tmp_path)}, code=1)["checks"]
    assert "do not load: Failed ABI check. Import script: 0.7" in check["detail"]


@needs_soapy
@pytest.mark.parametrize(
    "text", ["driver=uhd", " driver = uhd , args=a=b,, flag", "driver=lime,name=Mini [USB 3]"]
)
def test_soapysdr_reads_a_device_string_as_we_do(text):
    ours = device_arguments(text)
    assert dict(load_bindings().KwargsFromString(device_string(ours))) == ours


@needs_soapy
@pytest.mark.parametrize(("arguments", "code"), [({}, 1000), ({"skipCal": True}, TIMEOUT)])
def test_a_streams_arguments_reach_the_driver_and_its_listing_comes_back(tmp_path, arguments, code):
    """Both cross the bindings as mappings. Given `skipCal`, the virtual radio hears nothing."""
    load_plugin()
    state = BenchState(tmp_path)
    write_loopback(tmp_path, 1, True)
    text = f"driver=hilvirtual,model=bladerf-1,name=a,folder={os.fsencode(tmp_path).hex()}"
    with closing(device.Device("ue", f"{text},hears=loopback,start_up_turns=0", HostClock())) as radio:
        assert radio.identity["serial"] == "a"
        radio.call("setSampleRate", device.RX, 0, 1e6)
        with closing(Stream(radio, device.RX, [0], arguments)) as stream:
            stream.activate()
            state.sleep_ns(1_000_000)
            assert stream.read(np.empty(4096, np.complex64), 0).code == code


def opening_fails(monkeypatch, reason):
    """The error, and what the bindings were given, for a radio that is listed but does not open."""
    given = []

    def make(arguments):
        given.append(arguments)
        raise RuntimeError(reason)

    driver = SimpleNamespace(enumerate=lambda text: given.append(text) or [{"serial": "A1"}], make=make)
    monkeypatch.setattr(device, "open_driver", lambda _: driver)
    with pytest.raises(BenchError, match="was found but does not open") as caught:
        device.Device("ue", "driver=absent, serial=A1", HostClock())
    return str(caught.value), given


def test_the_bindings_get_strings_and_no_match_is_not_blamed_on_the_radio(monkeypatch):
    message, given = opening_fails(monkeypatch, "SoapySDR::Device::make() no match")
    assert given == ["driver=absent,serial=A1"] * 2
    assert "handed it to no driver" in message and "already open" not in message


def test_a_drivers_own_refusal_is_passed_on(monkeypatch):
    message, _ = opening_fails(monkeypatch, "Could not find the image usrp_b210_fpga.bin.")
    assert "usrp_b210_fpga.bin. That is the driver's own reason" in message


@needs_soapy
def test_without_a_driver_a_run_names_its_package_and_the_rehearsal(hil):
    done = hil(*RUN, *ABSENT, "--set=waveform.sync=bursts", code=1)
    assert "soapysdr-module-absent" in done.stderr and "--virtual" in done.stderr


@needs_soapy
def test_with_a_driver_but_no_radio_the_message_is_about_the_cable(monkeypatch):
    monkeypatch.setattr(discovery, "installed_drivers", lambda: {"absent": ""})
    with pytest.raises(BenchError, match=r"No radio matches ue\.device `driver=absent`\. Check its cable"):
        device.Device("ue", "driver=absent", HostClock())


def test_a_string_that_fits_two_radios_opens_neither():
    with pytest.raises(BenchError, match="serial=A1, serial=B2"):
        discovery.choose("ue", "driver=absent", [{"serial": "A1"}, {"serial": "B2"}])


@pytest.mark.parametrize("text", ["serial=31A", "driver=", "uhd"])
def test_a_device_must_name_its_driver(text):
    with pytest.raises(InputError, match="name the driver"):
        load_profile("usrp-gpio", {"frontend.device": text})
