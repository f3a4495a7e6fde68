"""The DATASET argument of `hil data` and `hil train`: a file or folder, or a pipeline's scenario."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Argument, Option

from hil.errors import InputError

if TYPE_CHECKING:
    from hil.config.pipeline import Pipeline

DatasetName = Annotated[
    str, Argument(metavar="DATASET", help="A CSV or NPZ file, a DeepMIMO or DeepSense folder, or a pipeline.")
]
DataSettings = Annotated[
    list[str] | None,
    Option("--set", metavar="KEY=VALUE", help="Such as array.elements=16 or dataset.rotation_deg=90."),
]

_DATASET_KEYS = ("array", "ue_array", "dataset", "waveform", "prior.features")
_SCENARIO_KEYS = ("scenario", "prior.table")


def pipeline_of(name: str, overrides: dict[str, Any]) -> "Pipeline":
    """The pipeline of that name, or one that replays the dataset of that name."""
    from hil.config.loading import load_pipeline, revise, shipped
    from hil.config.pipeline import Pipeline
    from hil.files.spelling import fold

    path = Path(name).expanduser()
    is_shipped = not path.exists() and fold(name) in map(fold, shipped("pipelines"))
    used: tuple[str, ...] = _DATASET_KEYS
    if is_shipped or path.suffix.lower() in (".yaml", ".yml"):
        pipeline, used = load_pipeline(name, overrides), used + _SCENARIO_KEYS
    else:
        pipeline = revise(Pipeline(), overrides | {"scenario.kind": "dataset", "scenario.path": name})
    for key in overrides:
        if not any(f"{fold(key)}.".startswith(f"{section}.") for section in used):
            raise InputError(f"--set {key} has no effect here. Only {', '.join(used)} bear on the data.")
    return pipeline
