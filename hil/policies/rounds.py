"""The loop over a policy's rounds, for one alignment or for a batch."""

from collections.abc import Callable, Generator
from typing import Any, Generic, Protocol, Self, TypeVar

import numpy as np

from hil.policies import checks
from hil.policies.values import Conditions, Decision, Decisions, OutOfTimeError, Schedule, Schedules

Asked = TypeVar("Asked")
Measured = TypeVar("Measured")
Decided = TypeVar("Decided")

_MOST_REFUSALS = 8
"""A subclass may ask for rounds of its own after its parent has been told that time is up."""


class Rules(Protocol):
    def check_round(self, asked: Any) -> None: ...

    def check_end(self, decided: Any) -> None: ...


class Rounds(Generic[Asked, Measured, Decided]):
    """The schedules of what `align` or `align_many` returned, each checked against `rules` if there are any.

    Set `measured` in each round. After the last, `decided` holds the decision.
    """

    measured: Measured = None  # type: ignore[assignment]  # which starts a generator
    decided: Decided

    def __init__(self, steps: Generator[Asked, Measured, Decided], rules: Rules | None = None) -> None:
        self._steps, self._rules = checks.check_generator(steps), rules

    def __iter__(self) -> Self:
        return self

    def __next__(self) -> Asked:
        try:
            asked = self._steps.send(self.measured)
        except StopIteration as end:
            self.decided = end.value
        else:
            if self._rules:
                self._rules.check_round(asked)
            return asked
        if self._rules:
            self._rules.check_end(self.decided)
        raise StopIteration

    def run(self, probe: Callable[[Asked], Measured]) -> Decided:
        """Measure every round with `probe`, and return the decision. `probe` may raise `OutOfTimeError`."""
        try:
            for asked in self:
                try:
                    self.measured = probe(asked)
                except OutOfTimeError:
                    return self.cut_short()
        finally:
            self._steps.close()
        return self.decided

    def cut_short(self) -> Decided:
        """Refuse the round just asked for. Raises `OutOfTimeError` if the policy has no decision for that."""
        for _ in range(_MOST_REFUSALS):
            try:
                self._steps.throw(OutOfTimeError())
            except StopIteration as end:
                self.decided = end.value
                if self._rules:
                    self._rules.check_end(self.decided)
                return self.decided
        raise OutOfTimeError


class TrialRules:
    def __init__(self, conditions: Conditions) -> None:
        self._conditions, self._spent = conditions, 0

    def check_round(self, asked: Schedule) -> None:
        self._spent = checks.check_schedule(asked, self._conditions, self._spent)

    def check_end(self, decided: Decision) -> None:
        checks.check_decision(decided, self._conditions)


class BatchRules:
    """With `layout_only`, beams and budget are left to the `TrialRules` that each row meets next."""

    def __init__(self, conditions: Conditions, trials: int, *, layout_only: bool = False) -> None:
        self._conditions, self._layout_only = conditions, layout_only
        self._spent, self._idle_rounds = np.zeros(trials, dtype=np.int64), 0

    def check_round(self, asked: Schedules) -> None:
        if self._layout_only:
            checks.check_layout(asked, len(self._spent))
        else:
            checks.check_schedules(asked, self._conditions, self._spent)
            self._spent += asked.repetitions.sum(axis=1)
        self._idle_rounds = 0 if asked.repetitions[:, 0].any() else self._idle_rounds + 1
        checks.check_idle(self._idle_rounds)

    def check_end(self, decided: Decisions) -> None:
        checks.check_decisions(decided, self._conditions, len(self._spent))
