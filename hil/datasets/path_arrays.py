"""Our format for ray-traced paths with their Doppler shifts: named arrays, in a file or in memory.

Gains and delays are stored as a tracer gives them, for what a pilot meets. h is the conjugate of that.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hil.config.array import ArraySettings, link_codebook
from hil.config.loading import revise
from hil.datasets.contents import FOLD, MAX_ROWS, Contents, Request
from hil.datasets.moving_paths import MovingPaths
from hil.errors import InputError
from hil.exact.arrays import Bools, Complexes
from hil.files.stored import StoredArray

VERSION_NAME = "hil_paths_version"
_VERSION = 1
_GEOMETRY = ("elements", "rows", "spacing")
_POSITIONS = ("positions", "positions_m")
_OF_ROWS = ("scene", "timestamp_s", FOLD)
_STANDING = "no path has a Doppler shift, as nothing had a velocity when they were traced"
_UNIT_TOLERANCE = 1e-3


def path_arrays(paths: MovingPaths, array: ArraySettings | None) -> dict[str, Any]:
    """All of the format but the positions, scenes and times. `array` is the reader's default."""
    sized = array is not None and array.sized and not array.file
    return {
        VERSION_NAME: np.array(_VERSION),
        "carrier_hz": np.array(paths.carrier_hz),
        **{f"array_{key}": np.array(getattr(array, key)) for key in _GEOMETRY if sized},
        "path_gains": paths.gains.conj(),
        "path_delays_s": -paths.delays_s,
        "path_doppler_hz": paths.doppler_hz,
        "path_departures": paths.departures,
        "path_arrivals": paths.arrivals,
    }


class _Taken:
    """Hands out each array once, checked for its shape."""

    def __init__(self, source: str, arrays: Mapping[str, StoredArray]) -> None:
        self.source, self.left = source, dict(arrays)

    def array(self, name: str, shape: tuple[int | None, ...], dtype: type = np.float64) -> NDArray[Any]:
        """None in `shape` is any length."""
        if name not in self.left:
            raise InputError(f"{self.source} holds paths, but has no `{name}`. Write it again, whole.")
        stored = self.left.pop(name)
        held = stored.shape
        if len(shape) < 2 and sum(length != 1 for length in held) <= len(shape):  # MATLAB has only matrices
            held = (int(np.prod(held)),) * len(shape)
        fits = len(held) == len(shape) and all(a in (None, b) for a, b in zip(shape, held, strict=True))
        if not fits or stored.dtype.kind not in "iuf" + "c" * (dtype is np.complex128):
            wanted = " x ".join("any" if length is None else str(length) for length in shape) or "one"
            raise InputError(
                f"{self.source}: `{name}` is {stored.dtype} of shape {stored.shape}, but must be {wanted} "
                f"{'complex' if dtype is np.complex128 else 'real'} number{'s' * bool(shape)}."
            )
        return stored.read().astype(dtype).reshape(held)

    def number(self, name: str) -> float:
        return float(self.array(name, ()))


def read_paths(source: str, arrays: Mapping[str, StoredArray], request: Request) -> Contents:
    taken = _Taken(source, arrays)
    if (version := taken.number(VERSION_NAME)) != _VERSION:
        raise InputError(
            f"{source} holds paths in version {version:g} of the format, and this hil reads version "
            f"{_VERSION}. Upgrade hil."
        )
    paths, broken = _paths(taken)
    count = len(paths.gains)
    positions = taken.array(next((name for name in _POSITIONS if name in arrays), "positions"), (count, None))
    if positions.shape[1] not in (2, 3):
        raise InputError(f"{source}: the positions have shape {positions.shape}. Give x and y, in metres.")
    scenes, times_s, folds = (taken.array(name, (count,)) if name in arrays else None for name in _OF_ROWS)
    notes = [f"The channels are made from paths that were traced at {paths.carrier_hz / 1e9:g} GHz."]
    array = _array(taken, request.array)
    if request.settings.rotation_deg is not None or request.settings.ue_rotation_deg is not None:
        notes.append("The arrays face as they did in the trace, whatever rotation is set under `dataset`.")
    taken.left.pop("channels", None)  # for other programs; ours are made for the arrays that are asked for
    vectors = (count,), (count, 1), (1, count)
    side = [name for name, each in taken.left.items() if each.shape in vectors and each.dtype.kind in "iuf"]
    columns = {name: taken.array(name, (count,)) for name in side}
    wide = [
        name for name, each in taken.left.items() if each.shape[:1] == (count,) and each.dtype.kind in "iuf"
    ]
    whole = {name: taken.left.pop(name).read().reshape(count, -1) for name in wide}
    codebooks = array.codebook(), request.ue_array.codebook() if request.ue_array else None

    def values(wanted: Bools) -> Complexes:
        channels = paths.select(wanted).channels(*codebooks, request.frequencies_hz)
        channels[broken[wanted]] = np.nan
        return channels

    return Contents(
        positions=positions[:, :2],
        kind="channels",
        shape=(link_codebook(array, request.ue_array).antennas, len(request.frequencies_hz)),
        values=values,
        place=lambda row: f"{source}, sample {row}",
        scenes=scenes,
        columns=columns,
        arrays=whole,
        notes=notes,
        times_s=times_s,
        ordered=True if scenes is None and times_s is not None and (np.diff(times_s) > 0).all() else None,
        unused=list(taken.left),
        traced=True,
        folds=folds,
        array=array,
        paths=paths.select,
        still_because=_STANDING,
    )


def _paths(taken: _Taken) -> tuple[MovingPaths, Bools]:
    """With a mask of the samples in which a path that exists lacks a number."""
    carrier_hz = taken.number("carrier_hz")
    if not 1e6 < carrier_hz < 1e13:
        raise InputError(f"{taken.source}: `carrier_hz` is {carrier_hz:g}. Give it in Hz, such as 28e9.")
    gains = taken.array("path_gains", (None, None), np.complex128)
    if not gains.size or len(gains) > MAX_ROWS:
        raise InputError(f"{taken.source} must have paths for 1 to {MAX_ROWS:,} samples. Trace it again.")
    delays_s, doppler_hz = (taken.array(name, gains.shape) for name in ("path_delays_s", "path_doppler_hz"))
    ways = {name: taken.array(name, (*gains.shape, 3)) for name in ("path_departures", "path_arrivals")}
    sound = (np.abs(gains) < 1e50) & np.isfinite(delays_s) & np.isfinite(doppler_hz)
    for way in ways.values():
        sound &= np.isfinite(way).all(axis=2)
    used = sound & (gains != 0)

    def check(name: str, wrong: Bools, rule: str) -> None:
        if (wrong & used).any():
            sample, path = np.argwhere(wrong & used)[0]
            raise InputError(f"{taken.source}, sample {sample}, path {path}: `{name}` must be {rule}.")

    check("path_delays_s", np.abs(delays_s) > 1e-2, "in seconds, and under 0.01")
    check("path_doppler_hz", np.abs(doppler_hz) > 1e-4 * carrier_hz, "in Hz, and under 1e-4 of the carrier")
    for name, way in ways.items():
        lengths = np.hypot(np.hypot(way[..., 0], way[..., 1]), way[..., 2])
        check(name, np.abs(lengths - 1) > _UNIT_TOLERANCE, "a unit vector")
    departures, arrivals = ways.values()
    paths = MovingPaths(gains.conj(), -delays_s, doppler_hz, departures, arrivals, carrier_hz)
    return paths.only(used), (~sound & (gains != 0)).any(axis=1)


def _array(taken: _Taken, asked: ArraySettings) -> ArraySettings:
    """The one that was traced, unless the size of another was given."""
    numbers = {key: taken.number(f"array_{key}") for key in _GEOMETRY if f"array_{key}" in taken.left}
    stored = {key: int(each) if each.is_integer() else each for key, each in numbers.items()}
    if asked.sized:
        return asked
    try:
        return revise(asked, {key: each for key, each in stored.items() if key not in asked.model_fields_set})
    except InputError as error:
        raise InputError(f"{taken.source} describes an array that cannot be used. {error}") from None
