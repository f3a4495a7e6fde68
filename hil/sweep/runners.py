"""The three ways in which a row takes a batch of trials, from the fastest to the most general."""

from typing import Protocol

import numpy as np

from hil.config.pipeline import Pipeline
from hil.engine.statistics import Scores
from hil.experiment.resolution import open_policy
from hil.phy.snr import SnrTracker
from hil.policies.interface import Decision, Measurement, Measurements, Outcome, Policy, Schedule, Schedules
from hil.policies.paper.one_round import Exhaustive, PriorAware, TopK
from hil.prior.source import open_prior
from hil.sweep import direct
from hil.sweep.grid import Cell
from hil.sweep.pool import Steps
from hil.sweep.shared_channels import Batch, KnownPlans, SharedChannels

# One round on distinct beams, planned from the belief alone and won by the strongest slot.
_PLANNED_AHEAD = (PriorAware.align_many, TopK.align_many, Exhaustive.align_many)
_STEPS_AT_ONCE = 64


class Runner(Protocol):
    def run(self, batch: Batch, steps: Steps) -> Scores: ...

    def close(self) -> None: ...


def open_runner(cell: Cell, scene: SharedChannels) -> Runner:
    if cell.in_order:
        return _InOrder(cell.pipeline)
    policy = open_policy(cell.pipeline, scene.prior)
    kind = _PlannedAhead if type(policy).align_many in _PLANNED_AHEAD else _Together
    return kind(cell.pipeline, policy, scene)


class _Together:
    def __init__(self, pipeline: Pipeline, policy: Policy, scene: SharedChannels) -> None:
        self._pipeline, self._policy, self._known = pipeline, policy, scene.known

    def run(self, batch: Batch, steps: Steps) -> Scores:
        scores = self._scores(batch)
        steps(len(batch.trials))
        return scores

    def close(self) -> None:
        pass

    def _scores(self, batch: Batch) -> Scores:
        beliefs = self._known.beliefs(batch.belief_rows, self._pipeline.snr_db)
        return direct.align(self._pipeline, self._policy, beliefs, batch)[1]


class _PlannedAhead(_Together):
    def __init__(self, pipeline: Pipeline, policy: Policy, scene: SharedChannels) -> None:
        super().__init__(pipeline, policy, scene)
        self._plans = KnownPlans(policy, scene.known, pipeline.snr_db)

    def _scores(self, batch: Batch) -> Scores:
        if isinstance(self._policy, Exhaustive):  # one plan serves every belief
            plan = next(self._policy.align_many(self._known.beliefs(batch.belief_rows[:1], 0.0)))
            shape = (len(batch.trials), plan.beams.shape[1])
            schedules = Schedules(
                np.broadcast_to(plan.beams, shape), np.broadcast_to(plan.repetitions, shape)
            )
        else:
            schedules = self._plans.schedules(batch.belief_rows)
        return direct.align_planned(self._pipeline, schedules, batch)


class _InOrder:
    """One trial at a time, for a prior, a policy or an SNR estimate that learns from each."""

    def __init__(self, pipeline: Pipeline) -> None:
        self._pipeline = pipeline
        self._prior = open_prior(pipeline)
        self._policy = open_policy(pipeline, self._prior)
        self._tracker = SnrTracker(pipeline.snr_db, pipeline.budget, pipeline.snr_window)
        self._memory, self._told_db = self._tracker.start, pipeline.snr_db

    def run(self, batch: Batch, steps: Steps) -> Scores:
        scores = []
        for start in range(0, len(batch.trials), _STEPS_AT_ONCE):
            rows = range(start, min(start + _STEPS_AT_ONCE, len(batch.trials)))
            scores.append(Scores.join([self._trial(batch.part(slice(row, row + 1))) for row in rows]))
            steps(len(rows))
        return Scores.join(scores)

    def close(self) -> None:
        self._prior.close()

    def _trial(self, batch: Batch) -> Scores:
        rounds: list[tuple[Schedule, Measurement]] = []

        def overhear(sent: Schedules, heard: Measurements) -> None:
            if used := np.count_nonzero(sent.repetitions):
                schedule = Schedule(sent.beams[0, :used].tolist(), sent.repetitions[0, :used].tolist())
                rounds.append((schedule, Measurement(heard.averages[0, :used], int(heard.strongest[0]))))

        beliefs = self._prior.beliefs(batch.trials, batch.features, np.array([self._told_db]))
        decisions, scores = direct.align(self._pipeline, self._policy, beliefs, batch, overhear)
        confidence = None if np.isnan(scores.confidence[0]) else scores.confidence[0]
        decision = Decision(decisions.beams[0], confidence)
        outcome = Outcome(int(batch.trials[0]), batch.features[0], self._told_db, rounds, decision)
        self._prior.learn(outcome)
        self._policy.learn(outcome)
        if self._pipeline.snr_source == "estimated":
            for schedule, measurement in rounds:
                self._memory = self._tracker.update(self._memory, schedule.repetitions, measurement.averages)
                self._told_db = self._tracker.estimate_db(self._memory)
        return scores
