"""Noise for averaged pilots, addressed by what is probed, so that policies share it.

The n-th look that any policy takes at a beam in a trial meets the same number, whatever the slot, the round,
the SNR and the count of pilots. A generator with a sequence would tie the noise to the order of the slots.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from hil.exact import maths, streams
from hil.exact.arrays import Complexes, Floats, Ints

_PHASE_BITS = 12
_PHASES = maths.phasor((np.arange(1 << _PHASE_BITS) + 0.5) / (1 << _PHASE_BITS))
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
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

    def part(self, rows: slice) -> "PilotNoise":
        return PilotNoise(self.starts[rows])

    def draw(self, beams: Ints, looks: Ints | None, power: Floats, subcarriers: int) -> Complexes:
        """(T, S, K) circular Gaussians of `power` (T, S). `looks` counts earlier probes of each beam."""
        address = beams if looks is None else beams + (looks << _LOOK_SHIFT)
        words = address.astype(np.uint64)
        words *= np.uint64((int(_GOLDEN) << _SUBCARRIER_BITS) % (1 << 64))
        words += self.starts
        words = words[..., None]
        if subcarriers > 1:
            words = words + np.arange(subcarriers, dtype=np.uint64) * _GOLDEN
        _scramble(words)
        noise = _PHASES.take(words.view(np.int64) & ((1 << _PHASE_BITS) - 1))
        # Box-Muller. The other 52 bits become the mantissa of a number in [1, 2).
        words >>= np.uint64(_PHASE_BITS)
        words |= np.float64(1).view(np.uint64)
        radius = np.subtract(2.0, words.view(np.float64))
        np.log(radius, out=radius)
        radius *= np.negative(power)[..., None]
        noise *= np.sqrt(radius, out=radius)
        return noise


def _scramble(words: NDArray[np.uint64]) -> None:
    """SplitMix64's output function, in place: this is the inner loop of a sweep."""
    words ^= words >> np.uint64(30)
    words *= np.uint64(0xBF58476D1CE4E5B9)
    words ^= words >> np.uint64(27)
    words *= np.uint64(0x94D049BB133111EB)
    words ^= words >> np.uint64(31)
