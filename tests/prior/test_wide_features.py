"""An embedding with more numbers than the network has inputs."""

import numpy as np
import pytest

from hil.config.array import ArraySettings
from hil.datasets.load import dataset_from_arrays
from hil.prior.inputs import Inputs
from hil.prior.model import load_model, save_model
from hil.prior.trained import ModelPrior
from hil.prior.training import train


def test_condensing_keeps_lengths_and_leaves_the_position_alone():
    values = np.random.default_rng(0).normal(size=(50, 2050))
    inputs = Inputs.fit(values, ["camera", "position"], geographic=False, widths=(2048, 2))
    normalised, fed = inputs.normalise(values), inputs.fed(values)
    assert fed.shape == (50, 768) and np.array_equal(fed[:, -2:], normalised[:, -2:])
    assert np.square(fed[:, :-2]).mean(axis=1) == pytest.approx(
        np.square(normalised[:, :-2]).mean(axis=1), rel=0.2
    )
    assert np.array_equal(inputs.fed(values[7:8]), fed[7:8])


def test_the_signs_that_stored_models_depend_on_never_change():
    zeros, ones = np.zeros(2048), np.ones(2048)
    inputs = Inputs(("camera",), None, zeros, ones, zeros, ones, (2048,))
    sums = inputs.condense(np.arange(2048.0)[None])[0] / np.sqrt(768 / 2048)
    assert sums[:6] == pytest.approx([-768, 767, 2310, -2307, -772, 2319])
    assert np.round(sums) @ np.arange(768) == -16714228


def test_a_model_learns_from_it_and_is_the_same_once_stored(tmp_path):
    pytest.importorskip("torch")
    rng = np.random.default_rng(0)
    beams = rng.integers(0, 8, 300)
    camera = rng.normal(size=(8, 1100))[beams] + rng.normal(size=(300, 1100))
    arrays = {"positions": rng.uniform(0, 50, (300, 2)), "scene": np.arange(300) // 10, "beams": beams}
    data = dataset_from_arrays(arrays | {"camera": camera}, array=ArraySettings(elements=8))
    model = train(data, features=["camera", "position"], epochs=4, network="paper")
    assert model.training.top1 > 0.9
    save_model(model, tmp_path / "wide.model")
    prior, values = ModelPrior(load_model(tmp_path / "wide.model")), data.features(model.features)
    assert np.array_equal(prior.believe(0, tuple(values[0]), 0.0)[1], model.probabilities(values)[0])
    prior.allow_for(2.0)
    assert np.array_equal(prior.probabilities(values[:10]).argmax(axis=1), beams[:10])
