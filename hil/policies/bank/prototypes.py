"""Condenses any number of power profiles into a bounded set of typical ones."""

import numpy as np
from numpy.typing import NDArray

from hil.exact.arrays import Floats, Ints

FULL = 255
"""The stored amplitude of a profile's best beam. Every other beam is below it."""

_VALUES = 1 << 18
_ITERATIONS = 6
_SIMILAR = 4


def condense(powers: Floats) -> tuple[NDArray[np.uint8], Ints]:
    """Prototypes (P, B) in order of best beam, and the one that stands for each of the profiles (M, B).

    Every beam is the best of at least one prototype, since a prior that adapts may ask for any.
    """
    beams = powers.shape[1]
    labels = powers.argmax(axis=1)
    counts = np.bincount(labels, minlength=beams)
    quotas = _quotas(counts, spare=min(max(_VALUES // beams, 1024), 4096))
    groups: dict[int, NDArray[np.uint8]] = {}
    members = np.empty(len(powers), dtype=np.int64)
    seen = np.flatnonzero(counts)
    for beam in seen.tolist():
        rows = np.flatnonzero(labels == beam)
        amplitudes = np.rint(np.sqrt(powers[rows] / powers[rows, beam, None]) * FULL)
        centres, members[rows] = _cluster(amplitudes, quotas[beam])
        groups[beam] = np.minimum(centres, FULL - 1).astype(np.uint8)
        groups[beam][:, beam] = FULL
    for beam in np.flatnonzero(counts == 0).tolist():
        nearest = int(seen[np.abs(seen - beam).argmin()])
        groups[beam] = np.roll(groups[nearest][len(groups[nearest]) // 2], beam - nearest)[None]
    ordered = [groups[beam] for beam in range(beams)]
    starts = np.cumsum([0, *map(len, ordered)])
    return np.concatenate(ordered), members + starts[labels]


class Blur:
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

    def apply(self, masses: Floats) -> Floats:
        """(T, B) to (T, B), with each row's total kept."""
        return tally(self._targets.reshape(1, -1), masses[:, :, None] * self._shares, masses.shape[1])


def tally(bins: NDArray[np.integer], weights: Floats, size: int) -> Floats:
    """(T, size): the weights (T, ...) of each row added into its bins (T or 1, N), in order."""
    cells = bins + np.arange(0, len(weights) * size, size)[:, None]
    totals = np.bincount(cells.ravel(), weights.ravel(), len(weights) * size)
    return totals.astype(np.float64, copy=False).reshape(-1, size)


def _quotas(counts: Ints, spare: int) -> Ints:
    """Prototypes for each beam: all of its profiles if there is room, else more for the common beams."""
    if counts.sum() <= spare:
        return counts
    shares = np.sqrt(counts)
    return np.minimum(counts, 1 + (shares * (spare / shares.sum())).astype(np.int64))


def _cluster(amplitudes: Floats, size: int) -> tuple[Floats, Ints]:
    """k-means, with the centres in order along the main axis, so that neighbours in the list are alike."""
    centred = amplitudes - amplitudes.mean(axis=0)
    axis = centred[np.square(centred).sum(axis=1).argmax()]
    for _ in range(_ITERATIONS):
        axis = centred.T @ (centred @ axis)
        axis /= np.abs(axis).max() + 1e-30
    order = (centred @ axis).argsort(kind="stable")
    if size == len(amplitudes):
        return amplitudes[order], order.argsort(kind="stable")
    centres = amplitudes[order[(2 * np.arange(size) + 1) * len(order) // (2 * size)]]
    for _ in range(_ITERATIONS):
        nearest = (np.square(centres).sum(axis=1) - 2 * amplitudes @ centres.T).argmin(axis=1)
        _, members, counts = np.unique(nearest, return_inverse=True, return_counts=True)
        sums = np.add.reduceat(amplitudes[members.argsort(kind="stable")], np.cumsum(counts) - counts)
        centres = np.rint(sums / counts[:, None])
    order = (centres @ axis).argsort(kind="stable")
    return centres[order], order.argsort(kind="stable")[members]
