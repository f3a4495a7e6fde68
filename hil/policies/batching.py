"""Turns a policy's single form into its batch form, and the other way round."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from hil.exact.arrays import Ints
from hil.policies import checks
from hil.policies.values import (
    Alignment,
    Alignments,
    Belief,
    Beliefs,
    Decision,
    Decisions,
    Measurement,
    Measurements,
    Schedule,
    Schedules,
)

Single = Callable[[Any, Belief], Alignment]
Batch = Callable[[Any, Beliefs], Alignments]


def in_lockstep(align: Single) -> Batch:
    """An `align_many` that takes one `align` for each trial through its rounds, all together."""

    def align_many(policy: Any, beliefs: Beliefs) -> Alignments:
        trials = len(beliefs)
        running = [checks.check_generator(align(policy, beliefs.row(trial))) for trial in range(trials)]
        answers: dict[int, Any] = dict.fromkeys(range(trials))
        spent = [0] * trials
        rankings: list[tuple[int, ...]] = [()] * trials
        beams, confidence = np.zeros(trials, dtype=np.int64), np.full(trials, np.nan)
        while True:
            asked = {}
            for trial, answer in answers.items():
                try:
                    asked[trial] = schedule = running[trial].send(answer)
                except StopIteration as stop:
                    checks.check_decision(stop.value, policy.conditions)
                    beams[trial], confidence[trial] = stop.value.beam, stop.value.confidence
                    rankings[trial] = stop.value.ranking
                else:
                    checks.check_schedule(schedule, policy.conditions, spent[trial])
                    spent[trial] += sum(schedule.repetitions)
            if not asked:
                return Decisions(beams, None if np.isnan(confidence).all() else confidence, padded(rankings))
            measured = yield _stack(asked, trials)
            answers = {
                trial: Measurement(
                    measured.averages[trial, : len(sent.beams)], int(measured.strongest[trial])
                )
                for trial, sent in asked.items()
            }

    return align_many


def as_batch_of_one(align_many: Batch) -> Single:
    """An `align` that runs `align_many` on one trial."""

    def align(policy: Any, belief: Belief) -> Alignment:
        beliefs = Beliefs(
            belief.prior[None],
            belief.raw_prior[None],
            np.array([belief.snr_db]),
            belief.features[None],
            np.array([belief.new_drive]),
            *np.array([[belief.elapsed_s], [belief.accuracy_m]], dtype=np.float64),
        )
        rounds = checks.check_generator(align_many(policy, beliefs))
        answer: Any = None
        idle = 0
        while True:
            try:
                asked = rounds.send(answer)
            except StopIteration as stop:
                decided = stop.value
                break
            checks.check_layout(asked, trials=1)
            used = np.count_nonzero(asked.repetitions)
            idle = 0 if used else idle + 1
            checks.check_idle(idle)
            averages = np.zeros((*asked.beams.shape, policy.conditions.subcarriers), dtype=np.complex128)
            strongest = 0
            if used:
                measured = yield Schedule(
                    asked.beams[0, :used].tolist(), asked.repetitions[0, :used].tolist()
                )
                averages[0, :used], strongest = measured.averages, measured.strongest
            answer = Measurements(averages, np.array([strongest]))
        checks.check_decisions(decided, policy.conditions, trials=1)
        unsure = decided.confidence is None or np.isnan(decided.confidence[0])
        ranking = (
            ()
            if decided.ranking is None
            else tuple(beam for beam in decided.ranking[0].tolist() if beam >= 0)
        )
        return Decision(decided.beams[0], None if unsure else decided.confidence[0], ranking)

    return align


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
