"""What the doctor and the scope make of a capture of noise."""

import math
from unittest.mock import Mock

import numpy as np
import pytest
from scipy import signal

from hil.config.loading import load_profile
from hil.config.waveform import Waveform
from hil.errors import RunError
from hil.radio import interference_check
from hil.radio.findings import Finding
from hil.radio.measurements import noise_floor
from hil.radio.room_noise import NoiseSurvey
from tests.phy.test_noise_watch import tone, white

COUNT = 1 << 16
PLAIN = Waveform(sync="timed", max_offset_ppm=0)


def survey(noise, waveform=PLAIN):
    return NoiseSurvey((0.01 * (noise + 1)).astype(np.complex64), waveform)


def with_spur(hertz, power_db=-12):
    return white(COUNT) + tone(COUNT, hertz, power_db)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("taps", [[1.0], signal.firwin(63, 0.8)])
def test_a_clean_bench_raises_no_alarm_whatever_its_filter(seed, taps):
    noise = survey(signal.lfilter(taps, 1, white(COUNT, seed)), Waveform(sync="bursts")).noise
    assert not (noise.disturbed or noise.harmful or noise.cost_db)
    assert noise.floor_dbfs == pytest.approx(-40, abs=0.2)


def test_a_spur_on_the_pilots_costs_what_a_slot_adds_up_and_nothing_once_scrambled():
    noise = survey(with_spur(250e3)).noise
    [spur] = noise.spurs
    assert (spur.offset_hz, spur.power_db) == (pytest.approx(250e3, abs=20), pytest.approx(-12, abs=0.4))
    assert noise.cost_db == pytest.approx(10 * math.log10(1 + 256 * 10**-1.2), abs=0.4)
    assert noise.harmful and noise.scrambled_cost_db < 0.1 and not noise.bursts
    scrambled = survey(with_spur(250e3), PLAIN.model_copy(update={"scramble": True})).noise
    assert not scrambled.harmful and scrambled.plain_cost_db == noise.cost_db


def test_a_spur_costs_only_where_the_carrier_offset_can_take_the_pilots():
    assert survey(with_spur(290e3)).noise.cost_db == 0
    assert survey(with_spur(290e3), Waveform(sync="bursts", max_offset_ppm=2)).noise.cost_db > 11


@pytest.mark.parametrize("length", [20, 200, 2000])
def test_bursts_are_measured(length):
    count = 80_000
    on = (np.arange(count) + 300) % (20 * length) >= 19 * length
    heard = survey(white(count) + 10 * on * white(count, 2))
    noise, bursts = heard.noise, heard.noise.bursts
    assert bursts.duration_s == pytest.approx(length / 1e6, abs=6e-6, rel=0.03)
    assert (bursts.share, bursts.power_db) == (pytest.approx(0.05, abs=0.015), pytest.approx(20, abs=1.2))
    assert noise.floor_dbfs == pytest.approx(-40, abs=0.3) and not noise.spurs
    assert noise.cost_db == pytest.approx(10 * math.log10(6), abs=1.2)
    assert noise.scrambled_cost_db == pytest.approx(-10 * math.log10(0.95), abs=0.1)
    assert heard.clear_shift_hz() is None


@pytest.mark.parametrize(("floor_dbfs", "status"), [(-40, "ok"), (-93, "warning"), (-30, "warning")])
def test_the_noise_floor_leaves_out_bursts_and_spurs_and_the_headroom_does_not(floor_dbfs, status):
    noise = with_spur(250e3, 0) + 10 * (np.arange(COUNT) % 4000 < 200) * white(COUNT, 2)
    captures = np.split(10 ** (floor_dbfs / 20) * noise, 8)
    finding = noise_floor(Mock(collect=Mock(side_effect=captures)))
    assert float(finding.detail.split()[0]) == pytest.approx(floor_dbfs, abs=0.3)
    assert finding.status == status and "with interference" in finding.detail


def test_a_band_of_noise_is_named():
    band = signal.lfilter(signal.firwin(255, 0.06), 1, white(COUNT, 2)) * tone(COUNT, 250e3, 10)
    noise = survey(white(COUNT) + band).noise
    assert noise.bands_hz == (pytest.approx((220e3, 280e3), abs=25e3),)
    assert (
        noise.cost_db == pytest.approx(10 * math.log10(11), abs=1) and "more noise from" in noise.describe()
    )


def advice(heard_at):
    """`heard_at` gives the spur's offset for a shift of the tuning and a sample rate, as a share of 1 MHz."""
    profile = load_profile("usrp-timed", {"waveform.scramble": False})

    def listen_with(settings):
        shift_hz = settings.get("ue.frequency_hz", profile.ue.frequency_hz) - profile.ue.frequency_hz
        return survey(with_spur(heard_at(shift_hz, settings.get("waveform.rate_hz", 1e6))))

    noise = interference_check.with_clear_settings(listen_with({}), profile, listen_with)
    return noise, interference_check.finding(noise, profile), profile


def test_a_spur_in_the_room_is_escaped_by_retuning_both_radios():
    noise, finding, profile = advice(lambda shift_hz, _: 250e3 - shift_hz)
    [shift_hz] = {
        noise.clear_settings[f"{side}.frequency_hz"] - getattr(profile, side).frequency_hz
        for side in ("frontend", "ue")
    }
    assert abs(shift_hz) == 50e3 and "licence" in finding.remedy
    assert finding.status == "warning" and finding.settings == {"waveform.scramble": True}


def test_one_that_follows_the_tuning_is_escaped_by_another_rate():
    noise, finding, _ = advice(lambda _, rate_hz: 250e3 * 1e6 / rate_hz)
    assert noise.clear_settings == {"waveform.rate_hz": 1.25e6} and "Retuning does not" in finding.remedy


def test_one_at_a_quarter_of_any_rate_gets_no_frequency_and_a_refusal_is_passed_over():
    def heard_at(shift_hz, _):
        if abs(shift_hz) > 1e6:
            raise RunError("The radio does not tune there.")
        return 250e3

    noise, finding, _ = advice(heard_at)
    assert not noise.clear_settings and "No clear frequency" in finding.remedy


def test_a_check_that_fails_beside_an_interferer_names_it_first():
    noise = survey(with_spur(250e3)).noise
    link, pps = (Finding(check, "failed", "Nothing.", "Check the cable.") for check in ("link", "ue pps"))
    assert interference_check.with_interferer_first(link, noise).remedy.startswith("Interference may be")
    assert interference_check.with_interferer_first(pps, noise) == pps
