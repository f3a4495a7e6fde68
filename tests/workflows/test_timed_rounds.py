"""The messages of a round with `sync: timed` and `beacon`, and what follows when one end fails."""

import itertools
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hil.errors import AttemptError
from hil.link import messages, wire
from hil.link.peers import LocalPeer
from hil.link.responder import Responder
from hil.phy.frame import Frame, Segment
from hil.phy.sync.readings import sample_at, time_of
from sim_backend.backend import TimedSimFrontEnd
from sim_backend.timed import TimedSimReceiver
from tests.workflows.test_weak_links import both, run, snr_kept, trials_of

KEYS = {"policy": "halving", "snr_db": -4}
PAIRS = {**KEYS, "array.elements": 4, "ue_array.elements": 2, "prior.model": None}
PAIRS["prior.table"] = [{"position": [0, 0], "beams": {0: 0.5}}]  # so that no model is trained


@pytest.fixture
def asked(monkeypatch):
    seen, send = [], LocalPeer.send
    monkeypatch.setattr(LocalPeer, "send", lambda self, request: (seen.append(request), send(self, request)))
    return seen


def of_trial(requests, trial):
    first = requests.index(
        next(each for each in requests if type(each) is messages.Locate and each.trial == trial)
    )
    names = [type(request).__name__ for request in requests[first:]]
    return [name for name in names[1 : names.index("Hold")] if name != "ReadClock"]


def fail_once(monkeypatch, device, method, cause):
    """At the first round of trial 1."""
    inner, failed = getattr(device, method), []

    def failing(self, shot, *rest):
        if shot[:2] == (1, 0) and not failed:
            failed.append(shot)
            raise AttemptError(cause, "It failed.")
        return inner(self, shot, *rest)

    monkeypatch.setattr(device, method, failing)


@both
def test_a_round_is_one_message_to_each_end_and_measures_what_an_armed_ue_does(
    tmp_path, monkeypatch, asked, sync
):
    prompt = run(tmp_path / "prompt", sync, 3, KEYS)
    rounds = trials_of(tmp_path / "prompt")[1][0].rounds
    assert rounds > 1
    assert of_trial(asked, 1) == ["Offer", "Collect"] * rounds

    asked.clear()
    monkeypatch.delattr(TimedSimReceiver, "history_ns")  # as in a backend written for 0.2.0
    armed = run(tmp_path / "armed", sync, 3, KEYS)
    assert of_trial(asked, 1) == ["Offer", "Listen", "SendAt", "Collect"] * rounds
    assert armed.digest == prompt.digest


def test_the_ue_hears_nothing_of_a_frame_that_failed_and_the_transmitter_is_stopped(
    tmp_path, monkeypatch, asked
):
    fail_once(monkeypatch, TimedSimFrontEnd, "send_at", "late-burst")
    monkeypatch.setattr(TimedSimFrontEnd, "stop", lambda self: asked.append("off"))
    summary = run(tmp_path / "run", "timed", 3, KEYS)
    assert of_trial(asked, 1)[:4] == ["Offer", "str", "Offer", "Collect"]
    assert (summary.failed, summary.faults) == (0, {"late-burst": 1})
    offers = [each for each in asked if isinstance(each, messages.Offer) and each.frame_id[0] == 1]
    assert [offer.rule.margin_ns > 0 for offer in offers[:3]] == [False, True, False]


@pytest.fixture
def noticed(monkeypatch):
    """The roles answer as over a socket, on which each notice arrives twice."""
    noticed, sessions, numbers = [], {}, itertools.count(2)

    def send(self, request):
        if self not in sessions:  # greeted once, since a greeting makes the UE drop its pieces
            responder = Responder(self.role, {}, {}, 1e9, lambda _: None)
            hello = responder.answer(wire.pack(wire.Header(1, 1), messages.Hello({})))
            sessions[self] = responder, wire.body_of(hello, wire.REPLIES).session
        responder, session = sessions[self]
        data, posted = wire.pack(wire.Header(session, next(numbers)), request), []
        reply = responder.answer(data, posted.append)
        noticed.extend(posted)
        self.replies = [wire.body_of(each, wire.REPLIES) for each in [*posted, *posted, reply]]

    def wait(self, kind, extra_s=0.0):
        if isinstance(reply := self.replies.pop(0), messages.Refusal):
            raise AttemptError(reply.cause, reply.text)
        return reply

    monkeypatch.setattr(LocalPeer, "send", send)
    monkeypatch.setattr(LocalPeer, "wait", wait)
    return noticed


@both
@pytest.mark.parametrize("keys", [KEYS, PAIRS], ids=["whole", "in pieces"])
def test_the_simulator_announces_its_frames_and_keeps_its_digest(tmp_path, request, sync, keys):
    plain = run(tmp_path / "plain", sync, 3, keys)
    noticed = request.getfixturevalue("noticed")
    assert run(tmp_path / "announced", sync, 3, keys).digest == plain.digest
    assert len(noticed) >= sum(row.rounds for row, _ in trials_of(tmp_path / "announced")) > 3


def test_a_frame_that_fails_after_it_was_announced_is_measured_but_not_used(tmp_path, monkeypatch, noticed):
    stalled = []

    def send_soon(self, shot, frame, beams, not_before_ns, started):
        started(start_ns := not_before_ns + 500_000)
        if shot[:2] == (1, 0) and not stalled:
            stalled.append(shot)
            self.send_at(shot, Frame(0 * frame.samples, frame.segments), beams, start_ns)
            raise AttemptError("underflow", "It stalled.")
        self.send_at(shot, frame, beams, start_ns)
        return start_ns, ()

    monkeypatch.setattr(TimedSimFrontEnd, "send_soon", send_soon, raising=False)
    summary = run(tmp_path / "run", "timed", 3, {"policy": "top-4", "snr_db": 20})
    assert noticed and (summary.failed, summary.faults) == (0, {"underflow": 1})
    assert snr_kept(trials_of(tmp_path / "run")[1:2]) > 0.5


def test_after_a_fault_of_the_ue_it_is_armed_until_it_says_that_its_stream_runs(tmp_path, monkeypatch, asked):
    fail_once(monkeypatch, TimedSimReceiver, "arm_at", "late-capture")
    summary = run(tmp_path / "run", "timed", 3, KEYS)
    assert of_trial(asked, 1)[:6] == ["Offer", "Collect", "Offer", "Listen", "SendAt", "Collect"]
    assert "Listen" not in of_trial(asked, 2)
    assert (summary.failed, summary.faults) == (0, {"late-capture": 1})


def test_a_frame_that_would_outlast_the_history_is_armed(tmp_path, monkeypatch, asked):
    monkeypatch.setattr(TimedSimReceiver, "history_ns", 100_000_000)
    run(tmp_path / "run", "timed", 2, {**KEYS, "policy": "top-2", "scoring.method": "reference"})
    assert of_trial(asked, 1)[:2] == ["Offer", "Collect"]
    sweeps = [each for each in asked if isinstance(each, messages.Offer) and len(each.beams) == 64]
    assert sweeps and not any(offer.rule for offer in sweeps)


@pytest.mark.parametrize("scramble", [False, True])
def test_slots_are_found_in_a_frame_that_left_late_and_with_pauses(tmp_path, monkeypatch, scramble):
    random = np.random.default_rng(0)

    def send_soon(self, shot, frame, beams, not_before_ns, started):
        pauses = [0, *random.integers(0, 900, len(beams) - 1).tolist()]
        parts = [
            np.pad(frame.samples[each.start : each.stop], (pause, 0))
            for each, pause in zip(frame.segments, pauses, strict=True)
        ]
        edges = np.cumsum([0, *map(len, parts)]).tolist()
        segments = tuple(
            Segment(start, stop, slot) for slot, (start, stop) in enumerate(itertools.pairwise(edges))
        )
        start_ns = not_before_ns + 1000 * int(random.integers(0, 700))
        self.send_at(shot, Frame(np.concatenate(parts), segments), beams, start_ns)
        return start_ns, tuple(pauses)

    monkeypatch.setattr(TimedSimFrontEnd, "send_soon", send_soon, raising=False)
    keys = {**KEYS, "policy": "top-4", "snr_db": 5, "waveform.scramble": scramble}
    assert run(tmp_path / "run", "timed", 100, keys).unlocked == 0
    assert snr_kept(trials_of(tmp_path / "run")) == pytest.approx(1, abs=0.05)


@given(st.integers(-(10**19), 10**19), st.sampled_from([1e6, 2e9, 5e8, 7.68e6, 1e6 / 3]))
def test_times_and_samples_round_as_exact_fractions_do(count, rate_hz):
    assert sample_at(count, rate_hz) == round(count * Fraction(rate_hz) / 10**9)
    assert time_of(count, rate_hz) == round(count * 10**9 / Fraction(rate_hz))
