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
from hil.errors import HilWarning, InputError

SUFFIX = ".snapshot"
_VERSION = 1
_COLUMN = "column "


def write_snapshot(dataset: Dataset, file: BinaryIO) -> None:
    hints = typing.get_type_hints(Dataset)
    values = {each.name: getattr(dataset, each.name) for each in fields(dataset) if each.name != "columns"}
    arrays: dict[str, Any] = {name: value for name, value in values.items() if isinstance(value, np.ndarray)}
    rest = {
        name: TypeAdapter(hints[name]).dump_python(value, mode="json", exclude_unset=True)
        for name, value in values.items()
        if name not in arrays and value is not None
    }
    arrays |= {f"{_COLUMN}{index}": column for index, column in enumerate(dataset.columns.values())}
    header = {"version": _VERSION, "columns": list(dataset.columns), "fields": rest}
    np.savez(file, header=np.frombuffer(json.dumps(header).encode(), np.uint8), **arrays)


def read_snapshot(pipeline: Pipeline, *, test_only: bool) -> Dataset:
    """The dataset that the pipeline replays, with the pipeline's arrays and subcarriers."""
    dataset = _read(Path(pipeline.scenario.path or ""))
    dataset = dataset.split()[1] if test_only else dataset
    array = pipeline.array if pipeline.array.model_fields_set else dataset.array
    dataset = replace(dataset, array=array, ue_array=pipeline.ue_array or dataset.ue_array)
    return _with_subcarriers(dataset, pipeline.waveform.subcarriers)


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
