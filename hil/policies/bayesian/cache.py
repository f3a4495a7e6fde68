"""Caches what is computed from a belief: a sweep meets the same positions again and again."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hil.exact.arrays import Floats

Columns = tuple[NDArray[Any], ...]

_MOST_BYTES = 16 << 20
_BYTES_PER_KEY = 150
_TOGETHER = 32
"""Rows worked out in one go, few enough to stay in the CPU's cache."""


class RowCache:
    """Results of one shape for rows of numbers. It starts afresh when it is full, which changes no result."""

    def __init__(self) -> None:
        self._places: dict[bytes, int] = {}
        self._tables: Columns = ()

    def get_or_compute(
        self, compute: Callable[..., Columns], *arguments: Floats, tag: float = 0.0
    ) -> Columns:
        """`compute(*arguments)`, where a row's result depends only on that row of each array, and `tag`."""
        inputs = np.hstack([*arguments, np.full((len(arguments[0]), 1), tag)])
        size = inputs.shape[1] * inputs.itemsize
        keys = np.ascontiguousarray(inputs).view(f"V{size}")[:, 0].tolist()
        if self._tables and len(self._places) + len(keys) > len(self._tables[0]):
            self._places = {}
            self._tables = self._tables if len(keys) <= len(self._tables[0]) else ()
        places = list(map(self._places.get, keys))
        missing = [row for row, place in enumerate(places) if place is None]
        new = list({keys[row]: row for row in missing}.values())
        for start in range(0, len(new), _TOGETHER):
            rows, first = new[start : start + _TOGETHER], len(self._places)
            columns = compute(*(each[rows] for each in arguments))
            if not self._tables:
                each = size + _BYTES_PER_KEY + sum(column[:1].nbytes for column in columns)
                capacity = max(len(keys), _MOST_BYTES // each)
                self._tables = tuple(np.empty((capacity, *part.shape[1:]), part.dtype) for part in columns)
            for table, column in zip(self._tables, columns, strict=True):
                table[first : first + len(rows)] = column
            self._places.update((keys[row], place) for place, row in enumerate(rows, first))
        for row in missing:
            places[row] = self._places[keys[row]]
        found = np.array(places)
        return tuple(table.take(found, axis=0) for table in self._tables)
