"""DeepMIMO v3 and v2, written in the layout that their own generators read."""

import numpy as np
import pytest
from scipy.io import savemat

from hil.config.array import ArraySettings
from hil.datasets.load import load_dataset
from hil.errors import InputError
from tests.datasets.made_up import load

SENT_DBM = 23
BAND_HZ = (-5e6, 5e6)


def traced(seed, users=14):
    """Users north of the base station, each with 0 to 3 paths: 8 rows, as v3 has them."""
    rng = np.random.default_rng(seed)
    low, high = np.array([[-180, 1e-8, -100, -180, 60, -180, 60, 0], [180, 1e-6, -60, 180, 120, 180, 120, 1]])
    paths = [rng.uniform(low, high, ((user + seed) % 4, 8)).T.astype(np.float32) for user in range(users)]
    return rng.uniform(-1, 1, (users, 3)) + np.array([5, 30, 1]), paths


def by_formula(paths):
    """Of the users that have a path, for 8 elements that face north."""
    channels = []
    for phase, delay, power, _, _, azimuth, zenith, _ in (each.astype(float) for each in paths if each.size):
        gains = np.sqrt(10 ** ((power - SENT_DBM) / 10) / 512) * np.exp(1j * np.radians(phase))
        cosines = np.sin(np.radians(zenith)) * np.sin(np.radians(azimuth - 90))
        tones = np.exp(-2j * np.pi * np.outer(delay, BAND_HZ))
        channels.append(np.exp(1j * np.pi * np.outer(np.arange(8), cosines)) * gains @ tones)
    return np.array(channels)


def write_v3(folder, station, positions, paths, key="channels"):
    for first, end in ((0, 2), (2, 10), (10, len(paths))):
        cells = np.empty((1, end - first), dtype=object)
        cells[0] = [{"p": each} for each in paths[first:end]]
        locations = np.c_[positions[first:end], np.ones((end - first, 2))]
        savemat(folder / f"BS{station}_UE_{first}-{end}.mat", {key: cells, "rx_locs": locations})
    savemat(folder / f"BS{station}_BS.mat", {"rx_locs": np.tile([5.0, 0, 6, 0, 0], (12, 1))})


def write_v2(folder, station, positions, paths):
    for kind, rows in (("CIR", [7, 0, 1, 2]), ("DoA", [7, 3, 4, 7]), ("DoD", [7, 5, 6, 7])):
        flat = [[user + 1, each.shape[1], *each[rows].T.ravel()] for user, each in enumerate(paths)]
        values = np.concatenate([[len(paths)], *flat])
        savemat(folder / f"O1_28.{station}.{kind}.mat", {f"{kind}_array_full": values}, do_compression=True)
    savemat(
        folder / "O1_28.Loc.mat",
        {"Loc_array_full": np.c_[np.arange(len(paths)), positions, np.ones((len(paths), 2))]},
    )
    savemat(
        folder / "O1_28.TX_Loc.mat", {"TX_Loc_array_full": np.tile(np.uint8([1, 5, 0, 6, 0, 0]), (12, 1))}
    )


@pytest.fixture(params=[(write_v3, "params.mat"), (write_v2, "O1_28.params.mat")], ids=["v3", "v2"])
def write(request, tmp_path):
    savemat(tmp_path / request.param[1], {"transmit_power": np.uint8(SENT_DBM), "version": 2})
    return request.param[0]


@pytest.mark.filterwarnings("ignore:.*no test samples")
def test_channels_follow_the_formula_for_each_base_station(tmp_path, write):
    positions, _ = traced(0)
    for station in (2, 11):
        write(tmp_path, station, positions, traced(station)[1])
    for index, station in ((None, 2), (10, 11)):
        dataset, paths = (
            load(tmp_path, elements=8, frequencies_hz=BAND_HZ, tx_index=index),
            traced(station)[1],
        )
        np.testing.assert_allclose(dataset.channels, by_formula(paths), rtol=1e-7)
        np.testing.assert_array_equal(dataset.positions, positions[[each.size > 0 for each in paths], :2])
        assert (dataset.settings.rotation_deg, dataset.settings.tx_index) == (90, station - 1)
        assert dataset.dropped == {"no path": 14 - len(dataset)}
    with pytest.raises(InputError, match=r"It has dataset.tx_index \[1, 10\]"):
        load(tmp_path, tx_index=0)


def test_scenes_go_by_number_and_may_be_empty(tmp_path, write):
    for scene in (0, 1, 2, 10):
        (folder := tmp_path / f"scene_{scene}").mkdir()
        if scene != 1:
            write(folder, 1, *traced(scene, 12 + scene))
    test = load(tmp_path, elements=8, frequencies_hz=BAND_HZ, only="test")
    np.testing.assert_allclose(test.channels, by_formula(traced(10, 22)[1]), rtol=1e-7)


def test_angles_of_arrival_reach_the_ues_array(tmp_path, write):
    positions, paths = traced(1)
    write(tmp_path, 1, positions, paths)
    first = load_dataset(
        tmp_path, array=ArraySettings(elements=8), ue_array=ArraySettings(elements=2)
    ).channels[0]
    azimuth, zenith = np.radians(paths[0][3:5, 0].astype(float))
    np.testing.assert_allclose(first[8:] / first[:8], np.exp(1j * np.pi * np.sin(zenith) * np.sin(azimuth)))


def test_dual_polarisation_reads_vv(tmp_path):
    write_v3(tmp_path, 1, *traced(0), key="channels_VV")
    assert len(load(tmp_path)) == 10


def test_a_damaged_or_foreign_file_is_named(tmp_path, write):
    write(tmp_path, 1, *traced(0))
    file = next(file for file in tmp_path.iterdir() if file.name.endswith(("2-10.mat", "CIR.mat")))
    file.write_bytes(file.read_bytes()[:-200])
    with pytest.raises(InputError, match=f"{file.name} is damaged"):
        load(tmp_path)
    savemat(file, {"rx_locs": np.ones((8, 5))})
    with pytest.raises(InputError, match=file.name):
        load(tmp_path)
