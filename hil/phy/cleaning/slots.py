"""Measures the slots of a frame whose place is known, through interference.

Our own signal is subtracted first, and what it may leave behind is excused, so that no link is strong enough
to pass for interference. The rest gives the weights W of `Cleaned`. Each amplitude a then moves by
s* W (y - a s) / s* W s, which is unbiased whatever the weights, and lets no strong slot into its neighbour.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from hil.exact import maths
from hil.exact.arrays import Bools, Complexes, Floats, Ints
from hil.phy.cleaning.blind import FAINT, Cleaned, mean
from hil.phy.cleaning.bursts import BurstWeights
from hil.phy.cleaning.own_signal import MODEL_ERROR, OwnSignal, dominate
from hil.phy.cleaning.report import CLEAR, Interference
from hil.phy.cleaning.screening import looks_flat, looks_steady
from hil.phy.layout import FrameLayout
from hil.phy.pilots import Pilots
from hil.phy.sync.noise_floor import no_noise
from hil.phy.transforms import to_integers

_ROUNDS = 5
_SETTLED = 0.05  # of the floor: a change of a slot's signal by less does not change the weights
_SAMPLE_BITS, _TUNER_SCALE, _TUNER_STEPS = 24, 65536.0, 256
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
    bursts: BurstWeights | None = None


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
    rest = capture.copy()
    own.subtract(rest, averages)
    loud = maths.power(averages).sum(1) * MODEL_ERROR > FAINT * floor
    quiet, any_loud = rest, bool(loud.any())
    if layout.chirp or any_loud:
        faint = own.outside(loud)
        faint[-len(silent) :] = True
        quiet = rest[faint]
    quiet = quiet - mean(quiet)  # a short silence gives the DC offset and the floor only roughly
    powers = maths.power(quiet)
    floor = float(powers.sum()) / len(powers)
    if not (looks_steady(powers, floor) and looks_flat(quiet)):
        return None
    if any_loud:
        excused = own.excused(averages)
        judged = own.over_pilots(loud.astype(np.float64)) > 0
        if not looks_steady(maths.power(rest[judged]) / (floor + excused[judged]), 1.0, lulls=False):
            return None
    noise = _noise(quiet, own, ~loud)
    return SlotMeasures(averages, None, *noise, CLEAR, capture, rest)


def measure_weighed(capture: Complexes, own: OwnSignal, clip_level: float = math.inf) -> SlotMeasures:
    layout, slots = own.layout, len(own.counts)
    silent = layout.silence(slots, int(own.counts.sum()))
    # I or Q says nothing about our signal while it is clipped.
    live = 1 - (np.abs(capture.view(np.float64)) >= clip_level).reshape(-1, 2).sum(1) / 2
    capture = toneless = capture - mean(capture[-silent:])
    averages = own.average(capture)
    if own.pilots.code:  # strong interference leaves more in a plain average than a weak signal does
        averages *= dominate(averages, own.mean(maths.power(capture)))[:, None]
    unit = own.wave(np.ones_like(averages)) * live
    # A slot's average takes up the part of a tone that its code does not spread.
    coherent = 1.5 * layout.chip if own.pilots.code else float(own.lengths.max())
    trust = np.maximum(1 - own.over_pilots(coherent / own.lengths, layout.prefix), _LEAST_TRUST)
    concentration = coherent / layout.subcarriers
    for number in range(_ROUNDS):
        signal, excused = own.wave(averages) * live, own.excused(averages)
        excused += own.wander(toneless, averages)
        errors = excused * concentration
        if layout.chirp:
            openings, left = own.fit_preambles(toneless)
            signal, excused, errors = signal + openings, excused + left, errors + left
        cleaned = Cleaned(capture - signal, excused=excused, trust=trust, errors=errors)
        if not cleaned.floor:
            raise no_noise()
        passed = cleaned.gains_in(0.25 + own.offset, _width(own)) * live
        modelled = own.mean(passed)[:, None]
        sums = own.correlate if cleaned.filters else own.average
        # Through a filter, slots of a few samples reach into each other, and s* W s can come out near 0.
        gains = np.maximum(sums(cleaned.weigh(unit)).real, np.maximum(modelled / 8, 1e-9))
        step = sums(cleaned.samples) * (1 / gains)
        averages, toneless = averages + step, cleaned.toneless + signal
        # In the first round a signal may have weighed itself down, so the whole of its step counts.
        moved = maths.power(step) * (np.minimum(gains, 1) if number else 1)
        if moved.sum(1).max() < _SETTLED * cleaned.floor:
            break
    noise = (1 / np.minimum(gains, 1)).sum(1) / layout.subcarriers
    if moved.sum(1).max() >= _SETTLED * cleaned.floor:  # an average that is still moving is that uncertain
        noise += maths.power(step).sum(1) * (own.lengths / (cleaned.floor * layout.subcarriers))
    untouched = bool((noise < 1 + 1e-6).all())
    kept = 1.0 if untouched else float((own.counts / noise).sum() / own.counts.sum())
    loud = maths.power(averages).sum(1) * MODEL_ERROR > FAINT * cleaned.floor
    faint = own.outside(loud)
    faint[-silent:] = True
    rest = cleaned.whitened - own.wave(step) * np.sqrt(passed)
    return SlotMeasures(
        averages,
        None if untouched else noise,
        *_noise(rest[faint], own, ~loud),
        cleaned.describe(kept, own.offset),
        cleaned.samples + own.wave(averages - step * gains),
        rest,
        cleaned.bursts,
    )


def _width(own: OwnSignal) -> float:
    """Of the band that the pilots fill."""
    if own.layout.subcarriers > 1:
        return own.layout.subcarriers / own.layout.symbol
    return 1 / own.layout.chip if own.pilots.code else 0.0


def _noise(quiet: Complexes, own: OwnSignal, among: Bools) -> tuple[float, float]:
    """The noise power of a pilot, from sums of `quiet` that hear the pilots' band, and how many there are.

    `among` says which slots lie in those samples.
    """
    layout = own.layout
    block = layout.chip if own.pilots.code else _UNSCRAMBLED_CHIP
    if layout.subcarriers > 1:
        block = layout.symbol // layout.subcarriers
    blocks, scale = to_integers(quiet[len(quiet) % block :].reshape(-1, block), _SAMPLE_BITS)
    sums = blocks @ _tuner(block, round((0.25 + own.offset) * _TUNER_STEPS))
    # Each average has taken one degree of freedom for each subcarrier out of its slot.
    taken = float(np.minimum(own.lengths[among] / block, layout.subcarriers).sum())
    weight = max(len(sums) - taken, len(sums) / 8)
    energy = float(maths.power(sums).sum()) / (scale * scale * _TUNER_SCALE * _TUNER_SCALE)
    if not energy:
        raise no_noise()
    return energy / (weight * block * layout.symbol), weight


@lru_cache(maxsize=256)
def _tuner(block: int, step: int) -> Complexes:
    """A tone in whole numbers, whose products with whole numbers BLAS adds exactly in any order."""
    parts = maths.phasor(np.arange(block) * (-step / _TUNER_STEPS)).view(np.float64)
    return np.rint(parts * _TUNER_SCALE).view(np.complex128)
