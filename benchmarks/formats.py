"""How reading grows with the data in each format: as many samples as canyon has, against ten times as many.

Run: python -m benchmarks.formats [--scenes 100] [FORMAT ...]

The samples are made up. Arrays have 64 beams, text 16, a long table 8, and a workbook only the best beam.
"""

import argparse
import gzip
import multiprocessing
import tempfile
import zipfile
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy.io import savemat

from benchmarks.datasets import measure
from hil.cli.output import print_table

USERS = 961
_RNG = np.random.default_rng(0)
_XY = np.round(_RNG.uniform(1, 50, (USERS, 2)), 2)
_LEVELS_DB = np.round(_RNG.uniform(-90, -50, (USERS, 64)), 2)
_PATHS = _RNG.uniform(
    [-180, 1e-8, -100, -180, 60, -180, 60, 0], [180, 1e-6, -60, 180, 120, 180, 120, 1], (USERS, 5, 8)
)


def _arrays(scenes: int) -> dict[str, Any]:
    return {
        "scene": np.repeat(np.arange(scenes), USERS),
        "positions": np.tile(_XY, (scenes, 1)),
        "powers_db": np.tile(_LEVELS_DB, (scenes, 1)),
    }


def _frame(scenes: int) -> Any:
    import pandas as pd

    scene, positions, levels = _arrays(scenes).values()
    powers = {f"power_db_{beam}": column for beam, column in enumerate(levels.T)}
    return pd.DataFrame({"scene": scene, "x": positions[:, 0], "y": positions[:, 1], **powers})


def _text(scenes: int, header: str, rows: list[str]) -> Iterator[bytes]:
    yield f"scene,{header}\n".encode()
    for scene in range(scenes):
        yield "".join(f"{scene},{row}\n" for row in rows).encode()


def _wide(scenes: int) -> Iterator[bytes]:
    rows = [",".join(map(str, row)) for row in np.c_[_XY, _LEVELS_DB[:, :16]].tolist()]
    return _text(scenes, "x,y," + ",".join(f"power_db_{beam}" for beam in range(16)), rows)


def _long(scenes: int) -> Iterator[bytes]:
    rows = [
        f"{x},{y},{beam},{levels[beam]}"
        for (x, y), levels in zip(_XY, _LEVELS_DB, strict=True)
        for beam in range(8)
    ]
    return _text(scenes, "x,y,beam,power_db", rows)


def _streamed(
    opener: Callable[..., Any], text: Callable[[int], Iterator[bytes]], path: Path, scenes: int
) -> None:
    with opener(path, "wb") as file:
        file.writelines(text(scenes))


def _zip(path: Path, scenes: int) -> None:
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("d.csv", b"".join(_wide(scenes)))


def _workbook(path: Path, scenes: int) -> None:
    import openpyxl

    book = openpyxl.Workbook(write_only=True)
    sheet, rows = book.create_sheet(), np.c_[_XY, _LEVELS_DB.argmax(axis=1)].tolist()
    sheet.append(["scene", "x", "y", "beam"])
    for scene in range(scenes):
        for row in rows:
            sheet.append([scene, *row])
    book.save(path)


def _hdf5(path: Path, scenes: int) -> None:
    import h5py

    with h5py.File(path, "w") as file:
        file.update(_arrays(scenes))


def _mat73(path: Path, scenes: int) -> None:
    import hdf5storage

    options = hdf5storage.Options(store_python_metadata=False, compress=False)
    hdf5storage.writes(_arrays(scenes), filename=str(path), options=options)


def _rds(path: Path, scenes: int) -> None:
    import rdata

    rdata.write_rds(path, _frame(scenes), compression=None)


def _npy_folder(path: Path, scenes: int) -> None:
    path.mkdir()
    for name, values in _arrays(scenes).items():
        np.save(path / name, values)


def _deepmimo(version: int, path: Path, scenes: int) -> None:
    (first := path / "scene_0").mkdir(parents=True)
    if version == 3:
        cells = np.empty((1, USERS), dtype=object)
        cells[0] = [{"p": paths.T} for paths in _PATHS]
        variables = {"channels": cells, "rx_locs": np.c_[_XY, np.ones((USERS, 3))], "tx_loc": np.zeros(3)}
        savemat(first / f"BS1_UE_0-{USERS}.mat", variables)
    else:
        for kind, columns in (("CIR", [7, 0, 1, 2]), ("DoD", [7, 5, 6, 7])):
            flat = np.c_[np.arange(USERS), np.full(USERS, 5), _PATHS[:, :, columns].reshape(USERS, -1)]
            savemat(first / f"a.1.{kind}.mat", {kind: np.r_[USERS, flat.ravel()]})
        savemat(first / "a.Loc.mat", {"Loc": np.c_[np.arange(USERS), _XY, np.ones((USERS, 3))]})
        savemat(first / "a.TX_Loc.mat", {"Loc": np.zeros((1, 6))})
    for scene in range(1, scenes):
        (path / f"scene_{scene}").symlink_to(first)


def _deepsense(path: Path, scenes: int) -> None:
    path.mkdir()
    for user in range(USERS):
        np.savetxt(path / f"p{user}.txt", 10 ** (_LEVELS_DB[user, :16] / 10))
        np.savetxt(path / f"g{user}.txt", 33 + _XY[user] / 1e5)
    text = b"".join(
        _text(scenes, "unit1_pwr_60ghz,unit2_loc", [f"p{user}.txt,g{user}.txt" for user in range(USERS)])
    )
    (path / "scenario1.csv").write_bytes(text.replace(b"scene", b"seq_index", 1))


WRITERS: dict[str, Callable[[Path, int], object]] = {
    "npz": lambda path, scenes: np.savez(path, **_arrays(scenes)),
    "npy": _npy_folder,
    "mat": lambda path, scenes: savemat(path, _arrays(scenes)),
    "v73.mat": _mat73,
    "h5": _hdf5,
    "parquet": lambda path, scenes: _frame(scenes).to_parquet(path),
    "rds": _rds,
    "csv": partial(_streamed, open, _wide),
    "csv.gz": partial(_streamed, partial(gzip.open, compresslevel=1), _wide),
    "zip": _zip,
    "long.csv": partial(_streamed, open, _long),
    "deepmimo-v3": partial(_deepmimo, 3),
    "deepmimo-v2": partial(_deepmimo, 2),
    "deepsense": _deepsense,
    "xlsx": _workbook,
}


def _write(name: str, path: Path, scenes: int) -> None:
    WRITERS[name](path, scenes)


def _measured(name: str, scenes: int) -> tuple[int, float, float]:
    with tempfile.TemporaryDirectory() as folder:
        # A process inherits the peak memory of its parent, so the file is not made in this one.
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            pool.submit(_write, name, path := Path(folder, f"d.{name}"), scenes).result()
        return measure(path)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("formats", nargs="*", metavar="FORMAT", help=f"some of {', '.join(WRITERS)}")
    parser.add_argument("--scenes", type=int, default=100, help=f"of {USERS} samples each")
    options = parser.parse_args()
    if unknown := set(options.formats) - set(WRITERS):
        parser.error(f"no such format: {', '.join(sorted(unknown))}")
    for name in options.formats or WRITERS:
        (samples, s, mb), (more, more_s, more_mb) = (_measured(name, n * options.scenes) for n in (1, 10))
        times, sizes = (
            f"{s:.1f} s, {more_s:.1f} s ({more_s / s:.1f}x)",
            f"{mb:.0f} MB, {more_mb:.0f} MB ({more_mb / mb:.1f}x)",
        )
        print_table([(f"{name:12}", f"{samples:,} and {more:,} samples", times, sizes)])


if __name__ == "__main__":
    main()
