"""The built-in street canyon: six rays by the image method, blocked by traffic and by the user's body.

The shipped models are trained on these numbers: a change to any of them calls for training again.
"""

from functools import cache

import numpy as np

from hil.config.array import ArraySettings
from hil.config.waveform import LIGHT_M_PER_S
from hil.exact import maths, streams
from hil.exact.arrays import Floats, Ints
from hil.method.detector import slot_powers
from sim_backend.scenarios.paths import PathPool, Paths, lengths

_SEED = 0
_MAST_M, _HANDSET_M = 8.0, 1.5
_AREA_M = np.array([[-24.0, 6.0], [24.0, 22.0]])
_NEAR_WALL_M, _FAR_WALL_M = -9.0, 26.0
_WIDTH_M = _FAR_WALL_M - _NEAR_WALL_M

# The UE's image is at (x, offset + side * y, up * z).
_OFFSET_M, _SIDE, _UP, _REFLECTION_DB = np.array(
    [
        (0.0, 1, 1, 0.0),  # line of sight
        (0.0, 1, -1, 10.0),  # ground
        (2 * _FAR_WALL_M, -1, 1, 6.0),  # far wall
        (2 * _NEAR_WALL_M, -1, 1, 6.0),  # near wall
        (2 * _WIDTH_M, 1, 1, 8.0),  # far wall, then near wall
        (-2 * _WIDTH_M, 1, 1, 8.0),  # near wall, then far wall
    ]
).T
_MIRRORED_BACK = -np.stack([np.ones_like(_SIDE), _SIDE, _UP], axis=1)
"""Turns a ray to an image into the direction from which it reaches the UE."""
_ROUGHNESS_DB = 6.0
"""Spread of a reflection's loss, which meets glass at one spot and a doorway at the next."""

LANES = ((5.0, 9.0), (8.5, 13.0), (12.0, -12.0), (15.5, -8.0))  # y in metres, speed in metres a second
_VEHICLES = ((0.25, 0.0, 0.0), (0.55, 4.5, 1.5), (0.7, 6.0, 2.7), (0.88, 12.0, 3.3), (1.0, 14.0, 4.0))
"""Cumulative share, length and height in metres: a gap, a car, a van, a bus and a lorry."""
_HEADWAY_M, _CONVOY, _SCENE_INTERVAL_S = 18.0, 1024, 4.0
_VEHICLE_DB, _BODY_DB = 20.0, 18.0
_BODY_COSINE = 0.7071  # the body hides 90 degrees

_LOW_BAND_ARRAY = ArraySettings(elements=8)
_LOW_BAND_HZ = (-40e6, -20e6, 0.0, 20e6, 40e6)
LOW_BAND_CARRIER_HZ = 3.5e9
LOW_BAND_BLOCKAGE = 0.4
"""The share of a blocker's loss in dB that remains below 6 GHz, where waves bend round it."""
_LOW_BAND_NOISE = 1e-4
"""Estimation noise on each beam: 10 dB under a line of sight of 32 m."""


class Street(PathPool):
    name = "street"
    users = 160

    def locate(self, numbers: Ints) -> Floats:
        return _AREA_M[0] + streams.uniforms(_SEED, "street/place", numbers, 2) * (_AREA_M[1] - _AREA_M[0])

    def paths(self, numbers: Ints) -> Paths:
        return self._trace(numbers, 28e9, 1.0)

    def headings_deg(self, numbers: Ints) -> Floats:
        """The handset faces away from its user."""
        return (270 - 360 * _body_turns(numbers)) % 360

    def columns(self, turn_deg: float) -> dict[str, Floats]:
        paths = self._trace(self.numbers, LOW_BAND_CARRIER_HZ, LOW_BAND_BLOCKAGE)
        return super().columns(turn_deg) | low_band_columns(paths, self.numbers, turn_deg)

    def _blockage_db(self, rays: Floats, numbers: Ints) -> Floats:
        times_s = (numbers // self.users).astype(np.float64) * _SCENE_INTERVAL_S
        return traffic_db(rays, times_s) + _body_db(rays, numbers)

    def _surfaces(self, numbers: Ints) -> Ints:
        """(T,) samples with the same number have the same losses in their reflections."""
        return numbers

    def _trace(self, numbers: Ints, carrier_hz: float, blockage: float) -> Paths:
        rays = rays_to(self.locate(numbers))
        loss_db = reflections_db(self._surfaces(numbers)) + blockage * self._blockage_db(rays, numbers)
        return paths_along(rays, loss_db, -carrier_hz / LIGHT_M_PER_S)


def low_band_columns(paths: Paths, numbers: Ints, turn_deg: float) -> dict[str, Floats]:
    """The power in dB on each DFT beam of a small 3.5 GHz array on the same mast."""
    codebook = _LOW_BAND_ARRAY.codebook()
    heard = codebook.respond(paths.channels(_LOW_BAND_ARRAY, _LOW_BAND_HZ, turn_deg))
    noise = streams.normals(_SEED, "street/low-band", numbers, 2 * heard[0].size)
    estimates = heard + (noise * np.sqrt(_LOW_BAND_NOISE / 2)).view(np.complex128).reshape(heard.shape)
    levels_db = maths.to_db(slot_powers(estimates) / len(_LOW_BAND_HZ))
    return {f"sub6_{beam}": levels_db[:, beam] for beam in range(codebook.beams)}


def rays_to(positions_m: Floats) -> Floats:
    """(T, L, 3) from the mast to the images of UEs at (T, 2)."""
    rays = np.empty((len(positions_m), len(_SIDE), 3))
    rays[..., 0] = positions_m[:, :1]
    rays[..., 1] = _OFFSET_M + _SIDE * positions_m[:, 1:]
    rays[..., 2] = _UP * _HANDSET_M - _MAST_M
    return rays


def reflections_db(surfaces: Ints) -> Floats:
    """(T, L) each ray's loss in its reflections."""
    rough_db = _ROUGHNESS_DB * streams.normals(_SEED, "street/roughness", surfaces, len(_SIDE))
    return np.maximum(_REFLECTION_DB + rough_db, 0) * (_REFLECTION_DB > 0)


def paths_along(rays: Floats, loss_db: Floats, turns_per_m: float) -> Paths:
    distances_m = lengths(rays)
    amplitudes = maths.from_db(-loss_db / 2) / distances_m
    phases = maths.phasor(distances_m * turns_per_m)
    return Paths(
        gains=maths.compose(phases.real * amplitudes, phases.imag * amplitudes),
        directions=rays / distances_m[..., None],
        delays_s=(distances_m - distances_m[:, :1]) / LIGHT_M_PER_S,
        arrivals=rays * _MIRRORED_BACK / distances_m[..., None],
    )


def _body_turns(numbers: Ints) -> Floats:
    """(T,) where the user stands, seen from the handset: from +x towards +y."""
    return streams.uniforms(_SEED, "street/body", numbers)[:, 0]


def _body_db(rays: Floats, numbers: Ints) -> Floats:
    """(T, L) loss of the rays that reach the handset through its user, who faces any way."""
    body = maths.phasor(_body_turns(numbers)[:, None])
    alignment = -(rays[..., 0] * body.real + _SIDE * rays[..., 1] * body.imag) / lengths(rays[..., :2])
    return _BODY_DB * (alignment > _BODY_COSINE)


def traffic_db(rays: Floats, times_s: Floats, ramp_m: float = 0.0) -> Floats:
    """(T, L) loss to vehicles. Unfolded, a ray is straight and crosses each lane and its mirror images.

    The loss in dB rises evenly over `ramp_m`, about each end of a vehicle.
    """
    lane_m, speeds = np.array(LANES).T
    images_m = (_OFFSET_M[:, None] + _SIDE[:, None] * lane_m)[_UP > 0]
    shares = images_m / rays[..., 1, None, None]
    sample, path, image, lane = np.nonzero((shares > 0) & (shares < 1))
    share = shares[sample, path, image, lane]
    height_m = np.abs(_MAST_M + share * rays[sample, path, 2])
    travelled = (share * rays[sample, path, 0] - speeds[lane] * times_s[sample]) / _HEADWAY_M
    place = np.floor(travelled)
    if ramp_m:
        near = place + np.array([[-1.0], [0.0], [1.0]])  # a ramp may reach into the next headway
        rear, front, roof_m = _traffic()[:, lane, near.astype(np.int64) % _CONVOY]
        inside_m = _HEADWAY_M * np.minimum(travelled - near - rear, front - travelled + near)
        behind, own, ahead = np.clip(inside_m / ramp_m + 0.5, 0, 1) * (height_m < roof_m)
        hit = behind + own + ahead
    else:
        rear, front, roof_m = _traffic()[:, lane, place.astype(np.int64) % _CONVOY]
        hit = (rear < travelled - place) & (travelled - place < front) & (height_m < roof_m)
    counts = np.bincount(sample * rays.shape[1] + path, hit, minlength=rays[..., 0].size)
    return _VEHICLE_DB * counts.reshape(rays.shape[:2]).astype(np.float64)


@cache
def _traffic() -> Floats:
    """(3, lanes, places): where each vehicle starts and ends, as shares of its headway, and its height."""
    shares, length_m, height_m = np.array(_VEHICLES).T
    lanes = np.arange(len(LANES))
    kinds = np.searchsorted(shares, streams.uniforms(_SEED, "street/vehicles", lanes, _CONVOY))
    extent = length_m[kinds] / _HEADWAY_M
    rear = streams.uniforms(_SEED, "street/gaps", lanes, _CONVOY) * (1 - extent)
    return np.stack([rear, rear + extent, height_m[kinds]])
