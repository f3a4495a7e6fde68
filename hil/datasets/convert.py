"""Writes a dataset in our own formats, so that it reads back with the same rows and the same split."""

import csv
import io
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hil.datasets.columns.fields import MAX_SIDE_COLUMNS
from hil.datasets.columns.position import looks_like_degrees
from hil.datasets.contents import FOLD
from hil.datasets.csv_writer import power_columns
from hil.datasets.dataset import Dataset
from hil.datasets.path_arrays import path_arrays
from hil.datasets.scenes import deal, first_test_scene
from hil.errors import InputError
from hil.files import atomic
from hil.files.spelling import as_text

_BLOCK_ROWS = 4096


def check_target(path: str | Path) -> None:
    """Refuse a name that cannot be written, before the data is read."""
    if Path(path).suffix.lower() not in (".csv", ".npz"):
        raise InputError(f"{path} must end in .csv or .npz, which are hil's own formats.")
    atomic.check_free(path)


def write_dataset(dataset: Dataset, path: str | Path, *, keep_paths: bool = False) -> None:
    """As CSV or NPZ, by the name's ending. The file is written whole, and never over another."""
    check_target(path)
    as_csv = Path(path).suffix.lower() == ".csv"
    if as_csv and dataset.channels is not None:
        raise InputError(f"{dataset.source} holds channels, which our CSV cannot. Write an .npz file.")
    if as_csv and sum(dataset.offered_features().values()) > MAX_SIDE_COLUMNS:
        raise InputError(
            f"{dataset.source} has more side information than a CSV can hold. Write an .npz file."
        )
    if keep_paths and dataset.paths is None:
        raise InputError(f"{dataset.source} has no paths to keep: {dataset.still_because}.")
    columns = _columns(dataset, as_csv, keep_paths)
    with atomic.create(path) as file:
        if not as_csv:
            np.savez(file, **columns)
            return
        text = io.TextIOWrapper(file, encoding="utf-8", newline="")
        writer = csv.writer(text, lineterminator="\n")
        writer.writerow(map(as_text, columns))
        for start in range(0, len(dataset), _BLOCK_ROWS):
            parts = (values[start : start + _BLOCK_ROWS].tolist() for values in columns.values())
            writer.writerows(zip(*parts, strict=True))
        text.detach()


def _columns(dataset: Dataset, as_csv: bool, keep_paths: bool) -> dict[str, Any]:
    columns: dict[str, NDArray[Any]] = {} if dataset.dealt else {"scene": dataset.scenes}
    # Rows that were dropped have a say in the split, so it may not follow from those that are left.
    again = deal(len(dataset)) if dataset.dealt else dataset.scenes
    if dataset.test_from is not None and (
        not np.array_equal(again, dataset.scenes) or first_test_scene(again) != dataset.test_from
    ):
        columns[FOLD] = dataset.scenes - dataset.test_from
    if dataset.geographic:
        columns["lat"], columns["lon"] = dataset.positions.T
    elif dataset.located:
        unit = "_m" * looks_like_degrees(dataset.positions)
        x, y = dataset.positions.T
        columns |= {f"x{unit}": x, f"y{unit}": y} if as_csv else {f"positions{unit}": dataset.positions}
    if dataset.times_s is not None and not any(
        np.array_equal(values, dataset.times_s, equal_nan=True) for values in dataset.columns.values()
    ):
        columns["timestamp_s"] = dataset.times_s
    measured: dict[str, NDArray[Any]]
    ue = dataset.ue_array.codebook() if dataset.ue_array else None
    if (channels := dataset.channels) is not None:
        if ue is not None:
            channels = channels.reshape(len(dataset), ue.antennas, -1, channels.shape[2])
        measured = {"channels": channels[..., 0] if channels.shape[-1] == 1 else channels}
        if keep_paths and dataset.paths is not None:
            measured |= path_arrays(dataset.paths, dataset.array)
    elif dataset.powers is None:
        assert dataset.labels is not None
        measured = {"best_beam" if as_csv else "best_beams": dataset.labels}
    elif as_csv:
        measured = dict(
            zip(power_columns(dataset.powers.shape[1], ue.beams if ue else 1), dataset.powers.T, strict=True)
        )
    else:
        measured = {"powers": dataset.powers.reshape(len(dataset), ue.beams, -1) if ue else dataset.powers}
    taken = {*columns, *measured, "file", "allow_pickle"}  # the last two are arguments of np.savez
    side = dict(dataset.columns)
    for name, values in dataset.arrays.items():
        side |= (
            {f"{name}_{at}": part.astype(np.float64) for at, part in enumerate(values.T)}
            if as_csv
            else {name: values}
        )
    return columns | {name + "_side" * (name in taken): values for name, values in side.items()} | measured
