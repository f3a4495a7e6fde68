"""Receives a frame that was sent at a known time, from a capture of just that window."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from hil.config.waveform import Waveform
from hil.errors import AttemptError
from hil.exact import maths
from hil.exact.arrays import Complexes, Floats, Ints
from hil.phy.cleaning.blind import mean
from hil.phy.cleaning.screening import SPECTRUM_SAMPLES, looks_flat, looks_steady
from hil.phy.cleaning.slots import measure_slots
from hil.phy.frame import Feedback, Reception, spans
from hil.phy.layout import FrameLayout
from hil.phy.pilots import Pilots
from hil.phy.sync.noise_floor import NoiseFloor

GRID = np.arange(-4, 5) * 0.75
"""The residual carrier offsets at which a frame's likelihood is given, in standard deviations."""
GRID_PRIOR = maths.exp(GRID * GRID / -2)

_GRID_VARIANCE = float((GRID * GRID * GRID_PRIOR).sum() / GRID_PRIOR.sum())
_PARTS = 8
_ABSENT = 0.2  # chance that no slot holds the signal
_FEWEST_CHIPS = 16
_QUARTER_TURNS = np.array([1, 1j, -1, -1j])


class Correction(NamedTuple):
    """The estimates from earlier frames. The UE keeps no state, so each request carries them."""

    offset_hz: float = 0.0
    deviation_hz: float = 0.0
    """The standard deviation of `offset_hz`."""
    snr: float = 1.0
    """Linear, of a pilot on the best beam."""
    floor: NoiseFloor = NoiseFloor()
    shifts_hz: tuple[float, ...] = ()
    """For a UE that moves: by how much the offset in each slot exceeds `offset_hz`."""


class _Slots(NamedTuple):
    averages: Complexes
    """(S, K)"""
    parts: Complexes | None
    """(S, parts, K) sums of pilots, whose phases show the residual carrier offset, if that is in doubt."""
    floor: NoiseFloor
    noise: Floats | None = None
    """As `Reception.slot_noise`."""


class FrameWindow:
    """Measures the slots of one frame, in one of three ways.

    What needs no samples is worked out on making it, which can be while the frame is on the air.
    """

    def __init__(self, counts: Ints, correction: Correction, waveform: Waveform, pilots: Pilots) -> None:
        if len(correction.shifts_hz) not in (0, len(counts)):
            raise AttemptError(
                "corrupt", f"A frame of {len(counts)} slots came with {len(correction.shifts_hz)} shifts."
            )
        self._counts, self._correction, self._waveform = counts, correction, waveform
        self._layout = layout = FrameLayout.of(waveform)
        self._pilots, repetitions = pilots, counts.tolist()
        *edges, self._silence = layout.edges(repetitions)
        self._offset = correction.offset_hz / waveform.rate_hz
        self.starts = np.array(edges) + layout.lead
        self.cuts = cuts = counts[:, None] * np.arange(_PARTS + 1) // _PARTS
        """(S, parts + 1) the pilots at which each slot is cut."""
        self._spans = spans(self.starts, counts * layout.symbol)
        self._in_parts = bool(correction.deviation_hz or correction.shifts_hz)
        self._shifts: Complexes | None = None
        if self._in_parts or not waveform.cleans:
            middles = (cuts[:, :-1] + np.diff(cuts) / 2) * (layout.symbol / waveform.rate_hz)
            self._derotation = maths.phasor(GRID[:, None, None] * middles * -correction.deviation_hz)
            if any(correction.shifts_hz):
                self._shifts = maths.phasor(middles * -np.array(correction.shifts_hz)[:, None])[..., None]
        length = layout.length(repetitions)
        self._may_be_weak = waveform.cleans and layout.subcarriers == 1 and length <= SPECTRUM_SAMPLES
        if self._may_be_weak:
            index = np.arange(length)
            self._to_baseband = (
                maths.phasor(index * -(0.25 + self._offset))
                if self._offset
                else _QUARTER_TURNS.take(-index & 3)
            )

    def receive(self, capture: Complexes) -> Reception:
        counts, correction = self._counts, self._correction
        if self._waveform.cleans:
            averages, parts, floor, noise = self.weak(capture) or self.cleaned(capture)
        else:
            averages, parts, floor, noise = self.plain(capture)
        if parts is not None and self._shifts is not None:
            # Turning whole parts leaves the noise as it is.
            turned = maths.multiply(parts, self._shifts)
            averages, parts = averages + (turned - parts).sum(1) * (1 / counts)[:, None], turned
        if parts is None:
            energies = maths.power(averages).sum(1)[None] * (counts / floor.noise_power)
        else:
            powers = maths.power(maths.multiply(parts, self._derotation[..., None]).sum(2)).sum(2)
            energies = powers / floor.noise_power / counts
        snrs = counts.astype(np.float64) * correction.snr
        if noise is not None:  # so a slot inside a burst says nothing for the lock, and nothing against it
            energies, snrs = energies / noise, snrs / noise
        evidence = _log_ratios(energies, snrs, self._layout.subcarriers).tolist() * (
            len(GRID) // len(energies)
        )
        feedback = Feedback(floor, tuple(evidence))
        return Reception(
            averages, floor.noise_power, True, correction.offset_hz, self._spans, feedback, noise
        )

    def plain(self, capture: Complexes) -> _Slots:
        """With the noise and the DC offset of the silence, and no thought of interference."""
        floor = self._correction.floor.updated(
            capture[self._silence :], self._pilots, self._offset, self._waveform.silent_pilots
        )
        parts = self._parts(capture - floor.dc)
        return _Slots(parts.sum(1) * (1 / self._counts)[:, None], parts, floor)

    def cleaned(self, capture: Complexes) -> _Slots:
        clip_level = self._waveform.clip_level
        slots = measure_slots(
            capture, self._layout, self._pilots, self.starts, self._counts, self._offset, clip_level
        )
        parts = self._parts(slots.samples) if self._in_parts else None
        return _Slots(
            slots.averages, parts, *self._weighed(slots.noise_power, slots.noise_weight, slots.noise)
        )

    def weak(self, capture: Complexes) -> _Slots | None:
        """None unless the capture passes for white noise, pilots and all, as most do on a weak link.

        It then needs no cleaning, and no model of our own signal, which would double the work.
        """
        layout, counts, starts = self._layout, self._counts, self.starts
        if not self._may_be_weak:
            return None
        capture = capture - mean(capture)
        powers = maths.power(capture)
        power = float(powers.sum()) / len(capture)
        if not (power and looks_steady(powers, power) and looks_flat(capture)):
            return None
        self._pilots.descramble(capture, starts)
        # Products with quarter turns are exact.
        steady = maths.multiply(capture, self._to_baseband) if self._offset else capture * self._to_baseband
        totals = np.zeros(len(capture) + 1, dtype=np.complex128)
        steady.cumsum(out=totals[1:])
        # The tone begins anew in each slot.
        ends = (
            totals.take(starts[:, None] + self.cuts * layout.symbol)
            * _QUARTER_TURNS.take(starts & 3)[:, None]
        )
        lengths = counts * layout.symbol
        averages = (ends[:, -1] - ends[:, 0]) * (1 / lengths)
        # Sums of one chip hear the pilots' band. Each slot's average takes one degree of freedom from them.
        ticks = totals[:: layout.chip]
        energy = float(maths.power(ticks[1:] - ticks[:-1]).sum()) / layout.chip
        energy -= float((maths.power(averages) * lengths).sum())
        weight = len(ticks) - 1 - len(counts)
        if weight < _FEWEST_CHIPS or energy <= 0:
            return None
        parts = None
        if self._in_parts:
            parts = (ends[:, 1:] - ends[:, :-1])[..., None] * (1 / layout.symbol)
        return _Slots(averages[:, None], parts, *self._weighed(energy / weight / layout.symbol, weight, None))

    def _weighed(self, power: float, weight: float, noise: Floats | None) -> tuple[NoiseFloor, Floats | None]:
        floor, loudness = self._correction.floor.weighed(power, weight, self._waveform.silent_pilots)
        if loudness > 1:
            noise = np.full(len(self._counts), loudness) if noise is None else noise * loudness
        return floor, noise

    def _parts(self, capture: Complexes) -> Complexes:
        """It descrambles `capture` in place."""
        pilots, sizes = self._pilots, np.diff(self.cuts)
        pilots.descramble(capture, self.starts)
        used = sizes > 0
        firsts = self.starts[:, None] + self.cuts[:, :-1] * pilots.symbol
        sums = np.zeros((len(sizes), _PARTS, pilots.subcarriers), dtype=np.complex128)
        sums[used] = pilots.average(capture, firsts[used], sizes[used], self._offset) * sizes[used][:, None]
        return sums


def posterior_on_grid(evidence: Sequence[float]) -> tuple[float, float]:
    """The mean and variance of a standard normal error, given its log-likelihoods on `GRID`.

    A flat likelihood, which noise nearly has, changes neither.
    """
    logs = np.array(evidence) - GRID * GRID / 2
    weights = maths.exp(logs - logs.max())
    mean = float((weights * GRID).sum() / weights.sum())
    spread = float((weights * (GRID - mean) * (GRID - mean)).sum() / weights.sum())
    return mean, min(max(spread / _GRID_VARIANCE, 0.1), 2.0)


def _log_ratios(energies: Floats, snrs: Floats, subcarriers: int) -> Floats:
    """For each offset, the log-likelihood ratio of "at most one slot holds a Rayleigh signal" to noise.

    With energies E (offsets, S) in units of the noise, slot SNRs g (S,) and K subcarriers, it is
    ln(0.2 + 0.8 mean over slots of exp(E g / (1 + g)) / (1 + g)^K).
    """
    ratios = energies * (snrs / (1 + snrs)) - subcarriers * maths.log(1 + snrs)
    top = np.maximum(ratios.max(axis=1), 0.0)
    present = maths.exp(ratios - top[:, None]).sum(1) / len(snrs)
    return top + maths.log((1 - _ABSENT) * present + _ABSENT * maths.exp(-top))
