"""What the front end sends and what the UE makes of it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hil.exact.arrays import Complexes, Floats, Ints, Samples
from hil.method.detector import comparable, strongest
from hil.phy.sync.noise_floor import NoiseFloor

Pauses = tuple[int, ...]
"""For each slot, the samples by which the radio lengthened its guard. Empty if it lengthened none."""


class Segment(NamedTuple):
    """Samples [start, stop) go out on the beam of this slot. It opens with guard samples for the switch."""

    start: int
    stop: int
    slot: int


class Airtime(NamedTuple):
    """A frame's length in samples, by use."""

    pilots: int
    preamble: int
    guard: int
    silence: int


@dataclass(frozen=True)
class Frame:
    samples: Samples
    """Magnitudes stay below 1, and the last sample is 0."""
    segments: tuple[Segment, ...]
    """In order, covering every sample."""


class Feedback(NamedTuple):
    """What a frame at a named time teaches about the next."""

    floor: NoiseFloor
    evidence: tuple[float, ...]
    """For each offset of `hil.phy.sync.window.GRID`: the log-likelihood of a signal there, over noise."""


@dataclass(frozen=True)
class Reception:
    averages: Complexes
    """(S, K) mean pilot of each slot, in the receiver's units."""
    noise_power: float
    """Noise power of a single pilot in the same units, from the silent slots."""
    locked: bool
    """False if no preamble stood out, so that the averages hold little but noise."""
    offset_hz: float
    """The carrier offset that was removed."""
    spans: tuple[tuple[int, int], ...]
    """For each slot, the first sample and the length of its pilots within the capture. A slot that
    was not found has (0, 0)."""
    feedback: Feedback | None = None
    slot_noise: Floats | None = None
    """(S,) finite and positive: the noise of slot i's average is `noise_power * slot_noise[i] / pilots`. It
    is 2 if half of the slot was blanked. None stands for 1 in every slot."""


def against_noise(reception: Reception, repetitions: Sequence[int] | int = 1) -> tuple[Complexes, int]:
    """The averages on the scale where the noise of a single pilot has power 1, and the strongest slot.

    Each slot is scaled by its own noise, so that none is loud merely because little of it was heard.
    """
    averages = np.ascontiguousarray(reception.averages)
    parts = averages.view(np.float64) / math.sqrt(reception.noise_power)
    if reception.slot_noise is not None:
        parts /= np.sqrt(reception.slot_noise)[:, None]
    scaled = parts.view(np.complex128)
    return scaled, int(strongest(comparable(scaled, reception.slot_noise, repetitions)))


def spans(starts: Ints, lengths: Ints) -> tuple[tuple[int, int], ...]:
    return tuple(zip(starts.tolist(), lengths.tolist(), strict=True))
