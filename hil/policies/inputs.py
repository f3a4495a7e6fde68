"""Checks what enters a shipped policy, so that neither numpy nor compiled code meets ill-fitting input.

What passes goes on as contiguous arrays of float64 or complex128, whatever numbers it came as.
"""

import math
from collections.abc import Callable, Generator
from dataclasses import replace
from functools import wraps
from types import MethodType
from typing import Any, TypeVar

import numpy as np

from hil.errors import InputError
from hil.policies import checks
from hil.policies.feedback import BeamReport
from hil.policies.rounds import Rounds
from hil.policies.values import Alignment, Alignments, Belief, Beliefs, Conditions, Outcome, OutOfTimeError

_Told = TypeVar("_Told", Belief, Beliefs, Outcome)


def checking(name: str, method: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
    """A policy's `align`, `align_many` or `learn`, behind the checks. `learn` always gets a raw prior."""

    def align(policy: Any, belief: Belief) -> Alignment:
        return _checked_rounds(method(policy, _belief(belief, policy.conditions, ())), policy.conditions)

    def align_many(policy: Any, beliefs: Beliefs) -> Alignments:
        beliefs = _belief(beliefs, policy.conditions, (len(beliefs),))
        return _checked_rounds(method(policy, beliefs), policy.conditions)

    def learn(policy: Any, outcome: Outcome) -> None:
        conditions, rounds = policy.conditions, []
        checks.check_decision(outcome.decision, conditions)
        for schedule, measurement in outcome.rounds:
            checks.check_slots(schedule, conditions)
            rounds.append((schedule, _measurement(measurement, (len(schedule.beams),), conditions)))
        beams = conditions.codebook.beams
        raw_prior = np.full(beams, 1 / beams) if outcome.raw_prior is None else outcome.raw_prior
        method(policy, _belief(replace(outcome, rounds=rounds, raw_prior=raw_prior), conditions, ()))

    forms: dict[str, Callable[[Any, Any], Any]] = {"align": align, "align_many": align_many, "learn": learn}
    return wraps(method)(forms[name])


def unchecked(method: Any) -> Any:
    """A bound method without those checks, which take half as long as a plan, for input known to fit."""
    inner = getattr(method, "__wrapped__", None)
    return method if inner is None else MethodType(inner, method.__self__)


def _checked_rounds(steps: Generator[Any, Any, Any], conditions: Conditions) -> Generator[Any, Any, Any]:
    rounds = Rounds(steps)
    for asked in rounds:
        slots = (len(asked.beams),) if type(asked.beams) is tuple else asked.beams.shape
        try:
            rounds.measured = _measurement((yield asked), slots, conditions)
        except OutOfTimeError:
            return rounds.cut_short()
    return rounds.decided


def _belief(told: _Told, conditions: Conditions, trials: tuple[int, ...]) -> _Told:
    """`trials` is (T,) for a batch, and () for one alignment."""
    shape = (*trials, conditions.codebook.beams)
    if not isinstance(told, Outcome):
        told = _with_prior(told, "prior", shape)
    told = _with_prior(told, "raw_prior", shape)
    told = _with_array(told, "features", np.float64)
    if told.features.shape[:-1] != trials or not _finite(told.features):
        raise InputError(f"The features are {told.features}. Give a row of finite numbers for each trial.")
    if not (
        np.shape(told.snr_db) == trials and _finite(told.snr_db) if trials else math.isfinite(told.snr_db)
    ):
        raise InputError(f"The snr_db is {told.snr_db}. Give a finite SNR in dB for each trial.")
    for name in ("elapsed_s", "accuracy_m"):
        value = getattr(told, name)
        if value is not None and not _unknown_or_in_range(value, trials):
            raise InputError(f"The {name} is {value}. Give a finite number from 0 for each trial, or None.")
    time = None if isinstance(told, Outcome) else told.time
    if time is not None and not (all(0 <= each < math.inf for each in time) and time.pilot_s):
        raise InputError(f"The time is {time}. Give finite seconds from 0, with pilot_s above 0, or None.")
    return told


def _unknown_or_in_range(value: Any, trials: tuple[int, ...]) -> bool:
    """In a batch, NaN stands for unknown."""
    if not trials:
        return bool(0 <= value < math.inf)
    return np.shape(value) == trials and not (np.less(value, 0) | np.isinf(value)).any()


def _with_prior(told: _Told, name: str, shape: tuple[int, ...]) -> _Told:
    told = _with_array(told, name, np.float64)
    prior = getattr(told, name)
    if prior.shape != shape:
        raise InputError(
            f"The {name} has shape {prior.shape}, and the codebook has {shape[-1]} beams. "
            f"Give one probability for each beam: shape {shape}."
        )
    if prior.size:
        # Both find a NaN, and take a fifth of the time of `min` and `max` on one row.
        least, most = prior.argmin(), prior.argmax()
        if not 0 <= prior.item(least) <= prior.item(most) < math.inf:
            bad = most if prior.item(least) >= 0 else least
            raise InputError(
                f"The {name} of beam {bad % shape[-1]} is {prior.item(bad):g}. "
                "Give probabilities from 0 to 1."
            )
        if not (prior.item(most) if prior.size == shape[-1] else prior.any(axis=1).all()):
            raise InputError(f"The {name} is 0 for every beam. Give at least one beam a probability.")
    return told


def _measurement(measured: Any, slots: tuple[int, ...], conditions: Conditions) -> Any:
    """`slots` is (S,) for one alignment, and (T, S) for a batch."""
    if isinstance(measured, BeamReport) or conditions.feedback != "averages":
        return _report(measured, slots, conditions)
    if not hasattr(measured, "averages"):
        raise InputError(f"The policy was sent {measured!r}. Send it the measurement of its last schedule.")
    measured = _with_array(measured, "averages", np.complex128)
    averages, strongest, shape = measured.averages, measured.strongest, (*slots, conditions.subcarriers)
    if averages.shape != shape:
        raise InputError(
            f"The measurement's averages have shape {averages.shape}. Give one for each slot of the schedule "
            f"and each of the {conditions.subcarriers} subcarriers of the conditions: shape {shape}."
        )
    if not _finite(averages):
        raise InputError("The measurement's averages hold NaN or infinite power. Measure the round again.")
    if measured.slot_noise is not None:
        measured = _with_array(measured, "slot_noise", np.float64)
        noise = measured.slot_noise
        if noise.shape != slots or not ((noise > 0) & (noise < math.inf)).all():
            raise InputError(
                f"The measurement's slot_noise is {noise}. Give a finite number above 0 for each slot, in "
                f"the shape {slots}, or None."
            )
    if len(slots) == 1:
        fits = isinstance(strongest, int | np.integer) and 0 <= strongest < slots[0]
    else:
        picks = np.asarray(strongest)
        fits = (
            picks.shape == slots[:1]
            and picks.dtype.kind in "iu"
            and ((picks >= 0) & (picks < slots[1])).all()
        )
    if not fits:
        raise InputError(f"The strongest slot is {strongest}. Give each trial's, from 0 to {slots[-1] - 1}.")
    return measured


def _report(report: Any, slots: tuple[int, ...], conditions: Conditions) -> BeamReport:
    kind = conditions.feedback
    if not isinstance(report, BeamReport) or kind != ("index" if report.rsrp_db is None else "rsrp"):
        raise InputError(
            f"The policy was sent {report!r:.60}, and its conditions have feedback: {kind}. "
            "Send it what hil.policies.feedback.fed_back makes of the measurement."
        )
    named, least = np.asarray(report.slots), 0 if len(slots) == 1 else -1
    report = replace(report if kind == "index" else _with_array(report, "rsrp_db", np.float64), slots=named)
    if not (
        named.dtype.kind == "i"
        and named.ndim == len(slots)
        and named.shape[:-1] == slots[:-1]
        and 1 <= named.shape[-1] <= (1 if kind == "index" else slots[-1])
        and ((named >= least) & (named < slots[-1])).all()
        and (report.rsrp_db is None or (report.rsrp_db.shape == named.shape and _finite(report.rsrp_db)))
    ):
        raise InputError(
            f"The report is {report!r:.200}. Name slots from 0 to {slots[-1] - 1} for each trial: one with "
            "feedback: index, and with rsrp each with a finite power."
        )
    return report


def _with_array(holder: Any, name: str, dtype: type) -> Any:
    given = getattr(holder, name)
    try:
        array: np.ndarray = np.ascontiguousarray(given, dtype)
    except (TypeError, ValueError):
        raise InputError(f"The {name} must be an array of numbers, not {given!r:.60}.") from None
    return holder if array is given else replace(holder, **{name: array})


def _finite(values: Any) -> bool:
    """Whether the sum of their squared magnitudes is finite."""
    return math.isfinite(np.vdot(values, values).real)
