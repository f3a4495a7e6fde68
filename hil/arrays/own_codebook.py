"""Codebooks from a lab's files. They may hold any number of beams, in any order."""

import hashlib
import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from hil.arrays.beam_data import BeamData, BeamPatterns, BeamWeights
from hil.arrays.codebook import Codebook
from hil.arrays.geometry import angle_from_broadside_deg
from hil.errors import InputError
from hil.exact import linear, maths
from hil.exact.arrays import Complexes, Floats, Ints

_SURVEY_VALUES = 1 << 24
_CHUNK_VALUES = 1 << 18
_QUANTILES = np.array([0.1, 0.5, 0.9])
_PATTERN_STEP_DEG = 0.5


@dataclass(frozen=True, kw_only=True)
class OwnCodebook(Codebook):
    """The beams' directions and overlaps are computed from their gains in a few hundred directions."""

    is_dft: ClassVar[bool] = False

    data: BeamData
    name: str = field(default="", compare=False)
    """Of the file, for messages."""

    @cached_property
    def grid(self) -> tuple[int, int]:
        return 1, self.beams

    @property
    def entries(self) -> tuple[int, ...] | None:
        return None if self.data.entries is None else tuple(self.data.entries.tolist())

    @cached_property
    def fingerprint(self) -> str:
        text = f"own 1 {self.data.fingerprint} {self.rows} {self.size} {self.spacing:.9g}"
        return hashlib.sha256(text.encode()).hexdigest()[:16]

    @cached_property
    def survey(self) -> tuple[Floats, Floats]:
        """(D, 2) directions, as `places` sorts by them, and (B, D) the power of each beam there."""
        raise NotImplementedError

    @cached_property
    def _peaks(self) -> Ints:
        return self.survey[1].argmax(axis=1)

    @cached_property
    def places(self) -> Ints:
        """The order of a k-d tree on the beams' peaks: median splits, each along the axis of most spread."""
        peaks, placed, waiting = self.survey[0][self._peaks], [], [np.arange(self.beams)]
        while waiting:
            beams = waiting.pop()
            spread = np.ptp(peaks[beams], axis=0)
            axis = int(spread[1] > spread[0])
            beams = beams[np.lexsort((-peaks[beams, 1 - axis], -peaks[beams, axis]))]
            if len(beams) == 1 or not spread[1]:
                placed.append(beams)
            else:
                waiting += [beams[len(beams) // 2 :], beams[: len(beams) // 2]]
        return np.concatenate(placed)[None]

    @cached_property
    def neighbours(self) -> Ints:
        peaks, order = self.survey[0][self._peaks], self.places.ravel()
        if np.ptp(peaks[:, 1]) and self.beams > 4:
            return _nearest(peaks, 4)
        neighbours = np.empty((self.beams, 2), dtype=np.int64)
        neighbours[order, 0], neighbours[order, 1] = np.r_[order[0], order[:-1]], np.r_[order[1:], order[-1]]
        return neighbours

    @cached_property
    def served(self) -> Ints:
        """(B, n) typical directions of a UE whose best beam is this one, as indices into `survey`.

        Of the directions in which the beam is the strongest, the first is that of its peak. The rest are at
        `_QUANTILES` along each axis. A beam that is nowhere the strongest gets argmax gain^2 / best gain.
        """
        directions, gains = self.survey
        axes = (0, 1) if np.ptp(directions, axis=0).all() else (int(not np.ptp(directions[:, 0])),)
        best, strongest = gains.argmax(axis=0), gains.max(axis=0)
        served = np.empty((self.beams, 1 + len(axes) * len(_QUANTILES)), dtype=np.int64)
        for beam, own in enumerate(gains):
            won = np.flatnonzero((best == beam) & (own > 0))
            if len(won):
                spans = (_quantiles(won[directions[won, axis].argsort(kind="stable")], own) for axis in axes)
                served[beam] = np.hstack([won[own[won].argmax()], *spans])
            else:
                served[beam] = (own * own / np.maximum(strongest, 1e-300)).argmax()
        return served


@dataclass(frozen=True, kw_only=True)
class WeightCodebook(OwnCodebook):
    """A pilot on beam c arrives as h^H w, where w is row c of the file."""

    data: BeamWeights

    @cached_property
    def beams(self) -> int:
        return len(self.data.weights) if self.data.places is None else self.data.places.size

    @cached_property
    def grid(self) -> tuple[int, int]:
        rows, columns = (1, self.beams) if self.data.places is None else self.data.places.shape
        return rows, columns

    @property
    def description(self) -> str:
        return f"{super().description} from {self.name}"

    @cached_property
    def places(self) -> Ints:
        return super().places if self.data.places is None else self.data.places

    @cached_property
    def directions(self) -> Floats:
        return self.survey[0][self._peaks]

    @cached_property
    def survey(self) -> tuple[Floats, Floats]:
        planar = min(self.rows, self.elements) > 1
        fineness = 4 if planar else max(8, 256 // self.antennas)
        while fineness > 1 and self.beams * self.antennas * fineness ** (1 + planar) > _SURVEY_VALUES:
            fineness //= 2
        across, up = (_cosines(count, fineness, self.spacing) for count in (self.elements, self.rows))
        directions = np.stack([part.ravel() for part in np.meshgrid(across, up)], axis=1)
        gains = np.empty((self.beams, len(directions)))
        step = _CHUNK_VALUES // max(self.antennas, min(self.beams, 512))
        for first in range(0, self.beams, step):
            beams = slice(first, min(first + step, self.beams))
            matrix = linear.Matrix(self.data.weights[beams].T)
            for start in range(0, len(directions), step):
                horizontal, vertical = directions[start : start + step].T
                waves = self.plane_wave(horizontal, vertical, 1.0).conj()
                gains[beams, start : start + step] = maths.power(matrix.apply(waves)).T
        return directions, gains

    def weights_of(self, beams: ArrayLike) -> Complexes:
        beams = np.asarray(beams, dtype=np.int64)
        held = beams < len(self.data.weights)
        weights = self.data.weights[beams * held]
        for row in np.flatnonzero(~held).tolist():
            start, stop = self.tree.spans[beams[row]]
            total = np.cumsum(self._centred[self.tree.leaves[start:stop]], axis=0)[-1]
            norm = math.sqrt(np.cumsum(maths.power(total))[-1]) or 1.0
            weights[row] = (total.view(np.float64) / norm).view(np.complex128)
        return weights

    @cached_property
    def _centred(self) -> Complexes:
        """The narrow beams, with phases that agree at the middle of the array, so that a sum is a sector."""
        horizontal, vertical = self.directions.T
        weights = self.data.weights[: self.beams]
        waves = self.plane_wave(horizontal, vertical, 1.0)
        peak = np.cumsum(maths.multiply(waves.conj(), weights), axis=1)[:, -1]
        middle = self.spacing * (horizontal * (self.elements - 1) + vertical * (self.rows - 1)) / 2
        turn, size = maths.multiply(peak, maths.phasor(middle)), np.sqrt(maths.power(peak)) + 1e-300
        return maths.multiply(weights, maths.compose(turn.real / size, -turn.imag / size)[:, None])


@dataclass(frozen=True, kw_only=True)
class PatternCodebook(OwnCodebook):
    """The weights are unknown, so a channel holds one value for each beam: `elements` counts the beams.

    A path reaches each beam with the measured amplitude, and with one phase for all beams.
    """

    data: BeamPatterns

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.wide:
            raise InputError(
                "The policy needs wide beams, which cannot be made from the measured patterns of "
                f"{self.name}. Choose another policy, such as halving, or give the weights in array.codebook."
            )

    @cached_property
    def beams(self) -> int:
        return len(self.data.gains)

    @property
    def wide_beams(self) -> int:
        return 0

    @property
    def has_weights(self) -> bool:
        return False

    @property
    def description(self) -> str:
        return f"{self.beams} measured pattern{'s' * (self.beams > 1)} from {self.name}"

    @property
    def peaks_deg(self) -> Floats:
        """(B,) the measured angle at which each beam is the strongest."""
        return self.data.angles_deg[self.data.gains.argmax(axis=1)]

    @cached_property
    def directions(self) -> Floats:
        return np.stack([maths.phasor(self.peaks_deg / 360).imag, np.zeros(self.beams)], axis=1)

    @cached_property
    def survey(self) -> tuple[Floats, Floats]:
        first, last = self.data.angles_deg[[0, -1]].tolist()
        count = math.ceil((last - first) / _PATTERN_STEP_DEG)
        angles_deg = first + np.arange(count + 1) * ((last - first) / count)
        gains = np.square(self.amplitudes_at(np.minimum(angles_deg, last))).T
        return np.stack([angles_deg, np.zeros(count + 1)], axis=1), np.ascontiguousarray(gains)

    def amplitudes_at(self, angles_deg: Floats) -> Floats:
        """(..., B), interpolated. Where nothing was measured, a beam has the lowest of its values."""
        known, amplitudes, floor = self._table
        angles_deg = angles_deg + 360 * np.ceil((known[0] - angles_deg) / 360)
        below = np.clip(known.searchsorted(angles_deg, "right") - 1, 0, len(known) - 2)
        share = ((angles_deg - known[below]) / (known[below + 1] - known[below]))[..., None]
        return np.where(share > 1, floor, amplitudes[below] * (1 - share) + amplitudes[below + 1] * share)

    @cached_property
    def _table(self) -> tuple[Floats, Floats, Floats]:
        known, amplitudes = self.data.angles_deg, np.sqrt(self.data.gains.T)
        if 0 < known[0] + 360 - known[-1] <= 2 * np.diff(known).max():  # measured all the way round
            known, amplitudes = np.append(known, known[0] + 360), np.vstack([amplitudes, amplitudes[:1]])
        return known, np.ascontiguousarray(amplitudes), amplitudes.min(axis=0)

    def weights_of(self, beams: ArrayLike) -> Complexes:
        return (np.asarray(beams)[:, None] == np.arange(self.beams)).astype(np.complex128)

    @property
    def quasi_omni(self) -> Complexes:
        """The mean of the patterns."""
        return np.full(self.beams, 1 / self.beams, dtype=np.complex128)

    def plane_wave(self, horizontal: ArrayLike, vertical: ArrayLike, forward: ArrayLike) -> Complexes:
        return self.amplitudes_at(angle_from_broadside_deg(horizontal, forward)).astype(np.complex128)

    def channels_along(self, beams: ArrayLike) -> Complexes:
        beams = np.asarray(beams, dtype=np.int64)
        gains, rows = self.survey[1].T[self.served[beams, 0]], np.arange(len(beams))
        gains = np.minimum(gains / gains[rows, beams, None], 0.99)
        gains[rows, beams] = 1
        return np.sqrt(gains).astype(np.complex128)

    def respond(self, channels: Complexes) -> Complexes:
        self.check_channels(channels)
        return channels.conj()


def _cosines(elements: int, fineness: int, spacing: float) -> Floats:
    """Direction cosines over one period of the array's response, as far as they are real directions."""
    if elements == 1:
        return np.zeros(1)
    points = elements * fineness
    cosines = (np.arange(points) - points // 2) / (points * spacing)
    return cosines[np.abs(cosines) <= 1]


def _quantiles(places: Ints, gains: Floats) -> Ints:
    """Weighted by gain, since a path through a weak side lobe seldom decides which beam is the best."""
    mass = np.cumsum(np.square(gains[places]))
    return places[mass.searchsorted(_QUANTILES * mass[-1])]


def _nearest(points: Floats, count: int) -> Ints:
    """(len(points), count) the others that lie nearest to each. Ties go by number."""
    from scipy.spatial import KDTree

    near = np.sort(KDTree(points).query(points, min(3 * count + 1, len(points)))[1], axis=1)
    offsets = points[near] - points[:, None]
    distances = np.square(offsets[..., 0]) + np.square(offsets[..., 1])
    distances[near == np.arange(len(points))[:, None]] = np.inf
    return np.take_along_axis(near, distances.argsort(axis=1, kind="stable")[:, :count], axis=1)
