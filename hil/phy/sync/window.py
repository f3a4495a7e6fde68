"""Receives a frame that was sent at a known time, from a capture of just that window."""

from typing import NamedTuple

import numpy as np

from hil.config.waveform import Waveform
from hil.exact import maths
from hil.exact.arrays import Complexes, Floats, Ints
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
    floor = correction.floor.updated(capture[edges[-1] :], pilots, offset, waveform.silent_pilots)
    starts = np.array(edges[:-1]) + layout.lead
    capture = capture - floor.dc
    pilots.descramble(capture, starts)
    # Each slot is summed in parts, whose phases show the residual carrier offset.
    cuts = counts[:, None] * np.arange(_PARTS + 1) // _PARTS
    sizes = np.diff(cuts)
    used = sizes > 0
    firsts = starts[:, None] + cuts[:, :-1] * layout.symbol
    sums = np.zeros((len(counts), _PARTS, layout.subcarriers), dtype=np.complex128)
    sums[used] = pilots.average(capture, firsts[used], sizes[used], offset) * sizes[used][:, None]
    middles = (cuts[:, :-1] + sizes / 2) * (layout.symbol / waveform.rate_hz)
    derotation = maths.phasor(GRID[:, None, None] * middles * -correction.deviation_hz)
    energies = (
        maths.power(maths.multiply(sums, derotation[..., None]).sum(2)).sum(2) / floor.noise_power / counts
    )
    evidence = _log_ratios(energies, counts.astype(np.float64) * correction.snr, layout.subcarriers)
    return Reception(
        sums.sum(1) * (1 / counts)[:, None],
        floor.noise_power,
        True,
        correction.offset_hz,
        spans(starts, counts * layout.symbol),
        Feedback(floor, tuple(evidence.tolist())),
    )


def _log_ratios(energies: Floats, snrs: Floats, subcarriers: int) -> Floats:
    """For each offset, the log-likelihood ratio of "at most one slot holds a Rayleigh signal" to noise.

    With energies E (offsets, S) in units of the noise, slot SNRs g (S,) and K subcarriers, it is
    ln(0.2 + 0.8 mean over slots of exp(E g / (1 + g)) / (1 + g)^K).
    """
    ratios = energies * (snrs / (1 + snrs)) - subcarriers * maths.log(1 + snrs)
    top = np.maximum(ratios.max(axis=1), 0.0)
    present = maths.exp(ratios - top[:, None]).sum(1) / len(snrs)
    return top + maths.log((1 - _ABSENT) * present + _ABSENT * maths.exp(-top))
