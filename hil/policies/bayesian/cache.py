"""Caches what is computed from a belief: a sweep meets the same positions again and again."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hil.exact.arrays import Floats

Columns = tuple[NDArray[Any], ...]

_MOST_BYTES = 16 << 20
_BYTES_PER_ENTRY = 700
_TOGETHER = 16
"""Rows worked out in one go, few enough to stay in the CPU's cache."""


class RowCache:
    """Results for rows of numbers. It starts afresh when it is full, which changes no result."""

    def __init__(self) -> None:
        self._known: dict[bytes, Columns] = {}
        self._bytes = 0

    def get_or_compute(self, inputs: Floats, compute: Callable[[list[int]], Columns]) -> Columns:
        """`compute(all rows)`, where the result for a row depends on that row of `inputs` alone."""
        if self._bytes > _MOST_BYTES:
            self._known, self._bytes = {}, 0
        size = inputs.shape[1] * inputs.itemsize
        keys = np.ascontiguousarray(inputs).view(f"V{size}")[:, 0].tolist()
        distinct: dict[bytes, int] = {}
        firsts = [distinct.setdefault(key, row) for row, key in enumerate(keys)]
        new = [row for key, row in distinct.items() if key not in self._known]
        for start in range(0, len(new), _TOGETHER):
            rows = new[start : start + _TOGETHER]
            columns = compute(rows)
            for index, row in enumerate(rows):
                self._known[keys[row]] = tuple(column[index] for column in columns)
            self._bytes += sum(column.nbytes for column in columns) + len(rows) * (size + _BYTES_PER_ENTRY)
        copies = np.searchsorted(list(distinct.values()), firsts)
        found = [self._known[key] for key in distinct]
        return tuple(np.array(column)[copies] for column in zip(*found, strict=True))
