"""The pseudo-random code over the pilots: a phase that runs straight from one random value to the next.

Its magnitude is 1, so the receiver takes it off without changing the noise. A tone, or a frame under another
code, then keeps about 1.5 chips / slot length of its power in a slot's average.

The phase has no jumps, which keeps 99% of the power within 1 / chip of the pilots' frequency, clear of DC and
of a radio's filters. A timing error of t samples costs (1.81 t / chip)^2 of the power, where the square chips
of a QPSK code would cost 2 t / chip.
"""

from functools import cache

import numpy as np

from hil.exact import maths, streams
from hil.exact.arrays import Complexes, Ints, Samples

_PHASES = 4096
_PHASE_SHIFT = np.uint64(64 - 12)
_WORD = (1 << 64) - 1


def code_number(*names: int) -> int:
    """One number, below 2^53, for all that tells a frame from others: its trial, its round and so on."""
    number = 0
    for name in names:  # SplitMix64, on Python's integers
        number = (number + name + 1) * 0x9E3779B97F4A7C15 & _WORD
        number = (number ^ number >> 30) * 0xBF58476D1CE4E5B9 & _WORD
        number = (number ^ number >> 27) * 0x94D049BB133111EB & _WORD
        number ^= number >> 31
    return number >> 11


def code_wave(key: int, chip: int, length: int) -> Complexes:
    """The first `length` samples of the code with this key, whose phase is drawn every `chip` samples."""
    words = np.arange(key, key + length // chip + 2, dtype=np.uint64) * streams.GOLDEN_GAMMA
    phases = (streams.splitmix(words) >> _PHASE_SHIFT).view(np.int64)
    if chip > 1:
        steps = ((phases[1:] - phases[:-1] + _PHASES // 2) & (_PHASES - 1)) - _PHASES // 2
        phases = (phases[:-1, None] + steps[:, None] * np.arange(chip) // chip).ravel() & (_PHASES - 1)
    return _circle().take(phases[:length])


@cache
def _circle() -> Complexes:
    return maths.phasor(np.arange(_PHASES) / _PHASES)


class FrameCode:
    """The code of one frame. Each slot has its own stretch, which covers its cyclic extensions too."""

    def __init__(self, key: int, chip: int, lengths: Ints, prefix: int) -> None:
        """In samples: `lengths` (S,) of the slots' pilots, and `prefix` of each cyclic extension."""
        self.key = key
        self._prefix = prefix
        self._lengths = lengths
        ends = (self._lengths + 2 * prefix).cumsum()
        self._firsts = ends - self._lengths - prefix
        self._wave = code_wave(key, chip, int(ends[-1]))

    def over(self, slot: int) -> Complexes:
        """The code over this slot's cyclic prefix, pilots and cyclic suffix."""
        first = self._firsts[slot]
        return self._wave[first - self._prefix : first + self._lengths[slot] + self._prefix]

    def apply(self, samples: Samples, starts: Ints) -> None:
        """Scramble a frame in place, given the first sample of each slot's pilots."""
        lengths = self._lengths + 2 * self._prefix
        index = np.arange(len(self._wave)) + (starts - self._firsts).repeat(lengths)
        samples[index] = maths.multiply(samples.take(index).astype(np.complex128), self._wave)

    def remove(self, capture: Complexes, starts: Ints, slots: Ints | None = None) -> None:
        """Descramble a capture in place, given the first pilot sample of these slots, or of all."""
        lengths, firsts = self._lengths, self._firsts
        if slots is not None:
            lengths, firsts = lengths[slots], firsts[slots]
        ends = lengths.cumsum()
        within = np.arange(ends[-1]) - (ends - lengths).repeat(lengths)
        index, code = within + starts.repeat(lengths), self._wave.take(within + firsts.repeat(lengths))
        capture[index] = maths.multiply(capture.take(index), code.conj())
