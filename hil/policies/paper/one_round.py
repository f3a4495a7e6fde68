"""The paper's policies: one round, after which the UE's strongest slot wins."""

from typing import ClassVar

import numpy as np

from hil.exact.arrays import Floats, Ints
from hil.exact.order import leading
from hil.method.compression import compress, compress_many
from hil.method.selection import select, select_many
from hil.method.wideband import select_wideband
from hil.policies.interface import (
    Alignment,
    Alignments,
    Belief,
    Beliefs,
    Conditions,
    Decision,
    Decisions,
    Policy,
    Schedule,
    Schedules,
)


class PriorAware(Policy):
    """Algorithm 1, with the counts compressed to a line if the conditions ask for it.

    It plans as the paper does, for one subcarrier. With `wideband` it plans for all that the pilots have.
    """

    ranks_by_prior = True
    _wideband = False

    def __init__(self, conditions: Conditions, wideband: bool = False) -> None:
        super().__init__(conditions)
        self._wideband = wideband and conditions.subcarriers > 1

    def align(self, belief: Belief) -> Alignment:
        if self._wideband:
            planned = self._plan_wideband(belief.prior[None], np.array([belief.snr_db]))
            beams, repetitions = (each[0].tolist() for each in planned)
        else:
            beams, repetitions = select(belief.prior, belief.snr_db, self.conditions.budget)
        line = compress(tuple(repetitions)) if self.conditions.compress else None
        return _one_round(Schedule(beams, line.decode() if line else repetitions, line))

    def align_many(self, beliefs: Beliefs) -> Alignments:
        if self._wideband:
            beams, repetitions = self._plan_wideband(beliefs.prior, beliefs.snr_db)
        else:
            beams, repetitions = select_many(beliefs.prior, beliefs.snr_db, self.conditions.budget)
        return _one_round_each(beams, compress_many(repetitions) if self.conditions.compress else repetitions)

    def _plan_wideband(self, prior: Floats, snr_db: Floats) -> tuple[Ints, Ints]:
        given = self.conditions
        return select_wideband(prior, snr_db, given.budget, given.subcarriers, given.compress)


class Exhaustive(Policy):
    """Every beam, floor(R / B) times. With fewer pilots than beams: R evenly spread beams, once each."""

    def __init__(self, conditions: Conditions) -> None:
        super().__init__(conditions)
        count = min(conditions.codebook.beams, conditions.budget)
        self._beams = conditions.codebook.tree.spread(count)
        self._repetitions = np.full(count, conditions.budget // count)
        self._schedule = Schedule(tuple(self._beams), tuple(self._repetitions))

    def align(self, belief: Belief) -> Alignment:
        return _one_round(self._schedule)

    def align_many(self, beliefs: Beliefs) -> Alignments:
        shape = (len(beliefs), len(self._beams))
        return _one_round_each(np.broadcast_to(self._beams, shape), np.broadcast_to(self._repetitions, shape))


class TopK(Policy):
    """The K likeliest beams, floor(R / K) times each. K stops at the number of beams, and at the budget."""

    size: ClassVar[int] = 1
    ranks_by_prior = True

    def __init__(self, conditions: Conditions) -> None:
        super().__init__(conditions)
        self._count = min(self.size, conditions.codebook.beams, conditions.budget)
        self._each = conditions.budget // self._count

    def align(self, belief: Belief) -> Alignment:
        beams = likeliest(belief.prior[None], belief.raw_prior[None], self._count)[0]
        return _one_round(Schedule(tuple(beams.tolist()), (self._each,) * self._count))

    def align_many(self, beliefs: Beliefs) -> Alignments:
        beams = likeliest(beliefs.prior, beliefs.raw_prior, self._count)
        return _one_round_each(beams, np.full(beams.shape, self._each))


def likeliest(prior: Floats, raw_prior: Floats, count: int) -> Ints:
    """(T, count) beams by falling prior. Those under the threshold follow by raw prior; ties go by number."""
    return leading(np.where(prior > 0, prior, raw_prior - 1), count)


def _one_round(schedule: Schedule) -> Alignment:
    measurement = yield schedule
    return Decision(schedule.beams[measurement.strongest])


def _one_round_each(beams: Ints, repetitions: Ints) -> Alignments:
    measurements = yield Schedules(beams, repetitions)
    return Decisions(beams[np.arange(len(beams)), measurements.strongest])
