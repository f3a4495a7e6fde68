"""Common random numbers: every policy of a sweep meets the same noise, which pairs their results.

The noise of an averaged pilot is a hash of (seed, trial, beam, n, subcarrier), for the n-th slot on that
beam, scaled to its power. A sequential generator would tie the noise to the order of the slots.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from hil.exact import maths, streams
from hil.exact.arrays import Complexes, Floats, Ints

_PHASE_BITS = 12
_PHASES = maths.phasor((np.arange(1 << _PHASE_BITS) + 0.5) / (1 << _PHASE_BITS))
_SUBCARRIER_BITS = 10
_LOOK_SHIFT = 32


@dataclass(frozen=True)
class PilotNoise:
    """The noise of a batch of trials."""

    starts: NDArray[np.uint64]
    """(T, 1) where each trial's stream begins."""

    @classmethod
    def of(cls, seed: int, trials: Ints) -> "PilotNoise":
        return cls((streams.uniforms(seed, "sweep noise", trials) * (1 << 63)).astype(np.uint64))

    def part(self, rows: slice | Ints) -> "PilotNoise":
        return PilotNoise(self.starts[rows])

    def draw(self, beams: Ints, looks: Ints | None, power: Floats, subcarriers: int) -> Complexes:
        """(T, S, K) circular Gaussians of `power` (T, S). `looks` counts earlier probes of each beam."""
        address = beams if looks is None else beams + (looks << _LOOK_SHIFT)
        words = address.astype(np.uint64)
        words *= np.uint64((int(streams.GOLDEN_GAMMA) << _SUBCARRIER_BITS) % (1 << 64))
        words += self.starts
        words = words[..., None]
        if subcarriers > 1:
            words = words + np.arange(subcarriers, dtype=np.uint64) * streams.GOLDEN_GAMMA
        streams.splitmix(words)
        noise = _PHASES.take(words.view(np.int64) & ((1 << _PHASE_BITS) - 1))
        # Box-Muller. The other 52 bits become the mantissa of a number in [1, 2).
        words >>= np.uint64(_PHASE_BITS)
        words |= np.float64(1).view(np.uint64)
        radius = np.subtract(2.0, words.view(np.float64))
        np.log(radius, out=radius)
        radius *= np.negative(power)[..., None]
        noise *= np.sqrt(radius, out=radius)
        return noise
