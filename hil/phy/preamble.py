"""The preamble that opens each slot, on that slot's beam: a rising chirp, a falling one, and the slot's code.

A carrier offset moves the two chirps' correlation peaks in opposite directions, so two matched filters find
both time and offset, however many slots there are. The code then says which slot it was.
"""

from functools import lru_cache

import numpy as np

from hil.exact import maths, streams
from hil.exact.arrays import Complexes, Ints

BAND = 0.5
"""The share of the sample rate that a chirp sweeps, centred on 0."""
CHIP = 4
"""Samples in a chip of the code."""

_SYMBOLS = np.array([1, 1j, -1, -1j])


@lru_cache(maxsize=8)
def chirps(length: int) -> Complexes:
    """(2, length) the rising and the falling chirp."""
    time = np.arange(length) - (length - 1) / 2
    rising = maths.phasor(time * time * (BAND / (2 * length)))
    return np.stack([rising, rising.conj()])


@lru_cache(maxsize=8)
def _codes(length: int, count: int, key: int) -> Complexes:
    draws = streams.uniforms(0, "slot code", key + np.arange(count), length // CHIP)
    return _SYMBOLS[(draws * 4).astype(np.intp)]


def codes(length: int, slots: int, key: int = 0) -> Complexes:
    """(slots, length / CHIP) pseudo-random QPSK. `key` is that of the frame's scrambling code."""
    return _codes(length, 1 << max(4, (slots - 1).bit_length()), key)[:slots]


def code_frequency(key: int) -> float:
    """In cycles a sample. A scrambled frame's slot codes lie where its pilots do, so that interference which
    spares the pilots cannot hide the frame."""
    return 0.25 if key else 0.0


def preambles(length: int, slots: Ints, key: int = 0) -> Complexes:
    """(len(slots), 3 * length) with a magnitude of 1."""
    out = np.empty((len(slots), 3 * length), dtype=np.complex128)
    out[:, : 2 * length] = chirps(length).ravel()
    out[:, 2 * length :] = codes(length, int(slots.max()) + 1, key)[slots].repeat(CHIP, axis=1)
    if key:
        out[:, 2 * length :] *= _SYMBOLS[np.arange(length) & 3]
    return out
