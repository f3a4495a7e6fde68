"""Measures the slots of a frame whose place is known, through interference.

Our own signal is subtracted first, and what it may leave behind is excused, so that no link is strong enough
to pass for interference. The rest gives the weights W of `Cleaned`. Each amplitude a then moves by
s* W (y - a s) / s* W s, which is unbiased whatever the weights, and lets no strong slot into its neighbour.
"""

import math
from typing import NamedTuple

import numpy as np

from hil.exact import maths
from hil.exact.arrays import Complexes, Floats, Ints
from hil.phy.cleaning.blind import Cleaned, mean
from hil.phy.cleaning.own_signal import OwnSignal
from hil.phy.cleaning.report import CLEAR, Interference
from hil.phy.cleaning.screening import looks_white
from hil.phy.layout import FrameLayout
from hil.phy.pilots import Pilots
from hil.phy.sync.noise_floor import no_noise

_ROUNDS = 4
_SETTLED = 0.05  # of the floor: a change of a slot's signal by less does not change the weights
_FAINT = 0.25  # of the floor: where more is excused, the noise is not measured
_UNSCRAMBLED_CHIP = 8
_LEAST_TRUST = 0.02


class SlotMeasures(NamedTuple):
    averages: Complexes
    """(S, K) unbiased mean pilots."""
    noise: Floats | None
    """(S,) as `Reception.slot_noise`."""
    noise_power: float
    """Of one pilot, without the interference that `noise` accounts for."""
    noise_weight: float
    """The number of independent values in `noise_power`, whose relative variance is one over this."""
    seen: Interference
    samples: Complexes
    """The capture without DC and interference, with our pilots as they came: still under their code and
    carrier offset. What was weighed down is filled in from the slot's average."""
    rest: Complexes
    """The noise alone, brought down to the floor where it was above it."""
    burst_edges: Ints
    """(bursts, 2) the first sample of each, and the one after its last."""


def measure_slots(
    capture: Complexes,
    layout: FrameLayout,
    pilots: Pilots,
    starts: Ints,
    counts: Ints,
    offset: float = 0.0,
    clip_level: float = math.inf,
) -> SlotMeasures:
    """Of all the frame's slots. `capture` is as it was received, ends in silence, and is not changed."""
    own = OwnSignal(len(capture), layout, pilots, np.arange(len(counts)), starts, counts, offset)
    return measure_plainly(capture, own) or measure_weighed(capture, own, clip_level)


def measure_plainly(capture: Complexes, own: OwnSignal) -> SlotMeasures | None:
    """None if the capture may hold interference."""
    layout = own.layout
    silent = capture[-layout.silence(len(own.counts), int(own.counts.sum())) :]
    dc = mean(silent)
    floor = float(maths.power(silent - dc).sum()) / len(silent)
    if not floor:
        raise no_noise()
    capture = capture - dc
    averages = own.average(capture)
    rest, excused = capture - own.wave(averages), own.excused(averages)
    if layout.chirp:
        excused += own.over_preambles(np.full(len(averages), 1e30 * floor))
    faint = excused < _FAINT * floor
    faint[-len(silent) :] = True
    # A short silence gives the DC offset and the floor only roughly.
    quiet = rest[faint]
    dc = mean(quiet)
    rest -= dc
    floor = float(maths.power(quiet - dc).sum()) / len(quiet)
    if not looks_white(rest * np.sqrt(floor / (floor + excused)), floor):
        return None
    noise = _noise(rest, faint, own)
    return SlotMeasures(averages, None, *noise, CLEAR, capture, rest, np.zeros((0, 2), dtype=np.int64))


def measure_weighed(capture: Complexes, own: OwnSignal, clip_level: float = math.inf) -> SlotMeasures:
    layout, slots = own.layout, len(own.counts)
    silent = layout.silence(slots, int(own.counts.sum()))
    # I or Q says nothing about our signal while it is clipped.
    live = 1 - (np.abs(capture.view(np.float64)) >= clip_level).reshape(-1, 2).sum(1) / 2
    capture = toneless = capture - mean(capture[-silent:])
    averages = own.average(capture)
    unit = own.wave(np.ones_like(averages)) * live
    # A slot's average takes up the part of a tone that its code does not spread.
    absorbed = 1.5 * layout.chip / own.lengths if own.pilots.code else np.ones(slots)
    trust = np.maximum(1 - own.over_pilots(absorbed, layout.prefix), _LEAST_TRUST)
    for _ in range(_ROUNDS):
        signal, excused = own.wave(averages) * live, own.excused(averages)
        if layout.chirp:
            openings, left = own.fit_preambles(toneless)
            signal, excused = signal + openings, excused + left
        cleaned = Cleaned(capture - signal, excused=excused, trust=trust)
        if not cleaned.floor:
            raise no_noise()
        modelled = own.mean(cleaned.gains_in(0.25 + own.offset, _width(own)) * live)[:, None]
        # Over a few samples s* W s can come out near 0, although little is filtered.
        gains = np.maximum(own.average(cleaned.weigh(unit)).real, np.maximum(modelled / 8, 1e-9))
        step = own.average(cleaned.samples) * (1 / gains)
        averages, toneless = averages + step, cleaned.toneless + signal
        if (maths.power(step) * np.minimum(gains, 1)).sum(1).max() < _SETTLED * cleaned.floor:
            break
    noise = (1 / np.minimum(gains, 1)).sum(1) / layout.subcarriers
    untouched = bool((noise < 1 + 1e-6).all())
    kept = 1.0 if untouched else float((own.counts / noise).sum() / own.counts.sum())
    faint = excused < _FAINT * cleaned.floor
    faint[-silent:] = True
    rest = cleaned.whitened
    return SlotMeasures(
        averages,
        None if untouched else noise,
        *_noise(rest, faint, own),
        cleaned.describe(kept, own.offset),
        cleaned.samples + own.wave(averages - step * gains),
        rest,
        cleaned.bursts.edges,
    )


def _width(own: OwnSignal) -> float:
    """Of the band that the pilots fill."""
    if own.layout.subcarriers > 1:
        return own.layout.subcarriers / own.layout.symbol
    return 1 / own.layout.chip if own.pilots.code else 0.0


def _noise(rest: Complexes, faint: np.ndarray, own: OwnSignal) -> tuple[float, float]:
    """The noise power of a pilot, from sums of `rest` that hear the pilots' band, and how many there are."""
    layout = own.layout
    block = layout.chip if own.pilots.code else _UNSCRAMBLED_CHIP
    if layout.subcarriers > 1:
        block = layout.symbol // layout.subcarriers
    whole = len(rest) // block * block
    used = faint[-whole:].reshape(-1, block).all(1)
    blocks = rest[-whole:].reshape(-1, block)[used]
    sums = maths.multiply(blocks, maths.phasor(np.arange(block) * -(0.25 + own.offset))).sum(1)
    # Each average has taken one degree of freedom out of its slot.
    taken = np.minimum(own.mean(faint.astype(np.float64)) * layout.subcarriers, own.lengths / block).sum()
    weight = max(len(sums) - float(taken), len(sums) / 8)
    energy = float(maths.power(sums).sum())
    if not energy:
        raise no_noise()
    return energy / (weight * block * layout.symbol), weight
