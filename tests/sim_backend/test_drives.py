import numpy as np
import pytest

from hil.datasets.dataset import Dataset
from hil.datasets.drives import disorder
from hil.errors import InputError
from sim_backend.drives import Playlist, wandering
from tests.sim_backend.worlds import replay, world

GRID = np.indices((9, 7)).reshape(2, -1).T * 1.0
ARC = 20 * np.stack([np.cos(np.arange(63) / 20), np.sin(np.arange(63) / 20)], axis=1)
NOISE = np.random.default_rng(0).normal(size=(63, 2))


@pytest.mark.parametrize(
    ("scene", "times", "reason"),
    [
        (ARC + 0.3 * NOISE, None, None),
        (np.c_[np.arange(63), np.zeros(63)], None, None),
        (0.1 * NOISE, None, None),
        (GRID, None, "grids"),
        (GRID, np.zeros(63), "grids"),
        (GRID @ [[0.8, 0.6], [-0.6, 0.8]], None, "grids"),
        (9 * NOISE, None, "jump"),
        (9 * NOISE, np.arange(63.0), None),
        (ARC[:2], None, "fewer than 3"),
    ],
)
def test_which_scenes_are_drives(scene, times, reason):
    scenes, times = np.arange(5).repeat(len(scene)), None if times is None else np.tile(times, 5)
    found = disorder(Dataset("data", np.tile(scene, (5, 1)), scenes, 4, labels=0 * scenes, times_s=times))
    assert found is None if reason is None else reason in found


@pytest.fixture
def table(tmp_path):
    """Scenes 8 and 9 test. Their rows are mixed, and run backwards in time. Row 3 of each is blocked."""
    rows = [(scene, step) for step in reversed(range(5)) for scene in range(10) if (scene, step) != (9, 4)]
    lines = [
        f"{scene},{100 * scene + step / 4},{step},{scene}," + ("0.1,0.05" if step == 3 else "1,4")
        for scene, step in rows
    ]
    (tmp_path / "data.csv").write_text("\n".join(["scene,time,x,y,power_0,power_1", *lines]))
    return tmp_path / "data.csv"


def test_test_scenes_play_in_the_order_of_their_times_again_and_again(table):
    draws = replay(table, 2, in_order=True, snr_spread_db=3).draw(np.arange(20))
    lap = [(step, 8) for step in range(5)] + [(step, 9) for step in range(4)]
    assert list(map(tuple, draws.positions_m.tolist())) == (3 * lap)[:20]
    assert draws.drives.tolist() == [0] * 5 + [1] * 4 + [2] * 5 + [3] * 4 + [4] * 2
    assert (draws.steps == draws.positions_m[:, 0]).all() and (draws.times_s == draws.steps / 4).all()
    assert len(set(draws.snr_offset_db)) == 20


def test_a_blockage_lowers_the_snr_when_that_refers_to_the_drive(table):
    played = replay(table, 2, in_order=True, snr_reference="drive")
    best = (abs(played.responses(played.draw(np.arange(5)).samples)) ** 2).max(axis=(1, 2))
    assert best == pytest.approx([1, 1, 1, 0.025, 1])


@pytest.mark.parametrize(
    ("keys", "message"),
    [({"in_order": True}, "pipeline `drive`"), ({"snr_reference": "drive"}, "--in-order")],
)
def test_the_street_has_no_drives(keys, message):
    with pytest.raises(InputError, match=message):
        world(**keys)


def test_the_gps_error_has_its_stated_size_and_correlation():
    played = Playlist(np.zeros(3, dtype=int), np.array([0.0, 1, 10])).play(np.arange(9000))
    errors = wandering(0, played, 10.0).reshape(3000, 3, 2).transpose(1, 0, 2).reshape(3, -1)
    assert np.cov(errors)[0] == pytest.approx(np.exp(-np.array([0, 0.005, 0.5])), abs=0.06)


def test_cars_pass_smoothly_and_their_blockages_last():
    street = world(scenario={"kind": "drive"}, in_order=True)
    draws = street.draw(np.arange(2000))
    x, y = draws.positions_m.T
    assert np.hypot(np.diff(x), np.diff(y))[draws.steps[1:] > 0].max() < 0.5
    direct = -32 * x / np.sqrt(x * x + y * y + 6.5**2)
    blocked = abs((street.gains(draws.samples).argmax(axis=1) - direct + 32) % 64 - 32) > 1.5
    assert 0.03 < blocked.mean() < 0.3 and blocked[1:][blocked[:-1]].mean() > 0.75
