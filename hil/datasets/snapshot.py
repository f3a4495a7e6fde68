"""A checked dataset, written as it stands for the other processes of a run or a sweep.

Reading it back repeats no check and applies no `dataset` setting, so it has the same rows and the same split.
It lives in the cache and is no format for keeping data; `hil data --convert` writes those.
"""

import json
import typing
import warnings
from dataclasses import fields, replace
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
from pydantic import TypeAdapter

from hil.config.pipeline import Pipeline
from hil.datasets.dataset import Dataset
from hil.datasets.moving_paths import NO_PATHS, MovingPaths
from hil.errors import HilWarning, InputError

SUFFIX = ".snapshot"
_VERSION = 1
_COLUMN = "column "
_PATHS = "paths "
_BY_NAME = ("arrays", "files")


def write_snapshot(dataset: Dataset, file: BinaryIO) -> None:
    hints = typing.get_type_hints(Dataset)
    values = {each.name: getattr(dataset, each.name) for each in fields(dataset)}
    del values["columns"], values["paths"], values["arrays"], values["files"]
    if dataset.still_because == NO_PATHS:  # the file's name is its hash, which stored runs refer to
        del values["still_because"]
    arrays: dict[str, Any] = {name: value for name, value in values.items() if isinstance(value, np.ndarray)}
    rest = {
        name: TypeAdapter(hints[name]).dump_python(value, mode="json", exclude_unset=True)
        for name, value in values.items()
        if name not in arrays and value is not None
    }
    arrays |= {f"{_COLUMN}{index}": column for index, column in enumerate(dataset.columns.values())}
    header = {"version": _VERSION, "columns": list(dataset.columns), "fields": rest}
    for kind in _BY_NAME:
        if named := getattr(dataset, kind):
            arrays |= {f"{kind} {index}": each for index, each in enumerate(named.values())}
            header[kind] = list(named)
    if dataset.paths is not None:
        arrays |= {_PATHS + name: each for name, each in dataset.paths.arrays().items()}
        header["carrier_hz"] = dataset.paths.carrier_hz
    np.savez(file, header=np.frombuffer(json.dumps(header).encode(), np.uint8), **arrays)


def read_snapshot(pipeline: Pipeline, *, test_only: bool) -> Dataset:
    """The dataset that the pipeline replays, with the pipeline's arrays and subcarriers."""
    dataset = _read(Path(pipeline.scenario.path or ""))
    dataset = dataset.split()[1] if test_only else dataset
    array = pipeline.array if pipeline.array.model_fields_set else dataset.array
    ue_array, subcarriers = pipeline.ue_array or dataset.ue_array, pipeline.waveform.subcarriers
    channels = dataset.channels
    if dataset.paths is not None and channels is not None and array is not None:
        same_arrays = (array, ue_array) == (dataset.array, dataset.ue_array)
        if not (same_arrays and subcarriers in (1, channels.shape[2])):
            ue = ue_array.codebook() if ue_array else None
            channels = dataset.paths.channels(array.codebook(), ue, pipeline.waveform.frequencies_hz)
    return _with_subcarriers(replace(dataset, array=array, ue_array=ue_array, channels=channels), subcarriers)


def as_released(path: Path, earlier: Path) -> Dataset:
    """The dataset in that file, as 0.2.0 would have held it. It left whole arrays aside, and said so in
    words that only its own copy, `earlier`, has."""
    dataset = _read(path)
    if dataset.arrays and earlier.is_file() and not (old := _read(earlier)).arrays:
        dataset = replace(dataset, notes=old.notes, unused=old.unused)
    return replace(dataset, paths=None, still_because=NO_PATHS, arrays={}, files={})


def _read(path: Path) -> Dataset:
    hints = typing.get_type_hints(Dataset)
    try:
        with np.load(path, allow_pickle=False) as stored:
            arrays = dict(stored)
        header = json.loads(arrays.pop("header").tobytes())
        if header["version"] != _VERSION:
            raise ValueError("another version of hil wrote it")
        columns = {name: arrays.pop(f"{_COLUMN}{index}") for index, name in enumerate(header["columns"])}
        rest = {
            name: TypeAdapter(hints[name]).validate_python(each) for name, each in header["fields"].items()
        }
        for kind in _BY_NAME:
            rest[kind] = {name: arrays.pop(f"{kind} {at}") for at, name in enumerate(header.get(kind, ()))}
        if of_paths := [name for name in arrays if name.startswith(_PATHS)]:
            parts = {name.removeprefix(_PATHS): arrays.pop(name) for name in of_paths}
            rest["paths"] = MovingPaths(**parts, carrier_hz=header["carrier_hz"])
        return Dataset(**arrays, **rest, columns=columns)
    except Exception as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(
            f"The dataset was passed from Python, and its copy {path} cannot be read ({reason}). Delete it "
            "if it is there, and pass the dataset again, with resume=True to continue."
        ) from error


def _with_subcarriers(dataset: Dataset, subcarriers: int) -> Dataset:
    """As for an NPZ file: one stands for a flat channel, and the middle one for many."""
    if dataset.channels is None or (held := dataset.channels.shape[2]) == subcarriers:
        return dataset
    if 1 not in (held, subcarriers):
        raise InputError(
            f"{dataset.source} has {held} subcarriers, not {subcarriers}. "
            f"Set waveform.subcarriers to {held} or 1."
        )
    if held == 1:
        message = f"{dataset.source} has one subcarrier, so its channels are taken as flat across the band."
        warnings.warn(message, HilWarning, stacklevel=1)
    return replace(dataset, channels=np.take(dataset.channels, [held // 2] * subcarriers, axis=2))
