"""Which data can move, its Doppler shifts, and our format for paths."""

import json
from dataclasses import replace

import numpy as np
import pytest
from scipy.io import savemat

import hil
from hil.config.array import ArraySettings
from hil.config.dataset import DatasetSettings
from hil.datasets.moving_paths import NO_PATHS
from hil.radio.world import open_world
from tests.datasets.test_deepmimo_legacy import traced, write_v3

LIGHT_M_PER_S = 299_792_458.0
BAND_HZ = (-5e6, 0.0, 5e6)
ARRAYS = {"array": ArraySettings(elements=4, rows=2), "ue_array": ArraySettings(elements=3)}


def assert_made_of_its_paths(dataset):
    made = dataset.paths.channels(*(array.codebook() for array in ARRAYS.values()), BAND_HZ)
    assert made == pytest.approx(dataset.channels, rel=1e-4, abs=1e-5 * abs(dataset.channels).max())


def turned(a, b, c):
    (ca, cb, cc), (sa, sb, sc) = np.cos([a, b, c]), np.sin([a, b, c])
    about_z = np.array([[ca, -sa, 0], [sa, ca, 0], [0, 0, 1]])
    about_x = np.array([[1, 0, 0], [0, cb, -sb], [0, sb, cb]])
    return about_z @ about_x @ np.array([[cc, 0, sc], [0, 1, 0], [-sc, 0, cc]])


@pytest.fixture
def room(tmp_path):
    """Q-D: both nodes move and are turned, with the direct ray and one off the floor. And their lengths."""
    (output := tmp_path / "Room/Output/Ns3/QdFiles").mkdir(parents=True)
    (inputs := tmp_path / "Room/Input").mkdir()
    times_s = 0.001 * np.arange(30)[:, None]
    places = [[0, 0, 3] + times_s * [0.3, 0, 0.1], [4, 2, 1] + times_s * [-1, 2, 0.5]]
    rotations, mirrors = [(0.4, 0.2, -0.3), (2.0, -0.5, 0.7)], np.array([[1, 1, 1], [1, 1, -1]])
    rays = places[1][:, None] * mirrors - places[0][:, None]
    lengths_m = np.linalg.norm(rays, axis=2)
    link = {"Delay": lengths_m / 3e8, "Gain": -70 - lengths_m, "Phase": 0 * lengths_m}
    for node, (key, way) in enumerate({"AOD": rays, "AOA": -rays * mirrors}.items()):
        x, y, z = np.moveaxis(way @ turned(*rotations[node]) / lengths_m[..., None], 2, 0)
        link |= {f"{key}AZ": np.degrees(np.arctan2(y, x)) % 360, f"{key}EL": np.degrees(np.arccos(z))}
        np.savetxt(inputs / f"NodePosition{node}.dat", places[node], delimiter=",")
        np.savetxt(inputs / f"NodeRotation{node}.dat", [rotations[node]], delimiter=",")
    link = {"TX": 0, "RX": 1, "PAA_TX": 0, "PAA_RX": 0} | {key: link[key].tolist() for key in link}
    (output / "qdOutput.json").write_text(json.dumps(link))
    (inputs / "paraCfgCurrent.txt").write_text("totalTimeDuration\t0.03\ncarrierFrequency\t60e9")
    return tmp_path / "Room", lengths_m


def test_a_q_d_ray_is_shifted_by_the_wavelengths_that_it_loses_in_a_second(room):
    folder, lengths_m = room
    dataset = hil.load_dataset(
        folder, **ARRAYS, frequencies_hz=BAND_HZ, settings=DatasetSettings(ue_rotation_deg=25)
    )
    expected = -np.gradient(lengths_m, 0.001, axis=0) * 60e9 / LIGHT_M_PER_S
    assert dataset.paths.doppler_hz == pytest.approx(expected, abs=0.2) and abs(expected).max() > 20
    assert_made_of_its_paths(dataset)
    assert_made_of_its_paths(dataset.split()[1])


def test_q_d_without_speeds_says_why(room):
    inputs = room[0] / "Input"
    (inputs / "NodePosition1.dat").write_text("4,2,1")
    with pytest.warns(hil.HilWarning), pytest.raises(hil.InputError, match="no user's node moves"):
        hil.load_dataset(room[0]).moving_paths()
    (inputs / "paraCfgCurrent.txt").write_text("carrierFrequency\t60e9")
    with pytest.warns(hil.HilWarning), pytest.raises(hil.InputError, match="no totalTimeDuration"):
        hil.load_dataset(room[0]).moving_paths()


@pytest.mark.filterwarnings("ignore:.*no test samples")
def test_deepmimo_v3_gives_the_speed_at_which_a_path_grows(tmp_path):
    positions, paths = traced(0)
    write_v3(tmp_path, 1, positions, paths)
    with pytest.raises(hil.InputError, match=r"only in v3, where params.mat sets doppler_available"):
        hil.load_dataset(tmp_path).moving_paths()
    savemat(tmp_path / "params.mat", {"carrier_freq": 28e9, "doppler_available": 1})
    with pytest.raises(hil.InputError, match="has no Doppler speeds"):
        hil.load_dataset(tmp_path)
    write_v3(tmp_path, 1, positions, [np.vstack([each, 10 * each[7], each[7]]) for each in paths])
    dataset = hil.load_dataset(tmp_path, **ARRAYS, frequencies_hz=BAND_HZ)
    expected = np.concatenate([-10 * each[7] * 28e9 / LIGHT_M_PER_S for each in paths])
    assert dataset.paths.doppler_hz[dataset.paths.gains != 0] == pytest.approx(expected, rel=1e-6)
    assert_made_of_its_paths(dataset)


@pytest.mark.filterwarnings("ignore:.*is the best in all")
def test_a_converted_dataset_still_moves(room, tmp_path):
    hil.data(room[0], convert=tmp_path / "room.npz", keep_paths=True, overrides={"array.elements": 8})
    first, again = (
        hil.load_dataset(room[0], array=ArraySettings(elements=8)),
        hil.load_dataset(tmp_path / "room.npz"),
    )
    assert again.channels == pytest.approx(first.channels, rel=1e-6, abs=0)  # sum_paths keeps 7 digits
    for name, values in first.paths.arrays().items():
        assert np.array_equal(getattr(again.paths, name), values)
    assert np.array_equal(again.split()[1].times_s, first.split()[1].times_s)


@pytest.mark.filterwarnings("ignore:.*is the best in all")
def test_a_plain_conversion_keeps_the_channels_the_ues_array_and_the_times(room, tmp_path):
    hil.data(room[0], convert=tmp_path / "room.npz", overrides={"array.elements": 8, "ue_array.elements": 2})
    first = hil.load_dataset(room[0], array=ArraySettings(elements=8), ue_array=ArraySettings(elements=2))
    again = hil.load_dataset(tmp_path / "room.npz", ue_array=ArraySettings())
    assert np.array_equal(again.channels, first.channels) and "timestamp_s" in again.columns
    with pytest.raises(hil.InputError, match="has no paths to keep"):
        hil.data(again, convert=tmp_path / "again.npz", keep_paths=True)
    with pytest.raises(hil.InputError, match="Add --convert"):
        hil.data(room[0], keep_paths=True)


@pytest.mark.filterwarnings("ignore::hil.HilWarning")
@pytest.mark.parametrize(
    ("start", "more"),
    [
        (hil.run, {"policy": "exhaustive", "in_process": True}),
        (hil.sweep, {"policies": "exhaustive", "workers": 1}),
    ],
)
def test_what_began_before_datasets_had_paths_is_resumed(room, tmp_path, start, more):
    dataset = hil.load_dataset(room[0], array=ArraySettings(elements=8))
    more = more | {
        "out": tmp_path / "out",
        "budget": 16,
        "overrides": {"prior.table": [{"position": [0, 0], "beams": {3: 0.5}}]},
    }
    start("street", dataset=replace(dataset, paths=None, still_because=NO_PATHS), trials=2, **more)
    with pytest.raises(hil.InputError, match=r"scenario\.path"):
        start(
            "street", dataset=replace(dataset, channels=2 * dataset.channels), trials=4, resume=True, **more
        )
    start("street", dataset=dataset, trials=4, resume=True, **more)


def own_paths():
    """One path for each of 20 samples, from 30 degrees along the row."""
    way = np.tile([0.5, np.sqrt(0.75), 0], (20, 1, 1))
    return {
        "hil_paths_version": 1,
        "carrier_hz": 28e9,
        "array_elements": 4,
        "positions": np.c_[np.arange(20.0), np.full(20, 30.0)],
        "scene": np.arange(20) // 4,
        "load": np.arange(20.0),
        "path_gains": np.full((20, 1), 2j),
        "path_delays_s": np.full((20, 1), 5e-8),
        "path_doppler_hz": np.full((20, 1), 300.0),
        "path_departures": way,
        "path_arrivals": -way,
    }


@pytest.mark.filterwarnings("ignore:.*is the best in all")
@pytest.mark.parametrize("name", ["d.npz", "d.mat"])
def test_paths_from_any_tracer(tmp_path, name):
    savemat(tmp_path / name, own_paths()) if name == "d.mat" else np.savez(tmp_path / name, **own_paths())
    dataset = hil.load_dataset(tmp_path / name, frequencies_hz=(0.0, 5e6))
    met = 2j * np.outer(np.exp(-1j * np.pi * 0.5 * np.arange(4)), [1, -1j])
    assert dataset.channels[7].conj() == pytest.approx(met)
    assert list(dataset.columns) == ["load"] and (dataset.paths.doppler_hz == 300).all()


@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        ("hil_paths_version", lambda _: 2, "version 2 of the format.*Upgrade"),
        ("carrier_hz", lambda _: 28, "Give it in Hz"),
        ("path_doppler_hz", None, "no `path_doppler_hz`"),
        ("path_doppler_hz", lambda each: each[1:], "must be 20 x 1 real numbers"),
        ("path_delays_s", lambda each: each * 1e9, "sample 0, path 0: `path_delays_s` must be in seconds"),
        ("path_arrivals", lambda each: each * 30, "must be a unit vector"),
        ("array_elements", lambda _: 0, "array that cannot be used"),
        ("path_doppler_hz", lambda each: each * np.nan, "NaN or infinite channel: 20"),
    ],
)
def test_faulty_paths_are_refused(npz, name, change, message):
    arrays = own_paths()
    held = arrays.pop(name)
    with pytest.raises(hil.InputError, match=message):
        hil.load_dataset(npz(**arrays, **({name: change(held)} if change else {})))


def test_channels_alone_cannot_move():
    x = np.linspace(-1, 1, 40)
    channels = np.exp(1j * np.pi * np.outer(x, np.arange(8)))
    dataset = hil.make_dataset(positions=np.c_[20 * x, x], scene=np.arange(40) % 5, channels=channels)
    with pytest.raises(hil.InputError, match="cannot move: it holds no paths with Doppler shifts"):
        hil.run(
            "street",
            dataset=dataset,
            policy="exhaustive",
            overrides={"scenario.motion": True, "period_s": 0.1},
        )


@pytest.mark.filterwarnings("ignore:.*is the best in all")
def test_a_planar_array_does_not_pass_for_a_line_of_as_many_elements(npz):
    path = npz(**own_paths() | {"array_elements": 32, "array_rows": 2})
    with pytest.raises(hil.InputError, match=r"--set array.elements=32 --set array.rows=2"):
        open_world(hil.resolve("street", dataset=path).pipeline)
    keys = {"array.elements": 32, "array.rows": 2}
    assert open_world(hil.resolve("street", dataset=path, overrides=keys).pipeline).dataset().array.rows == 2
