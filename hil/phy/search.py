"""Finds the slots' preambles in a capture, at unknown times and an unknown carrier offset.

Every statistic is a correlation over the energy of the same samples. False alarms are then as rare beside a
strong signal as in noise, at any gain.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from hil.config.waveform import LARGEST_OFFSET
from hil.exact import maths
from hil.exact.arrays import Complexes, Floats, Ints
from hil.phy.layout import FrameLayout
from hil.phy.preamble import BAND, CHIP, chirps, code_frequency, codes
from hil.phy.transforms import convolve_integers, to_integers, vertex

# Noise gives each chirp's statistic a mean of 1. These two only nominate; the slot's code decides.
_PEAK = 5.0
_PAIR = 20.0
_SLACK = 3.0
"""Samples by which noise may move the two peaks apart."""
_FEWEST_CHIPS = 12
_SAMPLE_BITS = 18
_KERNEL_SCALE = 256.0
_CHUNK = 12_288  # keeps the temporaries in the CPU's cache


class Found(NamedTuple):
    slot: int
    start: float
    """Of the preamble, in samples."""
    offset: float
    """Roughly, in cycles a sample."""
    strength: float
    """The energy of one chirp over the power of all else."""


def find_preambles(
    capture: Complexes,
    layout: FrameLayout,
    counts: Ints,
    false_lock: float,
    key: int = 0,
    weights: Floats | None = None,
) -> list[Found]:
    """The preambles that stand out, strongest first. `weights` are what bursts were weighed down by."""
    length = layout.chirp
    book = codes(length, len(counts), key)
    claimed = np.zeros(len(capture), dtype=np.bool_)
    found = []
    for start, offset, strength in _nominate(capture, length):
        first = round(start)
        if first < 0 or first + 3 * length > len(capture) or claimed[first]:
            continue
        code = slice(first + 2 * length, first + 3 * length)
        chips = length // CHIP if weights is None else _chips_heard(weights[code])
        if chips < _FEWEST_CHIPS:
            continue
        shares = _match_codes(capture[code], offset + code_frequency(key), book) * (length // CHIP / chips)
        slot = int(shares.argmax())
        if shares[slot] > _code_threshold(false_lock / len(counts), chips):
            found.append(Found(slot, start, offset, strength))
            # Whatever else was nominated within this slot is its sidelobes and echoes.
            claimed[max(0, first - 5 * length // 2) : first + 3 * length + counts[slot] * layout.symbol] = (
                True
            )
    return found


def _nominate(capture: Complexes, length: int) -> list[tuple[float, float, float]]:
    """Start, offset and strength of each pair of chirp peaks at a credible distance, best first."""
    (up_times, up_heights), (down_times, down_heights) = _chirp_peaks(capture, length)
    down_times = down_times - length
    reach = 2 * LARGEST_OFFSET * length / BAND + _SLACK
    firsts = down_times.searchsorted(up_times - reach)
    partners = down_times.searchsorted(up_times + reach) - firsts
    ups = np.arange(len(up_times)).repeat(partners)
    downs = np.arange(len(ups)) + (firsts - (partners.cumsum() - partners)).repeat(partners)
    strong = up_heights[ups] + down_heights[downs] > _PAIR
    ups, downs = ups[strong], downs[strong]
    strengths = np.sqrt(up_heights[ups] * down_heights[downs])
    order = np.argsort(-strengths, kind="stable")
    up, down = up_times[ups[order]], down_times[downs[order]]
    starts, offsets = (up + down) / 2, (down - up) * (BAND / (2 * length))
    return list(zip(starts.tolist(), offsets.tolist(), strengths[order].tolist(), strict=True))


def _chirp_peaks(capture: Complexes, length: int) -> list[Floats]:
    """For the rising chirp and then the falling one: (2, peaks), their times in order and their heights."""
    chunk = max(_CHUNK, 16 * length)
    peaks: tuple[list[Floats], list[Floats]] = [], []
    # An offset moves a peak by up to a quarter of the chirp, which may be to before the capture starts.
    for first in range(-length // 2, len(capture) - length - 1, chunk):
        piece = capture[max(first, 0) : first + chunk + length + 1]
        if first < 0:
            piece = np.concatenate([np.zeros(-first), piece])
        whole, _ = to_integers(piece, _SAMPLE_BITS)
        energy = np.concatenate([[0.0], maths.power(whole).cumsum()])
        energy = (energy[length:] - energy[:-length] + length) * (_KERNEL_SCALE * _KERNEL_SCALE)
        heights = maths.power(convolve_integers(whole, _matched_filters(length))) / energy
        for row, kept in zip(heights, peaks, strict=True):
            at = np.flatnonzero(row[1:-1] > _PEAK) + 1
            at = at[(row[at] > row[at - 1]) & (row[at] >= row[at + 1])]
            shift = vertex(np.sqrt(row[at - 1]), np.sqrt(row[at]), np.sqrt(row[at + 1]))
            kept.append(np.stack([first + at + shift, row[at]]))
    return [np.concatenate(kept, axis=1) for kept in peaks]


@lru_cache(maxsize=8)
def _matched_filters(length: int) -> Complexes:
    reversed_parts = np.ascontiguousarray(chirps(length).conj()[:, ::-1]).view(np.float64)
    return np.rint(reversed_parts * _KERNEL_SCALE).view(np.complex128)


def _chips_heard(weights: Floats) -> int:
    """The number of equally weighted chips that these samples are worth."""
    total = float(weights.sum())
    return math.ceil(total * total / float((weights * weights).sum()) / CHIP - 1e-6)


def _match_codes(samples: Complexes, offset: float, book: Complexes) -> Floats:
    """The share of these samples' energy, chip by chip, that lies along each slot's code."""
    steady = maths.multiply(samples, maths.phasor(np.arange(len(samples)) * -offset))
    # Whole numbers times 1, j, -1 or -j add up exactly, in whatever order BLAS takes them.
    chips, _ = to_integers(steady.reshape(-1, CHIP).sum(1), _SAMPLE_BITS)
    return maths.power(book @ chips.conj()) / (len(chips) * maths.power(chips).sum() + 1)


@lru_cache(maxsize=256)
def _code_threshold(probability: float, chips: int) -> float:
    """Noise gives a code a share above t with probability (1 - t)^(chips - 1)."""
    return 1 - float(maths.exp(maths.log(probability) / (chips - 1)))
