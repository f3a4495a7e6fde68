"""The paper's channel model: random paths whose distribution is fixed at each location."""

from collections.abc import Sequence

import numpy as np

from hil.config.array import ArraySettings
from hil.config.scenario import Clusters
from hil.exact import maths, streams
from hil.exact.arrays import Complexes, Floats, Ints
from sim_backend.scenarios.paths import PathPool, Paths, lengths

_SEED = 0
_LOCATIONS_M = np.array([(x, y) for y in range(15, 50, 10) for x in range(-35, 40, 10)], dtype=np.float64)
_MAST_OVER_UE_M = 8.5
_SECTOR_DEG = np.array([[-60.0, -30.0], [60.0, 10.0]])  # azimuth and elevation of the scatterers
_BLOCKED = (0.1, 0.5)  # the range of a cluster's chance to be absent
_CLUSTER_INTERVAL_S, _RAY_DELAY_S = 30e-9, 5e-9


class SalehValenzuela(PathPool):
    name = "saleh-valenzuela"
    users = 5 * len(_LOCATIONS_M)

    def __init__(
        self, array: ArraySettings, frequencies_hz: Sequence[float], scenes: range, clusters: Clusters
    ) -> None:
        super().__init__(array, frequencies_hz, scenes)
        self._clusters = clusters

    def locate(self, numbers: Ints) -> Floats:
        return _LOCATIONS_M[numbers % len(_LOCATIONS_M)]

    def paths(self, numbers: Ints) -> Paths:
        count, rays = self._clusters.count, self._clusters.rays
        shape = (len(numbers), count, rays)
        locations = numbers % len(_LOCATIONS_M)

        chance = streams.uniforms(_SEED, "clusters/blockage", locations, count)
        chance = _BLOCKED[0] + chance * (_BLOCKED[1] - _BLOCKED[0])
        present = streams.uniforms(_SEED, "clusters/present", numbers, count) > chance
        present[:, 0] |= ~present.any(axis=1)
        amplitudes = present * maths.from_db(-self._clusters.decay_db / 2 * np.arange(count))
        fading = streams.normals(_SEED, "clusters/fading", numbers, 2 * count * rays).reshape(*shape, 2)
        fading = fading * (amplitudes / np.sqrt(2 * rays))[:, :, None, None]

        gaps = -maths.log(streams.uniforms(_SEED, "clusters/arrivals", locations, count))
        gaps[:, 0] = 0
        lags = -maths.log(streams.uniforms(_SEED, "clusters/lags", numbers, count * rays)).reshape(shape)
        delays_s = np.cumsum(gaps, axis=1)[..., None] * _CLUSTER_INTERVAL_S + lags * _RAY_DELAY_S
        return Paths(
            gains=maths.compose(fading[..., 0], fading[..., 1]).reshape(len(numbers), -1),
            directions=self._directions(numbers, locations).reshape(len(numbers), -1, 3),
            delays_s=delays_s.reshape(len(numbers), -1),
            arrivals=None if self.ue is None else self._arrivals(numbers, locations),
        )

    def _directions(self, numbers: Ints, locations: Ints) -> Floats:
        """(T, clusters, rays, 3). An angle is held as its phasor, so that adding angles multiplies."""
        return self._scattered(self._centres(locations, "clusters/angles"), numbers, "clusters/spread")

    def _arrivals(self, numbers: Ints, locations: Ints) -> Floats:
        """(T, L, 3). The direct cluster comes from the mast, and the others from scatterers of their own."""
        centres = self._centres(locations, "clusters/arrival angles")
        return -self._scattered(centres, numbers, "clusters/arrival spread").reshape(len(numbers), -1, 3)

    def _centres(self, locations: Ints, purpose: str) -> Complexes:
        count = self._clusters.count
        places = streams.uniforms(_SEED, purpose, locations, 2 * count).reshape(-1, count, 2)
        centres = maths.phasor((_SECTOR_DEG[0] + places * (_SECTOR_DEG[1] - _SECTOR_DEG[0])) / 360)
        x, y = _LOCATIONS_M[locations].T
        ground_m = lengths(_LOCATIONS_M[locations])
        slant_m = np.sqrt(ground_m * ground_m + _MAST_OVER_UE_M * _MAST_OVER_UE_M)
        centres[:, 0, 0] = maths.compose(y / ground_m, x / ground_m)
        centres[:, 0, 1] = maths.compose(ground_m / slant_m, -_MAST_OVER_UE_M / slant_m)
        return centres

    def _scattered(self, centres: Complexes, numbers: Ints, purpose: str) -> Floats:
        count, rays = self._clusters.count, self._clusters.rays
        scatter = streams.normals(_SEED, purpose, numbers, 2 * count * rays)
        scatter = scatter.reshape(-1, count, rays, 2) * (self._clusters.spread_deg / 360)
        azimuth, elevation = np.moveaxis(maths.multiply(centres[:, :, None], maths.phasor(scatter)), -1, 0)
        return np.stack(
            [azimuth.imag * elevation.real, azimuth.real * elevation.real, elevation.imag], axis=-1
        )
