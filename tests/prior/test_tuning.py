import dataclasses
import json

import numpy as np
import pytest

from hil.config.loading import revise
from hil.config.pipeline import Pipeline
from hil.datasets.dataset import Dataset
from hil.errors import InputError
from hil.experiment.model_cache import network_for
from hil.prior.adaptation.descent import Descent
from hil.prior.model import load_model, save_model
from hil.prior.network import FourierFeatures
from hil.prior.trained import ModelPrior
from hil.prior.training import train

FEATURES = ("lorry", "position", "noise")


def street(samples=1500):
    """Four beams along a road, and four more that win while a lorry is there."""
    rng = np.random.default_rng(0)
    positions, lorry = rng.uniform((0, 10), (40, 14), (samples, 2)), rng.integers(0, 2, samples)
    labels = (positions[:, 0] // 10).astype(int) + 4 * lorry
    columns = {"lorry": lorry.astype(float), "noise": rng.normal(size=samples)}
    return Dataset("street", positions, np.arange(samples) // 30, 8, labels=labels, columns=columns)


@pytest.fixture(scope="module")
def model():
    return train(street(), features=FEATURES, epochs=12)


def test_a_feature_that_tells_is_used_and_noise_adds_nothing(model):
    assert model.training.top1 > 0.9
    bits = model.tuning.feature_bits
    assert min(bits["lorry"], bits["position"]) > 1
    assert abs(bits["noise"]) < 0.05
    assert model.tuning.validation_samples == 8 * 30


def test_features_that_are_all_noise_get_no_weight():
    model = train(street(), features=("noise", "position"), epochs=4)
    assert model.tuning.ignored == ("noise",)
    first, second = model.probabilities([[-2, 5, 12], [2, 5, 12]])
    assert np.array_equal(first, second)


def test_a_network_that_learns_its_samples_by_heart_is_calibrated():
    rng = np.random.default_rng(0)
    columns = {f"c{index}": rng.normal(size=300) for index in range(24)}
    data = Dataset(
        "dice", np.zeros((300, 2)), np.arange(300), 4, labels=rng.integers(0, 4, 300), columns=columns
    )
    test = data.split()[1].features(list(columns))
    paper, tuned = (
        train(data, features=list(columns), epochs=16, network=name).probabilities(test).max(axis=1).mean()
        for name in ("paper", "tuned")
    )
    assert paper > 0.7
    assert tuned < 0.5  # the truth is 0.25


def test_the_encoding_is_the_cosine_and_sine_of_the_position():
    rng = np.random.default_rng(0)
    inputs, frequencies = rng.normal(size=(5, 3)), rng.normal(size=(2, 4))
    angles, encoded = 2 * np.pi * inputs[:, 1:] @ frequencies, FourierFeatures(1, frequencies)(inputs)
    np.testing.assert_allclose(encoded[:, 3:].reshape(5, 4, 2), np.dstack([np.cos(angles), np.sin(angles)]))
    assert np.array_equal(encoded[:, :3], inputs)


def test_the_file_gives_the_same_bits_alone_and_in_a_batch(model, tmp_path):
    save_model(model, tmp_path / "m")
    with np.load(tmp_path / "m") as arrays:
        assert json.loads(arrays["header"].tobytes())["version"] == 3
    loaded, features = load_model(tmp_path / "m"), street().features(FEATURES)[:20]
    assert loaded.tuning == model.tuning
    alone = [ModelPrior(loaded).believe(0, tuple(row), 0.0)[1] for row in features.tolist()]
    assert np.array_equal(alone, model.probabilities(features))


def test_fine_tuning_and_a_position_error_work_through_the_encoding(model):
    features = np.array([[0, 9.0, 12, 0]])
    prior = ModelPrior(model)
    prior.allow_for(3.0)
    assert prior.probabilities(features)[0, :2] == pytest.approx([0.63, 0.37], abs=0.12)  # Phi(1/3)
    descent, inputs = Descent(model.network), model.inputs.normalise(features)
    for _ in range(20):
        descent.step(inputs, np.eye(8)[[6]])
    assert descent.network.probabilities(inputs).argmax() == 6


def test_an_array_is_one_feature_in_the_report_and_in_the_file(tmp_path):
    data = street(400)
    data = dataclasses.replace(data, arrays={"camera": data.features(["lorry", "noise", "noise"])})
    save_model(train(data, features=("position", "camera"), epochs=1), tmp_path / "m")
    loaded = load_model(tmp_path / "m")
    assert (loaded.inputs.widths, list(loaded.tuning.feature_bits)) == ((2, 3), ["position", "camera"])


def test_the_papers_network_keeps_the_first_format(tmp_path):
    save_model(train(street(300), epochs=1, network="paper"), tmp_path / "m")
    with np.load(tmp_path / "m") as arrays:
        header = json.loads(arrays["header"].tobytes())
    assert header["version"] == 1
    assert not {"tuning", "widths"} & set(header)
    with pytest.raises(InputError, match=r"no network 'big'\. Give tuned or paper"):
        train(street(300), network="big")


def test_on_demand_the_position_alone_keeps_the_papers_network():
    plain, more = Pipeline(), revise(Pipeline(), {"prior.features": "position,sub6_0"})
    assert [network_for(plain), network_for(more), network_for(plain, more)] == ["paper", "tuned", "tuned"]
    assert network_for(revise(more, {"sweep.train_network": "paper"})) == "paper"
