"""The code over the pilots, against its formulas and through a channel that is not the simulator's."""

import numpy as np
import pytest

from hil.config.waveform import Waveform
from hil.phy.modem import Modem
from hil.phy.scrambling import code_number, code_wave
from tests.phy.air import NOISE, hear, snrs


def scrambled(sync, **keys):
    return Modem(Waveform(sync=sync, scramble=True, clean_captures=False, **keys))


@pytest.mark.parametrize("chip", [8, 16])
def test_a_timing_error_costs_its_square_and_the_spectrum_stays_near_the_pilots(chip):
    code = code_wave(code_number(1), chip, 1 << 16)
    assert abs(code) == pytest.approx(1)
    assert 1 - abs(np.mean(code[1:] * code[:-1].conj())) ** 2 == pytest.approx((1.81 / chip) ** 2, rel=0.06)
    density = abs(np.fft.fft(code)) ** 2
    assert density[abs(np.fft.fftfreq(len(code))) > 1 / chip].sum() < 0.01 * density.sum()


def test_a_tone_keeps_little_more_than_a_chip_of_a_slot():
    """For steps s uniform in half a turn either way: E[sinc(s)^2] + 2 E[sinc(2 s)]^2 = 1.47 chips."""
    kept = abs(code_wave(7, 16, 512 * 1000).reshape(1000, 512).mean(axis=1)) ** 2
    assert kept.mean() == pytest.approx(1.47 * 16 / 512, rel=0.1)


@pytest.mark.parametrize("subcarriers", [1, 8])
@pytest.mark.parametrize("sync", ["shared", "preamble", "bursts"])
def test_scrambled_slots_keep_their_power_through_delay_offset_and_echo(sync, subcarriers):
    counts, gains = [64, 200, 31], [1, 0.5, 0.8]
    air = {} if sync == "shared" else {"delay": 40.5, "offset_hz": 30e3}
    if subcarriers > 1 and sync != "shared":
        air["echoes"] = {9: 0.4j}
    found = []
    for modem in (
        scrambled(sync, subcarriers=subcarriers),
        Modem(Waveform(sync=sync, subcarriers=subcarriers)),
    ):
        capture = hear(modem, counts, gains, 20, np.random.default_rng(0), **air)
        found.append((abs(modem.receive(capture, counts).averages) ** 2).mean(axis=1))
    assert found[0] == pytest.approx(found[1], rel=0.06)


@pytest.mark.parametrize("sync", ["shared", "timed", "preamble", "bursts"])
@pytest.mark.parametrize(("bench", "code"), [(0, 1), (1, 0)])
def test_another_frame_or_bench_does_not_add_up(sync, bench, code):
    ours, counts, rng = scrambled(sync), [256] * 8, np.random.default_rng(1)

    def heard(sender, number):
        sent = sender.frame(counts, code=number).samples * np.sqrt(10 / sender.pilot_energy)
        noise = rng.normal(scale=np.sqrt(0.5), size=(len(sent), 2)) @ [1, 1j]
        return ours.receive(((sent + noise) * NOISE).astype(np.complex64), counts)

    assert snrs(heard(ours, 0)).mean() == pytest.approx(10, rel=0.2)
    other = heard(scrambled(sync, scramble_id=bench), code)
    assert snrs(other).mean() < 0.5
    assert other.locked == (sync in ("shared", "timed"))
