"""Holds what a policy returns to the rules, before any of it reaches a transmitter or a result."""

import reprlib
from collections.abc import Generator
from types import GeneratorType
from typing import TypeVar

import numpy as np

from hil.errors import InputError
from hil.exact.arrays import Ints
from hil.policies.values import Conditions, Decision, Decisions, Schedule, Schedules

_MOST_IDLE_ROUNDS = 1000
_Rounds = TypeVar("_Rounds")


def check_generator(rounds: _Rounds) -> _Rounds:
    """What `align` or `align_many` returned, if it can be taken through rounds."""
    if not isinstance(rounds, (GeneratorType, Generator)):  # the first test is the quick one
        raise InputError(
            f"The policy returned {reprlib.repr(rounds)} without a round. "
            "Write `measurement = yield Schedule(...)` for each round, then `return Decision(...)`."
        )
    return rounds


def check_schedule(schedule: Schedule, conditions: Conditions, spent: int) -> int:
    """`spent` is the number of pilots in the earlier rounds of this alignment. Returns it with this round."""
    check_slots(schedule, conditions)
    spent += sum(schedule.repetitions)
    _check_budget(spent, conditions)
    return spent


def check_slots(schedule: Schedule, conditions: Conditions) -> None:
    _check_type(schedule, Schedule, "yield")
    beams, repetitions = schedule.beams, schedule.repetitions
    if not beams or len(beams) != len(repetitions):
        raise InputError(
            f"The policy scheduled {len(beams)} beams with {len(repetitions)} repetition counts. "
            "Give at least one beam, and one count for each."
        )
    if min(repetitions) < 1:
        raise InputError(
            f"The policy gave a beam {min(repetitions)} repetitions. Give each at least 1, or leave it out."
        )
    _check_beams(min(beams), max(beams), conditions.codebook.size, "scheduled")
    if schedule.line is not None and schedule.line.decode() != repetitions:
        raise InputError("The policy's repetitions differ from its line's. Schedule `line.decode()`.")


def check_decision(decision: Decision, conditions: Conditions) -> None:
    _check_type(decision, Decision, "return")
    _check_beams(decision.beam, decision.beam, conditions.codebook.beams, "decided on")
    if decision.ranking:
        _check_beams(min(decision.ranking), max(decision.ranking), conditions.codebook.beams, "ranked")
    if decision.confidence is not None:
        _check_confidence(decision.confidence)


def check_layout(schedules: Schedules, trials: int) -> None:
    """The shapes and the padding of a batch of schedules."""
    _check_type(schedules, Schedules, "yield")
    beams, repetitions = schedules.beams, schedules.repetitions
    if not (_holds(beams, "i", 2, trials) and _holds(repetitions, "i", 2, trials)):
        raise InputError(
            f"The policy's Schedules must hold two signed integer arrays of shape ({trials}, slots)."
        )
    if beams.shape != repetitions.shape or not beams.shape[1]:
        raise InputError(
            f"The policy scheduled beams of shape {beams.shape} with counts of shape {repetitions.shape}. "
            "Give at least one slot, and one count for each."
        )
    fewest = repetitions.min(initial=1)
    if fewest < 0:
        raise InputError(
            f"The policy gave a beam {fewest} repetitions. Give each at least 1, or 0 if unused."
        )
    if fewest == 0 and ((repetitions[:, :-1] == 0) & (repetitions[:, 1:] > 0)).any():
        raise InputError(
            "The policy left an unused slot before a used one. Put slots with 0 repetitions last."
        )


def check_schedules(schedules: Schedules, conditions: Conditions, spent: Ints) -> None:
    """`check_schedule` for a batch; `spent` is (T,)."""
    check_layout(schedules, len(spent))
    beams = schedules.beams
    _check_beams(beams.min(initial=0), beams.max(initial=0), conditions.codebook.size, "scheduled")
    _check_budget((spent + schedules.repetitions.sum(axis=1)).max(initial=0), conditions)


def check_idle(rounds: int) -> None:
    """`rounds` in a row of a batch held no pilot. They use none of the budget, so nothing else ends them."""
    if rounds > _MOST_IDLE_ROUNDS:
        raise InputError(
            f"The policy yielded more than {_MOST_IDLE_ROUNDS} rounds in a row without a pilot. "
            "Return Decisions(...) once no trial needs another round."
        )


def check_decisions(decisions: Decisions, conditions: Conditions, trials: int) -> None:
    """`check_decision` for a batch. A confidence of NaN stands for none."""
    _check_type(decisions, Decisions, "return")
    beams, confidence = decisions.beams, decisions.confidence
    if not _holds(beams, "i", 1, trials) or not (confidence is None or _holds(confidence, "f", 1, trials)):
        raise InputError(
            f"The policy's Decisions must hold arrays of shape ({trials},): integer beams, float confidence."
        )
    _check_beams(beams.min(initial=0), beams.max(initial=0), conditions.codebook.beams, "decided on")
    if (ranking := decisions.ranking) is not None:
        if not _holds(ranking, "i", 2, trials):
            raise InputError(f"The policy's ranking must be a signed integer array of shape ({trials}, any).")
        ranked = ranking[ranking != -1]
        _check_beams(ranked.min(initial=0), ranked.max(initial=0), conditions.codebook.beams, "ranked")
    if confidence is not None:
        _check_confidence(np.fmin.reduce(confidence, initial=0))
        _check_confidence(np.fmax.reduce(confidence, initial=0))


def _holds(values: object, kind: str, dimensions: int, trials: int) -> bool:
    return (
        isinstance(values, np.ndarray)
        and values.dtype.kind == kind
        and values.ndim == dimensions
        and len(values) == trials
    )


def _check_type(value: object, wanted: type, verb: str) -> None:
    if not isinstance(value, wanted):
        raise InputError(f"The policy must {verb} {wanted.__name__}(...), not {reprlib.repr(value)}.")


def _check_beams(lowest: int, highest: int, count: int, verb: str) -> None:
    if lowest < 0 or highest >= count:
        raise InputError(
            f"The policy {verb} beam {lowest if lowest < 0 else highest}. Use beams 0 to {count - 1}."
        )


def _check_budget(pilots: int, conditions: Conditions) -> None:
    if pilots > conditions.budget:
        raise InputError(
            f"The policy asked for {pilots} pilots in one alignment, and the budget is {conditions.budget}. "
            "Keep the repetitions of all rounds together within `conditions.budget`. A subclass that adds "
            "rounds to a shipped policy leaves room for them with "
            "`super().__init__(dataclasses.replace(conditions, budget=...))`."
        )


def _check_confidence(confidence: float) -> None:
    if not 0 <= confidence <= 1:
        raise InputError(f"The policy's confidence is {confidence}. Give a probability from 0 to 1, or None.")
