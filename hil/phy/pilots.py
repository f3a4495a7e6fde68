"""Pilots: a tone at a quarter of the sample rate, or OFDM subcarriers around it.

They stay clear of DC, the transmitter's carrier leakage and their own mirror image. A run of equal symbols is
periodic, so each is the cyclic prefix of the next, and a small timing error only turns the phase.
"""

import copy
import math

import numpy as np

from hil.exact import maths
from hil.exact.arrays import Complexes, Floats, Ints
from hil.phy.scrambling import FrameCode
from hil.phy.transforms import dft

_QUARTER_TURNS = np.array([1, 1j, -1, -1j])
_QUARTER_TURNS_BACK = _QUARTER_TURNS.conj()


class Pilots:
    """Symbols of `symbol` samples, with a mean power of 1 shared by `subcarriers` tones."""

    code: FrameCode | None = None
    """Of the frame that is being received, if it is scrambled."""

    def __init__(self, subcarriers: int, symbol: int) -> None:
        self.subcarriers = subcarriers
        self.symbol = symbol
        index = np.arange(subcarriers)
        self._bins = symbol // 4 + index - subcarriers // 2
        self.frequencies: Floats = 0.25 + (index - subcarriers // 2) / symbol
        """Of each subcarrier, in cycles a sample."""
        # Newman's phases keep the peak power within about 3 dB of the mean.
        self._conjugates = maths.phasor(-index * index / (2 * subcarriers))
        self._period = _QUARTER_TURNS
        if subcarriers > 1:
            spectrum = np.zeros(symbol, dtype=np.complex128)
            spectrum[self._bins] = self._conjugates
            self._period = dft(spectrum).conj() * (1 / math.sqrt(subcarriers))

    def under(self, code: FrameCode) -> "Pilots":
        scrambled = copy.copy(self)
        scrambled.code = code
        return scrambled

    @property
    def key(self) -> int:
        """Of the frame's code, which also chooses its preambles' slot codes. 0 if there is none."""
        return self.code.key if self.code else 0

    def descramble(self, capture: Complexes, starts: Ints, slots: Ints | None = None) -> None:
        """Take the code off the pilots of these slots, or of all, in place. Do it once, before `average`."""
        if self.code:
            self.code.remove(capture, starts, slots)

    def wave(self, first: int, stop: int) -> Complexes:
        """Samples [first, stop) of the endless run of symbols that has one starting at 0."""
        return self._period[np.arange(first, stop) % len(self._period)]

    def average(self, capture: Complexes, starts: Ints, counts: Ints, offset: float = 0.0) -> Complexes:
        """(runs, K) mean amplitudes of runs of symbols, less a carrier offset in cycles a sample."""
        lengths = counts * self.symbol
        ends = lengths.cumsum()
        firsts = ends - lengths
        within = np.arange(ends[-1]) - firsts.repeat(lengths)
        index = within + starts.repeat(lengths)
        samples = capture.take(index)
        if offset:
            samples = maths.multiply(samples, maths.phasor(index * -offset))
        if self.subcarriers == 1:
            # Products with 1, j, -1 and -j are exact on every CPU.
            sums = np.add.reduceat(samples * _QUARTER_TURNS_BACK.take(within & 3), firsts)[:, None]
        else:
            folded = np.add.reduceat(samples.reshape(-1, self.symbol), firsts // self.symbol)
            sums = maths.multiply(dft(folded)[:, self._bins], self._conjugates)
        return np.multiply(sums, (1 / lengths)[:, None], dtype=np.complex128)

    def each(self, samples: Complexes, offset: float = 0.0) -> Complexes:
        """(symbols, K) what each of a whole number of symbols measures, up to a phase. For the silence."""
        symbols = samples.reshape(-1, self.symbol)
        if self.symbol == 1:
            return symbols
        if offset:
            symbols = maths.multiply(symbols, maths.phasor(np.arange(self.symbol) * -offset))
        if self.subcarriers == 1:
            turns = symbols.reshape(-1, 4)
            turns = (turns[:, 0] - turns[:, 2]) + (turns[:, 3] - turns[:, 1]) * 1j
            sums = turns.reshape(len(symbols), -1).sum(1, keepdims=True)
        else:
            sums = dft(symbols)[:, self._bins]
        return sums * (1 / self.symbol)
