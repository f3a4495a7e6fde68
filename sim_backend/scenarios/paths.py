"""Channels as sums of plane waves. The array lies along x and faces +y; z is up."""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from hil.arrays.geometry import array_response
from hil.config.array import ArraySettings
from hil.exact import maths
from hil.exact.arrays import Complexes, Floats, Ints
from sim_backend.scenarios.pool import ChannelPool

LIGHT_M_PER_S = 299_792_458.0


@dataclass(frozen=True)
class Paths:
    """L paths for each of T samples."""

    gains: Complexes
    """(T, L)."""
    directions: Floats
    """(T, L, 3) unit vectors of departure."""
    delays_s: Floats
    """(T, L) after the line of sight, on which the receiver takes its timing."""

    def channels(self, array: ArraySettings, frequencies_hz: Sequence[float], turn_deg: float) -> Complexes:
        """(T, N, K) at offsets from the carrier, for an array turned from +y towards +x."""
        turn = maths.phasor(turn_deg / 360)
        along = self.directions[..., 0] * turn.real - self.directions[..., 1] * turn.imag
        total = np.zeros((len(along), array.elements * array.rows, len(frequencies_hz)), dtype=np.complex128)
        parts = total.view(np.float64)
        for path in range(along.shape[1]):
            steering = array_response(
                along[:, path],
                self.directions[:, path, 2],
                elements=array.elements,
                rows=array.rows,
                spacing=array.spacing,
            )
            lags = maths.phasor(-self.delays_s[:, path, None] * np.asarray(frequencies_hz))
            tones = maths.multiply(self.gains[:, path, None], lags)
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
        self._array, self._frequencies_hz = array, frequencies_hz
        self.numbers = np.arange(scenes.start * self.users, scenes.stop * self.users)
        """Each sample's number among those of all scenes, which keys whatever is random about it."""
        self.positions_m = self.locate(self.numbers)

    @abstractmethod
    def locate(self, numbers: Ints) -> Floats:
        """(T, 2) positions."""

    @abstractmethod
    def paths(self, numbers: Ints) -> Paths: ...

    def channels(self, samples: Ints, turn_deg: float) -> Complexes:
        return self.paths(self.numbers[samples]).channels(self._array, self._frequencies_hz, turn_deg)


def lengths(vectors: Floats) -> Floats:
    """Euclidean lengths along the last axis, summed in a fixed order."""
    return np.sqrt(sum(part * part for part in np.moveaxis(vectors, -1, 0)))
