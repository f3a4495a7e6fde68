"""The messages of a round with `sync: timed` and `beacon`, and what follows when one end fails."""

from fractions import Fraction
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hil.errors import AttemptError
from hil.link import messages
from hil.link.peers import LocalPeer
from hil.phy.frame import Frame, Segment
from hil.phy.sync.readings import sample_at, time_of
from sim_backend.backend import TimedSimFrontEnd
from sim_backend.timed import TimedSimReceiver
from tests.workflows.test_weak_links import both, run, snr_kept, trials_of

KEYS = {"policy": "halving", "snr_db": -4}


@pytest.fixture
def asked(monkeypatch):
    seen, send = [], LocalPeer.send
    monkeypatch.setattr(LocalPeer, "send", lambda self, request: (seen.append(request), send(self, request)))
    return seen


def of_trial(requests, trial):
    first = requests.index(messages.Locate(trial))
    names = [type(request).__name__ for request in requests[first:]]
    return names[: names.index("Hold")]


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
    assert of_trial(asked, 1) == ["Locate", "ReadClock", "ReadClock", *["Offer", "Collect"] * rounds]

    asked.clear()
    monkeypatch.delattr(TimedSimReceiver, "history_ns")  # as in a backend written for 0.2.0
    armed = run(tmp_path / "armed", sync, 3, KEYS)
    assert of_trial(asked, 1)[3:] == ["Offer", "Listen", "SendAt", "Collect"] * rounds
    assert armed.digest == prompt.digest


def test_the_ue_hears_nothing_of_a_frame_that_failed_and_the_transmitter_is_stopped(
    tmp_path, monkeypatch, asked
):
    fail_once(monkeypatch, TimedSimFrontEnd, "send_at", "late-burst")
    monkeypatch.setattr(TimedSimFrontEnd, "stop", lambda self: asked.append("off"))
    summary = run(tmp_path / "run", "timed", 3, KEYS)
    assert of_trial(asked, 1)[3:7] == ["Offer", "str", "Offer", "Collect"]
    assert (summary.failed, summary.faults) == (0, {"late-burst": 1})
    offers = [each for each in asked if isinstance(each, messages.Offer) and each.frame_id[0] == 1]
    assert [offer.rule.margin_ns > 0 for offer in offers[:3]] == [False, True, False]


def test_after_a_fault_of_the_ue_it_is_armed_until_it_says_that_its_stream_runs(tmp_path, monkeypatch, asked):
    fail_once(monkeypatch, TimedSimReceiver, "arm_at", "late-capture")
    summary = run(tmp_path / "run", "timed", 3, KEYS)
    assert of_trial(asked, 1)[3:9] == ["Offer", "Collect", "Offer", "Listen", "SendAt", "Collect"]
    assert "Listen" not in of_trial(asked, 2)
    assert (summary.failed, summary.faults) == (0, {"late-capture": 1})


def test_a_frame_that_would_outlast_the_history_is_armed(tmp_path, monkeypatch, asked):
    monkeypatch.setattr(TimedSimReceiver, "history_ns", 100_000_000)
    run(tmp_path / "run", "timed", 2, {**KEYS, "policy": "top-2", "scoring.method": "reference"})
    assert of_trial(asked, 1)[3:5] == ["Offer", "Collect"]
    sweeps = [each for each in asked if isinstance(each, messages.Offer) and len(each.beams) == 64]
    assert sweeps and not any(offer.rule for offer in sweeps)


@pytest.mark.parametrize("scramble", [False, True])
def test_slots_are_found_in_a_frame_that_left_late_and_with_pauses(tmp_path, monkeypatch, scramble):
    random = np.random.default_rng(0)

    def send_soon(self, shot, frame, beams, not_before_ns):
        pauses = [0, *random.integers(0, 900, len(beams) - 1).tolist()]
        parts = [
            np.pad(frame.samples[each.start : each.stop], (pause, 0))
            for each, pause in zip(frame.segments, pauses, strict=True)
        ]
        edges = np.cumsum([0, *map(len, parts)]).tolist()
        segments = tuple(Segment(start, stop, slot) for slot, (start, stop) in enumerate(pairwise(edges)))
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
