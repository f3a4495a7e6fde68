"""Estimates the carrier offset, which is the same for every slot. Frequencies are in cycles a sample."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from hil.exact import maths
from hil.exact.arrays import Complexes, Floats, Ints
from hil.phy.pilots import Pilots
from hil.phy.preamble import code_frequency, preambles
from hil.phy.search import Found
from hil.phy.transforms import dft, vertex

_PREAMBLES_USED = 8
_BLOCKS = 24
_STEPS = 24
_STEP = 1 / 16
"""Of the grid, in turns over a whole preamble."""
_HARMLESS_TURNS = 0.06
"""An error of this many turns over a slot costs it 0.05 dB."""
_BLOCK_TURNS = 0.02


class OffsetEstimate(NamedTuple):
    cycles: float
    deviation: float


def offset_from_preambles(
    capture: Complexes, found: list[Found], length: int, key: int = 0
) -> OffsetEstimate:
    """The offset at which the strongest preambles, each added up coherently, hold the most energy."""
    used = found[:_PREAMBLES_USED]
    rough, time = used[0].offset, np.arange(3 * length)
    samples = capture[np.array([round(each.start) for each in used])[:, None] + time]
    stripped = maths.multiply(samples, preambles(length, np.array([each.slot for each in used]), key).conj())
    if key:  # off the centre, the code turns with the fraction of a sample by which it is late
        lags = np.array([[each.start - round(each.start)] for each in used])
        stripped[:, 2 * length :] = maths.multiply(
            stripped[:, 2 * length :], maths.phasor(lags * code_frequency(key))
        )
    blocks = maths.multiply(stripped, maths.phasor(time * -rough)).reshape(len(used), 1, _BLOCKS, -1).sum(-1)
    energies = maths.power(maths.multiply(blocks, _grid()).sum(-1)).sum(0)
    turns = (_summit(energies) - _STEPS) * _STEP
    # The Cramer-Rao bound for a tone. Strength levels off at high SNR, which leaves room for bias.
    deviation = math.sqrt(6 / (3 * math.fsum(each.strength for each in used))) / maths.TAU
    return OffsetEstimate(rough + turns / len(time), deviation / len(time))


def needs_refining(estimate: OffsetEstimate, longest: int, symbol: int) -> bool:
    """Whether a slot of this many pilots is too long for the preambles' estimate."""
    return estimate.deviation * longest * symbol >= _HARMLESS_TURNS


def refine_offset(
    estimate: OffsetEstimate,
    capture: Complexes,
    pilots: Pilots,
    starts: Ints,
    counts: Ints,
    noise_power: float,
) -> float:
    """The likeliest offset given the pilots too, where slots are too long for the preambles' estimate."""
    longest = int(counts.max())
    block = max(1, int(_BLOCK_TURNS / estimate.deviation / pilots.symbol))
    if not needs_refining(estimate, longest, pilots.symbol) or longest < 2 * block:
        return estimate.cycles
    long = counts >= max(block, longest // 4)
    starts, blocks = starts[long], counts[long] // block
    rows, columns = np.nonzero(np.arange(blocks.max()) < blocks[:, None])
    size = 1 << (4 * int(blocks.max()) - 1).bit_length()
    series = np.zeros((len(starts), pilots.subcarriers, size), dtype=np.complex128)
    duration = block * pilots.symbol
    series[rows, :, columns] = pilots.average(
        capture, starts[rows] + columns * duration, np.full(len(rows), block), estimate.cycles
    )
    energies = (maths.power(dft(series)).sum(1) * (block / noise_power / blocks)[:, None]).sum(0)
    step = 1 / (size * duration)
    deviations = (np.arange(size) - size // 2) * (step / estimate.deviation)
    log_posterior = np.roll(energies, size // 2) - deviations * deviations / 2
    return estimate.cycles + (_summit(log_posterior) - size // 2) * step


@lru_cache(maxsize=1)
def _grid() -> Complexes:
    return maths.phasor(np.arange(-_STEPS, _STEPS + 1)[:, None] * np.arange(_BLOCKS) * (-_STEP / _BLOCKS))


def _summit(values: Floats) -> float:
    """The place of the highest value, between the points."""
    at = int(values[1:-1].argmax()) + 1
    return at + float(vertex(values[at - 1], values[at], values[at + 1]))
