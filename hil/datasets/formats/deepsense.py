"""A DeepSense 6G download: an index CSV whose cells name a text file for each position and power vector."""

import itertools
import os
import re
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from hil.datasets import geo
from hil.datasets.columns.fields import Texts, group_numbers
from hil.datasets.columns.roles import Roles
from hil.datasets.columns.times import parse_times
from hil.datasets.contents import Contents, Request
from hil.datasets.formats.deepsense_index import Index, names_file, read_vector, read_vectors
from hil.errors import InputError
from hil.exact.arrays import Bools, Floats
from hil.files.cells import is_missing
from hil.files.table_reader import NoHeaderError, Table, column_name

INDEX_LIMIT_BYTES = 256 << 20
_POWERS = re.compile(r"unit1_pwr(_60ghz(_\d+)?|\d)?")
_POSITIONS = ("unit2_loc_cal", "unit2_loc", "unit2_loc_2", "unit2_gps1", "unit2_gps", "unit2_loc_1", "unit2")
_TIMES = ("time_stamp_utc", "time_stamp", "timestamp")
_SENSORS = re.compile(r"rgb|camera|image|depth|radar|lidar")
_ANSWERS = re.compile(r"pwr|power|beam|label|mmwave", re.IGNORECASE)
_LEAST_MOVE_M = 1.0
"""A car's heading is taken over at least this distance, since GPS wanders while it stands."""


def recognises(path: Path) -> bool:
    return bool(_indexes(path))


def read(path: Path, request: Request) -> Contents:
    index = Index(_choose(path, _indexes(path)), request.settings.site)
    notes = [f"Read from {index.table.path}.", *index.notes]
    arrays = _power_columns(index, notes)
    power_files = [index.files(name, needed=True) for name in arrays]
    beams = [len(read_vector(next(filter(None, files)))) for files in power_files]
    notes.append("Half of each row's least power is taken off as the receiver's floor.")
    named = request.settings.columns
    Roles({name: name for name in index.names if name}, named).check(str(index.table.path))
    scene = column_name(named.scene or "seq_index")
    scenes = group_numbers(index.cells(scene)) if scene in index.names else None
    placed_by, positions = _fixes(index, (column_name(named.position),) if named.position else _POSITIONS)
    geographic = positions is not None
    if positions is None:
        notes.append("The link is fixed and has no position, so the prior is how often each beam wins.")
    elif len(arrays) > 1:
        own, fixes = _fixes(index, ("unit1_gps1",))
        if fixes is None:
            raise InputError(f"{index.table.path} is of two cars (V2V), but has no unit1_gps1 for the first.")
        placed_by, positions, geographic = [*placed_by, *own], _seen_from_car(fixes, positions, scenes), False
        notes.append(
            "Both cars move (V2V), so the position is unit2's offset from unit1 in metres: x ahead and y to "
            "the left. While unit1 has not moved in a drive, it is taken to face east."
        )
    elif placed_by == ["unit2_loc_2"]:
        notes.append(
            "The position is the later of the challenge's two fixes, which is still older than the powers."
        )
    if absent := sum(not all(files) for files in zip(*power_files, strict=True)):
        notes.append(f"{absent:,} rows of {index.table.path.name} name a power file that is not there.")
    timed_by = [name for name in _TIMES if name in index.names][:1]
    times_s = parse_times(Texts.of(index.cells(timed_by[0]))) if timed_by else None
    columns = _side_columns(index, [*placed_by, *_POSITIONS])

    def values(wanted: Bools) -> Floats:
        rows = np.flatnonzero(wanted)
        parts = [
            read_vectors([files[row] for row in rows], n) for files, n in zip(power_files, beams, strict=True)
        ]
        powers = np.hstack(parts)
        powers[[not all(files[row] for files in power_files) for row in rows]] = np.nan
        powers[~np.isfinite(powers)] = np.nan
        powers -= np.fmin.reduce(powers, axis=1, keepdims=True) / 2
        return powers

    read_as = {
        "position": placed_by,
        "scene": [scene] * (scenes is not None),
        "time": timed_by * (times_s is not None),
        "powers": arrays,
    }
    used = {*columns, *itertools.chain(*read_as.values())}
    return Contents(
        positions=np.zeros((len(index.lines), 2)) if positions is None else positions,
        geographic=geographic,
        located=positions is not None,
        scenes=scenes,
        times_s=times_s,
        kind="powers",
        shape=(sum(beams),),
        values=values,
        place=lambda row: index.table.place(index.lines[row]),
        columns=columns,
        files=_sensor_files(index),
        notes=notes,
        read_as={role: ", ".join(names) for role, names in read_as.items() if names},
        unused=[name for name in index.names if name and name not in used],
    )


def _indexes(path: Path) -> list[Table]:
    """A download often unpacks into a folder of its own, so one level down counts too."""
    levels = [path.glob("*.[cC][sS][vV]"), path.glob("*/*.[cC][sS][vV]")] if path.is_dir() else [iter([path])]
    for files in levels:
        visible = (file for file in sorted(files) if file.is_file() and not file.name.startswith("."))
        if tables := [table for file in visible if (table := _as_index(file))]:
            return tables
    return []


def _as_index(file: Path) -> Table | None:
    """A table with such names and the numbers themselves in its cells is an ordinary one."""

    def telling(names: list[str]) -> list[int]:
        return [at for at, name in enumerate(names) if _POWERS.fullmatch(name) or name == "unit2_loc_2"]

    if file.stat().st_size > INDEX_LIMIT_BYTES or file.suffix.lower() not in (".csv", ".tsv", ".txt"):
        return None
    try:
        table = Table(file, INDEX_LIMIT_BYTES, lambda names: bool(telling(names)))
    except NoHeaderError:
        return None
    cells = (row[at] for _, row in itertools.islice(table.rows(), 100) for at in telling(table.names))
    return table if any(map(names_file, cells)) else None


def _choose(path: Path, tables: list[Table]) -> Table:
    measured = [table for table in tables if any(map(_POWERS.fullmatch, table.names))] or tables
    whole = [table for table in measured if re.fullmatch(r"scenario\d+(_dev)?", table.path.stem.lower())]
    if len(whole or measured) > 1:
        names = ", ".join(str(table.path.relative_to(path)) for table in whole or measured)
        raise InputError(f"{path} holds several DeepSense index files: {names}. Give the path of one.")
    return (whole or measured)[0]


def _power_columns(index: Index, notes: list[str]) -> list[str]:
    """One; or the four arrays of a car, in order."""
    names = sorted(filter(_POWERS.fullmatch, index.names), key=lambda name: (len(name), name))
    if not names:
        raise InputError(
            f"{index.table.path} has no powers (unit1_pwr_60ghz), as the test file of a challenge has none. "
            "Give the development or adaptation file."
        )
    if arrays := [name for name in names if re.fullmatch(r"unit1_pwr\d", name)]:
        return arrays
    if re.search(r"_\d+$", names[0]):
        notes.append(f"Each row lists {len(names)} sweeps in turn, and the last is used.")
        return names[-1:]
    return names[:1]


def _fixes(index: Index, choices: tuple[str, ...]) -> tuple[list[str], Floats | None]:
    """From files of a latitude and a longitude, or from two columns with the numbers."""
    named = []
    for name in choices:
        pair = [f"{name}_lat", f"{name}_lon"]
        if set(pair) <= set(index.names):
            return pair, index.numbers(pair)
        if name in index.names and not all(map(is_missing, index.cells(name))):
            if any(files := index.files(name)):
                return [name], read_vectors(files, 2)
            named.append(name)
    if named:
        index.files(named[-1], needed=True)
    return [], None


def _seen_from_car(own: Floats, other: Floats, scenes: Floats | None) -> Floats:
    """(R, 2) metres ahead and to the left. The heading is that of the car's latest move, or its first."""
    known = geo.on_earth(own) & geo.on_earth(other) & own.any(axis=1) & other.any(axis=1)
    offsets = np.full(own.shape, np.nan)
    drives = np.zeros(len(own)) if scenes is None else scenes
    for drive in np.unique(drives[known & np.isfinite(drives)]):
        rows = np.flatnonzero(known & (drives == drive))
        track = geo.to_metres(own[rows], own[rows[0]])
        headings, anchor = np.tile([1.0, 0.0], (len(rows), 1)), 0
        for step in range(1, len(rows)):
            east, north = track[step] - track[anchor]
            if (distance := np.sqrt(east * east + north * north)) >= _LEAST_MOVE_M:
                headings[step if anchor else 0 : step + 1], anchor = (east / distance, north / distance), step
            else:
                headings[step] = headings[step - 1]
        east, north = (geo.to_metres(other[rows], own[rows[0]]) - track).T
        cosine, sine = headings.T
        offsets[rows] = np.column_stack([east * cosine + north * sine, north * cosine - east * sine])
    return offsets


def _sensor_files(index: Index) -> dict[str, NDArray[np.str_]]:
    """Of cameras, radars and lidars. A column that names any file of powers or labels is left out."""
    answers = {cell for name in index.names if _ANSWERS.search(name) for cell in index.cells(name)}
    answers = {os.path.normpath(cell) for cell in answers if names_file(cell)}
    found = {}
    for name in index.names:
        if not _SENSORS.search(name) or _ANSWERS.search(name):
            continue
        if not answers.isdisjoint(map(os.path.normpath, index.cells(name))):
            continue
        try:
            files = index.files(name)
        except InputError:  # a path that leaves the scenario's folder
            continue
        if any(files):
            found[name] = np.array([os.path.abspath(file) if file else "" for file in files])
    return found


def _side_columns(index: Index, taken: list[str]) -> dict[str, Floats]:
    """What the vehicle knows, such as its speed, and whether the link was blocked. The base station's other
    columns include the answer. A cell may name a file with the number."""
    columns = {}
    for name in index.names:
        if name in taken or "beam" in name or not (name.startswith("unit2_") or "blockage" in name):
            continue
        first = next((cell for cell in index.cells(name) if not is_missing(cell)), "")
        try:
            if not first.lower().endswith(".txt"):
                columns[name] = index.numbers([name])[:, 0]
            elif any(files := index.files(name)):
                columns[name] = read_vectors(files, 1)[:, 0]
        except InputError:
            continue
    return columns
