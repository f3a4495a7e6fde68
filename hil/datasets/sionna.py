"""From Sionna RT's scene and paths to our format for paths. Nothing of Sionna is imported.

Sionna's channel H is what a pilot meets, and a pilot arrives as h^H w, so h is the conjugate of H. Its planar
array faces +x, and counts its elements down each column, from the column at -y. With our rows along -y and
our columns along +z, the element in row m and column n is the same one in both.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.spatial.transform import Rotation

from hil.arrays.pairs import HEADING
from hil.config.array import ArraySettings
from hil.config.loading import revise
from hil.datasets.moving_paths import MovingPaths, join_paths
from hil.datasets.path_arrays import path_arrays
from hil.errors import InputError
from hil.exact import maths
from hil.exact.arrays import Complexes, Floats

_OUR_AXES = np.array([[0.0, 1, 0], [-1, 0, 0], [0, 0, 1]])
"""Its columns are a row of the array, its broadside and a column, in the frame of a Sionna device."""
_ALONG_VELOCITY = 0.7
"""The least cosine between a receiver's velocity and the step to the next, for them to be one drive."""
_CHANGED = (
    "The scene has changed since these paths were traced. To convert several traces, pass a generator that "
    "yields each one as soon as it is solved."
)


@dataclass(frozen=True)
class _Trace:
    """One call of the solver: a sample for each receiver."""

    paths: MovingPaths
    positions_m: Floats
    velocities_m_per_s: Floats
    headings_deg: Floats
    station: Floats
    """The transmitter's pose, the carrier and the arrays' sizes, which every trace must share."""


def sionna_arrays(
    scene: Any,
    traces: Any,
    *,
    drives: ArrayLike | None,
    times_s: ArrayLike | None,
    transmitter: str | None,
    polarisation: int,
    array: ArraySettings,
    ue_array: ArraySettings | None,
) -> tuple[dict[str, Any], ArraySettings | None]:
    """The arrays of our format, and the UE's array. Arrays whose size is not given are the scene's."""
    if not hasattr(scene, "transmitters"):
        raise InputError(f"The first argument is Sionna's scene, not a {type(scene).__name__}.")
    parts = [
        _trace(scene, each, transmitter, polarisation)
        for each in (traces if isinstance(traces, Iterable) else [traces])
    ]
    if not any(part.paths.gains.any() for part in parts):
        raise InputError("Sionna found no path to any receiver. Move the devices, or raise max_depth.")
    if not all(np.allclose(part.station, parts[0].station, atol=1e-4) for part in parts):
        raise InputError(
            "The frequency, an array, or the transmitter's place or orientation differs between the "
            "traces. A dataset has one base station: convert each on its own."
        )
    if not array.sized:
        array = revise(array, _geometry(scene.tx_array, "tx_array", "array"))
    if not (ue_array and ue_array.sized) and (geometry := _geometry(scene.rx_array, "rx_array", "ue_array")):
        ue_array = revise(ue_array or ArraySettings(), geometry)
    positions_m = np.concatenate([part.positions_m for part in parts])
    numbers = np.repeat(np.arange(len(parts)), [len(part.positions_m) for part in parts])
    if drives is not None:
        numbers = _for_each_sample(drives, "drives", len(positions_m))
    if times_s is None:
        times_s = _times_s(positions_m, np.concatenate([part.velocities_m_per_s for part in parts]), numbers)
    arrays = {"positions_m": positions_m} | path_arrays(join_paths([part.paths for part in parts]), array)
    if len(np.unique(numbers)) > 1:
        arrays["scene"] = numbers
    if times_s is not None:
        arrays["timestamp_s"] = _for_each_sample(times_s, "times_s", len(positions_m))
    if ue_array is not None:
        arrays[HEADING] = np.concatenate([part.headings_deg for part in parts])
    return arrays, ue_array


def _numbers(tensor: Any) -> Floats:
    return np.array(tensor.numpy() if hasattr(tensor, "numpy") else tensor, dtype=np.float64)


def _points(points: Any) -> Floats:
    """(count, 3). Dr.Jit puts the coordinate first."""
    return _numbers(points).reshape(3, -1).T


def _of_devices(devices: list[Any], name: str) -> Floats:
    return np.concatenate([_points(getattr(device, name)) for device in devices])


def _trace(scene: Any, paths: Any, transmitter: str | None, polarisation: int) -> _Trace:
    if not all(hasattr(paths, name) for name in ("doppler", "synthetic_array", "tx_array", "valid")):
        raise InputError(
            f"The paths are of type {type(paths).__name__}. Give what PathSolver returns, in Sionna RT. "
            "What cir() and cfr() return has no angles or Doppler shifts: use hil.make_dataset."
        )
    if not paths.synthetic_array:
        raise InputError(
            "These paths were traced for each element, and hil needs one plane wave for each path. Call the "
            "solver with synthetic_array=True."
        )
    senders, receivers = list(scene.transmitters.values()), list(scene.receivers.values())
    index = _transmitter_index(list(scene.transmitters), transmitter)
    carrier_hz = _numbers(scene.frequency).item()
    for devices, traced in ((senders, paths.sources), (receivers, paths.targets)):
        if len(devices) != len(_points(traced)) or not np.allclose(
            _of_devices(devices, "position"), _points(traced), atol=1e-4
        ):
            raise InputError(_CHANGED)
    if _numbers(getattr(paths, "_frequency", carrier_hz)).item() != carrier_hz or not (
        paths.tx_array is scene.tx_array and paths.rx_array is scene.rx_array
    ):
        raise InputError(_CHANGED)
    at_ue, at_station = _polarised(paths, polarisation)
    facing, ue_facing = _of_devices([senders[index]], "orientation"), _of_devices(receivers, "orientation")
    if paths.tau.shape[-1]:
        real, imag = (_numbers(part)[:, at_ue, index, at_station] for part in paths.a)
        elements = maths.compose(real, imag)
        valid, delays_s, doppler_hz, *angles = (
            _numbers(getattr(paths, name))[:, index]
            for name in ("valid", "tau", "doppler", "theta_t", "phi_t", "theta_r", "phi_r")
        )
    else:
        elements = np.zeros(
            (len(receivers), paths.rx_array.array_size, paths.tx_array.array_size, 1), complex
        )
        valid, delays_s, doppler_hz, *angles = np.zeros((7, len(receivers), 1))
    exists = (valid != 0) & (elements[:, 0, 0] != 0)
    departures, arrivals = _seen_by(facing, *angles[:2]), _seen_by(ue_facing, *angles[2:])
    _check_plane_waves(elements[:, 0], departures, paths.tx_array, exists)
    _check_plane_waves(elements[:, :, 0], arrivals, paths.rx_array, exists)
    # As in cfr(), the receiver takes its timing and the carrier's phase from the first path.
    first_s = np.min(delays_s, axis=1, keepdims=True, where=valid != 0, initial=1.0)
    delays_s = np.where(exists, delays_s - first_s, 0.0)
    gains = maths.multiply(np.ascontiguousarray(elements[:, 0, 0]), maths.phasor(-carrier_hz * delays_s))
    return _Trace(
        MovingPaths(gains.conj(), -delays_s, doppler_hz, departures, arrivals, carrier_hz).only(exists),
        _points(paths.targets),
        _of_devices(receivers, "velocity"),
        (90 - np.degrees(ue_facing[:, 0])) % 360,
        np.array([*facing[0], *_points(paths.sources)[index], carrier_hz / 1e3, *elements.shape[1:3]]),
    )


def _transmitter_index(names: list[str], name: str | None) -> int:
    if name is None and len(names) == 1:
        return 0
    if name not in names:
        raise InputError(f"Name the base station with transmitter=, as one of: {', '.join(names)}.")
    return names.index(name)


def _polarised(paths: Any, polarisation: int) -> list[slice]:
    """The receiver's and the transmitter's antennas. Sionna lists one polarisation after the other."""
    ends = [(end.array_size, end.num_ant // end.array_size) for end in (paths.rx_array, paths.tx_array)]
    if polarisation not in range(most := max(count for _, count in ends)):
        raise InputError(
            f"polarisation is {polarisation!r}, and the arrays have {most}. Give 0, or 1 for the second of "
            "a dual-polarised array."
        )
    starts = [(size, size * min(polarisation, count - 1)) for size, count in ends]
    return [slice(start, start + size) for size, start in starts]


def _seen_by(orientations: Floats, zenith: Floats, azimuth: Floats) -> Floats:
    """(R, L, 3) directions in our frame of an array, from those in the scene's."""
    way = np.stack([np.sin(zenith) * np.cos(azimuth), np.sin(zenith) * np.sin(azimuth), np.cos(zenith)], -1)
    return way @ (Rotation.from_euler("ZYX", orientations).as_matrix() @ _OUR_AXES)


def _check_plane_waves(elements: Complexes, directions: Floats, array: Any, exists: Any) -> None:
    """Paths do not keep the devices' orientations, but the phases across (R, N, L) elements show them."""
    offsets = _points(array.normalized_positions) @ _OUR_AXES
    turns = np.einsum("nc,rlc->rnl", offsets - offsets[0], directions)
    first = elements[:, :1]
    wrong = np.abs(elements - first * np.exp(2j * np.pi * turns)) > 0.05 * np.abs(first) + 1e-30
    if (wrong.any(axis=1) & exists).any():
        raise InputError(_CHANGED)


def _geometry(array: Any, own_name: str, key: str) -> dict[str, Any]:
    """The settings of the same array, or none for a single antenna."""
    offsets = _points(array.normalized_positions)
    offsets -= offsets[0]
    if len(offsets) == 1:
        return {}
    rows = int(np.count_nonzero(np.abs(offsets[:, 1]) < 1e-4))
    spacing = float(np.abs(offsets[-1]).max() / max(max(rows, len(offsets) // rows) - 1, 1))
    column, row = np.divmod(np.arange(len(offsets)), rows)
    grid = spacing * np.column_stack([0 * row, column, -row])
    if len(offsets) % rows or not np.allclose(offsets, grid, atol=1e-3):
        raise InputError(
            f"scene.{own_name} is not a planar array with one spacing for rows and columns, as hil's are. "
            f"Trace with such an array, or describe one in overrides, with {key}.elements and {key}.rows."
        )
    return {"elements": len(offsets) // rows, "rows": rows, "spacing": round(spacing, 6)}


def _for_each_sample(values: ArrayLike, name: str, count: int) -> Any:
    array = np.ravel(values)
    if len(array) != count or array.dtype.kind not in "iuf" or not np.isfinite(array).all():
        raise InputError(f"{name} must have a number for each of the {count:,} receivers of all the traces.")
    return array


def _times_s(positions_m: Floats, velocities_m_per_s: Floats, drives: NDArray[Any]) -> Floats | None:
    """If each drive's receivers follow each other along their velocities, the times at which it passes."""
    times_s = np.zeros(len(drives))
    for drive in np.unique(drives):
        rows = np.flatnonzero(drives == drive)
        steps_m = np.diff(positions_m[rows], axis=0)
        velocities = (velocities_m_per_s[rows[1:]] + velocities_m_per_s[rows[:-1]]) / 2
        lengths_m, speeds = np.linalg.norm(steps_m, axis=1), np.linalg.norm(velocities, axis=1)
        if not ((steps_m * velocities).sum(axis=1) > _ALONG_VELOCITY * lengths_m * speeds).all():
            return None
        times_s[rows[1:]] = np.cumsum(lengths_m / speeds)
    return times_s if times_s.any() else None
