"""The paths behind a dataset's channels, with the Doppler shifts that say how those channels move."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from hil.arrays.codebook import Codebook
from hil.arrays.pairs import sum_paths
from hil.exact import maths
from hil.exact.arrays import Bools, Complexes, Floats

NO_PATHS = (
    "it holds no paths with Doppler shifts. Channels, powers and labels are of one instant, and DeepMIMO has "
    "shifts only in v3, where params.mat sets doppler_available"
)
_BLOCK_VALUES = 1 << 18


@dataclass(frozen=True)
class MovingPaths:
    """L paths for each of M samples. At an offset f from the carrier, a time t after the sample was taken,

        h = sum over paths of gain exp(-2 pi j (f delay + t doppler)) plane wave

    up to one scale. A pilot arrives as h^H w, so it turns as exp(+2 pi j t doppler).
    Directions are in each array's own frame: x along a row, y broadside, z along a column.
    """

    gains: Complexes
    """(M, L). A path that does not exist has 0 here, and finite values elsewhere."""
    delays_s: Floats
    """(M, L). They are negative where h is the conjugate of the tracer's channel."""
    doppler_hz: Floats
    """(M, L) positive for a path that is getting shorter."""
    departures: Floats
    """(M, L, 3) unit vectors from the base station."""
    arrivals: Floats
    """(M, L, 3) unit vectors from the UE back along each path."""
    carrier_hz: float
    """At which they were traced."""

    def arrays(self) -> dict[str, Any]:
        """Those with a row for each sample, by name."""
        return {each.name: getattr(self, each.name) for each in fields(self) if each.name != "carrier_hz"}

    def select(self, rows: Any) -> "MovingPaths":
        return replace(self, **{name: values[rows] for name, values in self.arrays().items()})

    def only(self, exists: Bools) -> "MovingPaths":
        """With zeros for the paths outside an (M, L) mask."""
        masks = {2: exists, 3: exists[..., None]}
        kept: dict[str, Any] = {name: np.where(masks[a.ndim], a, 0) for name, a in self.arrays().items()}
        return replace(self, **kept)

    def channels(
        self, base_station: Codebook, ue: Codebook | None, frequencies_hz: Sequence[float]
    ) -> Complexes:
        """(M, N, K) at t = 0. Each path has its own gain at every element."""
        ends = [(base_station, self.departures)] + ([] if ue is None else [(ue, self.arrivals)])
        antennas = base_station.antennas * (1 if ue is None else ue.antennas)
        count, paths = self.gains.shape
        channels = np.empty((count, antennas, len(frequencies_hz)), dtype=np.complex128)
        step = max(1, _BLOCK_VALUES // (antennas * max(paths, len(frequencies_hz))))
        for start in range(0, count, step):
            rows = slice(start, start + step)
            lags = maths.phasor(-self.delays_s[rows, :, None] * np.asarray(frequencies_hz))
            # The factor undoes the unit norm of the plane waves.
            tones = maths.multiply(self.gains[rows, :, None] * np.sqrt(antennas), lags)
            waves = [end.plane_wave(*(way[rows, :, axis] for axis in (0, 2, 1))) for end, way in ends]
            at_ue = np.ones((*tones.shape[:2], 1), dtype=np.complex128) if ue is None else waves[1]
            channels[rows] = sum_paths(tones, waves[0], at_ue)
        return channels


def join_paths(parts: Sequence[MovingPaths]) -> MovingPaths:
    """The samples of each in turn, padded to the most paths."""
    most = max(1, *(part.gains.shape[1] for part in parts))

    def padded(values: Floats) -> Floats:
        return np.pad(values, [(0, 0), (0, most - values.shape[1]), (0, 0)][: values.ndim])

    joined: dict[str, Any] = {
        name: np.concatenate([padded(getattr(part, name)) for part in parts]) for name in parts[0].arrays()
    }
    return replace(parts[0], **joined)
