import numpy as np
import pytest
from scipy.signal import welch

import hil
from hil.config.air import NoiseBursts
from hil.config.impairments import Impairments
from hil.config.waveform import Waveform
from hil.errors import HilWarning, InputError
from hil.phy.modem import Modem
from hil.radio.interfaces import FrameId
from hil.radio.soapy.backend import SoapyBackend
from sim_backend import interference
from sim_backend.converter import Converter
from sim_backend.lab import Lab
from sim_backend.propagation import Propagation
from sim_backend.refusals import check_impairments
from tests.radio.rig import setup_for
from tests.sim_backend.fingerprint import LAB
from tests.sim_backend.test_backend import Air, backend_of

RATE_HZ = 2e6
NIGHT = 80_000_000_000


def heard(count, when=0, signal=(), seed=0, **faults):
    """What the lab adds to a signal, without the thermal noise."""
    lab = Lab(Impairments(**faults), RATE_HZ, seed)
    return lab.received(np.asarray(signal, complex), np.zeros(count, complex), when)


def spectrum(samples, size=256):
    return welch(samples, RATE_HZ, nperseg=size, detrend=False, return_onesided=False)


def sent(full_power=False, **faults):
    """A frame before and after the transmitter's faults."""
    modem = Modem(Waveform(sync="timed", subcarriers=4))
    frame = modem.frame([20], full_power)
    propagation = Propagation(modem.waveform, Impairments(**faults), 0)
    return frame.samples, propagation.carry(
        FrameId(0, 0, 0), frame, np.ones((1, 4), complex), modem.pilot_energy
    )


@pytest.mark.parametrize("first", [0, NIGHT])
def test_a_spur_has_its_power_frequency_and_drift(first):
    samples = heard(50_000, first, spurs=[{"offset_hz": -312_345.6, "power_db": -12, "drift_hz_per_s": 20}])
    assert abs(samples) ** 2 == pytest.approx(10**-1.2)
    bend, slope, _ = np.polyfit(np.arange(50_000) / RATE_HZ, np.unwrap(np.angle(samples)) / (2 * np.pi), 2)
    assert (slope, 2 * bend) == pytest.approx((-312_345.6 + 20 * first / RATE_HZ, 20), abs=1e-3)


def test_where_frames_have_no_time_a_spur_drifts_from_trial_to_trial_and_has_any_phase():
    spurs = [{"offset_hz": 5e5, "power_db": 0, "drift_hz_per_s": 100}]
    rounds = np.array([heard(2, FrameId(300, number, 0), spurs=spurs) for number in range(100)])
    assert np.angle(rounds[:, 1] / rounds[:, 0]) * RATE_HZ / (2 * np.pi) == pytest.approx(503_005, abs=5.01)
    assert abs(rounds[:, 0].mean()) < 0.25


@pytest.mark.parametrize("duration_s", [2e-5, 2e-4, 2e-3])
def test_bursts_have_their_length_power_and_duty(duration_s):
    samples = interference.bursts(NoiseBursts(duration_s=duration_s, duty=0.2), RATE_HZ, 0, 0, 400_000)
    edges = np.flatnonzero(np.diff(samples != 0, prepend=False, append=False)).reshape(-1, 2)
    assert np.median(np.diff(edges)) == round(duration_s * RATE_HZ)
    assert np.mean(samples != 0) == pytest.approx(0.2, rel=1e-3)
    assert np.diff(edges[:, 0]).std() > duration_s * RATE_HZ
    powers = abs(samples[samples != 0]) ** 2
    assert (powers.mean(), powers.std()) == pytest.approx((100, 100), rel=0.03)  # as a Gaussian's


def test_coloured_noise_has_its_density_within_its_band_and_none_outside():
    band = {"offset_hz": 4e5, "bandwidth_hz": 3e5, "density_db": 6}
    hz, density = spectrum(heard(200_000, NIGHT, coloured_noise=[band]))
    away = abs(hz - 4e5) / 3e5
    assert density[away < 0.4] * RATE_HZ == pytest.approx(10**0.6, rel=0.15)
    assert density[away < 0.4].mean() * RATE_HZ == pytest.approx(10**0.6, rel=0.03)
    assert density[away > 0.7].max() * RATE_HZ < 1e-3


@pytest.mark.parametrize("loop_hz", [2e4, 1e5])
def test_the_synthesiser_has_the_spectrum_and_variance_of_a_first_order_loop(loop_hz):
    synthesiser = {"in_band_dbc_hz": -75, "loop_bandwidth_hz": loop_hz}
    phase = np.angle(heard(300_000, signal=np.ones(300_000), synthesiser=synthesiser))
    assert phase.var() == pytest.approx(np.pi * 10**-7.5 * loop_hz, rel=0.04)
    hz, density = spectrum(phase, 1024)
    ratio = density / (10**-7.5 / (1 + (hz / loop_hz) ** 2))
    for low, high in ((0, 2e4), (2e4, 1e5), (1e5, 2.5e5)):
        assert ratio[(low < hz) & (hz < high)].mean() == pytest.approx(1, abs=0.07)


def test_iq_imbalance_leaves_the_textbook_image():
    tone = np.exp(0.5j * np.pi * np.arange(64))
    bins = abs(np.fft.fft(heard(64, signal=tone, iq_gain_db=1, iq_phase_deg=5))) ** 2
    gain, cos = 10 ** (1 / 20), np.cos(np.radians(5))
    assert bins[48] / bins[16] == pytest.approx(
        (1 - 2 * gain * cos + gain**2) / (1 + 2 * gain * cos + gain**2)
    )


def test_leakage_is_relative_to_full_power_and_lasts_through_the_silence():
    before, after = sent(carrier_leakage_db=-30)
    assert after - before == pytest.approx(0.5 * 10**-1.5, abs=2e-4)


@pytest.mark.parametrize("p", [1, 2.5])
def test_compression_follows_rapp(p):
    before, after = sent(True, compression={"backoff_db": 2, "smoothness": p})
    saturation = 0.25 * 10**0.2
    assert after == pytest.approx(before / (1 + (abs(before) ** 2 / saturation) ** p) ** (0.5 / p), abs=2e-4)
    assert abs(after - before).max() > 0.03


def test_captures_join_up_and_follow_the_seed():
    faults = LAB | {"bursts": {"duty": 0.5}}
    whole = heard(3000, NIGHT, np.ones(3000), **faults)
    pieces = [heard(100, NIGHT + first, np.ones(100), **faults) for first in range(0, 3000, 100)]
    assert np.concatenate(pieces) == pytest.approx(whole, abs=1e-6)
    assert abs(heard(3000, NIGHT, np.ones(3000), seed=1, **faults) - whole).mean() > 1


def test_a_burst_does_not_move_the_ideal_adcs_gain():
    converter = Converter(Impairments(bursts={"power_db": 60, "duty": 0.01}), 0)
    captures = [converter.capture(FrameId(n, 0, 0), np.zeros(0, np.complex64), 5000) for n in range(20)]
    assert max(abs(each).max() for each in captures) > 1000 * np.median(abs(captures[0]))
    levels = [np.median(abs(each)) for each in captures]
    assert max(levels) < 1.15 * min(levels)


@pytest.mark.parametrize("sync", ["timed", "beacon"])
def test_a_spur_runs_on_by_the_ues_clock(sync):
    backend = backend_of(
        {"waveform.sync": sync, "impairments.spurs": [{"offset_hz": 1234.5, "power_db": 60}]}
    )
    frame, air, captures = Modem(backend.setup.pipeline.waveform).frame([4]), Air(), []
    with backend.frontend(air) as front, backend.ue(air) as ue:
        for trial in (0, 7):
            shot = FrameId(trial, 0, 0)
            ue.receiver.arm_at(shot, ue.receiver.read_clock(0)[0] // 1000 * 1000 + trial * 10**8, 100)
            front.transmitter.send_at(shot, frame, [0], front.transmitter.read_clock(trial)[0])
            captures.append(ue.receiver.collect(1))
    assert np.mean(captures[1] / captures[0]) == pytest.approx(np.exp(2j * np.pi * 1234.5 * 0.7), abs=1e-3)


def test_a_round_that_a_burst_hides_is_sent_again_at_another_moment(tmp_path):
    keys = {"waveform.sync": "preamble", "waveform.scramble": True}
    keys["impairments.bursts"] = {"duration_s": 3e-3, "power_db": 30, "duty": 0.3}
    once, again = (
        hil.run(trials=16, in_process=True, out=tmp_path / f"{n}", overrides=keys | {"recovery.attempts": n})
        for n in (1, 8)
    )
    assert once.failed == again.failed == 0
    assert again.faults["interference"] > 0
    assert again.unlocked < once.unlocked


def test_a_round_that_is_sent_again_costs_its_pilots_and_airtime_again(tmp_path):
    keys = {"waveform.sync": "preamble", "waveform.scramble": True, "policy": "prior-aware"}
    keys |= {"impairments.bursts": {"duration_s": 3e-3, "power_db": 30, "duty": 0.3}}
    once, again = (
        hil.run(
            trials=8, in_process=True, out=tmp_path / f"{n}", overrides=keys | {"recovery.attempts": n}
        ).to_pandas()
        for n in (1, 2)
    )
    assert again["retries"].sum() > 0
    for column in ("pilots", "pilot_samples", "preamble_samples", "guard_samples", "silent_samples"):
        assert (again[column] == once[column] * (1 + again["retries"])).all()


@pytest.mark.parametrize("sync", ["shared", "preamble", "bursts", "timed", "beacon"])
def test_a_strong_link_aligns_through_a_mild_lab(sync, tmp_path):
    keys = {"waveform.sync": sync, "waveform.pilot_backoff_db": 10}
    mild = LAB | {"bursts": {"power_db": 0}, "spurs": [{"offset_hz": -1e5, "power_db": -12}]}
    clean, faulty = (
        hil.run(snr_db=10, trials=6, in_process=True, out=tmp_path / name, overrides=keys | more)
        for name, more in (("clean", {}), ("faulty", {"impairments": mild}))
    )
    assert faulty.digest != clean.digest
    assert faulty.failed == 0
    assert faulty.mean_gain == pytest.approx(clean.mean_gain, abs=0.05)


@pytest.mark.parametrize("key", [*LAB, "noise_recording"])
def test_a_sweep_that_draws_pilots_refuses_each(key, tmp_path):
    with pytest.raises(InputError, match=f"impairments.{key}: these act on IQ samples"):
        hil.sweep(
            trials=4, out=tmp_path / "s", overrides={f"impairments.{key}": LAB.get(key, "room.sigmf-meta")}
        )


@pytest.mark.parametrize(
    ("faults", "words"),
    [
        ({"spurs": [{"offset_hz": 2.4e9, "power_db": 0}]}, "spurs.0 reaches 2400000000 Hz"),
        (
            {"coloured_noise": [{"offset_hz": -4e5, "bandwidth_hz": 3e5, "density_db": 0}]},
            "reaches 550000 Hz",
        ),
        ({"bursts": {"duration_s": 1e-7}}, "shorter than a sample"),
        ({"synthesiser": {"in_band_dbc_hz": -80, "loop_bandwidth_hz": 1}}, "Use 10 or more"),
    ],
)
def test_what_the_samples_cannot_hold_is_refused(faults, words):
    with pytest.raises(InputError, match=words):
        check_impairments(Impairments(**faults), Waveform())


def test_real_radios_say_that_they_ignore_impairments(tmp_path, recwarn):
    keys = {"impairments.bursts": {}, "impairments.noise_recording": "room.sigmf-meta"}
    SoapyBackend(setup_for("usrp-gpio", tmp_path, {}, virtual=False)).prepare()
    SoapyBackend(setup_for("usrp-gpio", tmp_path, keys, virtual=True)).prepare()
    assert not recwarn
    with pytest.warns(HilWarning, match=r"Real radios ignore impairments\.bursts, noise_recording\."):
        SoapyBackend(setup_for("usrp-gpio", tmp_path, keys, virtual=False)).prepare()
