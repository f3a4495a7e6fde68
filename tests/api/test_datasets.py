"""Arrays in memory give what the same data in a file gives."""

import dataclasses

import numpy as np
import pandas
import pytest

import hil
from hil.radio.world import scenario_dataset

RNG = np.random.default_rng(0)
SCENE = np.repeat(np.arange(10), 20)
POSITIONS = RNG.uniform(0, 8, (200, 2))
BEST = POSITIONS[:, 0].astype(int)
POWERS = np.eye(8)[BEST] + 0.1 * RNG.random((200, 8))
ARRAYS = {"positions": POSITIONS, "scene": SCENE, "powers": POWERS}
QUICK = {"trials": 15, "in_process": True}


def as_replayed(dataset, **overrides):
    return scenario_dataset(hil.resolve(dataset=dataset, overrides=overrides).pipeline)


def test_every_form_of_the_data_gives_the_run_of_its_file(tmp_path):
    np.savez("road.npz", **ARRAYS)
    model = hil.train(ARRAYS, "road.model", epochs=3)
    digest = hil.run(dataset="road.npz", model="road.model", **QUICK).digest
    columns = {f"power_{beam}": POWERS[:, beam] for beam in range(8)}
    table = pandas.DataFrame({"x": POSITIONS[:, 0], "y": POSITIONS[:, 1], "scene": SCENE, **columns})
    for dataset in (ARRAYS, table, hil.make_dataset(**ARRAYS), hil.load_dataset("road.npz")):
        assert hil.run(dataset=dataset, model=model, **QUICK).digest == digest
    hil.run(out="part", dataset=table, model=model, trials=5, in_process=True)
    assert hil.run(out="part", dataset=table, model=model, resume=True, **QUICK).digest == digest
    with pytest.raises(hil.InputError, match=r"other settings: scenario\.path"):
        hil.run(out="part", dataset=table[::-1], model=model, resume=True, **QUICK)


def test_with_no_model_the_data_says_how_many_beams_there_are(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    hil.run("street", "~/run", dataset={"powers": POWERS}, trials=3, in_process=True)
    run = hil.run("street", "~/run", dataset={"powers": POWERS}, resume=True, **QUICK)
    assert (run.run_dir, run.trials) == (str(tmp_path / "run"), 15) and run.to_pandas()["best_beam"].max() < 8


@pytest.mark.usefixtures("forked")
def test_a_checked_dataset_reaches_the_roles_with_its_own_rows_beams_and_split():
    labels = np.where(SCENE == 9, np.nan, BEST + 1)  # the last test scene is lost, and the split must stay
    with pytest.warns(hil.HilWarning, match="left out 20 rows"):
        made = hil.make_dataset(
            positions=POSITIONS,
            scene=SCENE,
            beams=labels,
            speed=POSITIONS[:, 1],
            overrides={"dataset.first_beam": 1, "array.elements": 8},
        )
    replayed = as_replayed(made)
    for field in dataclasses.fields(made):
        np.testing.assert_equal(getattr(replayed, field.name), getattr(made, field.name), field.name)
    assert replayed.labels.tolist() == BEST[:180].tolist() and set(replayed.split()[1].scenes) == {8}
    with pytest.raises(hil.InputError, match="has been read"):
        as_replayed(made, **{"dataset.first_beam": 0})


def test_channels_keep_their_subcarriers_until_a_run_picks():
    channels = RNG.normal(size=(200, 8, 4)) + 1j * RNG.normal(size=(200, 8, 4))
    made = hil.make_dataset(positions=POSITIONS, scene=SCENE, channels=channels)
    np.testing.assert_equal(as_replayed(made, **{"waveform.subcarriers": 4}).channels, channels)
    np.testing.assert_equal(as_replayed(made).channels, channels[:, :, 2:3])
    with pytest.raises(hil.InputError, match="4 subcarriers, not 8"):
        as_replayed(made, **{"waveform.subcarriers": 8})


@pytest.mark.parametrize(
    "labels",
    [
        [None, *BEST[1:]],
        pandas.array([None, *BEST[1:]], dtype="Int64"),
        np.ma.array(BEST, mask=np.arange(200) == 0),
    ],
    ids=["None", "pandas", "masked"],
)
def test_a_missing_value_is_never_read_as_a_number(labels):
    with pytest.warns(hil.HilWarning, match="left out 1 row"):
        made = hil.make_dataset(positions=POSITIONS, scene=SCENE, beams=labels)
    assert made.labels.tolist() == BEST[1:].tolist()


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"dataset": POWERS}, "arrays by name"),
        ({"dataset": ARRAYS | {"powers": [[1, 2], [3]]}}, "differ in length"),
        ({"dataset": ARRAYS | {"powers": POWERS[:5]}}, "powers"),
        ({"model": ARRAYS}, "one from hil.train"),
        ({"policy": as_replayed}, "subclass of hil.Policy"),
        ({"setup": ARRAYS}, "first argument is the pipeline"),
    ],
)
def test_what_is_not_data_is_refused(keywords, message):
    with pytest.raises(hil.InputError, match=message):
        hil.run(**keywords, **QUICK)
