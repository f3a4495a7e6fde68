"""The policy behind the paper's Table II, which fixes the number of candidates."""

import math
from functools import lru_cache
from typing import Annotated

import numpy as np
from pydantic import Field

from hil.exact import maths
from hil.method.planning import plan
from hil.policies.interface import Alignment, Belief, Conditions, Decision, Policy, Schedule


class FixedSize(Policy):
    """Water-fills the budget over the `size` likeliest beams.

    Its confidence is one minus the paper's miss bound, so a sweep holds the estimate beside the outcome.
    """

    ranks_by_prior = True

    def __init__(self, conditions: Conditions, size: Annotated[int, Field(ge=1)] = 2) -> None:
        super().__init__(conditions)
        self._size = size

    def align(self, belief: Belief) -> Alignment:
        conditions = self.conditions
        prior, settings = belief.prior.tobytes(), (conditions.budget, self._size, conditions.compress)
        schedule, bound = _planned(prior, belief.snr_db, *settings)
        measurement = yield schedule
        if conditions.feedback == "averages" and measurement.slot_noise is not None:
            # The bound at the SNR that the pilots really had.
            heard = math.fsum(measurement.effective(schedule.repetitions)[0]) / sum(schedule.repetitions)
            bound = _planned(prior, belief.snr_db + float(maths.to_db(heard)), *settings)[1]
        return Decision(schedule.beams[measurement.strongest], max(0.0, 1 - bound))


@lru_cache(maxsize=1024)
def _planned(prior: bytes, snr_db: float, budget: int, size: int, compress: bool) -> tuple[Schedule, float]:
    made = plan(np.frombuffer(prior), snr_db, budget, size=size, compress=compress)
    return Schedule(made.beams, made.repetitions, made.line), made.miss_bound
