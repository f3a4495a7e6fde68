"""Whole runs with `waveform.scramble`: their codes, retries, recordings and reference sweeps."""

import json

import numpy as np
import pytest

from hil.config.setup import Setup
from hil.errors import HilWarning, InputError
from hil.experiment.resolution import resolve
from hil.link.messages import Report
from hil.roles.reference_sweeps import SweepSum
from hil.roles.role_client import RoleClient
from hil.store.reader import RunStore
from hil.workflows import launch
from hil.workflows.replay import replay
from tests.workflows.test_retries import damage

BURSTS = {"impairments.bursts": {"duration_s": 2e-4, "duty": 0.1}}


def run(folder, sync, trials=6, *, resume=False, record_iq=False, **overrides):
    keys = {"trials": trials, "policy": "adaptive", "waveform.sync": sync, "waveform.scramble": True}
    setup = resolve("four-locations", overrides=keys | overrides)
    return launch.run(setup, folder, in_process=True, resume=resume, record_iq=record_iq)


def rounds(folder):
    with RunStore(folder) as store:
        return [each for _, detail in store.trials() for each in detail.rounds]


def test_a_retry_or_a_resume_keeps_the_digest_and_another_bench_has_another(tmp_path, monkeypatch):
    calm = run(tmp_path / "calm", "preamble")
    assert run(tmp_path / "other", "preamble", **{"waveform.scramble_id": 1}).digest != calm.digest
    damage(monkeypatch, {1, 2, 5})
    assert run(tmp_path / "run", "preamble", 3).faults == {"overflow": 3}
    assert run(tmp_path / "run", "preamble", resume=True).digest == calm.digest


def test_on_radios_each_attempt_has_its_own_code():
    client = RoleClient(resolve("street", backend="soapy", profile="usrp-gpio"), None, needs_arming=True)
    assert client._code(3, 0) != client._code(3, 0)


@pytest.mark.parametrize("sync", ["shared", "preamble", "bursts", "timed", "beacon"])
@pytest.mark.filterwarnings("ignore::hil.errors.HilWarning")
def test_each_frame_has_its_own_code_and_a_recording_among_bursts_replays(tmp_path, sync):
    summary = run(tmp_path / "run", sync, record_iq=True, **BURSTS)
    sent, again = rounds(tmp_path / "run"), replay(tmp_path / "run")
    assert len({each.code for each in sent}) == len(sent) > 6
    assert any(each.measurement.slot_noise is not None for each in sent)
    assert (summary.scored, again.same, again.same_picks) == (6, 6, len(sent))


def test_a_recording_is_never_replayed_under_a_wrong_code(tmp_path):
    run(tmp_path / "run", "shared", 2, record_iq=True)
    for change in {"waveform.scramble": False}, {"waveform.scramble_id": 4}:
        with pytest.raises(InputError, match="would change the frame"):
            replay(tmp_path / "run", change)
    [part] = tmp_path.glob("run/iq/*.sigmf-meta")
    meta = json.loads(part.read_text())
    del meta["captures"][1]["hil:code"]
    part.write_text(json.dumps(meta))
    with pytest.raises(InputError, match="has no hil:code"):
        replay(tmp_path / "run")


def sweep(snrs, slot_noise, count, rng):
    noise = rng.normal(size=(len(snrs), 2)) @ [1, 1j] / np.sqrt(2 * count)
    averages = np.sqrt(np.divide(snrs, slot_noise)) + noise
    return Report(0, averages.tobytes(), 1.0, 0.0, True, (), b"", b"", slot_noise=tuple(slot_noise))


def test_a_reference_is_not_trusted_while_a_burst_may_hide_the_best_beam():
    rng, snrs, swept = np.random.default_rng(0), np.array([20.0, 50.0, 5.0]), SweepSum(3, 30.0)
    swept.add(sweep(snrs, [1.0, 1e6, 2.0], 256, rng), 256)
    assert not swept.trusted
    order = np.array([1, 2, 0])
    swept.add(sweep(snrs[order], [3.0, 1e6, 1.0], 256, rng), 256, order)
    assert swept.trusted
    assert swept.reference(0.1).snrs == pytest.approx(snrs / 10, rel=0.1)


def pluto(overrides=None):
    return resolve("street", backend="soapy", profile="pluto-external", virtual=True, overrides=overrides)


def before_scrambling():
    written = pluto().model_dump(mode="json")
    for part in "pipeline", "profile":
        del written[part]["waveform"]["scramble"]
    return Setup.model_validate(written)


def test_a_run_from_before_scrambling_resumes_under_the_shipped_profile_without_it_time_and_again():
    now, stored = pluto(), before_scrambling()
    assert now.with_pilots_of(Setup.model_validate_json(now.model_dump_json())) == now
    for _ in range(2):
        with pytest.warns(HilWarning, match="began without it"):
            resumed = now.with_pilots_of(stored)
        assert resumed.model_dump() == stored.model_dump() != now.model_dump()
        stored = Setup.model_validate_json(resumed.model_dump_json())


@pytest.mark.parametrize("key", ["waveform.scramble", "profile.waveform.scramble"])
def test_scrambling_that_was_asked_for_stays_a_changed_setting(key):
    assert pluto({key: True}).with_pilots_of(before_scrambling()).pipeline.waveform.scramble
