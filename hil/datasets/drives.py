"""Whether a dataset's scenes are drives: rows that follow one UE through time."""

import numpy as np

from hil.exact.arrays import Ints


def scene_rows(scenes: Ints) -> list[Ints]:
    """The rows of each scene, in their recorded order."""
    order = scenes.argsort(kind="stable")
    return np.split(order, np.flatnonzero(np.diff(scenes[order])) + 1)
