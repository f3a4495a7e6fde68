"""Measured beam patterns: one CSV, a folder with a CSV for each beam (the Talon's), or DeepSense's folder."""

import re
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from hil.arrays.beam_data import VERSION_KEY, BeamPatterns
from hil.arrays.beam_table import BEAM_COLUMNS, LIMIT_BYTES, BeamTable, entries_of, numbered
from hil.arrays.codebook import MAX_ANTENNAS, MAX_WEIGHTS
from hil.errors import InputError
from hil.exact import maths
from hil.exact.arrays import Floats, Ints
from hil.files.containers import container_of, open_arrays

PATTERNS_FILE = "patterns.csv"

_IN_DEGREES = tuple(
    f"{name}{unit}" for unit in ("_deg", "_degrees", "") for name in ("angle", "azimuth", "az", "pan")
)
_IN_RADIANS = ("angle_rad", "azimuth_rad", "az_rad", "pan_rad")
_TILTS = ("elevation_deg", "elevation", "tilt_rad", "tilt_deg", "tilt")
_IN_DB = (
    "gain_db",
    "gain_dbi",
    "power_db",
    "power_dbm",
    "beam_db",
    "sector_db",
    "snr_db",
    "snr_mean",
    "rssi",
)
_LINEAR = ("power",)
_UNSTATED = ("gain", "beam", "sector")
_HEADER = (
    "`angle_deg, gain_db_0, gain_db_1, ...` above a row for each angle, or with `beam, angle_deg, gain_db`"
)
_DEEPSENSE_FILE, _DEEPSENSE_BEAMS = "built_in_beam_pattern_{}.mat", 64
_DEEPSENSE_FIRST_DEG, _DEEPSENSE_LAST_DEG = -86.0, 94.0
"""Its angles fall from 176 to -4 degrees, counted from the array's axis."""
_DEEPEST_DB = -120.0

_Cut = tuple[Floats, Floats]
"""One beam's angles in degrees and its gains in dB, NaN where missing."""


def pattern_lines(
    angles_deg: ArrayLike, gains_db: ArrayLike, numbers: ArrayLike | None = None
) -> Iterator[str]:
    """The CSV that `read_patterns` reads, from gains (beams, angles). NaN leaves a cell empty."""
    gains = np.asarray(gains_db, dtype=np.float64)
    beams = np.arange(len(gains)) if numbers is None else np.asarray(numbers)
    yield ",".join(["angle_deg", *(f"gain_db_{beam}" for beam in beams.tolist())]) + "\n"
    for angle, row in zip(np.asarray(angles_deg, dtype=np.float64), gains.T, strict=True):
        yield ",".join([f"{angle:.4f}", *("" if np.isnan(gain) else f"{gain:.4f}" for gain in row)]) + "\n"


def read_patterns(path: Path) -> BeamPatterns:
    if path.is_dir():
        return _from_folder(path)
    if not container_of(path):
        return _assembled(_table_cuts(_table(path)), lambda beam: f"{path}: beam {beam}")
    if VERSION_KEY in (held := open_arrays(path, LIMIT_BYTES)):
        return BeamPatterns.from_arrays({name: array.read() for name, array in held.items()}, path)
    raise InputError(
        f"{path} is not a table of patterns. Give a CSV with {_HEADER}, or the folder of DeepSense's "
        "patterns. Weights go in the key `codebook`."
    )


def _from_folder(folder: Path) -> BeamPatterns:
    if any(folder.glob(_DEEPSENSE_FILE.format("*"))):
        # Column k of DeepSense's power files is the pattern in file 63 - k.
        files = [folder / _DEEPSENSE_FILE.format(number) for number in reversed(range(_DEEPSENSE_BEAMS))]
        return _assembled(dict(enumerate(map(_deepsense_cut, files))), lambda beam: str(files[beam]))
    if (folder / PATTERNS_FILE).is_file():
        return read_patterns(folder / PATTERNS_FILE)
    by_beam: dict[int, Path] = {}
    for file in sorted((folder / "sectors" if (folder / "sectors").is_dir() else folder).iterdir()):
        if (match := re.fullmatch(r"[^.].*?(\d{1,9})\.csv|(\d)\.csv", file.name.lower())) and (
            other := by_beam.setdefault(int(re.findall(r"\d+", match[0])[-1]), file)
        ) != file:
            raise InputError(
                f"{other} and {file.name} have the same beam number. Keep one set in the folder."
            )
    if not by_beam:
        raise InputError(
            f"{folder} holds no patterns. Give a CSV with {_HEADER}; a folder with a CSV for each beam, "
            "whose name ends in the beam's number; or the folder of DeepSense's patterns."
        )
    cuts = {}
    for beam, file in by_beam.items():
        cuts[beam], *more = _table_cuts(_table(file)).values()
        if more:
            raise InputError(f"{file} holds several beams. Name that file, and not its folder.")
    return _assembled(cuts, lambda beam: str(by_beam[beam]))


def _deepsense_cut(path: Path) -> _Cut:
    held = open_arrays(path, LIMIT_BYTES)
    values = held["beam_pattern"].read() if "beam_pattern" in held else np.empty(0)
    if values.dtype.kind != "f" or not 3 <= values.size == max(values.shape) or (values < 0).any():
        raise InputError(f"{path} needs `beam_pattern`, one row of linear powers. Copy the file again.")
    powers = values.ravel().astype(np.float64)
    powers[0] = powers[1]  # the first sample is faulty, and the authors replace it likewise
    step = (_DEEPSENSE_LAST_DEG - _DEEPSENSE_FIRST_DEG) / (len(powers) - 1)
    return _DEEPSENSE_FIRST_DEG + np.arange(len(powers), dtype=np.float64) * step, _in_db(powers)


def _table(path: Path) -> BeamTable:
    return BeamTable(
        path, lambda names: len(names) > 1 and bool({*names} & {*_IN_DEGREES, *_IN_RADIANS}), _HEADER
    )


def _table_cuts(table: BeamTable) -> dict[int, _Cut]:
    angles_deg = _angles_deg(table)
    if (tilt := table.first_of(_TILTS)) and np.ptp(table.read([tilt])):
        raise InputError(
            f"{table.path} has several values of `{tilt}`. Keep one cut, in the plane of the row."
        )
    for stems in (_IN_DB, _LINEAR, _UNSTATED):
        if columns := numbered(table.names, stems):
            gains_db = _gains_db(table, list(columns.values()), stems)
            return {beam: (angles_deg, gains) for beam, gains in zip(columns, gains_db.T, strict=True)}
        if name := table.first_of([stem for stem in stems if stem not in BEAM_COLUMNS]):
            gains_db, beam_column = _gains_db(table, [name], stems)[:, 0], table.first_of(BEAM_COLUMNS)
            beams = table.whole(beam_column) if beam_column else np.zeros(len(gains_db), dtype=np.int64)
            return {
                int(beam): (angles_deg[beams == beam], gains_db[beams == beam]) for beam in np.unique(beams)
            }
    raise InputError(f"{table.path} has angles but no gains of beams. It needs {_HEADER}.")


def _angles_deg(table: BeamTable) -> Floats:
    name = table.first_of((*_IN_RADIANS, *_IN_DEGREES))
    assert name is not None
    angles = table.read([name])[:, 0]
    row = int(np.abs(angles).argmax())
    largest = f"{table.place(row)}: the largest `{name}` is {angles[row]:g}"
    if name in _IN_RADIANS:
        if abs(angles[row]) > 6.3:
            raise InputError(f"{largest}, which looks like degrees. Rename the column `angle_deg`.")
        return angles * (360 / maths.TAU)
    if abs(angles[row]) <= 6.3 and (angles * 4 % 1).any():
        raise InputError(
            f"{largest}, which looks like radians, where degrees are due. Convert the angles, or rename the "
            "column `angle_rad`."
        )
    if abs(angles[row]) > 360:
        raise InputError(f"{largest}. Give degrees from broadside, from -180 to 180.")
    return angles


def _gains_db(table: BeamTable, names: list[str], stems: tuple[str, ...]) -> Floats:
    values = table.read(names, complete=False)
    negative = np.argwhere(values < 0)[:1].tolist()
    if stems is _IN_DB or (stems is _UNSTATED and negative):
        return np.maximum(values, -1000)
    if stems is _UNSTATED:
        raise InputError(
            f"{table.path}: `{names[0]}` may be in dB or not. Call the columns `gain_db_0, gain_db_1, ...`, "
            "or `power_0, power_1, ...` if they are linear."
        )
    for row, column in negative:
        raise InputError(
            f"{table.place(row)}: `{names[column]}` is negative, which a linear power cannot be. If the "
            "values are in dB, call the columns `gain_db_0, gain_db_1, ...`."
        )
    return _in_db(values)


def _in_db(powers: Floats) -> Floats:
    known = np.isfinite(powers)
    return np.where(known, maths.to_db(np.where(known, np.maximum(powers, 1e-100), 1)), np.nan)


def _assembled(cuts: dict[int, _Cut], place: Callable[[int], str]) -> BeamPatterns:
    """All beams at all the angles at which any was measured. A repeated angle gets the mean in dB."""
    numbers: Ints = np.array(sorted(cuts))
    merged = []
    for beam in numbers.tolist():
        angles_deg, gains_db = cuts[beam]
        known = ~np.isnan(gains_db)
        wrapped = np.rint((180 - (180 - angles_deg[known]) % 360) * 1e4) / 1e4
        distinct, owner = np.unique(wrapped, return_inverse=True)
        if len(distinct) < 2 or gains_db[known].max() <= -999:
            raise InputError(f"{place(beam)} needs a gain above zero, and values at two angles or more.")
        merged.append((distinct, np.bincount(owner, gains_db[known]) / np.bincount(owner)))
    angles_deg = np.unique(np.concatenate([angles for angles, _ in merged]))
    if len(merged) > MAX_ANTENNAS or len(merged) * len(angles_deg) > MAX_WEIGHTS:
        raise InputError(
            f"{place(int(numbers[0]))} is one of {len(merged):,} beams at {len(angles_deg):,} angles, past "
            f"the limits of {MAX_ANTENNAS:,} beams and {MAX_WEIGHTS:,} values. Use the same angles for all "
            "beams."
        )
    gains_db = np.stack([_interpolated(angles_deg, *cut) for cut in merged])
    gains = maths.from_db(np.maximum(gains_db - gains_db.max(), _DEEPEST_DB))
    return BeamPatterns(angles_deg=angles_deg, gains=gains, entries=entries_of(numbers))


def _interpolated(wanted: Floats, angles: Floats, values: Floats) -> Floats:
    """Across a gap, a straight line. Beyond the ends, the end's value."""
    below = np.clip(angles.searchsorted(wanted, "right") - 1, 0, len(angles) - 2)
    share = np.clip((wanted - angles[below]) / (angles[below + 1] - angles[below]), 0, 1)
    return values[below] * (1 - share) + values[below + 1] * share
