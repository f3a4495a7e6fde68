"""Smooths a distribution over beams, along the overlap that the bank's prototypes show."""

import numpy as np
from numpy.typing import NDArray

from hil.exact.arrays import Floats

_SIMILAR = 4


class BeamSmoother:
    """Moves each beam's probability on to the few beams that are strong when it is the best."""

    def __init__(self, prototypes: NDArray[np.uint8]) -> None:
        self.beams = beams = int(prototypes.shape[1])
        starts = np.searchsorted(prototypes.argmax(axis=1), np.arange(beams + 1))
        self._targets = np.empty((beams, min(_SIMILAR, beams)), dtype=np.int64)
        self._shares = np.empty(self._targets.shape)
        for beam in range(beams):
            gains = 1 + np.square(prototypes[starts[beam] : starts[beam + 1]], dtype=np.int64).sum(axis=0)
            gains[beam] = 1
            self._targets[beam] = (-gains).argsort(kind="stable")[:_SIMILAR]
            self._shares[beam] = gains[self._targets[beam]]
        self._shares = np.square(np.square(self._shares))
        self._shares /= np.add.accumulate(self._shares, axis=1)[:, -1:]
        self.kernel_tables = self._targets, self._shares

    def apply(self, masses: Floats) -> Floats:
        """(T, B) to (T, B), with each row's total kept."""
        return bincount_rows(self._targets.reshape(1, -1), masses[:, :, None] * self._shares, masses.shape[1])


def bincount_rows(bins: NDArray[np.integer], weights: Floats, size: int) -> Floats:
    """(T, size): the weights (T, ...) of each row added into its bins (T or 1, N), in order."""
    cells = bins + np.arange(0, len(weights) * size, size)[:, None]
    totals = np.bincount(cells.ravel(), weights.ravel(), len(weights) * size)
    return totals.astype(np.float64, copy=False).reshape(-1, size)
