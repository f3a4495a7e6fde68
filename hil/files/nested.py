"""MATLAB's structs and cells as named arrays."""

import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hil.files.stored import StoredArray, check_unpacked

Nested = Any
"""A struct is a dict, a cell or an array of structs a list, text a str, and what cannot be read None."""


def flatten(path: Path, name: str, node: Nested, limit_bytes: int) -> Iterator[tuple[str, StoredArray]]:
    """`s.a` is `s/a`. The items of a list are stacked as rows; lists in a list are `name{1}`, `name{2}`."""
    parts: dict[str, Nested] = {}
    if isinstance(node, dict):
        parts = {f"{name}/{key}".lstrip("/"): value for key, value in node.items()}
    elif not isinstance(node, list):
        if node is not None:
            yield name, node if isinstance(node, StoredArray) else StoredArray.of(node)
    elif len(node) == 1:
        parts = {name: node[0]}
    elif all(isinstance(item, str) for item in node):
        check_unpacked(path, 4 * len(node) * max(map(len, node), default=0), limit_bytes)
        yield name, StoredArray.of(node)
    elif all(isinstance(item, np.ndarray) and item.dtype.kind in "biufc" for item in node):
        yield name, StoredArray.of(_stacked(path, node, limit_bytes))
    elif all(isinstance(item, dict) for item in node):
        parts = {f"{name}/{key}": [item.get(key) for item in node] for key in node[0]}
    elif all(isinstance(item, list) for item in node):
        parts = {f"{name}{{{number}}}": item for number, item in enumerate(node, start=1)}
    for key, value in parts.items():
        yield from flatten(path, key, value, limit_bytes)


def _stacked(path: Path, items: list[NDArray[Any]], limit_bytes: int) -> NDArray[Any]:
    """Short items are padded: complex ones with 0, as paths that do not exist, and real ones with NaN."""
    if all(item.ndim <= 2 and item.size in (0, max(item.shape, default=1)) for item in items):
        items = [item.ravel() for item in items]
    axes = max(item.ndim for item in items)
    # MATLAB leaves out trailing axes of length 1.
    items = [item.reshape(item.shape + (1,) * (axes - item.ndim)) for item in items]
    shape = (len(items), *(max(sizes) for sizes in zip(*(item.shape for item in items), strict=True)))
    padding = 0j if any(item.dtype.kind == "c" for item in items) else np.nan
    check_unpacked(path, np.asarray(padding).itemsize * math.prod(shape), limit_bytes)
    stacked = np.full(shape, padding)
    for row, item in zip(stacked, items, strict=True):
        row[tuple(map(slice, item.shape))] = item
    return stacked
