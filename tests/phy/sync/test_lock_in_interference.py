"""Acquiring and holding the lock among spurs, bursts and other benches."""

from contextlib import suppress

import numpy as np
import pytest

from hil.config.waveform import Waveform
from hil.errors import AttemptError, RunError
from hil.phy.modem import Modem
from hil.phy.sync.acquisition import BeaconSearch
from hil.phy.sync.noise_floor import NoiseFloor
from hil.phy.sync.sounding import Beacon
from hil.phy.sync.tracking import marginal_log_ratio
from hil.phy.sync.window import Correction
from tests.phy.sync.bench import NOISE, Bench

CABLED = {"sync": "timed", "max_offset_ppm": 0}


def spur(power_db, offset_hz):
    return lambda time: 10 ** (power_db / 20) * np.exp(2j * np.pi * (0.25 + offset_hz / 1e6) * time)


def bursts(power_db, length, period):
    random = np.random.default_rng(1)

    def air(time):
        white = random.normal(size=(len(time), 2)) @ [1, 1j] / np.sqrt(2)
        return white * 10 ** (power_db / 20) * (time % period < length)

    return air


def tone_bursts(time):
    """A narrow-band uplink, which changes its frequency with each burst."""
    return 3 * np.exp(2j * np.pi * (0.2 + time // 7000 * 0.0137 % 0.1) * time) * (time % 7000 < 2500)


AIRS = {
    "a spur on the beacon": lambda: spur(0, 0),
    "a weak spur beside it": lambda: spur(-12, 1500),
    "a strong spur": lambda: spur(25, -9000),
    "short bursts": lambda: bursts(20, 20, 400),
    "long bursts": lambda: bursts(25, 3000, 8000),
    "narrow bursts": lambda: tone_bursts,
}


@pytest.mark.parametrize("keys", [CABLED, {"max_offset_ppm": 2}], ids=["timed", "beacon"])
@pytest.mark.parametrize("air", AIRS)
def test_the_lock_is_found_where_the_beacon_is(air, keys):
    bench = Bench(-14, [0, 1], delay=-211, air=AIRS[air](), scramble=True, acquire_s=0.15, **keys)
    bench.sync.prepare(np.ones(2))
    lock = bench.sync.lock
    assert abs(lock.lag.value + 211) < 2 and abs(lock.offset.value) < 300


@pytest.mark.parametrize("snr_db", [-20, 0, 30])
def test_a_hopping_beacon_gives_its_offset_however_strong_it_is(snr_db):
    bench = Bench(snr_db, [1], offset_hz=-41_234, scramble=True)
    bench.sync.prepare(np.ones(1))
    lock = bench.sync.lock
    assert abs(lock.offset.value + 41_234) < 4 * lock.offset.deviation and abs(lock.lag.value - 37) < 2


@pytest.mark.parametrize(
    ("air", "named"),
    [("a weak spur beside it", r"-12 dB.*251\.5 kHz|251\.5 kHz.*-12 dB"), ("long bursts", "burst")],
)
def test_with_no_transmitter_there_is_no_lock_and_the_error_names_the_interferer(air, named):
    bench = Bench(-14, [0], air=AIRS[air](), scramble=True, acquire_s=0.05, **CABLED)
    with pytest.raises(AttemptError, match=named) as raised:
        bench.sync.prepare(np.ones(1))
    assert "converters" not in str(raised.value) and not bench.sync.lock.held
    assert "check the antennas" in str(raised.value)  # for here the link is dead


@pytest.mark.parametrize("cleans", [False, True])
@pytest.mark.parametrize("air", ["a spur on the beacon", "short bursts"])
def test_the_bound_on_false_locks_holds_in_interference(air, cleans):
    bench, air = Bench(0, [0], scramble=True, clean_captures=cleans), AIRS[air]()
    keys = iter(range(1, 10_000))

    def energies():
        beacon = Beacon(True, 256, 1, 40, 0.0, 2, key=next(keys))
        capture = bench.noise(beacon.captured) + NOISE * air(np.arange(beacon.captured) + 100)
        return bench.modem.sound(capture.astype(np.complex64), beacon).energies

    def locks():
        search = BeaconSearch(Beacon(True, 256, 1, 40, 0.0, 2), np.ones(1), 0.1)
        return any(search.add(0, 1, energies()) for _ in range(6))

    assert sum(locks() for _ in range(40)) <= 4


@pytest.mark.parametrize(("scramble_id", "late", "locks"), [(0, 0, True), (1, 0, False), (0, 1, False)])
def test_neither_another_bench_nor_a_stale_capture_gives_a_lock(scramble_id, late, locks):
    other = Bench(10, [1], scramble=True, scramble_id=scramble_id, **CABLED)
    other.sync.prepare(np.ones(1))
    bench = Bench(10, [1], scramble=True, acquire_s=1e-4, coherent_rounds=False, **CABLED)
    own = bench.modem.beacon
    bench.modem.beacon = lambda beacon: (
        own(beacon) if beacon.muted else type(own(beacon))(other.sent[late], own(beacon).segments)
    )
    with suppress(AttemptError):
        bench.sync.prepare(np.ones(1))
    assert bench.sync.lock.held == locks


def test_a_burst_over_the_beacons_does_not_lose_the_lock():
    bench = Bench(-14, [1], scramble=True, check_every=1)
    sync = bench.sync
    sync.prepare(np.ones(1))
    noise, until = bursts(30, 1, 1), sync.lock.at + 80_000
    bench.air = lambda time: noise(time) * (time < until)
    missed = []
    for trial in range(4):
        sync.restore(trial, sync.lock.encode())
        sync.review(np.ones(1), 0)
        missed.append(sync.lock.missed)
        assert sync.lock.held and not sync.lost
    assert max(missed) > 0 == missed[-1] and sync.lock.confirmed == 4


def test_a_spur_that_passes_for_an_unscrambled_beacon_is_not_blamed_on_the_converters():
    bench = Bench(-14, [0], air=spur(-12, 1500), **CABLED)
    with pytest.raises(RunError, match=r"spur.*251\.5 kHz.*waveform\.scramble") as raised:
        bench.sync.prepare(np.ones(1))
    assert "converters" not in str(raised.value)


def test_a_scrambled_bench_is_still_held_to_its_reference_beside_a_spur():
    keys = {"air": spur(-6, 1500), "scramble": True, **CABLED}
    with pytest.raises(RunError, match=r"Hz off, but waveform\.max_offset_ppm is 0"):
        Bench(-5, [1], offset_hz=600, **keys).sync.prepare(np.ones(1))
    with pytest.raises(RunError, match=r"waveform\.coherent_rounds"):
        Bench(-14, [1], steady=False, **keys).sync.prepare(np.ones(1))


def test_a_frame_inside_a_burst_is_told_its_noise_and_moves_neither_the_floor_nor_the_lock():
    modem, floor, told = Modem(Waveform(sync="timed", scramble=True)), NoiseFloor(), []
    white = bursts(0, 1, 1)
    for code, level in enumerate([1] * 20 + [10, 1, 1] + [3] * 20):
        capture = (NOISE * level * white(np.arange(modem.length([128, 128])))).astype(np.complex64)
        heard = modem.receive(capture, [128, 128], correction=Correction(snr=0.04, floor=floor), code=code)
        floor, factor = heard.feedback.floor, 1 if heard.slot_noise is None else heard.slot_noise[0]
        told.append((heard.noise_power / (NOISE**2 / 4), factor, marginal_log_ratio(heard.feedback.evidence)))
    assert told[20][0] == pytest.approx(1, abs=0.1) and told[20][1] == pytest.approx(100, rel=0.35)
    assert abs(told[20][2]) < 0.15 and told[22][:2] == pytest.approx((1, 1), abs=0.1)
    assert told[-1][:2] == pytest.approx((9, 1), rel=0.15)  # a step that lasts is the new floor


@pytest.mark.parametrize("offset_hz", [0, 31_000])
def test_weak_frames_are_measured_as_the_plain_receiver_measures_them(offset_hz):
    """An odd guard starts each slot on another quarter of the tone's turn."""
    keys, counts = {"sync": "beacon", "scramble": True, "guard_s": 33e-6}, [200, 53, 3]
    cleaning, plain = (Modem(Waveform(clean_captures=cleans, **keys)) for cleans in (True, False))
    white, told, powers = bursts(0, 1, 1), Correction(offset_hz, 40, 0.04), []
    for code in range(60):
        frame = plain.frame(counts, code=code).samples
        time = np.arange(len(frame))
        capture = NOISE * (2 * frame * np.exp(2j * np.pi * offset_hz / 1e6 * time) + white(time))
        one, other = (m.receive(capture, counts, correction=told, code=code) for m in (cleaning, plain))
        assert one.averages == pytest.approx(other.averages, abs=0.02 * NOISE)
        powers.append(one.noise_power / (NOISE**2 / 4))
    assert np.mean(powers) == pytest.approx(1, abs=0.04)
