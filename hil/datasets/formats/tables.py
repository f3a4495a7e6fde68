"""Our CSV: `x`,`y` or `lat`,`lon`; optional `scene`; then `beam`, `power_0..` or `power_db_0..`."""

import re
from pathlib import Path

import numpy as np

from hil.datasets.contents import Contents, Kind, Request
from hil.datasets.located_table import open_table, read_located
from hil.errors import InputError
from hil.exact.arrays import Bools, Floats
from hil.files.spelling import quote, suggest
from hil.files.table import Table

LIMIT_BYTES = 8 << 30
_POWER = re.compile(r"power_?(?P<db>db[mw]?_?)?(?P<beam>\d{1,6})(?P<unit>_db[mw]?)?")
_BEAM = ("beam", "best_beam", "beam_index")
_SCENE = ("scene", "scenes", "scene_id", "scene_index")


def recognises(path: Path) -> bool:
    return not path.is_dir()


def read(path: Path, request: Request) -> Contents:
    table = open_table(path, LIMIT_BYTES)
    labels = [table.names.index(name) for name in _BEAM if name in table.names]
    scene = next((table.names.index(name) for name in _SCENE if name in table.names), None)
    kind, columns = _power_columns(table, request.settings.first_beam)
    if not columns and not labels:
        raise InputError(
            f"{path}, line {table.header_line}: no column holds the measurements. Add `beam` (the best beam, "
            "from 0), or `power_0`, `power_1`, ... (linear), or `power_db_0`, `power_db_1`, ... "
            f"The header is {quote(','.join(table.names))}."
        )
    # The label is ground truth, so it is never offered as side information.
    found = read_located(table, group=scene, skip=columns + labels)
    notes = found.notes
    if columns and labels:
        notes.append(f"The best beam comes from the powers; `{table.names[labels[0]]}` is not used.")
    if scene is None and suggest("scene", table.names).endswith("?"):
        notes.append(f"There is no `scene` column. {suggest('scene', table.names)} Then call it `scene`.")

    def values(wanted: Bools) -> Floats:
        used = columns or labels[:1]
        numbers, filled = np.full((int(wanted.sum()), len(used)), np.nan), 0
        for lines, rows in table.blocks(wanted):
            numbers[filled : filled + len(rows)] = table.numbers(lines, rows, used)
            filled += len(rows)
        return numbers if columns else numbers[:, 0]

    return Contents(
        positions=found.positions,
        geographic=found.geographic,
        scenes=found.groups,
        kind=kind,
        shape=(len(columns),) if columns else (),
        values=values,
        place=lambda row: f"{path}, line {found.lines[row]}",
        columns=found.columns,
        notes=notes,
    )


def _power_columns(table: Table, first_beam: int | None) -> tuple[Kind, list[int]]:
    """The columns in the order of their beams."""
    header = f"{table.path}, line {table.header_line}"
    matches = {column: match for column, name in enumerate(table.names) if (match := _POWER.fullmatch(name))}
    if not matches:
        return "labels", []
    in_db = {bool(match["db"] or match["unit"]) for match in matches.values()}
    if len(in_db) > 1:
        raise InputError(f"{header}: there are both linear and dB power columns. Keep one kind.")
    columns = sorted(matches, key=lambda column: int(matches[column]["beam"]))
    numbers = [int(matches[column]["beam"]) for column in columns]
    if first_beam is None and numbers == list(range(1, len(numbers) + 1)):
        raise InputError(
            f"{header}: the power columns count from 1, but beams count from 0. If "
            f"`{table.names[columns[0]]}` is the first beam, add --set dataset.first_beam=1."
        )
    for expected, number in enumerate(numbers, start=(first_beam or 0) if numbers[0] else 0):
        if number != expected:
            fault = f"none for beam {expected}" if number > expected else f"two for beam {number}"
            raise InputError(f"{header}: each beam needs one power column, but there is {fault}.")
    return "powers_db" if in_db == {True} else "powers", columns
