"""Finds the training samples around a point in constant time, those of a clear path apart from the others."""

import math

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import cKDTree

from hil.exact import streams
from hil.exact.arrays import Bools, Floats, Ints

AROUND = 10
"""Samples of each kind that stand for a place."""

_CELLS, _LONGEST_SIDE, _MARGIN = 1 << 16, 2048, 0.06
_STEPS_PER_CELL = 1 << 13
_NEIGHBOURS = 24
_CLEAR = 0.35
"""Let a sample's support be the power of its best beam, summed over its 24 neighbours. It is clear if that
is at least this share of the largest support among them."""


class PlaceIndex:
    """A raster that holds the nearest sample, and for each sample its nearest clear and blocked ones.

    A sample counts as blocked if its best beam is weak in the samples around it, whatever the cause.
    """

    def __init__(
        self, points: NDArray[np.float32], members: NDArray[np.uint16], prototypes: NDArray[np.uint8]
    ) -> None:
        low, high = (each.astype(np.float64) for each in (points.min(axis=0), points.max(axis=0)))
        margin = max(_MARGIN * float((high - low).max()), 1e-3)
        width, height = (high - low + 2 * margin).tolist()
        self.cell = max(math.sqrt(width * height / _CELLS), max(width, height) / _LONGEST_SIDE)
        self.corner = low - margin
        shape = math.ceil(width / self.cell), math.ceil(height / self.cell)
        # Whole numbers make every distance exact, and a little scatter leaves no ties to the search.
        scatter = streams.uniforms(0, "route ties", np.arange(len(points)), 2) - 0.5
        whole = np.rint(((points - self.corner) / self.cell + scatter) * _STEPS_PER_CELL)
        centres = (np.indices(shape).reshape(2, -1).T + 0.5) * _STEPS_PER_CELL
        tree = cKDTree(whole)
        distances, nearest = tree.query(centres)
        self.nearest: Ints = nearest.astype(np.int64).reshape(shape)
        """(X, Y) the sample nearest to each cell."""
        gaps, neighbours = (
            each.reshape(len(whole), -1) for each in tree.query(whole, min(_NEIGHBOURS, len(whole)))
        )
        usual = float(np.sort(gaps[:, -1])[len(gaps) // 2]) + _STEPS_PER_CELL
        self.plausibility: Floats = 1 / (1 + np.square(distances / usual)).reshape(shape) + 0.02
        """(X, Y) near 1 where the UE has been, and small elsewhere."""
        clear = _are_clear(neighbours, members, prototypes)
        self.blocked_share: Floats = (
            np.count_nonzero(~clear[neighbours], axis=1) + 2 * np.count_nonzero(~clear) / len(clear)
        ) / (neighbours.shape[1] + 2)
        """(M,) around each sample."""
        self.around: Ints = np.stack([_around(whole, kind) for kind in (clear, ~clear)], axis=1).copy()
        """(M, 2, AROUND) the nearest clear samples, and the nearest blocked ones."""


def _are_clear(neighbours: Ints, members: NDArray[np.uint16], prototypes: NDArray[np.uint8]) -> Bools:
    best = prototypes.argmax(axis=1)[members]
    support = np.square(prototypes[members[neighbours], best[:, None]], dtype=np.int64).sum(axis=1)
    clear: Bools = support >= _CLEAR * support[neighbours].max(axis=1)
    return clear


def _around(whole: Floats, kind: Bools) -> Ints:
    rows = np.flatnonzero(kind) if kind.any() else np.arange(len(kind))
    found = cKDTree(whole[rows]).query(whole, min(AROUND, len(rows)))[1].reshape(len(whole), -1)
    return rows[found[:, np.arange(AROUND) % found.shape[1]]]
