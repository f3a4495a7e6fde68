"""What a policy is: a belief in, schedules out; measurements in, a decision out."""

from collections.abc import Callable
from functools import partial
from typing import Any, ClassVar

from hil.errors import InputError
from hil.policies import batching, inputs
from hil.policies.feedback import BeamReport
from hil.policies.values import (
    Alignment,
    Alignments,
    Belief,
    Beliefs,
    Conditions,
    Decision,
    Decisions,
    Measurement,
    Measurements,
    Outcome,
    OutOfTimeError,
    Schedule,
    Schedules,
    TimeBudget,
)

__all__ = [
    "Alignment",
    "Alignments",
    "BeamReport",
    "Belief",
    "Beliefs",
    "Conditions",
    "Decision",
    "Decisions",
    "Measurement",
    "Measurements",
    "OutOfTimeError",
    "Outcome",
    "Policy",
    "Schedule",
    "Schedules",
    "TimeBudget",
]

_FORMS = ("align", "align_many")


class Policy:
    """Subclass this and write `align`, or `align_many` to vectorise: the one follows from the other.

    Keyword arguments after `conditions` are the policy's options. Keep the state of an alignment in local
    variables, and change what later alignments see in `learn` alone, which a resumed run can repeat.
    """

    needs_wide_beams: ClassVar[bool] = False
    learns: ClassVar[bool] = False
    """Whether trials must come one by one, in order. They do for every class that has a `learn`."""
    follows_drives: ClassVar[bool] = False
    """Promises that all it has learnt is dropped at each `new_drive`, so that drives can run apart."""
    ranks_by_prior = False
    """Whether the prior ranks the beams that a decision does not. Holds for a shipped `align` only."""

    def __init__(self, conditions: Conditions) -> None:
        if self.needs_wide_beams and not conditions.codebook.wide:
            raise InputError(
                f"The policy {type(self).__name__} needs wide beams, and this codebook has none. "
                "Use a codebook with wide=True, or a policy that probes narrow beams only, such as halving."
            )
        self.conditions = conditions

    def __init_subclass__(cls, *, _guard: bool = False, **options: Any) -> None:
        """A shipped policy gets the checks of `inputs`. The guard, which stands for a user's, does not."""
        super().__init_subclass__(**options)
        forms, shipped = written_forms(cls)[1], is_shipped(cls) and not _guard
        for name in (*_FORMS, "learn") if shipped else ():
            if name in vars(cls):
                setattr(cls, name, inputs.checking(name, vars(cls)[name]))
        # The form that is not written is derived anew: an inherited one would run the parent's rule.
        if len(forms) == 1:
            [(name, written)] = forms.items()
            other, source = "align_many" if name == "align" else "align", written_forms(cls)[1][name]
            if getattr(getattr(cls, other), "derived_from", None) is not source:
                derive: Any = batching.in_lockstep
                if other == "align":
                    derive = partial(batching.as_batch_of_one, shipped=shipped)
                derived: Any = derive(lambda policy, beliefs: bound(written, policy)(beliefs))
                derived = inputs.checking(other, derived) if shipped else derived
                derived.derived_from = source
                setattr(cls, other, derived)

    def align(self, belief: Belief) -> Alignment:
        """Yield a schedule for each round, receive its measurement, and return the decision."""
        raise InputError(f"The policy {type(self).__name__} has no method align(self, belief). Write one.")

    def align_many(self, beliefs: Beliefs) -> Alignments:
        """`align` for a batch, with a row for each trial."""
        return batching.in_lockstep(type(self).align)(self, beliefs)

    def learn(self, outcome: Outcome) -> None:
        """Called after each alignment, and again for every stored one when a run resumes."""


def written_forms(cls: type[Policy]) -> tuple[type, dict[str, Any]]:
    """The nearest class, mixins included, whose author wrote `align` or `align_many`, and what they wrote."""
    for owner in cls.__mro__[: cls.__mro__.index(Policy)]:
        own = vars(owner)
        forms = {name: own[name] for name in _FORMS if name in own and not hasattr(own[name], "derived_from")}
        if forms:
            return owner, forms
    return Policy, {name: vars(Policy)[name] for name in _FORMS}


def bound(attribute: Any, policy: Policy) -> Callable[[Any], Any]:
    """A class's attribute as the instance sees it, also if it is a static method or a callable object."""
    method: Callable[[Any], Any]
    method = attribute.__get__(policy, type(policy)) if hasattr(attribute, "__get__") else attribute
    return method


def needs_order(cls: type[Policy]) -> bool:
    return cls.learns or cls.learn is not Policy.learn


def is_shipped(cls: type) -> bool:
    return cls.__module__.startswith(f"{__package__}.")
