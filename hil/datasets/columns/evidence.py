"""Tests of a column's values. A name only proposes a role, and these say whether the values bear it out.

Each `not_...` returns None if they do, and else the reason, worded to follow the column's name.
"""

import numpy as np

from hil.exact.arrays import Complexes, Floats

ENOUGH_ROWS = 12
"""With fewer, a pattern in the values may be chance."""
MOST_BEAMS = 1 << 14
_MOST_SINGLE_BEAMS = 256


def not_beams(values: Floats) -> str | None:
    """Beam numbers are few whole numbers that recur. One negative or huge number may stand for no beam."""
    known = values[np.isfinite(values)]
    if not len(known):
        return "is empty"
    if np.mean(known == np.rint(known)) < 0.9:
        return "does not hold whole numbers"
    distinct = np.unique(known)
    outside = np.count_nonzero((distinct < 0) | (distinct > MOST_BEAMS))
    if outside > 2 or outside == len(distinct) or np.count_nonzero(distinct < 0) > 1:
        return f"runs from {distinct[0]:g} to {distinct[-1]:g}"
    if len(distinct) > max(_MOST_SINGLE_BEAMS, 0.9 * len(known)):
        return "hardly ever repeats a value"
    return None


def is_counter(values: Floats) -> bool:
    """Whether they number the rows: in order, shuffled, or by ones with a fresh start now and then."""
    known = values[np.isfinite(values)]
    if len(known) < ENOUGH_ROWS:
        return False
    steps = np.diff(known)
    shuffled = np.ptp(known) == len(known) - 1 == len(np.unique(known)) - 1
    by_ones = np.mean(steps == 1) > 0.7 and steps.all()
    return bool(shuffled or by_ones or (steps > 0).all() or (steps < 0).all())


def are_scattered(numbers: Floats) -> bool:
    """Of the rising numbers in the names of a series. Beams mostly follow each other, or are evenly spaced,
    as every fourth beam or angles are. Angles may also be uneven, but then lie on both sides of 0."""
    gaps = np.diff(numbers)
    if not len(gaps) or numbers[0] < 0 or np.median(gaps) <= 2:
        return False
    return bool(len(gaps) < 3 or np.ptp(gaps) > 1 or (numbers[-1] > 360 and numbers[0] > gaps[0]))


def is_swept(beams: Floats, positions: Floats) -> bool:
    """Whether (R,) beam numbers take turns, in any order and with any rows lost. A best beam comes again in
    the next few rows at least as often as chance has it, or else follows the (R, 2) positions."""
    known = (beams >= 0) & np.isfinite(positions).all(axis=1)
    _, turns, counts = np.unique(beams[known], return_inverse=True, return_counts=True)
    if len(counts) < 3:
        return False
    lags = range(1, 2 + min(len(counts) // 8, 8))
    again = sum(np.count_nonzero(turns[lag:] == turns[:-lag]) for lag in lags)
    by_chance = len(lags) * (counts * (counts - 1)).sum() / len(turns)
    offsets = positions[known] - positions[known].mean(axis=0)
    explained = sum((np.square(np.bincount(turns, axis)) / counts).sum() for axis in offsets.T)
    return bool(
        by_chance >= ENOUGH_ROWS and again < by_chance / 2 and explained <= np.square(offsets).sum() / 2
    )


def varies(values: Floats) -> bool:
    """Whether any column of (R,) or (R, C) values has two different numbers."""
    return bool(len(values) and np.any(np.fmin.reduce(values) < np.fmax.reduce(values)))


def not_powers(values: Floats) -> str | None:
    """Of (R, B) values. The powers of beams change, are alike in kind, and come in no fixed order."""
    if len(values) < ENOUGH_ROWS:
        return None
    if not varies(values):
        return "never change"
    if any(is_counter(column) and not not_beams(column) for column in values.T):
        return "include a count of the rows"
    low, high = np.fmin.reduce(values), np.fmax.reduce(values)
    if (high[low < high] < -30).any() and (low[low < high] >= 0).any():
        return "are not alike in kind"
    steps = np.diff(values, axis=1)
    if values.shape[1] > 2 and (steps < 0).any() and not (steps > 0).any():
        return "fall from first to last in every row, as a list of the strongest does"
    return None


def labels_follow(channels: Complexes, labels: Floats) -> bool:
    """Whatever the codebook, the most alike of (R, N) channels have the same or neighbouring best beams
    far more often than any two do."""
    sizes = np.linalg.norm(channels, axis=1)
    known = np.isfinite(labels) & np.isfinite(sizes) & (sizes > 0)
    if known.sum() < 2 * ENOUGH_ROWS:
        return True
    directions, labels = channels[known] / sizes[known, None], labels[known]
    likeness = np.abs(directions @ directions.conj().T)
    np.fill_diagonal(likeness, -1)
    near = np.abs(labels[:, None] - labels) <= (len(np.unique(labels)) > 16)
    return bool(near[np.arange(len(near)), likeness.argmax(axis=1)].mean() >= 0.3 + 0.7 * near.mean() - 1e-9)


def not_times(values: Floats, scenes: Floats | None = None) -> str | None:
    """A time rises, though it may start again in each scene. A log may also have its newest row first."""
    scenes = np.zeros(len(values)) if scenes is None else scenes
    order = np.argsort(scenes, kind="stable")
    order = order[np.isfinite(values[order])]
    steps = np.diff(values[order])[np.diff(scenes[order]) == 0]
    if not steps.any() and len(order) > 1:
        return "never changes"
    steps = steps[steps != 0]
    if len(steps) and max(np.mean(steps > 0), np.mean(steps < 0)) < 0.9:
        return "does not rise"
    return None


def is_whole(values: Floats) -> bool:
    return bool(((values == np.rint(values)) | np.isnan(values)).all())


def not_groups(values: Floats) -> str | None:
    """Scenes and sweeps have whole numbers, each shared by several rows."""
    known = values[np.isfinite(values)]
    if len(known) <= len(values) / 2 or not is_whole(known):
        return "does not hold whole numbers or names"
    return "does not group the rows" if len(np.unique(known)) > len(values) / 2 else None


def in_stretches(values: Floats) -> bool:
    """Whether each value fills one stretch of consecutive rows."""
    known = values[np.isfinite(values)]
    return bool(1 + np.count_nonzero(np.diff(known)) == len(np.unique(known)))


def is_track(positions: Floats) -> bool:
    """Whether consecutive rows of (R, 2) positions lie much closer together than any two rows do."""
    known = positions[np.isfinite(positions).all(axis=1)]
    if len(known) < ENOUGH_ROWS:
        return False
    step = np.median(np.abs(np.diff(known, axis=0)).sum(axis=1))
    return bool(step < 0.5 * np.abs(known - np.median(known, axis=0)).sum(axis=1).mean())


def same_track(one: Floats, other: Floats) -> bool:
    """Whether two sets of (R, 2) positions differ only in origin, axes and unit, within a fifth of their
    spread."""
    both = np.hstack([one, other])
    both = both[np.isfinite(both).all(axis=1) & one.any(axis=1) & other.any(axis=1)]
    if len(both) < 2:
        return False
    source, target = np.hsplit(both - both.mean(axis=0), 2)
    residual = target - source @ np.linalg.lstsq(source, target, rcond=None)[0]
    return bool(np.square(residual).sum() <= 0.04 * np.square(target).sum())
