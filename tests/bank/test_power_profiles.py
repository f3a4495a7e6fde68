import numpy as np
import pytest

from hil.arrays.codebook import Codebook
from hil.bank.fitting import fit_bank, fit_bank_to_labels
from hil.bank.neighbours import Neighbours, leaf_order
from hil.bank.power_profiles import PowerProfileBank
from hil.errors import InputError
from tests.policies.road import BEAMS, bank, drives, gps_bank, in_degrees


def fit(features, powers, scenes):
    return fit_bank(features, powers, scenes, geographic=False, seed=0)


def spread_in_beams(fitted):
    chances = fitted.near(np.array([[x, 0.0] for x in (13, 15, 17)])).chances
    cumulative = chances.cumsum(axis=1)
    return np.mean([np.diff(np.interp([0.16, 0.84], row, range(BEAMS))) / 2 for row in cumulative])


@pytest.mark.parametrize("count", [1, 47, 1000, 20_000])
def test_the_search_finds_what_brute_force_finds(count):
    random = np.random.default_rng(0)
    points, queries = random.integers(-4000, 4000, (count, 2)), random.integers(-4000, 4000, (20, 2))
    points = points[leaf_order(points)]
    rows, distances = Neighbours(points).search(queries)
    every = np.square(points - queries[:, None]).sum(axis=2)
    assert (rows[:, :200] == every.argsort(axis=1, kind="stable")[:, :200]).all()
    assert (distances == np.take_along_axis(every, rows, axis=1)).all()


def test_the_bank_learns_how_far_the_gps_drifts_between_scenes():
    steady, drifting = (fit(*drives(40, 25, seed=0, drift=drift)) for drift in (0.0, 2.0))
    assert spread_in_beams(steady) < 1
    assert spread_in_beams(drifting) == pytest.approx(2, abs=0.6)


def test_useless_and_constant_features_do_not_hide_the_useful_one():
    features, powers, scenes = drives(20, 40, seed=0, drift=0.0)
    noise = 1e3 * np.random.default_rng(1).normal(size=(800, 10))
    wide = np.hstack([noise, np.ones((800, 1)), features * 1e-3])
    near = fit(wide[:600], powers[:600], scenes[:600]).near(wide[600:])
    assert near.chances.sum(axis=1) == pytest.approx(1, abs=1e-5)
    assert powers[np.arange(600, 800), near.chances.argmax(axis=1)].mean() > 0.9


def test_the_stored_size_has_a_bound():
    features, powers, scenes = drives(100, 1500, seed=0)
    fitted = fit(features, powers[:, ::4], scenes)
    assert sum(array.nbytes for array in fitted.to_arrays().values()) < 500_000


@pytest.mark.parametrize("geographic", [False, True])
@pytest.mark.parametrize("count", [1, 2, 30])
def test_a_few_samples_of_one_scene_still_cover_every_beam(count, geographic):
    features, powers, scenes = drives(1, count, seed=0)
    features = in_degrees(features) if geographic else features
    fitted = fit_bank(features, powers, scenes, geographic=geographic, seed=0)
    fitted = PowerProfileBank.from_arrays(fitted.to_arrays())
    near = fitted.near(features[:1])
    assert (
        fitted.draw(near, np.arange(BEAMS)[None], np.full(BEAMS, 0.5))[0].argmax(axis=1) == range(BEAMS)
    ).all()
    assert near.chances.min() > 0


def test_on_a_grid_every_sample_at_the_place_counts_alike():
    random = np.random.default_rng(0)
    places = np.tile(np.stack(np.divmod(np.arange(200), 20), axis=1), (70, 1)).astype(float)
    usual = np.tile(random.integers(0, 4, 200), 70)
    labels = np.where(random.random(len(usual)) < 0.6, usual, 4 + usual)
    fitted = fit(places, np.eye(8)[labels], np.repeat(np.arange(70), 200))
    counted = np.eye(8)[labels].reshape(70, 200, 8).mean(axis=0)
    rows = np.arange(200), usual[:200]
    # The wide circles keep a share, and smoother the counts a little. A part of the 70 would be off by 0.05.
    assert np.std(fitted.near(places[:200]).chances[rows] - counted[rows]) < 0.015


def test_format_1_keeps_the_weight_of_each_neighbour():
    features, powers, scenes = drives(4, 25, seed=0)
    arrays = fit(features, powers, scenes).to_arrays()
    del arrays["shares"]
    weights = np.zeros((2, 1536))
    weights[0, :100], weights[0, :3] = 0.003, 0.203
    old = PowerProfileBank.from_arrays(arrays | {"version": np.array([1]), "rank_weights": weights})
    query = np.array([15.0, 0.0])
    distances = np.square(old.points - np.rint((query - old.origin) @ old.projection)).sum(axis=1)
    labels = old.prototypes.argmax(axis=1)[old.members[distances.argsort()]]
    expected = np.bincount(labels, weights[0, :100], BEAMS) + 0.1 / BEAMS
    assert old.near(query[None]).chances[0] == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize(("elements", "oversampling"), [(32, 1), (8, 4)])
def test_labels_stand_for_paths_near_their_beam(elements, oversampling):
    features, powers, scenes = drives(8, 25, seed=0)
    book = Codebook(elements, oversampling=oversampling)
    fitted = fit_bank_to_labels(features, powers.argmax(axis=1), scenes, book, geographic=False, seed=0)
    fitted = PowerProfileBank.from_arrays(fitted.to_arrays())
    paths = np.exp(-2j * np.pi * np.outer([4.6, 5, 5.4], np.arange(elements)) / BEAMS)
    heard = np.abs(paths.conj() @ book.weights.T) ** 2
    expected = 0.2 + 0.8 * (heard / heard[:, 5:6]).mean(axis=0)
    assert np.square(fitted.prototypes[5] / 255) == pytest.approx(expected, abs=0.01)
    assert not fitted.measured
    with pytest.raises(InputError, match="from 0 to 31"):
        fit_bank_to_labels(features, scenes + 30, scenes, book, geographic=False, seed=0)


def test_trust_falls_far_from_the_data():
    inside, outside = bank().near(np.array([[15.0, 0.0], [1e9, 0.0]])).trust[:, 0]
    assert inside > 0.9
    assert outside < 0.01


@pytest.mark.parametrize(
    ("name", "damage", "message"),
    [
        ("version", lambda a: a + 1, "format 3"),
        ("members", lambda a: a + 5000, "do not fit"),
        ("members", lambda a: a[1:], "members"),
        ("prototypes", lambda a: a[::-1], "do not fit"),
        ("shares", lambda a: -a, "do not fit"),
        ("drift_beams", lambda a: a + BEAMS, "do not fit"),
        ("drift_places", lambda a: a[:, 1:], "drift_beams"),
        ("drift_scatter", lambda a: a * 0, "do not fit"),
        ("projection", lambda a: a * np.nan, "projection"),
    ],
)
def test_damaged_arrays_are_refused(name, damage, message):
    arrays = gps_bank().to_arrays()
    with pytest.raises(InputError, match=message):
        PowerProfileBank.from_arrays(arrays | {name: damage(arrays[name])})


def test_unusable_samples_and_features_are_refused():
    features, powers, scenes = drives(2, 5, seed=0)
    with pytest.raises(InputError, match="not all 0"):
        fit(features, powers * 0, scenes)
    with pytest.raises(InputError, match="do not match"):
        fit(features[1:], powers, scenes)
    with pytest.raises(InputError, match="learnt with 2 numbers"):
        bank().near(np.zeros((1, 3)))
