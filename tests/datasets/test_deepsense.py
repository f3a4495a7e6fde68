import numpy as np
import pytest

from hil.datasets.load import load_dataset
from hil.errors import HilWarning, InputError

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
