"""An array in a file: its shape is known at once, and its numbers are read a block of rows at a time."""

import importlib
import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hil.errors import InputError
from hil.exact.arrays import Bools
from hil.files.text import size_text

LIMIT_BYTES = 4 << 30
MAX_ARRAYS = 4096
PLAIN_KINDS = "biufcSUMm"
"""Numbers, text and times. Python objects are not among them."""
_BLOCK_BYTES = 1 << 20


@dataclass(frozen=True)
class StoredArray:
    shape: tuple[int, ...]
    dtype: np.dtype[Any]
    blocks: Callable[[], Iterator[NDArray[Any]]]
    """Consecutive parts along the first axis."""

    @classmethod
    def of(cls, values: ArrayLike) -> "StoredArray":
        array = np.asarray(values)
        return cls(array.shape, array.dtype, lambda: in_blocks(array))

    def read(
        self, rows: Bools | None = None, convert: Callable[[NDArray[Any]], NDArray[Any]] = np.asarray
    ) -> NDArray[Any]:
        """A new array. Only the rows of a mask are held, and only as `convert` leaves each block of them."""
        if not self.shape:
            return np.array(convert(*self.blocks()))
        count = self.shape[0] if rows is None else int(rows.sum())
        example = convert(np.empty((0, *self.shape[1:]), self.dtype))
        kept, start, filled = np.empty((count, *example.shape[1:]), example.dtype), 0, 0
        for block in self.blocks():
            part = convert(block if rows is None else block[rows[start : start + len(block)]])
            kept[filled : filled + len(part)] = part
            start, filled = start + len(block), filled + len(part)
        return kept

    def rearranged(self, change: Callable[[NDArray[Any]], NDArray[Any]]) -> "StoredArray":
        """With its axes moved or dropped by `change`. Reading it then holds the whole array."""
        shape = change(np.broadcast_to(np.zeros((), self.dtype), self.shape)).shape
        return StoredArray(shape, self.dtype, lambda: in_blocks(change(self.read())))


def block_rows(shape: tuple[int, ...], dtype: np.dtype[Any]) -> int:
    return max(1, _BLOCK_BYTES // max(math.prod(shape[1:]) * dtype.itemsize, 1))


def in_blocks(array: NDArray[Any]) -> Iterator[NDArray[Any]]:
    if not array.ndim:
        yield array
        return
    step = block_rows(array.shape, array.dtype)
    for start in range(0, len(array), step):
        yield array[start : start + step]


def check_unpacked(path: Path, size_bytes: int, limit_bytes: int) -> None:
    if size_bytes > limit_bytes:
        raise InputError(
            f"{path} unpacks to {size_text(size_bytes)} or more, and the limit is {size_text(limit_bytes)}. "
            "Check that it is the right file, or cut it down."
        )


@contextmanager
def named_damage(path: Path, kind: str) -> Iterator[None]:
    """Around a library's parser. On a damaged file these raise errors of nearly every class."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        cause = " ".join(str(error).split())[:200] or type(error).__name__
        raise InputError(f"{path} is damaged, or is not {kind} ({cause}). Copy or write it again.") from None


def optional_library(module: str, extra: str, path: Path, kind: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError:
        raise InputError(
            f"{path} is {kind}, which needs {module.partition('.')[0]}. Install it with "
            f"`pip install 'hil-testbed[{extra}]'`, or `pip install '.[{extra}]'` in a checkout."
        ) from None
