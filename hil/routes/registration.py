"""Corrects the GPS errors of the training drives against each other.

Two drives that saw the same power profile were at the same place. So each drive is slid along its own
heading until its power profiles match those of the others, by a shift that changes slowly. The error across
the road hardly shows in the beams, and is left alone.
"""

from collections.abc import Callable

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from hil.exact.arrays import Floats, Ints

Distance = Callable[[Ints, Ints], Floats]
"""1 minus the correlation of two samples' power profiles. The arguments broadcast."""

_REACHES = (24, 10, 6, 6)
"""Shifts tried on either side in each pass, in steps."""
_NEIGHBOURS = 10
_SHARPNESS = 4.0
_WALK_STEPS = 0.45
"""Standard deviation of the change in shift from one sample to the next."""
_DAMPING = 0.8
_AROUND = 3


def headings_of(positions_m: Floats, drives: list[Ints]) -> Floats:
    """(M, 2) unit vectors of travel, or zeros where the UE stands still."""
    headings = np.zeros_like(positions_m)
    for rows in drives:
        padded = np.pad(positions_m[rows], ((_AROUND, _AROUND), (0, 0)), mode="edge")
        headings[rows] = padded[2 * _AROUND :] - padded[: -2 * _AROUND]
    return headings / np.maximum(np.hypot(*headings.T), 1e-9)[:, None]


def speeds_of(positions_m: Floats, drives: list[Ints]) -> Floats:
    """(M,) in metres a sample. A low quantile of the steps nearby passes over samples that are missing."""
    speeds = np.zeros(len(positions_m))
    for rows in drives:
        if len(rows) > 1:
            steps_m = np.pad(np.hypot(*np.diff(positions_m[rows], axis=0).T), _AROUND, mode="symmetric")
            speeds[rows] = np.quantile(sliding_window_view(steps_m, 2 * _AROUND), 0.4, axis=1)
    return speeds


def register(
    positions_m: Floats, drives: list[Ints], metric: Floats, distance: Distance, step_m: float
) -> Floats:
    """(M,) how far along its heading each reported position lies ahead of the true one, in metres.

    `metric` (2, 2) maps metres to the space in which neighbours are sought.
    """
    from scipy.spatial import cKDTree  # slow to import, and a run has no use for this function

    headings, shifts_m = headings_of(positions_m, drives), np.zeros(len(positions_m))
    numbers = np.empty(len(positions_m), dtype=np.int64)
    for number, rows in enumerate(drives):
        numbers[rows] = number
    for reach in _REACHES:
        tried_m = np.arange(-reach, reach + 1) * step_m
        corrected = positions_m - shifts_m[:, None] * headings
        tree, changes_m = cKDTree(corrected @ metric), np.zeros(len(shifts_m))
        for number, rows in enumerate(drives):
            places = corrected[rows, None] - tried_m[:, None] * headings[rows, None]
            near = tree.query(places @ metric, min(_NEIGHBOURS, len(corrected)))[1]
            others = numbers[near] != number
            alike = np.exp(-_SHARPNESS * distance(rows[:, None, None], near)) * others
            likelihoods = (alike.sum(axis=2) + 0.1) / (others.sum(axis=2) + 0.5)
            changes_m[rows] = _smoothed(np.square(likelihoods)) @ tried_m
        shifts_m += _DAMPING * changes_m
        # Only differences between drives are observable, so remove the shift that they all share.
        shifts_m -= headings @ np.linalg.lstsq(headings, shifts_m, rcond=0.1)[0]
    return shifts_m


def _smoothed(likelihoods: Floats) -> Floats:
    """(T, S) the posterior of a shift that walks at random, by the forward-backward algorithm."""
    steps = np.arange(likelihoods.shape[1]) - likelihoods.shape[1] // 2
    walk = np.exp(np.square((steps[:, None] - steps) / _WALK_STEPS) / -2)
    walk /= walk.sum(axis=1, keepdims=True)
    posterior, message = np.empty_like(likelihoods), np.exp(np.square(2 * steps / steps[-1]) / -2)
    for row, likelihood in enumerate(likelihoods):
        posterior[row] = message * likelihood / (message @ likelihood)
        message = posterior[row] @ walk
    message = np.ones(len(steps))
    for row in reversed(range(len(likelihoods))):
        posterior[row] *= message
        message = walk @ (message * likelihoods[row])
        message /= message.max()
    return posterior / posterior.sum(axis=1, keepdims=True)
