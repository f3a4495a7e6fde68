"""Random numbers keyed by seed, trial and purpose, so that no trial depends on those before it."""

import hashlib
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hil.exact import maths
from hil.exact.arrays import Floats

GOLDEN_GAMMA = np.uint64(0x9E3779B97F4A7C15)
"""SplitMix64's increment."""


@lru_cache(maxsize=256)
def _key(seed: int, purpose: str) -> np.uint64:
    return np.uint64(int.from_bytes(hashlib.sha256(f"{seed}/{purpose}".encode()).digest()[:8], "little"))


def splitmix(z: NDArray[np.uint64]) -> NDArray[np.uint64]:
    """SplitMix64's output function. It works in place, being the inner loop of a sweep."""
    z ^= z >> np.uint64(30)
    z *= np.uint64(0xBF58476D1CE4E5B9)
    z ^= z >> np.uint64(27)
    z *= np.uint64(0x94D049BB133111EB)
    z ^= z >> np.uint64(31)
    return z


def uniforms(seed: int, purpose: str, trials: ArrayLike, count: int = 1) -> Floats:
    """(T, count) numbers strictly between 0 and 1. Row i depends on `trials[i]` and on no other row."""
    starts = splitmix(np.asarray(trials, dtype=np.uint64).reshape(-1, 1) * GOLDEN_GAMMA + _key(seed, purpose))
    words = splitmix(starts + np.arange(1, count + 1, dtype=np.uint64) * GOLDEN_GAMMA)
    return ((words >> np.uint64(12)) + 0.5) / (1 << 52)


def normals(seed: int, purpose: str, trials: ArrayLike, count: int = 1) -> Floats:
    """(T, count) standard normal numbers by the Box-Muller transform, keyed as `uniforms` is."""
    u = uniforms(seed, purpose, trials, 2 * ((count + 1) // 2))
    pairs = maths.phasor(u[:, 1::2]).view(np.float64)
    radii = np.sqrt(-2 * maths.log(u[:, ::2]))
    return (pairs * np.repeat(radii, 2, axis=1))[:, :count]
