"""Which columns hold the UE's position, and their values in metres or decimal degrees."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from hil.datasets import geo
from hil.datasets.columns import evidence
from hil.datasets.columns.fields import Fields
from hil.datasets.columns.hemispheres import apply_hemispheres, read_coordinate
from hil.datasets.columns.vocabulary import ROLES, STRANGE, Meaning
from hil.errors import InputError, warn
from hil.exact.arrays import Floats
from hil.files.spelling import quote

METRES = {
    "m": (1, 1),
    "cm": (1, 100),
    "dm": (1, 10),
    "yd": (9144, 10_000),
    "mm": (1, 1000),
    "km": (1000, 1),
    "ft": (3048, 10_000),
    "in": (254, 10_000),
}
"""As fractions, so that 110 cm is 1.1 m to the last bit."""
_DEGREES = {"deg": (1, 1), "rad": (180, math.pi), "e7": (1, 10**7)}
_STATION_MOVES_M = 30.0


@dataclass(frozen=True)
class PositionColumns:
    values: Floats
    """(R, 2)"""
    geographic: bool
    names: list[str]
    """The columns that were used up."""
    notes: list[str] = field(default_factory=list)


def find_position(
    fields: Fields, unit: str | None = None, *, has_settings: bool = True
) -> PositionColumns | None:
    """None if nothing names a position. `unit` is `dataset.position_unit`, which waypoints do not have."""
    roles, candidates = fields.roles, _candidates(fields)
    if not any(roles[name].rank < STRANGE for names in candidates for name in names):
        _refuse_halves(fields)
    if not candidates:
        return None

    def rank(names: list[str]) -> float:
        return max(roles[name].rank for name in names)

    candidates.sort(key=lambda names: (rank(names) >= 0 and _is_off_earth(fields, names), rank(names)))
    # In an uplink the receiver is the base station. Whichever end moves is the UE.
    moving = [names for names in candidates if rank(names) < 0 or _moves(fields, names)]
    if len(candidates) > 1 and rank(candidates[0]) <= 0 and not _is_readable(fields, candidates[0]):
        moving = candidates[:1]  # a mistake in a plain position is refused, with its line
    best, *others = moving or candidates
    stations = [names for names in candidates if roles[names[0]].owner == "station" and names != best]
    if not moving and (
        roles[best[0]].owner == "station" or (rank(best) >= STRANGE and fields.rows > 1 and has_settings)
    ):
        return None
    found = _read(fields, best, unit, has_settings)
    others = [
        names
        for names in others
        if rank(best) >= 0 and _is_readable(fields, names) and not _is_off_earth(fields, names)
    ]
    rivals = [
        names
        for names in others
        if rank(names) == rank(best) or (names not in stations and _names_a_place(roles[names[0]]))
    ]
    for names in rivals:
        if 0 < rank(names) == rank(best) and roles[names[0]].role == roles[best[0]].role:
            remedy = (
                f"Name the UE's with {_setting(fields, best)}, or with {_setting(fields, names)}"
                if has_settings
                else "Remove the one that is not the UE's"
            )
            raise InputError(
                f"{fields.source} has two positions: {roles.listed(best)} and {roles.listed(names)}. "
                f"{remedy}."
            )
    differing = [names for names in rivals if not evidence.same_track(found.values, _raw(fields, names))]
    taken = f"The position is {roles.listed(best)}"
    if differing and has_settings:
        warn(
            f"{fields.source}: {taken}, and not {roles.listed(differing[0])}. Settle it with "
            f"{_setting(fields, best)}, or with {_setting(fields, differing[0])}."
        )
    elif has_settings and not _names_a_place(roles[best[0]]):
        warn(
            f"{fields.source}: {taken}, which is a guess from the name. If it is the UE's, set "
            f"{_setting(fields, best)}; if not, {roles.setting('ignore', best)}."
        )
    elif rivals:
        found.notes.append(f"{taken}, and not {roles.listed(rivals[0])}.")
    for names in stations[:1]:
        _warn_if_moving(fields, names)
    return found


def _names_a_place(own: Meaning) -> bool:
    """Unlike `wind_x`, or `cell_lat`. A transmitter that moves is the UE of an uplink."""
    if own.owner == "station":
        return not own.words.isdisjoint(("tx", "transmitter"))
    return own.rank < STRANGE or own.role != "x" or not own.words.isdisjoint(ROLES["position"].split())


def _setting(fields: Fields, names: list[str]) -> str:
    keys = (
        ("position",) if len(names) == 1 else ("lat", "lon") if fields.roles[names[0]].role == "lat" else "xy"
    )
    return " and ".join(fields.roles.setting(key, [name]) for key, name in zip(keys, names, strict=True))


def looks_like_degrees(positions: Floats) -> bool:
    """A few centimetres' worth of finely written numbers, far from 0 and yet within 180."""
    present = positions[np.isfinite(positions).all(axis=1) & positions.any(axis=1)]
    if len(present) < 2 or not (geo.on_earth(present).all() or geo.on_earth(present[:, ::-1]).all()):
        return False
    extent, far = np.ptp(present, axis=0), np.abs(present).max()
    fine = (np.abs(present * 1000 - np.rint(present * 1000)) > 0.01).any()
    return bool(fine and extent.min() > 0 and far > 1 and extent.max() < min(far / 100, 0.2))


def _candidates(fields: Fields) -> list[list[str]]:
    """Pairs of columns, and single names with two or three numbers. Of equal ranks, the first is taken."""
    roles, degrees, metres = fields.roles, _pairs(fields, "lat", "lon"), _pairs(fields, "x", "y")
    whole = [
        [name]
        for name in roles.having("position", numbered=True)
        if [size for size in fields.shapes.get(name, ()) if size > 1] in ([2], [3])
        and fields.stored(name).dtype.kind in "iuf"
    ]
    numbered = [
        names[:2]
        for names in roles.series()
        if roles[names[0]].role == "position" and len(names) <= 3 and fields.shapes.get(names[0]) == ()
    ]
    return [*degrees, *(whole + metres if fields.noun == "array" else metres + whole), *numbered]


def _pairs(fields: Fields, first: str, second: str) -> list[list[str]]:
    """Names that differ only in the coordinate; or the only two, unless their owners differ."""
    roles, firsts, seconds = fields.roles, fields.single(first), fields.single(second)
    pairs = []
    for name in firsts:
        # `pos_x` goes with `pos_y` rather than `y`.
        partners = [other for other in seconds if roles[other].stem == roles[name].stem]
        partners.sort(key=lambda other: len(roles[other].words ^ roles[name].words))
        pairs += [[name, other] for other in partners[:1]]
    if not pairs and len(firsts) == len(seconds) == 1:
        one, other = roles[firsts[0]], roles[seconds[0]]
        return [firsts + seconds] * (min(one.rank, other.rank) < 0 or one.owner == other.owner)
    return pairs


def _refuse_halves(fields: Fields) -> None:
    """What is left of a position is a mistake, and must not pass for data that has none."""
    roles = fields.roles
    for name in roles.having("position", "lat", "lon", "x", "y"):
        own = roles[name]
        names_a_place = own.role == "position" and own.rank >= 0 and fields.shapes.get(name) == ()
        if own.rank >= STRANGE or names_a_place:
            continue
        if own.role == "position" or fields.shapes.get(name) != ():
            raise fields.misfit(
                name, "samples x 2 or 3 numbers" if own.role == "position" else "one number a sample"
            )
        other = {"lat": "lon", "lon": "lat", "x": "y", "y": "x"}[own.role or ""]
        raise InputError(
            f"{fields.source} has {roles.listed([name])}, but no `{other}` to go with it, among "
            f"{roles.listed(list(roles.labels))}. Rename that {fields.noun} to `{other}`, or for a dataset "
            f"name it with dataset.columns.{other}."
        )


def _raw(fields: Fields, names: list[str]) -> Floats:
    if len(names) == 1:
        return fields.stored(names[0]).read().reshape(fields.rows, -1)[:, :2].astype(np.float64)
    return np.column_stack([read_coordinate(fields, name) for name in names])


def _is_readable(fields: Fields, names: list[str]) -> bool:
    try:
        _raw(fields, names)
    except InputError:
        return False
    return True


def _moves(fields: Fields, names: list[str]) -> bool:
    return _is_readable(fields, names) and evidence.varies(_raw(fields, names))


def _is_off_earth(fields: Fields, names: list[str]) -> bool:
    own = fields.roles[names[0]]
    if own.role != "lat" or own.unit in _DEGREES or not _is_readable(fields, names):
        return False
    values = _raw(fields, names)
    return not (geo.on_earth(values) | geo.on_earth(values[:, ::-1])).any()


def _read(fields: Fields, names: list[str], unit: str | None, has_settings: bool) -> PositionColumns:
    roles, values, shown = fields.roles, _raw(fields, names), fields.roles.listed(names)
    first = roles[names[0]]
    units = [unit or roles[name].unit for name in (names[0], names[-1])]
    if first.role == "lat":
        values = converted(values, units, _DEGREES)
        return PositionColumns(values, True, apply_hemispheres(fields, names, values))
    known = [each for each in units if each in METRES or each in _DEGREES]
    if known and known[0] in METRES:
        if len(known) == 1 and known[0] != "m":
            raise InputError(f"{fields.source}: only one of {shown} has a unit. Give both theirs.")
        notes = [f"{shown}: converted from {known[0]} to metres."] * (known != ["m"] * len(known))
        return PositionColumns(converted(values, units, METRES), False, names, notes)
    if not known and (odd := re.search(r"[(\[]\s*([^\W\d]{1,8})\s*[)\]]", roles.spelt(names[0]))):
        warn(f"{fields.source}: {shown} are read as metres, and {quote(odd[1])} is not a known unit.")
    values = converted(values, units, _DEGREES)
    said = bool(known) or (len(names) == 1 and bool(first.words & {"lat", "latitude", "latlon", "lonlat"}))
    if not said and not looks_like_degrees(values):
        _warn_if_unsure(fields, values, shown, has_settings)
        return PositionColumns(values, False, names)
    spelt = roles.spelt(names[0]).lower()
    # Maps put the longitude first, as x. GPS receivers put it second.
    swap = first.role == "x" or bool(re.search("lo?ng?.*lat|wkt|geom", spelt))
    present = values[np.isfinite(values).all(axis=1)]
    swap ^= not geo.on_earth(present[:, ::-1] if swap else present).any()
    reading = f"{shown}: read as {'longitude and latitude' if swap else 'latitude and longitude'}"
    if not said and not (len(names) == 1 and first.words & {"gps", "gnss", "unit2"}):
        remedy = "set dataset.position_unit=m" if has_settings else "call them x_m and y_m"
        warn(
            f"{fields.source}: {reading}, since they look like degrees. If they are metres, {remedy}; if "
            "not, call them lat and lon."
        )
    return PositionColumns(values[:, ::-1].copy() if swap else values, True, names, [f"{reading}."])


def converted(values: Floats, units: Sequence[str | None], table: Mapping[str, tuple[int, float]]) -> Floats:
    """In the table's base unit, from one unit for each entry along the last axis."""
    times, over = np.array([table.get(unit or "", (1, 1)) for unit in units]).T
    return values * times / over


def _warn_if_unsure(fields: Fields, values: Floats, shown: str, has_settings: bool) -> None:
    """Too wide to be sure of degrees, as on a long drive, and yet oddly small and far away for metres."""
    present = values[np.isfinite(values).all(axis=1) & values.any(axis=1)]
    if len(present) < 2 or not 1 < (far := np.abs(present).max()) <= 180:
        return
    extent = np.ptp(present, axis=0)
    fine = (np.abs(present * 1000 - np.rint(present * 1000)) > 0.01).any()
    if (
        0 < extent.max() < min(far / 30, 1)
        and (fine or extent.max() < 0.02)
        and (extent.min() > 0 or extent.max() < 0.02)
    ):
        remedy = "set dataset.position_unit to deg or m" if has_settings else "call them x_m and y_m if not"
        warn(
            f"{fields.source}: {shown} are read as metres, but span only {extent.max():.2g} around "
            f"{present[0, 0]:.10g}, {present[0, 1]:.10g}. If they are degrees, call them lat and lon, or "
            f"{remedy}."
        )


def _warn_if_moving(fields: Fields, names: list[str]) -> None:
    if not _moves(fields, names):
        return
    values = _raw(fields, names)
    values = values[np.isfinite(values).all(axis=1) & values.any(axis=1)]
    if len(values) and (fields.roles[names[0]].role == "lat" or looks_like_degrees(values)):
        values = geo.to_metres(values, values[0])
    if len(values) and (extent_m := np.ptp(values, axis=0).max()) > _STATION_MOVES_M:
        warn(
            f"{fields.source}: the base station's position, {fields.roles.listed(names)}, differs by "
            f"{extent_m:,.0f} m between rows. The UE's position then does not tell the beam: keep one site "
            "in a file, or give the UE's offset from the base station."
        )
