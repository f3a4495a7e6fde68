"""Clusters any number of power profiles into a bounded set of prototypes, by k-means for each best beam."""

import numpy as np
from numpy.typing import NDArray

from hil.bank.overlap import Overlap, predicted_amplitudes
from hil.bank.power_profiles import FULL_AMPLITUDE
from hil.exact.arrays import Floats, Ints

_VALUES = 1 << 18
_ITERATIONS = 6


def cluster_power_profiles(powers: Floats, overlap: Overlap | None = None) -> tuple[NDArray[np.uint8], Ints]:
    """Prototypes (P, B) in order of best beam, and the one that stands for each of the power profiles (M, B).

    Every beam is the best of at least one prototype, since a prior that adapts may ask for any. One that
    never was takes it from `overlap`, or else from the nearest DFT beam that was, moved along.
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
        amplitudes = np.rint(np.sqrt(powers[rows] / powers[rows, beam, None]) * FULL_AMPLITUDE)
        centres, members[rows] = _cluster(amplitudes, quotas[beam])
        groups[beam] = np.minimum(centres, FULL_AMPLITUDE - 1).astype(np.uint8)
        groups[beam][:, beam] = FULL_AMPLITUDE
    for beam in np.flatnonzero(counts == 0).tolist():
        if overlap is None:
            nearest = int(seen[np.abs(seen - beam).argmin()])
            groups[beam] = np.roll(groups[nearest][len(groups[nearest]) // 2], beam - nearest)[None]
        else:
            groups[beam] = predicted_amplitudes(overlap, np.array([beam]), beams, FULL_AMPLITUDE)
    ordered = [groups[beam] for beam in range(beams)]
    starts = np.cumsum([0, *map(len, ordered)])
    return np.concatenate(ordered), members + starts[labels]


def _quotas(counts: Ints, spare: int) -> Ints:
    """Prototypes for each beam: all of its power profiles if there is room, else more for common beams."""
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
