"""Which samples train and which test."""

import numpy as np

from hil.exact.arrays import Ints
from hil.exact.streams import uniforms

GROUPS = 100
_RUN_ROWS = 200
_FEWEST_RUNS = 10


def first_test_scene(scenes: Ints) -> int:
    """The first 80% of scenes, rounded down, train."""
    present = np.unique(scenes)
    return int(present[len(present) * 4 // 5])


def shuffled_ranks(count: int, purpose: str) -> Ints:
    """A permutation that is the same for every seed, so that training and testing agree on it."""
    return np.argsort(uniforms(0, purpose, 0, count)[0], kind="stable")


def deal(count: int) -> Ints:
    """Random groups that stand in for scenes where the data has only one.

    A grid is stored street by street, so its last rows would test on ground that training never saw.
    """
    return shuffled_ranks(count, "dataset groups") % GROUPS


def cut(count: int) -> Ints:
    """Runs of consecutive rows that stand in for scenes where the data is one recording."""
    runs = min(max(count // _RUN_ROWS, _FEWEST_RUNS), GROUPS, count)
    return np.arange(count) * runs // count
