"""Where each part of a frame lies.

A slot is guard, preamble, cyclic prefix, pilots, cyclic suffix and a few zeros. Silence ends the frame.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate
from typing import NamedTuple

from hil.config.waveform import LONGEST_CHIRP, Waveform
from hil.phy.frame import Airtime

MARGIN = 8
"""Samples by which the UE's timing may be off, or a filter may ring, without touching a pilot."""
_FEWEST_SILENT = 16
_WIDEBAND_CHIP = 8
"""In symbols. An echo is a timing error to the code, and may be half a symbol late: it then loses 0.06 dB."""


class FramePlan(NamedTuple):
    """The layout of one frame."""

    counts: tuple[int, ...]
    starts: tuple[int, ...]
    """Of each slot's pilots, where the capture is the frame."""
    spans: tuple[tuple[int, int], ...]
    """Those starts, each with its length."""
    length: int
    airtime: Airtime


@dataclass(frozen=True)
class FrameLayout:
    """Lengths in samples, with the waveform's defaults resolved."""

    subcarriers: int
    symbol: int
    """One pilot."""
    guard: int
    chirp: int
    """A third of the preamble; 0 if there is none."""
    prefix: int
    """The cyclic extension, both before and after a slot's pilots."""
    tail: int
    """Zeros after each slot, in which echoes die away. Some radios also keep radiating their last sample."""
    least_silent: int
    """In symbols."""
    carries_noise: bool = False
    """Whether the noise is measured over many frames, so that each needs little silence."""
    chip: int = 1
    """Of the scrambling code. The shortest that the receiver's timing error allows."""

    @classmethod
    def of(cls, waveform: Waveform) -> "FrameLayout":
        searched, wideband = waveform.sync != "shared", waveform.subcarriers > 1
        symbol = waveform.subcarriers * (waveform.samples_per_pilot or (4 if searched or wideband else 1))
        prefix = waveform.cyclic_prefix_samples
        if prefix is None:
            prefix = symbol if wideband else 0
        guard = 32 if searched else 0
        if waveform.guard_s is not None:
            guard = math.ceil(waveform.guard_s * waveform.rate_hz - 1e-6)
        chirp = waveform.chirp_samples or min(max(256, 16 * symbol if wideband else 0), LONGEST_CHIRP)
        margin = MARGIN if searched else 0
        return cls(
            subcarriers=waveform.subcarriers,
            symbol=symbol,
            guard=guard,
            chirp=chirp if searched and not waveform.scheduled else 0,
            prefix=prefix + margin,
            tail=margin + (symbol if wideband else 0),
            least_silent=math.ceil(waveform.silent_pilots / waveform.subcarriers),
            carries_noise=waveform.scheduled,
            chip=max(
                _WIDEBAND_CHIP * symbol if wideband else 1,
                (prefix + margin) * (2 if waveform.scheduled else 1),
            ),
        )

    @cached_property
    def preamble(self) -> int:
        return 3 * self.chirp

    @cached_property
    def lead(self) -> int:
        """From the start of a slot to its first pilot."""
        return self.guard + self.preamble + self.prefix

    @cached_property
    def overhead(self) -> int:
        """All of a slot but its pilots."""
        return self.lead + self.prefix + self.tail

    def silence(self, slots: int, pilots: int = 0) -> int:
        """A slot that the UE cannot find is measured in the silence, so each needs a symbol of its own."""
        if self.carries_noise:
            fewest = math.ceil(_FEWEST_SILENT / self.subcarriers)
            return self.symbol * max(min(pilots // 4, self.least_silent), fewest)
        return self.symbol * max(self.least_silent, slots if self.chirp else 0)

    def edges(self, repetitions: Sequence[int]) -> list[int]:
        """The first sample of each slot, and then that of the silence."""
        overhead, symbol = self.overhead, self.symbol
        return [0, *accumulate(overhead + count * symbol for count in repetitions)]

    def length(self, repetitions: Sequence[int]) -> int:
        slots, pilots = len(repetitions), int(sum(repetitions))
        return pilots * self.symbol + slots * self.overhead + self.silence(slots, pilots)

    def span(self, repetitions: Sequence[int], first: int, stop: int) -> int:
        """Of the slots from `first` up to `stop`. The silence belongs to the last."""
        edges = self.edges(repetitions)
        return (self.length(repetitions) if stop == len(repetitions) else edges[stop]) - edges[first]

    def plan(self, repetitions: tuple[int, ...]) -> FramePlan:
        lead, symbol, airtime = self.lead, self.symbol, self.airtime(repetitions)
        starts = tuple(edge + lead for edge in self.edges(repetitions)[:-1])
        spans = tuple(zip(starts, (count * symbol for count in repetitions), strict=True))
        return FramePlan(repetitions, starts, spans, sum(airtime), airtime)

    def airtime(self, repetitions: Sequence[int]) -> Airtime:
        slots = len(repetitions)
        return Airtime(
            pilots=int(sum(repetitions)) * self.symbol,
            preamble=slots * self.preamble,
            guard=slots * (self.overhead - self.preamble),
            silence=self.silence(slots, int(sum(repetitions))),
        )
