"""Stands between a user's policy and everything else, so that it means the same in runs, replays and sweeps.

The policy gets copies, and what it hands back is copied. One form of it is used throughout.
"""

from collections.abc import Callable, Generator
from copy import deepcopy
from dataclasses import fields, replace
from typing import Any

import numpy as np

from hil.errors import InputError
from hil.policies import batching
from hil.policies.interface import Policy, bound, is_shipped, needs_order, written_forms
from hil.policies.rounds import Rounds
from hil.policies.user_code import UserCode
from hil.policies.values import (
    Alignment,
    Alignments,
    Belief,
    Beliefs,
    Conditions,
    Decision,
    Decisions,
    Outcome,
    Schedule,
    Schedules,
)


class GuardedPolicy(Policy, _guard=True):
    def __init__(
        self, cls: type[Policy], conditions: Conditions, options: dict[str, Any], code: UserCode, name: str
    ) -> None:
        super().__init__(conditions)
        self.code = code
        self._policy = policy = code.call(lambda: cls(deepcopy(conditions), **deepcopy(options)))
        if not hasattr(policy, "conditions"):
            raise InputError(f"The policy {name} must call super().__init__(conditions) in its __init__.")
        owner, written = written_forms(cls)
        own: dict[str, Any] = {
            form: vars(policy)[form] for form in ("align", "align_many") if form in vars(policy)
        }
        forms = own or {form: bound(method, policy) for form, method in written.items()}
        self._single = forms.get("align")
        inherited = not own and is_shipped(owner) and owner is not Policy
        # Only for the shipped policies do tests show that two forms agree.
        self._batch = forms.get("align_many") if inherited or not self._single else None
        self.takes_batches = self._batch is not None
        self.ranks_by_prior = inherited and policy.ranks_by_prior
        vars(self)["learns"] = policy.learns or needs_order(cls)
        vars(self)["follows_drives"] = cls.follows_drives

    def align(self, belief: Belief) -> Alignment:
        if self._single is None:
            return batching.as_batch_of_one(GuardedPolicy.align_many)(self, belief)
        return self._rounds(self._single, belief)

    def align_many(self, beliefs: Beliefs) -> Alignments:
        if self._batch is None:
            return batching.in_lockstep(GuardedPolicy.align)(self, beliefs)
        return self._rounds(self._batch, beliefs)

    def learn(self, outcome: Outcome) -> None:
        rounds = [(replace(schedule), _copy(measurement)) for schedule, measurement in outcome.rounds]
        self.code.call(
            self._policy.learn, replace(_copy(outcome), rounds=rounds, decision=_copy(outcome.decision))
        )

    def _rounds(self, form: Callable[[Any], Any], belief: Belief | Beliefs) -> Generator[Any, Any, Any]:
        rounds = Rounds(self.code.call(form, _copy(belief)))
        while True:
            finished, value = self.code.call(_step, rounds)
            if finished:
                return value
            rounds.measured = _copy((yield value))


def _step(rounds: Rounds[Any, Any, Any]) -> tuple[bool, Any]:
    """Whether the policy has decided, and its decision or its next schedule."""
    for asked in rounds:
        return False, _handed_back(asked)
    return True, _handed_back(rounds.decided)


def _handed_back(value: Any) -> Any:
    """A value of the plain type, which the policy cannot reach. Anything else is left to the checks."""
    for kind in (Schedule, Decision, Schedules, Decisions):
        if isinstance(value, kind):
            return kind(*(_private(getattr(value, field.name)) for field in fields(kind)))
    return value


def _copy(value: Any) -> Any:
    return type(value)(*map(_private, vars(value).values()))


def _private(value: Any) -> Any:
    return np.array(value, order="C") if isinstance(value, np.ndarray) else value
