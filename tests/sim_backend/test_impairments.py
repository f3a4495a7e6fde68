import numpy as np
import pytest

from hil.config.impairments import Impairments
from hil.config.waveform import Waveform
from hil.errors import AttemptError, InputError
from hil.phy.modem import Modem
from hil.radio.interfaces import FrameId
from sim_backend.channel import channel_taps
from sim_backend.converter import Converter
from sim_backend.propagation import Propagation
from sim_backend.refusals import check_impairments

SHOT = FrameId(0, 0, 0)
STEADY = {"max_offset_ppm": 0, "coherent_rounds": True}


def carried(repetitions, gains, shot=SHOT, waveform=None, **faults):
    """What was sent and what arrived, at an SNR that gives the air a gain of 1."""
    modem = Modem(waveform or Waveform(sync="preamble", **STEADY))
    frame = modem.frame(repetitions)
    propagation = Propagation(modem.waveform, Impairments(**faults), seed=0)
    return frame.samples, propagation.carry(
        shot, frame, np.array(gains, complex)[:, None], modem.pilot_energy
    )


def tone_hz(samples):
    return (
        np.polyfit(np.arange(len(samples)), np.unwrap(np.angle(samples.astype(complex))), 1)[0]
        * 1e6
        / (2 * np.pi)
    )


def test_with_nothing_set_each_slot_is_scaled_and_no_more():
    sent, arrived = carried([10, 20], [1j, -0.5])
    assert np.allclose(arrived, sent * np.where(np.arange(len(sent)) < 864, 1j, -0.5))


def test_carrier_and_clock_offsets_move_the_pilot_tone():
    pilots = slice(900, 80_000)
    assert tone_hz(carried([20_000], [1], carrier_offset_ppm=-1.5)[1][pilots]) == pytest.approx(
        208e3, abs=0.01
    )
    assert tone_hz(carried([20_000], [1], clock_offset_ppm=40)[1][pilots]) == pytest.approx(250_010, abs=0.01)


def test_the_carrier_spread_is_uniform_over_trials_and_holds_within_one():
    def offset_hz(trial, round):
        return (
            tone_hz(carried([50], [1], FrameId(trial, round, 0), carrier_spread_ppm=2)[1][808:1008]) - 250e3
        )

    offsets = np.array([offset_hz(trial, 0) for trial in range(150)])
    assert abs(offsets).max() < 56e3
    assert offsets.std() == pytest.approx(56e3 / np.sqrt(3), rel=0.12)
    assert offset_hz(3, 1) == pytest.approx(offsets[3], abs=0.1)


def test_phase_noise_has_its_linewidth():
    sent, arrived = carried([50_000], [1], phase_noise_hz=2000)
    wander = arrived[900:200_000] / sent[900:200_000]
    for lag in (10, 100):  # a Lorentzian line decorrelates as exp(-pi linewidth time)
        correlation = np.mean(wander[lag:] * wander[:-lag].conj())
        assert -np.log(abs(correlation)) == pytest.approx(np.pi * 2000 * lag / 1e6, rel=0.1)


def test_delay_is_fractional_and_leaves_the_signal_whole():
    delays = []
    for trial in range(30):
        sent, arrived = carried([64], [1], FrameId(trial, 0, 0), max_delay_s=1e-3)
        sent, arrived = np.fft.fft(sent, 16_384), np.fft.fft(arrived, 16_384)
        band = abs(np.fft.fftfreq(16_384)) < 0.375
        used = band & (abs(sent) > 2)
        response, frequencies = arrived[used] / sent[used], np.fft.fftfreq(16_384)[used]
        whole = abs(np.fft.ifft(arrived * sent.conj())).argmax()
        rest = np.angle(response * np.exp(2j * np.pi * frequencies * whole))
        delays.append(whole - np.polyfit(frequencies, rest, 1)[0] / (2 * np.pi))
        assert np.allclose(response, np.exp(-2j * np.pi * frequencies * delays[-1]), atol=0.05)
    assert 0 < min(delays) < 200 < 800 < max(delays) < 1000
    assert np.std(np.mod(delays, 1)) > 0.2


def test_gaps_part_the_bursts():
    waveform = Waveform(sync="bursts")
    _, arrived = carried([4] * 40, [1] * 40, waveform=waveform, max_gap_s=2e-3)
    capture = Converter(Impairments(), 0).capture(SHOT, arrived * 100)
    gaps = np.diff([start for start, _ in Modem(waveform).receive(capture, [4] * 40).spans]) - 840
    assert 0 <= gaps.min() < 300 < 1700 < gaps.max() <= 2000


@pytest.mark.parametrize(("guard_s", "leak"), [(0, 0.25), (10e-6, 0)])
def test_a_switching_transient_leaks_into_the_next_slot_unless_the_guard_covers_it(guard_s, leak):
    waveform = Waveform(guard_s=guard_s)
    sent, arrived = carried([50, 20], [1, 0], waveform=waveform, switching_s=10e-6)
    second = np.flatnonzero(sent)[-20:]
    assert np.mean(arrived[second] / sent[second]) == pytest.approx(leak, abs=1e-6)


def test_rounds_keep_their_phase_only_if_the_waveform_says_so():
    def phases(waveform):
        return (
            np.array([carried([1], [1], FrameId(0, index, 0), waveform)[1][0] for index in range(200)]) / 0.05
        )

    assert np.allclose(phases(Waveform()), 1)
    fresh = phases(Waveform(coherent_rounds=False))
    assert np.allclose(abs(fresh), 1)
    assert abs(fresh.mean()) < 0.2


@pytest.mark.parametrize(("subcarriers", "spacing"), [(1, 4), (2, 4), (5, 8), (64, 4)])
def test_taps_have_the_response_of_each_subcarrier(subcarriers, spacing):
    responses = np.random.default_rng(0).normal(size=(3, subcarriers, 2)) @ [1, 1j]
    taps = channel_taps(responses, Modem(Waveform(subcarriers=subcarriers, samples_per_pilot=spacing)).pilots)
    tones = 0.25 + (np.arange(subcarriers) - subcarriers // 2) / (subcarriers * spacing)
    delays = np.arange(taps.shape[1]) - taps.shape[1] // 2
    assert np.allclose(taps @ np.exp(-2j * np.pi * np.outer(delays, tones)), responses)


def test_the_adc_gives_integers_adds_dc_and_clips_where_told():
    faults = Impairments(adc_bits=8, adc_headroom_db=20, dc_offset_db=6)
    capture = Converter(faults, 0).capture(SHOT, np.zeros(50_000, np.complex64))
    codes = capture.view(np.float32) * 128
    assert np.array_equal(codes, np.rint(codes))
    assert capture.var() == pytest.approx(0.01, rel=0.02)
    assert abs(capture.mean()) ** 2 == pytest.approx(0.01 * 10**0.6, rel=0.02)

    sent, _ = carried([64], [1])
    clipped = Converter(faults, 0).capture(SHOT, sent * 40)
    assert (clipped.real.min(), clipped.real.max()) == (-1, 127 / 128)
    with pytest.raises(AttemptError, match="adc_headroom_db"):
        Modem(Waveform(sync="preamble")).receive(clipped, [64])


@pytest.mark.parametrize(
    ("faults", "waveform", "words"),
    [
        ({"carrier_offset_ppm": 1}, {}, "sync to preamble"),
        ({"carrier_spread_ppm": 1}, {}, "sync to preamble"),
        ({"clock_offset_ppm": -1}, {}, "sync to preamble"),
        ({"max_delay_s": 1e-3}, {}, "sync to preamble"),
        ({"max_gap_s": 1e-3}, {"sync": "preamble"}, "sync to bursts"),
        ({"carrier_offset_ppm": -1, "carrier_spread_ppm": 1.5}, {"sync": "bursts"}, "reach 2.5 ppm"),
        ({"phase_noise_hz": 10}, {}, "coherent_rounds to false"),
        ({"max_delay_s": 1}, {"sync": "preamble", "rate_hz": 1e7}, "in seconds"),
    ],
)
def test_impairments_that_the_waveform_cannot_meet_are_refused(faults, waveform, words):
    with pytest.raises(InputError, match=words):
        check_impairments(Impairments(**faults), Waveform(**waveform))


def test_faults_of_the_radios_are_told_from_those_of_the_array():
    assert Impairments(phase_bits=3, adc_bits=8, max_delay_s=0).of_the_radios() == ["adc_bits"]
