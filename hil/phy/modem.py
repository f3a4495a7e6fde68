"""Builds frames, and turns captures back into the mean pilot of each slot."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from hil.config.waveform import Waveform
from hil.errors import AttemptError, InputError
from hil.exact import maths
from hil.exact.arrays import Samples
from hil.phy.clipping import blames_bursts, clipping, count_clips, stays_at_the_rail
from hil.phy.frame import Airtime, Frame, Pauses, Reception, Segment
from hil.phy.layout import FrameLayout, FramePlan
from hil.phy.pilots import Pilots
from hil.phy.preamble import preambles
from hil.phy.scrambling import FrameCode, code_number
from hil.phy.sync import sounding
from hil.phy.sync.cleaned_search import CleanedSearch
from hil.phy.sync.preamble import receive_searching
from hil.phy.sync.shared import receive_compiled, receive_shared, receive_shared_cleaned
from hil.phy.sync.window import Correction, FrameWindow

AMPLITUDE = 0.5
"""RMS at full power, which leaves room for the peaks of an OFDM symbol."""
LONGEST_FRAME = 1 << 24
_CHIRP_SNR_DB = 16.5  # measured: the energy of one chirp, over the noise, at which 99% of preambles are found
_REMEMBERED, _REMEMBERED_SLOTS, _REMEMBERED_SAMPLES = 512, 16, 2048
"""A run sends the same few short frames again and again. This many are kept, up to these sizes."""


class Modem:
    """Both ends of one waveform. Slot i of a frame holds `repetitions[i]` pilots."""

    def __init__(self, waveform: Waveform) -> None:
        self.waveform = waveform
        self.layout = FrameLayout.of(waveform)
        self.pilots = Pilots(waveform.subcarriers, self.layout.symbol)
        self._amplitude = AMPLITUDE * math.sqrt(maths.from_db(-waveform.pilot_backoff_db))
        self._runs: dict[bool, Samples] = {}
        self._frames: dict[tuple[tuple[int, ...], bool], Frame] = {}
        self._plans: dict[tuple[int, ...], FramePlan] = {}
        self._expected: tuple[object, FrameWindow] | None = None
        self._compiled = (
            waveform.sync == "shared"
            and self.layout.symbol == 1
            and not (waveform.scramble or waveform.cleans)
        )

    @property
    def pilot_energy(self) -> float:
        """Of one backed-off pilot on one subcarrier: its SNR is this over the noise power of a sample."""
        return self._amplitude * self._amplitude * self.layout.symbol / self.layout.subcarriers

    @property
    def weakest_snr_db(self) -> float:
        """The SNR of a pilot down to which 99% of preambles are found, over a flat channel."""
        if not self.layout.chirp:
            return -math.inf
        lengths = self.layout.chirp * self.layout.subcarriers / self.layout.symbol
        return _CHIRP_SNR_DB - self.waveform.pilot_backoff_db - float(maths.to_db(lengths))

    def airtime(self, repetitions: Sequence[int]) -> Airtime:
        plan = self._plans.get(tuple(repetitions))
        return plan.airtime if plan else self.layout.airtime(repetitions)

    def length(self, repetitions: Sequence[int]) -> int:
        """Samples in the frame, without the gaps that a radio leaves between bursts."""
        if len(repetitions) > _REMEMBERED_SLOTS:
            return self._checked_length(repetitions)
        return self._plan(repetitions).length

    def _plan(self, repetitions: Sequence[int]) -> FramePlan:
        """Remembered, since each role asks about the same frame several times in a round."""
        if plan := self._plans.get(counts := tuple(repetitions)):
            return plan
        self._checked_length(counts)
        plan = self.layout.plan(tuple(map(int, counts)))
        if len(counts) <= _REMEMBERED_SLOTS:
            _remember(self._plans, counts, plan)
        return plan

    def _checked_length(self, repetitions: Sequence[int]) -> int:
        if len(repetitions) == 0 or min(repetitions) < 1:
            raise InputError("A frame needs at least one slot, and at least one pilot in each.")
        length = self.layout.length(repetitions)
        if length > LONGEST_FRAME:
            raise InputError(
                f"{sum(repetitions)} pilots in {len(repetitions)} slots make a frame of {length} samples, "
                f"and the limit is {LONGEST_FRAME}. Lower the budget, or the waveform's subcarriers, "
                "samples_per_pilot, chirp_samples or guard_s."
            )
        return length

    def frame(self, repetitions: Sequence[int], full_power: bool = False, *, code: int = 0) -> Frame:
        """With `waveform.scramble`, `code` chooses the frame's code, and `receive` needs the same number."""
        if self.waveform.scramble:
            return self._build(repetitions, full_power, self.code(code, repetitions))
        key = tuple(repetitions), full_power
        if not (frame := self._frames.get(key)):
            frame = self._build(*key)
            if len(frame.samples) > _REMEMBERED_SAMPLES or len(frame.segments) > _REMEMBERED_SLOTS:
                return frame
            _remember(self._frames, key, frame)
        return Frame(frame.samples.copy(), frame.segments)

    def _build(self, repetitions: Sequence[int], full_power: bool, code: FrameCode | None = None) -> Frame:
        layout = self.layout
        samples = np.zeros(self.length(repetitions), dtype=np.complex64)
        edges = layout.edges(repetitions)
        run = self._run(max(repetitions) * layout.symbol + 2 * layout.prefix, full_power)
        before, after = layout.guard + layout.preamble, layout.tail
        for start, stop in pairwise(edges):
            samples[start + before : stop - after] = run[: stop - after - start - before]
        if code:
            code.apply(samples, np.array(edges[:-1]) + layout.lead)
        slots = range(len(repetitions))
        if layout.chirp:
            openings = preambles(layout.chirp, np.array(slots), code.key if code else 0)
            for start, preamble in zip(edges, openings, strict=False):
                samples[start + layout.guard : start + before] = preamble * AMPLITUDE
        edges[-1] = len(samples)
        return Frame(samples, tuple(map(Segment, edges, edges[1:], slots)))

    def key(self, code: int) -> int:
        """What draws this bench's code of that number."""
        return code_number(self.waveform.scramble_id, code)

    def code(self, number: int, repetitions: Sequence[int]) -> FrameCode:
        """What `frame` puts over these slots, with `waveform.scramble`."""
        self.length(repetitions)  # which refuses a frame that is too long
        lengths = np.array(repetitions, dtype=np.int64) * self.layout.symbol
        return FrameCode(self.key(number), self.layout.chip, lengths, self.layout.prefix)

    def beacon(self, beacon: sounding.Beacon) -> Frame:
        return sounding.beacon_frame(beacon, self._amplitude)

    def sound(self, samples: Samples, beacon: sounding.Beacon) -> sounding.Sounding:
        """Measure the capture of a beacon."""
        # A clipped beacon is still found. If it is our own signal that clips, the next frame says so.
        self._inspect(samples, beacon.captured, False)
        return sounding.sound(samples, beacon, self.waveform, self.pilots)

    def expect(self, repetitions: Sequence[int], correction: Correction | None, code: int) -> FrameWindow:
        """With `timed` and `beacon`: do ahead what `receive` can do for this frame without its samples."""
        key = tuple(repetitions), correction, code
        if self._expected is None or self._expected[0] != key:
            counts = np.array(repetitions, dtype=np.int64)
            pilots = self._pilots_under(code, repetitions)
            self._expected = key, FrameWindow(counts, correction or Correction(), self.waveform, pilots)
        return self._expected[1]

    def _pilots_under(self, code: int, repetitions: Sequence[int]) -> Pilots:
        return self.pilots.under(self.code(code, repetitions)) if self.waveform.scramble else self.pilots

    def receive(
        self,
        samples: Samples,
        repetitions: Sequence[int],
        full_power: bool = False,
        *,
        correction: Correction | None = None,
        pauses: Pauses = (),
        code: int = 0,
    ) -> Reception:
        """Measure a capture that holds the whole frame. A damaged one raises `AttemptError`."""
        layout, clip_level = self.layout, self.waveform.clip_level
        plan = self._plan(repetitions) if self.waveform.sync == "shared" else None
        if plan and self._compiled and (reception := receive_compiled(samples, plan, clip_level)):
            return reception
        clips = self._inspect(samples, self.length(repetitions), full_power)
        capture = samples.astype(np.complex128)
        counts = np.array(repetitions, dtype=np.int64)
        waveform = self.waveform
        pilots = self.pilots if waveform.scheduled else self._pilots_under(code, repetitions)
        if waveform.scheduled:
            reception = self.expect(repetitions, correction, code).receive(capture)
        elif plan and waveform.cleans:
            reception = receive_shared_cleaned(capture, plan, layout, pilots, clip_level)
        elif plan:
            reception = receive_shared(capture, plan, pilots)
        elif waveform.cleans:
            reception = CleanedSearch(capture, counts, pauses, waveform, layout, pilots).receive()
        else:
            reception = receive_searching(capture, counts, pauses, waveform, layout, pilots)
        if clips:
            loudest = AMPLITUDE / self._amplitude if layout.chirp and not full_power else 1.0
            if not blames_bursts(reception, counts, layout.symbol, loudest, clip_level):
                raise clipping(clips, full_power)
        return reception

    def _run(self, length: int, full_power: bool) -> Samples:
        """At least this many samples of cyclic prefix and pilots."""
        run = self._runs.get(full_power)
        if run is None or len(run) < length:
            wave = self.pilots.wave(-self.layout.prefix, length)
            run = (wave * (AMPLITUDE if full_power else self._amplitude)).astype(np.complex64)
            self._runs[full_power] = run
        return run

    def _inspect(self, samples: Samples, length: int, full_power: bool) -> int:
        """Refuses a damaged capture. Gives the times that it clipped, if bursts may be to blame for them."""
        if len(samples) < length:
            raise AttemptError(
                "short-capture", f"The capture has {len(samples)} samples, but the frame has {length}."
            )
        if len(samples) > length and not self.layout.chirp:
            raise AttemptError(
                "long-capture",
                f"With waveform.sync {self.waveform.sync} a capture must be the frame's {length} samples "
                f"exactly, but it has {len(samples)}. Radios without time need sync: preamble or bursts.",
            )
        clips = count_clips(samples, level := self.waveform.clip_level)
        if clips and (not self.waveform.cleans or stays_at_the_rail(samples, level)):
            raise clipping(clips, full_power)
        return clips


def _remember(kept: dict[Any, Any], key: object, value: object) -> None:
    if len(kept) == _REMEMBERED:
        kept.clear()
    kept[key] = value
