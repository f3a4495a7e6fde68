"""A table with a row for each beam that was measured, as one sample for each sweep."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from hil.datasets.columns.evidence import MOST_BEAMS, not_beams, not_groups, varies
from hil.datasets.columns.fields import Fields, TextError
from hil.datasets.columns.labels import beam_numbers
from hil.datasets.columns.measured import MeasuredColumns, power_kind
from hil.datasets.columns.sweep_order import beam_order
from hil.datasets.columns.sweeps import (
    MAY_BE_JOINED,
    Log,
    Sweeps,
    combined,
    count_distinct,
    fill_gaps,
    find_sweeps,
)
from hil.datasets.columns.vocabulary import NOT_BEAMS, POWER_ROLES, identifies
from hil.errors import InputError, warn
from hil.exact.arrays import Bools, Floats

_MOST_TRIED = 8
"""Of the columns without a role, as a link or as the beam. Each costs a pass over the rows."""
_NUMBER_THEM = "Add a column that numbers the sweeps, or name it with dataset.columns.sample."


@dataclass(frozen=True)
class _Table:
    fields: Fields
    placing: list[Floats]
    """The site and the scene, where there are any, and the two coordinates."""
    times: dict[str, Floats]
    levels: list[str]
    spare: list[str]
    """The other columns of single values."""


@dataclass(frozen=True)
class _Reading:
    """The table with `names` as its swept columns, the UE's first."""

    names: list[str]
    ids: list[Floats]
    named: Bools
    """The rows that name a beam. The rest of the fields have only these."""
    placing: list[Floats]
    log: Log
    sweeps: Sweeps | None

    @property
    def fullness(self) -> float:
        return self.sweeps.mean_rows / self.log.count if self.sweeps else 0.0


def read_long(
    fields: Fields,
    positions: Floats,
    groups: list[Floats],
    times: tuple[str, Floats] | None,
    used: list[str],
) -> tuple[MeasuredColumns, Sweeps] | None:
    """None if the table is not long. No sweep spans two `groups`, such as sites or scenes. `used` are the
    columns of the position and the scene.

    Where a long table gives those only in some rows of a sweep, they are filled in, in place.
    """
    roles = fields.roles
    levels = [
        name for name in fields.single(*POWER_ROLES) if _is_numeric(fields, name) or roles[name].rank < 2
    ]
    # A level that never changes is a setting of the radio.
    levels.sort(key=lambda name: roles[name].rank >= 0 and _distinct(fields, name) == 1)
    best = [name for name in fields.single("label") if roles[name].rank < 1 and _distinct(fields, name) > 2]
    told = any(roles[name].rank < 0 for name in (*fields.single("beam", "ue_beam", "sample"), *levels))
    if not fields.rows or (not told and any(roles[name].rank < 0 for name in fields.single("label"))):
        return None
    spare = [name for name, shape in fields.shapes.items() if not shape and name not in (*used, *levels)]
    placing = [*groups, *positions.T]
    table = _Table(fields, placing, dict([times] if times else []), levels, spare)
    tried: list[_Reading] = []
    for reading in _readings(table, best):
        tried.append(reading)
        if _is_long(table, reading, best):
            break
    else:
        if tried and levels and not best:
            _doubt_the_label(fields, tried[0])
        return None
    sweeps, shown = reading.sweeps, roles.listed(reading.names)
    if sweeps is None or sweeps.basis == "none":
        name = reading.names[-1]
        other = f" If it is the best beam, set dataset.columns.label={name} alone." * (
            sweeps is None and roles[name].role == "beam" and roles[name].rank >= 0
        )
        raise InputError(
            f"{fields.source}: if each row is one beam ({shown}) of a sweep, nothing shows which rows belong "
            f"together: the sweeps are not whole, and follow no one order. {_NUMBER_THEM}{other}"
        )
    level = _level(table, reading, sweeps)
    _warn_of_guesses(table, reading, sweeps, first_choice=len(tried) == 1)
    return _measured(table, reading, sweeps, level)


def _readings(table: _Table, best: list[str]) -> Iterator[_Reading]:
    """One for each column that may be swept, the likeliest first."""
    fields, roles = table.fields, table.fields.roles
    beams = [name for name in fields.single("beam", "ue_beam") if _may_be_swept(fields, name)]
    of_ue = [name for name in beams if roles[name].role == "ue_beam" or roles[name].owner == "ue"]
    names = [name for name in beams if name not in of_ue] + (fields.single("angle") if table.levels else [])
    names = [name for name in names if roles[name].rank < 0] or names
    for name in (name for name in fields.single("beam") if roles[name].rank < 0 and table.levels):
        if not varies(beam_numbers(fields, name)):
            advice = f" Leave that out, or set dataset.columns.beam={of_ue[0]}." if of_ue else ""
            raise InputError(f"{fields.source}: dataset.columns.beam is {name}, which never changes.{advice}")
    for name in names[:3]:
        pair = _read(table, [*of_ue[:1], name]) or (_read(table, [name]) if of_ue else None)
        if of_ue and pair and pair.fullness < 0.7:
            # An end that keeps its beam through each sweep does not sweep.
            for own, other in ((name, of_ue[0]), (of_ue[0], name)):
                alone = _read(table, [own])
                if not (alone and alone.sweeps and alone.fullness > 1.4 * pair.fullness):
                    continue
                kept = alone.sweeps.constant(beam_numbers(fields, other)[alone.named])
                if kept and alone.sweeps.basis != "repeats":
                    pair = alone
        yield from [pair] if pair else []
    labels = [name for name in fields.single("label") if name not in best and roles[name].rank >= 0]
    rest = of_ue[:1] + ([] if beams else labels)
    if table.levels and not best and not names + rest:
        unnamed = [name for name in table.spare if not identifies(roles[name], NOT_BEAMS)]
        rest = [name for name in unnamed if _goes_round(fields, name)][:_MOST_TRIED]
    yield from filter(None, (_read(table, [name]) for name in rest))


def _read(table: _Table, names: list[str]) -> _Reading | None:
    fields, roles = table.fields, table.fields.roles
    try:
        numbers = [beam_numbers(fields, name) for name in names]
    except TextError:
        return None
    named = np.all(np.isfinite(numbers), axis=0) & ((numbers[-1] >= 0) | (roles[names[-1]].role == "angle"))
    ids = [np.unique(each[named]) for each in numbers]
    shape, rows = [len(each) for each in ids], int(named.sum())
    if not 1 < math.prod(shape) <= min(MOST_BEAMS, 2 * rows):
        return None
    beams = np.ravel_multi_index(
        [np.searchsorted(known, each[named]) for known, each in zip(ids, numbers, strict=True)], shape
    )
    rising = np.arange(math.prod(shape))
    orders = [rising, rising.reshape(shape[::-1]).T.ravel()][: len(names)]  # either end may be the outer loop
    orders += [order[::-1] for order in orders]
    spare = [name for name in table.spare if name not in (*names, *table.times)]
    marking = fields.single("sample", "position", "scene", "time")
    marks = {name: fields.groups(name) for name in marking if name in spare}
    marks |= table.times
    told = {name: marks[name] for name in marks if roles[name].rank < 0 and roles[name].role == "sample"}
    placing = fill_gaps(beams, orders, [values[named] for values in table.placing])
    level = [name for name in table.levels[:1] if _is_numeric(fields, name)]

    def shown(columns: dict[str, Floats]) -> dict[str, Floats]:
        return {roles.listed([name]): values[named] for name, values in columns.items()}

    log = Log(
        beams,
        orders,
        fields.numbers(level[0])[named] if level else np.arange(rows, dtype=np.float64),
        combined(placing[:-2], rows),
        combined(placing, rows),
        shown(told or marks),
        shown(table.times),
        known_long=bool(table.levels)
        and (bool(told) or min(roles[n].rank for n in (table.levels[0], *names)) < 0),
        marks_named=bool(told),
    )
    sweeps = find_sweeps(log)
    settled = sweeps and not sweeps.doubt and sweeps.basis not in ("none", "moving")
    if not (sweeps and settled and sweeps.mean_rows > log.count / 2) and np.mean(np.diff(beams) != 0) > 0.05:
        free = [name for name in spare if roles[name].role not in ("beam", "ue_beam", "label", "time")]
        others = {name: _values(fields, name) for name in free}
        sweeps = _with_help(log, sweeps, shown(others))
    return _Reading(names, ids, named, placing, log, sweeps)


def _with_help(log: Log, plain: Sweeps | None, others: dict[str, Floats]) -> Sweeps | None:
    """A column of any name may count the sweeps or the packets, or tell links apart whose rows are mixed."""
    rows, parted = len(log.beams), plain is not None and plain.basis not in ("none", "repeats")
    others = {name: values for name, values in others.items() if varies(values)}
    grouping = dict([each for each in others.items() if not not_groups(each[1])][:_MOST_TRIED])
    marks = {name: values for name, values in grouping.items() if np.mean(np.diff(values) != 0) < 0.5}
    clocks = {name: values for name, values in others.items() if np.mean(np.diff(values) > 0) > 0.9}
    sure = plain is not None and parted and not plain.doubt and plain.basis != "moving"
    for link in ([None] if marks or clocks else []) + ([] if sure else list(grouping)):
        helped = replace(
            log, marks=log.marks | ({} if log.marks_named else marks), clocks=log.clocks | clocks
        )
        if link:
            scenes, places = (combined([keys, others[link]], rows) for keys in (log.scenes, log.places))
            helped = replace(helped, scenes=scenes, places=places)
        sweeps = find_sweeps(helped)
        if sweeps is None or sweeps.basis in ("none", "repeats"):
            continue
        if link and sweeps.mean_rows <= 0.8 * log.count and not sweeps.constant(log.places.astype(float)):
            continue  # every few rows of a drive have different best beams too
        if plain and parted:
            better = sweeps.mean_rows > (1.3 if link or sure else 0.75) * plain.mean_rows
        else:
            better = sweeps.mean_rows >= max(log.count / 2, 2.5) or (
                sweeps.basis == "mark" and sweeps.mean_rows > 2.5
            )
        if better:
            plain = replace(sweeps, by=f"{link}, {sweeps.by}") if link else sweeps
            parted = True
            if not sweeps.doubt:
                break
    return plain


def _is_long(table: _Table, reading: _Reading, best: list[str]) -> bool:
    fields, sweeps = table.fields, reading.sweeps
    if reading.log.known_long and (
        sweeps or not any(fields.roles[n].rank < 0 for n in fields.single("label"))
    ):
        return True
    # A sweep has one best beam, and a list of angles that never recur is no sweep.
    if sweeps is None or any(not sweeps.constant(fields.groups(name)[reading.named]) for name in best[:1]):
        return False
    if not table.levels:
        several = reading.log.count > 2 and len(sweeps.first_rows) > 1
        return several and reading.fullness >= 0.5 and sweeps.basis in ("mark", "place", "order")
    return reading.fullness >= 0.5 or fields.roles[reading.names[-1]].role in ("beam", "ue_beam", "label")


def _doubt_the_label(fields: Fields, reading: _Reading) -> None:
    """The table is about to be read as best beams. Those mostly stay the same at one place."""
    log, name = reading.log, reading.names[-1]
    still, moves = np.diff(log.places) == 0, np.diff(log.beams)
    changes = moves[still & (moves != 0)]
    restless = len(changes) > len(moves) / 2 or (len(changes) >= 5 and len(changes) > 0.9 * still.sum())
    stays = np.diff(np.flatnonzero(np.r_[True, moves != 0, True]))
    in_order = len(changes) >= max(3, log.count - 1) and beam_order(log.beams, still, log.orders) is not None
    one_way = (
        in_order and still.mean() > 1 - 1 / log.count and np.quantile(stays, 0.9) <= 2 * np.median(stays)
    )
    if fields.roles[name].role in ("beam", "label") and (restless or one_way):
        habit = "changes from row to row" if restless else "steps through the beams"
        warn(
            f"{fields.source}: {fields.roles.listed([name])} is taken for the best beam, though it {habit} "
            f"at one place. If so, set dataset.columns.label={name}. If each row is one beam of a sweep, set "
            f"dataset.columns.beam={name}."
        )


def _warn_of_guesses(table: _Table, reading: _Reading, sweeps: Sweeps, *, first_choice: bool) -> None:
    fields, name = table.fields, reading.names[-1]
    guessed = not first_choice or fields.roles[name].role not in ("beam", "ue_beam", "label", "angle")
    idle = [
        each for each in fields.single("beam") if each not in reading.names and _distinct(fields, each) > 1
    ]
    guessed |= bool(idle) and fields.roles[name].owner == "ue"
    if (guessed or sweeps.basis == "moving") and fields.roles[name].rank >= 0 and table.levels:
        # Only with a position of its own can a row be a sample, as when the UE circles the base station.
        circling = not guessed and reading.log.places.max() > len(sweeps.of_row) / 2
        other = f" If each row is a sample with its best beam, set dataset.columns.label={name}." * bool(
            circling
        )
        warn(
            f"{fields.source}: {fields.roles.listed([name])} goes round and round, so each row is read as "
            f"one beam of a sweep. dataset.columns.beam={name} confirms that.{other}"
        )
    filled = any(
        (np.isnan(given[reading.named]) & ~np.isnan(used)).any()
        for given, used in zip(table.placing, reading.placing, strict=True)
    )
    doubt = sweeps.doubt or MAY_BE_JOINED * (filled and sweeps.basis == "place" and reading.fullness < 1)
    if reading.log.marks_named and sweeps.basis not in ("mark", "repeats"):
        warn(
            f"{fields.source}: dataset.columns.sample does not part the sweeps, so they are told apart by "
            f"{sweeps.by}."
        )
    if doubt:
        warn(f"{fields.source}: {doubt} {_NUMBER_THEM}")


def _level(table: _Table, reading: _Reading, sweeps: Sweeps) -> str:
    """The column of powers. Those of a sweep's beams differ, and two measures of them rise together."""
    fields, roles = table.fields, table.fields.roles
    if table.levels and (roles[table.levels[0]].rank < 0 or not _is_numeric(fields, table.levels[0])):
        return table.levels[0]
    taken = (*reading.names, *table.times, *fields.single("sample", "position", "scene"))
    found = {
        name: values
        for name in table.levels or [name for name in table.spare if name not in taken]
        if _is_numeric(fields, name) and not sweeps.constant(values := fields.numbers(name)[reading.named])
    }
    names, shown = list(found), roles.listed(reading.names)
    start = f"{fields.source} has a row for each {shown} of each sweep"
    if not names:
        raise InputError(f"{start}, but no column with a power that differs from beam to beam.")
    if not table.levels and len(names) > 1:
        raise InputError(
            f"{start}, but it is not clear which column holds the power, among {roles.listed(names)}. "
            "Name it with dataset.columns.power."
        )
    if rivals := [name for name in names[1:] if not _rise_together(found[names[0]], found[name])]:
        warn(f"{fields.source}: {roles.doubt('power', 'power', [[name] for name in (names[0], *rivals)])}")
    elif not table.levels:
        warn(
            f"{fields.source}: {roles.listed(names)} is taken for the power. "
            f"{roles.setting('power', names)} confirms that."
        )
    return names[0]


def _measured(table: _Table, reading: _Reading, sweeps: Sweeps, level: str) -> tuple[MeasuredColumns, Sweeps]:
    fields, named, beams, count = table.fields, reading.named, reading.log.beams, reading.log.count
    for column, complete in zip(table.placing, reading.placing, strict=True):
        column[named] = complete
    readings, of_row = fields.numbers(level)[named], sweeps.of_row

    def values(wanted: Bools) -> Floats:
        powers, kept = np.full((int(wanted.sum()), count), np.nan), wanted[of_row]
        powers[(np.cumsum(wanted) - 1)[of_row[kept]], beams[kept]] = readings[kept]
        return powers

    # An end with one beam adds nothing, so the other's are the beams.
    ends = [(name, ids) for name, ids in zip(reading.names, reading.ids, strict=True) if len(ids) > 1]
    name, ids = ends[-1]
    shown = fields.roles.listed([name])
    notes = [f"Each row is one beam ({shown}) of a sweep, and sweeps are told apart by {sweeps.by}."]
    if fields.roles[name].owner == "ue":
        notes.append("Only the UE sweeps, so the beams are the UE's.")
    if twice := len(beams) - count_distinct(of_row * count + beams):
        notes.append(f"{twice:,} of the rows repeat a beam of their sweep; the later reading is used.")
    if skipped := fields.rows - len(beams):
        notes.append(f"{skipped:,} of the rows name no beam, and are not used.")
    kind, stated = power_kind(fields.roles[level])
    # The beam that the other end keeps is no best beam to check the powers by.
    idle = [
        each
        for each in fields.single("beam")
        if fields.roles[each].owner and not fields.roles[each].says("chosen")
    ]
    names = list(dict.fromkeys([level, *reading.names[::-1], *idle]))
    measurement = MeasuredColumns(
        kind, (count,), values, names, ids.tolist(), stated, count // len(ids), notes
    )
    first_rows, everyone = np.flatnonzero(named)[sweeps.first_rows], np.full(fields.rows, -1)
    everyone[named] = of_row
    return measurement, Sweeps(everyone, first_rows, sweeps.by)


def _rise_together(one: Floats, other: Floats) -> bool:
    """Or fall together, as a loss does with a power."""
    signs = np.sign(np.diff(one)) * np.sign(np.diff(other))
    return bool(abs(np.nansum(signs)) > 0.4 * np.nansum(abs(signs)))


def _may_be_swept(fields: Fields, name: str) -> bool:
    """A beam may also go by its angle, so the values need only recur."""
    try:
        values = beam_numbers(fields, name)
    except TextError:
        return False
    return fields.roles[name].rank < 0 or not not_beams(values) or len(np.unique(values)) <= fields.rows / 2


def _values(fields: Fields, name: str) -> Floats:
    return fields.numbers(name) if _is_numeric(fields, name) else fields.groups(name)


def _distinct(fields: Fields, name: str) -> int:
    return len(np.unique(fields.numbers(name))) if _is_numeric(fields, name) else 0


def _goes_round(fields: Fields, name: str) -> bool:
    return (
        2 < _distinct(fields, name) <= fields.rows / 3 and np.mean(np.diff(fields.numbers(name)) != 0) > 0.7
    )


def _is_numeric(fields: Fields, name: str) -> bool:
    try:
        return bool(np.isfinite(fields.numbers(name)).any())
    except TextError:
        return False
