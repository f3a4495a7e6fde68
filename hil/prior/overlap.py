"""Which of the samples that score a model were among those that it learnt from.

Equal values do not prove it. Ray tracing gives a user the same channel in every scene in which nothing near
it has moved, and labels at a shared position are often equal. So equal samples count in two cases only:

- Far more are equal than recur from scene to scene within either set.
- A scored scene equals a training scene wherever both have a sample, in ways that other scenes do not.
"""

from typing import Any

import numpy as np

from hil.exact.arrays import Bools, Ints
from hil.prior.sample_marks import SHAPE_STEP, SampleMarks

_COPIED, _ROUNDED = 2e-5 / SHAPE_STEP, 2e-3 / SHAPE_STEP
"""How far a shape moves when its powers are written with six digits, and as hundredths of a dB."""
_BY_CHANCE = 10
"""Equal samples that are let pass, where samples can be equal by chance at all."""
_LEAST_SURPRISE = 20.0
"""-ln of the chance that two different scenes agree, below which their agreement is put down to chance."""
_SCENE_PAIRS = 1 << 20


def seen_in_training(learnt: SampleMarks, scored: SampleMarks) -> Bools:
    """(M,) for each scored sample, whether it is a training sample."""
    places = np.unique(np.concatenate([learnt.places, scored.places]), return_inverse=True)[1]
    if learnt.shapes is None or scored.shapes is None:
        if not places.any():  # labels with no position: nothing tells one sample from another
            return np.zeros(len(scored), dtype=bool)
        values, tolerances = np.hstack([learnt.beams, scored.beams])[None], [0.0]
    else:
        values, tolerances = np.hstack([learnt.shapes, scored.shapes]), [_COPIED, _ROUNDED]
    seen = np.zeros(len(scored), dtype=bool)
    for tolerance in tolerances:
        kinds = places
        for row in (*values, *values):  # twice, since close values chain up where a place has very many
            kinds = _divided(kinds, row, tolerance)
        old = _Samples(learnt.scenes, places[: len(learnt)], kinds[: len(learnt)])
        new = _Samples(scored.scenes, places[len(learnt) :], kinds[len(learnt) :])
        equal = np.isin(new.kinds, old.kinds)
        if not (equal & ~seen).any():
            continue
        recurrence = max(old.recurrence(), new.recurrence())
        if not _beyond_chance(old, new, equal, recurrence, precise=tolerance == _COPIED):
            equal = _in_training_scenes(old, new)
        elif recurrence and 2 * (in_scenes := _in_training_scenes(old, new)).sum() > equal.sum():
            equal = in_scenes  # the others are those that recur
        seen |= equal
    return seen


def overlap_in_words(seen: Bools) -> str:
    count = int(seen.sum())
    return f"{count:,} of the {len(seen):,} samples ({100 * count / len(seen):.3g}%)"


def _divided(groups: Ints, values: Ints, tolerance: float) -> Ints:
    """A number that samples share if they are of one group, and values no further apart than `tolerance`."""
    order = np.lexsort((values, groups))
    apart = (np.diff(groups[order]) != 0) | (np.diff(values[order]) > tolerance)
    kinds = np.zeros(len(order), dtype=np.int64)
    kinds[order[1:]] = np.cumsum(apart)
    return kinds


class _Samples:
    def __init__(self, scenes: Ints, places: Ints, kinds: Ints) -> None:
        self.scenes, self.places, self.kinds = scenes, places, kinds
        self.scene_count = int(scenes.max()) + 1
        self.distinct = np.unique(kinds * self.scene_count + scenes, return_index=True)[1]
        """One row for each kind in each scene."""

    def recurrence(self) -> float:
        """The share of the samples that have an equal in another scene."""
        return float(np.mean(np.bincount(self.kinds[self.distinct])[self.kinds] > 1))

    def counts(self, values: Ints, size: int) -> Any:
        """Sparse (scenes, size): how many kinds of each scene have each value."""
        from scipy.sparse import csr_array  # slow to import, and seldom needed

        cells = self.scenes[self.distinct], values[self.distinct]
        return csr_array((np.ones(len(self.distinct)), cells), shape=(self.scene_count, size))


def _beyond_chance(old: _Samples, new: _Samples, equal: Bools, recurrence: float, *, precise: bool) -> bool:
    count = int(equal.sum())
    precise = precise and old.scene_count + new.scene_count > 2  # one scene shows no recurrence
    if precise and not recurrence:
        return True
    # Another day's measurement of the same places is alike at many of them, but a copy is at all.
    if not precise and count < 0.99 * np.isin(new.places, old.places).sum():
        return False
    # Where samples recur at all, neighbouring scenes share many times more than the average.
    expected = min(20 * recurrence, max(2 * recurrence, 0.5)) * len(equal)
    return count > expected + _BY_CHANCE


def _in_training_scenes(old: _Samples, new: _Samples) -> Bools:
    """The samples that a scored scene shares with a training scene, where both are parts of one scene."""
    size = int(max(old.kinds.max(), new.kinds.max())) + 1
    old_kinds, new_kinds = old.counts(old.kinds, size), new.counts(new.kinds, size)
    old_places, new_places = old.counts(old.places, size), new.counts(new.places, size)
    old_sizes, new_sizes = old_kinds.sum(axis=1), new_kinds.sum(axis=1)
    place_of = np.zeros(size, dtype=np.int64)
    place_of[old.kinds] = old.places
    holders = np.maximum(old_kinds.sum(axis=0), 1)
    old_visits, new_visits = old_places.sign(), new_places.sign()
    # -ln of the share of training scenes that have a kind: of all, and of those that visit its place.
    among_all = np.log(old.scene_count / holders)
    at_its_place = np.log(np.maximum(old_visits.sum(axis=0)[place_of] / holders, 1))

    seen = np.zeros(len(new.kinds), dtype=bool)
    telling = np.flatnonzero(new_kinds @ (among_all * np.isin(np.arange(size), old.kinds)) >= _LEAST_SURPRISE)
    step = max(_SCENE_PAIRS // old.scene_count, 1)
    for start in range(0, len(telling), step):
        scenes = telling[start : start + step]
        kinds, sizes = new_kinds[scenes], new_sizes[scenes, None]
        shared = (kinds @ old_kinds.T).toarray()
        possible = np.minimum(
            (new_places[scenes] @ old_visits.T).toarray(), (new_visits[scenes] @ old_places.T).toarray()
        )
        identical = (shared == sizes) & (shared == old_sizes)
        surprise = np.where(
            identical, (kinds @ among_all)[:, None], (kinds.multiply(at_its_place) @ old_kinds.T).toarray()
        )
        same = (
            (shared == possible)
            & (surprise >= _LEAST_SURPRISE)
            & (10 * shared >= np.minimum(sizes, old_sizes))
        )
        for row in np.flatnonzero(same.any(axis=1)):
            own = np.flatnonzero(new.scenes == scenes[row])
            seen[own] = np.isin(new.kinds[own], old_kinds[np.flatnonzero(same[row])].indices)
    return seen
