"""Finds the training samples nearest to a point, at a cost that does not grow with their number."""

import numpy as np

from hil.exact.arrays import Floats, Ints
from hil.kernels.constants import INDEX_BITS

NEIGHBOURS = 1536
"""Samples that one search returns, if there are as many."""
MOST_SAMPLES = 1 << INDEX_BITS
MOST_AXES = 8
REACH = 1 << 20
"""Points are whole numbers within plus or minus this, so a distance and an index share 64 bits."""

_LEAF = 48
_OPENED = NEIGHBOURS // _LEAF + 1
_INDEX = (1 << INDEX_BITS) - 1


def leaf_order(points: Ints) -> Ints:
    """An order of (M, D) points in which each run of `_LEAF` lies close together: a k-d tree's leaves."""
    leaves, waiting = [], [np.arange(len(points))]
    while waiting:
        rows = waiting.pop()
        if len(rows) <= _LEAF:
            leaves.append(rows)
            continue
        part = points[rows]
        rows = rows[part[:, np.ptp(part, axis=0).argmax()].argsort(kind="stable")]
        middle = -(-len(rows) // (2 * _LEAF)) * _LEAF
        waiting += [rows[middle:], rows[:middle]]
    return np.concatenate(leaves)


class Neighbours:
    """Searches points that are in `leaf_order`. It reads only the nearest leaves: far ranks are inexact."""

    def __init__(self, points: Ints) -> None:
        self.count = min(len(points), NEIGHBOURS)
        self._rows = np.arange(-(-len(points) // _LEAF) * _LEAF).reshape(-1, _LEAF)
        real = self._rows < len(points)
        self._leaves = np.ascontiguousarray(np.moveaxis(points[self._rows * real], 2, 0), dtype=np.int64)
        own = np.where(real, self._leaves, self._leaves[:, :, :1])
        self._low, self._high = own.min(axis=2)[:, None], own.max(axis=2)[:, None]
        # The last leaf is filled up with marks that sort after every real sample.
        self._rows[~real] = 1 << 62
        self.kernel_tables = (
            *map(np.ascontiguousarray, (self._leaves, self._rows, self._low, self._high)),
            self.count,
            _OPENED,
        )

    def search(self, queries: Ints) -> tuple[Ints, Ints]:
        """Rows and squared distances (T, count) for queries (T, D), nearest first and ties by row."""
        leaves = np.arange(len(self._rows))[None]
        if len(self._rows) > _OPENED:
            asked = queries.T[:, :, None]
            keys = (
                _squared(np.minimum(np.maximum(asked, self._low), self._high), asked) << INDEX_BITS | leaves
            )
            leaves = np.partition(keys, _OPENED - 1, axis=1)[:, :_OPENED] & _INDEX
        keys = _squared(self._leaves.take(leaves, axis=1), queries.T[:, :, None, None]) << INDEX_BITS
        keys = (keys | self._rows.take(leaves, axis=0)).reshape(len(queries), -1)
        keys.sort(axis=1)  # no two real keys are equal, so every sorting method agrees
        keys = keys[:, : self.count]
        return keys & _INDEX, keys >> INDEX_BITS


def _squared(points: Ints, queries: Ints) -> Ints:
    total = np.square(points[0] - queries[0])
    for point, query in zip(points[1:], queries[1:], strict=True):
        total += np.square(point - query)
    return total


def on_grid(projected: Floats, limit: int = REACH) -> Ints:
    """Coordinates rounded to the whole numbers on which the search works."""
    return np.rint(np.minimum(np.maximum(projected, -limit), limit)).astype(np.int64)
