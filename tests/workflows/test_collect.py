"""`hil collect` on the simulator, where the channels that it should find are known."""

import shlex

import numpy as np
import pytest

from hil import InputError, RunError, load_dataset, resolve
from hil.processes.job import Observer
from hil.radio.world import scenario_dataset
from hil.workflows import launch


def collect(path, trials, resume=False, **overrides):
    setup = resolve(overrides={"trials": trials, "snr_db": 0, **overrides})
    return launch.collect(setup, path, "in-process", Observer(), resume=resume, scenes=5)


def test_it_measures_the_beam_powers_of_training_scenes_only(tmp_path):
    assert collect(tmp_path / "street.csv", 40) == 40
    found = load_dataset(tmp_path / "street.csv")
    training, _ = scenario_dataset(resolve().pipeline).split()
    rows = [np.flatnonzero((training.positions == position).all(axis=1))[0] for position in found.positions]
    true = training.powers[rows] / training.powers[rows].max(axis=1, keepdims=True)
    assert np.abs(found.powers - true).max() < 0.15
    assert len(set(found.scenes)) == 5


def test_a_resumed_collection_is_the_unbroken_one_and_nothing_is_overwritten(tmp_path):
    collect(tmp_path / "whole.csv", 12)
    collect(tmp_path / "parts.csv", 7)
    with pytest.raises(InputError, match="never overwritten"):
        collect(tmp_path / "parts.csv", 12)
    assert collect(tmp_path / "parts.csv", 12, resume=True) == 12
    assert (tmp_path / "parts.csv").read_bytes() == (tmp_path / "whole.csv").read_bytes()


def test_numbered_features_are_collected_under_their_common_name(tmp_path):
    listed = [f"sub6_{beam}" for beam in range(8)]
    for name, features in (("whole.csv", ["sub6"]), ("listed.csv", listed)):
        collect(tmp_path / name, 3, **{"prior.features": [*features, "position"], "prior.model": None})
    assert (tmp_path / "whole.csv").read_bytes() == (tmp_path / "listed.csv").read_bytes()


def test_a_sensor_is_rehearsed_on_the_virtual_bench(hil, tmp_path):
    (tmp_path / "camera.py").write_text(
        "class Camera:\n    def read(self, position):\n        return [position[0] * n for n in range(5)]\n"
    )
    keys = ["profile.positions.sensor_class=camera.py:Camera", "profile.positions.sensor_features={image: 5}"]
    sets = [f"--set={key}" for key in (*keys, "prior.features=image,position")]
    hil(
        "collect", "--backend=soapy", "--virtual", "--profile=usrp-gpio", "--trials=3", "--out=lab.csv", *sets
    )
    found = load_dataset(tmp_path / "lab.csv")
    assert np.array_equal(found.features(["image"]), found.positions[:, :1] * np.arange(5))


def test_noise_is_never_written_as_data(tmp_path):
    with pytest.raises(RunError, match="nothing above the noise"):
        collect(tmp_path / "noise.csv", 12, snr_db=-55)
    assert not (tmp_path / "noise.csv").exists()


@pytest.mark.parametrize(
    "bench",
    [
        ("--profile", "tmytek-bbox"),
        ("--profile", "adalm-phaser"),
        ("pairs", "--set", "array.elements=4", "--set", "ue_array.elements=2", "--set", "prior.model=null"),
    ],
    ids=lambda words: words[-1] if len(words) == 2 else words[0],
)
def test_the_command_that_it_suggests_trains_a_model_for_that_bench(hil, bench):
    printed = hil("collect", *bench, "--trials", 10, "--snr-db", 0, "--in-process", "--out", "my room.csv")
    hil(*shlex.split(printed.stdout.partition("Next: hil ")[2]), "--epochs", 1)
    hil("run", *bench, "--model", "my room.model", "--trials", 1, "--in-process")
