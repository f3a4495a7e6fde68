"""Any dataset, by path."""

import os
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal

from numpy.typing import ArrayLike

from hil.config.array import ArraySettings
from hil.config.dataset import DatasetSettings
from hil.datasets.checks.cleaning import causes, clean
from hil.datasets.checks.split import FEWEST_SCORED, split_fault
from hil.datasets.columns.array_fields import ArrayFields
from hil.datasets.columns.samples import read_samples
from hil.datasets.contents import ELSEWHERE, Request
from hil.datasets.dataset import Dataset
from hil.datasets.formats import arrays, deepmimo, deepmimo_legacy, deepsense, nist_qd, tables
from hil.datasets.named_arrays import named_arrays
from hil.datasets.path_arrays import VERSION_NAME, read_paths
from hil.datasets.unpacking import TABLE_SUFFIXES, is_archive, read_unpacked
from hil.errors import HilWarning, InputError
from hil.files import containers
from hil.files.spelling import suggest
from hil.files.stored import StoredArray

# Each has `recognises(path) -> bool` and `read(path, request) -> Contents`. The first that matches reads.
FORMATS = (deepmimo, deepmimo_legacy, nist_qd, deepsense, arrays, tables)


def load_dataset(
    path: str | Path,
    *,
    array: ArraySettings | None = None,
    ue_array: ArraySettings | None = None,
    settings: DatasetSettings | None = None,
    frequencies_hz: Sequence[float] = (0.0,),
    only: Literal["test"] | None = None,
    features: Sequence[str] = (),
) -> Dataset:
    """Read and check a table, a file of arrays, a DeepMIMO, DeepSense or Q-D folder, or an archive of one.

    Channels are given at `frequencies_hz` from the carrier. `only="test"` gives the second half of `split()`
    without holding the first in memory. With `ue_array` the data is that of pairs of beams.
    What `features` names is read as side information, whatever its size and however like powers it looks.
    """
    path = Path(os.path.expanduser(path))
    if not os.path.exists(path):
        near = suggest(path.name, os.listdir(path.parent)) if os.path.isdir(path.parent) else ""
        raise InputError(f"The dataset {path} does not exist. {near if '?' in near else 'Check the path.'}")
    request = Request(
        array or ArraySettings(),
        settings or DatasetSettings(),
        tuple(frequencies_hz),
        ue_array,
        tuple(features),
    )

    def read(place: Path) -> Dataset:
        if not (reader := _reader(place)) or (
            request.settings.part and (place / request.settings.part).exists()
        ):
            place = _inner(place, request.settings.part)
            reader = _reader(place)
        return clean(str(place), reader.read(place, request), request, test_only=only == "test")

    dataset = read_unpacked(path, read) if is_archive(path) else read(path)
    _warn_of_dropped(dataset, " of the test scenes" if only else "")
    return _with_split_checked(dataset)


def dataset_from_arrays(
    arrays: Mapping[str, ArrayLike],
    *,
    source: str = "arrays",
    array: ArraySettings | None = None,
    ue_array: ArraySettings | None = None,
    settings: DatasetSettings | None = None,
    frequencies_hz: Sequence[float] = (0.0,),
    features: Sequence[str] = (),
) -> Dataset:
    """Check arrays in memory, which are named as in a file and are not changed. A data frame will do."""
    stored = {name: StoredArray.of(values) for name, values in named_arrays(arrays, source).items()}
    request = Request(
        array or ArraySettings(),
        settings or DatasetSettings(),
        tuple(frequencies_hz),
        ue_array,
        tuple(features),
    )
    if VERSION_NAME in stored:
        contents = read_paths(source, stored, request)
    else:
        contents = read_samples(ArrayFields(source, stored, request), request)
    dataset = clean(source, contents, request, test_only=False)
    _warn_of_dropped(dataset, "")
    return _with_split_checked(dataset)


def _reader(path: Path) -> Any:
    return next((candidate for candidate in FORMATS if candidate.recognises(path)), None)


def _inner(folder: Path, part: str | None) -> Path:
    """The dataset in a folder that is none itself: the one that is named, or the only one."""
    if (
        part
        and ".." not in Path(part).parts
        and not Path(part).is_absolute()
        and (folder / part).exists()
        and _reader(folder / part)
    ):
        return folder / part
    entries = [
        each
        for each in sorted(folder.iterdir())
        if not each.name.lower().startswith((".", "readme", "licen"))
    ]
    suffixes = (*containers.SUFFIXES, *TABLE_SUFFIXES, ".gz")
    found = [
        each for each in entries if (_reader(each) if each.is_dir() else each.suffix.lower() in suffixes)
    ]
    found = [each for each in found if each.suffix.lower() != ".txt"] or found
    # A folder of MAT files beside a dataset more often holds its codebook or calibration.
    loose = [each for each in found if each.is_dir() and _reader(each) is arrays]
    found = [each for each in found if each not in loose or containers.npy_files(each)] or found
    if len(found) == 1 and not part:
        return found[0]
    names = ", ".join(each.name for each in (found or entries)[:8]) + " ..." * (len(found or entries) > 8)
    raise InputError(
        f"{folder} is not a folder of DeepMIMO (with files such as power_t001_tx000_r000.npz or params.mat), "
        "of DeepSense (with a CSV that has a unit1_pwr_60ghz column) or of arrays. It holds "
        f"{names or 'no data'}. "
        + (
            f"To read one, give its path, or add --set dataset.part={found[0].name}."
            if found
            else "Give one scenario's own folder."
        )
    )


def _with_split_checked(dataset: Dataset) -> Dataset:
    if (fault := split_fault(dataset)) is None:
        return dataset
    empty = dataset.test_from is not None and len(set(dataset.scenes >= dataset.test_from)) < 2
    if len(dataset) < FEWEST_SCORED and dataset.test_from is not None and not (empty and len(dataset) > 1):
        return replace(dataset, notes=(*dataset.notes, fault[0].upper() + fault[1:]))
    warnings.warn(f"{dataset.source}: {fault}", HilWarning, stacklevel=3)
    return dataset


def _warn_of_dropped(dataset: Dataset, where: str) -> None:
    # Ray tracing leaves users in shadow as a matter of course, and other sites were left out on request.
    expected = ("no path", ELSEWHERE)
    if faults := {cause: count for cause, count in dataset.dropped.items() if cause not in expected}:
        count = sum(faults.values())
        message = f"{dataset.source}: left out {count:,} row{'s' * (count > 1)}{where} ({causes(faults)})."
        warnings.warn(message, HilWarning, stacklevel=3)
