"""Builds frames, and turns captures back into the mean pilot of each slot."""

import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from hil.config.waveform import Waveform
from hil.errors import AttemptError, InputError
from hil.exact import maths
from hil.exact.arrays import Complexes, Ints, Samples
from hil.phy.frame import Airtime, Frame, Pauses, Reception, Segment
from hil.phy.layout import FrameLayout
from hil.phy.offset import offset_from_preambles, refine_offset
from hil.phy.pilots import Pilots
from hil.phy.placement import place_slots
from hil.phy.preamble import preambles
from hil.phy.search import find_preambles
from hil.phy.silence import Silence
from hil.phy.sync import sounding
from hil.phy.sync.window import Correction, receive_window

AMPLITUDE = 0.5
"""RMS at full power, which leaves room for the peaks of an OFDM symbol."""
LONGEST_FRAME = 1 << 24
_HARMLESS_CLIPS = 8
_CHIRP_SNR_DB = 16.5  # measured: the energy of one chirp, over the noise, at which 99% of preambles are found
_SIGNIFICANT = 6  # standard deviations


class Modem:
    """Both ends of one waveform. Slot i of a frame holds `repetitions[i]` pilots."""

    def __init__(self, waveform: Waveform) -> None:
        self.waveform = waveform
        self.layout = FrameLayout.of(waveform)
        self.pilots = Pilots(waveform.subcarriers, self.layout.symbol)
        self._amplitude = AMPLITUDE * math.sqrt(maths.from_db(-waveform.pilot_backoff_db))
        self._runs: dict[bool, Samples] = {}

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
        return self.layout.airtime(repetitions)

    def length(self, repetitions: Sequence[int]) -> int:
        """Samples in the frame, without the gaps that a radio leaves between bursts."""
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

    def frame(self, repetitions: Sequence[int], full_power: bool = False) -> Frame:
        layout = self.layout
        samples = np.zeros(self.length(repetitions), dtype=np.complex64)
        edges = layout.edges(repetitions)
        run = self._run(max(repetitions) * layout.symbol + 2 * layout.prefix, full_power)
        before, after = layout.guard + layout.preamble, layout.tail
        for start, stop in pairwise(edges):
            samples[start + before : stop - after] = run[: stop - after - start - before]
        slots = range(len(repetitions))
        if layout.chirp:
            for start, preamble in zip(edges, preambles(layout.chirp, np.array(slots)), strict=False):
                samples[start + layout.guard : start + before] = preamble * AMPLITUDE
        edges[-1] = len(samples)
        return Frame(samples, tuple(map(Segment, edges, edges[1:], slots)))

    def beacon(self, beacon: sounding.Beacon) -> Frame:
        return sounding.beacon_frame(beacon, self._amplitude)

    def sound(self, samples: Samples, beacon: sounding.Beacon) -> sounding.Sounding:
        """Measure the capture of a beacon."""
        self._inspect(samples, beacon.captured, False)
        return sounding.sound(samples, beacon, self.waveform, self.pilots)

    def receive(
        self,
        samples: Samples,
        repetitions: Sequence[int],
        full_power: bool = False,
        *,
        correction: Correction | None = None,
        pauses: Pauses = (),
    ) -> Reception:
        """Measure a capture that holds the whole frame. A damaged one raises `AttemptError`."""
        layout = self.layout
        self._inspect(samples, self.length(repetitions), full_power)
        capture = samples.astype(np.complex128)
        counts = np.array(repetitions, dtype=np.int64)
        if self.waveform.scheduled:
            return receive_window(capture, counts, correction or Correction(), self.waveform, self.pilots)
        silence = Silence(capture, layout.silence(len(repetitions)), self.pilots)
        if layout.chirp:
            return self._search(capture, counts, silence, pauses)
        starts = np.array(layout.edges(repetitions)[:-1]) + layout.lead
        averages = self.pilots.average(capture, starts, counts)
        return Reception(averages, silence.white_noise(), True, 0.0, _spans(starts, counts * layout.symbol))

    def _search(self, capture: Complexes, counts: Ints, silence: Silence, pauses: Pauses) -> Reception:
        layout, waveform = self.layout, self.waveform
        lengths, starts = np.zeros_like(counts), np.zeros_like(counts)
        found = find_preambles(capture, layout, counts, waveform.false_lock_probability)
        if not found:
            return Reception(*silence.listen(counts, 0.0), False, 0.0, _spans(starts, lengths))

        place = place_slots(found, layout, counts, len(capture), waveform.sync == "bursts", pauses)
        placed = counts[place.slots]
        estimate = offset_from_preambles(capture, found, layout.chirp)
        # A burst that was not found holds next to nothing, and a guess at its place could hand it another
        # slot's signal. It keeps this average of the silence.
        averages, noise_power = silence.listen(counts, estimate.cycles)
        offset = 0.0
        if waveform.max_offset_ppm:
            offset = refine_offset(estimate, capture, self.pilots, place.starts, placed, noise_power)
        elif abs(estimate.cycles) > _SIGNIFICANT * estimate.deviation:
            raise AttemptError(
                "carrier-offset",
                f"The carrier is {estimate.cycles * waveform.rate_hz:.0f} Hz off, but "
                "waveform.max_offset_ppm is 0. Check the shared reference, or raise that setting.",
            )
        averages[place.slots] = maths.multiply(
            self.pilots.average(capture, place.starts, placed, offset),
            maths.phasor(place.lags[:, None] * self.pilots.frequencies),
        )
        starts[place.slots], lengths[place.slots] = place.starts, placed * layout.symbol
        return Reception(averages, noise_power, True, offset * waveform.rate_hz, _spans(starts, lengths))

    def _run(self, length: int, full_power: bool) -> Samples:
        """At least this many samples of cyclic prefix and pilots."""
        run = self._runs.get(full_power)
        if run is None or len(run) < length:
            wave = self.pilots.wave(-self.layout.prefix, length)
            run = (wave * (AMPLITUDE if full_power else self._amplitude)).astype(np.complex64)
            self._runs[full_power] = run
        return run

    def _inspect(self, samples: Samples, length: int, full_power: bool) -> None:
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
        levels = np.abs(np.ascontiguousarray(samples, dtype=np.complex64).view(np.float32))
        peak = levels.max()
        if peak < self.waveform.clip_level:
            return
        if not np.isfinite(peak):
            raise AttemptError("corrupt", "The capture holds samples that are not numbers.")
        clipped = int(np.count_nonzero(levels >= self.waveform.clip_level))
        if clipped > min(_HARMLESS_CLIPS, len(samples) // 1000):
            raise AttemptError(
                "clipping",
                f"The receiver clipped {clipped} times in {'a full-power' if full_power else 'one'} capture, "
                "which hides the differences between beams. Lower the receive or transmit gain (in the "
                "simulator, raise impairments.adc_headroom_db).",
            )


def _spans(starts: Ints, lengths: Ints) -> tuple[tuple[int, int], ...]:
    return tuple(zip(starts.tolist(), lengths.tolist(), strict=True))
