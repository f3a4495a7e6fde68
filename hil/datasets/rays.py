"""Channels from ray-traced paths, with the same bits on every machine."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hil.arrays.geometry import array_response
from hil.config.array import ArraySettings
from hil.exact import maths
from hil.exact.arrays import Complexes, Floats

_SNAP_DEG = 5
_BLOCK_VALUES = 1 << 14


@dataclass(frozen=True)
class Rays:
    """Each is (users, paths). A path whose power is NaN does not exist."""

    power_db: Floats
    phase_deg: Floats
    azimuth_deg: Floats
    zenith_deg: Floats
    delay_s: Floats


def facing(offsets: Floats) -> float:
    """The mean azimuth of users at (M, 2) offsets from the array: a whole degree, or an axis if near one."""
    distances = np.hypot(offsets[:, 0], offsets[:, 1])
    away = np.isfinite(distances) & (distances > 0)
    x, y = (offsets[away] / distances[away, None]).sum(axis=0)
    if math.hypot(x, y) <= 1e-6 * len(offsets):  # all round the array
        return 0.0
    azimuth = round(math.degrees(math.atan2(y, x)))
    axis = 90 * round(azimuth / 90)
    return float(axis if abs(azimuth - axis) <= _SNAP_DEG else azimuth)


def add_paths(
    channels: Complexes,
    paths: Rays,
    array: ArraySettings,
    rotation_deg: float,
    frequencies_hz: Sequence[float],
) -> None:
    """Add to (users, N, K) channels each path's gain times exp(2 pi j (spacing n cosine - frequency delay)).

    The array is upright, and its broadside has the azimuth `rotation_deg`. A broken path gives NaN.
    """
    _, antennas, subcarriers = channels.shape
    step = max(1, _BLOCK_VALUES // (antennas * subcarriers))
    exists = ~np.isnan(paths.power_db) & (paths.power_db != -np.inf)
    sound = paths.power_db < 1000
    for values in (paths.phase_deg, paths.azimuth_deg, paths.zenith_deg, paths.delay_s):
        sound &= np.abs(values) < 1e6
    for path in range(exists.shape[1]):
        users = np.flatnonzero(sound[:, path] & exists[:, path])
        if not len(users):
            continue
        zenith = maths.phasor(paths.zenith_deg[users, path] / 360)
        across = zenith.imag * maths.phasor((paths.azimuth_deg[users, path] - rotation_deg) / 360).imag
        turns = paths.phase_deg[users, path, None] / 360 - paths.delay_s[users, path, None] * frequencies_hz
        # The factor undoes the unit norm of the steering vectors.
        amplitudes = np.sqrt(maths.from_db(paths.power_db[users, path, None]) * antennas)
        gains = (maths.phasor(turns).view(np.float64) * amplitudes).view(np.complex128)
        for start in range(0, len(users), step):
            part = slice(start, start + step)
            steering = array_response(
                across[part],
                zenith.real[part],
                elements=array.elements,
                rows=array.rows,
                spacing=array.spacing,
            )
            channels[users[part]] += maths.multiply(steering[:, :, None], gains[part, None, :])
    channels[(exists & ~sound).any(axis=1)] = np.nan
