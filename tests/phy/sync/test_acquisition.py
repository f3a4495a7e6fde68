"""The beacon and its search, over air that is written here with numpy alone."""

import numpy as np
import pytest

from hil.errors import AttemptError, RunError
from hil.phy.sync.acquisition import BeaconSearch
from hil.phy.sync.sounding import Beacon
from tests.phy.sync.bench import NOISE, Bench


@pytest.mark.parametrize(("snr_db", "offset_hz"), [(-20, 55_900), (-14, -31_234), (25, 700)])
def test_time_and_offset_are_found_on_an_unlikely_beam_within_their_stated_errors(snr_db, offset_hz):
    bench = Bench(snr_db, [0, 0, 1, 0], offset_hz=offset_hz, delay=-211)
    bench.sync.prepare(np.array([0.7, 0.25, 0.0, 0.05]))
    lock = bench.sync.lock
    assert abs(lock.lag.value + 211) < 4 * lock.lag.deviation < 4
    assert abs(lock.offset.value - offset_hz) < 4 * lock.offset.deviation < 400
    assert lock.floor.noise_power == pytest.approx(NOISE**2 / 4, rel=0.2)
    assert lock.floor.dc == pytest.approx(3 * NOISE, abs=0.1 * NOISE)


def test_no_beacon_is_stronger_than_a_pilot_and_all_are_counted():
    bench = Bench(-14, [1], offset_hz=9000, pilot_backoff_db=12)
    bench.sync.prepare(np.ones(1))
    pilot = np.abs(bench.modem.frame([4]).samples).max()
    assert max(np.abs(signal).max() for signal in bench.sent) == pytest.approx(pilot)
    assert bench.sync.finder.sent == sum(np.count_nonzero(signal) for signal in bench.sent)


def test_a_spur_that_is_stronger_than_the_beacon_is_passed_over():
    bench = Bench(-14, [1, 0], offset_hz=-5000, spur=0.3)
    bench.sync.prepare(np.ones(2))
    assert bench.sync.lock.offset.value == pytest.approx(-5000, abs=300)


def test_noise_alone_never_locks_and_the_search_ends():
    bench = Bench(-14, [0, 0], acquire_s=0.1)
    with pytest.raises(AttemptError, match=r"waveform\.acquire_s"):
        bench.sync.prepare(np.ones(2))
    assert not bench.sync.lock.held and 100_000 <= bench.sync.finder.sent < 130_000


@pytest.mark.parametrize("coded", [False, True])
def test_false_locks_are_no_more_frequent_than_allowed(coded):
    bench, beacon = Bench(0, [0]), Beacon(coded, 256, 1, 6, 0.0, 6)

    def locks():
        search = BeaconSearch(beacon, np.ones(1), 0.1)
        captures = (bench.noise(beacon.captured).astype(np.complex64) for _ in range(5))
        return any(search.add(0, 1, bench.modem.sound(each, beacon).energies) for each in captures)

    assert 0 < sum(locks() for _ in range(300)) <= 30


def test_a_strong_beacon_beside_the_search_is_not_taken_for_one_inside():
    bench = Bench(10, [1], offset_hz=1000)
    bench.sync.prepare(np.ones(1))
    bench.offset_hz += 3400
    assert not bench.sync.check(np.ones(1), 0)


def test_a_bench_that_should_share_its_reference_is_held_to_it():
    timed = {"sync": "timed", "max_offset_ppm": 0}
    Bench(-14, [1], **timed).sync.prepare(np.ones(1))
    with pytest.raises(RunError, match=r"Hz off, but waveform\.max_offset_ppm is 0"):
        Bench(-5, [1], offset_hz=600, **timed).sync.prepare(np.ones(1))
    with pytest.raises(RunError, match=r"waveform\.coherent_rounds"):
        Bench(-14, [1], steady=False, **timed).sync.prepare(np.ones(1))
    Bench(-14, [1], steady=False, coherent_rounds=False, **timed).sync.prepare(np.ones(1))


def test_the_block_snr_of_a_peak_is_its_energy_above_the_noise():
    """In units of the noise, n blocks at an SNR of g have the mean energy n (1 + g)."""
    blocks, snr = 40, 1.5
    energies = np.full((5, 9), float(blocks))
    energies[2, 4] = blocks * (1 + snr)
    search = BeaconSearch(Beacon(True, 64, blocks, 4, 0.0, 2), np.ones(1), false_lock=1e-3)
    assert search.add(0, blocks, energies).block_snr == pytest.approx(snr)
