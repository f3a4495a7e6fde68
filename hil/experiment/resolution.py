"""From names and options to a resolved `Setup`."""

import warnings
from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from hil.config.array import ENDS
from hil.config.loading import load_pipeline, load_profile, revise, shipped
from hil.config.pipeline import Pipeline
from hil.config.profile import Profile
from hil.config.section import Section
from hil.config.setup import Setup
from hil.errors import HilWarning, InputError
from hil.experiment.arrays import with_array, with_arrays_of, with_arrays_of_data
from hil.experiment.in_memory import (
    DatasetLike,
    ModelLike,
    PolicyNames,
    PredictorLike,
    dataset_file,
    keys_of,
    model_file,
    predictor_name,
)
from hil.experiment.policy import class_of
from hil.experiment.provenance import is_shipped_model
from hil.policies.registry import policy_class
from hil.prior.model import Model, load_model
from hil.prior.source import array_mismatch
from hil.radio.positions import trials_covered

_PROFILE = "profile."
_OF_ONE_FILE = ("columns", "position_unit", "power_unit", "unheard", "axes", "site", "part")
"""Keys under `dataset` that describe a file, and would misread another."""


def resolve(
    pipeline: str | Path | Pipeline = "street",
    *,
    backend: str = "sim",
    profile: str | Path | Profile | None = None,
    virtual: bool = False,
    dataset: DatasetLike | None = None,
    model: ModelLike | None = None,
    predictor: PredictorLike = None,
    overrides: Mapping[str, Any] | None = None,
) -> Setup:
    """A pipeline and a profile, each a shipped name or a path, with everything given beside them.

    `overrides` maps dotted keys to values; those for the profile start with `profile.`. A key that neither
    they nor the pipeline set comes from the profile, then from the model, then from its default.
    On real radios a waypoint file says how many trials there are, unless `overrides` does.
    The dataset, the model, the predictor and any policy in `overrides` may be objects in place of names.
    """
    names = PolicyNames()
    own = {} if predictor is None else {"prior.predictor": predictor}
    given = names.within(keys_of(dataset, overrides or {}) | own) | names.keys
    dataset = None if dataset is None else dataset_file(dataset)
    for_profile = {
        key.removeprefix(_PROFILE): given.pop(key) for key in list(given) if key.startswith(_PROFILE)
    }
    if profile is None and for_profile:
        raise InputError(
            f"--set {_PROFILE}{next(iter(for_profile))} changes a profile. Name one with --profile."
        )
    if isinstance(profile, Profile):
        profile = revise(profile, for_profile)
    elif profile is not None:
        profile = load_profile(profile, for_profile)

    if given.get("prior.predictor"):
        given = {"prior.model": None, **given}  # the pipeline's own is not loaded beside it
    if dataset is not None and model is None and not given.keys() & {"prior.model", "prior.table"}:
        _warn_if_model_is_dropped(pipeline, dataset)
    if dataset is not None:
        # The pipeline's own prior describes its own scenario, not this dataset.
        replaced = {"scenario.kind": "dataset", "scenario.path": dataset}
        given = {**replaced, "prior.model": None, "prior.table": None, **given}
    if model is not None:
        given["prior.model"] = model_file(model)
    resolved = revise(pipeline, given) if isinstance(pipeline, Pipeline) else load_pipeline(pipeline, given)

    if dataset is not None and "name" not in given and not isinstance(pipeline, Pipeline):
        data = Path(dataset).absolute().stem[:100]
        # The default pipeline's name and notes describe the street, which is not in use.
        titles = {"name": data, "notes": given.get("notes", "")}
        resolved = revise(
            resolved, titles if pipeline == "street" else {"name": f"{resolved.name[:90]} on {data}"}
        )

    load, scramble_asked = cache(load_model), False
    if profile is not None:
        in_profile = "waveform.scramble" in for_profile and profile.waveform.scramble
        scramble_asked = resolved.waveform.scramble or in_profile
        resolved = _on_bench(resolved, profile, load, keep_model="prior.model" in given)
    resolved = _for_model(resolved, load)
    if named := resolved.prior.predictor:
        resolved = revise(resolved, {"prior.predictor": predictor_name(named)})
        if not resolved.prior.model:
            resolved = with_arrays_of_data(resolved)
    resolved.codebook()  # a faulty file of beams is named before anything starts
    _check_option_owners(resolved)
    wide = class_of(resolved).needs_wide_beams
    setup = Setup(
        pipeline=resolved,
        profile=profile,
        backend=backend,
        virtual=virtual,
        wide_beams=wide,
        scramble_asked=scramble_asked,
    )
    covered = trials_covered(setup.positions) if setup.positions and "trials" not in given else None
    if covered is None:
        return setup
    return setup.model_copy(update={"pipeline": revise(resolved, {"trials": covered})})


def _warn_if_model_is_dropped(pipeline: str | Path | Pipeline, dataset: str) -> None:
    if isinstance(pipeline, Pipeline) or pipeline in shipped("pipelines"):
        return
    with suppress(InputError):  # it may be sound only with the overrides
        if (own := load_pipeline(pipeline).prior.model) and not is_shipped_model(own):
            warnings.warn(
                f"--dataset sets aside {Path(own).name}, which {Path(pipeline).name} names, and a model is "
                f"trained on {Path(dataset).name} in its place. To keep it, add --model {own}.",
                HilWarning,
                stacklevel=2,
            )


def _on_bench(
    pipeline: Pipeline, profile: Profile, load: Callable[[str], Model], *, keep_model: bool
) -> Pipeline:
    pipeline = _fill(pipeline, waveform=_written(profile.waveform))
    for end in ENDS:
        pipeline = with_array(pipeline, end, getattr(profile, end), defaults=False)
    if profile.model and pipeline.prior.model and not (keep_model or pipeline.prior.predictor):
        model = load(pipeline.prior.model)
        if array_mismatch(model, with_arrays_of(pipeline, model)):
            wanted, used = model.training.source, load(profile.model).training.source
            if wanted != used or not is_shipped_model(pipeline.prior.model):
                warnings.warn(
                    f"{Path(pipeline.prior.model).name} was trained on {wanted} for another array, so the "
                    f"profile's {Path(profile.model).name} takes its place, which was trained on {used}. "
                    "Give a --model for the profile's array, or let hil train one: --set prior.model=null.",
                    HilWarning,
                    stacklevel=2,
                )
            return revise(pipeline, {"prior.model": profile.model})
    return pipeline


def _for_model(pipeline: Pipeline, load: Callable[[str], Model]) -> Pipeline:
    if not pipeline.prior.model:
        return pipeline
    model = load(pipeline.prior.model)
    dataset = model.dataset.model_dump(exclude_defaults=True)
    path = pipeline.scenario.path
    if Path(path or "").name != model.training.source:
        own = [key for key in _OF_ONE_FILE if dataset.pop(key, None) is not None]
        if path and (unset := [key for key in own if key not in pipeline.dataset.model_fields_set]):
            warnings.warn(
                f"The model was trained on {model.training.source} with dataset.{', dataset.'.join(unset)} "
                f"set. That is not applied to {Path(path).name}; set it again if this file needs it too.",
                HilWarning,
                stacklevel=2,
            )
    return _fill(with_arrays_of(pipeline, model), dataset=dataset, prior={"features": model.features})


def _check_option_owners(pipeline: Pipeline) -> None:
    """Options under a misspelt name would silently go unused. A user's file is not run just for this."""
    for name in pipeline.policy_options:
        try:
            if ":" not in name and name not in pipeline.policy_classes:
                policy_class(name)
        except InputError as error:
            raise InputError(f"policy_options: {error}") from None


def _written(section: Section) -> dict[str, Any]:
    return section.model_dump(exclude_unset=True)


def _fill(pipeline: Pipeline, **sections: Mapping[str, Any]) -> Pipeline:
    """Set the keys of these sections that are still unset."""
    missing = {
        f"{name}.{key}": value
        for name, values in sections.items()
        for key, value in values.items()
        if key not in getattr(pipeline, name).model_fields_set
    }
    return revise(pipeline, missing)
