import dataclasses
import os
import sys
from contextlib import nullcontext
from types import SimpleNamespace

import numpy as np
import pytest

from hil.config.array import ArraySettings
from hil.datasets.dataset import Dataset
from hil.errors import HilWarning, InputError
from hil.prior.fitting import import_torch
from hil.prior.model import load_model
from hil.prior.training import train


def road(samples=400, scenes=10, **changes):
    """Eight beams, each the best along 5 m of a road."""
    positions = np.random.default_rng(0).uniform((0, 10), (40, 14), (samples, 2))
    powers = np.exp(-((positions[:, :1] / 5 - 0.5 - np.arange(8)) ** 2))
    dataset = Dataset("road", positions, np.arange(samples) * scenes // samples, 8, powers=powers)
    return dataclasses.replace(dataset, **changes)


def write_road(path):
    data = road()
    header = "x,y,scene," + ",".join(f"power_{beam}" for beam in range(8))
    table = np.column_stack([data.positions, data.scenes, data.powers])
    np.savetxt(path, table, fmt="%.9g", delimiter=",", header=header, comments="")
    return data


def test_the_command_reports_the_stored_model_on_the_test_scenes(hil):
    data = write_road(hil.folder / "road.csv")
    result = hil.json("train", "road.csv", "--out", "road.model", "--epochs", 15)
    model = load_model(hil.folder / "road.model")
    test = data.scenes >= 8
    ranked = np.argsort(-model.probabilities(data.positions[test]), axis=1, kind="stable")
    hits = ranked == data.powers[test].argmax(axis=1)[:, None]
    assert (result["top1"], result["top3"]) == (hits[:, 0].mean(), hits[:, :3].any(axis=1).mean())
    assert result["top1"] > 0.85
    assert (model.array.elements, model.threshold, model.profiles.beams) == (8, 1 / 8, 8)


def test_the_output_is_the_frequency_of_each_best_beam():
    frequencies = np.array([[0.7, 0.1, 0.1, 0.1], [0.1, 0.4, 0.3, 0.2]])
    labels = np.concatenate([np.repeat(np.arange(4), np.rint(10 * row).astype(int)) for row in frequencies])
    places = np.array([[0.0, 0.0], [5.0, 5.0]])
    positions = np.tile(np.repeat(places, 10, axis=0), (10, 1))
    model = train(Dataset("two", positions, np.arange(200) // 20, 4, labels=np.tile(labels, 10)))
    np.testing.assert_allclose(model.probabilities(places), frequencies, atol=0.01)
    assert not model.has_measured_profiles
    np.testing.assert_allclose(model.profiles.near(places).chances, frequencies, atol=0.04)
    assert model.training.top1_gain is None


def test_the_seed_alone_decides_and_the_test_scenes_play_no_part():
    data = road()
    test = (data.scenes >= 8)[:, None]
    other = road(
        positions=np.where(test, data.positions + 3, data.positions),
        powers=np.where(test, data.powers[:, ::-1], data.powers),
    )
    first, second, reseeded = train(data, epochs=2), train(other, epochs=2), train(data, epochs=2, seed=1)
    assert np.array_equal(first.probabilities(data.positions), second.probabilities(data.positions))
    np.testing.assert_equal(first.profiles.to_arrays(), second.profiles.to_arrays())
    assert not np.array_equal(first.probabilities(data.positions), reseeded.probabilities(data.positions))


def test_latitude_and_longitude_train_as_well_as_metres():
    degrees = (33.42, -111.93) + road().positions[:, ::-1] / (110_900, 93_000)
    assert train(road(positions=degrees, geographic=True), epochs=15).training.top1 > 0.85


def test_a_column_can_stand_in_for_the_position():
    data = road(positions=np.zeros((400, 2)), columns={"range": 1e-6 * road().positions[:, 0]})
    assert train(data, features=["range"], epochs=15).training.top1 > 0.85
    assert train(data, epochs=2).training.top1 < 0.3


def test_a_share_keeps_whole_scenes_and_the_threshold_follows():
    model = train(road(scenes=50), share=0.25, epochs=1, labels_only=True)
    record = model.training
    assert (record.train_scenes, record.train_samples, record.test_samples) == (10, 80, 80)
    assert (model.threshold, model.has_measured_profiles) == (0.1, False)


def test_few_scenes_warn_about_the_threshold():
    with pytest.warns(HilWarning, match="2 training scenes.*prior.threshold"):
        train(road(samples=6, scenes=3), epochs=1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"share": 30}, "at most 1"),
        ({"share": float("nan")}, "at most 1"),
        ({"epochs": 0}, "at least 1 epoch"),
        ({"array": ArraySettings(elements=16)}, "has 8 beams.*array has 16"),
        ({"features": ["speed"]}, "speed"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(InputError, match=message):
        train(road(), **options)


def test_a_pipeline_is_trained_on_its_scenario(hil):
    hil(
        "train",
        "four-locations",
        "--out",
        "table.model",
        "--labels-only",
        "--epochs",
        40,
        "--set",
        "array.elements=8",
    )
    found = load_model(hil.folder / "table.model").probabilities([[10, 10], [10, -10]])
    np.testing.assert_allclose(found[:, 1:5], [[0.7, 0.1, 0.1, 0.1], [0.4, 0.3, 0.2, 0.1]], atol=0.04)


@pytest.mark.parametrize(("version", "taken"), [("2.2.2+cu121", False), ("2.3.0a0", True), ("2.10.0", True)])
def test_a_torch_too_old_for_numpy_2_is_named(monkeypatch, version, taken):
    monkeypatch.setitem(sys.modules, "torch", SimpleNamespace(__version__=version))
    with nullcontext() if taken else pytest.raises(InputError, match=r"2\.3 or later, and this is 2\.2\.2"):
        assert import_torch().__version__ == version


def test_refusals_come_before_torch_and_a_missing_torch_says_what_to_install(hil):
    (hil.folder / "torch.py").write_text("raise ModuleNotFoundError(\"No module named 'torch'\")")
    (hil.folder / "taken").write_text("mine")
    env = {"PYTHONPATH": os.pathsep.join([str(hil.folder), os.environ.get("PYTHONPATH", "")])}
    for words, message in [
        (["street", "--out", "taken"], "already exists"),
        (["absent.csv", "--out", "new"], "does not exist"),
        (["street", "--out", "new", "--set", "seed=3"], "has no effect"),
        (["street", "--out", "new"], "pip install 'hil-testbed[train]'"),
    ]:
        assert message in hil("train", *words, code=2, env=env).stderr
    assert (hil.folder / "taken").read_text() == "mine"
    assert not (hil.folder / "new").exists()
