import shutil

import numpy as np
import pytest

from hil.config.pipeline import Pipeline
from hil.datasets import geo, unpacking
from hil.datasets.load import load_dataset
from hil.errors import HilWarning, InputError
from hil.radio.world import open_world
from tests.datasets.made_up import load, write_table

POWERS = np.random.default_rng(0).uniform(0.1, 1, (6, 64))
POSITIONS = np.array([33.4, -111.9]) + np.arange(6)[:, None] * 1e-5


@pytest.fixture
def folder(tmp_path):
    """The layout of a download, with invented numbers. File numbers have gaps, as they do there."""
    root = tmp_path / "Scenario9"
    lines = [
        "index,unit1_pwr_60ghz,unit2_loc,unit2_loc_cal,,unit1_beam_index,seq_index,unit2_speed,unit2_fix"
    ]
    for row in range(6):
        files = [f"./unit1/power_{3 * row}.txt", f"./unit2/gps_{3 * row}.txt", f"./cal/gps_{3 * row}.txt"]
        for file, values in zip(files, (POWERS[row], POSITIONS[row] + 1e-4, POSITIONS[row]), strict=True):
            (root / file).parent.mkdir(parents=True, exist_ok=True)
            np.savetxt(root / file, values)
        lines.append(f"{row + 1},{','.join(files)},,{POWERS[row].argmax() + 1},{row // 2 + 1},{row},3D")
    (root / "scenario9.csv").write_text("\n".join(lines))
    return root


@pytest.mark.parametrize("target", [".", "..", "scenario9.csv"])
def test_floor_calibrated_positions_and_scenes(folder, target):
    dataset = load_dataset(folder / target)
    assert np.array_equal(dataset.powers, POWERS - POWERS.min(axis=1, keepdims=True) / 2)
    assert np.array_equal(dataset.positions, POSITIONS)
    assert (dataset.scenes.tolist(), list(dataset.columns)) == ([0, 0, 1, 1, 2, 2], ["unit2_speed"])


def test_sensor_files_follow_their_rows_and_hold_no_answer(folder):
    header, *lines = (folder / "scenario9.csv").read_text().splitlines()
    for row in (0, 1, 2, 3, 5):
        (folder / f"unit1/image_{row}.jpg").write_text("picture")
    lines = [
        f"{line},./unit1/image_{row}.jpg,unit1/power_{3 * row}.txt,/x.ply" for row, line in enumerate(lines)
    ]
    (folder / "scenario9.csv").write_text("\n".join([f"{header},unit1_rgb,unit1_radar,unit1_lidar", *lines]))
    last = {"unit1_rgb": str(folder / "unit1/image_5.jpg")}
    assert load_dataset(folder).split()[1].row_files([0, 1]) == [{}, last]
    scenario = {"kind": "dataset", "path": str(folder), "gps_error_m": 2}
    world, trials = open_world(Pipeline.model_validate({"scenario": scenario})), np.arange(20)
    assert world.files(trials) == [last if sample else {} for sample in world.draw(trials).samples]


def test_another_scenario_saved_on_windows(folder):
    text = (folder / "scenario9.csv").read_text()
    (folder / "scenario9.csv").rename(folder / "scenario9_series.csv")
    text = text.replace("unit2_loc_cal", "other").replace("/", "\\").replace(",", ";")
    (folder / "scenario9_dev.csv").write_text(text, encoding="utf-16")
    assert np.array_equal(load_dataset(folder).positions, POSITIONS + 1e-4)


def test_nan_powers_and_absent_files_are_dropped(folder):
    np.savetxt(folder / "unit1/power_0.txt", POWERS[0] * np.nan)
    (folder / "unit1/power_3.txt").unlink()
    (folder / "cal/gps_6.txt").write_text("0\n0\n")
    with pytest.warns(HilWarning, match="left out 3 rows"):
        dataset = load_dataset(folder)
    assert dataset.dropped == {"GPS fix of 0,0": 1, "NaN or missing power": 2}
    assert np.array_equal(dataset.positions, POSITIONS[3:])


def test_a_vector_cut_short(folder):
    np.savetxt(folder / "unit1/power_6.txt", POWERS[2, :9])
    with pytest.raises(InputError, match=r"power_6\.txt holds 9 numbers, where 64"):
        load_dataset(folder)


@pytest.mark.parametrize(
    ("path", "message"),
    [("./unit9/", "no file named under unit1_pwr"), ("../", "outside the scenario's folder")],
)
def test_paths_that_lead_nowhere(folder, path, message):
    index = folder / "scenario9.csv"
    index.write_text(index.read_text().replace("./unit1/", path))
    with pytest.raises(InputError, match=message):
        load_dataset(folder)


def write_index(root, name, columns, files_under="."):
    """A cell that is (path, numbers) names a text file with those numbers."""
    for cell in (cell for cells in columns.values() for cell in cells if isinstance(cell, tuple)):
        (file := root / files_under / cell[0]).parent.mkdir(parents=True, exist_ok=True)
        np.savetxt(file, np.atleast_1d(cell[1]))
    root.mkdir(exist_ok=True)
    texts = {
        key: [cell[0] if isinstance(cell, tuple) else cell for cell in cells]
        for key, cells in columns.items()
    }
    return write_table(root / name, texts)


def files(pattern, values):
    return [(pattern.format(row), value) for row, value in enumerate(values)]


def floorless(powers):
    return powers - powers.min(axis=1, keepdims=True) / 2


def test_a_beam_with_nan_has_no_power(folder):
    np.savetxt(folder / "unit1/power_0.txt", np.r_[np.nan, POWERS[0, 1:]])
    dataset = load_dataset(folder)
    assert (dataset.unheard, dataset.powers[0].tolist()) == (1, [0, *floorless(POWERS[:1, 1:])[0]])


@pytest.mark.parametrize("sites", [("scenario32", "scenario33"), ("a", "b")])
def test_a_challenge_that_mixes_sites(tmp_path, sites):
    def at_sites(pattern, values):
        return [(f"./{sites[row // 4]}/{pattern.format(row)}", value) for row, value in enumerate(values)]

    fixes = {
        "unit2_loc_1": at_sites("old{}.txt", POSITIONS - 1e-5),
        "unit2_loc_2": at_sites("new{}.txt", POSITIONS),
    }
    masts = at_sites("mast.txt", [POSITIONS[0] + row // 4 / 100 for row in range(6)])
    write_index(
        tmp_path,
        "ml_challenge_dev.csv",
        fixes | {"unit1_loc": masts, "unit1_pwr_60ghz": at_sites("p{}.txt", POWERS)},
    )
    test = write_index(tmp_path, "ml_challenge_test.csv", fixes)
    first, second = (32, 33) if "32" in sites[0] else (1, 2)
    with pytest.raises(
        InputError, match=rf"sites {first} \(4 rows\), {second} \(2 rows\).*dataset.site={first}"
    ):
        load(tmp_path)
    dataset = load(tmp_path, site=second)
    assert np.array_equal(dataset.positions, POSITIONS[4:]) and np.array_equal(
        dataset.powers, floorless(POWERS[4:])
    )
    with pytest.raises(InputError, match="has no powers"):
        load(test, site=first)


def test_a_drones_numbers_in_files(tmp_path):
    columns = {
        "unit1_pwr_60ghz": files("unit1/p{}.txt", POWERS),
        "unit2_loc": files("unit2/g{}.txt", POSITIONS),
        "unit2_x-speed": files("unit2/v{}.txt", [1, 2, np.nan, 4, 5, 6]),
        "time_stamp[UTC]": [f"['16-45-05-{50 * row}']" for row in range(6)],
    }
    dataset = load(write_index(tmp_path, "scenario23.csv", columns))
    np.testing.assert_array_equal(dataset.columns["unit2_x_speed"], [1, 2, np.nan, 4, 5, 6])
    np.testing.assert_allclose(np.diff(dataset.times_s), 0.05)


def test_v2v_sees_the_other_car_from_the_first(tmp_path):
    own_m = np.array([[0, 0], [0, 5], [0, 5.1], [100, 0], [95, 0], [90, 0]])  # north and a halt, then west
    other_m = own_m + np.array([[-3, 10]] * 3 + [[-10, -3]] * 3)  # 10 m ahead and 3 m to the left
    own, other = (geo.to_degrees(metres, POSITIONS[0]) for metres in (own_m, other_m))
    columns = {
        f"unit1_pwr{n + 1}": files(f"unit1/pwr{n + 1}/{{}}.txt", POWERS[:, 16 * n : 16 * n + 16])
        for n in (3, 1, 0, 2)
    }
    columns |= {"seq_index": [1, 1, 1, 2, 2, 2], "unit1_gps1_lat": own[:, 0], "unit1_gps1_lon": own[:, 1]}
    columns |= {"unit2_gps1_lat": other[:, 0], "unit2_gps1_lon": other[:, 1]}
    write_index(tmp_path, "scenario36.csv", columns, files_under="scenario36")
    dataset = load(tmp_path)
    np.testing.assert_allclose(dataset.positions, [[10, 3]] * 6, atol=1e-3)
    assert (
        np.array_equal(dataset.powers, floorless(POWERS)) and not dataset.geographic and not dataset.columns
    )


def test_blockage_has_no_positions(tmp_path):
    powers, blocked = files("./unit1/p{}.txt", POWERS), [0, 0, 1, 1, 0, 0]
    write_index(
        tmp_path,
        "scenario17.csv",
        {"unit1_pwr_60ghz": powers, "unit1_blockage": files("unit1/b{}.txt", blocked)},
    )
    dataset = load(tmp_path)
    assert not dataset.located and dataset.columns["unit1_blockage"].tolist() == blocked
    series = {
        "unit1_pwr_60ghz_1": powers[:-1],
        "unit1_pwr_60ghz_2": powers[1:],
        "blockage_final": blocked[1:],
    }
    task = load(
        write_index(tmp_path / "future-1", "scenario17_dev_series_train.csv", series, files_under="..")
    )
    assert np.array_equal(task.powers, floorless(POWERS[1:]))


def test_a_zipped_download_is_read_without_its_pictures(folder, monkeypatch):
    (folder / "unit1/radar_data").mkdir()
    (folder / "unit1/radar_data/a.npy").write_bytes(bytes(1 << 20))
    monkeypatch.setattr(unpacking, "LIMIT_BYTES", 1 << 19)
    dataset = load(shutil.make_archive(folder.parent / "s9", "zip", folder))
    assert np.array_equal(dataset.positions, POSITIONS) and "s9.zip/scenario9.csv" in dataset.notes[0]
