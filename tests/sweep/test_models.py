"""Which model each row uses, what the sweep says of it, and the copies from which it resumes."""

import csv
import hashlib
import json
import shutil
from dataclasses import replace

import numpy as np
import pytest

import hil
from hil.datasets.load import load_dataset
from hil.errors import HilWarning, InputError
from hil.experiment import model_cache, provenance
from hil.prior.model import save_model
from hil.report import tables
from hil.report.plots import layout_of
from hil.report.sources import read_sources
from hil.sweep import formatting
from hil.sweep.paper import parts_for
from hil.sweep.run import run_sweep
from tests.sweep.samples import measured_csv

QUICK = {"trials": 40, "policy": "top-1", "snr_db": 0, "sweep.train_epochs": 1}


@pytest.fixture(scope="module")
def room(tmp_path_factory):
    """Measured powers on 8 beams, and their model."""
    folder = tmp_path_factory.mktemp("room")
    hil.train(measured_csv(folder / "room.csv"), folder / "room.model", epochs=2)
    return folder / "room.csv", folder / "room.model"


@pytest.fixture
def no_training(monkeypatch, tmp_path):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "empty-cache"))
    monkeypatch.setattr(model_cache, "train", lambda *_, **__: pytest.fail("a model was trained"))


def sweep(keys=None, **options):
    return run_sweep(overrides=QUICK | (keys or {}), workers=1, **options)


@pytest.mark.parametrize(
    ("network", "features"), [("tuned", ["position"]), ("paper", ["position", "height"])]
)
def test_rows_that_are_trained_get_the_network_of_the_model_beside_them(tmp_path, network, features):
    data = load_dataset(measured_csv(tmp_path / "a.csv", seed=7))
    data = replace(data, columns={"height": data.positions[:, 1]})
    model = hil.train(data, features=features, epochs=1, network=network)
    with pytest.warns(HilWarning, match="do not use"):
        sweep({"sweep.train_share": [0.5, 1]}, dataset=data, model=model, out=tmp_path / "o")
    kept = [hil.load_model(path) for path in (tmp_path / "o/models").glob("*/*")]
    assert [each.tuning is not None for each in kept] == [network == "tuned"] * 2


def test_a_model_with_its_own_codebook_serves_the_row_of_its_size(tmp_path, no_training):
    np.save(tmp_path / "beams.npy", np.exp(2j * np.pi * np.random.default_rng(0).random((8, 8))))
    data, model = measured_csv(tmp_path / "a.csv"), tmp_path / "own.model"
    hil.train(data, model, epochs=1, overrides={"array.codebook": str(tmp_path / "beams.npy")})
    [row] = sweep({"sweep.elements": [8]}, dataset=data, model=model).rows
    assert (row,) == sweep(dataset=data, model=model).rows
    assert (row.model, row.trained_on, row.trained_samples) == ("own.model", "a.csv", 320)
    assert row.model_id == hashlib.sha256(model.read_bytes()).hexdigest()[:12]


@pytest.mark.parametrize("knows", [True, False])
@pytest.mark.parametrize(
    "keys",
    [
        {"sweep.elements": [8, 16]},
        {"sweep.train_share": [0.5, 1]},
        {"sweep.variants": {"a": {}, "b": {"prior.features": ["sub6_0"]}}},
    ],
)
def test_no_row_learns_from_other_data_than_the_given_model(room, tmp_path, no_training, keys, knows):
    model = hil.load_model(room[1])
    save_model(model if knows else replace(model, learnt=None), tmp_path / "m.model")
    with pytest.raises(InputError, match=r"learnt from room.csv, and a new one would learn from street"):
        sweep(keys, model=tmp_path / "m.model", out=tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_data_is_known_by_its_content_and_rows_say_which_model_they_used(room, tmp_path):
    keys = {"sweep.train_share": [0.5, 1]}
    with pytest.raises(InputError, match="needs another model"):
        sweep(keys, dataset=measured_csv(tmp_path / "room.csv", seed=1), model=room[1])
    with pytest.warns(HilWarning, match="train_share 0.5 do not use room.model"):
        result = sweep(
            keys, dataset=shutil.copy(room[0], tmp_path / "b.csv"), model=room[1], out=tmp_path / "o"
        )
    assert len(result.warnings) == 1
    lines = csv.DictReader((tmp_path / "o/rows.csv").read_text().splitlines())
    assert [[line["model"], line["trained_on"], line["trained_samples"]] for line in lines] == [
        ["on-demand.model", "b.csv", "160"],
        ["room.model", "room.csv", "320"],
    ]
    shown = [f"on-demand {result.rows[0].model_id[:4]}, from 160 samples of b.csv"]
    shown.append(f"room {result.rows[1].model_id[:4]}, from 320 samples of room.csv")
    assert [line[-1] for line in formatting.cells(result)] == ["model", *shown]
    table = tables.results(layout_of(read_sources([tmp_path / "o"])[0]).points, "Variant")
    assert [line[-1] for line in table] == ["Model", *shown]
    alone = tables.results(layout_of(read_sources([tmp_path / "o"])[0]).points[1:], "Variant")
    assert [line[-1] for line in alone] == ["Model", shown[1]]
    assert all((tmp_path / "o/models" / row.model_id / row.model).is_file() for row in result.rows)


def test_the_paper_leaves_out_the_axes_that_would_replace_the_model(room):
    parts = {part.pipeline: part for part in parts_for(None, room[1], {})}
    for name in ("gain-vs-snr", "training-size"):
        assert "learnt from room.csv" in parts[name].remark
        axes = hil.resolve(name, model=room[1], overrides=parts[name].overrides).pipeline.sweep
        assert axes.elements is axes.train_share is None


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"sweep.elements": [8, 16]}, "elements 16"),
        ({"policy": "hierarchical", "sweep.elements": [8]}, "wide beams"),
        ({"sweep.variants": {"a": {}, "b": {"prior.features": ["absent"]}}}, "no numeric column"),
        ({"sweep.variants": {"a": {}, "b": {"waveform.subcarriers": 4}}}, "variant b.*subcarriers"),
        ({"sweep.variants": {"a": {}, "b": {"prior.model": "absent.model"}}}, "no model at"),
        ({"policy": "bayes", "policy_options": {"bayes": {"absent": 1}}}, "absent"),
    ],
)
def test_an_impossible_row_is_refused_before_any_training(room, no_training, keys, message):
    with pytest.raises(InputError, match=message):
        sweep(keys, dataset=room[0])


@pytest.mark.parametrize("live", [{"workers": 1}, {"backend": "sim", "in_process": True}])
def test_a_sweep_resumes_from_its_own_copy(room, tmp_path, live):
    model, out = shutil.copy(room[1], tmp_path / "m.model"), tmp_path / "out"
    options = {"dataset": room[0], "model": model, **live}
    whole = run_sweep(overrides=QUICK, **options)
    run_sweep(overrides=QUICK | {"trials": 20}, out=out, **options)
    model.unlink()
    save_model(replace(hil.load_model(room[1]), profiles=None), model)
    with pytest.raises(InputError, match="not the model with which this sweep began"):
        run_sweep(overrides=QUICK, out=out, resume=True, **options)
    model.unlink()
    out = out.rename(tmp_path / "moved")
    [row] = run_sweep(out=out, resume=True, overrides={"trials": 40}, **live).rows
    assert (row.mean_gain, row.model_id) == (pytest.approx(whole.rows[0].mean_gain), whole.rows[0].model_id)


def test_a_sweep_of_the_first_format_goes_on_without_copies(room, tmp_path):
    sweep(dataset=room[0], model=room[1], out=tmp_path / "out")
    shutil.rmtree(tmp_path / "out/models")
    stored = json.loads((path := tmp_path / "out/progress.json").read_text())
    del stored["given"], stored["models"]
    path.write_text(json.dumps(stored | {"version": 1}))
    [row] = run_sweep(out=tmp_path / "out", resume=True, overrides={"trials": 50}, workers=1).rows
    assert (row.trials, row.model, json.loads(path.read_text())["version"]) == (50, "room.model", 1)


def test_a_run_and_a_sweep_warn_of_scored_samples_that_the_model_learnt_from(room, tmp_path):
    whole = load_dataset(room[0])
    model = hil.train(whole.select(whole.scenes >= 25), epochs=1)  # learns 25 to 44; 40 to 49 are scored
    message = r"learnt from 40 of the 80 samples \(50%\) of room.csv"
    with pytest.warns(HilWarning, match=message):
        assert len(sweep(dataset=room[0], model=model).warnings) == 1
    with pytest.warns(HilWarning, match=message):
        run = hil.run(dataset=room[0], model=model, trials=2, in_process=True, out=tmp_path / "run")
    assert len(run.warnings) == 1


def test_built_in_scenarios_are_told_apart_too(room, monkeypatch):
    with pytest.warns(HilWarning, match="its own training scenes"):
        sweep({"scenario.scenes": "training"})
    model = hil.train("street", epochs=1, share=0.05, overrides={"array.elements": 8})
    with monkeypatch.context() as patch:
        patch.setattr(provenance, "scored_dataset", lambda _: pytest.fail("it slows the start of every run"))
        assert not sweep(model=model).warnings
    with pytest.warns(HilWarning, match="640 of the 12,800 samples"):
        sweep({"scenario.scenes": "training"}, model=model)
    for other in (room[1], replace(hil.load_model(room[1]), learnt=None)):  # the second as 0.2.0 made it
        with pytest.warns(HilWarning) as caught:
            sweep(model=other)
        assert "room.csv is scored on the built-in scenario street" in str(caught[0].message)


def test_a_dataset_does_not_set_the_pipelines_model_aside_in_silence(room, tmp_path):
    (tmp_path / "lab.yaml").write_text(f"prior: {{model: {room[1]}}}\n")
    with pytest.warns(HilWarning, match="sets aside room.model"):
        hil.resolve(tmp_path / "lab.yaml", dataset=room[0])
