"""The receivers with `waveform.scramble`, against the same frame in the same thermal noise alone."""

import hashlib
import os
import subprocess
import sys

import numpy as np
import pytest

from hil.config.waveform import Waveform
from hil.errors import AttemptError
from hil.phy.modem import Modem
from tests.phy.air import NOISE, hear
from tests.phy.room import ROOMS, band, tone, white
from tests.workflows.test_run import CPU_SWITCHES

COUNTS = [64] * 4
STRONG = np.array([1, 0.01, 0.1, 0.01])


def modem_for(sync, **keys):
    return Modem(Waveform(sync=sync, **{"scramble": True, **keys}))


def capture(modem, gains, snr_db, rng, **keys):
    if modem.layout.chirp:
        keys = {"delay": 300 + rng.random(), "offset_hz": 3e3, **keys}
    return hear(modem, COUNTS, gains, snr_db, rng, **keys)[
        : None if modem.layout.chirp else modem.length(COUNTS)
    ]


def with_added(samples, interference):
    return (samples + NOISE * interference).astype(np.complex64)


def variances(reception):
    return (
        reception.noise_power
        * (1 if reception.slot_noise is None else reception.slot_noise)
        / np.array(COUNTS)
    )


@pytest.mark.parametrize("room", ROOMS)
def test_weak_pilots_keep_their_snr_and_are_told_their_true_noise(room):
    modem, rng = modem_for("timed"), np.random.default_rng(1)
    amplitude = NOISE * np.sqrt(10**-1.4 / 4)
    errors, told = [], []
    for _ in range(25):
        samples = capture(modem, np.ones(4), -14, rng)
        reception = modem.receive(with_added(samples, ROOMS[room](rng, len(samples))), COUNTS)
        errors.append(reception.averages[:, 0] - amplitude)
        told.append(variances(reception))
    assert np.mean(abs(np.array(errors)) ** 2 / told) == pytest.approx(1, abs=0.35)
    assert np.mean(NOISE**2 / 256 / np.array(told)) > 0.8
    assert abs(np.average(errors, weights=1 / np.array(told))) < 0.2 * amplitude


@pytest.mark.parametrize("drift", [2e-6, 3e-5])
def test_a_tone_that_sweeps_over_the_subcarriers_does_not_pass_for_pilots(drift):
    modem, rng = modem_for("timed", subcarriers=8), np.random.default_rng(8)
    for _ in range(4):
        samples = capture(modem, np.zeros(4), -8, rng)
        sweep = tone(rng, len(samples), rng.uniform(0.15, 0.35) - drift * len(samples) / 2, 10, drift)
        reception = modem.receive(with_added(samples, sweep), COUNTS)
        assert ((abs(reception.averages) ** 2).mean(1) < 4 * variances(reception)).all()


def test_a_narrow_burst_does_not_pass_for_pilots_under_long_chips():
    modem, rng, counts = modem_for("timed", cyclic_prefix_samples=32), np.random.default_rng(9), [256] * 2
    for _ in range(8):
        samples = with_added(0, white(rng, modem.length(counts)))
        burst = band(rng, len(samples), 0.25, 0.01, 25) * (np.arange(len(samples)) // 400 == 1)
        reception = modem.receive(with_added(samples, burst), counts)
        noise = reception.noise_power / 256 * (1 if reception.slot_noise is None else reception.slot_noise)
        assert (abs(reception.averages[:, 0]) ** 2 < 8 * noise).all()


@pytest.mark.parametrize("room", ROOMS)
def test_a_preamble_is_found_in_interference_and_only_if_it_was_sent(room):
    modem, rng = modem_for("preamble"), np.random.default_rng(2)
    for gain in (1, 1, 0):
        samples = capture(modem, [0, 0, gain, 0], -14, rng)
        reception = modem.receive(with_added(samples, ROOMS[room](rng, len(samples))), COUNTS)
        assert reception.locked == bool(gain)
        if gain:
            assert reception.offset_hz == pytest.approx(3e3, abs=250)
            assert reception.spans[0][0] == pytest.approx(300.5 + modem.layout.lead, abs=1.5)


@pytest.mark.parametrize("room", [None, "spur", "short bursts"])
@pytest.mark.parametrize(
    ("sync", "keys"),
    [
        ("shared", {}),
        ("preamble", {}),
        ("bursts", {}),
        ("timed", {"subcarriers": 8}),
        ("preamble", {"scramble": False, "clean_captures": True}),
    ],
)
def test_a_strong_link_keeps_its_powers(sync, keys, room):
    """At full power, with beams 40 dB apart, phase noise, an IQ image and carrier leakage."""
    modem, rng = modem_for(sync, **keys), np.random.default_rng(3)
    samples = capture(modem, STRONG, 25, rng, full_power=True)
    samples = samples * np.exp(0.02j * rng.normal(size=len(samples)).cumsum())
    samples = with_added(samples + 0.05 * samples.conj() + 0.03 * abs(samples), 0)
    plain = modem_for(sync, **{**keys, "clean_captures": False}).receive(samples, COUNTS, True)
    cleaned = modem.receive(with_added(samples, ROOMS[room](rng, len(samples)) if room else 0), COUNTS, True)
    powers = [(abs(each.averages) ** 2).sum(1) for each in (cleaned, plain)]
    assert abs(10 * np.log10(powers[0] / powers[1])).max() < (0.5 if room else 0.01)
    assert room or cleaned.slot_noise is None


def test_a_slot_under_a_burst_says_how_noisy_it_is():
    modem, rng = modem_for("timed"), np.random.default_rng(4)
    samples = capture(modem, np.ones(4), -14, rng)
    first, length = modem.receive(samples, COUNTS).spans[1]
    on = np.zeros(len(samples))
    on[first - 8 : first + length + 8] = 10
    noise = modem.receive(with_added(samples, on * white(rng, len(on))), COUNTS).slot_noise
    assert noise == pytest.approx([1, 101, 1, 1], rel=0.3)


@pytest.mark.parametrize(("sync", "gains"), [("preamble", [0, 1, 0, 0]), ("bursts", [1, 1, 1, 0])])
def test_a_preamble_under_a_burst_is_not_taken_for_a_silent_beam(sync, gains):
    modem, rng = modem_for(sync), np.random.default_rng(5)
    samples = capture(modem, gains, -14, rng)
    first = modem.receive(samples, COUNTS).spans[1][0]
    on = np.zeros(len(samples))
    on[first - 800 : first] = 30
    reception = modem.receive(with_added(samples, on * white(rng, len(on))), COUNTS)
    assert reception.slot_noise[1] > 1000
    assert reception.locked == (sync == "bursts")
    assert not reception.locked or max(reception.slot_noise[[0, 2, 3]]) < 1.1


@pytest.mark.parametrize("sync", ["shared", "preamble", "timed"])
def test_a_burst_may_clip_but_our_signal_and_the_floor_may_not(sync):
    modem, rng = modem_for(sync), np.random.default_rng(6)

    def clipped(samples):
        return np.clip(samples.view(np.float32), -1, 1).view(np.complex64)

    samples = capture(modem, np.ones(4), 10, rng)
    before = modem.receive(samples, COUNTS)
    on = np.zeros(len(samples))
    on[before.spans[1][0] + 10 :][:25] = 3000
    after = modem.receive(clipped(with_added(samples, on * white(rng, len(on)))), COUNTS)
    assert abs(after.averages) == pytest.approx(abs(before.averages), rel=0.1)
    for loud in (capture(modem, np.ones(4), 70, rng), capture(modem, np.ones(4), -14, rng) * 1000):
        with pytest.raises(AttemptError, match="clipped"):
            modem.receive(clipped(loud), COUNTS)


def digest(path):
    reception = modem_for("preamble").receive(np.load(path), COUNTS)
    numbers = [*reception.averages.ravel(), *reception.slot_noise, reception.noise_power, reception.offset_hz]
    return hashlib.sha256(np.array(numbers).tobytes()).hexdigest()


def test_cleaning_has_the_same_bits_on_another_cpu(tmp_path):
    rng, path = np.random.default_rng(7), tmp_path / "capture.npy"
    samples = capture(modem_for("preamble"), STRONG, 0, rng)
    mixed = sum(ROOMS[room](rng, len(samples)) for room in ("short bursts", "sweep"))
    np.save(path, with_added(samples, mixed + tone(rng, len(samples), 0.26, 10, 1e-7)))
    program = f"from {__name__} import digest; print(digest({str(path)!r}))"
    other = subprocess.run(
        [sys.executable, "-c", program],
        env=os.environ | CPU_SWITCHES,
        capture_output=True,
        text=True,
        check=True,
    )
    assert other.stdout.strip() == digest(path)
