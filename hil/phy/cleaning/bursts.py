"""Finds bursts that fill the band, from the power of the samples, and gives each sample its weight."""

import math
from typing import NamedTuple

import numpy as np

from hil.exact.arrays import Bools, Floats, Ints
from hil.phy.transforms import moving_sum

THRESHOLDS = ((4, 7.5), (16, 3.4), (64, 2.1), (256, 1.55))
"""Samples in a window, and the mean power over the floor that makes them a burst. Noise that a radio's filter
has cut to 80% of the band reaches each about once in 10^7 windows."""
_BLOCK = 32
_JOINS = 1.5  # the mean power at which the gap between two bursts is part of them
_LEVEL_REACH = 32


class BurstWeights(NamedTuple):
    weights: Floats
    """Of each sample: the floor over its noise power, and exactly 1 outside bursts."""
    floor: float
    """The power of a sample outside bursts."""
    edges: Ints
    """(bursts, 2) the first sample of each, and the one after its last."""


def quiet_level(levels: Floats, deviation: float) -> float:
    """The mean of the lowest cluster of these levels, which have this relative standard deviation."""
    levels = np.sort(levels)
    means = levels.cumsum() / np.arange(1, len(levels) + 1)
    count = len(levels) // 32 + 1
    while (more := int(levels.searchsorted((1 + 3.5 * deviation) * means[count - 1], "right"))) > count:
        count = more
    return float(means[count - 1])


def find_bursts(powers: Floats, excused: Floats | None = None) -> BurstWeights:
    """`excused` is the power in each sample that may be an error in the model of our own signal."""
    block = min(_BLOCK, len(powers))
    whole = len(powers) // block * block
    levels = powers[:whole].reshape(-1, block).sum(1) / block
    # A radio may fill lost samples with zeros, which say nothing about its noise.
    levels = levels[levels > 1e-7 * levels[-4:].min()]
    if not len(levels):
        return BurstWeights(np.ones(len(powers)), 0.0, np.zeros((0, 2), dtype=np.int64))
    floor = quiet_level(levels, 1.2 / math.sqrt(block))
    ratios = powers / (floor if excused is None else floor + excused)
    inside = np.zeros(len(powers), dtype=np.bool_)
    # Shortest first, and each takes its finds out, or a long window would smear a short, strong burst.
    rest = ratios
    for window, threshold in THRESHOLDS:
        loud = moving_sum(rest, 0, window - 1) > window * threshold
        if loud.any():
            inside |= moving_sum(loud.astype(np.float64), window - 1, 0) > 0
            rest = np.where(inside, 1.0, ratios)
    weights = np.ones(len(powers))
    if inside.any():
        cuts = np.concatenate([[0], np.flatnonzero(inside[1:] != inside[:-1]) + 1])
        lengths = np.diff(cuts, append=len(powers))
        inside |= (np.add.reduceat(ratios, cuts) > _JOINS * lengths).repeat(lengths)
        sums = moving_sum(powers * inside, _LEVEL_REACH, _LEVEL_REACH)[inside]
        counts = moving_sum(inside.astype(np.float64), _LEVEL_REACH, _LEVEL_REACH)[inside]
        weights[inside] = floor / np.maximum(sums / counts, floor)
    return BurstWeights(weights, floor, runs(inside))


def runs(flags: Bools) -> Ints:
    """(runs, 2) where each run of true values starts and stops."""
    return np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2)
