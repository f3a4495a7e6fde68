"""Takes a prior and a policy through one alignment, whether the pilots are live or recorded."""

from collections.abc import Callable
from typing import Self

import numpy as np

from hil.config.pipeline import Pipeline
from hil.experiment.resolution import open_policy
from hil.policies.checks import check_decision, check_generator, check_schedule
from hil.policies.interface import Belief, Decision, Measurement, Outcome, Schedule
from hil.prior.source import open_prior


class Aligner:
    """Sees what the UE reports, and never the channel."""

    def __init__(self, pipeline: Pipeline) -> None:
        self._prior = open_prior(pipeline)
        self._policy = open_policy(pipeline, self._prior)
        self.learns = self._prior.learns or self._policy.learns

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._prior.close()

    def believe(self, trial: int, features: tuple[float, ...], snr_db: float) -> Belief:
        return self._prior.beliefs(np.array([trial]), np.array([features]), np.array([snr_db])).row(0)

    def align(self, belief: Belief, probe: Callable[[Schedule], Measurement]) -> Decision:
        """`probe` carries out each round."""
        conditions = self._policy.conditions
        rounds = check_generator(self._policy.align(belief))
        spent = 0
        try:
            schedule = next(rounds)
            while True:
                check_schedule(schedule, conditions, spent)
                spent += sum(schedule.repetitions)
                schedule = rounds.send(probe(schedule))
        except StopIteration as end:
            decision: Decision = end.value
        check_decision(decision, conditions)
        return decision

    def learn(self, outcome: Outcome) -> None:
        self._prior.learn(outcome)
        self._policy.learn(outcome)
