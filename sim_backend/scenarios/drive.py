"""Cars that pass along the built-in street. The shipped drive.model is trained on these numbers."""

import numpy as np

from hil.exact import streams
from hil.exact.arrays import Floats, Ints
from sim_backend.scenarios.street import LANES, Street, traffic_db

_SEED = 0
_INTERVAL_S, _BETWEEN_DRIVES_S = 0.05, 37.0
_LANES = np.array(LANES[1:])
"""The nearest lane lies outside the street's area."""
_SPEEDS_M_PER_S = (6.0, 9.0)
_OFF_CENTRE_M = (0.1, 0.7)
"""Towards the mast, so that the car's own lane is never in its line of sight."""
_SURFACE_M = 3.0
"""A reflection keeps its loss over this much of the road."""


class Drive(Street):
    """Each scene is one car with an antenna on its roof. Buses and lorries hide it as they pass."""

    name = "drive"
    users = 100

    def locate(self, numbers: Ints) -> Floats:
        drives, steps = np.divmod(numbers, self.users)
        lane, speed, side, start = streams.uniforms(_SEED, "drive/car", drives, 4).T
        lane_m, traffic = _LANES[(lane * len(_LANES)).astype(np.int64)].T
        speed = np.sign(traffic) * _between(_SPEEDS_M_PER_S, speed)
        x = speed * _INTERVAL_S * (steps - self.users / 2) + _between((-1.5, 1.5), start)
        return np.stack([x, lane_m - _between(_OFF_CENTRE_M, side)], axis=1)

    def drives(self) -> tuple[Ints, Floats]:
        return self.numbers // self.users, self._times_s(self.numbers)

    def headings_deg(self, numbers: Ints) -> Floats:
        """An array on the car faces the mast's side of the street."""
        return np.full(len(numbers), 180.0)

    def _blockage_db(self, rays: Floats, numbers: Ints) -> Floats:
        return traffic_db(rays, self._times_s(numbers))

    def _surfaces(self, numbers: Ints) -> Ints:
        stretches = np.floor(self.locate(numbers)[:, 0] / _SURFACE_M).astype(np.int64)
        return (1 << 32) + numbers // self.users * self.users + stretches

    def _times_s(self, numbers: Ints) -> Floats:
        return numbers // self.users * _BETWEEN_DRIVES_S + numbers % self.users * _INTERVAL_S


def _between(limits: tuple[float, float], chances: Floats) -> Floats:
    return limits[0] + (limits[1] - limits[0]) * chances
