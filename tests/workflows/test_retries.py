"""Damaged captures, on the simulator with a receiver that is made to fail."""

import pytest

from hil.errors import AttemptError, RunError
from hil.experiment.resolution import resolve
from hil.store.reader import RunStore
from hil.store.summary import summarise
from hil.workflows import launch
from sim_backend.backend import SimFrontEnd, SimReceiver


def run(folder, trials=6):
    return launch.run(resolve("four-locations", overrides={"trials": trials}), folder, in_process=True)


def damage(monkeypatch, damaged):
    collect, calls = SimReceiver.collect, iter(range(10**6))

    def unreliable(self, timeout_s):
        if next(calls) in damaged:
            raise AttemptError("overflow", "Samples were lost.")
        return collect(self, timeout_s)

    monkeypatch.setattr(SimReceiver, "collect", unreliable)


def test_a_retry_leaves_the_result_as_it_was(tmp_path, monkeypatch):
    calm = run(tmp_path / "calm")
    damage(monkeypatch, {1, 2, 5})
    summary = run(tmp_path / "run")
    assert (summary.digest, summary.failed, summary.faults) == (calm.digest, 0, {"overflow": 3})


def test_a_trial_that_stays_damaged_is_failed_and_never_scored(tmp_path, monkeypatch):
    damage(monkeypatch, {2, 3, 4})
    summary = run(tmp_path / "run")
    assert (summary.trials, summary.scored, summary.failures) == (6, 5, {"overflow": 1})
    with RunStore(tmp_path / "run") as store:
        row = list(store.rows())[2]
    assert (row.failure, row.beam, row.gain, row.retries) == ("overflow", None, None, 2)


@pytest.mark.parametrize(("trials", "stored"), [(100, 10), (3, 3)])
def test_a_dead_bench_ends_the_run_with_the_transmitter_off(tmp_path, monkeypatch, trials, stored):
    damage(monkeypatch, range(10**6))
    events, send = [], SimFrontEnd.send
    monkeypatch.setattr(SimFrontEnd, "send", lambda *given: (events.append("on"), send(*given)))
    monkeypatch.setattr(SimFrontEnd, "stop", lambda _: events.append("off"))
    with pytest.raises(RunError, match=f"{stored} trials in a row failed. The last: Samples were lost"):
        run(tmp_path / "run", trials)
    summary = summarise(tmp_path / "run")
    assert (summary.status, summary.failed, events[-1]) == ("failed", stored, "off")


def test_the_front_end_holds_the_chosen_beam(tmp_path, monkeypatch):
    held = []
    monkeypatch.setattr(SimFrontEnd, "select", lambda _, beam: held.append(beam))
    run(tmp_path / "run", 20)
    with RunStore(tmp_path / "run") as store:
        assert held == [row.beam for row in store.rows()]
