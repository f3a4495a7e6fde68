"""A policy or predictor named `file.py:name` holds a path, which counts from the YAML file."""

import os
from collections.abc import Callable

from hil.config.pipeline import Pipeline


def moved_predictor(reference: str, move: Callable[[str], str]) -> str:
    """The name of a predictor with `move` applied to its file, if that is relative."""
    reference = os.path.expanduser(reference)
    file, colon, name = (
        (reference, "", "") if reference.lower().endswith(".onnx") else reference.rpartition(":")
    )
    is_file = file.endswith(".py") or not colon
    return f"{move(file)}{colon}{name}" if file and is_file and not os.path.isabs(file) else reference


def with_policy_files(pipeline: Pipeline, move: Callable[[str], str]) -> Pipeline:
    """The pipeline with `move` applied to each relative file in the name of a policy or predictor."""

    def moved(name: str) -> str:
        file, _, cls = name.rpartition(":")
        return f"{move(file)}:{cls}" if file.endswith(".py") and not os.path.isabs(file) else name

    sweep = pipeline.sweep
    swept = {
        "policies": sweep.policies and tuple(map(moved, sweep.policies)),
        "baseline": sweep.baseline and moved(sweep.baseline),
    }
    changes = {
        "policy": moved(pipeline.policy),
        "policy_options": {moved(name): options for name, options in pipeline.policy_options.items()},
        "sweep": sweep.model_copy(update={key: value for key, value in swept.items() if value}),
    }
    if predictor := pipeline.prior.predictor:
        changes["prior"] = pipeline.prior.model_copy(update={"predictor": moved_predictor(predictor, move)})
    return pipeline.model_copy(
        update={key: value for key, value in changes.items() if value != getattr(pipeline, key)}
    )
