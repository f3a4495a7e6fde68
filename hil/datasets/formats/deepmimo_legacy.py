"""A DeepMIMO v3 or v2 scenario: a folder of MAT files, or one such folder for each scene."""

import re
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hil.datasets.contents import Contents, Request
from hil.datasets.formats.traced_users import LIMIT_BYTES, SUBCARRIERS, Users, traced_contents
from hil.datasets.rays import Rays
from hil.errors import InputError
from hil.exact import maths
from hil.exact.arrays import Bools, Floats, Ints
from hil.files.containers import by_number
from hil.files.matlab import read_matlab
from hil.files.stored import StoredArray

_V3_FILE = re.compile(r"BS(?P<station>\d+)_UE_(?P<first>\d+)-(?P<end>\d+)\.mat")
_V2_FILE = re.compile(r"(?P<name>[^.].*)\.(?P<station>\d+)\.CIR\.mat")
_CHANNEL_KEYS = ("channels", "channels_VV")
_ROWS = 7
"""Of a user's paths: phase, delay, power, and azimuth and zenith of arrival and then of departure."""
_ROWS_WITH_SPEED = 9
"""Then come the line of sight, and the speed at which the path grows longer."""
_BLOCK_USERS = 4096
_AGAIN = "Download the scenario again."


def recognises(path: Path) -> bool:
    return path.is_dir() and any(_station_files(folder) for folder in _scene_folders(path))


def read(path: Path, request: Request) -> Contents:
    folders, number = _scene_folders(path), 1 + (request.settings.tx_index or 0)
    held = [_station_files(folder) for folder in folders]
    stations = sorted({int(match["station"]) for files in held for match in files.values()})
    number = stations[0] if request.settings.tx_index is None else number
    offered = f"dataset.tx_index {[station - 1 for station in stations]}"
    if number not in stations:
        raise InputError(f"{path} has no paths for dataset.tx_index={number - 1}. It has {offered}.")
    files = [
        (scene, file, match)
        for scene, found in enumerate(held)
        for file, match in found.items()
        if int(match["station"]) == number
    ]
    _, first, match = files[0]
    is_v3 = match.re is _V3_FILE
    if len(names := {match.groupdict().get("name") for _, _, match in files}) > 1:
        raise InputError(
            f"{path} holds several DeepMIMO scenarios ({', '.join(sorted(map(str, names)))}). Give each a "
            "folder."
        )
    notes = [f"This is a DeepMIMO v{3 if is_v3 else 2} scenario."]
    if len(stations) > 1:
        notes.append(
            f"Base station {number} is read, which is dataset.tx_index={number - 1}. The folder has "
            f"{offered}."
        )
    prefix = "" if is_v3 else f"{match['name']}."
    parameter = partial(_parameter, [first.parent, path, path.parent], f"{prefix}params.mat")
    # The power only scales every channel, so 0 will do if the file of parameters was left behind.
    loss_db = parameter("transmit_power") + maths.to_db(SUBCARRIERS)
    carrier_hz = parameter("carrier_freq") if is_v3 and parameter("doppler_available") else 0.0
    moves = 1e6 < carrier_hz < 1e13
    users = partial(_v3_users, moves=moves) if is_v3 else _v2_users
    groups = (users(file, scene, float(loss_db), request) for scene, file, _ in files)
    station = (
        partial(_v3_station, first, number)
        if is_v3
        else partial(_v2_station, first.with_name(f"{prefix}TX_Loc.mat"), number)
    )
    return traced_contents(
        path, groups, station, {"tx_index": number - 1}, request, notes, carrier_hz if moves else None
    )


def _scene_folders(path: Path) -> list[Path]:
    return sorted((folder for folder in path.glob("scene_*") if folder.is_dir()), key=by_number) or [path]


def _station_files(folder: Path) -> dict[Path, re.Match[str]]:
    files = sorted(folder.glob("*.mat"), key=by_number)
    return {
        file: match
        for file in files
        if (match := _V3_FILE.fullmatch(file.name) or _V2_FILE.fullmatch(file.name))
    }


def _matrix(file: Path, key: str | None = None) -> NDArray[Any] | None:
    """With no key, the file's only array: v2 names them in many ways."""
    variables = read_matlab(file, LIMIT_BYTES, [key] if key else None)
    found = variables.get(key) if key else next(iter(variables.values())) if len(variables) == 1 else None
    found = found.read() if isinstance(found, StoredArray) else found
    return np.atleast_2d(found) if isinstance(found, np.ndarray) and found.dtype.kind in "iuf" else None


def _points(file: Path, key: str | None, first_column: int) -> Floats:
    points = _matrix(file, key)
    if points is None or (len(points) and points.shape[1] < first_column + 3):
        raise InputError(f"{file} has no matrix {key or 'of positions'} with a row for each point. {_AGAIN}")
    return points[:, first_column : first_column + 2].astype(np.float64).reshape(-1, 2)


def _parameter(folders: Sequence[Path], name: str, key: str) -> float:
    """0 if it or its file is missing."""
    file = next((folder / name for folder in folders if (folder / name).is_file()), None)
    value = _matrix(file, key) if file else None
    return float(value.flat[0]) if value is not None and value.size else 0.0


def _rays(paths: NDArray[Any], counts: Ints, loss_db: float) -> Rays:
    """From (7 or 9, all paths) of some users in turn, and how many each has."""
    padded = np.full((len(paths), len(counts), counts.max(initial=0)), np.nan)
    padded[:, np.arange(padded.shape[2]) < counts[:, None]] = paths
    phase, delay, power, arrival_azimuth, arrival_zenith, azimuth, zenith = padded[:_ROWS]
    shortening = -padded[-1] if len(padded) == _ROWS_WITH_SPEED else None
    return Rays(power - loss_db, phase, azimuth, zenith, delay, arrival_azimuth, arrival_zenith, shortening)


def _in_blocks(users: Bools, counts: Ints) -> Iterator[Ints]:
    """Few enough users at a time that padding them to the one with most paths stays small."""
    rows = np.flatnonzero(users)
    step = max(1, min(_BLOCK_USERS, (1 << 20) // max(1, int(counts.max(initial=0)))))
    return (rows[start : start + step] for start in range(0, len(rows), step))


def _v3_users(file: Path, scene: int, loss_db: float, request: Request, *, moves: bool) -> Users:
    positions, height = _points(file, "rx_locs", 0), _ROWS_WITH_SPEED if moves else _ROWS

    def rays(wanted: Bools) -> Iterator[Rays]:
        variables = read_matlab(file, LIMIT_BYTES, _CHANNEL_KEYS)
        cells = next((variables[key] for key in _CHANNEL_KEYS if key in variables), None)
        cells = [cells] if isinstance(cells, dict) else cells
        paths: list[Any] = (
            [cell.get("p") if isinstance(cell, dict) else None for cell in cells]
            if isinstance(cells, list)
            else []
        )
        if len(paths) != len(positions) or not all(map(_is_paths, paths)):
            raise InputError(
                f"{file} must have `channels`, with 8 x paths for each of its {len(positions)} users. "
                f"{_AGAIN}"
            )
        if any(each.size and len(each) < height for each in paths):
            raise InputError(f"{file} has no Doppler speeds, but params.mat sets doppler_available. {_AGAIN}")
        paths = [each[:height] if each.size else np.empty((height, 0)) for each in paths]
        counts = np.array([each.shape[1] for each in paths])
        for rows in _in_blocks(wanted, counts):
            yield _rays(np.hstack([paths[row] for row in rows]), counts[rows], loss_db)

    return Users(file, scene, positions, rays)


def _is_paths(value: object) -> bool:
    if not isinstance(value, np.ndarray) or value.dtype.kind not in "iuf":
        return False
    return not value.size or (value.ndim == 2 and len(value) >= _ROWS)


def _v3_station(file: Path, number: int) -> Floats:
    if (own := _matrix(file, "tx_loc")) is not None and own.size >= 2:
        return own.ravel()[:2].astype(np.float64)
    return _row(file.with_name(f"BS{number}_BS.mat"), "rx_locs", 0, number)


def _v2_station(file: Path, number: int) -> Floats:
    return _row(file, None, 1, number)


def _row(file: Path, key: str | None, first_column: int, number: int) -> Floats:
    points = _points(file, key, first_column) if file.is_file() else np.empty((0, 2))
    if len(points) < number:
        raise InputError(
            f"{file} does not give the position of base station {number}, so the array cannot be turned to "
            "the users. Set dataset.rotation_deg."
        )
    return points[number - 1]


def _v2_users(file: Path, scene: int, loss_db: float, request: Request) -> Users:
    name = file.name.rsplit(".", 3)[0]
    positions = _points(file.with_name(f"{name}.Loc.mat"), None, 1)

    def flat(kind: str) -> NDArray[Any]:
        other = file.with_name(file.name.replace(".CIR.mat", f".{kind}.mat"))
        if (values := _matrix(other)) is None:
            raise InputError(f"{other} must hold one array of numbers. {_AGAIN}")
        return values.ravel()

    def rays(wanted: Bools) -> Iterator[Rays]:
        gains, departures = flat("CIR"), flat("DoD")
        arrivals = departures if request.ue_array is None else flat("DoA")
        starts, counts = _v2_layout(file, gains, len(positions))
        for other in (departures, arrivals):
            if len(other) != len(gains) or (other[starts - 1] != counts).any():
                raise InputError(f"{file} lists other paths than the DoD or DoA file beside it. {_AGAIN}")
        for rows in _in_blocks(wanted, counts):
            before = np.cumsum(counts[rows]) - counts[rows]
            at = np.repeat(starts[rows] - 4 * before, counts[rows]) + 4 * np.arange(counts[rows].sum())
            paths = [gains[at + 1], gains[at + 2], gains[at + 3], arrivals[at + 1], arrivals[at + 2]]
            yield _rays(np.array([*paths, departures[at + 1], departures[at + 2]]), counts[rows], loss_db)

    return Users(file, scene, positions, rays)


def _v2_layout(file: Path, values: NDArray[Any], users: int) -> tuple[Ints, Ints]:
    """Where each user's paths start, and how many there are. The count of users comes first, and then for
    each an id, a count of paths, and four numbers for each path."""
    starts, counts, at = np.zeros(users, np.int64), np.zeros(users, np.int64), 1
    for user in range(users):
        count = float(values[at + 1]) if at + 1 < len(values) else -1.0
        if not (0 <= count <= len(values) and count.is_integer()):
            at = -1
            break
        starts[user], counts[user] = at + 2, count
        at += 2 + 4 * int(count)
    if at != len(values):
        raise InputError(f"{file} does not list paths for the {users:,} users of the Loc file. {_AGAIN}")
    return starts, counts
