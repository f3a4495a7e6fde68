import re

import pytest

from hil.config.loading import load_profile
from hil.kernels import which_path
from hil.radio import doctor
from tests.radio.rig import needs_soapy, spy_on_calls

pytestmark = needs_soapy


def examine(overrides=None, **options):
    findings = doctor.examine(load_profile("usrp-gpio", overrides), virtual=True, **options)
    assert all(finding.remedy for finding in findings if finding.status in ("failed", "warning"))
    return {finding.check: finding for finding in findings}


def test_a_sound_bench_passes_and_its_figures_are_the_true_ones(hil):
    report = hil.json("doctor", "--profile", "usrp-gpio", "--virtual", "--set", "virtual.offset_ppm=-1.25")
    checks = {check["check"]: check for check in report["checks"]}
    assert report["ok"] and {check["status"] for check in checks.values()} == {"ok"}
    assert {"bindings", "frontend gpio", "frontend clock", "ue settings"} <= checks.keys()
    assert float(checks["carrier offset"]["detail"].split()[0]) == pytest.approx(-35_000, abs=200)
    assert float(checks["ue noise floor"]["detail"].split()[0]) == pytest.approx(-40, abs=0.3)
    assert float(re.search(r"SNR of (\S+)", checks["link"]["detail"])[1]) == pytest.approx(30 - 20, abs=0.7)


def test_a_failure_gives_its_remedy_and_exit_code_1_and_the_other_end_is_still_checked(hil):
    text = hil("doctor", "--profile", "usrp-gpio", "--virtual", "--set", "frontend.antenna=X", code=1).stdout
    assert re.search(r"failed +frontend settings .*\n +-> Choose from: TX/RX", text)
    assert re.search(r"ok +ue noise floor", text) and re.search("skipped +link", text)


@pytest.mark.parametrize(
    ("overrides", "check", "status", "remedy"),
    [
        ({"virtual.offset_ppm": 3}, "carrier offset", "failed", "max_offset_ppm above 3.00"),
        ({"virtual.offset_ppm": 1.9}, "carrier offset", "warning", "drift"),
        ({"virtual.offset_ppm": 12}, "link", "failed", "An offset beyond 125 kHz"),
        ({"virtual.faults": {"overflow": 1}}, "link", "failed", "Lower waveform.rate_hz"),
        ({"steering.latch_pin": 7}, "profile", "warning", "virtual.wiring"),
        ({"steering.pins": [0]}, "profile", "failed", "Add pins"),
        (
            {"frontend.clock_source": "external", "virtual.reference": False},
            "frontend clock",
            "failed",
            "cable",
        ),
    ],
)
def test_what_is_wrong_is_found(overrides, check, status, remedy):
    finding = examine(overrides)[check]
    assert finding.status == status and remedy in finding.remedy


def test_an_array_that_never_moves_is_noticed():
    finding = examine({"steering.latch_pin": 7, "array.elements": 2, "virtual.offset_ppm": 0})["link"]
    assert finding.status == "warning" and "does not seem to steer" in finding.remedy


@pytest.mark.parametrize("side", ["frontend", "ue"])
def test_one_side_alone_touches_no_other_radio_and_sends_nothing(monkeypatch, side):
    calls = spy_on_calls(monkeypatch)
    assert examine(sides=[side])["link"].status == "skipped"
    assert {call[0] for call in calls} == {side}
    assert "writeStream" not in {call[2] for call in calls}


def test_without_a_profile_only_known_drivers_are_asked_and_each_by_name(monkeypatch):
    asked = []
    monkeypatch.setattr(doctor, "installed_drivers", lambda: {"uhd": "", "remote": "", "lime": "bad ABI"})
    monkeypatch.setattr(doctor, "list_devices", lambda text: asked.append(text) or [{"serial": "31A"}])
    details = [finding.detail for finding in doctor.examine(None)]
    assert asked == ["driver=uhd"]
    assert "driver=uhd,serial=31A" in details and "lime did not load: bad ABI" in details


def test_it_says_which_code_computes(hil, tmp_path):
    environment = {"HIL_SOAPY_PATH": str(tmp_path)}
    assert hil.json("doctor", env=environment, code=1)["kernels"] == which_path()
    assert re.search(f"kernels +{re.escape(which_path())}", hil("doctor", env=environment, code=1).stdout)
    plain = hil("doctor", env=environment | {"HIL_KERNELS": str(tmp_path)}, code=1).stdout
    assert re.search("warning +kernels +numpy .HIL_KERNELS names no build", plain)
