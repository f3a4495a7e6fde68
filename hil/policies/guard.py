"""Stands between a user's policy and everything else, so that it means the same in runs, replays and sweeps.

The policy gets copies, and what it hands back is copied. One form of it is used throughout.
"""

import warnings
from collections.abc import Callable, Generator
from copy import deepcopy
from dataclasses import fields, replace
from typing import Any, TypeVar

import numpy as np

from hil.errors import HilWarning, InputError
from hil.policies import batching
from hil.policies.interface import Policy, bound, is_shipped, needs_order, written_forms
from hil.policies.randomness import PolicyGenerators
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
    OutOfTimeError,
    Schedule,
    Schedules,
    first_random_key,
)

T = TypeVar("T")

_LEARNING = 1 << 63  # set in no alignment's key, so that `learn` draws other numbers


class GuardedPolicy(Policy, _guard=True):
    def __init__(
        self,
        cls: type[Policy],
        conditions: Conditions,
        options: dict[str, Any],
        code: UserCode,
        name: str,
        seed: int = 0,
    ) -> None:
        super().__init__(conditions)
        self.code, self._name = code, name
        self._generators = PolicyGenerators(cls, name)
        with self._generators.seeded(first_random_key(seed) - 1):
            self._policy = policy = code.call(lambda: cls(deepcopy(conditions), **deepcopy(options)))
            self._generators.made(policy)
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

    @property
    def own(self) -> Policy:
        """The instance of the user's class."""
        return self._policy

    def align(self, belief: Belief) -> Alignment:
        if self._single is None:
            return batching.as_batch_of_one(GuardedPolicy.align_many)(self, belief)
        return self._seeded(self._rounds(self._single, belief), belief)

    def align_many(self, beliefs: Beliefs) -> Alignments:
        if self._batch is None:
            rows = batching.in_lockstep(lambda _, belief: self._rounds(self._single, belief))
            return self._seeded(rows(self, beliefs), beliefs)
        return self._seeded(self._rounds(self._batch, beliefs), beliefs)

    def within(self, work: Callable[[], T]) -> T:
        """Do work of many alignments, changing threads and setting the caller's generators aside once."""
        with self._generators.seeded(0):
            return self.code.within(work)

    def learn(self, outcome: Outcome) -> None:
        rounds = [(replace(schedule), _copy(measurement)) for schedule, measurement in outcome.rounds]
        told = replace(_copy(outcome), rounds=rounds, decision=_copy(outcome.decision))
        with self._generators.seeded(outcome.random_key | _LEARNING):
            self.code.call(self._policy.learn, told)

    def _seeded(self, rounds: Generator[Any, Any, Any], belief: Belief | Beliefs) -> Generator[Any, Any, Any]:
        batch = isinstance(belief, Beliefs) and len(belief) > 1
        first = belief.row(0) if isinstance(belief, Beliefs) else belief
        with self._generators.seeded(first.random_key):
            before = self._generators.position() if batch else None
            decided = yield from rounds
            shared = batch and self._generators.position() != before
        self._generators.look_again()
        if shared and self.takes_batches:
            self.takes_batches = False
            warnings.warn(
                f"The policy {self._name} draws all rows of a batch from one random generator, so its trials "
                "are run one by one, which is slower. Draw each row's numbers from beliefs.rngs[row].",
                HilWarning,
                stacklevel=1,
            )
        return decided

    def _rounds(self, form: Any, belief: Belief | Beliefs) -> Generator[Any, Any, Any]:
        rounds = Rounds(self.code.call(form, _copy(belief)))
        while True:
            finished, value = self.code.call(_step, rounds)
            if finished:
                return value
            try:
                rounds.measured = _copy((yield value))
            except OutOfTimeError:
                answered, decided = self.code.call(_cut_short, rounds)
                if not answered:
                    raise
                return decided


def _cut_short(rounds: Rounds[Any, Any, Any]) -> tuple[bool, Any]:
    """Whether the policy decides when it is told that time is up, and its decision."""
    try:
        return True, _handed_back(rounds.cut_short())
    except OutOfTimeError:
        return False, None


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
    return type(value)(*(_private(getattr(value, name)) for name in value.__dataclass_fields__))


def _private(value: Any) -> Any:
    return np.array(value, order="C") if isinstance(value, np.ndarray) else value
