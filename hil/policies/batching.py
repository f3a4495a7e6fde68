"""Turns a policy's single form into its batch form, and the other way round."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, cast

import numpy as np

from hil.exact.arrays import Ints
from hil.policies.feedback import BeamReport
from hil.policies.rounds import BatchRules, Rounds, TrialRules
from hil.policies.values import (
    Alignment,
    Alignments,
    Belief,
    Beliefs,
    Conditions,
    Decision,
    Decisions,
    Measurement,
    Measurements,
    OutOfTimeError,
    Schedule,
    Schedules,
)

Single = Callable[[Any, Belief], Alignment]
Batch = Callable[[Any, Beliefs], Alignments]


def in_lockstep(align: Single) -> Batch:
    """An `align_many` that takes one `align` for each trial through its rounds, all together."""

    def align_many(policy: Any, beliefs: Beliefs) -> Alignments:
        trials = range(len(beliefs))
        rounds = [Rounds(align(policy, beliefs.row(row)), TrialRules(policy.conditions)) for row in trials]
        going: Iterable[int] = trials
        while asked := {row: schedule for row in going if (schedule := next(rounds[row], None))}:
            try:
                measured = yield _stack(asked, len(trials))
            except OutOfTimeError:
                for row in asked:
                    rounds[row].cut_short()
                break
            for row, schedule in asked.items():
                if isinstance(measured, BeamReport):
                    rounds[row].measured = cast(Measurement, measured.row(row))
                    continue
                averages = measured.averages[row, : len(schedule.beams)]
                noise = None if measured.slot_noise is None else measured.slot_noise[row, : len(averages)]
                rounds[row].measured = Measurement(averages, int(measured.strongest[row]), noise)
            going = asked
        return stack_decisions([each.decided for each in rounds])

    return align_many


def as_batch_of_one(align_many: Batch, *, shipped: bool = False) -> Single:
    """An `align` that runs `align_many` on one trial. Tests vouch for the arrays of a `shipped` one."""

    def align(policy: Any, belief: Belief) -> Alignment:
        beliefs = Beliefs(
            belief.prior[None],
            belief.raw_prior[None],
            np.array([belief.snr_db]),
            belief.features[None],
            np.array([belief.new_drive]),
            np.array([belief.elapsed_s], dtype=np.float64),
            np.array([belief.accuracy_m], dtype=np.float64),
            None if shipped else np.array([belief.random_key]),
            belief.time,
        )
        rules = None if shipped else BatchRules(policy.conditions, 1, layout_only=True)
        rounds = Rounds(align_many(policy, beliefs), rules)
        for asked in rounds:
            [beams], [counts] = asked.beams.tolist(), asked.repetitions.tolist()
            noise, used = None, len(counts) if counts[-1] else counts.index(0)
            if used:
                try:
                    measured = yield Schedule(beams[:used], counts[:used])
                except OutOfTimeError:
                    rounds.cut_short()
                    break
            if policy.conditions.feedback != "averages":
                report = cast(BeamReport, measured).rows(None) if used else _no_report(policy.conditions)
                rounds.measured = cast(Measurements, report)
                continue
            if counts[-1]:
                noise = measured.slot_noise
                averages, strongest = measured.averages[None], measured.strongest
            else:
                averages, strongest = np.zeros((1, len(counts), policy.conditions.subcarriers), complex), 0
                if used:
                    averages[0, :used], strongest = measured.averages, measured.strongest
                    if measured.slot_noise is not None:
                        noise = np.append(measured.slot_noise, np.ones(len(counts) - used))
            rounds.measured = Measurements(
                averages, np.array([strongest]), None if noise is None else np.array([noise])
            )
        decided = rounds.decided
        confidence = math.nan if decided.confidence is None else decided.confidence.item()
        ranking = [] if decided.ranking is None else decided.ranking[0].tolist()
        return Decision(
            decided.beams.item(),
            None if math.isnan(confidence) else confidence,
            tuple(beam for beam in ranking if beam >= 0),
        )

    return align


def _no_report(conditions: Conditions) -> BeamReport:
    """That of a batch of one trial which sent nothing."""
    return BeamReport(np.full((1, 1), -1), np.zeros((1, 1)) if conditions.feedback == "rsrp" else None)


def stack_decisions(decisions: Sequence[Decision]) -> Decisions:
    confidence = [each.confidence for each in decisions]
    return Decisions(
        np.array([each.beam for each in decisions], dtype=np.int64),
        None if confidence.count(None) == len(confidence) else np.array(confidence, dtype=np.float64),
        padded([each.ranking for each in decisions]),
    )


def padded(rankings: Sequence[Sequence[int]]) -> Ints | None:
    """The `ranking` of a batch, from those of its trials."""
    if not (width := max(map(len, rankings), default=0)):
        return None
    return np.array([[*each, *[-1] * (width - len(each))] for each in rankings])


def _stack(asked: Mapping[int, Schedule], trials: int) -> Schedules:
    width = max(len(schedule.beams) for schedule in asked.values())
    beams, repetitions = np.zeros((2, trials, width), dtype=np.int64)
    for trial, schedule in asked.items():
        beams[trial, : len(schedule.beams)] = schedule.beams
        repetitions[trial, : len(schedule.beams)] = schedule.repetitions
    return Schedules(beams, repetitions)
