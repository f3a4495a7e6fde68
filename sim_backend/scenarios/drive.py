"""Cars that pass along the built-in street. The shipped drive.model is trained on these numbers."""

from dataclasses import replace

import numpy as np

from hil.config.pipeline import Pipeline
from hil.config.waveform import LIGHT_M_PER_S
from hil.exact import streams
from hil.exact.arrays import Floats, Ints
from sim_backend.scenarios.paths import MovingPool, Paths, instants
from sim_backend.scenarios.street import (
    LANES,
    LOW_BAND_BLOCKAGE,
    LOW_BAND_CARRIER_HZ,
    Street,
    low_band_columns,
    paths_along,
    rays_to,
    reflections_db,
    traffic_db,
)

_SEED = 0
_INTERVAL_S, _BETWEEN_DRIVES_S = 0.05, 37.0
_LANES = np.array(LANES[1:])
"""The nearest lane lies outside the street's area."""
_SPEEDS_M_PER_S = (6.0, 9.0)
_OFF_CENTRE_M = (0.1, 0.7)
"""Towards the mast, so that the car's own lane is never in its line of sight."""
_SURFACE_M = 3.0
"""A reflection keeps its loss over this much of the road."""
_RAMP_M = 1.2
"""Of a moving channel: losses change over this distance. A vehicle at 9 m/s covers it in 133 ms."""
_INSTANTS_AT_ONCE = 20_000


class Drive(Street):
    """Each scene is one car with an antenna on its roof. Buses and lorries hide it as they pass."""

    name = "drive"
    users = 100

    def locate(self, numbers: Ints) -> Floats:
        drives, steps = np.divmod(numbers, self.users)
        speed, middle_m, y = _cars(drives)
        return np.stack([speed * _INTERVAL_S * (steps - self.users / 2) + middle_m, y], axis=1)

    def drives(self) -> tuple[Ints, Floats]:
        return self.numbers // self.users, self._times_s(self.numbers)

    def headings_deg(self, numbers: Ints) -> Floats:
        """An array on the car faces the mast's side of the street."""
        return np.full(len(numbers), 180.0)

    def _blockage_db(self, rays: Floats, numbers: Ints) -> Floats:
        return traffic_db(rays, self._times_s(numbers))

    def _surfaces(self, numbers: Ints) -> Ints:
        stretches = np.floor(self.locate(numbers)[:, 0] / _SURFACE_M).astype(np.int64)
        return _surface(numbers // self.users, stretches)

    def _times_s(self, numbers: Ints) -> Floats:
        return numbers // self.users * _BETWEEN_DRIVES_S + numbers % self.users * _INTERVAL_S


class MovingDrive(MovingPool):
    """The same cars over the same stretches of street, at any speed, and met every `period_s`.

    The other traffic keeps its own speeds. Scenes keep their numbers, and so their use in training or test.
    """

    name = "drive"

    def __init__(self, pipeline: Pipeline, scenes: range) -> None:
        self._scenes, speed_kmh = np.array(scenes), pipeline.scenario.speed_kmh
        own, middle_m, self._y = _cars(self._scenes)
        self._start_m = middle_m - own * _INTERVAL_S * Drive.users / 2
        self._speeds = own if speed_kmh is None else np.sign(own) * (speed_kmh / 3.6)
        durations_s = own / self._speeds * _INTERVAL_S * (Drive.users - 1)
        self._cars, self._times_s = instants(durations_s, pipeline.period_s or _INTERVAL_S)
        self._turns_per_m = pipeline.waveform.carrier_hz / LIGHT_M_PER_S
        self.users = len(self._cars)
        super().__init__(pipeline.array, pipeline.waveform.frequencies_hz, range(1))

    def locate(self, numbers: Ints) -> Floats:
        return self._places_m(self._cars[numbers], self._times_s[numbers])

    def drives(self) -> tuple[Ints, Floats]:
        return self._scenes[self._cars], self._times_s

    def columns(self, turn_deg: float) -> dict[str, Floats]:
        """The low band at each instant, with the phases of the still drive, on which models are trained."""
        turns_per_m, parts = -LOW_BAND_CARRIER_HZ / LIGHT_M_PER_S, []
        for numbers in np.array_split(self.numbers, -(-self.users // _INSTANTS_AT_ONCE)):
            paths = self._trace(numbers, np.zeros(len(numbers)), turns_per_m, LOW_BAND_BLOCKAGE)
            parts.append(low_band_columns(paths, numbers, turn_deg))
        low_band = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
        return super().columns(turn_deg) | low_band

    def paths_at(self, numbers: Ints, since_s: Floats) -> Paths:
        # A pilot arrives as h^H f, so h gains phase with distance for the pilot to lag by it.
        paths = self._trace(numbers, since_s, self._turns_per_m, 1.0)
        receding_m_per_s = self._speeds[self._cars[numbers], None] * paths.directions[..., 0]
        return replace(paths, doppler_hz=-self._turns_per_m * receding_m_per_s)

    def _trace(self, numbers: Ints, since_s: Floats, turns_per_m: float, blockage: float) -> Paths:
        cars, times_s = self._cars[numbers], self._times_s[numbers] + since_s
        scenes, places_m = self._scenes[cars], self._places_m(cars, times_s)
        rays = rays_to(places_m)
        edges = np.rint(places_m[:, 0] / _SURFACE_M)
        past = np.clip((places_m[:, 0] - edges * _SURFACE_M) / _RAMP_M + 0.5, 0, 1)[:, None]
        surfaces = _surface(scenes, edges.astype(np.int64))
        before_db, after_db = np.split(reflections_db(np.append(surfaces - 1, surfaces)), 2)
        blocked_db = traffic_db(rays, scenes * _BETWEEN_DRIVES_S + times_s, _RAMP_M)
        loss_db = before_db + (after_db - before_db) * past + blockage * blocked_db
        return paths_along(rays, loss_db, turns_per_m)

    def _places_m(self, cars: Ints, times_s: Floats) -> Floats:
        return np.stack([self._start_m[cars] + self._speeds[cars] * times_s, self._y[cars]], axis=1)


def _cars(scenes: Ints) -> tuple[Floats, Floats, Floats]:
    """Each car's velocity along x in metres a second, its x half way through its drive, and its y."""
    lane, speed, side, start = streams.uniforms(_SEED, "drive/car", scenes, 4).T
    lane_m, traffic = _LANES[(lane * len(_LANES)).astype(np.int64)].T
    velocity = np.sign(traffic) * _between(_SPEEDS_M_PER_S, speed)
    return velocity, _between((-1.5, 1.5), start), lane_m - _between(_OFF_CENTRE_M, side)


def _surface(scenes: Ints, stretches: Ints) -> Ints:
    return (1 << 32) + scenes * Drive.users + stretches


def _between(limits: tuple[float, float], chances: Floats) -> Floats:
    return limits[0] + (limits[1] - limits[0]) * chances
