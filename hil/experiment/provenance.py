"""How the data that a model learnt from relates to the data on which it is used."""

import filecmp
import warnings
from pathlib import Path
from typing import get_args

import numpy as np

from hil.config.loading import shipped
from hil.config.pipeline import Pipeline
from hil.errors import HilWarning, InputError
from hil.prior.model import Model, load_model
from hil.prior.overlap import overlap_in_words, seen_in_training
from hil.prior.sample_marks import SampleMarks, places_of
from hil.prior.source import array_mismatch
from hil.radio.world import scenario_dataset, scored_dataset


def is_shipped_model(path: str) -> bool:
    """Or a copy of one under its name, as `hil init` makes. Each is named after a pipeline or a profile."""
    own, files = Path(path), (*shipped("pipelines").values(), *shipped("firmware_cfg").values())
    originals = (file.with_suffix(".model") for file in files if file.stem == own.stem)
    return own.is_file() and any(
        each.is_file() and (each.samefile(own) or filecmp.cmp(each, own, shallow=False)) for each in originals
    )


def data_name(pipeline: Pipeline) -> str:
    """The dataset's file name, or the scenario's kind."""
    return Path(pipeline.scenario.path).name if pipeline.scenario.path else pipeline.scenario.kind


def learnt_from(model: Model, pipeline: Pipeline) -> bool:
    """Whether the pipeline's data holds the model's training samples. Where it keeps no marks, by name."""
    learnt = model.learnt
    if learnt is None or array_mismatch(model, pipeline):
        names = model.training.source, data_name(pipeline)
        return len({Path(name).stem if name.endswith(".snapshot") else name for name in names}) == 1
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", HilWarning)  # whoever goes on to use the data says the same
        data = scenario_dataset(pipeline)
    try:
        marks = SampleMarks.of(data, model.features, pipeline.codebook())
    except InputError:
        return False
    own, held = (each.places * model.beams + each.beams for each in (learnt, marks))
    return bool(np.isin(own, held).mean() > 0.9)


def warn_of_training_data(pipeline: Pipeline, world: object) -> None:
    """Warn if the trials of a simulated `world` are drawn from samples that the model learnt from, or from
    a built-in scenario of which it knows nothing."""
    path, scenario = pipeline.prior.model, pipeline.scenario
    if path is None or scenario.kind == "table":
        return
    built_in = scenario.kind != "dataset"
    if built_in and scenario.scenes == "test" and is_shipped_model(path):
        return
    model, name = load_model(path), data_name(pipeline)
    source = model.training.source
    if built_in and scenario.scenes == "test" and source == name:
        return  # its split is fixed, so the channels of all its test scenes need not be worked out
    subject = f"The model from {source}"
    elsewhere = (
        f"{subject} is scored on the built-in scenario {name}, which is not what it learnt from. "
        "To score it on its own test scenes, give that data as --dataset."
    )
    if model.learnt is None:
        if scenario.scenes == "training" and source == name:
            _warn(f"{subject} is scored on its own training scenes, which flatters it. {_remedy(pipeline)}")
        elif built_in and source not in get_args(type(scenario).model_fields["kind"].annotation):
            _warn(elsewhere)
        return
    if (scored := scored_dataset(world)) is None:
        return
    try:
        scored_places = places_of(scored, model.features)
    except InputError:  # in a rehearsal, the user's sensor supplies what the scenario lacks
        if built_in:
            _warn(elsewhere)
        return
    if np.isin(scored_places, model.learnt.places).any():
        seen = seen_in_training(model.learnt, SampleMarks.of(scored, model.features, pipeline.codebook()))
        if seen.any():
            _warn(
                f"{subject} learnt from {overlap_in_words(seen)} of {name} on which it is scored, which "
                f"flatters it. {_remedy(pipeline)}"
            )
    elif built_in and source != name:
        # A simulated `hil collect` gives a file of another name, whose places are the scenario's.
        places = places_of(scenario_dataset(pipeline), model.features)
        if not np.isin(model.learnt.places, places).any():
            _warn(elsewhere)


def _remedy(pipeline: Pipeline) -> str:
    if pipeline.scenario.scenes == "training":
        return "Remove scenario.scenes=training."
    return "Train on the data that you score, so that both have one split, or score on other scenes."


def _warn(message: str) -> None:
    warnings.warn(message, HilWarning, stacklevel=3)
