"""A policy means the same in a run, a replay and a sweep: the same decisions, or the same error.

The pilots are at 60 dB, so that decisions do not depend on the noise, which a sweep draws differently.
"""

import textwrap
import time

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import hil
from hil.sweep.run import run_sweep

TRIALS = 5
KEYS = {"snr_db": 60, "snr_spread_db": 0, "trials": TRIALS}
HEAD = """
import sys, time
from dataclasses import replace
import numpy as np
from hil import *
from hil.errors import AttemptError
from hil.policies.bayesian.policies import Bayes
from hil.policies.paper.one_round import PriorAware
"""
SINGLE = """
def align(self, belief):
    order = np.argsort(-belief.raw_prior, kind="stable")
    beam = order[1]
    for step in range({rounds} + order[0] % 2):
        beams = order[[0, step + 1, step + 2]]
        heard = yield Schedule(beams, [8] * 3)
        {habit}
        beam = beams[heard.strongest]
    return Decision((beam + self.shift) % 64, 0.5)
"""
BATCH = """
def align_many(self, belief):
    order = np.argsort(-belief.raw_prior, axis=1, kind="stable")
    beam, rows = order[:, 1].copy(), np.arange(len(order))
    for step in range({rounds} + 1):
        beams, going = order[:, [0, step + 1, step + 2]], step < {rounds} + order[:, 0] % 2
        heard = yield Schedules(beams, np.full(beams.shape, 8) * going[:, None])
        if going.any():
            {habit}
        beam[going] = beams[rows, heard.strongest][going]
    return Decisions((beam + self.shift + {skew}) % 64, np.full(len(beam), 0.5))
"""
LEARN = """
def learn(self, outcome):
    self.shift += 1
    outcome.features[...] = 0
    for _, heard in outcome.rounds:
        assert abs(heard.averages).max() > 0
        heard.averages[...] = 0
"""
LEGAL = [
    "pass",
    "heard.averages[...] *= 0",
    "belief.prior[...] = belief.raw_prior[...] = belief.features[...] = 0",
    "self.conditions = replace(self.conditions, budget=1)",
]
ILLEGAL = {
    "sys.exit()": "called sys.exit",
    "1 / 0": "ZeroDivisionError",
    "raise AttemptError('overflow', 'mine')": "AttemptError",
    "next(iter([]))": "StopIteration",
    "yield 7": "must yield Schedule",
    "order[..., 0] += 64 + 2 * order[..., 1]": "scheduled beam",
    "self.shift = 0.5": "integer beam",
}
SHAPES = {
    "plain": "class Mine(Policy):\n{body}",
    "child": "class Mine(PriorAware):\n{body}",
    "mixin": "class Mixin:\n{body}\nclass Mine(Mixin, PriorAware): pass",
    "diamond": "class Idle(Bayes): pass\nclass Busy(Bayes):\n{body}\nclass Mine(Idle, Busy): pass",
    "patched": "class Rule:\n{body}\nclass Mine(PriorAware): pass\n"
    "for k, v in vars(Rule).items():\n    if k[0] != '_': setattr(Mine, k, v)",
}


def write(folder, body, shape="plain", name="mine.py"):
    text = SHAPES[shape].format(body=textwrap.indent("shift = 0\n" + body, "    "))
    (folder / name).write_text(HEAD + text)
    return f"{folder / name}:Mine"


def odd(folder, shape, form, habit, rounds, learns, name="mine.py"):
    """With both forms, the batch one is made to disagree."""
    parts = {"single": [SINGLE], "batch": [BATCH], "both": [SINGLE, BATCH]}[form]
    body = "".join(parts).format(rounds=rounds, habit=habit, skew=int(form == "both"))
    return write(folder, body + LEARN * learns, shape, name)


def run(folder, policy, **keys):
    setup = hil.resolve(overrides={**KEYS, "policy": policy, **keys})
    summary = hil.run(setup, folder, in_process=True, record_iq=True)
    with hil.RunStore(folder) as store:
        return summary, list(store.trials())


def sweep(policy, **keys):
    overrides = {**KEYS, "sweep.policies": [policy], "sweep.window": 1, **keys}
    return run_sweep(overrides=overrides, workers=1).rows[0]


FORMS = st.sampled_from(["single", "batch", "both"])


@settings(max_examples=30)
@given(st.sampled_from(list(SHAPES)), FORMS, st.sampled_from(LEGAL), st.integers(0, 2), st.booleans())
@example("mixin", "single", LEGAL[1], 1, False)
@example("plain", "single", LEGAL[2], 1, True)
def test_an_odd_policy_decides_as_the_plain_one_everywhere(
    tmp_path_factory, shape, form, habit, rounds, learns
):
    folder = tmp_path_factory.mktemp("legal")
    policy = odd(folder, shape, form, habit, rounds, learns)
    summary, trials = run(folder / "odd", policy)
    plain, plain_trials = run(
        folder / "plain", odd(folder, "plain", "single", "pass", rounds, learns, "plain.py")
    )
    assert summary.digest == plain.digest
    assert [detail for _, detail in trials] == [detail for _, detail in plain_trials]
    for number, (row, detail) in enumerate(trials):
        if detail.rounds:
            last = detail.rounds[-1]
            assert row.beam == (last.beams[last.strongest] + learns * number) % 64

    swept = sweep(policy)
    assert [window.mean_gain for window in swept.windows] == pytest.approx(
        [row.gain for row, _ in trials], abs=1e-9
    )
    assert (swept.pilots, swept.rounds) == pytest.approx((summary.mean_pilots, summary.mean_rounds))
    for name in ("mean_gain_ci", "miss_rate", "selection_miss_rate", "within_1db", "calibration_error"):
        assert getattr(swept, name) == pytest.approx(getattr(summary, name))
    if rounds:  # a recording holds only the trials that sent something
        replayed = hil.replay(folder / "odd")
        assert (replayed.same, replayed.mean_gain) == (TRIALS, pytest.approx(summary.mean_gain, abs=1e-7))


@settings(max_examples=30)
@given(st.sampled_from(list(SHAPES)), FORMS, st.sampled_from(list(ILLEGAL)))
def test_an_illegal_policy_meets_the_same_error_everywhere(tmp_path_factory, shape, form, habit):
    folder = tmp_path_factory.mktemp("illegal")
    run(folder / "recorded", odd(folder, "plain", "single", "pass", 2, False, "plain.py"))
    policy, messages = odd(folder, shape, form, habit, 2, False), set()
    for attempt in (
        lambda: run(folder / "run", policy),
        lambda: hil.replay(folder / "recorded", {"policy": policy}),
        lambda: sweep(policy),
    ):
        with pytest.raises(hil.InputError, match=ILLEGAL[habit]) as caught:
            attempt()
        messages.add(str(caught.value))
    assert len(messages) == 1


def test_state_kept_on_the_policy_within_an_alignment_is_not_mixed_up_in_a_sweep(tmp_path):
    body = """
def align(self, belief):
    self.beams = np.argsort(-belief.raw_prior, kind="stable")[:2]
    heard = yield Schedule(self.beams, [8, 8])
    return Decision(self.beams[heard.strongest])
"""
    assert sweep(write(tmp_path, body)).mean_gain == pytest.approx(sweep("top-2").mean_gain)


def test_a_policy_cannot_change_what_the_next_one_in_a_sweep_is_handed(tmp_path):
    body = """
def align(self, belief):
    for values in (belief.raw_prior, self.conditions.profiles.members, self.conditions.profiles.points):
        values[...] = 0
    yield Schedule([0], [1])
    return Decision(0)
"""
    keys = {"sweep.snr_db": -10, "trials": 40}
    after = run_sweep(overrides={**keys, "sweep.policies": [write(tmp_path, body), "bayes"]}, workers=1)
    alone = run_sweep(overrides={**keys, "sweep.policies": ["bayes"]}, workers=1)
    assert after.rows[1].mean_gain == alone.rows[0].mean_gain


def test_rounds_without_a_pilot_come_to_an_end(tmp_path):
    body = "def align_many(self, b):\n    while True: yield Schedules(*np.zeros((2, len(b), 1), dtype=int))"
    for attempt in (lambda policy: run(tmp_path / "run", policy), sweep):
        with pytest.raises(hil.InputError, match="1000 rounds in a row without a pilot"):
            attempt(write(tmp_path, body))


ROUND = "def align(self, belief):\n    yield Schedule([0], [1])\n"
HANGS = {
    "asleep": ROUND + "    time.sleep(3600)",
    "spinning": ROUND + "    while True: pass",
    "deaf": ROUND + "    while True:\n        try: time.sleep(60)\n        except BaseException: pass",
    "learning": ROUND + "    return Decision(0)\ndef learn(self, outcome): time.sleep(3600)",
    "starting": "def __init__(self, conditions): time.sleep(3600)",
    "importing": "time.sleep(3600)",
}


@pytest.mark.parametrize("kind", HANGS)
def test_a_policy_that_hangs_is_named_with_its_line(tmp_path, kind, monkeypatch):
    from sim_backend.backend import SimFrontEnd

    calls = []
    send = SimFrontEnd.send
    monkeypatch.setattr(SimFrontEnd, "send", lambda *given: (calls.append("send"), send(*given)))
    monkeypatch.setattr(SimFrontEnd, "stop", lambda _: calls.append("stop"))
    policy, keys = write(tmp_path, HANGS[kind]), {"recovery.policy_timeout_s": 0.5}
    for attempt in (lambda: run(tmp_path / "run", policy, **keys), lambda: sweep(policy, **keys)):
        with pytest.raises(
            hil.RunError, match=r"mine.py:Mine did not answer within 0.5 s.*mine.py, line \d+"
        ):
            attempt()
    assert calls[-1:] == ["stop"] or kind in ("starting", "importing")
    assert "send" in calls or kind in ("starting", "importing")


def test_the_deadline_is_for_each_call_and_not_for_a_whole_batch(tmp_path):
    policy = write(tmp_path, ROUND + "    time.sleep(0.05)\n    return Decision(0)")
    started = time.monotonic()
    assert sweep(policy, trials=30, **{"recovery.policy_timeout_s": 1}).trials == 30
    assert time.monotonic() - started > 1
