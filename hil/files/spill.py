"""Large arrays in a temporary file, so that a process holds only the rows that it is using."""

import mmap
import tempfile
from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hil.errors import RunError


def spill(blocks: Iterable[NDArray[Any]]) -> NDArray[Any]:
    """The concatenation of at least one block, mapped from a file that has no name and goes with it."""
    rows = 0
    with tempfile.TemporaryFile(buffering=0) as file:
        for block in blocks:
            try:
                block.tofile(file)
            except OSError as error:
                raise RunError(
                    f"{tempfile.gettempdir()} has no room for the dataset's channels. Free some space, or "
                    "set TMPDIR to another folder."
                ) from error
            rows, empty = rows + len(block), block[:0].copy()
        if not rows:
            return empty
        return np.ndarray((rows, *empty.shape[1:]), empty.dtype, mmap.mmap(file.fileno(), 0))


def take_rows(array: NDArray[Any], rows: NDArray[np.int64]) -> NDArray[Any]:
    """`array[rows]`. If the array was spilled, its pages are given back afterwards."""
    base = array.base
    while isinstance(base, np.ndarray):
        base = base.base
    if not isinstance(base, mmap.mmap):
        return array[rows]
    taken = np.empty((len(rows), *array.shape[1:]), array.dtype)
    for index, row in enumerate(rows.tolist()):
        taken[index] = array[row]
        base.madvise(mmap.MADV_DONTNEED)  # the kernel maps far more than the row that was touched
    return taken
