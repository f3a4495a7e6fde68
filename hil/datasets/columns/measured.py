"""The values of the columns or arrays that were chosen as the measurement."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hil.datasets.checks.survey import survey_rows
from hil.datasets.columns import evidence
from hil.datasets.columns.axes import arrange_channels, arrange_powers
from hil.datasets.columns.fields import Fields
from hil.datasets.columns.vocabulary import Meaning
from hil.datasets.contents import Kind, Request
from hil.errors import InputError
from hil.exact import maths
from hil.exact.arrays import Bools, Floats
from hil.files.stored import StoredArray, in_blocks

_KINDS: dict[str | None, Kind] = {"level": "powers_db", "loss": "losses_db", "amplitude": "amplitudes"}
_MOST_RANKED_BEAMS = 10


@dataclass(frozen=True)
class MeasuredColumns:
    kind: Kind
    shape: tuple[int, ...]
    values: Callable[[Bools], NDArray[Any]]
    names: list[str]
    beam_ids: Sequence[float] | None = None
    unit_stated: bool = True
    ue_size: int = 1
    notes: list[str] = field(default_factory=list)


def power_kind(own: Meaning) -> tuple[Kind, bool]:
    """What a name says of its values, and whether that settles their unit."""
    if own.role == "loss":
        return "losses_db", own.unit == "db"
    if own.unit in ("db", "linear"):
        return ("powers_db" if own.unit == "db" else "powers"), True
    return _KINDS.get(own.role, "powers"), own.role == "power" and own.is_plain and own.rank >= 0


def read_channels(fields: Fields, names: list[str], request: Request) -> MeasuredColumns:
    roles, half = fields.roles, len(names) // 2
    notes: list[str] = []
    if len(names) > 2:

        def blocks() -> Iterator[NDArray[Any]]:
            parts = fields.stacked(names, np.ones(fields.rows, dtype=bool))
            return (maths.compose(block[:, :half], block[:, half:]) for block in in_blocks(parts))

        array = StoredArray((fields.rows, half), np.dtype(np.complex128), blocks)
    elif (array := fields.stored(names[0])).dtype.kind != "c":
        parts = [fields.stored(name) for name in names]
        if parts[0].shape != parts[-1].shape:
            raise fields.misfit(names[-1], f"of the shape of {roles.listed(names[:1])}")

        def joined() -> Iterator[NDArray[Any]]:
            real, imaginary = (part.read() for part in parts) if half else np.moveaxis(parts[0].read(), -1, 0)
            for each in zip(
                in_blocks(real), in_blocks(imaginary.astype(real.dtype, copy=False)), strict=True
            ):
                yield maths.compose(*each)

        array = StoredArray(array.shape if half else array.shape[:-1], np.dtype(np.complex128), joined)
    if not all(array.shape[1:]) or len(array.shape) < 2:
        raise fields.misfit(names[0], f"{fields.rows} x elements (x subcarriers) complex numbers")
    delays = [name for name in roles.having("delay") if fields.shapes.get(name)][:1]
    delays = [name for name in delays if fields.shapes[name][-1] in array.shape[2:]]
    words = roles[names[0]].words | ({"user"} if "user/" in names[0] else set())
    found = arrange_channels(
        f"{fields.source}: {roles.listed(names)}",
        array,
        words,
        fields.stored(delays[0]) if delays else None,
        request,
        notes,
    )
    if len(found.axes) > 2:
        notes.insert(0, f"The axes of {roles.listed(names)} are read as sample,{','.join(found.axes)}.")
    return MeasuredColumns(
        "channels", found.shape, found.values, names + delays, ue_size=found.ue_size, notes=notes
    )


def read_powers(fields: Fields, names: list[str], request: Request) -> MeasuredColumns:
    roles, shape = fields.roles, fields.shapes[names[0]]
    kind, stated = power_kind(roles[names[0]])
    notes: list[str] = []
    if not shape:
        return _wide(fields, names, kind, stated)
    if roles[names[0]].role == "channels":
        raise fields.misfit(names[0], f"{fields.rows} x elements (x subcarriers) complex numbers")
    for name in names:
        if (
            fields.stored(name).dtype.kind not in "biuf"
            or not fields.shapes[name]
            or not all(fields.shapes[name])
        ):
            raise fields.misfit(name, f"{fields.rows} x beams real numbers")
    parts = [
        arrange_powers(f"{fields.source}: {roles.listed([name])}", fields.stored(name), request, notes)
        for name in names
    ]
    if len(parts) == 1:
        return MeasuredColumns(
            kind, parts[0].shape, parts[0].values, names, None, stated, parts[0].ue_size, notes
        )
    notes.append(f"The beams of {roles.listed(names)} are joined in that order.")
    beams = sum(part.shape[0] for part in parts)
    return MeasuredColumns(
        kind,
        (beams,),
        lambda wanted: np.hstack([part.values(wanted) for part in parts]),
        names,
        None,
        stated,
        notes=notes,
    )


def _wide(fields: Fields, names: list[str], kind: Kind, stated: bool) -> MeasuredColumns:
    """A column for each beam; or the few strongest, each beside a column with its beam's number."""
    roles = fields.roles
    numbers = [roles[name].number or 0.0 for name in names]
    ue_size = len({roles[name].ue_number for name in names})
    ids = numbers[: len(names) // ue_size]
    if len(set(ids)) < len(ids) or numbers != ids * ue_size:
        raise InputError(
            f"{fields.source}: each beam needs one column, but {roles.listed(names)} repeat or skip one."
        )
    for others in roles.series():
        paired = (
            roles[others[0]].role in ("beam", "label") and [roles[name].number for name in others] == numbers
        )
        if paired and others != names and is_ranking(fields, others):
            return _strongest_few(fields, names, others, kind, stated)
    return MeasuredColumns(
        kind, (len(names),), lambda wanted: fields.stacked(names, wanted), names, ids, stated, ue_size
    )


def _strongest_few(
    fields: Fields, names: list[str], numbers: list[str], kind: Kind, stated: bool
) -> MeasuredColumns:
    beams = np.column_stack([fields.numbers(name) for name in numbers])
    ids = np.unique(beams[beams >= 0]).tolist()

    def values(wanted: Bools) -> Floats:
        powers, named = np.full((int(wanted.sum()), len(ids)), np.nan), np.nonzero(beams[wanted] >= 0)
        powers[named[0], np.searchsorted(ids, beams[wanted][named])] = fields.stacked(names, wanted)[named]
        return powers

    note = (
        f"{fields.roles.listed(numbers)} name the beams that {fields.roles.listed(names)} were measured on."
    )
    return MeasuredColumns(kind, (len(ids),), values, names + numbers, ids, stated, notes=[note])


def is_ranking(fields: Fields, names: list[str]) -> bool:
    """Whether columns such as beam_1, beam_2 and beam_3 list beams, each once in a row."""
    if len(names) > _MOST_RANKED_BEAMS or fields.shapes[names[0]]:
        return False
    values = np.sort(fields.stacked(names, survey_rows(fields.rows)), axis=1)
    known = values[np.isfinite(values)]
    repeats = (np.diff(values, axis=1) == 0) & (values[:, 1:] >= 0)
    return bool(len(known) and evidence.is_whole(known) and known.min() >= -1 and not repeats.any())
