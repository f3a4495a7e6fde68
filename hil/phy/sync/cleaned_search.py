"""`sync: preamble` and `bursts` with `waveform.clean_captures`.

The raw capture is searched first. If what the frame leaves over is plain noise, that is all. Otherwise the
cleaned capture is searched too, and each preamble is taken from the search in which it stands out more: a
strong one looks like interference to a cleaning that does not know where it is.
"""

from dataclasses import dataclass

import numpy as np

from hil.config.waveform import Waveform
from hil.exact import maths
from hil.exact.arrays import Complexes, Floats, Ints
from hil.phy.cleaning.blind import Cleaned, clean, mean
from hil.phy.cleaning.bursts import BurstWeights, runs
from hil.phy.cleaning.own_signal import OwnSignal
from hil.phy.cleaning.slots import SlotMeasures, measure_plainly, measure_weighed
from hil.phy.frame import Pauses, Reception, spans
from hil.phy.layout import FrameLayout
from hil.phy.offset import needs_refining, offset_from_preambles, refine_offset
from hil.phy.pilots import Pilots
from hil.phy.placement import Placement, place_slots
from hil.phy.search import Found, find_preambles
from hil.phy.silence import Silence
from hil.phy.sync.preamble import refuse_offset

_DEAF = 0.25  # the weight under which a burst hides a preamble that was only just strong enough
_UNHEARD = 1e4
"""The `slot_noise` of a slot whose preamble a burst may have hidden."""


@dataclass(frozen=True)
class CleanedSearch:
    capture: Complexes
    counts: Ints
    pauses: Pauses
    waveform: Waveform
    layout: FrameLayout
    pilots: Pilots

    def receive(self) -> Reception:
        raw = self.capture - mean(self.capture[-self._silent :])
        if found := self._search(raw):
            place, own = self._place(found, raw)
            if slots := measure_plainly(self.capture, own):
                return self._reception(place, own, slots)
        cleaned = clean(self.capture)
        source = raw
        if cleaned.seen:
            weighed = self._search(cleaned.samples, cleaned.bursts.weights)
            if weighed and not (found and found[0].strength > weighed[0].strength):
                source = cleaned.samples
            found = _merged(found, weighed, self.layout.chirp)
            if not found:  # a preamble that is strong, but under something stronger still
                source = cleaned.whitened
                found = self._search(source)
        if not found:
            return self._unlocked(cleaned)
        place, own = self._place(found, source)
        return self._reception(place, own, measure_weighed(self.capture, own, self.waveform.clip_level))

    @property
    def _silent(self) -> int:
        return self.layout.silence(len(self.counts))

    def _search(self, samples: Complexes, weights: Floats | None = None) -> list[Found]:
        terms = self.layout, self.counts, self.waveform.false_lock_probability, self.pilots.key, weights
        found = find_preambles(samples[: -self._silent], *terms) if self.waveform.sync != "bursts" else []
        return found or find_preambles(samples, *terms)

    def _place(self, found: list[Found], samples: Complexes) -> tuple[Placement, OwnSignal]:
        """Where the slots lie, and their carrier offset from these samples."""
        layout, pilots, waveform = self.layout, self.pilots, self.waveform
        place = place_slots(found, layout, self.counts, len(samples), waveform.sync == "bursts", self.pauses)
        counts = self.counts[place.slots]
        estimate = offset_from_preambles(samples, found, layout.chirp, pilots.key)
        refuse_offset(estimate, waveform)
        if not waveform.corrects_offset:
            offset = 0.0
        elif needs_refining(estimate, int(counts.max()), layout.symbol):
            samples = samples.copy()
            pilots.descramble(samples, place.starts, place.slots)
            noise_power = Silence(samples[-self._silent :], self._silent, pilots).white_noise()
            offset = refine_offset(estimate, samples, pilots, place.starts, counts, noise_power)
        else:
            offset = estimate.cycles
        return place, OwnSignal(len(samples), layout, pilots, place.slots, place.starts, counts, offset)

    def _reception(self, place: Placement, own: OwnSignal, slots: SlotMeasures) -> Reception:
        counts = self.counts
        averages = maths.multiply(slots.averages, maths.phasor(place.lags[:, None] * self.pilots.frequencies))
        starts, lengths, noise = np.zeros_like(counts), np.zeros_like(counts), np.ones(len(counts))
        starts[place.slots], lengths[place.slots] = place.starts, own.lengths
        if len(place.slots) < len(counts):
            heard, averages = averages, self._listen(slots.rest, own.offset)[0]
            averages[place.slots] = heard
            for first, stop in self._blackouts(slots.bursts).tolist():
                before = place.slots[place.starts + own.lengths <= first].max(initial=-1)
                noise[before + 1 : place.slots[place.starts >= stop].min(initial=len(counts))] = _UNHEARD
        noise[place.slots] = 1.0 if slots.noise is None else slots.noise
        offset_hz, slot_noise = own.offset * self.waveform.rate_hz, noise if noise.max() > 1 else None
        return Reception(
            averages, slots.noise_power, True, offset_hz, spans(starts, lengths), slot_noise=slot_noise
        )

    def _unlocked(self, cleaned: Cleaned) -> Reception:
        averages, noise_power = self._listen(cleaned.whitened, 0.0)
        nowhere, noise = np.zeros_like(self.counts), None
        if (self._blackouts(cleaned.bursts)[:, 0] < len(self.capture) - self._silent).any():
            averages, noise = np.zeros_like(averages), np.full(len(averages), _UNHEARD)
        return Reception(averages, noise_power, False, 0.0, spans(nowhere, nowhere), slot_noise=noise)

    def _listen(self, noise: Complexes, offset: float) -> tuple[Complexes, float]:
        return Silence(noise[-self._silent :].copy(), self._silent, self.pilots).listen(self.counts, offset)

    def _blackouts(self, bursts: BurstWeights | None) -> Ints:
        """Those bursts that outlast two of a preamble's three parts."""
        edges = runs(bursts.weights < _DEAF if bursts else np.zeros(0, dtype=np.bool_))
        return edges[edges[:, 1] - edges[:, 0] > 2 * self.layout.chirp]


def _merged(first: list[Found], second: list[Found], chirp: int) -> list[Found]:
    """Strongest first. A preamble that both searches found counts once."""
    kept: list[Found] = []
    for each in sorted(first + second, key=lambda each: -each.strength):
        if all(abs(each.start - other.start) > chirp for other in kept):
            kept.append(each)
    return kept
