"""A long table has a row for each beam that was measured. This finds the rows of each sweep."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hil.exact.arrays import Floats, Ints


@dataclass(frozen=True)
class Sweeps:
    of_row: Ints
    """(R,) the sweep that each row belongs to. They count up in order of their first rows; -1 is none."""
    first_rows: Ints
    by: str
    """What tells one sweep from the next, for the user."""
    sure: bool = True

    @classmethod
    def numbered(cls, keys: Ints, by: str, *, sure: bool = True) -> "Sweeps":
        _, first, inverse = np.unique(keys, return_index=True, return_inverse=True)
        order = np.argsort(first)
        return cls(np.argsort(order)[inverse], first[order], by, sure)

    def constant(self, values: Floats) -> bool:
        first = values[self.first_rows][self.of_row]
        return bool(((values == first) | (np.isnan(values) & np.isnan(first)) | (self.of_row < 0)).all())


def combined(columns: Sequence[Floats | Ints], rows: int) -> Ints:
    """(R,) one number for each different row of these columns. NaN equals NaN."""
    # A log repeats its place for many rows, and only the first of those needs sorting.
    fresh = np.arange(rows) == 0
    for column in columns:
        fresh[1:] |= column[1:] != column[:-1]
    keys = np.zeros(int(fresh.sum()), dtype=np.int64)
    for column in columns:
        distinct, inverse = np.unique(column[fresh], return_inverse=True)
        keys = np.unique(keys * len(distinct) + inverse, return_inverse=True)[1]
    return keys[np.cumsum(fresh) - 1]


def count_distinct(keys: Ints) -> int:
    """A stable sort is quick on keys that are nearly in order, which `np.unique` is not."""
    return 1 + int(np.count_nonzero(np.diff(np.sort(keys, kind="stable"))))


def fill_gaps(beams: Ints, columns: Sequence[Floats]) -> list[Floats]:
    """If the beams go round in order, a missing value takes the first one that its round has."""
    count = int(beams.max()) + 1
    if all(np.isfinite(values).all() for values in columns) or not _is_orderly(beams, count):
        return list(columns)
    rounds, filled = _cycles(beams, np.zeros_like(beams), count), []
    for values in columns:
        known, firsts = np.isfinite(values), np.full(rounds.max() + 1, np.nan)
        firsts[rounds[known][::-1]] = values[known][::-1]
        filled.append(np.where(known, values, firsts[rounds]))
    return filled


def find_sweeps(
    beams: Ints, places: Ints, marks: Sequence[tuple[str, Ints]], scenes: Ints, *, forced: bool
) -> Sweeps | None:
    """None if each row is a sample of its own, whose beam is the best one.

    `beams` counts the different beams from 0, and `places` the different scenes and positions. Each of
    `marks` is a column that may name the sweep. `forced` says that the table is known to be long.
    """
    rows, count = len(beams), int(beams.max()) + 1
    if count < 2:
        return None
    # A mark may count afresh at each place, or in each scene.
    candidates = [
        *((by, keys * (places.max() + 1) + places) for by, keys in marks),
        *marks,
        ("the scene and position", places),
    ]
    for by, keys in candidates:
        keys = combined([keys], rows)
        sizes, repeats = np.bincount(keys), _earlier(keys * count + beams)
        # A best beam would sometimes be the same twice at one place.
        telling = np.median(sizes[keys]) >= min(count, 3) or np.count_nonzero(sizes > 1) >= 10
        stray = np.mean(repeats > 0) < 0.05 and sizes[keys[repeats > 0]].max(initial=0) < 1.5 * np.median(
            sizes
        )
        if telling and stray and np.mean(sizes[keys] > 1) > 0.8:
            sweeps = Sweeps.numbered(keys, by)
            if not _splits_a_cycle(sweeps, beams, count):
                return sweeps
    # Several sweeps at one place: one after the other, or with each beam read several times in a row.
    by_place = np.argsort(places, kind="stable")
    in_turn = np.empty(rows, dtype=np.int64)
    in_turn[by_place] = _cycles(beams[by_place], places[by_place], count)
    repeats = _earlier(places * count + beams)
    orderly = _is_orderly(beams, count)
    options = [
        (in_turn, "the scene and position, and a beam that comes again", 0.5 if orderly else 0.9),
        (
            places * (repeats.max() + 1) + repeats,
            "the scene and position, and how often a beam has come",
            0.95,
        ),
    ]
    moving = _cycles(beams, scenes, count)
    best = max(options, key=lambda option: _fullness(option[0], count) - option[2] / 100)
    if orderly and _fullness(moving, count) > max(1.2 * _fullness(best[0], count), 0.5) and moving.max() > 0:
        return Sweeps.numbered(
            moving, "the beams starting again; its position is that of its first row", sure=False
        )
    if _fullness(best[0], count) >= best[2] or (forced and _fullness(best[0], count) * count > 1):
        return Sweeps.numbered(best[0], best[1])
    return None


def _earlier(keys: Ints) -> Ints:
    """How many rows above each have the same key."""
    order = np.argsort(keys, kind="stable")
    earlier = np.empty(len(keys), dtype=np.int64)
    earlier[order] = np.arange(len(keys)) - np.searchsorted(keys[order], keys[order])
    return earlier


def _fullness(keys: Ints, count: int) -> float:
    """The share of all beams that a sweep has on average."""
    return len(keys) / count_distinct(keys) / count


def _is_orderly(beams: Ints, count: int) -> bool:
    """Whether the beams come in a fixed order. A best beam mostly stays, or wanders both ways."""
    steps = np.diff(beams)
    if max(np.mean(steps > 0), np.mean(steps < 0)) > max(0.7, 1 - 2.5 / count) and count > 3:
        return True
    pairs, times = np.unique((beams[:-1] * count + beams[1:])[steps != 0], return_counts=True)
    usual = np.zeros(count, dtype=np.int64)
    np.maximum.at(usual, pairs // count, times)
    return bool(len(beams) >= 3 * count and usual.sum() > 0.85 * len(steps))


def _cycles(beams: Ints, groups: Ints, count: int) -> Ints:
    """A new sweep starts with each group, and where the beams' order starts again."""
    steps, new_group = np.diff(beams), np.diff(groups) != 0
    for wraps in (steps <= 0, steps >= 0):
        if count > 3 and np.mean(wraps & ~new_group) < min(0.3, 2.5 / count):
            return np.concatenate([[0], np.cumsum(wraps | new_group)])
    cycles, cycle, last_seen = np.empty(len(beams), dtype=np.int64), -1, [-2] * count
    for row, (beam, fresh) in enumerate(zip(beams.tolist(), [True, *new_group.tolist()], strict=True)):
        cycle += fresh or last_seen[beam] == cycle
        cycles[row] = last_seen[beam] = cycle
    return cycles


def _splits_a_cycle(sweeps: Sweeps, beams: Ints, count: int) -> bool:
    """Whether these groups are only pieces of longer sweeps, as when the GPS fix changes during one."""
    if _fullness(sweeps.of_row, count) > 0.8 or not _is_orderly(beams, count):
        return False
    starts = sweeps.first_rows[1:]
    return bool(len(starts)) and np.mean(beams[starts] == beams[starts - 1] + 1) > 0.3
