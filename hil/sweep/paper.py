"""The paper's evaluation: which shipped pipelines make it up, and which of them a dataset can serve."""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from hil.config.loading import revise
from hil.config.pipeline import Pipeline
from hil.errors import InputError
from hil.experiment.in_memory import DatasetLike, ModelLike
from hil.experiment.provenance import data_name, learnt_from
from hil.experiment.resolution import resolve
from hil.prior.model import load_model
from hil.radio.world import scenario_dataset

KNOWN_PRIORS = ("table-2", "miss-vs-snr")
LEARNT_PRIORS = ("gain-vs-snr", "gain-vs-budget", "training-size", "gps-error")


@dataclass(frozen=True)
class Part:
    """One sweep of the evaluation."""

    pipeline: str
    dataset: DatasetLike | None = None
    model: ModelLike | None = None
    overrides: Mapping[str, Any] = field(default_factory=dict)
    remark: str = ""
    """Where it departs from what was asked for."""


def parts_for(
    dataset: DatasetLike | None, model: ModelLike | None, overrides: Mapping[str, Any]
) -> list[Part]:
    """Of `overrides`, the parts with known priors take only `trials`, `seed` and `impairments`."""
    shared = ("trials", "seed", "impairments")
    common = {key: value for key, value in overrides.items() if key.partition(".")[0] in shared}
    remark = "Runs on the paper's Table I model, whatever the dataset." if dataset is not None else ""
    parts = [Part(name, overrides=common, remark=remark) for name in KNOWN_PRIORS]
    for name in LEARNT_PRIORS:
        pipeline = resolve(name, dataset=dataset, model=model, overrides=overrides).pipeline
        keys, remark = dict(overrides), ""
        if dataset is not None and pipeline.sweep.elements and not _can_resize(pipeline):
            keys["sweep.elements"] = None
            remark = (
                "Array size does not apply: the data was recorded with one array, and only that is swept."
            )
        elif (pipeline.sweep.elements or pipeline.sweep.train_share) and (source := _other_source(pipeline)):
            keys |= {"sweep.elements": None, "sweep.train_share": None}
            remark = (
                f"{'Array' if pipeline.sweep.elements else 'Training'} size is not swept: the model learnt "
                f"from {source}, and the other rows would learn from {data_name(pipeline)}."
            )
        if remark:
            keys["notes"] = f"{pipeline.notes.rstrip()}\n{remark}"
        parts.append(Part(name, dataset, model, keys, remark))
    return parts


def free_report_folder(folder: Path) -> Path:
    """An evaluation that is extended keeps its earlier reports."""
    names = itertools.chain(["report"], (f"report-{copy}" for copy in itertools.count(2)))
    return next(folder / name for name in names if not (folder / name).exists())


def _other_source(pipeline: Pipeline) -> str | None:
    """What the pipeline's model learnt from, if that is not the pipeline's data."""
    model = load_model(pipeline.prior.model) if pipeline.prior.model else None
    return model.training.source if model and not learnt_from(model, pipeline) else None


def _can_resize(pipeline: Pipeline) -> bool:
    """Paths can be traced to an array of any size; powers, labels and channel vectors belong to one."""
    data = scenario_dataset(pipeline)
    if data.channels is None:
        return False
    other = revise(pipeline, {"array.elements": 2 if pipeline.array.elements != 2 else 4})
    try:
        return scenario_dataset(other).beams != data.beams
    except InputError:
        return False
