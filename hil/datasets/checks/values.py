"""The usual mistakes in channels and beam numbers.

Each check mends its array in place, and returns masks of the unusable rows by cause.
"""

from collections.abc import Callable

import numpy as np

from hil.errors import InputError, warn
from hil.exact.arrays import Bools, Complexes, Floats

Place = Callable[[int], str]

_BLOCK_ROWS = 1024
_LARGEST = 1e100
_NO_BEAM = (255, 999, 9999, 65535, 2**32 - 1)
"""Like one negative number, these stand for no beam where the array has fewer."""
_ENOUGH_ROWS = 30
"""For a pattern in the values to mean something."""


def check_channels(channels: Complexes) -> dict[str, Bools]:
    peaks = np.empty(len(channels))
    for start in range(0, len(channels), _BLOCK_ROWS):
        block = channels[start : start + _BLOCK_ROWS]
        peaks[start : start + _BLOCK_ROWS] = np.maximum(abs(block.real), abs(block.imag)).max(axis=(1, 2))
    return {"NaN or infinite channel": ~(peaks < _LARGEST), "no path": peaks < 1 / _LARGEST}


def check_labels(labels: Floats, beams: int, first_beam: int | None, place: Place) -> dict[str, Bools]:
    """Also makes the labels count from 0."""
    present = np.isfinite(labels) & (labels >= 0) & ~(np.isin(labels, _NO_BEAM) & (labels > beams))
    if (
        np.any(present & (labels > beams))
        or (labels < 0).sum() > (labels == labels.min(initial=0, where=labels < 0)).sum()
    ):
        present = np.isfinite(labels)  # not stand-ins, but beams of a larger array, or angles
    first = first_beam or 0
    labels[~present] = first
    from_one = first_beam is None and labels[present].min(initial=np.inf) >= 1
    wrong = (labels != np.rint(labels)) | (labels < first) | (labels >= first + beams)
    if wrong.any():
        row = int(wrong.argmax())
        if from_one and labels.max() == beams:
            fix = "No row has beam 0, so the file seems to count from 1: add --set dataset.first_beam=1."
        elif np.mean(labels != np.rint(labels)) > 0.1:
            fix = "These are not beam numbers: name the column that has them with dataset.columns.label."
        elif labels[row] >= first + beams:
            fix = "If the array has more beams, say so with --set array.elements=N."
        else:
            fix = "Leave the cell empty where no beam was found, and check dataset.first_beam."
        raise InputError(
            f"{place(row)}: beam {labels[row]:g} is not a whole number from {first} to "
            f"{first + beams - 1}. {fix}"
        )
    if from_one and present.sum() >= _ENOUGH_ROWS and (labels == 1).any():
        warn(
            f"{place(int((labels == 1).argmax()))}: beam 1 occurs but beam 0 never does. Beams are read as "
            "counting from 0; set dataset.first_beam to 1 if the file counts from 1, or to 0 if not."
        )
    labels -= first
    return {"no beam": ~present}
