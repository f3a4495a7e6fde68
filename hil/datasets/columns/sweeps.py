"""A long table has a row for each beam that was measured. This finds the rows of each sweep.

A column, or a pause of the clock, marks the sweeps if no beam comes twice under it and it does not cut the
beams' order in the middle. Failing that, a sweep ends where that order starts again. Whatever may have
joined the readings of two sweeps is left in `Sweeps.doubt`.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from hil.datasets.columns.sweep_order import beam_order, even_slots, pauses, periods_passed
from hil.exact.arrays import Bools, Floats, Ints

_PLACE = "the scene and position"
MAY_BE_JOINED = (
    "some sweeps lack beams, and no counter or even clock shows where each ends. If the end of one sweep was "
    "lost with the start of the next, the two are read as one."
)


@dataclass(frozen=True)
class Log:
    beams: Ints
    """(R,) counts the different beams, or pairs of beams, from 0."""
    orders: Sequence[Ints]
    """The orders to expect, such as rising and falling, as the turn of each beam."""
    readings: Floats
    scenes: Ints
    places: Ints
    """Counts the different scenes and positions."""
    marks: dict[str, Floats]
    """Columns that may number the sweeps, by their names for the user."""
    clocks: dict[str, Floats]
    """Times, and counters of packets."""
    known_long: bool
    marks_named: bool = False

    @property
    def count(self) -> int:
        return len(self.orders[0])


@dataclass(frozen=True)
class Sweeps:
    of_row: Ints
    """(R,) the sweep that each row belongs to. They count up in order of their first rows; -1 is none."""
    first_rows: Ints
    by: str
    """What tells one sweep from the next, for the user."""
    basis: Literal["mark", "place", "order", "moving", "repeats", "none"] = "mark"
    """`moving` is by order, across positions. With `none` the rows are of sweeps, but cannot be parted."""
    doubt: str = ""

    @classmethod
    def numbered(cls, keys: Ints, by: str) -> "Sweeps":
        _, first, inverse = np.unique(keys, return_index=True, return_inverse=True)
        order = np.argsort(first)
        return cls(np.argsort(order)[inverse], first[order], by)

    @property
    def mean_rows(self) -> float:
        return len(self.of_row) / len(self.first_rows)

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


def fill_gaps(beams: Ints, orders: Sequence[Ints], columns: Sequence[Floats]) -> list[Floats]:
    """If the beams go round in order, a missing value takes the first one that its round has."""
    whole = all(np.isfinite(values).all() for values in columns)
    if whole or not (order := beam_order(beams, np.ones(len(beams) - 1, dtype=bool), orders)):
        return list(columns)
    rounds, filled = _counted(np.diff(order[0][beams]) <= 0), []
    for values in columns:
        known, firsts = np.isfinite(values), np.full(rounds.max() + 1, np.nan)
        firsts[rounds[known][::-1]] = values[known][::-1]
        filled.append(np.where(known, values, firsts[rounds]))
    return filled


class _Streams:
    """The rows of each group in the order in which they were measured, and the beams' order among them."""

    def __init__(self, log: Log, groups: Ints) -> None:
        self.log, self.rows = log, np.argsort(groups, kind="stable")
        self.joined = np.diff(groups[self.rows]) == 0
        for clock in list(log.clocks.values())[:1]:
            if (np.diff(clock[self.rows])[self.joined] < 0).any():
                timed = np.lexsort((clock, groups))
                self.rows = min(timed, self.rows, key=self._disorder)
        self.beams = log.beams[self.rows]
        order = beam_order(self.beams, self.joined, log.orders)
        self.ordered, self.usual = order is not None, bool(order and order[1])
        self.turns = order[0][self.beams] if order else self.beams
        self.steps = np.diff(self.turns)

    def _disorder(self, rows: Ints) -> int:
        """The number of different steps from beam to beam, and of new readings with no step."""
        beams, readings = self.log.beams[rows], self.log.readings[rows]
        moves = np.diff(beams) != 0
        steps = (beams[:-1] * self.log.count + beams[1:])[moves]
        return count_distinct(steps) + int(np.count_nonzero(~moves & (abs(np.diff(readings)) > 0)))

    def changes(self, values: Floats | Ints) -> Bools:
        return np.asarray(np.diff(values[self.rows]) != 0)

    def in_file_order(self, keys: Ints) -> Ints:
        placed = np.empty_like(keys)
        placed[self.rows] = keys
        return placed

    def parted(self, cuts: Bools) -> Ints:
        return self.in_file_order(_counted(cuts | ~self.joined))

    def is_cut_midway(self, values: Floats | Ints) -> bool:
        """Whether these change with no regard to the sweeps, as a GPS fix or a time in whole seconds does."""
        changes = self.joined & self.changes(values)
        if not self.ordered or not changes.any():
            return False
        # If they do mark the sweeps, they also show which beam opens one.
        inside = beam_order(self.beams, self.joined & ~changes, self.log.orders)
        steps = (np.diff(inside[0][self.beams]) if inside else self.steps)[changes]
        return bool(np.mean(steps > 0) > 0.4 or np.mean(steps == 1) > 0.3)


def find_sweeps(log: Log) -> Sweeps | None:
    """None if each row seems to be a sample of its own, whose beam is the best one."""
    scenes, found, enough = _Streams(log, log.scenes), None, 0.0
    for by, keys, is_number in _keys(log, scenes):
        # Longer sweeps, still with no beam twice, show the earlier ones to be pieces.
        sweeps = _by_key(scenes, keys, by)
        if sweeps and (not found or (found.doubt and not sweeps.doubt) or sweeps.mean_rows > enough):
            found, enough = sweeps, sweeps.mean_rows * (1.5 if is_number else 1)
            if not found.doubt and (enough >= log.count or log.marks_named):
                break
    if found:
        return found
    places = _Streams(log, log.places) if (log.places != log.scenes).any() else scenes
    still = _by_order(places) if places.ordered else _until_a_repeat(places)
    if scenes.is_cut_midway(log.places) and np.mean(scenes.steps == 0) < 0.3:
        moving = _by_order(scenes)
        if moving and (not still or still.basis == "none" or moving.mean_rows > still.mean_rows):
            return replace(moving, basis="moving", by=f"{moving.by}; its position is that of its first row")
    return still


def _keys(log: Log, scenes: _Streams) -> Iterator[tuple[str, Ints, bool]]:
    """Whatever may mark the sweeps, the surest first, and whether it is a plain sweep number."""
    rows = len(log.beams)
    moving = scenes.changes(log.places).sum() < 1.3 * (log.places.max() + 1) and scenes.is_cut_midway(
        log.places
    )
    for by, values in log.marks.items():
        alone = combined([log.scenes, values], rows)
        # A mark may count afresh at each place, unless the UE moves during a sweep.
        both = [(by, alone, by not in log.clocks)]
        both += [] if moving else [(by, combined([log.places, values], rows), False)]
        yield from both if rows > log.count * (alone.max() + 1) / 2 else both[::-1]
    yield _PLACE, log.places, False
    for by, values in log.marks.items():  # a counter that overflows
        yield by, scenes.parted(scenes.changes(values)), False
    yield _PLACE, scenes.parted(scenes.changes(log.places)), False
    for by, clock in log.clocks.items():
        for cuts in pauses(clock[scenes.rows], scenes.joined):
            yield f"the pauses in {by}", scenes.parted(cuts), False
        if not scenes.ordered and (slots := even_slots(clock[scenes.rows], scenes.joined)) is not None:
            for lost in range(min(log.count, 4)):  # before the first row
                yield (
                    f"the even pace of {by}",
                    scenes.parted(np.diff((slots + lost) // log.count) != 0),
                    False,
                )


def _by_key(scenes: _Streams, keys: Ints, by: str) -> Sweeps | None:
    log, is_place = scenes.log, by == _PLACE
    cells = keys * log.count + log.beams
    order = np.argsort(cells, kind="stable")
    again = np.diff(cells[order]) == 0
    earlier, later = order[:-1][again], order[1:][again]
    differs, all_sizes = abs(log.readings[earlier] - log.readings[later]) > 0, np.bincount(keys)
    sizes = all_sizes - np.bincount(keys[later], minlength=len(all_sizes))
    # A row may be logged twice, or a packet sent twice. Any other repeat is of another sweep.
    resent = later - earlier == 1
    if np.mean(sizes[keys] > 1) <= (0.3 if log.known_long else 0.8) or differs.sum() > 0.2 * len(keys):
        return None
    if is_place and len(later) and (len(later) > 0.3 * len(keys) or all_sizes.max() >= 2 * sizes.max()):
        return None
    strays = differs & (is_place | ~resent)
    if (
        strays.sum() > 0.05 * len(keys)
        or (strays & ~resent).any()
        or (is_place and len(sizes) < 2 and strays.any())
    ):
        return None
    # A best beam would sometimes be the same twice under one key, and each would have its own position.
    telling = np.median(sizes[keys]) >= min(log.count, 3) or np.count_nonzero(sizes > 1) >= 10
    if np.median(sizes[keys]) < min(log.count, 4) and not scenes.ordered:
        telling &= differs.sum() < 0.05 * len(keys) and log.places.max() < 1.5 * len(sizes)
    apart = scenes.changes(keys)
    scattered = apart.sum() >= 1.3 * len(sizes)
    telling &= not (scattered and log.places.max() >= 1.5 * len(sizes) and sizes.mean() <= 0.8 * log.count)
    if scattered:  # as the rows of two links are; but the next beam in turn is of the same sweep
        pieces = scenes.ordered and np.mean(scenes.steps[apart] == 1) > 0.6
    else:
        pieces = sizes.mean() <= 0.8 * log.count and scenes.is_cut_midway(keys)
    if not (telling or log.known_long) or (pieces and not (log.marks_named and by in log.marks)):
        return None
    doubt = ""
    if strays.any():
        doubt = "a beam comes twice in a row at one place. It is taken for one sweep, but may be two."
    elif scenes.ordered and is_place:
        own = sizes[keys[scenes.rows]]
        halves = apart & scenes.joined & (own[:-1] == scenes.turns[1:]) & (own[:-1] + own[1:] == log.count)
        halves &= scenes.steps == 1
        restarts = np.count_nonzero(~apart & (scenes.steps < 0) & (own[1:] < log.count))
        if halves.any():
            doubt = "the position changes in what may be the middle of a sweep, which is then read as two."
        elif scenes.usual and 0 < restarts < 0.1 * len(sizes):
            doubt = "the beams start again at a place that is read as one sweep, so it may be two."
    return replace(Sweeps.numbered(keys, by), basis="place" if is_place else "mark", doubt=doubt)


def _by_order(streams: _Streams) -> Sweeps | None:
    log, steps, joined = streams.log, streams.steps, streams.joined.copy()
    keys: list[Floats | Ints] = [log.places, *log.marks.values()]
    for values in keys:
        if not streams.is_cut_midway(values) and np.mean(changes := streams.changes(values)) < 0.3:
            joined &= ~changes
    stays, cuts = joined & (steps == 0), ~joined | (steps < 0)
    differs = stays & (abs(np.diff(log.readings[streams.rows])) > 0)
    if stays.sum() > 0.3 * joined.sum() and (differs.any() or stays.mean() > 0.45):
        return _beam_by_beam(streams, cuts, stays)
    heard = np.bincount(_counted(cuts), np.r_[True, ~stays])
    by, doubt = "the beams starting again", MAY_BE_JOINED if differs.any() or heard.min() < log.count else ""
    for name, clock in log.clocks.items():
        if (passed := periods_passed(steps, joined, clock[streams.rows], log.count)) is None:
            continue
        # A wait inside a whole sweep is a stall of the logger, unless it lasts for whole periods.
        late, whole = ~cuts & (passed > 0.5), heard[_counted(cuts)[1:]] == log.count
        stalls = late & whole & (abs(passed - np.rint(passed)) > 0.5 / log.count)
        early = joined & cuts & (passed < 0.5)
        cuts, by = cuts | (late & ~stalls), f"{by}, and {name}"
        doubt = f"{name} and the beams' order do not always agree on where a sweep ends." * bool(
            (stalls | early).any()
        )
        break
    else:
        cuts |= differs & (heard.mean() < 0.8 * log.count)
    sweeps = Sweeps.numbered(streams.parted(cuts), by)
    # Only the first rows of the streams show which beam opens a sweep.
    unseen = (not streams.usual and heard.min() < log.count) or streams.turns[0] >= log.count / 2
    rotated = not streams.usual and any(
        np.ptp((streams.turns - each[streams.beams]) % log.count) == 0 for each in log.orders
    )
    if not doubt and (unseen or rotated) and np.count_nonzero(~joined) < 2:
        doubt = "nothing shows which beam opens a sweep, so each sample may hold parts of two."
    enough = log.known_long or sweeps.mean_rows >= 2.2
    return replace(sweeps, basis="order", doubt=doubt) if enough else None


def _beam_by_beam(streams: _Streams, cuts: Bools, stays: Bools) -> Sweeps | None:
    """Each beam is read several times before the next. Sample k of a pass has the k-th reading of each."""
    log, passes, runs = streams.log, _counted(cuts), _counted(~stays)
    repeats = np.arange(len(runs)) - np.searchsorted(runs, runs)
    keys = streams.in_file_order(passes * (repeats.max() + 1) + repeats)
    sweeps = replace(Sweeps.numbered(keys, "how often a beam has come in a row"), basis="repeats")
    if sweeps.mean_rows == log.count:
        return sweeps
    # The best beam also steps through the codebook, as the UE drives by.
    placed = log.places.max() > log.scenes.max() and (runs[-1] + 1) / (passes[-1] + 1) > max(3, log.count / 2)
    if not placed and not log.known_long:
        return None
    doubt = (
        "each beam is read several times in a row, but not equally often. The k-th readings of the beams are "
        "read as one sweep, though they may not belong together, and the last sweeps of a pass lack beams."
    )
    return replace(sweeps, doubt=doubt, basis="repeats" if placed or passes[-1] else "none")


def _until_a_repeat(streams: _Streams) -> Sweeps | None:
    """With no fixed order, only whole sweeps can be told apart."""
    log, stays = streams.log, streams.joined & (streams.steps == 0)
    if stays.sum() > 0.3 * streams.joined.sum():
        runs = np.flatnonzero(np.r_[True, ~stays])
        cuts = np.zeros_like(stays)
        cuts[runs[1:] - 1] = _repeats(streams.beams[runs], streams.joined[runs[1:] - 1], log.count)
        if (found := _beam_by_beam(streams, cuts, stays)) and not found.doubt:
            return found
    cuts = _repeats(streams.beams, streams.joined, log.count)
    sweeps = Sweeps.numbered(streams.parted(cuts), "a beam that comes again")
    short = np.bincount(_counted(cuts)) < log.count
    if len(short) > 1 + short[-1] and (not short[:-1].any() or sweeps.mean_rows >= 0.9 * log.count):
        doubt = (
            "the beams come in no fixed order and some sweeps lack beams. Each is taken to end where a beam "
            "comes again, so it may hold readings of the next."
        )
        return replace(sweeps, basis="order", doubt=doubt * bool(short.any()))
    # Beams drawn at random repeat after about sqrt(pi count / 2) rows.
    beyond_chance = len(short) >= 10 and sweeps.mean_rows > 1.3 * (np.pi * log.count / 2) ** 0.5
    return (
        replace(sweeps, basis="none") if beyond_chance or (log.known_long and sweeps.mean_rows > 1) else None
    )


def _repeats(beams: Ints, joined: Bools, count: int) -> Bools:
    """Cuts before each beam that has come since the last cut."""
    sweeps, sweep, last_seen = np.empty(len(beams), dtype=np.int64), -1, [-2] * count
    for row, (beam, fresh) in enumerate(zip(beams.tolist(), [True, *(~joined).tolist()], strict=True)):
        sweep += fresh or last_seen[beam] == sweep
        sweeps[row] = last_seen[beam] = sweep
    return np.diff(sweeps) > 0


def _counted(cuts: Bools) -> Ints:
    """(R,) how many of the cuts between neighbours lie above each row."""
    return np.concatenate([[0], np.cumsum(cuts)])
