"""The tracker's model of a drive's GPS offset o, and of its slope s against the distance travelled.

Over d metres and t intervals, with standard normal vectors n and k = 1 / (1 + d / 25 m):

    o <- o + s d + pace (0.01 m + 0.02 spread) sqrt(t) n        s <- k s + sqrt(1 - k^2) n @ survey.slope

With probability 0.003 t the random step is a jump, of standard deviation 4 m.
"""

import math
from typing import NamedTuple

import numpy as np

from hil.exact import streams
from hil.exact.arrays import Floats
from hil.kernels import twin
from hil.routes.route_map import Survey

_SIZES = {0.8: 0.5, 1.5: 0.25, 3.5: 0.13, 8.0: 0.07, 16.0: 0.05}
"""A drive's offset has heavy tails: multiples of its usual spread, with the share of each."""
_LEAST_SPREAD_M, _MOST_SPREAD_M = 0.1, 7.0
_WALK_M, _WALK_SHARE = 0.01, 0.02
_PACES = {0.6: 0.5, 1.5: 0.35, 4.0: 0.15}
"""Values of `pace`, with the share of each. A particle keeps its own, so resampling selects one."""
_WHITE_SHARE = 0.15
"""The probability that a stated error is white: independent from fix to fix."""
_SLOPE_M = 25.0
_JUMPING, _JUMP_M = 0.003, 4.0
_VELOCITIES_KEPT = 5


class Trail(NamedTuple):
    """The UE's last reported position, and its recent velocities."""

    position_m: tuple[float, float]
    velocities: tuple[tuple[float, float, float], ...] = ()
    """In metres per interval: (speed, vx, vy)."""

    @property
    def velocity(self) -> tuple[float, float]:
        """That of the median speed, which passes over a missing sample and over a jump of the GPS."""
        return sorted(self.velocities)[(len(self.velocities) - 1) // 2][1:]


class GpsError:
    """Errors are (5, N): the offset in metres (2), the slope (2), and the pace, or -1 for white error."""

    def __init__(self, survey: Survey, particles: int) -> None:
        self._survey = survey
        usual = max(a * a + b * b for a, b in survey.spread_m.tolist())
        self._usual_m = math.sqrt(usual + _LEAST_SPREAD_M * _LEAST_SPREAD_M)
        # In pairs of opposite sign, so that the cloud starts with no bias.
        pairs = np.arange(particles // 2)
        normals = streams.normals(0, "track start", pairs, 8).T
        self._normals = np.stack([normals, -normals], axis=2).reshape(8, particles).copy()
        size, pace, kind = streams.uniforms(0, "track kinds", pairs, 3).T.repeat(2, axis=1)
        self._sizes = np.minimum(_sampled(_SIZES, size), max(_MOST_SPREAD_M / self._usual_m, 1.5))
        self._paces, self._white = _sampled(_PACES, pace), kind < _WHITE_SHARE
        self._offsets_m = mapped(self._normals[:2], survey.spread_m) * self._sizes
        self._slopes = mapped(self._normals[4:6], survey.slope) * np.sqrt(self._sizes)
        self._lead_m = mapped(self._normals[6:], survey.spread_m) * (survey.lead[2] / self._usual_m)

    def position_m(self, features: Floats) -> tuple[float, float]:
        survey = self._survey
        x, y = ((features[survey.column : survey.column + 2] - survey.origin) * survey.scale).tolist()
        return x, y

    def start(self, accuracy_m: float) -> tuple[Floats, Floats]:
        """Errors as a drive begins, and a (2, N) draw of the latency error, as the speed is unknown."""
        isotropic_m = np.sqrt(np.square(_LEAST_SPREAD_M * self._sizes) + accuracy_m * accuracy_m)
        offsets_m = self._offsets_m + self._normals[2:4] * isotropic_m
        paces = np.where(self._white, -1, self._paces) if accuracy_m > 0 else self._paces
        return np.concatenate([offsets_m, self._slopes, paces[None]]), self._lead_m

    def extended(self, trail: Trail, position_m: tuple[float, float], intervals: float) -> Trail:
        vx, vy = (
            (now - then) / max(intervals, 1e-3)
            for now, then in zip(position_m, trail.position_m, strict=True)
        )
        return Trail(
            position_m, (*trail.velocities, (math.sqrt(vx * vx + vy * vy), vx, vy))[-_VELOCITIES_KEPT:]
        )

    def without_lead(self, trail: Trail) -> tuple[float, float]:
        """The reported position, corrected for the latency between GPS and radio: see `Survey.lead`."""
        vx, vy = trail.velocity
        speed = math.sqrt(vx * vx + vy * vy)
        per_speed, constant_m, usual_m = self._survey.lead.tolist()
        lead = min(max(per_speed * speed + constant_m, -3 * usual_m), 3 * usual_m) / speed if speed else 0.0
        return trail.position_m[0] - lead * vx, trail.position_m[1] - lead * vy

    def drift(
        self, errors: Floats, distance_m: float, intervals: float, accuracy_m: float, draws: Floats
    ) -> Floats:
        """`draws` (N, 5) holds four standard normal numbers for each particle, and a uniform one."""
        spread_m = math.sqrt(self._usual_m * self._usual_m + accuracy_m * accuracy_m)
        distance_m = min(distance_m, _SLOPE_M)
        kept = 1 / (1 + distance_m / _SLOPE_M)
        walk_m = min((_WALK_M + _WALK_SHARE * spread_m) * math.sqrt(intervals), spread_m)
        slope = np.multiply(self._survey.slope, math.sqrt(1 - kept * kept), order="C")
        jumping = min(_JUMPING * intervals, 0.5)
        settings = distance_m, kept, walk_m, spread_m, jumping, _JUMP_M
        if (moved := twin("drift", errors, draws, slope, *settings)) is not None:
            return moved
        moved = np.empty_like(errors)
        normals, paces = draws.T[:4], errors[4]
        steps_m = np.where(draws[:, 4] < jumping, _JUMP_M, paces * walk_m)
        steady = errors[:2] + errors[2:4] * distance_m + normals[:2] * steps_m
        moved[:2] = np.where(paces < 0, normals[:2] * spread_m, steady)
        moved[2:4], moved[4] = errors[2:4] * kept + mapped(normals[2:], slope), paces
        return moved


def mapped(pairs: Floats, matrix: Floats) -> Floats:
    """(2, N) for `pairs.T @ matrix`, added in a fixed order."""
    return pairs[:1] * matrix[0, :, None] + pairs[1:] * matrix[1, :, None]


def _sampled(shares: dict[float, float], chances: Floats) -> Floats:
    return np.array(list(shares))[np.add.accumulate(list(shares.values()))[:-1].searchsorted(chances)]
