"""How long rounds take, in whole nanoseconds, so that a run and a sweep agree on what meets a deadline."""

import math
from collections.abc import Callable, Sequence
from typing import Self

import numpy as np

from hil.config.pipeline import Pipeline
from hil.exact.arrays import Ints
from hil.phy.layout import FrameLayout
from hil.policies.values import Schedule, Schedules, TimeBudget

_USUAL_SLOTS = 4
"""The guards and preambles of this many slots are part of what a policy is told that a round costs."""


class RoundTimes:
    """A round takes the airtime of its frame, and a fixed cost for messages and computation."""

    def __init__(self, pipeline: Pipeline, period_s: float) -> None:
        self.period_ns, self.cost_ns = round(period_s * 1e9), round(pipeline.round_cost_s * 1e9)
        self.layout = layout = FrameLayout.of(pipeline.waveform)
        rate_hz, budget = pipeline.waveform.rate_hz, pipeline.budget
        self._budget = budget
        self._rate_hz, slots = rate_hz, min(_USUAL_SLOTS, budget)
        self._overhead_s = (slots * layout.overhead + layout.silence(slots)) / rate_hz
        # With `timed` and `beacon`, a frame's silence grows by a quarter of its pilots.
        self._pilot_s = layout.symbol * (1.25 if layout.carries_noise else 1.0) / rate_hz
        self.whole_period = self.budget(self.period_ns, self.cost_ns)

    @classmethod
    def of(cls, pipeline: Pipeline) -> Self | None:
        return None if pipeline.period_s is None else cls(pipeline, pipeline.period_s)

    def budget(self, left_ns: int, cost_ns: int) -> TimeBudget:
        return TimeBudget(max(left_ns, 0) / 1e9, cost_ns / 1e9 + self._overhead_s, self._pilot_s)

    def spare_ns(self, left_ns: int, cost_ns: int) -> int:
        """What remains of this time after one round with the whole budget."""
        return max(
            left_ns - cost_ns - math.ceil(1e9 * (self._overhead_s + self._budget * self._pilot_s)) - 1, 0
        )

    def airtime_ns(self, samples: int) -> int:
        return round(samples * 1e9 / self._rate_hz)

    def frame_ns(self, repetitions: Sequence[int]) -> int:
        return self.airtime_ns(self.layout.length(repetitions))

    def round_ns(self, repetitions: Sequence[int]) -> int:
        return self.cost_ns + self.frame_ns(repetitions)

    def countdown(self) -> Callable[[Schedule], bool]:
        """For one simulated alignment: takes each round in turn, and says whether it ends in the period."""
        spent_ns = 0

        def admit(schedule: Schedule) -> bool:
            nonlocal spent_ns
            spent_ns += self.round_ns(schedule.repetitions)
            return spent_ns <= self.period_ns

        return admit

    def overruns(self, rounds: Sequence[Schedules]) -> bool:
        """Whether any trial of a batch takes longer than the period for these rounds."""
        return bool(self.spent_ns(rounds, len(rounds[0].beams)).max(initial=0) > self.period_ns)

    def spent_ns(self, rounds: Sequence[Schedules], trials: int) -> Ints:
        """(T,) the time that each trial of a batch takes for these rounds."""
        spent_ns = np.zeros(trials, dtype=np.int64)
        for each in rounds:
            # A frame's length depends on its numbers of slots and of pilots alone.
            sizes = np.count_nonzero(each.repetitions, axis=1) << 32 | each.repetitions.sum(axis=1)
            _, firsts, kinds = np.unique(sizes, return_index=True, return_inverse=True)
            frames = [counts[counts > 0].tolist() for counts in each.repetitions[firsts]]
            spent_ns += np.array([self.round_ns(f) if f else 0 for f in frames])[kinds]
        return spent_ns
