"""Every shipped policy meets ill-fitting input with one clear error, also when it is driven by hand."""

from dataclasses import replace
from functools import wraps

import numpy as np
import pytest
from msgspec import structs

import hil
from hil.config.array import ArraySettings
from hil.engine.alignment import Engine
from hil.errors import InputError
from hil.policies.interface import Conditions, Decision, Measurement, Measurements, Outcome, Schedule
from hil.policies.registry import known_policies, make_policy, policy_class
from hil.prior.source import open_prior
from hil.roles.ue import Ue
from tests.policies.air import beliefs_of

NAMES = [name.replace("-K", "-2") for name, line in known_policies().items() if "Installed" not in line]
CONDITIONS = Conditions(ArraySettings(elements=8).codebook(wide=True), 32)
PRIOR = np.array([0.5, 0.25, 0.125, 0.125, 0, 0, 0, 0])
BELIEFS = beliefs_of([PRIOR, PRIOR], -3.0)
OUTCOME = Outcome(
    0, np.zeros(2), -3.0, [(Schedule((1,), (4,)), Measurement(np.ones((1, 1)), 0))], Decision(1)
)


def with_beam_2(value):
    return np.where(np.arange(8) == 2, value, PRIOR)


@pytest.fixture(scope="module", params=[*NAMES, "hil.policies.paper.fixed_size:FixedSize"])
def policy(request):
    return make_policy(request.param, CONDITIONS)


@pytest.mark.parametrize(
    ("field", "value", "words"),
    [
        *(
            (field, value, f"The {field} {words}")
            for field in ("prior", "raw_prior")
            for value, words in [
                (np.tile(PRIOR, 2) / 2, r"has shape .*16.* 8 beams"),
                (PRIOR[:4], r"has shape .*4.* 8 beams"),
                (np.zeros(8), "is 0 for every beam"),
                (with_beam_2(-0.1), "of beam 2 is -0.1"),
                (with_beam_2(np.nan), "of beam 2 is nan"),
                (with_beam_2(np.inf), "of beam 2 is inf"),
            ]
        ),
        ("features", np.array([0, np.nan]), "features"),
        ("snr_db", np.nan, "snr_db"),
        ("accuracy_m", -1.0, "accuracy_m"),
        ("elapsed_s", np.inf, "elapsed_s"),
    ],
)
def test_a_bad_belief_is_named(policy, field, value, words):
    good = BELIEFS.row(0)
    with pytest.raises(InputError, match=words):
        next(policy.align(replace(good, **{field: value})))
    first = getattr(good, field) if np.shape(getattr(good, field)) == np.shape(value) else value
    with pytest.raises(InputError, match=words):
        next(policy.align_many(replace(BELIEFS, **{field: np.array([first, value], dtype=float)})))


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda averages, slot: (averages * np.nan, slot), "NaN"),
        (lambda averages, slot: (averages * 1e200, slot), "infinite power"),
        (lambda averages, slot: (averages.repeat(4, axis=-1), slot), "1 subcarriers"),
        (lambda averages, slot: (averages.repeat(2, axis=-2), slot), "each slot"),
        (lambda averages, slot: (averages[..., 0], slot), "have shape"),
        (lambda averages, slot: (averages, slot - 1), "strongest"),
        (lambda averages, slot: (averages, slot + averages.shape[-2]), "strongest"),
        (lambda averages, slot: (averages, slot + 0.5), "strongest"),
    ],
)
def test_a_bad_measurement_is_named(policy, spoil, words):
    for rounds, kind, slot in [
        (policy.align(BELIEFS.row(0)), Measurement, 0),
        (policy.align_many(BELIEFS), Measurements, np.zeros(2, dtype=int)),
    ]:
        averages = np.ones((*np.shape(next(rounds).beams), 1), dtype=complex)
        with pytest.raises(InputError, match=words):
            rounds.send(kind(*spoil(averages, slot)))


def test_lists_and_single_precision_give_the_same_alignment(policy):
    def align(belief, convert):
        rounds, measured, sent = policy.align(belief), None, []
        try:
            while True:
                sent.append(rounds.send(measured))
                measured = Measurement(convert([[beam % 3 / 2] for beam in sent[-1].beams]), 0)
        except StopIteration as end:
            return sent, end.value

    plain = replace(BELIEFS.row(0), prior=PRIOR.tolist(), raw_prior=PRIOR.astype("f4"), features=(0, 0))
    assert align(plain, list) == align(BELIEFS.row(0), lambda values: np.array(values, dtype=complex))


@pytest.mark.parametrize("name", [name for name in NAMES if policy_class(name).learns])
@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"raw_prior": np.zeros(8)}, "0 for every beam"),
        ({"decision": Decision(8)}, "beam 8"),
        ({"rounds": [(Schedule((99,), (4,)), OUTCOME.rounds[0][1])]}, "beam 99"),
        ({"rounds": [(OUTCOME.rounds[0][0], Measurement(np.ones((1, 4)), 0))]}, "1 subcarriers"),
    ],
)
def test_a_bad_outcome_is_named(name, change, words):
    policy = make_policy(name, CONDITIONS)
    policy.learn(OUTCOME)
    with pytest.raises(InputError, match=words):
        policy.learn(replace(OUTCOME, **change))


def run_with_one_bad_reply(folder, monkeypatch, field, spoil):
    handle, spoilt = Ue.handle, []

    def answer(ue, request):
        reply = handle(ue, request)
        if hasattr(reply, field) and not spoilt:
            spoilt.append(reply := structs.replace(reply, **{field: spoil(getattr(reply, field))}))
        return reply

    monkeypatch.setattr(Ue, "handle", answer)
    return hil.run(hil.resolve("four-locations", overrides={"trials": 2}), folder, in_process=True)


def test_a_run_measures_again_after_a_report_of_nan(tmp_path, monkeypatch):
    clean = run_with_one_bad_reply(tmp_path / "clean", monkeypatch, "averages", bytes)
    summary = run_with_one_bad_reply(tmp_path / "run", monkeypatch, "averages", lambda b: b"\xff" * len(b))
    assert (summary.faults, summary.digest) == ({"malformed-report": 1}, clean.digest)


def test_a_run_names_a_position_of_nan(tmp_path, monkeypatch):
    with pytest.raises(InputError, match=r"trial 0 the UE reports the features \(nan, 0.0\)"):
        run_with_one_bad_reply(tmp_path / "run", monkeypatch, "features", lambda _: (np.nan, 0.0))


def test_the_engine_skips_no_decorator_of_a_users_policy():
    parent = policy_class("top-1")

    class Shifted(parent):
        @wraps(parent.align)
        def align(self, belief):
            return Decision((yield from super().align(belief)).beam + 3)

    engine = Engine(open_prior(hil.resolve("four-locations").pipeline), Shifted(CONDITIONS))
    assert engine.align(0, BELIEFS.row(0), lambda _: OUTCOME.rounds[0][1]).decision.beam == 3
