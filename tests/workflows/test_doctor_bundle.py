import json
import zipfile
from pathlib import Path

import numpy as np
import pytest
import sigmf

from hil.config.loading import load_profile
from hil.errors import InputError
from hil.phy.modem import Modem
from hil.radio import measurements
from hil.workflows.doctor import check_bench
from hil.workflows.redaction import redacted
from tests.radio.rig import needs_soapy


def report_in(path):
    with zipfile.ZipFile(path) as archive:
        return json.loads(archive.read("report.json"))


@needs_soapy
def test_a_maintainer_can_repeat_the_doctors_measurement_from_the_bundle(hil, tmp_path):
    words = ("--profile=usrp-gpio", "--virtual", "--set=virtual.offset_ppm=-1.25", "--bundle=b.zip")
    printed = hil.json("doctor", *words)
    report = report_in(tmp_path / "b.zip")
    assert report["ok"] and report["checks"][1:] == printed["checks"][1:]
    assert report["versions"]["numpy"] == np.__version__ and report["versions"]["soapysdr"]
    assert report["radios"]["frontend"]["gain_db"] == 10
    assert report["timings_ms"]["frontend send"]["count"] == 1
    assert 0 < report["timings_ms"]["ue readStream"]["median"] <= report["timings_ms"]["ue readStream"]["max"]

    with zipfile.ZipFile(tmp_path / "b.zip") as archive:
        archive.extractall(tmp_path)
    noise, sweep = (sigmf.sigmffile.fromfile(str(tmp_path / name)) for name in ("noise", "sweep"))
    sweep.validate()
    assert 10 * np.log10(noise.read_samples().var()) == pytest.approx(-40, abs=1)
    waveform = load_profile("usrp-gpio").waveform
    heard = Modem(waveform).receive(sweep.read_samples(), [64] * 64, full_power=True)
    assert heard.offset_hz == pytest.approx(-35_000, abs=200)


@needs_soapy
def test_it_is_written_when_checks_fail_and_no_secret_gets_into_it(hil, tmp_path):
    (tmp_path / "kit.py").write_text(
        "class Kit:\n"
        "    def __init__(self, device, login):\n"
        "        raise OSError(f'refused {login}')\n"
        "    def select(self, entry): ...\n"
    )
    (tmp_path / "bench.yaml").write_text(
        "notes: door code 90817\n"
        "waveform: {sync: bursts}\n"
        "frontend: {device: 'driver=hackrf,token=tok3nvalue', frequency_hz: 2e9,"
        " gain_db: 1, max_gain_db: 1}\n"
        "ue: {device: driver=lime, frequency_hz: 2e9, gain_db: 1, settings: {api_key: s3tting}}\n"
        "steering: {method: external, array_class: 'kit.py:Kit',"
        " options: {login: {word: hunter22, pin: 73190}}}\n"
        "positions: {position: [48.85831, 2.29451], geographic: true}\n"
        "virtual: {run_array_class: true}\n"
    )
    done = hil("doctor", "--profile=bench.yaml", "--virtual", "--bundle=b.zip", code=1)
    assert "hunter22" in done.stdout
    report = report_in(tmp_path / "b.zip")
    text = json.dumps(report)
    assert not report["ok"] and "refused" in text and "driver=hackrf" in text
    for secret in ("90817", "tok3nvalue", "s3tting", "hunter22", "73190", "48.858"):
        assert secret not in text


@needs_soapy
@pytest.mark.parametrize(("ending", "said"), [(KeyboardInterrupt, "interrupted"), (KeyError, "KeyError at")])
def test_it_is_written_when_the_doctor_does_not_finish(tmp_path, monkeypatch, ending, said):
    def link(*_):
        raise ending

    monkeypatch.setattr(measurements, "link", link)
    with pytest.raises(ending):
        check_bench(load_profile("usrp-gpio"), virtual=True, bundle=tmp_path / "b.zip")
    *done, last = report_in(tmp_path / "b.zip")["checks"]
    assert "ue noise floor" in [each["check"] for each in done]
    assert last["status"] == "failed" and said in last["detail"]


def test_it_is_written_without_soapysdr(hil, tmp_path):
    hil("doctor", "--bundle=b.zip", code=1, env={"HIL_SOAPY_PATH": str(tmp_path)})
    assert [check["check"] for check in report_in(tmp_path / "b.zip")["checks"]] == ["bindings"]


def test_a_file_that_exists_is_refused_before_any_radio_is_touched(tmp_path, monkeypatch):
    (tmp_path / "b.zip").write_text("mine")
    monkeypatch.delattr("hil.workflows.doctor.examine")
    with pytest.raises(InputError, match="never overwritten"):
        check_bench(None, bundle=tmp_path / "b.zip")
    assert (tmp_path / "b.zip").read_text() == "mine"


@pytest.mark.parametrize(
    ("text", "left"),
    [
        ("driver=remote,remote=tcp://ann:pw@lab:1", "driver=remote,remote=tcp://[removed]@lab:1"),
        ("GET /beam?api_key=a1b&n=2 failed", "GET /beam?api_key=[removed]&n=2 failed"),
        ("sent Bearer abc.def", "sent Bearer [removed]"),
        (f"{Path.home()}/kit.py, line 3", "~/kit.py, line 3"),
        ("driver=uhd,serial=31A,addr=192.0.2.2", "driver=uhd,serial=31A,addr=192.0.2.2"),
    ],
)
def test_secrets_within_text_are_removed_and_the_rest_stays(text, left):
    assert redacted({"detail": text}) == {"detail": left}
