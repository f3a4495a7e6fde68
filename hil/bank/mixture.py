"""The probability of each beam, as a mixture of k-nearest-neighbour estimates for several k.

The components are, in order: the histogram of best beams within each circle of neighbours, the same
smoothed, that of the widest circle flattened, and the uniform distribution.
"""

import numpy as np
from numpy.typing import NDArray

from hil.bank.neighbours import NEIGHBOURS
from hil.exact.arrays import Bools, Floats, Ints
from hil.kernels.constants import NEIGHBOUR_WEIGHT, SMOOTHED_DIVISOR

SIZES = np.array([3, 6, 12, 24, 48, 96, 192, 384, 768, NEIGHBOURS])
"""A circle reaches to the n-th nearest sample. It takes in all that are as near, as they are on a grid."""
COMPONENTS = 2 * len(SIZES) + 2

_EM_STEPS = 500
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


def mix(shares: Floats, labels: Ints, distances: Ints, smoother: BeamSmoother) -> tuple[Floats, Floats]:
    """Chances (T, B) and each neighbour's weight (T, N), for neighbours (T, N) with the nearest first."""
    (trials, count), beams = labels.shape, smoother.beams
    edges = distances[:, np.minimum(SIZES, count) - 1]
    within = np.array([row.searchsorted(own, "right") for row, own in zip(distances, edges, strict=True)])
    within[:, -1] = count
    each = np.rint(shares[:-2].reshape(2, -1) * NEIGHBOUR_WEIGHT / within[:, None])
    # A ring is what a circle adds to the one inside it. Whole numbers keep the product exact.
    ring_weights = each[:, :, ::-1].cumsum(axis=2)[:, :, ::-1]
    within[:, 1:] -= within[:, :-1].copy()
    rings = np.arange(within.size).repeat(within.ravel())
    counts = np.bincount(rings * beams + labels.ravel(), minlength=within.size * beams).astype(np.float64)
    masses = np.concatenate([ring_weights, np.ones((trials, 1, len(SIZES)))], axis=1)
    masses = masses @ counts.reshape(trials, -1, beams)
    smoothed = smoother.apply(masses[:, 1:].reshape(-1, beams)).reshape(trials, 2, beams)
    near, wide = masses[:, 0] + smoothed[:, 0], flattened(masses[:, 2], smoothed[:, 1])
    weights = ring_weights.sum(axis=1).take(rings).reshape(trials, count)
    return near / NEIGHBOUR_WEIGHT + shares[-2] * wide + shares[-1] / beams, weights


def flattened(counts: Floats, smoothed: Floats) -> Floats:
    """(counts + smoothed / 8)^(1/4), normalised: a reflection off a passing car can favour a rare beam."""
    roots = np.sqrt(np.sqrt(counts + smoothed / SMOOTHED_DIVISOR))
    return roots / np.maximum(np.add.accumulate(roots, axis=1)[:, -1:], 1)


def components(labels: Ints, distances: Ints, used: Bools, smoother: BeamSmoother) -> Floats:
    """(T, COMPONENTS, B) each component's probabilities, given only the neighbours (T, N) that are `used`."""
    trials, circles, beams = len(labels), len(SIZES), smoother.beams
    last = (used.cumsum(axis=1)[:, None] < SIZES[:-1, None]).sum(axis=2)
    edges = np.take_along_axis(distances, np.minimum(last, labels.shape[1] - 1), axis=1)
    rings = (distances[:, None] > edges[:, :, None]).sum(axis=1)
    counts = bincount_rows(rings * beams + labels, used.astype(np.float64), circles * beams)
    counts = counts.reshape(trials, circles, beams).cumsum(axis=1)
    plain = counts / np.maximum(counts.sum(axis=2, keepdims=True), 1)
    smoothed = smoother.apply(plain.reshape(-1, beams)).reshape(plain.shape)
    wide = flattened(counts[:, -1], smoother.apply(counts[:, -1]))
    flat = np.full((trials, 1, beams), 1 / beams)
    return np.concatenate([plain, smoothed, wide[:, None], flat], axis=1)


def likeliest_shares(chances: Floats) -> Floats:
    """The shares of highest likelihood, by expectation maximisation, given (cases, parts) chances."""
    shares = np.full(chances.shape[1], 1 / chances.shape[1])
    for _ in range(_EM_STEPS):
        shares = shares * ((1 / (chances @ shares)) @ chances) / len(chances)
    return shares
