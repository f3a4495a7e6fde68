"""Finds a policy by name, and makes it with its options."""

import importlib
import inspect
import re
import typing
from collections.abc import Mapping
from functools import cache
from types import SimpleNamespace
from typing import Any

from hil.errors import InputError
from hil.files.installed import entry_points
from hil.files.spelling import nearest
from hil.policies import plugins
from hil.policies.guard import GuardedPolicy
from hil.policies.interface import Conditions, Policy, is_shipped
from hil.policies.user_code import TIMEOUT_S, UserCode

# Name -> class within `hil.policies`, imported on first use, and the line that `hil list` shows.
_SHIPPED = {
    "prior-aware": (
        "paper.one_round:PriorAware",
        "The paper's method: repeats the likeliest beams, by Algorithm 1.",
    ),
    "exhaustive": ("paper.one_round:Exhaustive", "Every beam, with equal repetitions."),
    "top-K": ("paper.one_round:TopK", "The K likeliest beams, with equal repetitions: top-1, top-2, ..."),
    "bayes": ("bayesian.policies:Bayes", "One round, planned and decided for the most expected gain."),
    "adaptive": ("bayesian.policies:Adaptive", "A few feedback rounds, each planned from the last."),
    "track": ("tracking.track:Track", "Follows a moving UE: learns its GPS offset, SNR and blockage."),
    "last-beam": ("tracking.baselines:LastBeam", "Probes around the last beam of the drive, as 5G does."),
    "kalman": ("tracking.baselines:Kalman", "A Kalman filter on the angle, through the drive."),
    "hierarchical": ("baselines.hierarchical:Hierarchical", "Bisection with wide beams; no prior."),
    "hiepm": ("baselines.hiepm:HiePM", "Posterior matching over wide beams (Chiu, Ronquillo, Javidi)."),
    "two-stage": (
        "baselines.two_stage:TwoStage",
        "For pairs: sweeps the base station, then the UE (5G, 802.11ad).",
    ),
    "halving": ("baselines.halving:Halving", "Successive halving: drops the weaker half in each round."),
}
_GROUP = "hil.policies"


def known_policies() -> dict[str, str]:
    """A line about each shipped or installed policy, by name. Nothing is imported to make it."""
    known = {name: line for name, (_, line) in _SHIPPED.items()}
    for point in entry_points(group=_GROUP):
        known.setdefault(point.name, f"Installed: {point.value}")
    return known


def policy_class(name: str, timeout_s: float = TIMEOUT_S) -> type[Policy]:
    """The class of a name from `known_policies`, of `file.py:Class` or of `package.module:Class`."""
    if match := re.fullmatch(r"top-([1-9][0-9]{0,8})", name):
        return _top(int(match[1]))
    if name.lower().startswith("top-") and (name[4:].isdigit() or name[4:].lower() == "k"):
        raise InputError(f"Unknown policy {name!r}. Write top- and a number of beams from 1, such as top-4.")
    if name in _SHIPPED:
        return _shipped(name)
    if name.endswith(".pickle"):
        from hil.policies.class_files import load_stored_class

        return UserCode(name, timeout_s).call(load_stored_class, name)
    if ":" in name or name.endswith(".py"):
        return plugins.load_class(name, timeout_s)
    for point in entry_points(group=_GROUP, name=name):
        return plugins.load_class(f"{point.module}:{point.attr or ''}", timeout_s)
    known = list(known_policies())
    raise InputError(
        f"Unknown policy {name!r}.{_suggestion(name, known)} Choose from {', '.join(known)}, "
        "or give your own as file.py:Class or package.module:Class."
    )


def make_policy(
    name: str,
    conditions: Conditions,
    options: Mapping[str, Any] | None = None,
    timeout_s: float = TIMEOUT_S,
    cls: type[Policy] | None = None,
    seed: int = 0,
) -> Policy:
    """The policy of that name. Options are checked against the signature and annotations of its class."""
    cls = cls or policy_class(name, timeout_s)
    checked = _checked_options(name, cls, conditions, options or {})
    if is_shipped(cls):
        return cls(conditions, **checked)
    return GuardedPolicy(cls, conditions, checked, UserCode(name, timeout_s), name, seed)


def _shipped(name: str) -> type[Policy]:
    module, _, attribute = _SHIPPED[name][0].partition(":")
    found: type[Policy] = getattr(importlib.import_module(f"{__package__}.{module}"), attribute)
    return found


@cache
def _top(size: int) -> type[Policy]:
    base = _shipped("top-K")
    return type(f"Top{size}", (base,), {"size": size, "__module__": base.__module__})


def _checked_options(
    name: str, cls: type[Policy], conditions: Conditions, options: Mapping[str, Any]
) -> dict[str, Any]:
    signature = inspect.signature(cls)
    parameters = list(signature.parameters.values())[1:]
    known = {p.name: p for p in parameters if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)}
    place = f"policy_options.{name}"
    if not any(p.kind is p.VAR_KEYWORD for p in parameters):
        for key in options:
            if key not in known:
                offer = f"Its options are {', '.join(known)}." if known else "It has none, so remove the key."
                raise InputError(f"{place}: unknown option {key!r}.{_suggestion(key, list(known))} {offer}")
    try:
        signature.bind(conditions, **options)
    except TypeError as error:
        raise InputError(
            f"The policy {name} cannot be made: {error}. Its __init__ must take `conditions` first, "
            f"and its other arguments come from {place}."
        ) from None
    return {
        key: _converted(value, cls, known[key], f"{place}.{key}") if key in known else value
        for key, value in options.items()
    }


def _converted(value: Any, cls: type[Policy], parameter: inspect.Parameter, place: str) -> Any:
    """`value` as the parameter's annotated type. An annotation that cannot be checked lets anything pass."""
    from pydantic import ConfigDict, PydanticUserError, TypeAdapter, ValidationError

    if parameter.annotation is parameter.empty:
        return value
    try:
        alone = SimpleNamespace(__annotations__={"value": parameter.annotation})
        names = getattr(cls.__init__, "__globals__", {})
        hint = typing.get_type_hints(alone, names, include_extras=True)["value"]
        adapter = TypeAdapter(tuple[hint], config=ConfigDict(allow_inf_nan=False))  # type: ignore[valid-type]
    except (NameError, PydanticUserError):
        return value
    try:
        return adapter.validate_python((value,))[0]
    except ValidationError as error:
        raise InputError(f"{place} is {value!r}. {error.errors()[0]['msg']}.") from None


def _suggestion(word: str, known: list[str]) -> str:
    name = nearest(str(word), known)
    return f" Did you mean {name}?" if name else ""
