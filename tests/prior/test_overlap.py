"""A model recognises its training samples, and only those. The truth is each sample's row in the whole."""

from dataclasses import replace

import numpy as np
import pytest

from hil.config.array import ArraySettings
from hil.datasets.dataset import Dataset
from hil.errors import HilWarning, InputError
from hil.prior.model import load_model, predicting_bytes, save_model
from hil.prior.overlap import seen_in_training
from hil.prior.sample_marks import SampleMarks
from hil.prior.training import train
from tests.prior.samples import random_model

CODEBOOK = ArraySettings(elements=16).codebook()
SCENES, USERS = 40, 100


def campaign(kind, seed=0):
    """`traced` is a grid of users, most of whom keep their channel from one scene to the next."""
    random, count = np.random.default_rng(seed), SCENES * USERS
    positions, powers = random.uniform(0, 50, (count, 2)), random.exponential(size=(SCENES, USERS, 16))
    if kind in ("grid", "traced"):
        positions = np.tile(np.column_stack(np.divmod(np.arange(USERS), 10)) * 1.5, (SCENES, 1))
    if kind == "traced":
        for scene in range(1, SCENES):
            still = random.random(USERS) < 0.7
            powers[scene, still] = powers[scene - 1, still]
    if kind == "unlocated":
        positions = np.zeros((count, 2))
    scenes = np.arange(count) // USERS
    return Dataset(kind, positions, scenes, 16, powers=powers.reshape(count, 16), located=kind != "unlocated")


def marks(data):
    return SampleMarks.of(data, ["position"], CODEBOOK)


COPIES = {
    "as it is": lambda data: data,
    "single precision, in milliwatts": lambda data: replace(
        data, positions=data.positions.astype(np.float32), powers=(1e3 * data.powers).astype(np.float32)
    ),
    "other scene numbers": lambda data: replace(data, scenes=1000 - data.scenes),
    "hundredths of a dB": lambda data: replace(data, powers=10 ** (np.log10(data.powers).round(3))),
    "labels": lambda data: replace(data, powers=None, labels=data.powers.argmax(axis=1)),
}


@pytest.mark.parametrize("copy", COPIES)
@pytest.mark.parametrize("kind", ["drives", "grid", "traced", "unlocated"])
@pytest.mark.parametrize("last_learnt", [4, 29, 35])
def test_the_shared_samples_are_found_and_no_others(kind, copy, last_learnt):
    whole = campaign(kind)
    rows = np.random.default_rng(1).permutation(np.flatnonzero(whole.scenes >= 30))
    seen = seen_in_training(
        marks(whole.select(whole.scenes <= last_learnt)), marks(COPIES[copy](whole.select(rows)))
    )
    truth = whole.scenes[rows] <= last_learnt
    if kind == "unlocated" and copy in ("labels", "hundredths of a dB"):  # too little tells samples apart
        assert truth.any() or not seen.any()
    else:
        assert seen.tolist() == truth.tolist()


@pytest.mark.parametrize("kind", ["drives", "grid", "traced"])
def test_a_random_choice_of_rows_is_found_in_another(kind):
    whole, random = campaign(kind), np.random.default_rng(2)
    learnt = random.random(len(whole)) < 0.7
    scored = (random.random(len(whole)) < 0.7) & (whole.scenes >= 30)
    seen = seen_in_training(marks(whole.select(learnt)), marks(whole.select(scored)))
    assert seen.sum() == pytest.approx(learnt[scored].sum(), rel=0.25 * (kind == "traced"))


def test_another_day_at_the_same_places_is_no_overlap():
    day = replace(campaign("drives"), scenes=np.arange(SCENES * USERS) % 100)
    noise = 10 ** np.random.default_rng(3).normal(0, 0.05, day.powers.shape)
    other = replace(day, powers=day.powers * noise)
    assert not seen_in_training(marks(day), marks(COPIES["labels"](other))).any()
    assert seen_in_training(marks(day), marks(other)).sum() == 0


def test_training_warns_of_rows_that_are_on_both_sides():
    data = campaign("unlocated").select(slice(1000))
    data.powers[-7:] = data.powers[:7]
    with pytest.warns(HilWarning, match=r"7 of the 200 samples \(3.5%\) of the test scenes"):
        train(data)


def test_a_model_of_drives_without_its_marks_is_the_file_that_had_none(tmp_path):
    rows = np.arange(60)
    places = np.column_stack([rows % 10 * 3.0, np.random.default_rng(0).normal(size=60)])
    model = train(Dataset("drives", places, rows // 10, 8, labels=rows % 10 // 2), epochs=1, network="paper")
    assert not model.routes.survey.spread_m.flags.c_contiguous
    save_model(model, tmp_path / "marked")
    save_model(replace(model, learnt=None), tmp_path / "bare")
    assert predicting_bytes(tmp_path / "marked") == (tmp_path / "bare").read_bytes()


def test_the_marks_are_stored_compactly_and_change_nothing_else(tmp_path):
    bare, learnt = random_model(), marks(campaign("drives").select(slice(200)))
    save_model(bare, tmp_path / "bare")
    save_model(replace(bare, learnt=learnt), tmp_path / "marked")
    assert load_model(tmp_path / "bare").learnt is None
    assert seen_in_training(load_model(tmp_path / "marked").learnt, learnt).all()
    assert predicting_bytes(tmp_path / "marked") == (tmp_path / "bare").read_bytes()
    assert (tmp_path / "marked").stat().st_size - (tmp_path / "bare").stat().st_size < 1500 + 12 * 200

    with np.load(tmp_path / "marked") as stored:
        np.savez(tmp_path / "later.npz", **{**stored, "learnt.version": [2]})
        np.savez(tmp_path / "short.npz", **{**stored, "learnt.places": stored["learnt.places"][:, 1:]})
    assert load_model(tmp_path / "later.npz").learnt is None
    with pytest.raises(InputError, match="damaged model"):
        load_model(tmp_path / "short.npz")
