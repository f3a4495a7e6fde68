import numpy as np
import pytest

from hil.phy.cleaning.blind import clean
from hil.phy.cleaning.screening import looks_flat
from tests.phy.room import band, tone, white

COUNT = 6000


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def test_white_noise_is_left_as_it_is(rng):
    for count in (100, 1400, COUNT, 20_000):
        noise = white(rng, count)
        cleaned = clean(noise + 3)
        assert not cleaned.seen
        assert np.allclose(cleaned.samples, noise - noise.mean())


def test_white_noise_seldom_takes_the_long_way(rng):
    assert sum(not looks_flat(white(rng, 1400)) for _ in range(300)) <= 4


def test_tones_are_named_and_subtracted(rng):
    noise = white(rng, COUNT)
    cleaned = clean(noise + tone(rng, COUNT, 0.25, 20) + tone(rng, COUNT, -0.31, -12))
    assert [each.frequency for each in cleaned.seen.tones] == pytest.approx([0.25, -0.31], abs=3e-5)
    assert [each.power for each in cleaned.seen.tones] == pytest.approx([100, 0.063], rel=0.2)
    assert np.mean(abs(cleaned.samples - noise) ** 2) < 0.005
    assert cleaned.seen.cost_db == 0


def test_a_drifting_tone_is_followed(rng):
    noise = white(rng, COUNT)
    cleaned = clean(noise + tone(rng, COUNT, 0.1, 20, drift=2e-7))
    assert cleaned.seen.tones[0].frequency == pytest.approx(0.1 + 2e-7 * COUNT / 2, abs=2e-4)
    assert np.mean(abs(cleaned.toneless - noise) ** 2) < 0.01


@pytest.mark.parametrize(("length", "count"), [(20, 5), (200, 3), (5000, 1)])
def test_bursts_are_counted_and_cost_their_share_of_the_time(rng, length, count):
    on = np.zeros(COUNT)
    for start in 500 + 1000 * np.arange(count):
        on[start : start + length] = 1
    cleaned = clean(white(rng, COUNT) + 10 * on * white(rng, COUNT))
    seen = cleaned.seen
    assert (seen.bursts, seen.tones, seen.bands) == (count, (), ())
    assert seen.burst_share == pytest.approx(on.mean(), abs=0.006)
    assert seen.burst_power == pytest.approx(100, rel=0.3)
    assert seen.cost_db == pytest.approx(-10 * np.log10(np.mean(1 / (1 + 100 * on))), rel=0.05, abs=0.03)
    assert cleaned.floor == pytest.approx(1, rel=0.08)


def test_a_narrow_burst_is_filtered_and_not_blanked(rng):
    cleaned = clean(white(rng, COUNT) + band(rng, COUNT, -0.1, 0.1, 45) * (np.arange(COUNT) > COUNT / 2))
    (found,) = cleaned.seen.bands
    assert (found.low, found.high) == pytest.approx((-0.15, -0.05), abs=0.035)
    assert found.share == pytest.approx(0.5, abs=0.06)
    assert cleaned.seen.cost_db < 0.3
    assert np.mean(abs(cleaned.whitened) ** 2) == pytest.approx(1, rel=0.15)


@pytest.mark.parametrize(
    "samples", [np.zeros(500), np.ones(500), np.eye(500)[7], np.ones(1), np.arange(40.0)]
)
def test_samples_without_noise_give_numbers(samples):
    cleaned = clean(samples + 0j)
    assert np.isfinite(cleaned.samples).all() and np.isfinite(cleaned.seen.cost_db)
