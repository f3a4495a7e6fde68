"""Picks the largest of each row, with ties in the same order on every CPU."""

import numpy as np

from hil.exact.arrays import Floats, Ints

_FEW = 8
"""Places up to which picking them one by one beats sorting a batch."""


def leading(merit: Floats, count: int) -> Ints:
    """(T, up to `count`) columns of finite values (T, B), by falling value. The first wins a tie."""
    if count == 1:
        return merit.argmax(axis=1)[:, None]
    if count > _FEW or len(merit) == 1:
        return (-merit).argsort(axis=1, kind="stable")[:, :count]
    rows, left = np.arange(len(merit)), merit.copy()
    columns = np.empty((len(merit), min(count, merit.shape[1])), dtype=np.int64)
    for place in range(columns.shape[1]):
        columns[:, place] = left.argmax(axis=1)
        left[rows, columns[:, place]] = -np.inf
    return columns
