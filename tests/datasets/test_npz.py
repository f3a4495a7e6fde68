import numpy as np
import pytest

from hil.config.array import ArraySettings
from hil.config.dataset import DatasetSettings
from hil.datasets.checks import cleaning
from hil.datasets.load import load_dataset
from hil.errors import HilWarning, InputError

RNG = np.random.default_rng(0)
POSITIONS = RNG.normal(size=(50, 3))
CHANNELS = RNG.normal(size=(50, 8, 3)) + 1j * RNG.normal(size=(50, 8, 3))
SCENES = np.repeat([7, 3, 20, 9, 11], 10)


@pytest.fixture
def save(tmp_path):
    def save(**arrays):
        np.savez(tmp_path / "d.npz", **{"positions": POSITIONS, **arrays})
        return tmp_path / "d.npz"

    return save


def test_beam_powers_match_the_fft(save):
    dataset = load_dataset(save(channels=CHANNELS), frequencies_hz=(-1, 0, 1))
    expected = (abs(np.fft.fft(CHANNELS.conj(), axis=1, norm="ortho")) ** 2).mean(axis=2)
    codebook = dataset.array.codebook(wide=True)
    assert dataset.beam_powers(codebook) == pytest.approx(expected, abs=1e-4)
    assert np.array_equal(dataset.best_beams(codebook), expected.argmax(axis=1))
    with pytest.raises(InputError, match="has 8 elements, but the array has 64"):
        dataset.best_beams(ArraySettings().codebook())


def test_subcarriers(save):
    assert np.array_equal(load_dataset(save(channels=CHANNELS[:, None])).channels, CHANNELS[:, :, 1:2])
    flat = load_dataset(save(channels=CHANNELS[:, :, 0]), frequencies_hz=(0, 1))
    assert np.array_equal(flat.channels, CHANNELS[:, :, [0, 0]])
    with pytest.raises(InputError, match="3 subcarriers, not 2"):
        load_dataset(save(channels=CHANNELS), frequencies_hz=(0, 1))


def test_side_information(save):
    gaps = np.where(SCENES == 3, np.nan, 1)
    path = save(beams=np.arange(50), Speed=SCENES, sub6=POSITIONS[:, :2], gaps=gaps, carrier=28e9)
    dataset = load_dataset(path)
    assert np.array_equal(dataset.features(["sub6_1", "speed"]), np.c_[POSITIONS[:, 1], SCENES])
    assert dataset.beam_powers(ArraySettings().codebook())[7].tolist() == np.eye(64)[7].tolist()
    assert "`carrier` is not side information" in dataset.notes[0]
    with pytest.raises(InputError, match="Did you mean `speed`"):
        dataset.features(["sped"])
    with pytest.raises(InputError, match="no value in 10 of 50 rows"):
        dataset.features(["gaps"])


def test_the_first_four_fifths_of_scenes_train(save):
    path = save(beams=np.arange(50), scene=SCENES)
    train, test = load_dataset(path).split()
    assert test.labels.tolist() == load_dataset(path, only="test").labels.tolist() == list(range(20, 30))
    assert [len(part) for part in (train, *train.split())] == [40, 30, 10]


@pytest.mark.parametrize("scene", [{}, {"scene": np.ones(50)}])
def test_a_single_scene_is_split_at_random_and_the_user_is_told(save, scene):
    path = save(beams=np.arange(50), **scene)
    with pytest.warns(HilWarning, match="single scene"):
        train, test = load_dataset(path).split()
    assert len(test) == 10
    assert sorted([*train.labels, *test.labels]) == list(range(50))
    assert test.labels.min() < 25 < test.labels.max()
    assert np.array_equal(load_dataset(path, only="test").labels, test.labels)


def test_dropping_and_thinning_do_not_move_the_split(save):
    channels = CHANNELS.copy()
    channels[SCENES == 3] = 0
    path, settings = save(channels=channels, scene=SCENES.astype(str)), DatasetSettings(max_samples=30)
    whole = load_dataset(path, settings=settings)
    assert len(whole) + whole.dropped["no path"] == 30
    assert np.array_equal(
        whole.split()[1].channels, load_dataset(path, settings=settings, only="test").channels
    )


def test_memory_limit(save, monkeypatch):
    monkeypatch.setattr(cleaning, "LIMIT_BYTES", 20 * 8 * 16)
    with pytest.raises(InputError, match=r"dataset\.max_samples=20"):
        load_dataset(save(channels=CHANNELS))


@pytest.mark.parametrize(
    ("arrays", "message"),
    [
        ({}, "needs one of the arrays"),
        ({"powers": np.ones((80, 50))}, "Samples run along the first axis"),
        ({"powers": CHANNELS[:, :, 0]}, "real numbers"),
        ({"channels": np.ones((50, 8))}, "complex numbers"),
        ({"powers": -np.ones((50, 8))}, "row 0.*powers_db"),
        ({"powers": np.ones((50, 5000))}, "5,000 beams"),
        ({"beams": SCENES, "positions": POSITIONS[1:]}, "samples x 2 or 3"),
        ({"beams": SCENES, "scene": SCENES[1:]}, "50 scene numbers"),
        ({"beams": SCENES, "Beams": SCENES}, "Keep one"),
        ({"channels": CHANNELS * np.nan}, "NaN or infinite channel: 50"),
    ],
)
def test_mistakes_are_named(save, arrays, message):
    with pytest.raises(InputError, match=message):
        load_dataset(save(**arrays))
