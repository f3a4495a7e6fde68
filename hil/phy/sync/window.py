"""Receives a frame that was sent at a known time, from a capture of just that window."""

from typing import NamedTuple

import numpy as np

from hil.config.waveform import Waveform
from hil.exact import maths
from hil.exact.arrays import Complexes, Floats, Ints
from hil.phy.cleaning.slots import measure_slots
from hil.phy.frame import Feedback, Reception, spans
from hil.phy.layout import FrameLayout
from hil.phy.pilots import Pilots
from hil.phy.sync.noise_floor import NoiseFloor

GRID = np.arange(-4, 5) * 0.75
"""The residual carrier offsets at which a frame's likelihood is given, in standard deviations."""

_PARTS = 8
_ABSENT = 0.2  # chance that no slot holds the signal


class Correction(NamedTuple):
    """The estimates from earlier frames. The UE keeps no state, so each request carries them."""

    offset_hz: float = 0.0
    deviation_hz: float = 0.0
    """The standard deviation of `offset_hz`."""
    snr: float = 1.0
    """Linear, of a pilot on the best beam."""
    floor: NoiseFloor = NoiseFloor()


def receive_window(
    capture: Complexes, counts: Ints, correction: Correction, waveform: Waveform, pilots: Pilots
) -> Reception:
    layout = FrameLayout.of(waveform)
    edges = layout.edges(counts.tolist())
    offset = correction.offset_hz / waveform.rate_hz
    starts = np.array(edges[:-1]) + layout.lead
    where = spans(starts, counts * layout.symbol)
    if not waveform.cleans:
        floor = correction.floor.updated(capture[edges[-1] :], pilots, offset, waveform.silent_pilots)
        averages, powers = _sum_slots(capture - floor.dc, starts, counts, correction, waveform, pilots)
        feedback = _feedback(floor, powers, counts, 1.0, correction.snr, layout.subcarriers)
        return Reception(averages, floor.noise_power, True, correction.offset_hz, where, feedback)
    slots = measure_slots(capture, layout, pilots, starts, counts, offset, waveform.clip_level)
    floor, loudness = correction.floor.weighed(slots.noise_power, slots.noise_weight, waveform.silent_pilots)
    noise = slots.noise
    if loudness > 1:
        noise = np.full(len(counts), loudness) * (1.0 if noise is None else noise)
    if correction.deviation_hz:
        _, powers = _sum_slots(slots.samples, starts, counts, correction, waveform, pilots)
    else:
        powers = (maths.power(slots.averages).sum(1) * (counts * counts))[None].repeat(len(GRID), axis=0)
    feedback = _feedback(
        floor, powers, counts, 1.0 if noise is None else noise, correction.snr, layout.subcarriers
    )
    return Reception(slots.averages, floor.noise_power, True, correction.offset_hz, where, feedback, noise)


def _sum_slots(
    capture: Complexes, starts: Ints, counts: Ints, correction: Correction, waveform: Waveform, pilots: Pilots
) -> tuple[Complexes, Floats]:
    """The averages (S, K), and the power (offsets, S) of each slot's sum at each offset of the grid.

    Each slot is summed in parts, whose phases show the residual carrier offset. It descrambles `capture`.
    """
    pilots.descramble(capture, starts)
    cuts = counts[:, None] * np.arange(_PARTS + 1) // _PARTS
    sizes = np.diff(cuts)
    used = sizes > 0
    firsts, offset = starts[:, None] + cuts[:, :-1] * pilots.symbol, correction.offset_hz / waveform.rate_hz
    sums = np.zeros((len(counts), _PARTS, pilots.subcarriers), dtype=np.complex128)
    sums[used] = pilots.average(capture, firsts[used], sizes[used], offset) * sizes[used][:, None]
    middles = (cuts[:, :-1] + sizes / 2) * (pilots.symbol / waveform.rate_hz)
    derotation = maths.phasor(GRID[:, None, None] * middles * -correction.deviation_hz)
    powers = maths.power(maths.multiply(sums, derotation[..., None]).sum(2)).sum(2)
    return sums.sum(1) * (1 / counts)[:, None], powers


def _feedback(
    floor: NoiseFloor, powers: Floats, counts: Ints, noise: Floats | float, snr: float, subcarriers: int
) -> Feedback:
    """A slot whose `noise` is far above the floor says nothing for the lock, and nothing against it."""
    energies = powers / floor.noise_power / counts / noise
    evidence = _log_ratios(energies, counts.astype(np.float64) * snr / noise, subcarriers)
    return Feedback(floor, tuple(evidence.tolist()))


def _log_ratios(energies: Floats, snrs: Floats, subcarriers: int) -> Floats:
    """For each offset, the log-likelihood ratio of "at most one slot holds a Rayleigh signal" to noise.

    With energies E (offsets, S) in units of the noise, slot SNRs g (S,) and K subcarriers, it is
    ln(0.2 + 0.8 mean over slots of exp(E g / (1 + g)) / (1 + g)^K).
    """
    ratios = energies * (snrs / (1 + snrs)) - subcarriers * maths.log(1 + snrs)
    top = np.maximum(ratios.max(axis=1), 0.0)
    present = maths.exp(ratios - top[:, None]).sum(1) / len(snrs)
    return top + maths.log((1 - _ABSENT) * present + _ABSENT * maths.exp(-top))
