"""The measured gain and phase of each element: the file that holds them, and correcting weights for them."""

import hashlib
import re
from pathlib import Path

import numpy as np

from hil.errors import InputError
from hil.exact import maths
from hil.exact.arrays import Bools, Complexes
from hil.files.table_reader import NoHeaderError, Table
from hil.files.text import open_text

VERSION = 1
DEAD_DB = 12.0
"""An element this far below the median is not made up for, since all the others would have to back off."""

_COLUMNS = ("element", "gain_db", "phase_deg")
_LIMIT_BYTES = 1 << 20
_LARGEST_GAIN_DB = 100.0
_TITLE = "hil calibration, version"


def calibration_text(gains: Complexes, note: str = "") -> str:
    gains_db = 20 * np.log10(np.maximum(np.abs(gains), 10 ** (-_LARGEST_GAIN_DB / 20)))
    rows = zip(gains_db, np.degrees(np.angle(gains)), strict=True)
    lines = [f"# {_TITLE} {VERSION}. {note}".rstrip(), ",".join(_COLUMNS)]
    lines += [f"{element},{gain:z.2f},{phase:z.2f}" for element, (gain, phase) in enumerate(rows)]
    return "\n".join(lines) + "\n"


def read_calibration(path: str | Path, elements: int) -> Complexes:
    """(elements,) complex gains, from a table with the columns element, gain_db and phase_deg."""
    path = Path(path)
    if path.suffix.lower() in (".pkl", ".pickle"):
        raise InputError(f"{path} is a pickle, which hil never opens. Measure anew with `hil calibrate`.")
    try:
        table = Table(path, _LIMIT_BYTES, lambda names: set(_COLUMNS) <= set(names))
    except NoHeaderError as error:
        raise InputError(f"{error}. A calibration has the columns {', '.join(_COLUMNS)}.") from None
    _check_version(path)
    columns = [table.names.index(name) for name in _COLUMNS]
    values = np.full((elements, 2), np.nan)
    rows = [
        pair
        for block in table.blocks()
        for pair in zip(block[0], table.numbers(*block, columns), strict=True)
    ]
    for line, row in rows:
        if not np.isfinite(row).all():
            raise InputError(f"{table.place(line)}: `{_COLUMNS[np.isfinite(row).argmin()]}` needs a number.")
    if len(rows) != elements:
        raise InputError(
            f"{path} calibrates {len(rows)} elements, but the array has {elements}. "
            "Name the file of this array."
        )
    for line, row in rows:
        place, (element, gain_db, phase_deg) = table.place(line), row
        if element not in range(elements):
            raise InputError(
                f"{place}: element {element:g} is not one of 0 to {elements - 1}. They count from 0."
            )
        if not np.isnan(values[int(element), 0]):
            raise InputError(f"{place}: element {element:g} comes twice. Give each element one row.")
        if abs(gain_db) > _LARGEST_GAIN_DB or abs(phase_deg) > 720:
            raise InputError(
                f"{place}: {gain_db:g} dB and {phase_deg:g} degrees cannot be an element's error."
            )
        values[int(element)] = gain_db, phase_deg
    turns, amplitudes = maths.phasor(values[:, 1] / 360), maths.from_db(values[:, 0] / 2)
    return maths.compose(turns.real * amplitudes, turns.imag * amplitudes)


def describe_calibration(path: str | None, gains: Complexes) -> str:
    """The file's name and a hash of its gains, for a run's record."""
    if path is None:
        return "not calibrated"
    return f"calibrated by {Path(path).name} ({hashlib.sha256(gains.tobytes()).hexdigest()[:8]})"


def dead_elements(gains: Complexes) -> Bools:
    powers = maths.power(gains)
    return powers < np.median(powers) * float(maths.from_db(-DEAD_DB))


def correctable_gains(gains: Complexes) -> Complexes:
    """The gains that weights are divided by. A dead element keeps its phase and gets the median level."""
    powers = maths.power(gains)
    lift = np.sqrt(np.where(dead_elements(gains), np.median(powers) / powers, 1.0))
    return maths.compose(gains.real * lift, gains.imag * lift)


def corrected(weights: Complexes, gains: Complexes) -> Complexes:
    """(beams, N) weights that come out as `weights` through elements of these gains.

    The largest has magnitude 1. All beams share that scale, so that they keep equal power.
    """
    gains = correctable_gains(gains)
    powers = maths.power(gains)
    weights = maths.multiply(weights, maths.compose(gains.real / powers, -gains.imag / powers))
    peak = np.sqrt(maths.power(weights).max())
    return maths.compose(weights.real / peak, weights.imag / peak)


def _check_version(path: Path) -> None:
    with open_text(path, _LIMIT_BYTES) as file:
        found = re.search(rf"{_TITLE} (\d+)", file.readline(1000))
    if found and int(found[1]) > VERSION:
        raise InputError(
            f"{path} has format version {found[1]}, and this hil reads {VERSION}. Upgrade hil-testbed."
        )
