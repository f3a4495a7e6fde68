"""A run in a noisy lab says what it heard."""

import json
from dataclasses import asdict

import pytest

import hil
from hil.errors import HilWarning, InputError, RunError
from hil.phy.noise_watch import NoiseWatch
from hil.report import summary_table, tables
from hil.report.live.run_view import run_view
from hil.report.sources import read_sources
from hil.roles.ue import Ue
from hil.sweep.paper import parts_for

AIR = {"impairments.spurs": [{"offset_hz": 250e3, "power_db": -12}], "impairments.bursts": {"duty": 0.1}}


def run(folder, trials=24, **options):
    return hil.run(out=folder, trials=trials, in_process=True, **{"overrides": AIR, **options})


def test_it_is_counted_stored_and_shown_and_warned_of_once(tmp_path):
    with pytest.warns(HilWarning, match="The noise is disturbed") as caught:
        result = run(tmp_path / "run")
    assert len(caught) == len(result.warnings) == 1
    noise = result.noise
    assert noise.spurs[0].offset_hz == pytest.approx(250e3, abs=1e3)
    assert noise.bursts.share == pytest.approx(0.1, abs=0.05)
    assert result.to_pandas()["noise_bursts"].sum() == noise.bursts.count
    assert json.loads(json.dumps(result.as_json()))["noise"]["bursts"] == asdict(noise.bursts)
    assert dict(summary_table.rows(result))["noise"] == noise.summary()
    assert tables.run_facts(read_sources([result.run_dir])[0])["Noise"] == noise.summary()
    assert run_view(tmp_path / "run").answers["state"]({})["noise"] == asdict(noise)
    assert not (tmp_path / "run" / "iq").exists()


def test_resuming_arrives_at_the_same_counts_and_does_not_warn_again(tmp_path):
    with pytest.warns(HilWarning):
        whole, _ = run(tmp_path / "whole"), run(tmp_path / "parts", 10)
    resumed = run(tmp_path / "parts", resume=True)
    assert (resumed.noise, resumed.warnings) == (whole.noise, whole.warnings)


def test_watching_changes_no_sample_and_no_decision(tmp_path, monkeypatch):
    with pytest.warns(HilWarning):
        watched = run(tmp_path / "watched")
    monkeypatch.setattr(NoiseWatch, "wants", lambda *_: False)
    unwatched = run(tmp_path / "unwatched")
    assert unwatched.digest == watched.digest and unwatched.noise is None


def test_the_ue_sends_only_the_silence_that_is_studied(tmp_path, monkeypatch):
    sent, measure = [], Ue._measure

    def spy(ue, request):
        report = measure(ue, request)
        sent.append(len(report.samples))
        return report

    monkeypatch.setattr(Ue, "_measure", spy)
    faint = {"impairments.spurs": [{"offset_hz": -2e5, "power_db": -10}], "policy": "halving"}
    watched = run(tmp_path / "watched", 3, overrides=faint)
    assert len(sent) > 3 and sum(sent) == 3 * 4096 * 8
    assert watched.noise == run(tmp_path / "recorded", 3, overrides=faint, record_iq=True).noise


def test_a_run_that_an_interferer_ends_blames_no_cable(tmp_path):
    jammed = {"impairments.spurs": [{"offset_hz": 250e3, "power_db": 30}], "waveform.sync": "preamble"}
    with pytest.warns(HilWarning), pytest.raises(RunError, match=r"a spur at \+250.0 kHz") as caught:
        run(tmp_path / "run", overrides=jammed | {"recovery.unlocked_in_a_row": 5})
    assert "cable" not in str(caught.value)


def test_simulated_white_noise_is_not_watched(tmp_path):
    assert run(tmp_path / "run", 4, overrides={}).noise is None


def test_no_sweep_ignores_the_air(tmp_path):
    with pytest.raises(InputError, match="these act on IQ samples"):
        hil.sweep(trials=2, overrides=AIR)
    with pytest.raises(InputError, match="real radios hear the real air"):
        hil.sweep(backend="soapy", profile="usrp-gpio", out=tmp_path / "sweep", overrides=AIR)
    assert all(AIR.items() <= part.overrides.items() for part in parts_for(None, None, AIR))
