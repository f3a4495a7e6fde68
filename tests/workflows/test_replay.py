"""Recording IQ samples, and replaying them."""

import json
import shutil

import numpy as np
import pytest
import sigmf

from hil.errors import InputError
from hil.experiment.resolution import resolve
from hil.store import recording
from hil.store.reader import RunStore
from hil.workflows import launch
from hil.workflows.replay import replay


def record(folder, pipeline="street", **overrides):
    return launch.run(resolve(pipeline, overrides=overrides), folder, in_process=True, record_iq=True)


def test_parts_are_valid_sigmf_whose_annotations_mark_each_beams_pilots(tmp_path, monkeypatch):
    monkeypatch.setattr(recording, "_PART_TRIALS", 4)
    record(tmp_path / "run", "four-locations", trials=10, snr_db=15, policy="top-4")
    with RunStore(tmp_path / "run") as store:
        best = [row.best_beam for row in store.rows()]
    parts = sorted(tmp_path.glob("run/iq/*.sigmf-meta"))
    strongest = {}
    for part in parts:
        file = sigmf.fromfile(part)
        file.validate()
        assert [each["name"] for each in file.get_global_field("core:extensions")] == ["hil"]
        for note in file.get_annotations():
            power = np.mean(
                np.abs(file.read_samples(note["core:sample_start"], note["core:sample_count"])) ** 2
            )
            strongest.setdefault(note["hil:trial"], []).append((power, note["hil:beam"]))
    assert len(parts) == 3
    assert [max(strongest[trial])[1] for trial in range(10)] == best


@pytest.mark.parametrize("policy", ["prior-aware", "adaptive"])
@pytest.mark.filterwarnings("ignore:The pilots of")
def test_a_moved_recording_gives_the_same_decisions(tmp_path, policy):
    summary = record(tmp_path / "run", trials=25, policy=policy, snr_source="estimated")
    shutil.move(tmp_path / "run", tmp_path / "moved")
    (tmp_path / "moved/run.sqlite").unlink()
    result = replay(tmp_path / "moved")
    assert (result.trials, result.same, result.same_picks) == (25, 25, result.rounds)
    assert result.mean_gain == pytest.approx(summary.mean_gain, abs=1e-6)


def test_other_receiver_settings_give_other_decisions(tmp_path):
    record(tmp_path / "run", "impaired", trials=30, snr_db=-6)
    assert replay(tmp_path / "run").same == 30
    assert replay(tmp_path / "run", {"waveform.max_offset_ppm": 0}).failed == 30
    record(tmp_path / "weak", "impaired", trials=30, snr_db=-6, **{"waveform.pilot_backoff_db": 5})
    strict = replay(tmp_path / "weak", {"waveform.false_lock_probability": 1e-30})
    assert strict.unlocked > replay(tmp_path / "weak").unlocked
    assert strict.changed == len(strict.changes) > 0
    assert strict.mean_gain < strict.recorded_mean_gain


def test_what_cannot_be_replayed_is_named(tmp_path):
    record(tmp_path / "run", "four-locations", trials=3)
    with pytest.raises(InputError, match="would change the frame"):
        replay(tmp_path / "run", {"waveform.silent_pilots": 64})
    assert replay(tmp_path / "run", {"policy": "top-1"}).diverged == 3
    [data] = tmp_path.glob("run/iq/*.sigmf-data")
    data.write_bytes(data.read_bytes()[:-8])
    with pytest.raises(InputError, match="does not match the checksum"):
        replay(tmp_path / "run")
    data.with_suffix(".sigmf-meta").write_text("{")
    with pytest.raises(InputError, match="is damaged"):
        replay(data)
    with pytest.raises(InputError, match="--record-iq"):
        replay(tmp_path)


def test_impossible_numbers_in_the_metadata_reach_no_policy_and_no_score(tmp_path):
    record(tmp_path / "run", "four-locations", trials=1)
    [part] = tmp_path.glob("run/iq/*.sigmf-meta")
    meta = json.loads(part.read_text())
    [capture] = meta["captures"]
    for field, value in [
        *((field, value) for field in ("elapsed_s", "accuracy_m") for value in (np.nan, np.inf, -1.0)),
        ("snr_db", np.nan),
        ("features", [1e200]),
        ("gains", [np.nan] * len(capture["hil:gains"])),
        ("gains", [1.0]),
        ("decision", -1),
        ("decision", len(capture["hil:gains"])),
    ]:
        part.write_text(json.dumps({**meta, "captures": [{**capture, f"hil:{field}": value}]}))
        with pytest.raises(InputError, match=f"is damaged.*{field}"):
            replay(tmp_path / "run")
    meta["global"]["hil:setup"]["pipeline"]["budget"] = "many"
    part.write_text(json.dumps(meta))
    with pytest.raises(InputError, match=r"is damaged \(at setup\.pipeline\.budget: "):
        replay(tmp_path / "run")


def test_trials_that_lost_their_score_with_the_lock_are_not_scored_in_a_replay(tmp_path):
    from tests.workflows.test_weak_links import JUMP, run

    keys = {JUMP + "at_trial": 12, JUMP + "ppm": 0.2, "waveform.check_every": 10}
    summary = run(tmp_path / "run", "timed", 30, keys, record_iq=True)
    replayed = replay(tmp_path / "run")
    assert summary.unlocked > 1 and replayed.scored == summary.scored
    assert replayed.recorded_mean_gain == pytest.approx(summary.mean_gain)
