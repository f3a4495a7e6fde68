"""Which columns or arrays hold what was measured, if each row is one sample."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hil.datasets.checks.powers import agreement
from hil.datasets.checks.survey import survey_rows
from hil.datasets.columns.axes import arrange_channels, arrange_powers
from hil.datasets.columns.fields import Fields
from hil.datasets.columns.labels import beam_numbers
from hil.datasets.columns.vocabulary import POWER_ROLES, STRANGE, Meaning
from hil.datasets.contents import Kind, Request
from hil.errors import InputError
from hil.exact import maths
from hil.exact.arrays import Bools, Floats
from hil.files.stored import StoredArray, in_blocks

_KINDS: dict[str | None, Kind] = {"level": "powers_db", "loss": "losses_db", "amplitude": "amplitudes"}
_SHORTEST_STRANGE_SERIES = 4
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


def candidates(fields: Fields) -> list[list[str]]:
    """Each set of names that may hold channels or powers, the likeliest first."""
    roles, shapes = fields.roles, fields.shapes
    found = [names for names in roles.series() if all(name in shapes for name in names)]
    found = [names for names in found if not shapes[names[0]] or roles[names[0]].role in POWER_ROLES]
    in_series = {name for names in found for name in names}
    found += [[name] for name, shape in shapes.items() if shape and name not in in_series]
    parts = [
        names
        for names in found
        if roles[names[0]].says("part") and roles[names[0]].role in ("channels", None)
    ]
    real, imaginary = (
        [names for names in parts if roles[names[0]].words & words]
        for words in ({"re", "real", "i"}, {"im", "imag", "q"})
    )
    found = [names for names in found if names not in parts]
    if len(real) == len(imaginary) == 1 and len(real[0]) == len(imaginary[0]):
        found.append(real[0] + imaginary[0])
    ranked = [(rank, names) for names in found if (rank := _rank(fields, names)) is not None]
    return [names for _, names in sorted(ranked, key=lambda each: each[0])]


def is_guess(fields: Fields, names: list[str]) -> bool:
    """Whether nothing in these names says what they hold."""
    own = fields.roles[names[0]]
    return (
        own.role in (None, "angle", "sample")
        and bool(own.words)
        and (own.says("other") or not _is_complex(fields, names))
    )


def choose(
    fields: Fields, found: list[list[str]], label: str | None, request: Request
) -> MeasuredColumns | None:
    """None if only the label was measured."""
    roles = fields.roles
    for name in roles.having("channels", *POWER_ROLES):
        if name not in fields.shapes and roles[name].rank < 1 and not found:
            raise fields.misfit(name, f"{fields.rows} x beams or elements")
    if label is not None and roles[label].rank < 0 and not any(roles[names[0]].rank < 0 for names in found):
        return None
    for at, names in enumerate(found):
        own, rank = roles[names[0]], _rank(fields, names)
        if own.role == "beam" and _is_ranking(fields, names):
            if label is None:
                raise InputError(
                    f"{fields.source}: {roles.listed(names)} may be beam numbers or powers. Say which, with "
                    f"dataset.columns.label={names[0]} or dataset.columns.power={','.join(names)}."
                )
            continue
        is_complex = _is_complex(fields, names)
        # Beside a label, other numbers may be side information, such as the levels of a few wide beams.
        doubtful = label is not None and label in fields.shapes and own.rank >= 0
        if doubtful and is_complex and own.role != "channels":
            continue
        measurement = _channels(fields, names, request) if is_complex else _powers(fields, names, request)
        doubtful = doubtful and not is_complex and not (own.role == "power" and own.is_plain)
        if doubtful and label is not None and not _bears_out(fields, measurement, label):
            continue
        for rival in (each for each in found[at + 1 :] if _rank(fields, each) == rank):
            if is_guess(fields, names) or own.role == roles[rival[0]].role:
                key = "channels" if measurement.kind == "channels" else "power"
                raise InputError(
                    f"{fields.source} has both {roles.listed(names)} and {roles.listed(rival)}. Keep one, or "
                    f"name it with dataset.columns.{key}."
                )
        _check_whole(fields, names)
        return measurement
    if label is None:
        for name in roles.having(*POWER_ROLES, numbered=True)[:1]:
            _check_whole(fields, [name])
    return None


def _rank(fields: Fields, names: list[str]) -> tuple[float, ...] | None:
    own, width = fields.roles[names[0]], len(names) * math.prod(fields.shapes[names[0]])
    if _is_complex(fields, names):
        return (own.rank >= 0, 0 if own.role == "channels" else 3, own.rank)
    if own.role in POWER_ROLES or (own.role == "channels" and own.rank < 2):
        return (own.rank >= 0, 1, own.rank // STRANGE, own.rank // 1, own.unit == "db", own.rank, -width)
    if own.role == "beam" and width > 1 and len(names) > 1:
        return (True, 2, own.rank)
    numeric = not fields.shapes[names[0]] or fields.stored(names[0]).dtype.kind in "iuf"
    if own.role in (None, "beam", "angle", "sample") and not own.says("other") and numeric:
        return (True, 4, bool(own.words)) if width >= (_SHORTEST_STRANGE_SERIES if own.words else 2) else None
    return None


def _is_complex(fields: Fields, names: list[str]) -> bool:
    own, shape = fields.roles[names[0]], fields.shapes[names[0]]
    if own.role in POWER_ROLES and (own.is_plain or len(names) > 1):
        return False
    if len(names) > 1 and own.says("part"):
        return True
    in_pairs = own.role == "channels" and len(shape) > 1 and shape[-1] == 2
    return bool(shape) and (fields.stored(names[0]).dtype.kind == "c" or in_pairs)


def _channels(fields: Fields, names: list[str], request: Request) -> MeasuredColumns:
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


def _powers(fields: Fields, names: list[str], request: Request) -> MeasuredColumns:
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
        if paired and others != names and _is_ranking(fields, others):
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


def _is_ranking(fields: Fields, names: list[str]) -> bool:
    """Whether columns such as beam_1, beam_2 and beam_3 list beams, each once in a row."""
    if len(names) > _MOST_RANKED_BEAMS or fields.shapes[names[0]]:
        return False
    values = np.sort(fields.stacked(names, survey_rows(fields.rows)), axis=1)
    known = values[np.isfinite(values)]
    repeats = (np.diff(values, axis=1) == 0) & (values[:, 1:] >= 0)
    return bool(len(known) and (known == np.rint(known)).all() and known.min() >= -1 and not repeats.any())


def _bears_out(fields: Fields, measurement: MeasuredColumns, label: str) -> bool:
    """Whether these values can be the powers of the beams that the label counts."""
    own, survey, ids = fields.roles[measurement.names[0]], survey_rows(fields.rows), measurement.beam_ids
    try:
        labels, values = beam_numbers(fields, label)[survey], measurement.values(survey)
    except InputError:
        return own.role is not None
    known = labels[np.isfinite(labels)]
    if own.role in POWER_ROLES or not len(known):
        return not len(known) or bool(np.mean((known <= values.shape[1]) | np.isin(known, ids or ())) > 0.8)
    values = np.where(values == 0, np.nan, values) if (values < 0).any() else values  # 0 may be a filler
    best = max(agreement(sign * values, labels, ids, measurement.ue_size) for sign in (1, -1))
    return best > (0.8 if is_guess(fields, measurement.names) else 0.5)


def _check_whole(fields: Fields, names: list[str]) -> None:
    """A beam whose column is spelt another way than the rest would go missing in silence."""
    roles, own = fields.roles, fields.roles[names[0]]
    if own.number is None or own.rank < 0 or own.role not in POWER_ROLES:
        return
    numbers = {roles[name].number for name in names}
    for name in roles.having(own.role, numbered=True):
        other = roles[name]
        if (
            other.number is not None
            and other.number not in numbers
            and other.rank // 1 == own.rank // 1
            and other.owner == own.owner
        ):
            mixed = (
                "both linear and dB power columns"
                if (other.unit == "db") != (own.unit == "db")
                else "two spellings"
            )
            raise InputError(
                f"{fields.source} has {mixed}: {roles.listed([name])} beside {roles.listed(names)}. Name "
                "them alike, or list those to use under dataset.columns.power."
            )
