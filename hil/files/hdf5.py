"""HDF5 files, as h5py, pandas and MATLAB (v7.3) write them. Links to other files are not followed."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hil.errors import InputError
from hil.files.nested import Nested
from hil.files.spelling import quote
from hil.files.stored import (
    PLAIN_KINDS,
    StoredArray,
    block_rows,
    check_unpacked,
    in_blocks,
    named_damage,
    optional_library,
)
from hil.files.text import open_file

_KIND = "an HDF5 file"
_ITEM_BYTES = 256
"""Counted for each group and dataset, so that links which repeat one group also reach the limit."""
_PARTS = (("real", "imag"), ("r", "i"), ("re", "im"))


def read_hdf5(path: Path, limit_bytes: int) -> dict[str, Nested]:
    """Groups as dicts. Arrays outside MATLAB's cells are `StoredArray`s, to be read on demand."""
    with open_file(path, limit_bytes) as file:
        kind = "a MAT file of v7.3" if file.read(6) == b"MATLAB" else _KIND
    h5py = optional_library("h5py", "hdf5", path, kind)
    with named_damage(path, kind), h5py.File(path, "r", locking=False) as root:
        return dict(_TreeReader(h5py, path, limit_bytes).node(root, (), lazy=True))


class _TreeReader:
    def __init__(self, h5py: Any, path: Path, limit_bytes: int) -> None:
        self._h5py, self._path, self._limit_bytes, self._bytes = h5py, path, limit_bytes, 0

    def node(self, item: Any, parents: tuple[Any, ...], *, lazy: bool) -> Nested:
        self._count(_ITEM_BYTES)
        if item.id in parents:
            return None
        parents = (*parents, item.id)
        if isinstance(item, self._h5py.Group):
            return self._group(item, parents, lazy)
        if not isinstance(item, self._h5py.Dataset) or item.shape is None:
            return None
        if item.is_virtual or item.external:
            raise InputError(
                f"{self._path}: {quote(item.name)} keeps its numbers in other files. Save them in this one."
            )
        self._count(max(item.size, int(np.prod(item.chunks or 0))) * item.dtype.itemsize)
        attributes = item.attrs
        matlab = "MATLAB_class" in attributes
        if "MATLAB_object_decode" in attributes:
            return None
        if matlab and attributes.get("MATLAB_empty"):
            return np.empty((0, 0))
        if self._h5py.check_ref_dtype(item.dtype):
            links = item[()].ravel() if matlab else ()
            return [self.node(item.file[link], parents, lazy=False) for link in links] or None
        if matlab and attributes["MATLAB_class"] == b"char":
            lines = ["".join(map(chr, line)).rstrip() for line in np.atleast_2d(item[()].T)]
            return lines[0] if len(lines) == 1 else lines
        if item.dtype.kind == "O":
            return self._texts(item) if self._h5py.check_string_dtype(item.dtype) else None
        if item.dtype.hasobject or not (item.dtype.kind in PLAIN_KINDS or item.dtype.names):
            return None
        return self._stored(item, matlab) if lazy and item.shape else _values(item[()], matlab)

    def _count(self, size_bytes: int) -> None:
        self._bytes += size_bytes
        check_unpacked(self._path, self._bytes, self._limit_bytes)

    def _group(self, group: Any, parents: tuple[Any, ...], lazy: bool) -> Nested:
        if "MATLAB_sparse" in group.attrs:
            return None
        # The others are MATLAB's store of cells, and links that may lead out of the file.
        own = [
            key
            for key in group
            if not key.startswith("#") and isinstance(group.get(key, getlink=True), self._h5py.HardLink)
        ]
        if "MATLAB_class" in group.attrs and own and all(self._is_field(group[key]) for key in own):
            return {key: self._items(group[key], parents) for key in own}
        members = {key: self.node(group[key], parents, lazy=lazy) for key in own}
        return _data_frame(members) if "block0_items" in members else members

    def _is_field(self, item: Any) -> bool:
        """Of an array of structs, which MATLAB stores as one list of links for each field."""
        is_list = isinstance(item, self._h5py.Dataset) and self._h5py.check_ref_dtype(item.dtype)
        return bool(is_list) and "MATLAB_class" not in item.attrs

    def _items(self, field: Any, parents: tuple[Any, ...]) -> list[Nested]:
        self._count(field.size * field.dtype.itemsize)
        return [self.node(field.file[link], parents, lazy=False) for link in field[()].ravel()]

    def _texts(self, item: Any) -> NDArray[Any]:
        texts = np.asarray(item.asstr(errors="replace")[()], dtype=object)
        self._count(4 * texts.size * max(map(len, texts.flat), default=0))
        return texts.astype(str)

    def _stored(self, item: Any, matlab: bool) -> StoredArray:
        name, shape = item.name, item.shape[::-1] if matlab else item.shape
        dtype = _values(np.empty(0, item.dtype), matlab).dtype
        # Whole chunks, or each would be unpacked again for every block that touches it.
        chunk = (item.chunks or (1,))[-1 if matlab else 0]
        step = -(-block_rows(shape, dtype) // chunk) * chunk

        def blocks() -> Iterator[NDArray[Any]]:
            with named_damage(self._path, _KIND), self._h5py.File(self._path, "r", locking=False) as root:
                stored = root[name]
                for start in range(0, shape[0], step):
                    rows = slice(start, start + step)
                    yield from in_blocks(_values(stored[..., rows] if matlab else stored[rows], matlab))

        return StoredArray(shape, dtype, blocks)


def _values(stored: Any, matlab: bool) -> NDArray[Any]:
    """MATLAB's axes come in reverse order, and its complex numbers as two fields."""
    values = np.asarray(stored)
    if values.dtype.names in _PARTS:
        real, imaginary = values.dtype.names
        values = np.stack([values[real], values[imaginary]], axis=-1).astype(np.float64, order="C")
        values = values.view(np.complex128)[..., 0]
    return values.T if matlab else values


def _data_frame(members: dict[str, Nested]) -> dict[str, Nested]:
    """pandas keeps the columns of each type as one matrix, and pickles those that hold text."""
    columns: dict[str, Nested] = {}
    for key, names in members.items():
        if key.endswith("_items") and isinstance(names, StoredArray):
            labels = [
                name.decode(errors="replace") if isinstance(name, bytes) else name for name in names.read()
            ]
            block = members.get(key.replace("_items", "_values"))
            fits = isinstance(block, StoredArray) and block.shape[1:] == (len(labels),)
            values = block.read().T if fits and block else [None] * len(labels)
            columns |= dict(zip(map(str, labels), values, strict=True))
    return columns
