"""The usual mistakes in powers, channels and beam numbers.

Each check mends its array in place, and returns masks of the unusable rows by cause.
"""

import warnings
from collections.abc import Callable

import numpy as np

from hil.errors import HilWarning, InputError
from hil.exact import maths
from hil.exact.arrays import Bools, Complexes, Floats

Place = Callable[[int], str]

_BLOCK_ROWS = 1024
_MAX_DB = 1000.0
_LARGEST = 1e100
_ENOUGH_ROWS = 30
"""For a pattern in the values to mean something."""


def check_channels(channels: Complexes) -> dict[str, Bools]:
    peaks = np.empty(len(channels))
    for start in range(0, len(channels), _BLOCK_ROWS):
        block = channels[start : start + _BLOCK_ROWS]
        peaks[start : start + _BLOCK_ROWS] = np.maximum(abs(block.real), abs(block.imag)).max(axis=(1, 2))
    return {"NaN or infinite channel": ~(peaks < _LARGEST), "no path": peaks < 1 / _LARGEST}


def check_powers(powers: Floats, place: Place) -> dict[str, Bools]:
    lowest, highest = powers.min(axis=1), powers.max(axis=1)
    usable = np.isfinite(lowest) & (highest < _LARGEST)
    if (negative := usable & (lowest < 0)).any():
        row = int(negative.argmax())
        raise InputError(
            f"{place(row)}: the power of beam {powers[row].argmin()} is {lowest[row]:g}, but linear power is "
            "never negative. If the values are in dB, call the columns power_db_0, power_db_1, ... (in an "
            "NPZ file, the array powers_db). If a noise floor was taken off, clip them at 0."
        )
    low, high = lowest[usable], highest[usable]
    if len(low) >= _ENOUGH_ROWS and low.min() > 2 and high.max() < 130 and 1 < np.median(high / low) < 8:
        _warn(
            f"{place(0)}: the powers all lie between {low.min():.3g} and {high.max():.3g}, as levels in dB "
            "would, but are read as linear. If they are in dB, call them power_db_0, power_db_1, ..."
        )
    return {"NaN or missing power": ~usable, "no power on any beam": highest == 0}


def check_levels(levels_db: Floats, place: Place) -> dict[str, Bools]:
    """Also turns the levels into linear powers."""
    lowest, highest = levels_db.min(axis=1), levels_db.max(axis=1)
    usable = highest < np.inf
    if usable.any():
        low, high = lowest[usable].min(), highest[usable].max()
        if high > _MAX_DB or 0 <= low < high <= 1:
            raise InputError(
                f"{place(int(np.where(usable, highest, -np.inf).argmax()))}: the powers are named as dB, but "
                f"run from {low:.3g} to {high:.3g}, as linear ones would. If they are linear, call the "
                "columns power_0, power_1, ... (in an NPZ file, the array powers)."
            )
    levels_db[~usable] = 0
    for start in range(0, len(levels_db), _BLOCK_ROWS):
        levels_db[start : start + _BLOCK_ROWS] = maths.from_db(levels_db[start : start + _BLOCK_ROWS])
    return {"NaN or missing power": ~usable, "no power on any beam": highest < -_MAX_DB}


def check_labels(labels: Floats, beams: int, first_beam: int | None, place: Place) -> dict[str, Bools]:
    """Also makes the labels count from 0."""
    present = np.isfinite(labels)
    first = first_beam or 0
    labels[~present] = first
    from_one = first_beam is None and labels[present].min(initial=np.inf) >= 1
    wrong = (labels != np.rint(labels)) | (labels < first) | (labels >= first + beams)
    if wrong.any():
        row = int(wrong.argmax())
        if from_one and labels.max() == beams:
            fix = "No row has beam 0, so the file seems to count from 1: add --set dataset.first_beam=1."
        elif labels[row] >= first + beams:
            fix = "If the array has more beams, say so with --set array.elements=N."
        else:
            fix = "Leave the cell empty where no beam was found, and check dataset.first_beam."
        raise InputError(
            f"{place(row)}: beam {labels[row]:g} is not a whole number from {first} to "
            f"{first + beams - 1}. {fix}"
        )
    if from_one and present.sum() >= _ENOUGH_ROWS and (labels == 1).any():
        _warn(
            f"{place(int((labels == 1).argmax()))}: beam 1 occurs but beam 0 never does. Beams are read as "
            "counting from 0; set dataset.first_beam to 1 if the file counts from 1, or to 0 if not."
        )
    labels -= first
    return {"no beam": ~present}


def _warn(message: str) -> None:
    warnings.warn(message, HilWarning, stacklevel=3)
