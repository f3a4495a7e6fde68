"""Reads a codebook's weights, a row for each beam: NPY, NPZ, MAT, CSV, or what `hil codebook` exported."""

import json
import math
import re
import warnings
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hil.arrays.beam_data import VERSION_KEY, BeamWeights
from hil.arrays.beam_table import BEAM_COLUMNS, LIMIT_BYTES, BeamTable, entries_of, numbered
from hil.arrays.codebook import MAX_ANTENNAS, MAX_BEAMS, MAX_WEIGHTS
from hil.errors import HilWarning, InputError
from hil.exact import maths
from hil.exact.arrays import Complexes, Floats, Ints
from hil.files.containers import container_of, open_arrays
from hil.files.spelling import fold
from hil.files.text import read_text

PHASES_FILE, AMPLITUDES_FILE, FACTS_FILE = "phases.csv", "amplitudes.csv", "codebook.json"

_MATRIX_NAMES = ("weights", "codebook", "w", "f")
_QUANTITIES = {
    "phase_deg": ("phase_deg", "phases_deg", "phase_degrees", "phase", "phases"),
    "phase_rad": ("phase_rad", "phases_rad", "phase_radians"),
    "step": ("step",),
    "gain_db": ("gain_db", "gains_db", "amplitude_db", "magnitude_db"),
    "attenuation_db": ("attenuation_db", "atten_db"),
    "amplitude": ("amplitude", "amplitudes", "amp", "magnitude", "mag"),
    "gain": ("gain", "gains"),
    "re": ("re", "real"),
    "im": ("im", "imag"),
}
_LEADING = ("phase_deg", "phase_rad", "step", "re")
_LEVELS = ("gain_db", "attenuation_db", "amplitude", "gain")
_ELEMENT_COLUMNS = ("element", "antenna", "channel")
_HEADER = (
    "`phase_deg_0, phase_deg_1, ...` and optionally `gain_db_0, gain_db_1, ...`, above a row for each beam; "
    "or with `beam, element, phase_deg, gain_db`"
)
_RADIANS = 6.3

Place = Callable[[int], str]
"""Names a beam's row for a message."""


def read_weights(path: Path) -> BeamWeights:
    if path.is_dir():
        if not (path / PHASES_FILE).exists():
            raise InputError(
                f"{path} is a folder with no {PHASES_FILE}, so `hil codebook` did not export it. Name the "
                "file of weights; measured patterns go in the key `patterns`."
            )
        path /= PHASES_FILE
    elif path.name == FACTS_FILE:
        path = path.with_name(PHASES_FILE)
    return _from_arrays(path) if container_of(path) else _from_table(path)


def _from_arrays(path: Path) -> BeamWeights:
    held = open_arrays(path, LIMIT_BYTES)
    if VERSION_KEY in held:
        return BeamWeights.from_arrays({name: array.read() for name, array in held.items()}, path)
    numeric = [name for name, array in held.items() if array.dtype.kind in "biufc"]
    names = {fold(name.rpartition("/")[2]): name for name in numeric}

    def place(row: int) -> str:
        return f"{path}, row {row} (counting from 0)"

    def matrix(name: str) -> NDArray[Any]:
        _check_shape(f"{path}: `{name}`", held[name].shape)
        values = np.atleast_2d(held[name].read())
        for row, element in np.argwhere(~np.isfinite(values))[:1].tolist():
            raise InputError(f"{place(row)}: element {element} is not a finite number. Give it a weight.")
        return values

    complex_ones = [name for name in numeric if held[name].dtype.kind == "c"]
    found = {
        quantity: names[stem] for quantity, stems in _QUANTITIES.items() for stem in stems if stem in names
    }
    if found.keys() & {*_LEADING} and not complex_ones:
        parts = {quantity: matrix(name).astype(np.float64) for quantity, name in found.items()}
        return BeamWeights(weights=_scaled(_combined(path, parts, place), place))
    fitting = complex_ones or [name for name in numeric if math.prod(held[name].shape) > 1] or numeric
    fitting = [names[name] for name in _MATRIX_NAMES if names.get(name) in fitting][:1] or fitting
    if len(fitting) != 1:
        raise InputError(
            f"{path} holds {', '.join(f'`{name}`' for name in held) or 'no array'}. Call the complex matrix "
            "`weights`, or give `phase_deg` and `gain_db`, with a row for each beam."
        )
    weights = matrix(fitting[0])
    if weights.dtype.kind != "c":
        for row, element in np.argwhere(np.abs(weights.astype(np.float64)) > 1.001)[:1].tolist():
            raise InputError(
                f"{place(row)} holds the real number {weights[row, element]:g}, which looks like a phase. "
                "Save complex weights, exp(1j * radians), or call the matrix `phase_deg` or `phase_rad`."
            )
    return BeamWeights(weights=_scaled(np.ascontiguousarray(weights, np.complex128), place))


def _check_shape(what: str, shape: tuple[int, ...]) -> None:
    if len(shape) not in (1, 2) or 0 in shape:
        raise InputError(
            f"{what} has shape {shape}, but must have a row for each beam and a column for each element."
        )
    beams, elements = (1, *shape)[-2:]
    if beams > MAX_BEAMS or elements > MAX_ANTENNAS or beams * elements > MAX_WEIGHTS:
        raise InputError(
            f"{what} has {beams:,} beams of {elements:,} elements, past the limits of {MAX_BEAMS:,} beams, "
            f"{MAX_ANTENNAS:,} elements and {MAX_WEIGHTS:,} for their product. Check that a row is a beam."
        )


def _is_header(names: list[str]) -> bool:
    stems = [stem for quantity in _LEADING for stem in _QUANTITIES[quantity]]
    listed = {*names} & {*_ELEMENT_COLUMNS} and {*names} & {*BEAM_COLUMNS} and {*names} & {*stems}
    return bool(listed) or any(numbered([name], stems) for name in names)


def _from_table(path: Path) -> BeamWeights:
    table = BeamTable(path, _is_header, _HEADER)
    beam_column, element_column = table.first_of(BEAM_COLUMNS), table.first_of(_ELEMENT_COLUMNS)
    numbers = table.whole(beam_column) if beam_column else np.arange(len(table.lines))
    _check_columns(table, element_column)
    if element_column:
        rows, parts = _row_per_element(table, numbers, table.whole(element_column))
    else:
        table.check_distinct(numbers, "beam")
        rows = numbers.argsort(kind="stable")
        parts = {quantity: values[rows] for quantity, values in _row_per_beam(table).items()}

    def place(beam: int) -> str:
        return table.place(rows[beam])

    facts: dict[str, Any] = {}
    if "step" in parts:
        facts = _exported_facts(path, parts)
    entries = entries_of(numbers[rows])
    if "entry" in table.names:
        entries = table.whole("entry")[rows]
        table.check_distinct(table.whole("entry") if not element_column else entries, "entry")
    data = BeamWeights(
        weights=_scaled(_combined(path, parts, place), place),
        entries=None if entries is None or np.array_equal(entries, np.arange(len(rows))) else entries,
    )
    return _as_exported(data, facts, path) if facts else data


def _check_columns(table: BeamTable, element_column: str | None) -> None:
    """A gain under a name that is not known would silently go unused."""
    stems = [stem for stems in _QUANTITIES.values() for stem in stems]
    if element_column and not (table.first_of(BEAM_COLUMNS) and table.first_of(stems)):
        raise InputError(
            f"{table.path} has a row for each `{element_column}`. It needs a header with {_HEADER}."
        )
    for name in table.names:
        if (
            re.search("gain|amp|att|mag|level|weight", name)
            and name not in stems
            and not numbered([name], stems)
        ):
            warnings.warn(
                f"{table.path}: `{name}` is not used. If it is a weight's size, call it `gain_db` or "
                "`amplitude`, with the element's number if a row is a beam.",
                HilWarning,
                stacklevel=2,
            )
            return


def _row_per_beam(table: BeamTable) -> dict[str, Floats]:
    parts = {}
    for quantity, stems in _QUANTITIES.items():
        if columns := numbered(table.names, stems):
            first = min(min(columns), 1)
            if absent := next((n for n, own in enumerate(columns, first) if n != own), None):
                raise InputError(f"{table.path} has no column of `{quantity}` for element {absent}. Add it.")
            _check_shape(str(table.path), (len(table.lines), len(columns)))
            parts[quantity] = table.read(list(columns.values()))
    return parts


def _row_per_element(table: BeamTable, numbers: Ints, elements: Ints) -> tuple[Ints, dict[str, Floats]]:
    """The first row of each beam, and the quantities as (beams, elements)."""
    table.check_distinct(numbers << 31 | elements, "beam and element")
    names, rows, beams = np.unique(numbers, return_index=True, return_inverse=True)
    first = min(int(elements.min()), 1)
    count = int(elements.max()) + 1 - first
    _check_shape(str(table.path), (len(rows), count))
    for beam in np.flatnonzero(np.bincount(beams) < count)[:1].tolist():
        absent = np.setdiff1d(np.arange(first, first + count), elements[beams == beam])[0]
        raise InputError(
            f"{table.place(rows[beam])}: beam {names[beam]} has no row for element {absent}. Add it."
        )
    order = np.lexsort((elements, beams))
    return rows, {
        quantity: table.read([name])[order].reshape(len(rows), count)
        for quantity, stems in _QUANTITIES.items()
        if (name := table.first_of(stems))
    }


def _exported_facts(path: Path, parts: dict[str, Floats]) -> dict[str, Any]:
    """Turns the steps of an export into degrees, with the help of the files beside it."""
    steps, facts, beside = parts.pop("step"), {}, path.with_name(FACTS_FILE)
    if beside.exists():
        try:
            facts = json.loads(read_text(beside, LIMIT_BYTES))
            bits = int(facts["bits"])
        except (ValueError, KeyError, TypeError):
            raise InputError(f"{beside} is damaged. Export the codebook again with `hil codebook`.") from None
    else:
        bits = max(int(steps.max()).bit_length(), 1)
        warnings.warn(
            f"{path} gives phases in steps, and has no {FACTS_FILE} beside it to say how large they are. "
            f"Its largest step fits {bits} bits, so each was taken as {360 / 2**bits:g} degrees.",
            HilWarning,
            stacklevel=2,
        )
    if not 1 <= bits <= 16 or (steps % 1).any() or not 0 <= steps.min() <= steps.max() < 2**bits:
        raise InputError(
            f"{path} has steps from {steps.min():g} to {steps.max():g}, where whole numbers of "
            f"{min(bits, 16)} bits are expected. If they are degrees, call the columns `phase_deg_0, "
            "phase_deg_1, ...`."
        )
    parts["turns"] = steps / 2**bits
    if facts and (amplitudes := path.with_name(AMPLITUDES_FILE)).exists():
        table = BeamTable(
            amplitudes, lambda names: "amplitude_0" in names and "beam" in names, "`amplitude_0`"
        )
        parts["amplitude"] = _row_per_beam(table)["amplitude"][table.whole("beam").argsort(kind="stable")]
    return facts


def _as_exported(data: BeamWeights, facts: dict[str, Any], path: Path) -> BeamWeights:
    """With the export's geometry, and its wide beams as wide beams."""
    try:
        places = None
        if facts.get("end") == "ue":  # its one wide beam follows from the array alone
            narrow = slice(facts["beams"])
            entries = None if data.entries is None else data.entries[narrow]
            data = replace(data, weights=data.weights[narrow], entries=entries)
        elif facts["wide_beams"]:
            places = np.array(facts.get("places") or np.arange(facts["beams"]).reshape(_dft_grid(facts)))
        data = replace(data, rows=int(facts["rows"]), spacing=float(facts["spacing"]), places=places)
        return BeamWeights.from_arrays(data.to_arrays(), path)
    except (KeyError, TypeError, ValueError):
        raise InputError(
            f"{path} does not fit the {FACTS_FILE} beside it. Export the codebook again with `hil codebook`."
        ) from None


def _dft_grid(facts: dict[str, Any]) -> tuple[int, int]:
    return 1 if facts["rows"] == 1 else facts["rows"] * facts["oversampling"], -1


def _combined(path: Path, parts: dict[str, Floats], place: Place) -> Complexes:
    """Complex weights from quantities that are each (beams, elements)."""
    if len({values.shape for values in parts.values()}) > 1:
        shapes = ", ".join(f"`{name}` {values.shape}" for name, values in parts.items())
        raise InputError(f"{path} has {shapes}. Give each quantity for every beam and element.")
    if parts.keys() & {"re", "im"}:
        if parts.keys() != {"re", "im"}:
            raise InputError(f"{path} has {', '.join(parts)}. Give `re` and `im` alone, or phases and gains.")
        return maths.compose(parts["re"], parts["im"])
    phases = parts.keys() & {"phase_deg", "phase_rad", "turns"}
    if len(phases) != 1 or len(parts.keys() & {*_LEVELS}) > 1:
        raise InputError(f"{path} has {', '.join(parts)}. Give one kind of phase, and at most one of gain.")
    turns = parts["turns"] if "turns" in parts else _turns(parts, place)
    amplitudes = _amplitudes(parts, place) * np.ones_like(turns)
    return (maths.phasor(turns).view(np.float64) * amplitudes.repeat(2, axis=1)).view(np.complex128)


def _turns(parts: dict[str, Floats], place: Place) -> Floats:
    phases = parts.get("phase_deg", parts.get("phase_rad"))
    assert phases is not None
    row = int(np.abs(phases).max(axis=1).argmax())
    largest = float(np.abs(phases).max())
    if largest > 1e7:
        raise InputError(f"{place(row)} has the phase {largest:g}. Give degrees, such as 0 to 360.")
    if "phase_rad" in parts:
        if largest > 2 * _RADIANS and not (phases * (256 / 360) % 1 * (phases % 1)).any():
            raise InputError(
                f"{place(row)} has the phase {largest:g}, which looks like degrees, where radians are due. "
                "Rename `phase_rad` to `phase_deg`."
            )
        return phases / maths.TAU
    # In degrees, such steps from element to element would keep every beam within 2 degrees of broadside.
    steps = np.abs(np.diff(phases, axis=1))
    small = largest <= _RADIANS or (len(phases) > 1 and steps.size and np.quantile(steps, 0.95) <= _RADIANS)
    if small and (phases % 1).any() and (phases * (256 / 360) % 1).any():
        raise InputError(
            f"{place(row)} has the file's largest phase, {largest:g}, and the phases look like radians, "
            "where degrees are due. Convert them, or rename them `phase_rad`."
        )
    return phases / 360


def _amplitudes(parts: dict[str, Floats], place: Place) -> Floats | float:
    for name, values in parts.items():
        if name not in _LEVELS:
            continue
        in_db = name.endswith("_db") or (name == "gain" and values.min() < 0)
        if in_db:
            levels_db = -values if name == "attenuation_db" else values
            return maths.from_db(np.maximum(levels_db - levels_db.max(), -600) / 2)
        if name == "gain" and not np.ptp(values):
            break
        if name == "gain" and values.max() > 1:
            raise InputError(
                f"{place(int(values.max(axis=1).argmax()))} has the gain {values.max():g}, which may be dB "
                "or not. Rename `gain` to `gain_db`, or to `amplitude` if it is linear."
            )
        for row in np.flatnonzero((values < 0).any(axis=1))[:1].tolist():
            raise InputError(f"{place(row)} has a negative amplitude. If it is in dB, rename it `gain_db`.")
        return values
    return 1.0


def _scaled(weights: Complexes, place: Place) -> Complexes:
    """One factor for all beams, so that a beam that is weaker in the file stays weaker."""
    parts = weights.view(np.float64) / (np.abs(weights.view(np.float64)).max() or 1.0)
    norms = np.cumsum(parts * parts, axis=1)[:, -1]
    for row in np.flatnonzero(norms < 1e-20)[:1].tolist():
        raise InputError(
            f"{place(row)}: every weight is zero, so that beam sends nothing. Give it weights, or remove it."
        )
    return (parts / math.sqrt(norms.max())).view(np.complex128)
