"""From a file's phases and gains to complex weights. Values that do not fit their unit are refused."""

import math
from collections.abc import Callable
from pathlib import Path

import numpy as np

from hil.errors import InputError
from hil.exact import maths
from hil.exact.arrays import Complexes, Floats

_LEVELS = ("gain_db", "attenuation_db", "amplitude", "gain")
_RADIANS = 6.3

Place = Callable[[int], str]
"""Names a beam's row for a message."""


def complex_weights(path: Path, parts: dict[str, Floats], place: Place) -> Complexes:
    """Complex weights from quantities that are each (beams, elements)."""
    if len({values.shape for values in parts.values()}) > 1:
        shapes = ", ".join(f"`{name}` {values.shape}" for name, values in parts.items())
        raise InputError(f"{path} has {shapes}. Give each quantity for every beam and element.")
    if parts.keys() & {"re", "im"}:
        if parts.keys() != {"re", "im"}:
            raise InputError(f"{path} has {', '.join(parts)}. Give `re` and `im` alone, or phases and gains.")
        return maths.compose(parts["re"], parts["im"])
    phases = parts.keys() & {"phase_deg", "phase_rad", "turns"}
    if len(phases) != 1 or len(parts.keys() & {*_LEVELS}) > 1:
        raise InputError(f"{path} has {', '.join(parts)}. Give one kind of phase, and at most one of gain.")
    turns = parts["turns"] if "turns" in parts else _turns(parts, place)
    amplitudes = _amplitudes(parts, place) * np.ones_like(turns)
    return (maths.phasor(turns).view(np.float64) * amplitudes.repeat(2, axis=1)).view(np.complex128)


def _turns(parts: dict[str, Floats], place: Place) -> Floats:
    phases = parts.get("phase_deg", parts.get("phase_rad"))
    assert phases is not None
    row = int(np.abs(phases).max(axis=1).argmax())
    largest = float(np.abs(phases).max())
    if largest > 1e7:
        raise InputError(f"{place(row)} has the phase {largest:g}. Give degrees, such as 0 to 360.")
    if "phase_rad" in parts:
        if largest > 2 * _RADIANS and not (phases * (256 / 360) % 1 * (phases % 1)).any():
            raise InputError(
                f"{place(row)} has the phase {largest:g}, which looks like degrees, where radians are due. "
                "Rename `phase_rad` to `phase_deg`."
            )
        return phases / maths.TAU
    # In degrees, such steps from element to element would keep every beam within 2 degrees of broadside.
    steps = np.abs(np.diff(phases, axis=1))
    small = largest <= _RADIANS or (len(phases) > 1 and steps.size and np.quantile(steps, 0.95) <= _RADIANS)
    if small and (phases % 1).any() and (phases * (256 / 360) % 1).any():
        raise InputError(
            f"{place(row)} has the file's largest phase, {largest:g}, and the phases look like radians, "
            "where degrees are due. Convert them, or rename them `phase_rad`."
        )
    return phases / 360


def _amplitudes(parts: dict[str, Floats], place: Place) -> Floats | float:
    for name, values in parts.items():
        if name not in _LEVELS:
            continue
        in_db = name.endswith("_db") or (name == "gain" and values.min() < 0)
        if in_db:
            levels_db = -values if name == "attenuation_db" else values
            return maths.from_db(np.maximum(levels_db - levels_db.max(), -600) / 2)
        if name == "gain" and not np.ptp(values):
            break
        if name == "gain" and values.max() > 1:
            raise InputError(
                f"{place(int(values.max(axis=1).argmax()))} has the gain {values.max():g}, which may be dB "
                "or not. Rename `gain` to `gain_db`, or to `amplitude` if it is linear."
            )
        for row in np.flatnonzero((values < 0).any(axis=1))[:1].tolist():
            raise InputError(f"{place(row)} has a negative amplitude. If it is in dB, rename it `gain_db`.")
        return values
    return 1.0


def normalised(weights: Complexes, place: Place) -> Complexes:
    """One factor for all beams, so that a beam that is weaker in the file stays weaker."""
    parts = weights.view(np.float64) / (np.abs(weights.view(np.float64)).max() or 1.0)
    norms = np.cumsum(parts * parts, axis=1)[:, -1]
    for row in np.flatnonzero(norms < 1e-20)[:1].tolist():
        raise InputError(
            f"{place(row)}: every weight is zero, so that beam sends nothing. Give it weights, or remove it."
        )
    return (parts / math.sqrt(norms.max())).view(np.complex128)
