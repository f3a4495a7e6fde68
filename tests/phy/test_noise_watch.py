"""What a run makes of the silence in its frames."""

import math

import numpy as np
import pytest
from scipy import signal

from hil.config.waveform import Waveform
from hil.phy.layout import FrameLayout
from hil.phy.noise_seen import BurstsSeen, NoiseSeen, SpurSeen, spur_gain
from hil.phy.noise_watch import HeardRound, NoiseWatch

COUNTS = (64,) * 4


def white(count, seed=1):
    return np.random.default_rng(seed).normal(size=2 * count).view(complex) / math.sqrt(2)


def tone(count, hertz, power_db):
    return 10 ** (power_db / 20) * np.exp(2j * np.pi * hertz / 1e6 * np.arange(count))


def watched(noise, sync="preamble", slot_noise=(), told=1.0, **keys):
    """The watch after all of this noise has been the silence of frames, and its warnings."""
    waveform = Waveform(sync=sync, **keys)
    layout, watch, warnings = FrameLayout.of(waveform), NoiseWatch(waveform), []
    for silence in (0.01 * (noise + 3)).astype(np.complex64).reshape(-1, layout.silence(4, 256)):
        watch.add(watch.study([HeardRound(silence, COUNTS, 0.0, told * 1e-4 / layout.symbol, slot_noise)]))
        warnings += filter(None, [watch.warning()])
    return watch.seen, warnings


@pytest.mark.parametrize("sync", ["shared", "preamble", "timed"])
def test_white_noise_is_clear(sync):
    seen, warnings = watched(white(1 << 18), sync)
    assert (seen.spurs, seen.bursts, seen.cost_db, warnings) == ((), None, 0, [])
    assert seen.summary() == "no spur and no burst in 262 ms of silence"


def test_a_radios_filter_is_no_interference():
    seen, warnings = watched(signal.lfilter(signal.firwin(63, 0.8), 1, white(1 << 18)))
    assert (seen.spurs, seen.bursts, warnings) == ((), None, [])


@pytest.mark.parametrize("sync", ["preamble", "timed"])
@pytest.mark.parametrize(("hertz", "power_db"), [(250e3, -12), (251.5e3, -12), (250e3, -20), (243e3, 0)])
def test_a_spur_near_the_pilots_is_measured_and_warned_of_once(sync, hertz, power_db):
    seen, [warning] = watched(white(1 << 17) + tone(1 << 17, hertz, power_db), sync)
    [spur] = seen.spurs
    assert spur.offset_hz == pytest.approx(hertz, abs=1500 if power_db < -15 else 700)  # 3 sigma
    assert spur.power_db == pytest.approx(power_db, abs=0.7)
    assert "spur" in warning and "--set waveform.scramble=true" in warning


def test_a_spur_far_from_the_pilots_is_only_counted():
    seen, warnings = watched(white(1 << 17) + tone(1 << 17, -200e3, -12))
    assert len(seen.spurs) == 1 and seen.cost_db < 0.01 and not warnings


@pytest.mark.parametrize("distance", [0, 0.01, 0.1])
def test_a_spurs_cost_is_that_of_averaging_it(distance):
    lengths = np.arange(200, 301)
    gains = [abs(np.exp(2j * np.pi * distance * np.arange(n)).sum()) ** 2 / n for n in lengths]
    assert spur_gain(distance, 250) == pytest.approx(np.mean(gains), rel=0.1)


@pytest.mark.parametrize("length", [20, 200, 2000])
def test_bursts_are_measured(length):
    count = 1 << 19
    on = (np.arange(count) + 9000) % (20 * length + 1) < length
    seen, [warning] = watched(white(count) + 10 * on * white(count, 2))
    assert seen.bursts.duration_s == pytest.approx(length / 1e6, rel=0.15)
    assert seen.bursts.share == pytest.approx(0.05, rel=0.15)
    assert seen.bursts.power_db == pytest.approx(20, abs=1)
    assert seen.cost_db == pytest.approx(10 * math.log10(1 + 0.05 * 100), abs=0.6)
    assert not seen.spurs and "bursts" in warning


def test_a_strong_spur_is_no_part_of_the_floor_that_bursts_are_held_against():
    count = 1 << 17
    seen, _ = watched(
        white(count) + tone(count, -1e5, 5) + 10 * (np.arange(count) % 4001 < 200) * white(count, 2)
    )
    assert seen.bursts.power_db == pytest.approx(20, abs=0.5)


def test_noise_that_is_not_as_strong_as_reported_is_warned_of():
    _, [warning] = watched(white(1 << 16), told=0.5)
    assert "dB stronger than the UE reports" in warning


def test_a_spur_that_comes_late_in_a_long_run_is_warned_of():
    noise = white(1 << 19)
    noise[-(1 << 15) :] += tone(1 << 15, 250e3, -14.5)
    assert len(watched(noise, "timed")[1]) == 1


def test_a_receiver_that_cleans_is_warned_only_of_what_it_loses():
    noise = white(1 << 16) + tone(1 << 16, 250e3, 0)
    seen, warnings = watched(noise, scramble=True)
    assert len(seen.spurs) == 1 and seen.cost_db == 0 and not warnings
    seen, [warning] = watched(noise, scramble=True, slot_noise=(4.0,) * 4)
    assert seen.cost_db == 6.02 and "even after cleaning" in warning


def test_the_words():
    spurs = tuple(SpurSeen(1e5 * n, -10.0 - n) for n in range(1, 5))
    assert NoiseSeen(2.0, spurs, BurstsSeen(1200, 2e-3, 1.0, 20.2), 7.81).summary() == (
        "spurs at +100.0 kHz (-11 dB), at +200.0 kHz (-12 dB), at +300.0 kHz (-13 dB), and 1 weaker, and "
        "1,200 bursts of 2 ms (+20 dB) for 100% of the time in 2 s of silence; a cost of about 7.8 dB"
    )
