"""The doctor and the scope on a virtual radio in a noisy lab."""

import json
import re

import pytest

import hil
from hil.errors import InputError
from tests.radio.rig import needs_soapy, spy_on_calls

pytestmark = needs_soapy

SPUR = {"impairments.spurs": [{"offset_hz": 250e3, "power_db": 0}], "waveform.scramble": False}


def test_a_spur_on_the_pilots_is_named_and_misleads_no_other_check():
    bench = {"virtual.link_snr_db": 30, "virtual.offset_ppm": 0, "array.elements": 4}
    checkup = hil.doctor("usrp-gpio", virtual=True, overrides=SPUR | bench)
    checks = {finding.check: finding for finding in checkup.checks}
    assert [name for name, finding in checks.items() if finding.status != "ok"] == ["interference"]
    assert "a spur at +250.0 kHz (+0 dB)" in checks["interference"].detail
    assert float(re.search(r"SNR of (\S+)", checks["link"].detail)[1]) == pytest.approx(30 - 20, abs=1)
    assert checkup.noise.cost_db == pytest.approx(24, abs=0.5) and checkup.settings["waveform.scramble"]


def test_nothing_is_sent_while_other_frequencies_are_tried(monkeypatch):
    calls = spy_on_calls(monkeypatch)
    checkup = hil.doctor("usrp-gpio", virtual=True, side="ue", overrides=SPUR | {"ue.capture_s": 0.05})
    assert checkup.noise.clear_settings.keys() == {"waveform.rate_hz"}
    assert {call[0] for call in calls} == {"ue"}


def test_impairments_need_the_virtual_radio():
    with pytest.raises(InputError, match="Add --virtual"):
        hil.doctor("usrp-gpio", overrides=SPUR)


def test_the_scope_names_it_and_a_clear_frequency():
    reading = hil.scope("usrp-gpio", virtual=True, beam=40, overrides=SPUR | {"ue.capture_s": 0.1})
    noise = json.loads(json.dumps(reading.as_dict()))["noise"]
    assert noise["spurs"][0]["offset_hz"] == pytest.approx(250e3, abs=20)
    [warning] = reading.warnings
    assert f"ue.frequency_hz to {noise['clear_settings']['ue.frequency_hz']:.0f}" in warning
