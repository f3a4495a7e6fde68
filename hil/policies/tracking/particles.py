"""The prediction and resampling steps of the particle filter of `track`.

A particle holds a GPS error, a power profile, and a flag for a blocked path. While the path is clear, the
profile is drawn from the training samples nearest to the corrected position. While it is blocked, and always
if there are no positions, the profile follows a Markov chain: the transitions of the training drives, or with
probability 0.2 a move to an overlapping beam. The flag is a Markov chain too, whose stationary probability is
the share of blocked samples at that place.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hil.exact import streams
from hil.exact.arrays import Floats, Ints
from hil.kernels import twin
from hil.policies.tracking.gps_error import GpsError, Trail, mapped
from hil.routes.route_map import RouteMap

PARTICLES = 1024

_POOL = 1 << 13
_GOLDEN = 0.6180339887498949
_USUAL_INTERVAL_S = 0.1
_CLEARING = 0.15
"""The rate, per interval, at which a blockage ends."""
_RELOCATING = 0.15
"""The rate at which a blocked path is redrawn from the blocked samples at its place."""
_WANDERING = 0.2
_MOVES, _STAYS, _DOUBLE_STEPS = 16, 6, 3
"""Of 16 equally likely moves from a beam, 6 stay on it, 7 go to an overlapping beam, and 3 do that twice."""
_OVERLAPPING = 8


class Cloud(NamedTuple):
    """N particles of equal weight."""

    errors: Floats
    """(5, N) as in `GpsError`."""
    states: Ints
    """(3, N): the prototype; the training sample that it stands for, or -1; and 1 while blocked."""
    trail: Trail
    step: int
    """Alignments since the drive began. It keys the random numbers, so every drive meets the same ones."""


class Motion:
    """Starts a cloud, moves it on to the next alignment, and resamples it."""

    def __init__(self, routes: RouteMap) -> None:
        self._routes, self._places = routes, routes.places
        self._gps = GpsError(routes.survey, PARTICLES) if routes.survey else None
        self.labels: Ints = routes.prototypes.argmax(axis=1)
        self.starts: Ints = np.searchsorted(self.labels, np.arange(routes.prototypes.shape[1] + 1))
        self.usual_profiles: Ints = (self.starts[:-1] + self.starts[1:]) // 2
        """(B,) a typical prototype for each best beam."""
        self._moves = _beam_moves(routes.prototypes, self.starts)
        self._members = routes.members.astype(np.int64)
        self._sample_of = np.full(len(self.labels), -1)
        self._followed = routes.successors is not None
        self._successors = np.zeros((1, 1), dtype=np.int64)
        if routes.successors is not None:
            self._successors = routes.successors.astype(np.int64)
            found, first = np.unique(self._members, return_index=True)
            self._sample_of[found] = first
        numbers = np.arange(_POOL + PARTICLES)
        self._uniforms = streams.uniforms(0, "track moves", numbers, 3)
        # Copies of a particle lie side by side, so a low-discrepancy sequence spreads them over the moves.
        self._uniforms[:, 0] = numbers * _GOLDEN % 1
        self._error_draws = np.hstack(
            [streams.normals(0, "track errors", numbers, 4), streams.uniforms(0, "track jumps", numbers)]
        )

    def intervals(self, elapsed_s: float | None) -> float:
        """A time in steps of the training drives."""
        return (
            1.0 if elapsed_s is None else min(elapsed_s / (self._routes.interval_s or _USUAL_INTERVAL_S), 1e6)
        )

    def start(self, features: Floats, accuracy_m: float) -> Cloud:
        states = np.zeros((3, PARTICLES), dtype=np.int64)
        if self._gps is None or self._places is None:
            samples = np.arange(PARTICLES) * len(self._members) // PARTICLES
            states[0], states[1] = self._members[samples], samples if self._followed else -1
            return Cloud(np.zeros((5, PARTICLES)), states, Trail((0.0, 0.0)), 0)
        position_m = self._gps.position_m(features)
        errors, lead_m = self._gps.start(accuracy_m)
        # An offset that puts the UE where it has been before is likelier than one that puts it off the road.
        weights = self._places.plausibility.take(self._cells(position_m, errors[:2] + lead_m))
        cloud = self.resample(Cloud(errors, states, Trail(position_m), 0), weights)
        return cloud._replace(
            states=self._moved(states, self._cells(position_m, cloud.errors[:2] + lead_m), 1e6, 0)
        )

    def predict(self, cloud: Cloud, features: Floats, intervals: float, accuracy_m: float) -> Cloud:
        """The cloud before this alignment's pilots, from that after the last one's."""
        errors, trail, step, cells = cloud.errors, cloud.trail, cloud.step + 1, None
        if self._gps:
            trail = self._gps.extended(trail, self._gps.position_m(features), intervals)
            distance_m = trail.velocities[-1][0] * max(intervals, 1e-3)
            errors = self._gps.drift(
                errors, distance_m, intervals, accuracy_m, self._error_draws[_window(step)]
            )
            cells = self._cells(self._gps.without_lead(trail), errors[:2])
        return Cloud(errors, self._moved(cloud.states, cells, intervals, step), trail, step)

    def profiles_ahead(self, cloud: Cloud, ahead_s: float) -> Ints:
        """(N,) the prototypes that the map gives the particles, once the UE has driven on for this long.

        Blocked particles keep theirs. Any two times meet the same random numbers, so they compare closely.
        """
        if self._gps is None or not cloud.trail.velocities:
            return np.asarray(cloud.states[0])
        (x, y), (vx, vy) = self._gps.without_lead(cloud.trail), cloud.trail.velocity
        intervals, states = self.intervals(ahead_s), cloud.states.copy()
        cells = self._cells((x + vx * intervals, y + vy * intervals), cloud.errors[:2])
        self._relocate(states, cells, self._uniforms[_window(cloud.step + 1)], 0.0, 0.0)
        return np.asarray(states[0])

    def resample(self, cloud: Cloud, weights: Floats) -> Cloud:
        """Systematic resampling. `weights` are the particles', then any for a new path on each beam."""
        phase = (cloud.step * _GOLDEN + 0.5) % 1
        totals = np.add.accumulate(weights)
        picks = totals[:-1].searchsorted((np.arange(PARTICLES) + phase) * (totals[-1] / PARTICLES))
        states = cloud.states.take(picks, axis=1, mode="clip")
        if (kept := int(picks.searchsorted(PARTICLES))) < PARTICLES:
            profiles = self.usual_profiles[picks[kept:] - PARTICLES]
            states[0, kept:], states[1, kept:], states[2, kept:] = profiles, self._sample_of[profiles], 1
            # A new path says nothing about the offset, so it takes one from anywhere in the cloud.
            picks[kept:] = np.arange(kept, PARTICLES) * 389 % PARTICLES
        return Cloud(cloud.errors.take(picks, axis=1), states, cloud.trail, cloud.step)

    def _cells(self, position_m: tuple[float, float], offsets_m: Floats) -> Ints:
        """(N,) where the particles put the UE, in the flattened raster. Beyond it, at its edge."""
        assert self._routes.survey and self._places
        places, metric = self._places, self._routes.survey.metric
        raster = places.corner, places.cell, *places.nearest.shape
        if (cells := twin("cells", offsets_m, *position_m, metric, *raster)) is not None:
            return cells
        points = (
            mapped(np.array(position_m)[:, None] - offsets_m, metric) - places.corner[:, None]
        ) / places.cell
        x, y = np.minimum(np.maximum(points, 0), np.array(places.nearest.shape)[:, None] - 1).astype(np.int64)
        return np.asarray(x * places.nearest.shape[1] + y)

    def _moved(self, states: Ints, cells: Ints | None, intervals: float, step: int) -> Ints:
        uniforms, advancing = self._uniforms[_window(step)], min(intervals, 1.0)
        states = self._follow(states, uniforms, advancing)
        if cells is not None:
            self._relocate(
                states, cells, uniforms, 1 - 1 / (1 + _CLEARING * intervals), _RELOCATING * advancing
            )
        return states

    def _follow(self, states: Ints, uniforms: Floats, advancing: float) -> Ints:
        """One step of the profiles' Markov chain, for a share `advancing` of the particles."""
        tables = self._successors, self._members, self._moves, self.labels, self.starts, self._sample_of
        if (
            moved := twin("follow", *tables, uniforms, advancing, _WANDERING * advancing, states)
        ) is not None:
            return moved
        (profiles, samples, off), (_, pick, way) = states, uniforms.T
        followed = self._successors[
            np.maximum(samples, 0), (pick * self._successors.shape[1]).astype(np.int64)
        ]
        within, column = np.modf(pick * self._moves.shape[1])
        beams = self._moves[self.labels[profiles], column.astype(np.int64)]
        wandered = self.starts[beams] + (within * (self.starts[beams + 1] - self.starts[beams])).astype(
            np.int64
        )
        wanders = (samples < 0) | (way < _WANDERING * advancing)
        moved = np.where(
            wanders, [wandered, self._sample_of[wandered], off], [self._members[followed], followed, off]
        )
        return np.where(way < advancing, moved, states)

    def _relocate(
        self, states: Ints, cells: Ints, uniforms: Floats, turnover: float, relocating: float
    ) -> None:
        """One step of the blockage flags. All but those that stay blocked then draw a nearby sample."""
        places = self._places
        assert places
        tables = places.nearest.ravel(), places.blocked_share, places.around, self._members, self._followed
        if (moved := twin("relocate", *tables, cells, uniforms, turnover, relocating, states)) is not None:
            states[:] = moved
            return
        nearest, off, (move, pick, _) = places.nearest.take(cells), states[2] == 1, uniforms.T
        share = places.blocked_share[nearest]
        blocked = np.where(off, move >= turnover, move < np.minimum(turnover / (1 - share), 1) * share)
        found = places.around[
            nearest, blocked.astype(np.int64), (pick * places.around.shape[2]).astype(np.int64)
        ]
        mapped = ~(blocked & off) | (move >= 1 - relocating)
        states[0, mapped], states[1, mapped] = (
            self._members[found[mapped]],
            found[mapped] if self._followed else -1,
        )
        states[2] = blocked


def _beam_moves(prototypes: NDArray[np.uint8], starts: Ints) -> Ints:
    """(B, 16) equally likely next beams. Two beams overlap if one is strong when the other is the best."""
    beams = prototypes.shape[1]
    moves = np.tile(np.arange(beams)[:, None], _MOVES)
    count = _MOVES - _STAYS
    # In an order that lets every few columns span the whole distribution.
    quantiles = (np.arange(count) * 3 % count + 0.5) / count
    for beam in range(beams if beams > 1 else 0):
        powers = np.square(prototypes[starts[beam] : starts[beam + 1]], dtype=np.int64).sum(axis=0)
        powers[beam] = -1
        near = (-powers).argsort(kind="stable")[: min(_OVERLAPPING + 1, beams - 1)]
        excess = (powers[near] - powers[near[-1]] * (len(near) > _OVERLAPPING) + 1).astype(np.float64)
        totals = np.add.accumulate(excess * excess * excess)
        moves[beam, _STAYS:] = near[totals.searchsorted(quantiles * totals[-1])]
    moves[:, -_DOUBLE_STEPS:] = moves[moves[:, -_DOUBLE_STEPS:], _STAYS + np.arange(_DOUBLE_STEPS)]
    return moves


def _window(step: int) -> slice:
    start = step * 6311 % _POOL
    return slice(start, start + PARTICLES)
