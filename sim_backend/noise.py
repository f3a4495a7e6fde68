"""Gaussian noise in bulk, from raw PCG64 integers and tables built in exact arithmetic."""

import hashlib
from functools import cache

import numpy as np

from hil.exact import maths
from hil.exact.arrays import Complexes, Floats
from hil.kernels import twin
from hil.kernels.constants import NOISE_OCTAVES, NOISE_STEP_BITS
from hil.radio.interfaces import FrameId

_PHASES = 1 << 12
_ONE = 1023 << NOISE_STEP_BITS  # the leading bits of the float 1.0
_BLOCK = 1 << 13  # keeps the temporaries in the CPU's cache


class SampleNoise:
    """One stream for each trial and round, which depends on nothing drawn before it."""

    def __init__(self, seed: int, purpose: str) -> None:
        self._name = f"{seed}/{purpose}"
        self._bits = np.random.PCG64(0)

    def gaussians(self, frame_id: FrameId, count: int) -> Complexes:
        """Circular Gaussian numbers of power 1."""
        noise: Complexes | None = twin("gaussians", *_tables(), self._key(frame_id), count)
        if noise is not None:
            return noise
        self._start(frame_id)
        blocks = [
            box_muller(self._bits.random_raw(min(_BLOCK, count - first))) for first in range(0, count, _BLOCK)
        ]
        return blocks[0] if len(blocks) == 1 else np.concatenate([np.empty(0, np.complex128), *blocks])

    def uniforms(self, frame_id: FrameId, count: int) -> Floats:
        """Numbers strictly between 0 and 1."""
        self._start(frame_id)
        return ((self._bits.random_raw(count) >> 12) + 0.5) / (1 << 52)

    def _key(self, frame_id: FrameId) -> bytes:
        return hashlib.sha256(f"{self._name}/{frame_id.trial}/{frame_id.round}".encode()).digest()

    def _start(self, frame_id: FrameId) -> None:
        key = self._key(frame_id)
        self._bits.state = {
            "bit_generator": "PCG64",
            "state": {"state": int.from_bytes(key[:16]), "inc": int.from_bytes(key[16:]) | 1},
            "has_uint32": 0,
            "uinteger": 0,
        }


def box_muller(words: np.ndarray) -> Complexes:
    """A complex Gaussian for each 64-bit word: the top bits give the radius and the bottom ones the phase.

    The radius is looked up by the exponent and leading mantissa bits of the uniform number, so the table is
    as fine far out in the tail as in the middle.
    """
    radii, circle = _tables()
    uniform = ((words >> (64 - NOISE_OCTAVES)) | 1).view(np.int64).astype(np.float64)
    steps = (uniform.view(np.int64) >> (52 - NOISE_STEP_BITS)) - _ONE
    return circle.take(words.view(np.int64) & (_PHASES - 1)) * radii.take(steps)


@cache
def _tables() -> tuple[Floats, Complexes]:
    mantissas = 1 + (np.arange(1 << NOISE_STEP_BITS) + 0.5) / (1 << NOISE_STEP_BITS)
    powers = np.arange(NOISE_OCTAVES, 0, -1)[:, None] * maths.LN2 - maths.log(mantissas)
    return np.sqrt(powers).ravel(), maths.phasor((np.arange(_PHASES) + 0.5) / _PHASES)
