"""`hil.data` and `hil.train`: checking a dataset, and learning a prior from it."""

import os
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hil.api import notebook
from hil.api.choices import Overrides
from hil.arrays.codebook import Codebook
from hil.config.array import link_codebook
from hil.config.loading import load_pipeline, revise, shipped
from hil.config.pipeline import Pipeline
from hil.config.sweep import NetworkName
from hil.datasets.convert import check_target, write_dataset
from hil.datasets.dataset import Dataset
from hil.datasets.load import dataset_from_arrays
from hil.datasets.named_arrays import named_arrays
from hil.datasets.summary import summarise
from hil.errors import InputError
from hil.experiment.in_memory import (
    DatasetLike,
    NamedArrays,
    PathLike,
    PredictorLike,
    as_path,
    dataset_file,
    keys_of,
    predictor_name,
)
from hil.files.atomic import check_free
from hil.files.display import Advance, Tabular
from hil.files.spelling import fold
from hil.prior import training
from hil.prior.fitting import import_torch
from hil.prior.model import Model, save_model
from hil.prior.predictors.loading import Predictor
from hil.prior.predictors.scoring import likeliest_three
from hil.radio.world import scenario_dataset

_DATASET_KEYS = ("array", "ue_array", "dataset", "waveform", "prior.features", "recovery.policy_timeout_s")
_SCENARIO_KEYS = ("scenario", "prior.table")


class DataSummary(Tabular, dict[str, Any]):
    """The keys of `hil data --json`."""

    codebook: Codebook
    """The beams that `best_beam_counts` counts."""

    def _title(self) -> str:
        return str(self["source"])

    def _records(self) -> list[dict[str, Any]]:
        return [dict(self)]


def make_dataset(
    table: NamedArrays | None = None,
    *,
    name: str = "arrays",
    overrides: Overrides | None = None,
    **arrays: ArrayLike,
) -> Dataset:
    """Check arrays in memory, by keyword or as the columns of a table, as those of a file would be.

    The usual ones are `positions` (samples x 2, in metres) or `lat` and `lon`; `scene`; and one of `powers`,
    `powers_db` (samples x beams), `channels` (samples x elements, complex) and `beams`. Others are features.
    `overrides` takes the keys of `array`, `ue_array` and `dataset`. The arrays are copied, not changed.
    """
    _check_keys(overrides or {}, ("array", "ue_array", "dataset"))
    pipeline = revise(Pipeline(), overrides)
    named = named_arrays({} if table is None else table, name) | named_arrays(arrays, name)
    channels = named.get("channels", np.empty(0))
    # Every subcarrier is kept, and a run takes those that its waveform has.
    wideband = channels.ndim == 4 or (channels.ndim == 3 and pipeline.ue_array is None)
    return dataset_from_arrays(
        named,
        source=name,
        array=pipeline.array,
        ue_array=pipeline.ue_array,
        settings=pipeline.dataset,
        frequencies_hz=(0.0,) * (channels.shape[-1] if wideband else 1),
        features=pipeline.prior.features,
    )


def from_sionna(
    scene: Any,
    paths: Any,
    out: PathLike | None = None,
    *,
    drives: ArrayLike | None = None,
    times_s: ArrayLike | None = None,
    transmitter: str | None = None,
    polarisation: int = 0,
    name: str = "sionna",
    overrides: Overrides | None = None,
) -> Dataset:
    """Turn Sionna RT's paths, with their Doppler shifts, into a dataset with a sample for each receiver.

    A pilot through weights w then arrives as the sum over elements of w times `paths.cfr()`.

    Args:
        scene: Sionna's scene, as it was when the paths were traced.
        paths: What `PathSolver` returned, or a generator that yields one such trace after another.
        out: A new .npz file for the dataset, which can be read where Sionna is not installed.
        drives: For each receiver of each trace, the number of its drive. Unset, each trace is one drive.
            The first 80% of the drives train, and the rest test.
        times_s: When the UE was at each. Unset, they follow from the receivers' positions and velocities.
        transmitter: The name of the base station, if the scene has several transmitters.
        polarisation: 1 takes the second polarisation of each array that has two.
        name: For messages and reports.
        overrides: Keys of `array`, `ue_array` and `dataset`. Unset, the arrays are the scene's.
    """
    from hil.datasets.sionna import sionna_arrays  # scipy's rotations are slow to import

    _check_keys(overrides or {}, ("array", "ue_array", "dataset.split", "dataset.max_samples"))
    if out is not None:
        if as_path(out).suffix.lower() != ".npz":
            raise InputError(f"{out} must end in .npz, the format in which hil keeps paths.")
        check_free(as_path(out))
    pipeline = revise(Pipeline(), overrides or {})
    arrays, ue_array = sionna_arrays(
        scene,
        paths,
        drives=drives,
        times_s=times_s,
        transmitter=transmitter,
        polarisation=polarisation,
        array=pipeline.array,
        ue_array=pipeline.ue_array,
    )
    dataset = dataset_from_arrays(
        arrays, source=name, array=pipeline.array, ue_array=ue_array, settings=pipeline.dataset
    )
    if out is not None:
        write_dataset(dataset, as_path(out), keep_paths=True)
    return dataset


def data(
    dataset: DatasetLike,
    *,
    convert: PathLike | None = None,
    keep_paths: bool = False,
    overrides: Overrides | None = None,
) -> DataSummary:
    """Check a dataset and summarise it, as `hil data` does. It may also be the name of a pipeline.

    `convert` is a new .csv or .npz file, to which what was read is written in hil's own format.
    With `keep_paths`, it holds the paths of data that moves, and serves any array and band.
    """
    if convert is not None:
        check_target(as_path(convert))
    elif keep_paths:
        raise InputError("--keep-paths says what to convert. Add --convert OUT.npz.")
    pipeline, loaded = open_data(dataset, overrides)
    codebook = link_codebook(loaded.array or pipeline.array, loaded.ue_array or pipeline.ue_array)
    summary = DataSummary(summarise(loaded, codebook))
    summary.codebook = codebook
    if convert is not None:
        write_dataset(loaded, as_path(convert), keep_paths=keep_paths)
        summary["converted"] = str(convert)
    return summary


def train(
    dataset: DatasetLike,
    out: PathLike | None = None,
    *,
    seed: int = 0,
    features: Sequence[str] | None = None,
    epochs: int = training.EPOCHS,
    share: float = 1.0,
    labels_only: bool = False,
    overrides: Overrides | None = None,
    advance: Advance | None = None,
    network: NetworkName = "tuned",
    predictor: PredictorLike = None,
) -> Model:
    """Train a prior on the first 80% of a dataset's scenes and test it on the rest, as `hil train` does.

    `dataset` may also be the name of a pipeline. `out` is a new file for the model. `features` names its
    inputs: `position` (the default) and numeric columns. `share` is the part of the training scenes to use.
    `labels_only` learns from the best beams alone. `network` is `tuned` on validation scenes, for at
    most `epochs`, or the `paper`'s. Training needs torch. With your own `predictor`, no network is trained:
    `training` scores yours, and the model holds power profiles, to be given beside it.
    """
    return fit(
        dataset, out, seed, features, epochs, share, labels_only, overrides, advance, network, predictor
    )[0]


def fit(
    dataset: DatasetLike,
    out: PathLike | None,
    seed: int,
    features: Sequence[str] | None,
    epochs: int,
    share: float,
    labels_only: bool,
    overrides: Overrides | None,
    advance: Advance | None,
    network: NetworkName = "tuned",
    predictor: PredictorLike = None,
) -> tuple[Model, Dataset]:
    """`train`, with the data as it was read."""
    if not 0 <= seed < 1 << 63:
        raise InputError(f"The seed is {seed}. Give a whole number from 0.")
    if out is not None:
        check_free(as_path(out))
    inputs = (
        {} if features is None else {"prior.features": [features] if isinstance(features, str) else features}
    )
    reference = None if predictor is None else predictor_name(predictor)
    pipeline, loaded = open_data(dataset, {**(overrides or {}), **inputs})
    rank = None
    if reference:
        own = Predictor(reference, loaded.beams, pipeline.recovery.policy_timeout_s)
        rank = partial(likeliest_three, own, pipeline.prior.features)
    elif loaded.located:
        import_torch()
    with notebook.progress("Training", advance) as step:
        model = training.train(
            loaded,
            array=pipeline.array,
            ue_array=pipeline.ue_array,
            features=pipeline.prior.features,
            seed=seed,
            epochs=epochs,
            share=share,
            labels_only=labels_only,
            advance=step,
            network=network,
            rank=rank,
        )
    if out is not None:
        save_model(model, as_path(out))
    return model, loaded


def open_data(dataset: DatasetLike, overrides: Overrides | None) -> tuple[Pipeline, Dataset]:
    """The pipeline of that name, or one that replays that dataset, and every scene of its data."""
    name, keys = dataset_file(dataset), keys_of(dataset, overrides or {})
    path = Path(name).expanduser()
    is_shipped = not path.exists() and fold(name) in map(fold, shipped("pipelines"))
    used: tuple[str, ...] = _DATASET_KEYS
    if is_shipped or path.suffix.lower() in (".yaml", ".yml"):
        pipeline, used = load_pipeline(name, keys), used + _SCENARIO_KEYS
    else:
        pipeline = revise(Pipeline(), keys | {"scenario.kind": "dataset", "scenario.path": name})
    _check_keys(keys, used)
    loaded = scenario_dataset(pipeline)
    return pipeline, loaded if isinstance(dataset, str | os.PathLike | Dataset) else replace(
        loaded, source="arrays"
    )


def _check_keys(keys: Overrides, used: Sequence[str]) -> None:
    for key in keys:
        if not any(f"{fold(key)}.".startswith(f"{section}.") for section in used):
            raise InputError(f"--set {key} has no effect here. Only {', '.join(used)} bear on the data.")
