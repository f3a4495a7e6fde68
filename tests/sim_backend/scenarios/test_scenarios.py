import hashlib

import numpy as np
import pytest

from hil.config.array import ArraySettings
from hil.config.scenario import Clusters
from sim_backend.scenarios import street
from sim_backend.scenarios.saleh_valenzuela import SalehValenzuela
from sim_backend.scenarios.street import Street
from tests.sim_backend.worlds import world


@pytest.fixture(scope="module")
def pool():
    return Street(ArraySettings(), (0.0,), range(100))


def best_beams(pool, samples):
    return np.abs(np.fft.ifft(pool.channels(samples, 0.0)[..., 0], axis=1)).argmax(axis=1)


def test_channels_are_the_sum_of_plane_waves(pool):
    paths, frequencies = pool.paths(np.arange(20)), np.array([-2e8, 0, 1e8])
    channels = paths.channels(ArraySettings(elements=5, rows=3, spacing=0.4), frequencies, turn_deg=20)
    x, y, z = np.moveaxis(paths.directions, -1, 0)
    azimuth, elevation = np.arctan2(x, y) - np.radians(20), np.arcsin(z)
    for element in range(15):
        row, column = divmod(element, 5)
        turns = 0.4 * (column * np.sin(azimuth) * np.cos(elevation) + row * np.sin(elevation))
        waves = np.exp(2j * np.pi * (turns[..., None] - paths.delays_s[..., None] * frequencies))
        assert np.allclose(channels[:, element], (paths.gains[..., None] * waves).sum(axis=1) / np.sqrt(15))


def walk(direction, length_m):
    """Points along a ray that leaves the mast and bounces off both walls and the ground."""
    x, y, z = (np.array([0, 0, 8.0]) + np.linspace(0, length_m, 40_001)[:, None] * direction).T
    while y.max() > 26 or y.min() < -9:
        y = np.where(y > 26, 52 - y, np.where(y < -9, -18 - y, y))
    return x, y, np.abs(z)


def test_each_ray_ends_at_the_handset_and_meets_the_vehicles_in_its_way(pool):
    numbers = np.arange(0, 16_000, 400)
    paths = pool.paths(numbers)
    direct_m = np.sqrt((pool.positions_m[numbers] ** 2).sum(axis=1) + 6.5**2)
    lengths_m = direct_m[:, None] + paths.delays_s * 299_792_458
    counted = (
        street.traffic_db(paths.directions * lengths_m[..., None], 4.0 * (numbers // 160))
        / street._VEHICLE_DB
    )
    met = np.zeros_like(counted)
    for sample, path in np.ndindex(met.shape):
        x, y, z = walk(paths.directions[sample, path], lengths_m[sample, path])
        assert (x[-1], y[-1], z[-1]) == pytest.approx((*pool.positions_m[numbers[sample]], 1.5))
        for lane, (lane_m, speed) in enumerate(street.LANES):
            rear, front, roof = street._traffic()[:, lane]
            for step in np.flatnonzero(np.diff(y > lane_m)):
                along = (x[step] - speed * 4 * (numbers[sample] // 160)) / 18 % 1024 - np.arange(1024)
                met[sample, path] += np.sum((rear < along) & (along < front) & (z[step] < roof))
    assert np.array_equal(counted, met)
    assert 0.1 < np.mean(met[:, 0] > 0) < 0.5


def test_the_best_beam_at_one_place_is_uncertain():
    places = Street(ArraySettings(), (0.0,), range(100))
    fixed = places.positions_m[:80]
    places.locate = lambda numbers: fixed[numbers % 80]
    beams = best_beams(places, np.arange(16_000)).reshape(-1, 80)
    shares = np.sort([np.bincount(column, minlength=64) / len(beams) for column in beams.T])[:, ::-1]
    top = shares.mean(axis=0).cumsum()
    assert 0.58 < top[0] < 0.72
    assert top[1] < 0.92 < top[3]


def test_the_street_is_the_one_that_the_shipped_models_were_trained_on(pool):
    paths = pool.paths(pool.numbers[::50])
    content = paths.gains.tobytes() + paths.directions.tobytes() + paths.delays_s.tobytes()
    assert hashlib.sha256(content).hexdigest()[:16] == "107fe5d883d49e33"


def test_a_planar_array_uses_several_rows_of_beams():
    best = world(array={"elements": 8, "rows": 8}).gains(np.arange(3200)).argmax(axis=1)
    assert np.sum(np.bincount(best // 8) > 50) >= 3


def test_the_street_fades_across_a_wide_band_only():
    def ripple_db(bandwidth_hz):
        responses = world(waveform={"subcarriers": 8, "bandwidth_hz": bandwidth_hz}).responses(np.arange(200))
        powers = np.abs(responses) ** 2
        return np.median(np.ptp(10 * np.log10(powers[np.arange(200), powers.sum(axis=2).argmax(axis=1)]), 1))

    assert ripple_db(1e4) < 0.01
    assert ripple_db(500e6) > 0.5


def test_low_band_features_tell_the_direction_and_the_blockage(pool):
    levels = np.column_stack(list(pool.columns(0.0).values()))
    gap = (best_beams(pool, np.arange(16_000)) / 8 - levels.argmax(axis=1) + 4) % 8 - 4
    assert 0.7 < np.mean(np.abs(gap) <= 1) < 0.99
    distances = np.sqrt((pool.positions_m**2).sum(axis=1) + 6.5**2)
    clear = np.abs(pool.paths(pool.numbers).gains[:, 0]) * distances > 0.99
    excess_db = levels.max(axis=1) + 20 * np.log10(distances)
    assert 2 < excess_db[clear].mean() - excess_db[~clear].mean() < 10


def test_saleh_valenzuela_is_stationary_at_a_place_and_differs_between_places():
    pool = SalehValenzuela(ArraySettings(), (0.0,), range(100), Clusters())
    beams = best_beams(pool, np.arange(16_000)).reshape(2, 250, 32)
    early, late = ([np.bincount(place, minlength=64) / 250 for place in half.T] for half in beams)
    assert np.abs(np.subtract(early, late)).sum(axis=1).max() / 2 < 0.2
    assert np.abs(early - np.roll(late, 1, axis=0)).sum(axis=1).mean() / 2 > 0.8


def test_saleh_valenzuela_follows_its_settings():
    clusters = Clusters(count=2, rays=4, spread_deg=2, decay_db=6)
    pool = SalehValenzuela(ArraySettings(), (0.0,), range(100), clusters)
    paths = pool.paths(pool.numbers)
    powers = np.abs(paths.gains) ** 2
    for rays, mean in ((powers[:, :4], 1 / 4), (powers[:, 4:], 10**-0.6 / 4)):
        present = rays[rays > 0]
        assert (present.mean(), present.std()) == pytest.approx((mean, mean), rel=0.03)  # Rayleigh
    direct = np.arctan2(paths.directions[:, :4, 0], paths.directions[:, :4, 1])
    off_deg = np.degrees(direct - np.arctan2(*pool.positions_m.T)[:, None])
    assert (off_deg.mean(), off_deg.std()) == pytest.approx((0, 2), abs=0.03)
