"""Whether a dataset's scenes are drives: rows that follow one UE through time."""

from collections import Counter

import numpy as np

from hil.datasets.dataset import Dataset
from hil.exact.arrays import Floats, Ints

_FEWEST_ROWS = 3
_JUDGED_ROWS = 8
_STANDING_M = 2.0
"""Positions that all lie this close together are those of a UE that stands still."""
_GRID = "its scenes are grids of users, each seen once"


def known_times(dataset: Dataset) -> Floats | None:
    """(M,) seconds, if every row has a time."""
    return dataset.times_s if dataset.times_s is not None and np.isfinite(dataset.times_s).all() else None


def scene_rows(scenes: Ints, times_s: Floats | None = None) -> list[Ints]:
    """The rows of each scene, by their times or else as they are listed."""
    order = np.lexsort((scenes,) if times_s is None else (times_s, scenes))
    return np.split(order, np.flatnonzero(np.diff(scenes[order])) + 1)


def disorder(dataset: Dataset) -> str | None:
    """Why the scenes are not drives, or None if they are. Rows with times are taken at their word."""
    if dataset.ordered is False:
        return _GRID
    if dataset.dealt:
        return "its one scene is split at random (dataset.split=in-order keeps the rows together)"
    scenes = scene_rows(dataset.scenes)
    if np.median([len(rows) for rows in scenes]) < _FEWEST_ROWS:
        return f"most of its scenes have fewer than {_FEWEST_ROWS} rows"
    if dataset.ordered or (known_times(dataset) is not None and _times_advance(dataset, scenes)):
        return None
    positions_m = dataset.positions_m()
    verdicts = Counter(_disorder_of(positions_m[rows]) for rows in scenes if len(rows) >= _JUDGED_ROWS)
    if 2 * verdicts[None] >= verdicts.total():
        return None
    del verdicts[None]
    return verdicts.most_common(1)[0][0]


def _times_advance(dataset: Dataset, scenes: list[Ints]) -> bool:
    """The users of one snapshot all have the same time."""
    assert dataset.times_s is not None
    return 2 * sum(len(np.unique(dataset.times_s[rows])) for rows in scenes) > len(dataset)


def _disorder_of(positions_m: Floats) -> str | None:
    extent_m = float(np.hypot(*np.ptp(positions_m, axis=0)))
    if extent_m < _STANDING_M:
        return None
    columns, rows = (len(np.unique(np.round(axis, 3))) for axis in positions_m.T)
    if min(columns, rows) >= 3 and len(np.unique(np.round(positions_m, 3), axis=0)) > 0.7 * columns * rows:
        return _GRID
    steps_m = np.hypot(*np.diff(positions_m, axis=0).T)
    apart = max(len(steps_m) // 3, 3)
    if np.median(steps_m) > 0.7 * np.median(np.hypot(*(positions_m[apart:] - positions_m[:-apart]).T)):
        return "its rows jump from place to place"
    # A grid that does not lie along the axes still flies back at the end of each line.
    returns = np.count_nonzero((steps_m > extent_m / 3) & (steps_m > 4 * np.median(steps_m)))
    return _GRID if returns >= 3 and np.count_nonzero(steps_m > extent_m / 3) == returns else None
