"""A model of our own frame in a capture, which is subtracted before the rest is judged."""

import math
from functools import lru_cache

import numpy as np

from hil.exact import maths
from hil.exact.arrays import Bools, Complexes, Floats, Ints
from hil.phy.layout import MARGIN, FrameLayout
from hil.phy.pilots import Pilots
from hil.phy.preamble import preambles
from hil.phy.transforms import dft

MODEL_ERROR = 0.5
"""The share of our signal's power that the model may miss: timing, phase noise, echoes and the IQ image."""
_DOMINANT = 0.35
_PREAMBLE_PARTS = 6
_PART, _PART_SYMBOLS = 128, 8  # the fewest samples and symbols over which the pilots' phase is followed
_PART_CHIPS = 8  # over fewer, a narrow-band burst adds up as one carrier's pilots do


class OwnSignal:
    def __init__(
        self,
        length: int,
        layout: FrameLayout,
        pilots: Pilots,
        slots: Ints,
        starts: Ints,
        counts: Ints,
        offset: float,
    ) -> None:
        """These slots' pilots start at `starts` in a capture of `length` samples, with a carrier offset."""
        self.layout, self.pilots, self.starts, self.counts, self.offset = (
            layout,
            pilots,
            starts,
            counts,
            offset,
        )
        self._length, self._slots = length, slots
        self.lengths = counts * layout.symbol
        self._spans = self.lengths + 2 * layout.prefix
        ends = self._spans.cumsum()
        self._firsts = ends - self._spans + layout.prefix
        self._within = np.arange(ends[-1]) - self._firsts.repeat(self._spans)
        index = self._within + starts.repeat(self._spans)
        self._index = np.maximum(index, 0)
        self._bounds = self._firsts.repeat(2)
        self._bounds[1::2] += self.lengths
        if not layout.prefix:  # the last slot then ends where the samples do
            self._bounds = self._bounds[:-1]
        # All that multiplies a slot's amplitude; with subcarriers, all but their symbol.
        if layout.subcarriers == 1:
            carrier = pilots.wave(0, 4).take(self._within & 3)
        else:
            carrier = np.ones(len(index), dtype=np.complex128)
        if pilots.code:  # a product with 1, j, -1 or -j is exact
            carrier = carrier * np.concatenate([pilots.code.over(slot) for slot in slots.tolist()])
        self._carrier = maths.multiply(carrier, maths.phasor(index * offset)) if offset else carrier

    def average(self, capture: Complexes) -> Complexes:
        """(slots, K) the mean pilots."""
        steady = maths.multiply(capture.take(self._index), self._carrier.conj())
        if self.layout.subcarriers > 1:
            return self.pilots.average(steady, self._firsts, self.counts)
        return self._per_sample(np.add.reduceat(steady, self._bounds)[::2])

    def correlate(self, capture: Complexes) -> Complexes:
        """Like `average`, but for one carrier with the cyclic extensions, as the adjoint of `wave`."""
        if self.layout.subcarriers > 1:
            return self.average(capture)
        steady = maths.multiply(capture.take(self._index), self._carrier.conj())
        return self._per_sample(np.add.reduceat(steady, self._firsts - self.layout.prefix))

    def _per_sample(self, sums: Complexes) -> Complexes:
        return np.multiply(sums, 1 / self.lengths, dtype=np.complex128)[:, None]

    def mean(self, values: Floats) -> Floats:
        """(slots,) of a value for each sample of the capture, over each slot's pilots."""
        return np.add.reduceat(values.take(self._index), self._bounds)[::2] / self.lengths

    def wave(self, averages: Complexes) -> Complexes:
        """The capture that holds just these mean pilots, with their cyclic extensions."""
        out = np.zeros(self._length, dtype=np.complex128)
        out[self._index] = self._sent(averages)
        return out

    def subtract(self, capture: Complexes, averages: Complexes) -> None:
        """Take that wave out of a capture, in place."""
        capture[self._index] -= self._sent(averages)

    def _sent(self, averages: Complexes) -> Complexes:
        layout = self.layout
        if layout.subcarriers == 1:
            return maths.multiply(averages[:, 0].repeat(self._spans), self._carrier)
        bins, phases = _subcarriers(layout.subcarriers, layout.symbol)
        spectra = np.zeros((len(averages), layout.symbol), dtype=np.complex128)
        spectra[:, bins] = maths.multiply(averages, phases)
        rows = np.arange(len(averages)).repeat(self._spans)
        return maths.multiply(dft(spectra.conj()).conj()[rows, self._within % layout.symbol], self._carrier)

    def outside(self, loud: Bools) -> Bools:
        """The samples that neither a preamble nor the pilots of these slots reach."""
        layout, out = self.layout, np.ones(self._length, dtype=np.bool_)
        margin = layout.prefix + layout.tail
        for start, length, whole in zip(
            self.starts.tolist(), self.lengths.tolist(), loud.tolist(), strict=True
        ):
            if layout.chirp:
                out[max(start - layout.prefix - layout.preamble - MARGIN, 0) : start] = False
            if whole:
                out[max(start - margin, 0) : start + length + margin] = False
        return out

    def over_pilots(self, values: Floats, margin: int = 0) -> Floats:
        """For each sample, the sum of the values of the slots whose pilots lie within `margin` of it."""
        out = np.zeros(self._length)
        for start, length, value in zip(
            self.starts.tolist(), self.lengths.tolist(), values.tolist(), strict=True
        ):
            out[max(start - margin, 0) : start + length + margin] += value
        return out

    def _over_preambles(self, values: Floats) -> Floats:
        """The same for the preambles, and as far as their echoes reach."""
        out, layout = np.zeros(self._length), self.layout
        for stop, value in zip((self.starts - layout.prefix).tolist(), values.tolist(), strict=True):
            out[max(stop - layout.preamble - MARGIN, 0) : stop + layout.prefix] += value
        return out

    def excused(self, averages: Complexes) -> Floats:
        """The power that the subtraction of these pilots may leave in each sample."""
        layout = self.layout
        margin = layout.prefix + layout.tail
        return self.over_pilots(maths.power(averages).sum(1) * MODEL_ERROR, margin)

    def wander(self, capture: Complexes, averages: Complexes) -> Floats:
        """The further power left where phase noise or an offset turns strong pilots within their slot."""
        layout, out = self.layout, np.zeros(self._length)
        size = max(_PART // layout.symbol, _PART_SYMBOLS)
        if self.pilots.code and layout.subcarriers == 1:
            size = max(size, _PART_CHIPS * layout.chip // layout.symbol)
        parts = self.counts // size
        if not parts.any():
            return out
        slots = np.arange(len(parts)).repeat(parts)
        numbers = np.arange(len(slots)) - (parts.cumsum() - parts).repeat(parts)
        begun, ended = (self.counts[slots] * (numbers + end) // parts[slots] for end in (0, 1))
        firsts, lengths = self._firsts[slots] + begun * layout.symbol, (ended - begun) * layout.symbol
        steady = maths.multiply(capture.take(self._index), self._carrier.conj())
        if layout.subcarriers == 1:  # `Pilots.average` takes the tone off itself
            steady *= self.pilots.wave(0, 4).take(self._within & 3)
        local = self.pilots.average(steady, firsts, ended - begun)
        totals = np.concatenate([[0.0], maths.power(steady).cumsum()])
        left = 2 * maths.power(local - averages[slots]).sum(1) + MODEL_ERROR * maths.power(local).sum(1)
        margin = layout.prefix + layout.tail
        for part in np.flatnonzero(dominate(local, (totals[firsts + lengths] - totals[firsts]) / lengths)):
            first = self._index[firsts[part]]
            reach = out[max(first - margin, 0) : first + lengths[part] + margin]
            np.maximum(reach, left[part], out=reach)
        return out

    def fit_preambles(self, capture: Complexes) -> tuple[Complexes, Floats]:
        """The preambles in this capture, and the power that their subtraction may leave in each sample."""
        layout = self.layout
        index = (self.starts - layout.prefix - layout.preamble)[:, None] + np.arange(layout.preamble)
        sent = preambles(layout.chirp, self._slots, self.pilots.key)
        sent = maths.multiply(sent, maths.phasor(np.arange(layout.preamble) * self.offset))
        sent = sent.reshape(len(sent), _PREAMBLE_PARTS, -1)
        index = np.maximum(index, 0).reshape(sent.shape)
        amplitudes = maths.multiply(capture[index], sent.conj()).sum(-1) * (1 / index.shape[-1])
        out = np.zeros(self._length, dtype=np.complex128)
        out[index] = maths.multiply(sent, amplitudes[..., None])
        # A narrow-band burst passes for part of a chirp, but not for all parts. The fit is of one echo only.
        powers = np.sort(maths.power(amplitudes))[:, _PREAMBLE_PARTS // 2 - 1]
        return out, self._over_preambles(powers * (2 * MODEL_ERROR * math.sqrt(layout.subcarriers)))


def dominate(averages: Complexes, powers: Floats) -> Bools:
    """Whether so much of the power of some samples adds up as pilots that they are taken for ours.

    Over a few chips a tone adds up too, but on one subcarrier, whereas our pilots are on all of them.
    """
    each = np.sort(maths.power(averages))
    count = each.shape[1]
    return np.minimum(each.sum(1), 2 * count * each[:, (count - 1) // 2]) > _DOMINANT * powers


@lru_cache(maxsize=8)
def _subcarriers(count: int, symbol: int) -> tuple[Ints, Complexes]:
    """Their bins, and the phases that they are sent with."""
    pilots = Pilots(count, symbol)
    bins = np.rint(pilots.frequencies * symbol).astype(np.int64)
    return bins, dft(pilots.wave(0, symbol))[bins] * (math.sqrt(count) / symbol)
