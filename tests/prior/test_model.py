import json
import pickle

import numpy as np
import pytest

from hil.bank.fitting import fit_bank
from hil.errors import InputError
from hil.prior.model import load_model, save_model
from tests.prior.samples import random_model


@pytest.fixture
def saved(tmp_path):
    save_model(random_model(), tmp_path / "my.model")
    return tmp_path / "my.model"


def rewrite(path, header=(), **changes):
    with np.load(path) as archive:
        arrays = dict(archive)
    text = json.dumps(json.loads(arrays["header"].tobytes()) | dict(header))
    arrays |= {"header": np.frombuffer(text.encode(), np.uint8)} | changes
    with path.open("wb") as file:
        np.savez(file, **{name: array for name, array in arrays.items() if array is not None})


def test_round_trip_keeps_every_bit_and_the_file_name(tmp_path):
    rng = np.random.default_rng(0)
    places = rng.uniform((33.42, -111.93), (33.421, -111.929), (60, 2))
    bank = fit_bank(places, rng.uniform(0.1, 1, (60, 16)), np.arange(60) // 6, geographic=True, seed=0)
    model = random_model(((33.42, -111.93), (33.421, -111.929)), geographic=True, profiles=bank)
    save_model(model, tmp_path / "prior")
    loaded = load_model(tmp_path / "prior")
    assert [path.name for path in tmp_path.iterdir()] == ["prior"]
    assert loaded.probabilities(places).tobytes() == model.probabilities(places).tobytes()
    for name in ("array", "dataset", "features", "geographic", "training", "beams"):
        assert getattr(loaded, name) == getattr(model, name)
    np.testing.assert_equal(loaded.profiles.to_arrays(), bank.to_arrays())


def test_a_model_is_never_overwritten(saved):
    before = saved.read_bytes()
    with pytest.raises(InputError, match="already exists"):
        save_model(random_model(((0, 0), (1, 1))), saved)
    assert saved.read_bytes() == before


@pytest.mark.parametrize(
    ("header", "arrays", "message"),
    [
        ({"version": 4, "novelty": 1}, {}, "model format 4.*Upgrade"),
        ({"format": "other"}, {}, "not a hil model"),
        ({"array": {"elements": 32}}, {}, "16 outputs for an array of 32"),
        ({"array": {"elements": 0}}, {}, "array.elements in its header"),
        ({"exponents": [-15, 900, -15]}, {}, "layer 1"),
        ({"geographic": True}, {}, "origin"),
        ({}, {"weights1": None}, "weights1.* is missing"),
        ({}, {"weights1": np.zeros((23, 24), np.int16)}, "weights1 has the wrong shape"),
        ({}, {"weights1": np.zeros((24, 24))}, "weights1 has the wrong shape or type"),
        ({}, {"bias0": np.full(24, np.nan)}, "bias0.*not finite"),
        ({}, {"deviation": np.zeros(2)}, "scaling"),
        ({}, {"bank.unheard-of": np.zeros(2)}, "damaged model"),
    ],
)
def test_faults_are_named(saved, header, arrays, message):
    rewrite(saved, header, **arrays)
    with pytest.raises(InputError, match=f"my.model.*{message}"):
        load_model(saved)


def test_a_cut_or_flipped_file_is_refused_or_unchanged(saved):
    whole, places = saved.read_bytes(), np.array([[3.0, 4.0], [30.0, 9.0]])
    expected, refused = load_model(saved).probabilities(places), 0
    for at in range(0, len(whole), 41):
        for damaged in (whole[:at], whole[:at] + bytes([whole[at] ^ 0x10]) + whole[at + 1 :]):
            saved.write_bytes(damaged)
            try:
                assert np.array_equal(load_model(saved).probabilities(places), expected)
            except InputError:
                refused += 1
    assert refused > 1.5 * len(whole) / 41


class Opens:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return open, (str(self.path), "w")


def test_pickles_are_refused_and_never_run(saved, tmp_path):
    mark = tmp_path / "ran"
    rewrite(saved, mean=np.array([Opens(mark)], dtype=object))
    (tmp_path / "old.pt").write_bytes(pickle.dumps(Opens(mark)))
    for path in (saved, tmp_path / "old.pt"):
        with pytest.raises(InputError, match="hil train"):
            load_model(path)
    assert not mark.exists()


def test_a_dataset_or_a_missing_file_says_how_to_get_a_model(tmp_path):
    np.savez(tmp_path / "data.npz", positions=np.zeros((3, 2)), beams=np.arange(3))
    with pytest.raises(InputError, match="is a dataset, not a model"):
        load_model(tmp_path / "data.npz")
    with pytest.raises(InputError, match=r"no model at .*hil train"):
        load_model(tmp_path / "absent.model")
