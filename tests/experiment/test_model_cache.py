"""A cached model is found without reading its data, and never after the data or a setting has changed."""

import os
import time

import numpy as np
import pytest

from hil.config.loading import revise
from hil.experiment import model_cache
from hil.experiment.resolution import resolve
from tests.sweep.samples import measured_csv


class DataWasRead(Exception):
    pass


def refuse(pipeline):
    raise DataWasRead


@pytest.fixture(autouse=True)
def quick(tmp_path, monkeypatch):
    """The shipped model stands in for training, which has tests of its own."""
    model = model_cache.load_model(resolve().pipeline.prior.model)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    monkeypatch.setattr(model_cache, "train", lambda *_, **__: model)
    monkeypatch.setattr(model_cache, "_TIMESTAMP_STEP_S", 0.0)


def npy_folder(path):
    path.mkdir()
    random = np.random.default_rng(0)
    arrays = {"positions": random.uniform(0, 50, (200, 2)), "powers": random.uniform(0.1, 1, (200, 8))}
    for name, values in (arrays | {"scene": np.arange(200) // 10}).items():
        np.save(path / f"{name}.npy", values)
    return path


def cached(data, monkeypatch):
    pipeline = resolve(dataset=data).pipeline
    model = model_cache.model_for(pipeline)
    monkeypatch.setattr(model_cache, "scenario_dataset", refuse)
    assert model_cache.model_for(revise(pipeline, {"seed": 5, "snr_db": 3, "policy": "top-1"})) == model
    return pipeline, model


@pytest.mark.parametrize(
    "keys",
    [
        {"array.elements": 8},
        {"array.elements": 64},  # the default, which the data would otherwise settle
        {"array.spacing": 0.6},
        {"ue_array.elements": 2},
        {"waveform.subcarriers": 4},
        {"dataset.max_samples": 100},
        {"prior.features": ["hint"]},
        {"sweep.train_epochs": 3},
    ],
)
def test_another_setting_reads_the_data_again(tmp_path, monkeypatch, keys):
    pipeline, _ = cached(measured_csv(tmp_path / "a.csv"), monkeypatch)
    with pytest.raises(DataWasRead):
        model_cache.model_for(revise(pipeline, keys))


def edit_in_disguise(path):
    """The size and the time of modification stay."""
    before, content = path.stat(), path.read_bytes()
    time.sleep(0.02)
    path.write_bytes(content[:-2] + bytes([content[-2] ^ 1]) + content[-1:])
    os.utime(path, ns=(before.st_atime_ns, before.st_mtime_ns))


@pytest.mark.parametrize(
    "change",
    [
        lambda data, _: edit_in_disguise(data / "powers.npy"),
        lambda data, _: (data / "scene.npy").unlink(),
        lambda data, _: np.save(data / "time.npy", np.arange(200)),
        lambda _, model: model.write_bytes(b"damaged"),
        lambda _, model: model.unlink(),
    ],
)
def test_a_changed_file_reads_the_data_again(tmp_path, monkeypatch, change):
    pipeline, model = cached(npy_folder(tmp_path / "data"), monkeypatch)
    change(tmp_path / "data", model)
    with pytest.raises(DataWasRead):
        model_cache.model_for(pipeline)


def test_links_that_lead_in_circles_are_not_followed_for_ever(tmp_path, monkeypatch):
    data = npy_folder(tmp_path / "data")
    (data / "old").mkdir()
    for name in ("latest", "current"):
        (data / "old" / name).symlink_to(data)
    cached(data, monkeypatch)


def test_a_changed_file_in_a_scenes_folder_reads_the_data_again(tmp_path, monkeypatch):
    data = npy_folder(tmp_path / "data")
    (data / "scene_1").mkdir()
    (data / "scene_1/power.mat").write_bytes(b"abc")
    pipeline, _ = cached(data, monkeypatch)
    edit_in_disguise(data / "scene_1/power.mat")
    with pytest.raises(DataWasRead):
        model_cache.model_for(pipeline)


def test_data_that_was_written_a_moment_ago_is_not_judged_by_its_times(tmp_path, monkeypatch):
    monkeypatch.setattr(model_cache, "_TIMESTAMP_STEP_S", 600.0)
    with pytest.raises(DataWasRead):
        cached(measured_csv(tmp_path / "a.csv"), monkeypatch)


def test_other_times_of_the_same_samples_get_another_model(tmp_path):
    data, models = npy_folder(tmp_path / "data"), set()
    for interval_s in (0.1, 0.2):  # the route map keeps the interval
        time.sleep(0.02)
        np.save(data / "time.npy", interval_s * np.arange(200))
        models.add(model_cache.model_for(resolve(dataset=data).pipeline))
    assert len(models) == 2
