"""Drives a policy through alignments. Runs, replays and sweeps supply only the measurements."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Protocol, Self, TypeVar

import numpy as np

from hil.config.pipeline import Pipeline
from hil.engine.ranking import decide_for, named_beams
from hil.engine.scoring import Results
from hil.engine.timing import RoundTimes
from hil.errors import InputError
from hil.experiment.policy import open_policy
from hil.experiment.predictor_data import ScenarioData
from hil.policies.feedback import BeamReport, fed_back, feedback_bits_of_each, rounds_fed_back
from hil.policies.guard import GuardedPolicy
from hil.policies.inputs import unchecked
from hil.policies.interface import Policy, is_shipped
from hil.policies.rounds import BatchRules, Rounds, TrialRules
from hil.policies.values import (
    Belief,
    Beliefs,
    Measurement,
    Measurements,
    Outcome,
    OutOfTimeError,
    Schedule,
    Schedules,
    Situation,
    first_random_key,
)
from hil.prior.base import Prior
from hil.prior.source import open_prior

T = TypeVar("T")

_ALONE = Situation()
"""That of an alignment in no drive."""

Probe = Callable[[Schedule], Measurement]
"""Carries out the rounds of one alignment, one for each call."""

Admit = Callable[[Schedule], bool]
"""Whether a round that began now would end in time."""


class BatchSource(Protocol):
    """Measurements for T trials. A trial meets the same ones alone and in the batch."""

    def probe(self, row: int) -> Probe: ...

    def probe_all(self) -> Callable[[Schedules], Measurements]: ...


class _BatchOverrunError(Exception):
    pass


class Engine:
    """A prior and a policy. They see what the UE feeds back, and never the channel."""

    def __init__(self, prior: Prior, policy: Policy, seed: int = 0) -> None:
        self.prior, self.policy = prior, policy
        self._feedback = policy.conditions.feedback
        self._first_key = first_random_key(seed)
        self.learns = prior.learns or policy.learns
        self.forgets = policy.follows_drives and not prior.learns
        """Whether nothing learnt in one drive bears on the next."""
        # The prior is ours or has been checked, and what the UE reports is checked where it arrives.
        self._align = unchecked(policy.align) if is_shipped(type(policy)) else policy.align
        self._latest: tuple[int, Belief] | None = None

    @classmethod
    def open(cls, pipeline: Pipeline) -> Self:
        """With a prior of its own, which leaving the `with` block closes."""
        prior = open_prior(pipeline, data=ScenarioData(pipeline))
        try:
            return cls(prior, open_policy(pipeline, prior), pipeline.seed)
        except BaseException:
            prior.close()
            raise

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.prior.close()

    def believe(
        self, trial: int, features: tuple[float, ...], snr_db: float, situation: Situation | None = None
    ) -> Belief:
        if not math.isfinite(sum(features) + snr_db):
            raise InputError(
                f"In trial {trial} the UE reports the features {features} and an SNR of {snr_db} dB. "
                "Have its source of positions give finite numbers."
            )
        situation = situation or _ALONE
        self.prior.allow_for(situation.accuracy_m)
        prior, raw_prior, told = self.prior.believe(trial, features, snr_db)
        belief = Belief(prior, raw_prior, float(snr_db), told, *situation, self._first_key + trial)
        self._latest = trial, belief
        return belief

    def align(self, trial: int, belief: Belief, probe: Probe, admit: Admit | None = None) -> Outcome:
        """One alignment. Nothing is learnt from it until its outcome is given to `learn`.

        The first round is always sent, and each later one only if `admit` allows it.
        """
        rounds: list[tuple[Schedule, Measurement]] = []
        cut_short = False

        def measure(schedule: Schedule) -> Measurement:
            nonlocal cut_short
            if admit and not admit(schedule) and rounds:
                cut_short = True
                raise OutOfTimeError
            rounds.append((schedule, fed_back(probe(schedule), schedule.repetitions, self._feedback)))
            return rounds[-1][1]

        try:
            decision = Rounds(self._align(belief), TrialRules(self.policy.conditions)).run(measure)
        except OutOfTimeError:
            decision = decide_for(rounds, belief, self.policy.conditions)
        return Outcome(
            trial, belief.features, belief.snr_db, rounds, decision, *belief.situation, cut_short=cut_short
        )

    def learn(self, outcome: Outcome) -> None:
        if not self.learns:
            return
        if self._feedback != "averages":
            outcome = replace(outcome, rounds=rounds_fed_back(outcome.rounds, self._feedback))
        self.prior.allow_for(outcome.accuracy_m)
        if self.policy.follows_drives:
            outcome = replace(outcome, raw_prior=self._belief_behind(outcome).raw_prior)
        self.prior.learn(outcome)
        if isinstance(self.policy, GuardedPolicy):
            outcome = replace(outcome, random_key=self._first_key + outcome.trial)
        self.policy.learn(outcome)

    def align_many(self, beliefs: Beliefs, source: BatchSource, times: RoundTimes | None = None) -> Results:
        """What `align` gives for each of T independent trials, by the policy's batch form if it has one.

        With `times`, each trial has one period of simulated time.
        """
        if times:
            beliefs = replace(beliefs, time=times.whole_period)
        try:
            return self._align_many(beliefs, source, times)
        except _BatchOverrunError:  # trials run out of time in different rounds
            return self._one_by_one(beliefs, source, times)

    def _align_many(self, beliefs: Beliefs, source: BatchSource, times: RoundTimes | None) -> Results:
        if not isinstance(self.policy, GuardedPolicy):
            return self._together(beliefs, source, times)
        if not self.policy.takes_batches:
            return self._one_by_one(beliefs, source, times)
        try:
            results = self._together(beliefs, source, times)
        except InputError:
            self._one_by_one(beliefs, source, times)  # so that the error is the one at which a run would stop
            raise
        # The guard may just have found that the rows shared a random generator.
        return results if self.policy.takes_batches else self._one_by_one(beliefs, source, times)

    def in_policy_thread(self, work: Callable[[], T]) -> T:
        """Do work that calls a user's policy many times, without changing threads for each call."""
        return self.policy.within(work) if isinstance(self.policy, GuardedPolicy) else work()

    def _belief_behind(self, outcome: Outcome) -> Belief:
        """A resumed run learns from stored trials, whose beliefs it has to work out again."""
        if self._latest is not None and self._latest[0] == outcome.trial:
            return self._latest[1]
        return self.believe(outcome.trial, tuple(outcome.features), outcome.snr_db, outcome.situation)

    def _one_by_one(self, beliefs: Beliefs, source: BatchSource, times: RoundTimes | None) -> Results:
        outcomes = (
            self.align(row, beliefs.row(row), source.probe(row), times.countdown() if times else None)
            for row in range(len(beliefs))
        )
        return self.in_policy_thread(lambda: Results.of(outcomes, self.policy, times))

    def _together(self, beliefs: Beliefs, source: BatchSource, times: RoundTimes | None) -> Results:
        probe, rules = source.probe_all(), BatchRules(self.policy.conditions, len(beliefs))
        sent: list[Schedules] = []
        averages = []
        reports: list[BeamReport] = []

        def measure(schedules: Schedules) -> Measurements:
            sent.append(Schedules(*(np.array(each, np.int64) for each in vars(schedules).values())))
            if times and len(sent) > 1 and times.overruns(sent):
                raise _BatchOverrunError
            measured = fed_back(probe(sent[-1]), sent[-1].repetitions, self._feedback)
            if isinstance(measured, BeamReport):
                reports.append(measured)
            elif not self.policy.ranks_by_prior:
                averages.append(measured.averages)
            return measured

        decisions = Rounds(self.policy.align_many(beliefs), rules).run(measure)
        results, conditions = (
            Results.of_batch(sent, decisions, times).ranked_as(self.policy, averages),
            self.policy.conditions,
        )
        if reports and not results.by_prior:
            results = replace(results, strongest=named_beams(sent, reports, conditions))
        return replace(results, feedback_bits=feedback_bits_of_each(sent, len(beliefs), conditions))
