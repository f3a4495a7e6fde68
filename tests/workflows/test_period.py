"""`period_s` in simulated time. With `sync: shared`, a frame lasts 1 us for each pilot and 1024 us more."""

import itertools

import numpy as np
import pytest

import hil
from hil.errors import AttemptError, HilWarning, LinkError
from hil.experiment.resolution import resolve
from hil.link.peers import LocalPeers
from hil.roles.role_client import RoleClient
from hil.store.reader import RunStore
from hil.workflows import launch
from hil.workflows.replay import replay
from sim_backend.backend import SimReceiver

UNAWARE = """
import hil

class Mine(hil.Policy):
    def align(self, belief):
        for beam in belief.prior.argsort(kind="stable")[::-1][:8]:
            yield hil.Schedule([beam], [32])
        return hil.Decision(0)

class Aware(Mine):
    def align(self, belief):
        try:
            return (yield from super().align(belief))
        except hil.OutOfTimeError:
            return hil.Decision(belief.time.rounds(256))
"""


def run(folder, keys, **options):
    setup = resolve("four-locations", overrides={"trials": 6, "budget": 256, **keys})
    return launch.run(setup, folder, in_process=True, **options)


def trials(folder):
    with RunStore(folder) as store:
        return list(store.trials())


def timing(folder):
    return [
        (r.instant, r.skipped, r.late, r.held_after_ms, r.time_left_s, r.digest) for r, _ in trials(folder)
    ]


@pytest.mark.filterwarnings("ignore:The policy track follows")
@pytest.mark.parametrize("policy", ["adaptive", "track"])
@pytest.mark.parametrize(
    ("period_ms", "rounds", "pilots"), [(10, 3, 256), (6.4, 2, 256), (4, 1, 256), (3.1245, 1, 100)]
)
def test_rounds_are_chosen_to_fit(tmp_path, policy, period_ms, rounds, pilots):
    summary = run(tmp_path / "run", {"policy": policy, "period_s": period_ms / 1e3})
    assert (summary.deadlines.instants, summary.deadlines.missed, summary.deadlines.cut_short) == (6, 0, 0)
    for row, _ in trials(tmp_path / "run"):
        assert (row.rounds, row.pilots) == (rounds, pilots)
        assert row.held_after_ms == pytest.approx(rounds * 3.024 + pilots / 1e3)


def test_a_long_period_changes_no_decision_and_is_not_waited_for(tmp_path):
    free, timed = (run(tmp_path / str(s), {"policy": "adaptive", "period_s": s}) for s in (None, 3600))
    assert free.digest == timed.digest and free.deadlines is None


def test_an_overrun_leaves_the_grid_and_counts_the_skipped_instants(tmp_path):
    notes = []
    summary = run(tmp_path / "run", {"period_s": 0.0015}, advance=lambda *told: notes.append(told[2]))
    assert [row.instant for row, _ in trials(tmp_path / "run")] == [0, 3, 6, 9, 12, 15]
    kept = summary.as_json()["deadlines"]
    assert (kept["instants"], kept["missed"], kept["late"], kept["skipped"]) == (16, 16, 6, 10)
    assert any("1 of 1 deadlines missed" in note for note in notes)


def test_a_reference_sweep_skips_instants_but_makes_no_decision_late(tmp_path):
    keys = {"period_s": 0.004, "scoring.method": "reference", "scoring.repetitions": 64, "snr_db": 0}
    kept = run(tmp_path / "run", keys).deadlines
    sweep_ms = 2 + 1.024 + 0.064 * resolve("four-locations").pipeline.codebook().beams
    assert (kept.late, kept.skipped) == (0, 5 * int((3.28 + sweep_ms) / 4))


def test_time_is_kept_for_a_beacon_that_falls_due(tmp_path):
    keys = {"policy": "adaptive", "period_s": 0.02, "snr_db": 0, "trials": 12}
    run(tmp_path / "run", keys | {"waveform.sync": "timed", "waveform.check_every": 5})
    rows = [row for row, _ in trials(tmp_path / "run")][1:-1]
    with_beacon, without = ([row for row in rows if bool(row.preamble_samples) == kind] for kind in (1, 0))
    assert max(row.rounds for row in with_beacon) < max(row.rounds for row in without)
    assert not any(row.late or row.cut_short or row.pilots < 256 for row in rows)


@pytest.mark.parametrize("policy", ["adaptive", "halving", "hiepm", "hierarchical"])
def test_sweeps_and_replays_agree_with_a_run(tmp_path, policy):
    keys = {"policy": policy, "period_s": 0.01, "snr_db": 50, "snr_spread_db": 0, "trials": 12}
    summary = run(tmp_path / "run", keys, record_iq=True)
    assert (summary.mean_rounds, summary.deadlines.missed) == (3, 0)
    assert summary.deadlines.cut_short == (0 if policy == "adaptive" else 12)
    assert replay(tmp_path / "run").same == 12
    keys = {"period_s": 0.01}
    options = {"snr_db": 50, "snr_spread_db": 0, "budget": 256, "trials": 12, "workers": 1}
    [row] = hil.sweep("four-locations", tmp_path / "sweep", policies=policy, overrides=keys, **options).rows
    assert (row.rounds, row.pilots) == (summary.mean_rounds, summary.mean_pilots)
    assert row.mean_gain == pytest.approx(summary.mean_gain, abs=1e-6)


@pytest.mark.parametrize("key", ["period_s", "round_cost_s"])
def test_a_replay_refuses_times_that_it_would_ignore(tmp_path, key):
    run(tmp_path / "run", {"period_s": 0.01, "trials": 1}, record_iq=True)
    with pytest.raises(hil.InputError, match="cannot be set"):
        replay(tmp_path / "run", {key: 0.004})


def test_a_sweep_warns_of_late_decisions(tmp_path):
    options = {"policies": "exhaustive", "snr_db": 0, "budget": 256, "trials": 4, "workers": 1}
    with pytest.warns(HilWarning, match="longer than period_s"):
        hil.sweep("four-locations", tmp_path / "sweep", overrides={"period_s": 0.003}, **options)


def test_a_policy_that_knows_nothing_of_time_gets_the_strongest_beam_so_far(tmp_path):
    (tmp_path / "mine.py").write_text(UNAWARE)
    run(tmp_path / "run", {"policy": f"{tmp_path}/mine.py:Mine", "period_s": 0.01})
    for row, detail in trials(tmp_path / "run"):
        heard = {each.beams[0]: np.abs(each.measurement.averages).item() for each in detail.rounds}
        assert (row.rounds, row.cut_short, row.beam) == (3, True, max(heard, key=heard.get))
    run(tmp_path / "aware", {"policy": f"{tmp_path}/mine.py:Aware", "period_s": 0.01})
    assert {row.beam for row, _ in trials(tmp_path / "aware")} == {3}


@pytest.mark.parametrize("sync", ["shared", "timed", "beacon"])
def test_neither_a_resume_nor_a_fault_changes_the_times(tmp_path, monkeypatch, sync):
    keys = {
        "policy": "adaptive",
        "period_s": 0.003,
        "round_cost_s": 5e-4,
        "waveform.sync": sync,
        "snr_db": -5,
    }
    if sync == "shared":
        keys["period_s"] = 0.0015
    assert run(tmp_path / "calm", keys).deadlines.skipped
    run(tmp_path / "resumed", keys | {"trials": 1})
    run(tmp_path / "resumed", keys | {"trials": 3}, resume=True)
    run(tmp_path / "resumed", keys, resume=True)
    hold, collect, holds, captures = (
        RoleClient.hold,
        SimReceiver.collect,
        itertools.count(),
        itertools.count(),
    )

    def lost(self, beam):
        if next(holds) == 1:
            raise LinkError("The front end fell silent.")
        hold(self, beam)

    def damaged(self, timeout_s):
        if next(captures) == 4:
            raise AttemptError("overflow", "Samples were lost.")
        return collect(self, timeout_s)

    monkeypatch.setattr(RoleClient, "hold", lost)
    monkeypatch.setattr(SimReceiver, "collect", damaged)
    monkeypatch.setattr(LocalPeers, "join", lambda self, after=None: {})
    run(tmp_path / "faulty", keys)
    assert timing(tmp_path / "calm") == timing(tmp_path / "resumed") == timing(tmp_path / "faulty")


def test_a_routine_check_of_the_lock_is_one_short_beacon(tmp_path):
    keys = {"waveform.sync": "timed", "waveform.check_every": 5, "period_s": 0.02, "snr_db": -6, "trials": 40}
    run(tmp_path, keys)
    rows = [row for row, _ in trials(tmp_path)][1:-1]
    assert {row.preamble_samples for row in rows} == {0, 3 * 1024}
    assert all(row.locked and not row.late for row in rows)
