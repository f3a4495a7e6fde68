"""From the keywords that choose an experiment to its setup."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hil.config.pipeline import Pipeline
from hil.config.profile import Profile
from hil.config.setup import Setup
from hil.errors import InputError
from hil.experiment.in_memory import DatasetLike, ModelLike
from hil.experiment.resolution import resolve

if TYPE_CHECKING:
    from hil.workflows.launch import Placement

PipelineLike = str | Path | Pipeline
ProfileLike = str | Path | Profile
Overrides = Mapping[str, Any]
"""Dotted key -> value, as for `--set`."""


def given(**keys: Any) -> dict[str, Any]:
    return {key: value for key, value in keys.items() if value is not None}


def choose(
    pipeline: PipelineLike | Setup | None,
    stored: Setup | None = None,
    *,
    backend: str | None = None,
    profile: ProfileLike | None = None,
    virtual: bool = False,
    dataset: DatasetLike | None = None,
    model: ModelLike | None = None,
    overrides: Overrides,
) -> Setup:
    """What is not chosen comes from a setup: the one given, or the `stored` one of a run that is resumed."""
    if isinstance(pipeline, Setup):
        if not (backend or profile or virtual or overrides) and dataset is None and model is None:
            return pipeline
        pipeline, stored = None, pipeline
    check_pipeline(pipeline)
    kept = {"trials": stored.pipeline.trials} if stored and not pipeline else {}
    return resolve(
        pipeline or (stored.pipeline if stored else "street"),
        backend=(backend or (stored.backend if stored else "sim")).strip().lower(),
        profile=profile or (stored.profile if stored else None),
        virtual=virtual or bool(stored and stored.virtual),
        dataset=dataset,
        model=model,
        overrides={**kept, **overrides},
    )


def check_pipeline(pipeline: object) -> None:
    if not isinstance(pipeline, PipelineLike | None):
        raise InputError(
            "The first argument is the pipeline: a shipped name or a YAML file, not a "
            f"{type(pipeline).__name__}. Pass the rest by keyword, as in dataset=... or policy=..."
        )


def placement(in_process: bool, hosts: bool) -> "Placement":
    if in_process and hosts:
        raise InputError("With `hosts` the other roles are elsewhere, so they cannot be `in_process` too.")
    return "hosts" if hosts else "in-process" if in_process else "processes"
