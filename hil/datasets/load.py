"""Any dataset, by path."""

import os
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Literal

from hil.config.array import ArraySettings
from hil.config.dataset import DatasetSettings
from hil.datasets.checks.cleaning import causes, clean
from hil.datasets.contents import Request
from hil.datasets.dataset import Dataset
from hil.datasets.formats import arrays, deepmimo, deepsense, tables
from hil.errors import HilWarning, InputError
from hil.files.spelling import suggest

# Each has `recognises(path) -> bool` and `read(path, request) -> Contents`. The first that matches reads.
FORMATS = (deepmimo, arrays, deepsense, tables)


def load_dataset(
    path: str | Path,
    *,
    array: ArraySettings | None = None,
    settings: DatasetSettings | None = None,
    frequencies_hz: Sequence[float] = (0.0,),
    only: Literal["test"] | None = None,
) -> Dataset:
    """Read and check a CSV or NPZ file, or a DeepMIMO or DeepSense folder.

    Channels are given at `frequencies_hz` from the carrier. `only="test"` gives the second half of `split()`
    without holding the first in memory.
    """
    path = Path(os.path.expanduser(path))
    if not os.path.exists(path):
        near = suggest(path.name, os.listdir(path.parent)) if os.path.isdir(path.parent) else ""
        raise InputError(f"The dataset {path} does not exist. {near if '?' in near else 'Check the path.'}")
    reader = next((candidate for candidate in FORMATS if candidate.recognises(path)), None)
    if reader is None:
        files = sorted(file.name for file in path.iterdir() if file.suffix.lower() in (".csv", ".npz"))
        raise InputError(
            f"{path} is neither a DeepMIMO v4 folder (with files such as power_t001_tx000_r000.npz) nor a "
            "DeepSense one (with a CSV that has a unit1_pwr_60ghz column). "
            + (
                f"To read one file, name it: {path / files[0]}"
                if files
                else "Give one scenario's own folder."
            )
        )
    request = Request(array or ArraySettings(), settings or DatasetSettings(), tuple(frequencies_hz))
    dataset = clean(str(path), reader.read(path, request), request, test_only=only == "test")
    # Ray tracing leaves users in shadow as a matter of course.
    if faults := {cause: count for cause, count in dataset.dropped.items() if cause != "no path"}:
        count, where = sum(faults.values()), " of the test scenes" if only else ""
        message = f"{path}: left out {count:,} row{'s' * (count > 1)}{where} ({causes(faults)})."
        warnings.warn(message, HilWarning, stacklevel=2)
    return dataset
