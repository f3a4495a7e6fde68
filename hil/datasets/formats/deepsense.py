"""A DeepSense 6G download: an index CSV whose cells name a text file for each position and power vector."""

import os
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from hil.datasets.contents import Contents, Request
from hil.datasets.located_table import group_numbers
from hil.errors import InputError
from hil.exact.arrays import Bools, Floats
from hil.files.cells import Numbers, is_missing
from hil.files.spelling import quote
from hil.files.table import NoHeaderError, Table
from hil.files.text import read_text

INDEX_LIMIT_BYTES = 256 << 20
VECTOR_LIMIT_BYTES = 1 << 20
_POWERS = "unit1_pwr_60ghz"
_POSITIONS = ("unit2_loc_cal", "unit2_loc")


def recognises(path: Path) -> bool:
    return bool(_indexes(path))


def read(path: Path, request: Request) -> Contents:
    table = _choose(path, _indexes(path))
    rows = list(table.rows())
    lines = [line for line, _ in rows]

    def cells(name: str) -> list[str]:
        column = table.names.index(name)
        return [row[column].strip() for _, row in rows]

    for name in _POSITIONS:
        position_files = _files(table, lines, cells(name)) if name in table.names else []
        if any(position_files):
            break
    power_files = _files(table, lines, cells(_POWERS))
    for files, columns in ((position_files, " or ".join(_POSITIONS)), (power_files, _POWERS)):
        if not any(files):
            raise InputError(
                f"{table.path}: no file named under {columns} is there. Unpack the scenario's GPS and "
                "mmWave data beside the CSV, keeping the unit1 and unit2 folders."
            )
    beams = len(_vector(next(filter(None, power_files))))
    notes = [
        f"Read from {table.path}, with positions from {name}.",
        "Half of each row's least power is taken off as the receiver's floor.",
    ]
    if absent := sum(not (a and b) for a, b in zip(position_files, power_files, strict=True)):
        notes.append(f"{absent:,} rows of {table.path.name} name a file that is not there.")

    def values(wanted: Bools) -> Floats:
        powers = _vectors([power_files[row] for row in np.flatnonzero(wanted)], beams)
        powers[~np.isfinite(powers)] = np.nan
        powers -= powers.min(axis=1, keepdims=True) / 2
        return powers

    return Contents(
        positions=_vectors(position_files, 2),
        geographic=True,
        scenes=group_numbers(cells("seq_index")) if "seq_index" in table.names else None,
        kind="powers",
        shape=(beams,),
        values=values,
        place=lambda row: f"{table.path}, line {lines[row]}",
        columns=_side_columns(table, lines, [row for _, row in rows]),
        notes=notes,
    )


def _indexes(path: Path) -> list[Table]:
    """A download often unpacks into a folder of its own, so one level down counts too."""
    levels = [path.glob("*.[cC][sS][vV]"), path.glob("*/*.[cC][sS][vV]")] if path.is_dir() else [iter([path])]
    for files in levels:
        tables = []
        for file in sorted(files):
            if file.is_file() and not file.name.startswith(".") and file.stat().st_size <= INDEX_LIMIT_BYTES:
                try:
                    tables.append(Table(file, INDEX_LIMIT_BYTES, lambda names: _POWERS in names))
                except NoHeaderError:
                    continue
        if tables:
            return tables
    return []


def _choose(path: Path, tables: list[Table]) -> Table:
    whole = [table for table in tables if re.fullmatch(r"scenario\d+(_dev)?", table.path.stem.lower())]
    if len(whole or tables) > 1:
        names = ", ".join(str(table.path.relative_to(path)) for table in whole or tables)
        raise InputError(f"{path} holds several DeepSense index files: {names}. Give the path of one.")
    return (whole or tables)[0]


def _files(table: Table, lines: list[int], cells: list[str]) -> list[Path | None]:
    files: list[Path | None] = []
    for line, cell in zip(lines, cells, strict=True):
        relative = os.path.normpath(cell.replace("\\", "/"))
        if os.path.isabs(relative) or relative.startswith("../"):
            raise InputError(
                f"{table.path}, line {line}: {quote(cell)} is outside the scenario's folder. "
                "Write paths from the CSV's own folder, such as ./unit1/mmWave_data/mmWave_power_0.txt."
            )
        file = table.path.parent / relative
        files.append(file if not is_missing(cell) and os.path.isfile(file) and file.stat().st_size else None)
    return files


def _vector(file: Path) -> Floats:
    words = read_text(file, VECTOR_LIMIT_BYTES).split()
    cells = words[0].split(",") if len(words) == 1 else [word.rstrip(",") for word in words]
    return Numbers(comma_is_usual=True).read(cells, lambda index: f"{file}: value {index + 1}")


def _vectors(files: Sequence[Path | None], length: int) -> Floats:
    """NaN for a file that is not there."""
    vectors = np.full((len(files), length), np.nan)
    for row, file in enumerate(files):
        if file is not None:
            vector = _vector(file)
            if len(vector) != length:
                raise InputError(
                    f"{file} holds {len(vector)} numbers, where {length} are expected. Download it again, "
                    "or remove it to leave its row out."
                )
            vectors[row] = vector
    return vectors


def _side_columns(table: Table, lines: list[int], rows: list[list[str]]) -> dict[str, Floats]:
    """What the vehicle knows, such as its speed. The base station's columns include the answer."""
    columns = {}
    for column, name in enumerate(table.names):
        if name.startswith("unit2_") and "beam" not in name:
            try:
                columns[name] = table.numbers(lines, rows, [column])[:, 0]
            except InputError:
                continue
    return columns
