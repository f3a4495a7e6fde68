"""A DeepMIMO v4 scenario: one folder of matrices, or one such folder for each scene."""

import re
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from hil.config.dataset import DatasetSettings
from hil.datasets.contents import Contents, Request
from hil.datasets.formats.traced_users import LIMIT_BYTES, SUBCARRIERS, Users, traced_contents
from hil.datasets.rays import Rays
from hil.errors import InputError
from hil.exact import maths
from hil.exact.arrays import Bools, Floats
from hil.files.containers import by_number, read_matrix

_POWER_FILE = re.compile(r"power_t(\d{3})_tx(\d{3})_r(\d{3})\.(npz|mat|npy)")


class TxRxPair(NamedTuple):
    """A base station and a set of users. The names are those of the settings."""

    tx_set: int
    tx_index: int
    rx_set: int

    def read(self, folder: Path, key: str) -> Floats:
        stem = f"{key}_t{self.tx_set:03}_tx{self.tx_index:03}_r{self.rx_set:03}"
        for suffix in (".npz", ".mat", ".npy"):
            if (folder / (stem + suffix)).exists():
                return read_matrix(folder / (stem + suffix), key, LIMIT_BYTES)
        raise InputError(f"{folder} has no {stem}.npz or .mat. Copy or convert the scenario again.")


def recognises(path: Path) -> bool:
    return path.is_dir() and bool(_links(path) or any(map(_links, _subfolders(path))))


def read(path: Path, request: Request) -> Contents:
    folders = [path] if _links(path) else _scene_folders(path)
    notes: list[str] = []
    link = _choose_link(folders[0], request.settings, notes)
    groups = (
        Users(folder, scene, _points(folder, link, "rx_pos"), partial(_paths, folder, link, request))
        for scene, folder in enumerate(folders)
    )
    return traced_contents(
        path, groups, lambda: _points(folders[0], link, "tx_pos")[0], link._asdict(), request, notes
    )


def _links(folder: Path) -> list[TxRxPair]:
    matches = (_POWER_FILE.fullmatch(file.name) for file in folder.glob("power_t*"))
    return sorted({TxRxPair(int(match[1]), int(match[2]), int(match[3])) for match in matches if match})


def _subfolders(path: Path) -> list[Path]:
    """In the order of their numbers: scene_2 before scene_10."""
    folders = [folder for folder in path.iterdir() if folder.is_dir() and not folder.name.startswith(".")]
    return sorted(folders, key=by_number)


def _scene_folders(path: Path) -> list[Path]:
    """A folder that is named like the scenes counts even if empty, since skipping it would move the split."""
    folders = _subfolders(path)
    stems = {re.sub(r"\d+", "0", folder.name) for folder in folders if _links(folder)}
    if len(stems) > 1 and not (path / "params.json").exists():
        names = ", ".join(folder.name for folder in folders[:5] if _links(folder))
        raise InputError(
            f"{path} seems to hold several DeepMIMO scenarios ({names}). Give the folder of one."
        )
    return [folder for folder in folders if re.sub(r"\d+", "0", folder.name) in stems]


def _choose_link(folder: Path, settings: DatasetSettings, notes: list[str]) -> TxRxPair:
    links = _links(folder)
    asked = {name: value for name in TxRxPair._fields if (value := getattr(settings, name)) is not None}
    fitting = [link for link in links if asked.items() <= link._asdict().items()]
    offered = "; ".join(
        f"{name} {sorted({getattr(link, name) for link in links})}" for name in TxRxPair._fields
    )
    if not fitting:
        wanted = ", ".join(f"dataset.{name}={value}" for name, value in asked.items())
        raise InputError(f"{folder} has no paths for {wanted or 'any base station'}. It has {offered}.")
    # Base stations are receivers too, in small sets of their own.
    fitting = [link for link in fitting if link[:2] == fitting[0][:2]]
    chosen = max(fitting, key=lambda link: len(link.read(folder, "rx_pos")))
    if len(links) > 1:
        used = ", ".join(f"dataset.{name}={value}" for name, value in chosen._asdict().items())
        notes.append(f"Read with {used}. The folder has {offered}.")
    return chosen


def _points(folder: Path, link: TxRxPair, key: str) -> Floats:
    points = link.read(folder, key)
    if points.shape[1] != 3 or not len(points):
        raise InputError(f"{folder}: {key} has shape {points.shape}, but must be points x 3.")
    return points[:, :2]


def _paths(folder: Path, link: TxRxPair, request: Request, users: Bools) -> Iterator[Rays]:
    matrices: list[Floats] = []
    wideband, arrivals = any(request.frequencies_hz), ("aoa_az", "aoa_el") * (request.ue_array is not None)
    for key in ("power", "phase", "aod_az", "aod_el", *["delay"] * wideband, *arrivals):
        matrix = link.read(folder, key)
        if len(matrix) != len(users) or (matrices and matrix.shape[1] != matrices[0].shape[1]):
            raise InputError(
                f"{folder}: {key} has shape {matrix.shape}, but must have a row for each of the {len(users)} "
                "users in rx_pos, and as many paths as power has. Convert the scenario again."
            )
        matrices.append(matrix[users])
    power_db, phase, azimuth, zenith = matrices[:4]
    delay = matrices[4] if wideband else np.zeros_like(power_db)
    yield Rays(power_db - maths.to_db(SUBCARRIERS), phase, azimuth, zenith, delay, *matrices[4 + wideband :])
