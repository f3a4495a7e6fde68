"""MAT files of any version, with their size checked before they are unpacked."""

import math
import struct
import warnings
import zlib
from collections.abc import Sequence
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from hil.files.hdf5 import read_hdf5
from hil.files.nested import Nested
from hil.files.stored import check_unpacked, named_damage
from hil.files.text import open_file

_HEADER_BYTES = 128
_COMPRESSED = 15
_CHUNK = 1 << 16


def read_matlab(path: Path, limit_bytes: int, names: Sequence[str] | None = None) -> dict[str, Nested]:
    """The variables by name, or at least those of `names`. Objects, such as tables, are None."""
    from scipy.io import matlab

    with open_file(path, limit_bytes) as file, named_damage(path, "a MAT file"), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        warnings.filterwarnings("error", "Unreadable variable")
        version = matlab.matfile_version(file)[0]
        if version == 2:
            return read_hdf5(path, limit_bytes)
        if version == 1:
            _check_elements(path, file, limit_bytes)
        file.seek(0)
        held = [(name, shape) for name, shape, kind in _listed(matlab, file) if kind != "sparse"]
        check_unpacked(path, sum(8 * math.prod(shape) for _, shape in held), limit_bytes)
        file.seek(0)
        variables = matlab.loadmat(file, variable_names=names)
        return {name: _nested(value) for name, value in variables.items() if not name.startswith("__")}


def _listed(matlab: Any, file: BinaryIO) -> list[tuple[str, tuple[int, ...], str]]:
    try:
        return list(matlab.whosmat(file))
    except TypeError:  # an object, such as a table, has no shape to list
        return []


def _check_elements(path: Path, file: BinaryIO, limit_bytes: int) -> None:
    """A compressed variable does not say how large it is, so it is counted without being kept."""
    file.seek(0)
    order, total = "<" if file.read(_HEADER_BYTES).endswith(b"IM") else ">", 0
    while len(tag := file.read(8)) == 8:
        kind, left = struct.unpack(f"{order}II", tag)
        end, inflater = file.tell() + left, zlib.decompressobj()
        while kind == _COMPRESSED and (packed := file.read(min(end - file.tell(), _CHUNK))):
            total += len(inflater.decompress(packed))
            check_unpacked(path, total, limit_bytes)
        file.seek(end)


def _nested(value: Any) -> Nested:
    if type(value) is not np.ndarray:  # scipy's own classes stand for objects and sparse matrices
        return None
    if value.dtype.names:
        items = [{key: _nested(item[key]) for key in value.dtype.names} for item in value.ravel(order="F")]
        return items[0] if len(items) == 1 else items
    if value.dtype.kind == "O":
        return [_nested(item) for item in value.ravel(order="F")]
    if value.dtype.kind == "U":
        return "".join(value.ravel()) if value.size <= 1 else [text.rstrip() for text in value.ravel()]
    return value
