"""Channels as sums of plane waves. The array lies along x and faces +y; z is up."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hil.arrays.codebook import Codebook
from hil.arrays.pairs import HEADING, Respond, sum_paths
from hil.config.array import ArraySettings
from hil.errors import InputError
from hil.exact import maths
from hil.exact.arrays import Complexes, Floats, Ints
from sim_backend.scenarios.pool import ChannelPool

_MOST_INSTANTS = 2_000_000


@dataclass(frozen=True)
class Paths:
    """L paths for each of T samples."""

    gains: Complexes
    """(T, L)."""
    directions: Floats
    """(T, L, 3) unit vectors of departure."""
    delays_s: Floats
    """(T, L) after the line of sight, on which the receiver takes its timing."""
    arrivals: Floats | None = None
    """(T, L, 3) unit vectors from the UE back along each path, for a UE with an array."""
    doppler_hz: Floats | None = None
    """(T, L), positive while a path shortens. A pilot arrives as h^H f, so `gains` turn the other way."""

    def channels(self, array: ArraySettings, frequencies_hz: Sequence[float], turn_deg: float) -> Complexes:
        """(T, N, K) at offsets from the carrier, for an array turned from +y towards +x."""
        return self.channels_of(array.codebook(), frequencies_hz, turn_deg)

    def tones(self, frequencies_hz: Sequence[float]) -> Complexes:
        """(T, L, K) each path's gain on each subcarrier."""
        lags = maths.phasor(-self.delays_s[..., None] * np.asarray(frequencies_hz))
        return maths.multiply(self.gains[..., None], lags)

    def channels_of(self, codebook: Codebook, frequencies_hz: Sequence[float], turn_deg: float) -> Complexes:
        total = np.zeros((len(self.gains), codebook.antennas, len(frequencies_hz)), dtype=np.complex128)
        parts = total.view(np.float64)
        for path, tones in enumerate(np.ascontiguousarray(self.tones(frequencies_hz).swapaxes(0, 1))):
            steering = plane_waves(codebook, self.directions[:, path], turn_deg)
            # The complex product on interleaved parts, which needs no strided pass over the large array.
            parts += steering.real[:, :, None] * tones.view(np.float64)[:, None]
            parts += (
                steering.imag[:, :, None] * maths.compose(-tones.imag, tones.real).view(np.float64)[:, None]
            )
        return total


class PathPool(ChannelPool):
    """Whole scenes of a built-in scenario. Paths are made on demand, so that opening costs little."""

    users: int
    """Samples in a scene."""

    def __init__(self, array: ArraySettings, frequencies_hz: Sequence[float], scenes: range) -> None:
        self._base_station, self._frequencies_hz = array.codebook(), frequencies_hz
        self.ue: Codebook | None = None
        """The UE's beams, if it has an array. Channels are then those of pairs."""
        self.numbers = np.arange(scenes.start * self.users, scenes.stop * self.users)
        """Each sample's number among those of all scenes, which keys whatever is random about it."""
        self.positions_m = self.locate(self.numbers)

    @abstractmethod
    def locate(self, numbers: Ints) -> Floats:
        """(T, 2) positions."""

    @abstractmethod
    def paths(self, numbers: Ints) -> Paths: ...

    def headings_deg(self, numbers: Ints) -> Floats:
        """(T,) where the UE's array faces, from +y towards +x. By default, towards -y."""
        return np.full(len(numbers), 180.0)

    def columns(self, turn_deg: float) -> dict[str, Floats]:
        return {} if self.ue is None else {HEADING: self.headings_deg(self.numbers)}

    def channels(self, samples: Ints, turn_deg: float) -> Complexes:
        if self.ue is not None:
            return sum_paths(*self._at_both_ends(self.paths(self.numbers[samples]), samples, turn_deg))
        return self.paths(self.numbers[samples]).channels_of(
            self._base_station, self._frequencies_hz, turn_deg
        )

    def pair_responses(self, samples: Ints, turn_deg: float, base_station: Respond, ue: Respond) -> Complexes:
        """(T, pairs, K), path by path: the work grows with the pairs, and not with their weights too."""
        tones, *waves = self._at_both_ends(self.paths(self.numbers[samples]), samples, turn_deg)
        return sum_paths(tones.conj(), *map(heard, (base_station, ue), waves))

    def waves(self, paths: Paths, samples: Ints, turn_deg: Floats | float) -> list[Complexes]:
        """Each path's plane wave (T, L, N) at the base station, and then at the UE if it has an array."""
        if self.ue is None:
            return [plane_waves(self._base_station, paths.directions, turn_deg)]
        return list(self._at_both_ends(paths, samples, turn_deg)[1:])

    def _at_both_ends(
        self, paths: Paths, samples: Ints, turn_deg: Floats | float
    ) -> tuple[Complexes, Complexes, Complexes]:
        numbers = self.numbers[samples]
        if self.ue is None or paths.arrivals is None:
            raise InputError(f"The {self.name} scenario has no angles of arrival. Remove ue_array.")
        return (
            paths.tones(self._frequencies_hz),
            plane_waves(self._base_station, paths.directions, turn_deg),
            plane_waves(self.ue, paths.arrivals, self.headings_deg(numbers)[:, None]),
        )


class MovingPool(PathPool):
    """Its samples are instants of a UE's way, and its paths are known in between too."""

    @abstractmethod
    def paths_at(self, numbers: Ints, since_s: Floats) -> Paths:
        """With their Doppler shifts, `since_s` (T,) after each sample's instant."""

    def paths(self, numbers: Ints) -> Paths:
        return self.paths_at(numbers, np.zeros(len(numbers)))


def instants(durations_s: Floats, period_s: float) -> tuple[Ints, Floats]:
    """For each instant at which drives of these lengths are met: its drive, and the time since that began."""
    counts = np.floor(durations_s / period_s + 1e-6).astype(np.int64) + 1
    if counts.sum() > _MOST_INSTANTS:
        raise InputError(
            f"At a period of {period_s:g} s these drives have {counts.sum():,} instants, and the limit is "
            f"{_MOST_INSTANTS:,}. Raise period_s, or the speed."
        )
    drives = np.arange(len(counts)).repeat(counts)
    return drives, (np.arange(len(drives)) - (counts.cumsum() - counts)[drives]) * period_s


def heard(respond: Respond, waves: Complexes) -> Complexes:
    """(T, L, beams): what an array's beams make of plane waves (T, L, N)."""
    return respond(waves.reshape(-1, waves.shape[2], 1)).reshape(*waves.shape[:2], -1)


def plane_waves(codebook: Codebook, directions: Floats, turn_deg: Floats | float) -> Complexes:
    """(..., N) from unit vectors (..., 3), for an array turned from +y towards +x."""
    turn, (x, y, z) = maths.phasor(turn_deg / 360), np.moveaxis(directions, -1, 0)
    return codebook.plane_wave(x * turn.real - y * turn.imag, z, x * turn.imag + y * turn.real)


def lengths(vectors: Floats) -> Floats:
    """Euclidean lengths along the last axis, summed in a fixed order."""
    return np.sqrt(sum(part * part for part in np.moveaxis(vectors, -1, 0)))
