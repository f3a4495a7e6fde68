"""Reads a codebook's weights, a row for each beam: NPY, NPZ, MAT, CSV, or what `hil codebook` exported."""

import json
import math
import re
import warnings
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hil.arrays.beam_data import VERSION_KEY, BeamWeights
from hil.arrays.beam_table import BEAM_COLUMNS, LIMIT_BYTES, BeamTable, entries_of, numbered
from hil.arrays.codebook import MAX_ANTENNAS, MAX_BEAMS, MAX_WEIGHTS
from hil.arrays.weight_units import complex_weights, normalised
from hil.errors import HilWarning, InputError
from hil.exact.arrays import Floats, Ints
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
_ELEMENT_COLUMNS = ("element", "antenna", "channel")
_HEADER = (
    "`phase_deg_0, phase_deg_1, ...` and optionally `gain_db_0, gain_db_1, ...`, above a row for each beam; "
    "or with `beam, element, phase_deg, gain_db`"
)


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
        return BeamWeights(weights=normalised(complex_weights(path, parts, place), place))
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
    return BeamWeights(weights=normalised(np.ascontiguousarray(weights, np.complex128), place))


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
        weights=normalised(complex_weights(path, parts, place), place),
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
