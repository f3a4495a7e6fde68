"""A table with a row for each beam that was measured, as one sample for each sweep."""

import numpy as np

from hil.datasets.columns.fields import Fields, TextError
from hil.datasets.columns.labels import beam_numbers
from hil.datasets.columns.measurement import MeasuredColumns, power_kind
from hil.datasets.columns.sweeps import Sweeps, combined, count_distinct, fill_gaps, find_sweeps
from hil.datasets.columns.vocabulary import POWER_ROLES
from hil.errors import InputError, warn
from hil.exact.arrays import Bools, Floats

_MOST_BEAMS = 1 << 14


def read_long(
    fields: Fields,
    positions: Floats,
    scenes: Floats | None,
    times: tuple[str, Floats] | None,
    used: list[str],
) -> tuple[MeasuredColumns, Sweeps] | None:
    """None if the table is not long. `used` are the columns of the position and the scene.

    Where a long table gives those only in some rows of a sweep, they are filled in, in place.
    """
    roles, rows = fields.roles, fields.rows
    levels = [
        name for name in fields.single(*POWER_ROLES) if _is_numeric(fields, name) or roles[name].rank < 2
    ]
    # A level that never changes is a setting of the radio.
    levels.sort(key=lambda name: roles[name].rank >= 0 and _distinct(fields, name) == 1)
    swept = fields.single("beam")
    of_ue = fields.single("ue_beam") or [name for name in swept if roles[name].owner == "ue"]
    swept = [name for name in swept if name not in of_ue] or (fields.single("angle") if levels else [])
    swept, of_ue = (swept, of_ue[:1]) if swept else (of_ue, [])
    best = [name for name in fields.single("label") if roles[name].rank < 1 and _distinct(fields, name) > 2]
    swept = swept or [name for name in fields.single("label") if name not in best]
    if guessed := bool(levels and not swept and not best):
        others = (name for name, shape in fields.shapes.items() if not shape and name not in (*used, *levels))
        swept = [name for name in others if _goes_round(fields, name)]
    forced = bool(levels) and bool(swept) and min(roles[levels[0]].rank, roles[swept[0]].rank) < 0
    if not swept or not rows or (not forced and any(roles[name].rank < 0 for name in fields.single("label"))):
        return None
    try:
        numbers = [beam_numbers(fields, name) for name in (*of_ue, swept[0])]
    except TextError:
        return None
    named = np.all(np.isfinite(numbers), axis=0) & (
        numbers[-1] >= (-np.inf if roles[swept[0]].role == "angle" else 0)
    )
    ids = [np.unique(each[named]) for each in numbers]
    count = int(np.prod([len(each) for each in ids]))
    if not 1 < count <= _MOST_BEAMS:
        return None
    beams = np.ravel_multi_index(
        [np.searchsorted(known, each[named]) for known, each in zip(ids, numbers, strict=True)],
        [len(each) for each in ids],
    )
    in_scene = [] if scenes is None else [scenes]
    marks = {
        name: fields.groups(name)
        for name in fields.single("sample", "position", "scene")
        if name not in (*used, *swept)
    }
    marks |= {times[0]: times[1]} if times else {}
    marks = {name: values for name, values in marks.items() if roles[name].rank < 0} or marks
    placing = [*in_scene, *positions.T]
    filled = fill_gaps(beams, [values[named] for values in placing])
    places = combined(filled, len(beams))
    sweeps = find_sweeps(
        beams,
        places,
        [
            (roles.listed([name]), combined([*filled[: len(in_scene)], values[named]], len(beams)))
            for name, values in marks.items()
        ],
        combined(filled[: len(in_scene)], len(beams)),
        forced=forced,
    )
    shown = roles.listed(swept[:1])
    if sweeps is None:
        if forced:
            raise InputError(
                f"{fields.source}: no two rows seem to be of one sweep. Name the column that numbers the "
                "sweeps with dataset.columns.sample, or set dataset.columns.label if the beam is the best "
                "one."
            )
        if (
            levels
            and not best
            and not guessed
            and np.mean((np.diff(places) == 0) & (np.diff(beams) != 0)) > 0.5
        ):
            warn(
                f"{fields.source}: {shown} is taken for the best beam, though it changes from row to row at "
                f"one place. If so, set dataset.columns.label={swept[0]}. If each row is one beam of a "
                f"sweep, set dataset.columns.beam={swept[0]}."
            )
        return None
    full = len(beams) / len(sweeps.first_rows) / count
    # A sweep has one best beam, and a list of angles that never recur is no sweep.
    varies = any(not sweeps.constant(fields.groups(name)[named]) for name in best[:1])
    if not forced and (varies or ((guessed or roles[swept[0]].role == "angle") and full < 0.5)):
        return None
    if not levels:
        if full < 0.9 or count < 3 or not sweeps.sure or len(sweeps.first_rows) < 2:
            return None
        levels = _guess_level(fields, sweeps, named, [*used, *marks, *swept, *of_ue], shown)
    elif (guessed or not sweeps.sure) and not forced:
        warn(
            f"{fields.source}: {shown} goes round and round, so each row is read as one beam of a sweep. To "
            f"settle it, set dataset.columns.beam={swept[0]}, or dataset.columns.label={swept[0]} for the "
            "best beam."
        )
    for column, complete in zip(placing, filled, strict=True):
        column[named] = complete
    readings, of_row = fields.numbers(levels[0])[named], sweeps.of_row

    def values(wanted: Bools) -> Floats:
        powers, kept = np.full((int(wanted.sum()), count), np.nan), wanted[of_row]
        powers[(np.cumsum(wanted) - 1)[of_row[kept]], beams[kept]] = readings[kept]
        return powers

    notes = [f"Each row is one beam ({shown}) of a sweep, and sweeps are told apart by {sweeps.by}."]
    if twice := len(beams) - count_distinct(of_row * count + beams):
        notes.append(f"{twice:,} of the rows repeat a beam of their sweep; the later reading is used.")
    if skipped := rows - len(beams):
        notes.append(f"{skipped:,} of the rows name no beam, and are not used.")
    kind, stated = power_kind(roles[levels[0]])
    ue_size = count // len(ids[-1])
    measurement = MeasuredColumns(
        kind, (count,), values, [levels[0], swept[0], *of_ue], ids[-1].tolist(), stated, ue_size, notes
    )
    first_rows, everyone = np.flatnonzero(named)[sweeps.first_rows], np.full(rows, -1)
    everyone[named] = of_row
    return measurement, Sweeps(everyone, first_rows, sweeps.by)


def _guess_level(fields: Fields, sweeps: Sweeps, named: Bools, used: list[str], shown: str) -> list[str]:
    others = [name for name, shape in fields.shapes.items() if not shape and name not in used]
    varying = [
        name
        for name in others
        if _is_numeric(fields, name) and not sweeps.constant(fields.numbers(name)[named])
    ]
    if not varying:
        raise InputError(
            f"{fields.source} has a row for each {shown} at each place, but no column with its power."
        )
    if len(varying) > 1:
        raise InputError(
            f"{fields.source} has a row for each {shown} at each place, but it is not clear which column "
            f"holds the power, among {fields.roles.listed(varying)}. Name it with dataset.columns.power."
        )
    warn(
        f"{fields.source}: {fields.roles.listed(varying)} is taken for the power. dataset.columns.power "
        "settles it."
    )
    return varying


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
