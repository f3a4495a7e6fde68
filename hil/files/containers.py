"""The named arrays of a file or folder, whatever holds them."""

import os
import re
from collections import defaultdict
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hil.errors import InputError
from hil.exact.arrays import Floats
from hil.files.archive import open_npy, open_npz
from hil.files.hdf5 import read_hdf5
from hil.files.matlab import read_matlab
from hil.files.nested import Nested, flatten
from hil.files.parquet import open_parquet
from hil.files.r_data import read_r_data
from hil.files.stored import LIMIT_BYTES, MAX_ARRAYS, StoredArray, check_unpacked
from hil.files.text import open_file

_READERS: dict[str, Any] = {
    "npz": open_npz,
    "npy": lambda path, limit_bytes: {path.stem: open_npy(path, limit_bytes)},
    "mat": read_matlab,
    "hdf5": read_hdf5,
    "parquet": open_parquet,
    "r": read_r_data,
}
_MARKS = {
    b"\x93NUMPY": "npy",
    b"MATLAB 5": "mat",
    b"MATLAB 7": "mat",
    b"\x89HDF": "hdf5",
    b"PAR1\x15": "parquet",
}
SUFFIXES = {
    **{f".{kind}": kind for kind in ("npz", "npy", "mat", "hdf5", "parquet")},
    ".h5": "hdf5",
    ".hdf": "hdf5",
    ".pq": "parquet",
    ".rds": "r",
    ".rdata": "r",
    ".rda": "r",
}
SHORTEST_SERIES = 8


def container_of(path: Path) -> str | None:
    """The kind of array file, by its first bytes or else by its name. None for text and all else."""
    with open_file(path, 1 << 62) as file:
        head = file.read(8)
    marked = (kind for mark, kind in _MARKS.items() if head.startswith(mark))
    return next(marked, SUFFIXES.get(path.suffix.lower()))


def open_arrays(
    path: Path, limit_bytes: int = LIMIT_BYTES, *, unread: list[str] | None = None
) -> dict[str, StoredArray]:
    """From NPZ, NPY, MAT, HDF5, Parquet or R, or a folder of NPY files. Nothing in them is ever run.

    Groups, structs and records give names such as `group/name`. MATLAB's vectors keep both of their axes.
    The names of what is not an array, such as MATLAB's objects, are added to `unread`.
    """
    if path.is_dir():
        found: Nested = _folder(path, limit_bytes)
    elif kind := container_of(path):
        found = _READERS[kind](path, limit_bytes)
    else:
        raise InputError(f"{path} is not a file of arrays. Give one of: {', '.join(SUFFIXES)}.")
    if unread is not None:
        unread += _unread(found)
    arrays: dict[str, StoredArray] = {}
    for name, array in flatten(path, "", found, limit_bytes):
        fields = array.dtype.names
        arrays |= {f"{name}/{key}": _field(array, key) for key in fields} if fields else {name: array}
        if len(arrays) > MAX_ARRAYS:
            raise InputError(f"{path} holds over {MAX_ARRAYS:,} arrays. Join those of one kind into one.")
    return arrays


def read_matrix(path: Path, name: str, limit_bytes: int) -> Floats:
    """One real matrix. A vector comes back as one row. An NPY file has one array, whatever `name` is."""
    arrays = open_arrays(path, limit_bytes)
    matrix = arrays.get(path.stem if path.suffix == ".npy" else name)
    if matrix is None:
        raise InputError(f"{path} has no array `{name}`. It has {', '.join(arrays) or 'none'}.")
    if matrix.dtype.kind not in "iuf" or len(matrix.shape) > 2:
        raise InputError(
            f"{path} holds {matrix.dtype} of shape {matrix.shape}, not a matrix of real numbers."
        )
    return np.array(matrix.read(), dtype=np.float64, ndmin=2, copy=None)


def npy_files(folder: Path) -> list[Path]:
    """In the order of their numbers, with those one level down if they are all one numbered series."""
    files = [*folder.glob("*.npy")]
    for inner in (each for each in folder.iterdir() if each.is_dir() and not each.name.startswith(".")):
        series = list(inner.glob("*.npy"))
        if len(series) >= SHORTEST_SERIES and len({re.sub(r"\d+", "0", each.name) for each in series}) == 1:
            files += series
    return sorted((file for file in files if not file.name.startswith(".")), key=by_number)


def by_number(path: Path | str) -> str:
    """A key that sorts scene_2 before scene_10."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(20), str(path))


def _unread(node: dict[str, Nested]) -> Iterator[str]:
    for name, value in node.items():
        if isinstance(value, dict):
            yield from _unread(value)
        elif value is None:
            yield name


def _field(records: StoredArray, key: str) -> StoredArray:
    kind = records.dtype[key]
    return StoredArray(
        records.shape + kind.shape, kind.base, lambda: (part[key] for part in records.blocks())
    )


def _folder(folder: Path, limit_bytes: int) -> dict[str, StoredArray]:
    """A numbered series of files with one sample each, such as power_0001.npy, is stacked into one array."""
    files = npy_files(folder)
    check_unpacked(folder, sum(map(os.path.getsize, files)), limit_bytes)
    groups: dict[str, dict[str, StoredArray]] = defaultdict(dict)
    for file in files:
        name = file.relative_to(folder).with_suffix("").as_posix()
        series = name.partition("/")[0] if "/" in name else re.sub(r"[-_ ]?\d+$", "", name)
        groups[series][name] = open_npy(file, limit_bytes)
    lengths = {array.shape[:1] for group in groups.values() if len(group) == 1 for array in group.values()}
    arrays = {}
    for series, group in groups.items():
        parts = list(group.values())
        alike = len(parts) >= SHORTEST_SERIES and len({(part.shape, part.dtype) for part in parts}) == 1
        # Files as long as the folder's other arrays, or named after beams, are columns and not samples.
        columns = parts[0].shape[:1] in lengths or re.search("(beam|sector)$", series, re.IGNORECASE)
        if alike and not columns:
            shape = (len(parts), *parts[0].shape)
            arrays[series or folder.name] = StoredArray(shape, parts[0].dtype, partial(_one_by_one, parts))
        else:
            arrays |= group
    return arrays


def _one_by_one(parts: list[StoredArray]) -> Iterator[NDArray[Any]]:
    return (np.expand_dims(part.read(), 0) for part in parts)
