"""Runs with a codebook from a file, and with an array at the UE."""

import csv
import io
import shutil

import numpy as np
import pytest

from hil.arrays.codebook import Codebook
from hil.config.loading import load_pipeline
from hil.errors import InputError
from hil.experiment.resolution import resolve
from hil.link.handshake import agreed_settings
from hil.prior.model import load_model, save_model
from hil.prior.source import open_prior
from hil.prior.training import train
from hil.radio.world import scenario_dataset
from hil.store.export import write_csv
from hil.store.reader import RunStore
from hil.sweep.run import run_sweep
from hil.workflows.launch import run
from hil.workflows.replay import replay
from sim_backend.backend import SimFrontEnd
from sim_backend.ue_array import SimUeArray

WEIGHTS = Codebook(4, oversampling=2).weights[[5, 0, 3, 6, 1, 4]]
TABLE = {"prior.table": [{"position": [0, 0], "beams": {1: 0.3, 4: 0.3}}], "budget": 96, "snr_db": 15}


@pytest.fixture
def own(tmp_path):
    np.save(tmp_path / "w.npy", WEIGHTS)
    return {"array": {"codebook": str(tmp_path / "w.npy")}}


def table_run(keys, trials=6):
    return resolve(
        "four-locations", overrides={**TABLE, **keys, "trials": trials, "snr_reference": "best-beam"}
    )


def test_a_run_keeps_its_beams_and_notices_a_changed_file(tmp_path, own):
    (tmp_path / "p.csv").write_text("angle_deg,gain_db_0,gain_db_1\n-40,0,-9\n40,-12,-1\n")
    keys = own | {"ue_array": {"patterns": str(tmp_path / "p.csv")}}
    whole = run(table_run(keys), tmp_path / "whole", in_process=True)
    run(table_run(keys, 2), tmp_path / "cut", in_process=True, record_iq=True)
    run(table_run(keys, 4), tmp_path / "cut", in_process=True, resume=True)

    np.save(tmp_path / "w.npy", WEIGHTS[::-1])
    with pytest.raises(InputError, match=r"w\.npy does not hold the beams that this run began with"):
        run(table_run(keys), tmp_path / "cut", in_process=True, resume=True)

    (tmp_path / "w.npy").unlink()
    (tmp_path / "p.csv").unlink()
    moved = shutil.move(tmp_path / "cut", tmp_path / "moved")
    with RunStore(moved) as store:
        setup = resolve(store.portable_setup.pipeline, overrides={"trials": 6})
    assert run(setup, moved, resume=True).digest == whole.digest
    assert run(resolve(moved / "pipeline.yaml"), tmp_path / "again", in_process=True).digest == whole.digest
    assert replay(moved).trials == 6


def test_a_shared_recording_asks_for_its_beams_and_finds_them_beside_it(tmp_path, own):
    run(table_run(own, 2), tmp_path / "run", in_process=True, record_iq=True)
    shutil.copytree(tmp_path / "run/iq", tmp_path / "sent/iq")
    with pytest.raises(InputError, match=r"Copy array\.npz from its folder"):
        replay(tmp_path / "sent")
    shutil.copy(tmp_path / "run/array.npz", tmp_path / "sent")
    assert replay(tmp_path / "sent") == replay(tmp_path / "run")


def test_a_sweep_notices_a_changed_file(tmp_path, own):
    keys = {**TABLE, **own, "sweep": {"policies": ["top-1"]}}
    run_sweep("four-locations", overrides=keys | {"trials": 10}, out=tmp_path / "s", workers=1)
    np.save(tmp_path / "w.npy", WEIGHTS * 1j)
    with pytest.raises(InputError, match="not the one with which this sweep began"):
        run_sweep(overrides={"trials": 20}, out=tmp_path / "s", resume=True, workers=1)


def test_hosts_agree_by_content_and_not_by_path(tmp_path, own):
    np.save(tmp_path / "same.npy", WEIGHTS)
    np.save(tmp_path / "other.npy", WEIGHTS[::-1])
    here, same, other = (
        agreed_settings(table_run({"array": {"codebook": str(tmp_path / f"{name}.npy")}}))
        for name in ("w", "same", "other")
    )
    assert here == same != other


def test_a_model_records_its_codebooks_and_refuses_others(tmp_path, own, monkeypatch):
    pytest.importorskip("torch")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    pipeline = load_pipeline("pairs", own | {"ue_array.elements": 2})
    data = scenario_dataset(pipeline).select(slice(None, None, 20))
    trained = train(
        data, array=pipeline.array, ue_array=pipeline.ue_array, features=pipeline.prior.features, epochs=10
    )
    save_model(trained, tmp_path / "m")
    assert trained.training.top1 > 0.3
    features = data.features(pipeline.prior.features)
    assert np.array_equal(load_model(tmp_path / "m").probabilities(features), trained.probabilities(features))

    def opened(keys):
        return open_prior(resolve("street", model=tmp_path / "m", overrides=keys).pipeline).beams

    np.save(tmp_path / "other.npy", WEIGHTS[::-1])
    assert opened({}) == opened(own) == 12
    for keys, message in {
        "array.codebook": (str(tmp_path / "other.npy"), r"another codebook.*w\.npy.*other\.npy"),
        "ue_array.elements": (4, "ue_array.elements=2"),
        "ue_array": (None, "an array at the UE, and this run has one antenna"),
    }.items():
        with pytest.raises(InputError, match=message[1]):
            opened({keys: message[0]})
    np.save(tmp_path / "w.npy", WEIGHTS[::-1])
    with pytest.raises(InputError, match="has changed since"):
        opened({})
    (tmp_path / "w.npy").unlink()
    assert opened({}) == 12


def test_a_model_of_dft_beams_refuses_a_file_and_a_ue_array(own):
    for keys, message in ((own, "another codebook"), ({"ue_array.elements": 2}, "one antenna at the UE")):
        with pytest.raises(InputError, match=message):
            open_prior(resolve("street", overrides=keys).pipeline)


@pytest.mark.parametrize("sync", ["shared", "bursts", "timed", "beacon"])
@pytest.mark.parametrize("sizes", [(4, 3), (1, 6), (6, 1)])
def test_both_ends_hold_the_best_pair(tmp_path, monkeypatch, sync, sizes):
    held = {}
    for kind in (SimFrontEnd, SimUeArray):

        def select(self, beam, kind=kind, original=kind.select):
            held[kind] = beam
            original(self, beam)

        monkeypatch.setattr(kind, "select", select)
    keys = {
        "array.elements": sizes[0],
        "ue_array.elements": sizes[1],
        "waveform.sync": sync,
        "policy": "two-stage",
    }
    summary = run(table_run(keys, 4), tmp_path / "r", in_process=True)
    assert (summary.failed, summary.miss_rate) == (0, 0)
    write_csv(tmp_path / "r", text := io.StringIO())
    last = list(csv.DictReader(text.getvalue().splitlines()))[-1]
    assert (int(last["base_station_beam"]), int(last["ue_beam"])) == (held[SimFrontEnd], held[SimUeArray])
    assert int(last["beam"]) == held[SimUeArray] * sizes[0] + held[SimFrontEnd]


def test_a_ue_that_does_not_turn_is_seen_in_the_score(tmp_path, monkeypatch):
    monkeypatch.setattr(SimUeArray, "follow", lambda self, beams: None)
    keys = {"array.elements": 2, "ue_array.elements": 4, "policy": "exhaustive"}
    assert run(table_run(keys, 20), tmp_path / "r", in_process=True).miss_rate > 0.5


@pytest.mark.parametrize(
    "keys",
    [{"policy": "adaptive"}, {"prior.adaptation": {"method": "fine-tune", "interval": 10, "batches": 2}}],
)
def test_the_shipped_pipeline_aligns(tmp_path, keys):
    summary = run(resolve("pairs", overrides={"trials": 40, **keys}), tmp_path / "r", in_process=True)
    assert summary.mean_gain > 0.7
