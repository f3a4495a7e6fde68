"""The usual mistakes in positions, for datasets and waypoints alike."""

from collections.abc import Callable

import numpy as np

from hil.datasets import geo
from hil.errors import InputError
from hil.exact.arrays import Bools, Floats

_NO_FIX = (-999, -9999, -99999, 9999, 99999)
"""In both coordinates at once, these stand for no position."""
_FAR_M = 100e3
_MAX_COORDINATE_M = 1e8


def check_positions(positions: Floats, geographic: bool, place: Callable[[int], str]) -> dict[str, Bools]:
    """Masks of the unusable rows, by cause. A mistake that spoils the whole file is an error."""
    missing = np.asarray(~np.isfinite(positions).all(axis=1))
    missing |= np.isin(positions, _NO_FIX).all(axis=1) & (positions[:, 0] == positions[:, 1])
    if not geographic:
        absurd = ~missing & (np.abs(positions) > _MAX_COORDINATE_M).any(axis=1)
        return {"no position": missing, "position out of range": absurd}
    no_fix = (positions == 0).all(axis=1)
    present = ~missing & ~no_fix
    valid = geo.on_earth(positions)
    outside = present & ~valid
    swapped = outside & geo.on_earth(positions[:, ::-1])
    if 2 * outside.sum() <= present.sum() and (present & valid).any():
        # A few swapped rows show only by landing among the others when swapped back.
        rows = np.flatnonzero(present & valid)
        centre = positions[rows[np.argsort(positions[rows, 0], kind="stable")[len(rows) // 2]]]
        usable = np.where(present[:, None], np.clip(positions, -1e3, 1e3), centre)
        swapped = present & ~_near(usable, centre) & _near(usable[:, ::-1], centre)
    elif outside.any() and not swapped.any():
        row = int(outside.argmax())
        raise InputError(
            f"{place(row)}: {_pair(positions[row])} is not a latitude and longitude in decimal degrees. "
            "Convert NMEA's ddmm.mmm or scaled integers to degrees, or call the columns x and y for metres."
        )
    if swapped.any():
        row = int(swapped.argmax())
        raise InputError(
            f"{place(row)}: latitude and longitude look swapped in {_pair(positions[row])} "
            f"({swapped.sum():,} of {len(positions):,} rows). Put the latitude, within 90 degrees, in `lat`."
        )
    return {"no position": missing, "GPS fix of 0,0": no_fix, "position out of range": outside}


def _near(positions: Floats, centre: Floats) -> Bools:
    return np.abs(geo.to_metres(positions, centre)).max(axis=1) < _FAR_M


def _pair(position: Floats) -> str:
    return f"{position[0]:.10g}, {position[1]:.10g}"
