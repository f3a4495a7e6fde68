"""Our NPZ: `positions`; optional `scene`; one of `channels`, `powers`, `powers_db` and `beams`."""

from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hil.datasets.contents import MAX_ROWS, Contents, Kind, Request
from hil.datasets.located_table import MAX_SIDE_COLUMNS, group_numbers
from hil.errors import InputError
from hil.exact.arrays import Bools, Floats
from hil.files.archive import Archive, open_archive
from hil.files.spelling import fold, quote

# In order of preference, should a file hold several.
_KINDS: dict[str, Kind] = {
    "channels": "channels",
    "powers": "powers",
    "powers_db": "powers_db",
    "beams": "labels",
}
_OTHER_NAMES = {
    "position": "positions",
    "scenes": "scene",
    "channel": "channels",
    "power": "powers",
    "power_db": "powers_db",
    "beam": "beams",
    "latitude": "lat",
    "longitude": "lon",
}
_REAL = "biuf"


def recognises(path: Path) -> bool:
    return path.suffix.lower() == ".npz" and not path.is_dir()


def read(path: Path, request: Request) -> Contents:
    with open_archive(path) as archive:
        names = _names(archive)
        located = "powers" not in names or bool({"positions", "lat", "lon", "x", "y"} & names.keys())
        nowhere = np.zeros((*archive.shapes[names["powers"]][:1], 2)) if not located else np.empty(0)
        positions, geographic = _positions(archive, names) if located else (nowhere, False)
        rows = len(positions)
        held = [name for name in _KINDS if name in names]
        if not held:
            raise InputError(
                f"{path} needs one of the arrays {', '.join(_KINDS)}. It has {', '.join(archive.shapes)}."
            )
        key, kind = names[held[0]], _KINDS[held[0]]
        notes = [f"`{held[0]}` is used, and `{name}` is not." for name in held[1:]]
        shape = _row_shape(archive, key, kind, rows)
        scenes = _scenes(archive, names["scene"], rows) if "scene" in names else None
        reserved = {*_KINDS, "scene", *(("lat", "lon") if geographic else ()), "positions"}
        columns = _side_columns(archive, {n: k for n, k in names.items() if n not in reserved}, rows, notes)
    picks = _subcarriers(path, shape[1], len(request.frequencies_hz), notes) if kind == "channels" else []

    def values(wanted: Bools) -> NDArray[Any]:
        with open_archive(path) as archive:
            stored = archive.read(key, wanted, np.complex128 if kind == "channels" else np.float64)
        stored = stored.reshape(len(stored), *shape)
        return stored if not picks or picks == list(range(shape[1])) else np.take(stored, picks, axis=2)

    return Contents(
        positions=positions,
        geographic=geographic,
        scenes=scenes,
        kind=kind,
        shape=(shape[0], len(picks)) if picks else shape,
        values=values,
        place=lambda row: f"{path}, row {row}",
        columns=columns,
        notes=notes,
        located=located,
    )


def _names(archive: Archive) -> dict[str, str]:
    """Our name for each array -> the file's."""
    names: dict[str, str] = {}
    for key in archive.shapes:
        name = _OTHER_NAMES.get(fold(key), fold(key))
        if names.setdefault(name, key) != key:
            raise InputError(f"{archive.path} has both {quote(names[name])} and {quote(key)}. Keep one.")
    return names


def _misshapen(archive: Archive, key: str, wanted: str) -> InputError:
    return InputError(
        f"{archive.path}: {quote(key)} has shape {archive.shapes[key]} and type {archive.dtypes[key]}, but "
        f"must be {wanted}. Samples run along the first axis."
    )


def _is_column(archive: Archive, key: str, rows: int) -> bool:
    return archive.shapes[key] in ((rows,), (rows, 1))


def _positions(archive: Archive, names: dict[str, str]) -> tuple[Floats, bool]:
    geographic = "lat" in names and "lon" in names
    if not geographic and "positions" not in names:
        raise InputError(
            f"{archive.path} needs an array `positions` (samples x 2 or 3, in metres), or `lat` and `lon`. "
            f"It has {', '.join(archive.shapes)}."
        )
    keys = [names["lat"], names["lon"]] if geographic else [names["positions"]]
    rows = next(iter(archive.shapes[keys[0]]), -1)
    if rows > MAX_ROWS:
        raise InputError(f"{archive.path} passes the limit of {MAX_ROWS:,} rows. Cut it down.")
    for key in keys:
        fits = _is_column(archive, key, rows) if geographic else archive.shapes[key][1:] in ((2,), (3,))
        if not fits or archive.dtypes[key].kind not in _REAL:
            raise _misshapen(
                archive, key, "one number a sample" if geographic else "samples x 2 or 3 numbers"
            )
    return np.column_stack([archive.read(key) for key in keys])[:, :2].astype(np.float64), geographic


def _row_shape(archive: Archive, key: str, kind: Kind, rows: int) -> tuple[int, ...]:
    shape, number = archive.shapes[key], archive.dtypes[key].kind
    filled = shape[:1] == (rows,) and all(shape[1:])
    if kind == "labels":
        if not _is_column(archive, key, rows) or number not in _REAL:
            raise _misshapen(archive, key, f"{rows} beam numbers")
        return ()
    if kind == "channels":
        if len(shape) == 4 and shape[1] == 1:  # as DeepMIMO returns them, for a UE with one antenna
            shape = (shape[0], *shape[2:])
        if not filled or len(shape) not in (2, 3) or number != "c":
            raise _misshapen(archive, key, f"{rows} x elements (x subcarriers) complex numbers")
        return (*shape[1:], 1)[:2]
    if not filled or len(shape) != 2 or number not in _REAL:
        raise _misshapen(archive, key, f"{rows} x beams real numbers")
    return shape[1:]


def _scenes(archive: Archive, key: str, rows: int) -> Floats:
    if not _is_column(archive, key, rows) or archive.dtypes[key].kind == "c":
        raise _misshapen(archive, key, f"{rows} scene numbers or names")
    scenes = archive.read(key).ravel()
    if scenes.dtype.kind in _REAL:
        return scenes.astype(np.float64)
    return group_numbers(
        [name.decode("latin-1") if isinstance(name, bytes) else str(name) for name in scenes]
    )


def _side_columns(archive: Archive, names: dict[str, str], rows: int, notes: list[str]) -> dict[str, Floats]:
    """A matrix gives one column for each of its own: `name_0`, `name_1`, ..."""
    columns = {}
    for name, key in names.items():
        shape = archive.shapes[key]
        if shape[:1] != (rows,) or len(shape) > 2 or archive.dtypes[key].kind not in _REAL:
            notes.append(f"{quote(key)} is not side information: it is not real numbers for each sample.")
        elif _is_column(archive, key, rows):
            columns[name] = archive.read(key).ravel().astype(np.float64)
        elif len(columns) + shape[1] > MAX_SIDE_COLUMNS:
            notes.append(f"{quote(key)} is not side information: it passes {MAX_SIDE_COLUMNS} columns.")
        else:
            columns |= {f"{name}_{i}": part.astype(np.float64) for i, part in enumerate(archive.read(key).T)}
    return columns


def _subcarriers(path: Path, held: int, wanted: int, notes: list[str]) -> list[int]:
    """The stored subcarrier to use for each of those wanted."""
    if held == wanted:
        return list(range(held))
    if held == 1:
        notes.append("The channels have one subcarrier, so they are taken as flat across the band.")
    elif wanted == 1:
        notes.append(f"Of {held} subcarriers the middle one is used; waveform.subcarriers={held} uses all.")
    else:
        raise InputError(
            f"{path} has {held} subcarriers, not {wanted}. Set waveform.subcarriers to {held} or 1."
        )
    return [held // 2] * wanted
