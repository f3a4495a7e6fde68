import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic import ValidationError

from hil.config.waveform import Waveform
from hil.errors import AttemptError, InputError
from hil.phy.modem import Modem
from tests.phy.air import NOISE, hear, snrs

SYNCS = ["shared", "preamble", "bursts"]


@given(
    st.sampled_from(SYNCS),
    st.integers(1, 20),
    st.sampled_from([None, 0.0, 7e-6]),
    st.lists(st.integers(1, 40), min_size=1, max_size=6),
    st.booleans(),
)
def test_a_frame_keeps_its_promises(sync, subcarriers, guard_s, repetitions, full_power):
    modem = Modem(Waveform(sync=sync, subcarriers=subcarriers, guard_s=guard_s))
    frame = modem.frame(repetitions, full_power)
    assert len(frame.samples) == modem.length(repetitions) == sum(modem.airtime(repetitions))
    assert abs(frame.samples).max() < 1
    assert frame.samples[-1] == 0
    starts, stops, slots = zip(*frame.segments, strict=True)
    assert (*starts, len(frame.samples)) == (0, *stops)
    assert slots == tuple(range(len(repetitions)))
    guard = {None: 0 if sync == "shared" else 32, 0.0: 0, 7e-6: 7}[guard_s]
    for start, stop, _ in frame.segments:
        assert np.flatnonzero(frame.samples[start:stop])[0] == guard
        assert sync == "shared" or frame.samples[stop - 1] == 0


def test_airtime_names_what_is_sent():
    modem = Modem(Waveform(sync="preamble"))
    levels = abs(modem.frame([100, 156]).samples)
    airtime = modem.airtime([100, 156])
    assert airtime == (256 * 4, 2 * 768, 2 * 56, 4096)
    assert np.isclose(levels, 0.5).sum() == airtime.preamble
    assert np.isclose(levels, 0.05).sum() == airtime.pilots + 2 * 16


@pytest.mark.parametrize("subcarriers", [1, 2, 7, 64])
def test_pilots_keep_clear_of_dc(subcarriers):
    modem = Modem(Waveform(subcarriers=subcarriers, samples_per_pilot=4))
    symbol = modem.frame([3]).samples[: 4 * subcarriers]
    spectrum = abs(np.fft.fft(symbol)) ** 2
    used = spectrum > 1e-6 * spectrum.max()
    assert used.sum() == subcarriers
    assert np.allclose(spectrum[used], spectrum.max(), rtol=1e-4)
    assert np.all(abs(np.fft.fftfreq(len(symbol))[used] - 0.25) <= 0.125)


@pytest.mark.parametrize("sync", SYNCS)
@pytest.mark.parametrize(
    "settings", [{}, {"samples_per_pilot": 16}, {"pilot_backoff_db": 3}, {"subcarriers": 6}], ids=str
)
def test_a_pilot_has_the_stated_snr_and_full_power_adds_the_back_off(sync, settings):
    modem = Modem(Waveform(sync=sync, silent_pilots=16_384, **settings))
    rng = np.random.default_rng(1)
    for full_power in (False, True):
        capture = hear(modem, [900, 700], [1, 0.5j], 20, rng, full_power=full_power)
        wanted = 100 * np.array([[1], [0.25]]) * 10 ** (full_power * modem.waveform.pilot_backoff_db / 10)
        assert np.allclose(snrs(modem.receive(capture, [900, 700], full_power)), wanted, rtol=0.05)


@pytest.mark.parametrize("sync", SYNCS)
def test_noise_averages_down_and_is_measured_to_a_few_per_cent(sync):
    modem, rng = Modem(Waveform(sync=sync)), np.random.default_rng(2)
    repetitions = [1, 10, 100]
    receptions = [modem.receive(hear(modem, repetitions, [0] * 3, 0, rng), repetitions) for _ in range(300)]
    assert np.allclose(np.mean([snrs(each)[:, 0] for each in receptions], 0) * repetitions, 1, atol=0.2)
    estimates = np.array([each.noise_power for each in receptions]) * modem.layout.symbol / NOISE**2
    assert estimates.mean() == pytest.approx(1, abs=0.01)
    assert estimates.std() < (0.036 if sync == "shared" else 0.06)
    assert all(each.locked == (sync == "shared") for each in receptions)


@pytest.mark.parametrize("sync", SYNCS)
def test_a_dc_offset_changes_nothing(sync):
    modem = Modem(Waveform(sync=sync))
    capture = hear(modem, [1, 3, 50], [1, 1, 1], 0, np.random.default_rng(3))
    clean, shifted = modem.receive(capture, [1, 3, 50]), modem.receive(capture + (0.1 - 0.2j), [1, 3, 50])
    assert np.allclose(shifted.averages, clean.averages, atol=NOISE / 1000)
    assert shifted.noise_power == pytest.approx(clean.noise_power, rel=1e-3)


@pytest.mark.parametrize("sync", SYNCS)
def test_ofdm_measures_each_subcarrier_through_echoes(sync):
    modem = Modem(Waveform(sync=sync, subcarriers=16))
    echoes = {5: 0.8j, 23: -0.5}
    moved = {} if sync == "shared" else {"delay": 300.4, "offset_hz": 41e3}
    capture = hear(modem, [200, 56], [1, 0.5], 20, np.random.default_rng(4), echoes=echoes, **moved)
    tones = 0.25 + (np.arange(16) - 8) / 64
    response = 1 + sum(gain * np.exp(-2j * np.pi * tones * lag) for lag, gain in echoes.items())
    measured = np.sqrt(snrs(modem.receive(capture, [200, 56]))) / 10
    assert np.allclose(measured, np.outer([1, 0.5], abs(response)), rtol=0.05, atol=0.04)


def test_too_short_a_cyclic_prefix_lets_the_slot_before_leak_in():
    def leak(prefix):
        modem = Modem(Waveform(subcarriers=8, cyclic_prefix_samples=prefix))
        capture = hear(modem, [1, 1], [1, 1], 50, np.random.default_rng(5), echoes={16: 1})
        averages = modem.receive(capture, [1, 1]).averages
        return abs(averages[:, 1::2]).max() / abs(averages).max()  # the echo cancels odd subcarriers

    assert leak(16) < 0.01 < 0.2 < leak(0)


@pytest.mark.parametrize("sync", SYNCS)
@pytest.mark.parametrize(
    ("cause", "damage"),
    [
        ("clipping", lambda x: np.clip(x.view(np.float32) * 100, -1, 127 / 128).view(np.complex64)),
        ("corrupt", lambda x: np.where(np.arange(len(x)) == 9, np.nan, x).astype(np.complex64)),
        ("no-noise", lambda x: np.full_like(x, 0.25)),
        ("short-capture", lambda x: x[:500]),
        ("short-capture", lambda x: x[:0]),
    ],
)
def test_damaged_captures_are_named(sync, cause, damage):
    modem = Modem(Waveform(sync=sync))
    capture = hear(modem, [99], [1], 25, np.random.default_rng(6))
    with pytest.raises(AttemptError) as caught:
        modem.receive(damage(capture), [99])
    assert caught.value.cause == cause


def test_a_shared_clock_refuses_a_capture_with_spare_samples():
    modem = Modem(Waveform())
    with pytest.raises(AttemptError, match="sync: preamble"):
        modem.receive(np.pad(hear(modem, [9], [1], 0, np.random.default_rng(7)), (5, 0)), [9])


@pytest.mark.parametrize(
    ("repetitions", "words"), [([], "at least"), ([4, 0], "at least"), ([1 << 20], "limit")]
)
def test_impossible_frames_are_refused(repetitions, words):
    with pytest.raises(InputError, match=words):
        Modem(Waveform(subcarriers=64)).frame(repetitions)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"sync": "bursts", "max_offset_ppm": 25}, "Raise rate_hz to 5600000"),
        ({"sync": "preamble", "coherent_rounds": True}, "max_offset_ppm: 0"),
        ({"sync": "preamble", "coherent_rounds": True, "max_offset_ppm": 0, "subcarriers": 2}, "echo"),
        ({"subcarriers": 4, "samples_per_pilot": 1}, "on DC"),
        ({"sync": "preamble", "subcarriers": 64, "chirp_samples": 256}, "at least 512"),
        ({"guard_s": 0.5, "rate_hz": 1e7}, "in seconds"),
    ],
)
def test_waveforms_that_cannot_work_are_refused(settings, words):
    with pytest.raises(ValidationError, match=words):
        Waveform(**settings)


@pytest.mark.parametrize("repetitions", [[], [1 << 25]])
def test_a_frame_that_cannot_be_sent_still_has_an_airtime(repetitions):
    assert Modem(Waveform()).airtime(repetitions).pilots == sum(repetitions)
