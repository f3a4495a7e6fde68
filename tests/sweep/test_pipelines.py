"""Every shipped pipeline at a small size, the models that are trained for them, and `hil paper`."""

import json
import shutil
from pathlib import Path

import pytest
from matplotlib.figure import Figure

from hil.cli.paper import paper
from hil.config.loading import load_pipeline, revise, shipped
from hil.errors import HilWarning, InputError
from hil.experiment import model_cache
from hil.experiment.resolution import resolve
from hil.prior.model import load_model
from hil.sweep.paper import parts_for
from hil.sweep.results import read_sweep
from hil.sweep.run import run_sweep
from hil.workflows import launch
from tests.sweep.samples import measured_csv

QUICK = {"trials": 60, "sweep.train_epochs": 1}


@pytest.mark.parametrize("name", shipped("pipelines"))
def test_every_shipped_pipeline_sweeps(name):
    pipeline = load_pipeline(name)
    keys = QUICK | {"sweep.snr_db": (pipeline.sweep.snr_db or [None])[-1]}
    if pipeline.impairments.of_the_radios():
        sweep = run_sweep(name, overrides=keys | {"trials": 10}, backend="sim", in_process=True)
    else:
        sweep = run_sweep(name, overrides=keys, workers=1)
    assert sweep.complete and not sweep.warnings
    assert {row.variant for row in sweep.rows} == (set(pipeline.sweep.variants) or {""})
    assert {row.elements for row in sweep.rows} == set(pipeline.sweep.elements or [pipeline.array.elements])
    assert max(row.mean_gain for row in sweep.rows) > 0.5


@pytest.mark.parametrize("name", ["planar", "oversampled", "wideband", "sub6"])
def test_the_extensions_run_live_with_the_gain_of_their_sweep(name, tmp_path):
    keys = QUICK | {"policy": "top-1", "snr_db": -8, "trials": 30, "sweep.variants": {}}
    keys["scenario.gps_error_m"] = 0
    summary = launch.run(resolve(name, overrides=keys), tmp_path / "run", in_process=True)
    [row] = run_sweep(name, overrides=keys, workers=1).rows
    assert summary.mean_gain == pytest.approx(row.mean_gain)
    assert summary.failed == 0 and row.mean_gain > 0.1  # a guess gets about 0.03


def test_a_model_is_trained_once_for_each_data_and_settings(tmp_path, monkeypatch):
    def model(path, share=1.0, **keys):
        return model_cache.model_for(
            revise(resolve(dataset=path, overrides=QUICK).pipeline, keys), share=share
        )

    data = measured_csv(tmp_path / "a.csv")
    first = model(data)
    others = [
        model(data, share=0.5),
        model(data, **{"prior.features": ["hint"]}),
        model(measured_csv(tmp_path / "b.csv", seed=1)),
    ]
    assert len({first, *others}) == 4
    assert (load_model(first).training.train_scenes, load_model(others[0]).training.train_scenes) == (40, 20)
    content = first.read_bytes()
    first.write_bytes(content[:100])
    assert load_model(model(data)).beams == 8

    monkeypatch.setattr(model_cache, "train", lambda *_, **__: pytest.fail("trained again"))
    moved = shutil.copy(data, tmp_path / "moved.csv")
    assert model(moved, seed=7, snr_db=0, **{"scenario.gps_error_m": 2}) == first


def test_variants_of_the_features_get_models_of_their_own(tmp_path):
    variants = {"position": {}, "hint": {"prior.features": ["hint"]}}
    keys = {"policy": "top-1", "snr_db": 0, "scenario.gps_error_m": 20, "sweep.train_epochs": 40}
    data = measured_csv(tmp_path / "a.csv")
    with pytest.warns(HilWarning, match="outside the training area"):
        position, hint = run_sweep(
            dataset=data, overrides=keys | {"sweep.variants": variants}, workers=1
        ).rows
    assert position.miss_rate > 0.5 and hint.miss_rate < 0.1


def test_a_sweep_is_not_resumed_on_data_that_has_changed(tmp_path):
    data = measured_csv(tmp_path / "a.csv")
    run_sweep(dataset=data, overrides=QUICK, workers=1, out=tmp_path / "out")
    assert (
        run_sweep(out=tmp_path / "out", resume=True, overrides={"trials": 70}, workers=1).rows[0].trials == 70
    )
    measured_csv(data, seed=1)
    with pytest.raises(InputError, match="not the one with which this sweep began"):
        run_sweep(out=tmp_path / "out", resume=True, overrides={"trials": 80}, workers=1)


def test_array_size_is_refused_on_measured_powers(tmp_path):
    with pytest.raises(InputError, match=r"8 beams"):
        run_sweep("gain-vs-snr", dataset=measured_csv(tmp_path / "a.csv"), overrides=QUICK, workers=1)


def test_the_paper_on_street_leaves_nothing_out():
    assert not any(part.remark or part.overrides for part in parts_for(None, None, {}))


def test_the_paper_on_measured_powers_says_what_cannot_apply(tmp_path, monkeypatch, capsys):
    # Drawing some sixty figures would take most of a minute, and the report has tests of its own.
    monkeypatch.setattr(Figure, "savefig", lambda self, target, **_: None)
    data, quick = measured_csv(tmp_path / "a.csv"), ["sweep.train_epochs=1"]
    options = {"trials": 50, "settings": quick, "out": tmp_path / "out", "workers": 1, "as_json": True}
    paper(str(data), **options)
    result = json.loads(capsys.readouterr().out)
    assert "Array size does not apply" in result["remarks"]["gain-vs-snr"]
    assert "Array size does not apply" in Path(result["report"]).read_text()
    axes = {name: read_sweep(folder).axes for name, folder in result["sweeps"].items()}
    assert axes == {
        "table-2": ("snr_db", "variant"),
        "miss-vs-snr": ("snr_db", "policy"),
        "gain-vs-snr": ("snr_db", "policy"),
        "gain-vs-budget": ("budget", "policy"),
        "training-size": ("snr_db", "train_share", "variant"),
        "gps-error": ("snr_db", "gps_error_m", "policy"),
    }
    paper(str(data), **options | {"trials": 60, "resume": True})
    again = json.loads(capsys.readouterr().out)
    assert again["report"] != result["report"] and Path(result["report"]).exists()
    assert {read_sweep(folder).rows[0].trials for folder in again["sweeps"].values()} == {60}
