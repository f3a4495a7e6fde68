from dataclasses import replace

import numpy as np
import pytest

from hil.bank.fitting import fit_bank
from hil.errors import InputError
from hil.prior.inputs import Inputs
from hil.prior.training import route_map_of
from hil.routes.places import PlaceIndex
from hil.routes.route_map import RouteMap
from tests.policies.tracking.highway import drives, trained


def fitted(data):
    bank = fit_bank(data.positions, data.powers, data.scenes, geographic=False, seed=0)
    inputs = Inputs.fit(data.positions, ["position"], geographic=False)
    return route_map_of(data, bank, inputs, data.powers.argmax(axis=1), data.powers)


def test_training_finds_the_offset_of_each_drive():
    data, errors = drives(24, seed=0)
    survey = trained().routes.survey
    corrected = survey.points @ np.linalg.inv(survey.metric) + survey.origin
    assert np.std(data.positions[:, 0] - errors - corrected[:, 0]) < 0.2 * errors.std()
    assert abs(survey.spread_m[0, 0]) == pytest.approx(errors.std(), rel=0.3)
    assert survey.lead[0] == 0


def test_training_finds_an_offset_that_goes_with_the_speed():
    assert fitted(drives(24, seed=0, offset_m=0.1, lead=8)[0]).survey.lead[0] == pytest.approx(8, rel=0.2)


def test_scenes_that_are_no_drives_give_no_map():
    data, _ = drives(6, seed=0)
    assert (
        fitted(replace(data.select(np.random.default_rng(0).permutation(len(data))), scenes=data.scenes))
        is None
    )


@pytest.mark.parametrize("positions", [lambda p: 0 * p, lambda p: p * [1, 0], lambda p: p * 1e4])
def test_a_standing_ue_a_straight_line_and_a_huge_area_are_mapped(positions):
    data, _ = drives(4, seed=0)
    routes = fitted(replace(data, positions=positions(data.positions)))
    assert RouteMap.from_arrays(routes.to_arrays(), routes.prototypes, 2).places.nearest.size < 1 << 17


def test_the_raster_holds_the_nearest_sample_and_an_odd_one_counts_as_blocked():
    points = np.random.default_rng(0).uniform(0, 10, (300, 2)).astype(np.float32)
    members = (np.arange(300) % 10 == 0).astype(np.uint16)
    index = PlaceIndex(points, members, np.array([[255, 9], [9, 255]], dtype=np.uint8))
    cells = np.random.default_rng(1).integers(0, min(index.nearest.shape), (200, 2))
    distances = np.linalg.norm(index.corner + (cells[:, None] + 0.5) * index.cell - points, axis=2)
    assert (
        distances[np.arange(200), index.nearest[*cells.T]] < distances.min(axis=1) + 1.5 * index.cell
    ).all()
    assert not members[index.around[:, 0]].any() and members[index.around[:, 1]].all()


def test_the_stored_form_reads_back():
    routes = replace(trained().routes, interval_s=0.05)
    again = RouteMap.from_arrays(routes.to_arrays(), routes.prototypes, 2)
    np.testing.assert_equal(again.to_arrays(), routes.to_arrays())


@pytest.mark.parametrize(
    ("name", "damage", "message"),
    [
        ("version", lambda a: a + 1, "format 2"),
        ("members", lambda a: a + 5000, "`members`"),
        ("successors", lambda a: a + 5000, "`successors`"),
        ("successors", lambda a: a[1:], "`successors`"),
        ("points", lambda a: a * np.nan, "`points`"),
        ("column", lambda a: a + 1, "`column`"),
        ("metric", lambda a: a.astype(np.float32), "`metric`"),
    ],
)
def test_a_damaged_map_is_refused(name, damage, message):
    routes = trained().routes
    arrays = routes.to_arrays()
    with pytest.raises(InputError, match=message):
        RouteMap.from_arrays(arrays | {name: damage(arrays[name])}, routes.prototypes, 2)
