"""Channels from ray-traced paths, with the same bits on every machine."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields

import numpy as np

from hil.arrays.pairs import HEADING
from hil.config.array import ArraySettings, link_codebook
from hil.config.waveform import LIGHT_M_PER_S
from hil.datasets.contents import Request
from hil.datasets.moving_paths import MovingPaths
from hil.errors import InputError
from hil.exact import maths, streams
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
    arrival_azimuth_deg: Floats | None = None
    arrival_zenith_deg: Floats | None = None
    """These two point from the user back along the path."""
    shortening_m_per_s: Floats | None = None
    """How fast each path is getting shorter."""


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


def channel_shape(request: Request) -> tuple[int, int]:
    """Of the channel that `add_paths` makes for one user."""
    return link_codebook(request.array, request.ue_array).antennas, len(request.frequencies_hz)


def ue_rotations_deg(request: Request, users: int, notes: list[str]) -> Floats:
    """(users,) the azimuth of the broadside of each UE's array."""
    setting = request.settings.ue_rotation_deg
    if request.ue_array is not None:
        way = "a random way in each sample" if setting == "random" else f"{setting or 0:g} degrees"
        notes.append(f"The UE's array faces {way}; dataset.ue_rotation_deg turns it.")
    if isinstance(setting, str):
        return 360 * streams.uniforms(0, "ue rotation", np.arange(users))[:, 0]
    return np.full(users, setting or 0.0)


def heading_columns(request: Request, azimuths_deg: Floats) -> dict[str, Floats]:
    """The side information of a UE whose array faces these azimuths, from +x towards +y."""
    return {} if request.ue_array is None else {HEADING: (90 - azimuths_deg) % 360}


def add_paths(
    channels: Complexes,
    paths: Rays,
    array: ArraySettings,
    rotation_deg: float,
    frequencies_hz: Sequence[float],
    ue_array: ArraySettings | None = None,
    ue_rotation_deg: Floats | float = 0.0,
) -> None:
    """Add to (users, N, K) channels each path's gain times exp(2 pi j (spacing n cosine - frequency delay)).

    The array is upright, and its broadside has the azimuth `rotation_deg`. A broken path gives NaN. With
    `ue_array`, the same factor for the angle of arrival makes them the channels of pairs.
    """
    _, antennas, subcarriers = channels.shape
    step = max(1, _BLOCK_VALUES // (antennas * subcarriers))
    ends = [(array.codebook(), paths.azimuth_deg - rotation_deg, paths.zenith_deg)]
    if ue_array is not None:
        if paths.arrival_azimuth_deg is None or paths.arrival_zenith_deg is None:
            raise InputError("These paths have no angles of arrival, which ue_array needs. Remove it.")
        turned_deg = paths.arrival_azimuth_deg - np.reshape(ue_rotation_deg, (-1, 1))
        ends.append((ue_array.codebook(), turned_deg, paths.arrival_zenith_deg))
    exists = ~np.isnan(paths.power_db) & (paths.power_db != -np.inf)
    sound = paths.power_db < 1000
    for values in (paths.phase_deg, paths.delay_s, *(angles for end in ends for angles in end[1:])):
        sound &= np.abs(values) < 1e6
    for path in range(exists.shape[1]):
        users = np.flatnonzero(sound[:, path] & exists[:, path])
        if not len(users):
            continue
        cosines = [_cosines(azimuth[users, path], zenith[users, path]) for _, azimuth, zenith in ends]
        turns = paths.phase_deg[users, path, None] / 360 - paths.delay_s[users, path, None] * frequencies_hz
        # The factor undoes the unit norm of the steering vectors.
        amplitudes = np.sqrt(maths.from_db(paths.power_db[users, path, None]) * antennas)
        gains = (maths.phasor(turns).view(np.float64) * amplitudes).view(np.complex128)
        for start in range(0, len(users), step):
            part = slice(start, start + step)
            steering, *at_ue = (
                end[0].plane_wave(*own[:, part]) for end, own in zip(ends, cosines, strict=True)
            )
            tones = gains[part, None, :]
            if at_ue:
                tones = maths.multiply(at_ue[0][:, :, None], tones)
            added = maths.multiply(steering[:, None, :, None], tones[:, :, None, :])
            channels[users[part]] += added.reshape(-1, antennas, subcarriers)
    channels[(exists & ~sound).any(axis=1)] = np.nan


def moving_paths(rays: Rays, carrier_hz: float, rotation_deg: float, ue_rotation_deg: Floats) -> MovingPaths:
    """The paths of which `add_paths` makes its channels. One that lacks a number is left out."""
    assert rays.shortening_m_per_s is not None
    assert rays.arrival_azimuth_deg is not None and rays.arrival_zenith_deg is not None
    exists = np.all([np.abs(getattr(rays, each.name)) < 1e6 for each in fields(rays)], axis=0)

    def known(values: Floats) -> Floats:
        return np.where(exists, values, 0).astype(np.float64)

    def directions(azimuth_deg: Floats, zenith_deg: Floats) -> Floats:
        row, column, broadside = _cosines(known(azimuth_deg), known(zenith_deg))
        return np.stack([row, broadside, column], axis=-1)

    return MovingPaths(
        maths.phasor(known(rays.phase_deg) / 360) * np.sqrt(maths.from_db(known(rays.power_db))),
        known(rays.delay_s),
        known(rays.shortening_m_per_s) * (carrier_hz / LIGHT_M_PER_S),
        directions(rays.azimuth_deg - rotation_deg, rays.zenith_deg),
        directions(rays.arrival_azimuth_deg - ue_rotation_deg[:, None], rays.arrival_zenith_deg),
        carrier_hz,
    ).only(exists)


def speed_along(velocities_m_per_s: Floats, azimuth_deg: Floats, zenith_deg: Floats) -> Floats:
    """(users, paths) the part of each (users, 3) velocity that points along each path."""
    y, z, x = _cosines(
        np.nan_to_num(azimuth_deg, posinf=0, neginf=0), np.nan_to_num(zenith_deg, posinf=0, neginf=0)
    )
    return x * velocities_m_per_s[:, :1] + y * velocities_m_per_s[:, 1:2] + z * velocities_m_per_s[:, 2:]


def _cosines(azimuth_deg: Floats, zenith_deg: Floats) -> Floats:
    """(3, users) with a row of the array, a column, and its broadside."""
    azimuth, zenith = maths.phasor(azimuth_deg / 360), maths.phasor(zenith_deg / 360)
    return np.stack([zenith.imag * azimuth.imag, zenith.real, zenith.imag * azimuth.real])
