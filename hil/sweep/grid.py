"""From a pipeline's `sweep` section to the rows that it asks for, each with a pipeline of its own."""

import itertools
import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from hil.config.loading import revise
from hil.config.pipeline import Pipeline
from hil.config.setup import Setup
from hil.errors import InputError
from hil.experiment.policy import class_of, predictor_code
from hil.files.spelling import fold
from hil.policies.fingerprint import fingerprint
from hil.policies.interface import needs_order
from hil.prior.predictors.loading import short_name
from hil.sweep.kept_models import RowModel
from hil.sweep.models import ModelChoice, Need
from hil.sweep.results import MODEL_FIELDS

AXIS_KEYS = {
    "policies": "policy",
    "snr_db": "snr_db",
    "budget": "budget",
    "elements": "array.elements",
    "gps_error_m": "scenario.gps_error_m",
    "snr_spread_db": "snr_spread_db",
    "speed_kmh": "scenario.speed_kmh",
    "period_s": "period_s",
}
"""An axis of the `sweep` section -> the key that it sets."""

MAX_ROWS = 10_000
MAX_WINDOWS = 1000

# Policy, SNR and budget leave the channels and the beliefs as they are. These axes do not.
_CHANNEL_AXES = ("elements", "train_share", "gps_error_m", "snr_spread_db", "speed_kmh", "period_s")
_NOT_IN_VARIANTS = ("trials", "sweep", "name", "notes", "version")


@dataclass(frozen=True)
class Cell:
    """What one row runs."""

    setup: Setup
    variant: str
    train_share: float
    references: dict[str, int]
    """Axis -> the cell of the same point with which this one is paired."""
    model: RowModel = field(default_factory=RowModel)

    @property
    def pipeline(self) -> Pipeline:
        return self.setup.pipeline

    @property
    def in_order(self) -> bool:
        """Whether a trial depends on those before it."""
        return self._adapts or needs_order(class_of(self.pipeline))

    @property
    def splits(self) -> bool:
        """Whether a trial depends at most on those of its own drive, so that workers can share the row."""
        return not self.in_order or (class_of(self.pipeline).follows_drives and not self._adapts)

    @property
    def _adapts(self) -> bool:
        return self.pipeline.prior.adaptation.method != "off" or self.pipeline.snr_source == "estimated"

    @property
    def labels(self) -> dict[str, Any]:
        pipeline, predictor = self.pipeline, self.pipeline.prior.predictor
        return {
            "policy": pipeline.policy,
            "variant": self.variant,
            "snr_db": pipeline.snr_db,
            "budget": pipeline.budget,
            "elements": pipeline.array.codebook().elements,
            "gps_error_m": pipeline.scenario.gps_error_m,
            "snr_spread_db": pipeline.snr_spread_db,
            "train_share": self.train_share,
            "speed_kmh": pipeline.scenario.speed_kmh,
            "period_s": pipeline.period_s,
            **{name: getattr(self.model, name) for name in MODEL_FIELDS},
            "predictor": short_name(predictor, pipeline.recovery.policy_timeout_s) if predictor else "",
        }


@dataclass(frozen=True)
class GridPoint:
    """Every policy and variant at one value of each other axis. They are run together, to be paired."""

    channels: int
    """Points with the same number have the same channels and beliefs."""
    cells: tuple[Cell, ...]


PREDICTOR = "predictor "
"""Stands before the name of a predictor among the fingerprints."""


def policy_fingerprints(cells: Iterable[Cell]) -> dict[str, str]:
    """Of the code of the users' own policies and predictors among these, by name."""
    cells = list(cells)
    predicted = {cell.pipeline.prior.predictor: cell.pipeline for cell in cells}
    pipelines = {cell.pipeline.policy: cell.pipeline for cell in cells}
    found = {name: fingerprint(class_of(pipeline)) for name, pipeline in pipelines.items()}
    found |= {f"{PREDICTOR}{name}": predictor_code(each) for name, each in predicted.items() if name}
    return {name: code for name, code in sorted(found.items()) if code}


def dotted(keys: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """Nested keys as dotted ones, so that setting one key of a section leaves the others alone."""
    flat: dict[str, Any] = {}
    for key, value in keys.items():
        name = _folded(f"{prefix}{key}")
        flat |= dotted(value, f"{name}.") if isinstance(value, Mapping) and value else {name: value}
    return flat


def _folded(key: str) -> str:
    """As the loader reads a key. The names of policies and of their options are kept as written."""
    section, dot, rest = key.partition(".")
    return fold(section) + dot + (rest if fold(section) == "policy_options" or not rest else _folded(rest))


def variants_of(setup: Setup) -> dict[str, Setup]:
    """The setup under each variant. This checks all that can be checked before any training."""
    pipeline, sweep = setup.pipeline, setup.pipeline.sweep
    lengths = (len(getattr(sweep, axis) or [0]) for axis in (*AXIS_KEYS, "train_share", "variants"))
    if (rows := math.prod(lengths)) > MAX_ROWS:
        raise InputError(
            f"The sweep has {rows:,} rows, and the limit is {MAX_ROWS:,}. Split it into several."
        )
    if sweep.window and pipeline.trials > sweep.window * MAX_WINDOWS:
        raise InputError(
            f"sweep.window: {sweep.window} makes more than {MAX_WINDOWS:,} windows of {pipeline.trials:,} "
            f"trials. Raise it to {-(-pipeline.trials // MAX_WINDOWS)} or more."
        )
    variants = {name: _variant(setup, name, dotted(keys)) for name, keys in sweep.variants.items()}
    variants = variants or {"": setup}
    policies = [name for each in variants.values() for name in _values(each.pipeline, "policies")]
    for name in policies:
        class_of(pipeline, name)
    if sweep.baseline is not None and sweep.baseline not in policies:
        raise InputError(
            f"sweep.baseline: {sweep.baseline} is not among the policies. Add it to them, or choose from "
            f"{', '.join(dict.fromkeys(policies))}."
        )
    return variants


def _variant(setup: Setup, name: str, keys: dict[str, Any]) -> Setup:
    place, sweep = f"sweep.variants.{name}", setup.pipeline.sweep
    for key in keys:
        if key.partition(".")[0] in _NOT_IN_VARIANTS:
            raise InputError(f"{place}: {key} belongs to the whole sweep. Move it out of the variant.")
    for axis, key in AXIS_KEYS.items():
        if key in keys and getattr(sweep, axis) is not None:
            raise InputError(f"{place} sets {key}, and so does sweep.{axis}. Remove one of them.")
    of_profile = {
        key.removeprefix("profile."): keys.pop(key) for key in list(keys) if key.startswith("profile.")
    }
    try:
        if of_profile and setup.profile is None:
            raise InputError("it changes a profile. Name one with --profile.")
        if merged := [key for key in of_profile if key.startswith(("array.", "waveform."))]:
            raise InputError(f"write {merged[0]}, without `profile.` before it.")
        pipeline = revise(setup.pipeline, keys)
        profile = setup.profile and revise(setup.profile, of_profile)
    except InputError as error:
        raise InputError(f"{place}: {error}") from None
    if ("prior.table" in keys or keys.get("prior.predictor")) and "prior.model" not in keys:
        pipeline = revise(pipeline, {"prior.model": None})
    if (keys.get("prior.table") or keys.get("prior.model")) and "prior.predictor" not in keys:
        pipeline = revise(pipeline, {"prior.predictor": None})
    return setup.model_copy(update={"pipeline": pipeline, "profile": profile})


def points_of(setup: Setup, models: ModelChoice) -> list[GridPoint]:
    """Trains the models that are missing. Points with the same channels follow each other."""
    base, variants = setup.pipeline, variants_of(setup)
    needs = [
        {name: _need(channels, values, name, each.pipeline) for name, each in variants.items()}
        for channels, values in enumerate(_combinations(base, _CHANNEL_AXES))
    ]
    settled = models.settle([need for each in needs for need in each.values()])
    points = []
    for channels, own in enumerate(needs):
        fitted = {name: settled[need.key] for name, need in own.items()}
        for rest in _combinations(base, ("budget", "snr_db")):
            setups = [
                (name, _with_policy(variants[name], pipeline, policy, rest))
                for name, (pipeline, _) in fitted.items()
                for policy in _values(pipeline, "policies")
            ]
            names = [(name, each.pipeline.policy) for name, each in setups]
            cells = (
                Cell(each, name, own[name].share, _references(base, names, name, each), fitted[name][1])
                for name, each in setups
            )
            points.append(GridPoint(channels, tuple(cells)))
    return points


def _need(channels: int, values: dict[str, Any], variant: str, pipeline: Pipeline) -> Need:
    keys = {AXIS_KEYS[axis]: value for axis, value in values.items() if axis in AXIS_KEYS}
    words = [f"{axis} {values[axis]:g}" for axis in ("elements", "train_share") if axis in values]
    return Need(
        key=f"{channels} {variant}",
        place=", ".join(words + [f"variant {variant}"] * bool(variant)),
        pipeline=revise(pipeline, keys),
        share=values.get("train_share", 1.0),
        names_model="prior.model" in dotted(pipeline.sweep.variants.get(variant, {})),
        policies=_values(pipeline, "policies"),
    )


def _values(pipeline: Pipeline, axis: str) -> tuple[Any, ...]:
    own = (pipeline.policy,) if axis == "policies" else ()
    return tuple(dict.fromkeys(getattr(pipeline.sweep, axis) or own))


def _combinations(pipeline: Pipeline, axes: Iterable[str]) -> list[dict[str, Any]]:
    swept = {axis: values for axis in axes if (values := _values(pipeline, axis))}
    return [dict(zip(swept, values, strict=True)) for values in itertools.product(*swept.values())]


def _with_policy(setup: Setup, pipeline: Pipeline, policy: str, keys: dict[str, Any]) -> Setup:
    pipeline = pipeline.model_copy(update={"policy": policy, **keys})
    return setup.model_copy(update={"pipeline": pipeline, "wide_beams": class_of(pipeline).needs_wide_beams})


def _references(base: Pipeline, names: list[tuple[str, str]], variant: str, setup: Setup) -> dict[str, int]:
    policy, policies = setup.pipeline.policy, [each for name, each in names if name == variant]
    baseline = base.sweep.baseline or ("prior-aware" if "prior-aware" in policies else policies[0])
    first = names[0][0]
    # Variants that each name a policy of their own are still paired with the first.
    wanted = {"policy": (variant, baseline), "variant": (first, policy) if base.sweep.policies else names[0]}
    return {
        axis: names.index(key) for axis, key in wanted.items() if key in names and key != (variant, policy)
    }
