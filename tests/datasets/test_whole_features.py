"""An array, or numbered columns, as one feature."""

import numpy as np
import pytest
from scipy.io import savemat

import hil
from hil.config.dataset import DatasetSettings
from hil.datasets.convert import write_dataset
from hil.datasets.load import dataset_from_arrays, load_dataset
from hil.datasets.snapshot import _read, write_snapshot
from hil.errors import HilWarning, InputError
from hil.prior.inputs import Inputs
from hil.radio.world import open_world

ROWS = 60
RNG = np.random.default_rng(0)
PLACED = {"positions": RNG.uniform(0, 50, (ROWS, 2)), "scene": np.arange(ROWS) // 6}
POWERS = RNG.uniform(0.1, 1, (ROWS, 16))
MEASURED = {
    "powers": POWERS,
    "beams": POWERS.argmax(axis=1),
    "channels": RNG.normal(size=(ROWS, 16)) + 1j * RNG.normal(size=(ROWS, 16)),
}


def saved(path, arrays):
    savemat(path, arrays) if path.suffix == ".mat" else np.savez(path, **arrays)
    return path


def table(path, columns):
    np.savetxt(
        path, np.column_stack(list(columns.values())), delimiter=",", header=",".join(columns), comments=""
    )
    return path


def as_columns(**more):
    x, y = PLACED["positions"].T
    return {"scene": PLACED["scene"], "x": x, "y": y, "beam": MEASURED["beams"]} | more


@pytest.mark.parametrize("kind", MEASURED)
@pytest.mark.parametrize("shape", [(512,), (8, 64), (2048,), (4, 4, 3), (ROWS,)])
@pytest.mark.parametrize("suffix", [".npz", ".mat"])
def test_an_array_is_one_feature_and_never_the_measurement(tmp_path, kind, shape, suffix):
    embedding = np.random.default_rng(1).normal(size=(ROWS, *shape)).astype(np.float32)
    data = load_dataset(
        saved(tmp_path / f"a{suffix}", PLACED | {kind: MEASURED[kind], "embedding": embedding})
    )
    assert np.array_equal(
        data.features(["Embedding", "position"]),
        np.hstack([embedding.reshape(ROWS, -1), PLACED["positions"]]),
    )
    assert data.offered_features() == {"embedding": embedding[0].size}
    assert getattr(data, {"beams": "labels"}.get(kind, kind)) is not None
    assert np.array_equal(data.split()[1].features(["embedding"]), embedding.reshape(ROWS, -1)[48:])


@pytest.mark.parametrize("name", ["rssi", "gain", "csi", "h"])
def test_a_named_feature_is_not_taken_for_powers_or_channels(name):
    values = MEASURED["channels"] if name in ("csi", "h") else RNG.uniform(1, 2, (ROWS, 16))
    data = dataset_from_arrays(PLACED | {"beams": MEASURED["beams"], name: values}, features=[name])
    assert np.array_equal(data.labels, MEASURED["beams"])
    assert np.array_equal(data.features([name]), values.view(np.float64))


def test_the_answer_is_no_feature():
    with pytest.raises(InputError, match="no numeric column `powers`"):
        dataset_from_arrays(PLACED | {"powers": POWERS}, features=["powers"]).features(["powers"])
    with pytest.warns(HilWarning, match="gives the answer away"):
        dataset_from_arrays(PLACED | {"beams": MEASURED["beams"], "rssi": POWERS}, features=["rssi"])


@pytest.mark.parametrize("kind", ["beams", "powers"])
@pytest.mark.parametrize("name", ["rssi", "pathloss", "csi"])
def test_the_answer_in_another_form_is_warned_of_until_confirmed(kind, name):
    sines = np.random.default_rng(2).uniform(-1, 1, (ROWS, 1))
    channels = np.exp(1j * np.pi * sines * np.arange(8))
    powers = np.abs(np.fft.fft(channels)) ** 2
    feature = {"rssi": 10 * np.log10(powers) - 70, "pathloss": 90 - 10 * np.log10(powers), "csi": channels}
    arrays = PLACED | {kind: powers if kind == "powers" else powers.argmax(axis=1), name: feature[name]}
    with pytest.warns(HilWarning, match=f"gives the answer away.*ignore={name}"):
        dataset_from_arrays(arrays, features=[name])
    confirmed = DatasetSettings(columns={"ignore": [name]})
    data = dataset_from_arrays(arrays, features=[name], settings=confirmed)
    assert np.array_equal(data.features([name]), feature[name].view(np.float64))


def test_numbered_columns_go_by_their_numbers_and_a_gap_drops_the_row(tmp_path):
    values = RNG.normal(size=(ROWS, 12))
    values[7, 10] = np.nan
    path = table(
        tmp_path / "a.csv", as_columns(**{f"sub6_{n}": values[:, n] for n in sorted(range(12), key=str)})
    )
    with pytest.warns(HilWarning, match="1 row with no `sub6`"):
        data = load_dataset(path).having(["sub6"])
    assert np.array_equal(data.features(["sub6"]), np.delete(values, 7, axis=0))
    assert data.widths(["sub6_3", "position", "sub6"]) == (1, 2, 12)


def test_an_empty_column_does_not_narrow_its_feature_in_silence(tmp_path):
    columns = as_columns(sub6_0=POWERS[:, 0], sub6_1=np.full(ROWS, np.nan), sub6_2=POWERS[:, 2])
    with pytest.raises(InputError, match="`sub6_1` belongs to the feature `sub6`"):
        load_dataset(table(tmp_path / "a.csv", columns)).features(["sub6"])


@pytest.mark.parametrize("name", ["b.csv", "b.npz", "b.snapshot"])
def test_a_written_copy_keeps_the_array(tmp_path, name):
    radar = RNG.normal(size=(ROWS, 3, 5))
    data = dataset_from_arrays(PLACED | {"powers": POWERS, "radar": radar})
    if name.endswith("snapshot"):
        with (tmp_path / name).open("wb") as file:
            write_snapshot(data, file)
        copy = _read(tmp_path / name)
    else:
        write_dataset(data, tmp_path / name)
        copy = load_dataset(tmp_path / name)
    assert np.array_equal(copy.features(["radar"]), radar.reshape(ROWS, -1))


def test_the_position_is_found_behind_an_array():
    values = np.hstack([RNG.normal(size=(ROWS, 5)), 48 + PLACED["positions"] * 1e-5])
    inputs = Inputs.fit(values, ["camera", "position"], geographic=True, widths=(5, 2))
    assert inputs.origin == tuple(values[0, 5:]) and inputs.columns["camera"] == slice(0, 5)
    values[0, 3] = 1e3
    assert inputs.describe_outlier(values, inputs.normalise(values)).startswith("camera[3] is 1000")
    with pytest.raises(InputError, match=r"7 numbers \(camera: 5, position: 2\)"):
        inputs.normalise(values[:, 1:])


def test_gps_error_moves_only_the_position():
    def drawn(features):
        keys = {"prior.features": features, "scenario.gps_error_m": 3, "prior.model": None}
        return open_world(hil.resolve("sub6", overrides=keys).pipeline).draw(np.arange(5))

    whole, listed = drawn(["sub6", "position"]), drawn([*(f"sub6_{n}" for n in range(8)), "position"])
    assert np.array_equal(whole.features, listed.features) and whole.widths == (8, 2)
    assert not np.array_equal(whole.features[:, 8:], whole.positions_m)
