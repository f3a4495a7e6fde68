import sys

import pytest

from hil.config.loading import load_profile
from hil.errors import InputError
from hil.radio.clock import HostClock
from hil.radio.findings import BenchError
from hil.radio.soapy import device, discovery
from hil.radio.soapy.bindings import load_bindings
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
