"""Fits the weights of a mixture, such as that of `hil.policies.bank.mixture`, to held-out samples."""

import numpy as np

from hil.exact.arrays import Bools, Floats, Ints
from hil.policies.bank.mixture import SIZES, flattened
from hil.policies.bank.smoothing import BeamSmoother, bincount_rows

_EM_STEPS = 500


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
