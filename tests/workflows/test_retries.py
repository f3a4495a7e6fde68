"""Damaged captures, on the simulator with a receiver that is made to fail."""

import time
from concurrent.futures import ThreadPoolExecutor

import pytest

from benchmarks.faults import free_address
from hil.errors import AttemptError, RunError
from hil.experiment.resolution import resolve
from hil.link.responder import Responder
from hil.processes import role_process
from hil.processes.job import Observer, RunJob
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


@pytest.mark.parametrize("mishap", ["refused", "slow", "lost"])
def test_a_frame_that_needs_no_confirmation_is_still_followed_up(tmp_path, monkeypatch, mishap):
    calm, left = run(tmp_path / "calm"), [mishap]
    send, answer = SimFrontEnd.send, Responder.answer

    def unreliable_send(self, shot, *rest):
        if shot.trial == 2 and left and mishap != "lost":
            if left.pop() == "refused":
                raise AttemptError("underflow", "The frame was cut short.")
            time.sleep(0.2)
        send(self, shot, *rest)

    def unreliable_answer(self, data, *rest):
        return None if left == ["lost"] and b"Transmit" in data and left.pop() else answer(self, data, *rest)

    monkeypatch.setattr(SimFrontEnd, "send", unreliable_send)
    monkeypatch.setattr(Responder, "answer", unreliable_answer)
    keys = {f"link.{name}": free_address() for name in ("frontend", "ue", "air")}
    keys |= {"trials": 6, "link.timeout_s": 6, "link.silence_s": 30, "link.wait_s": 60}
    setup = resolve("four-locations", overrides=keys)
    (tmp_path / "run").mkdir()
    with ThreadPoolExecutor() as threads:
        for name in ("frontend", "ue"):
            threads.submit(role_process.serve, setup, setup.pipeline.link, [name], print, stay=False)
        launch.carry_out(RunJob(setup=setup, out=tmp_path / "run"), "hosts", Observer())
    summary = summarise(tmp_path / "run")
    assert (left, summary.digest, summary.failed) == ([], calm.digest, 0)
    assert (summary.faults.get("underflow", 0), summary.faults.get("rejoin")) == (mishap == "refused", None)
