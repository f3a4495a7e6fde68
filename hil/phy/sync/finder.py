"""Sends beacons until the UE detects one, and counts their airtime."""

import math
from itertools import islice
from typing import NamedTuple

import numpy as np

from hil.errors import AttemptError
from hil.exact import maths
from hil.exact.arrays import Floats
from hil.phy.layout import FrameLayout
from hil.phy.scrambling import code_number
from hil.phy.sync.acquisition import BeaconSearch, Peak
from hil.phy.sync.hops import MOST_BLOCKS, Hops
from hil.phy.sync.readings import ClockReading
from hil.phy.sync.sounding import CHIP, LONGEST_BLOCK, MOST_CODED_STEPS, Beacon, Sounding, most_blocks
from hil.phy.sync.timetable import FrameStart, Timetable

_BLOCK_SNR = 12.0
_SHORTEST_BLOCK, _LONGEST_USUAL_BLOCK = 512, 4096
_TONE_FALSE_LOCK = 1e-3
_EDGE_STEPS = 4
"""A strong beacon outside the search shows its highest sidelobe within this many steps of the edge."""
_PHASE_BEACONS, _PHASE_SNR = 6, 15.0
_PHASE_HEARD, _MOST_PHASE_BEACONS = 4.0, 200
"""A correlation's power over the noise below which a burst may hide the beacon, and how many to try."""
_LISTENS, _MOST_FILLING_BLOCKS = 4, 5


class Detection(NamedTuple):
    peak: Peak
    lag: float
    """In samples, as `Lock.lag` counts them."""
    offset_hz: float


def beacon_block(layout: FrameLayout, snr: float, budget: int) -> int:
    """Coherent integration, in samples: aims at an SNR of 12, and at least one alignment's length."""
    wanted = _BLOCK_SNR * layout.symbol / layout.subcarriers / snr
    samples = max(min(max(wanted, _SHORTEST_BLOCK), _LONGEST_USUAL_BLOCK), budget * layout.symbol)
    return min(1 << (int(samples * 1.4).bit_length() - 1), LONGEST_BLOCK)


class BeaconFinder:
    def __init__(self, timetable: Timetable, snr: float, budget: int) -> None:
        """`snr` is the linear one that a pilot is expected to have on the best beam."""
        self._timetable, self._waveform = timetable, timetable.waveform
        self._layout = FrameLayout.of(self._waveform)
        self.block = beacon_block(self._layout, snr, budget)
        self.trial, self.sent, self.silence = -1, 0, 0
        """The samples of beacons and of silence that this trial has used."""
        self._number = 0
        self.lead_ns = 0
        """How long before its start the front end's radio must be handed a frame."""

    @property
    def widest_coded_hz(self) -> float:
        """The largest span that needs no plain beacon."""
        return (MOST_CODED_STEPS - _EDGE_STEPS - 0.5) / 4 * self._waveform.rate_hz / self.block

    def begin(self, trial: int) -> None:
        """The airtime of an aborted try at the same trial stays counted."""
        if trial != self.trial:
            self.sent = self.silence = 0
        self.trial, self._number = trial, 0

    def find(
        self, prior: Floats, reach: float, span_hz: float, limit: int, fewest: int = 1
    ) -> Detection | None:
        """Search within `reach` samples and `span_hz` of the prediction, for about `limit` samples.

        If the span is too wide for the coded beacon, a plain tone finds the carrier offset first.
        `fewest` is the least number of blocks in a coded beacon.
        """
        rate_hz, block, end = self._waveform.rate_hz, self.block, self.sent + limit
        centre_hz, bins = self._timetable.lock.offset.value, block * span_hz / rate_hz
        coded = Beacon(True, block, fewest, math.ceil(reach) + CHIP, centre_hz, 3 + _EDGE_STEPS)
        if (steps := math.ceil(4 * bins) + _EDGE_STEPS) <= MOST_CODED_STEPS:
            return self._find_code(coded._replace(steps=max(steps, coded.steps)), prior, end)
        plain = coded._replace(coded=False, steps=min(math.ceil(2 * bins) + 2, block // 2 - 1))
        suspects: list[float] = []
        spurs: list[float] = []
        while tone := self._search(BeaconSearch(plain, prior, _TONE_FALSE_LOCK, spurs), plain, end):
            only = np.zeros(len(prior))
            only[tone.beam] = 1.0
            snr = tone.block_snr
            enough = min(block * math.ceil(150 * (1 + snr) / (snr * snr)), limit) + 8 * block
            near = coded._replace(offset_hz=centre_hz + tone.offset * rate_hz)
            if found := self._find_code(near, only, self.sent + enough):
                return found
            # A tone at whose frequency the coded search fails twice is a spur.
            again = any(abs(tone.offset - earlier) < 2 / block for earlier in suspects)
            (spurs if again else suspects).append(tone.offset)
        return None

    def coherence(self, peak: Peak) -> float | None:
        """|sum z|^2 / (n sum |z|^2) over n beacons' correlations z: near 1 if the phase holds, else 1 / n.

        None if too few were heard to tell.
        """
        blocks = min(math.ceil(_PHASE_SNR / peak.block_snr), most_blocks(self.block))
        beacon = Beacon(True, self.block, blocks, 0, 0.0, 0)
        centres = (self._sound(peak.beam, self._keyed(beacon)).centre for _ in range(_MOST_PHASE_BEACONS))
        if self._waveform.scramble or self._waveform.cleans:
            centres = (z for z in centres if z.real * z.real + z.imag * z.imag > _PHASE_HEARD)
        sums = np.array(list(islice(centres, _PHASE_BEACONS)))
        if len(sums) < _PHASE_BEACONS:
            return None
        return float(maths.power(sums.sum(keepdims=True))[0] / maths.power(sums).sum()) / _PHASE_BEACONS

    def interference(self) -> str:
        """What the UE hears beside noise while nothing is sent, in words. It leaves the lock as it was."""
        lock = self._timetable.lock
        before = lock.at, lock.lag, lock.offset, self.sent
        try:
            muted = Beacon(False, LONGEST_BLOCK, 1, 0, 0.0, 0, muted=True)
            return next(filter(None, (self._sound(0, muted).interference for _ in range(_LISTENS))), "")
        except AttemptError as error:
            return "something that clips its ADC" if error.cause == "clipping" else ""
        finally:
            lock.at, lock.lag, lock.offset, self.sent = before

    def _keyed(self, beacon: Beacon) -> Beacon:
        """The next beacon, under a code of this bench that no other frame has."""
        if not self._waveform.scramble:
            return beacon
        return beacon._replace(key=code_number(self._waveform.scramble_id, self.trial, self._number))

    def _find_code(self, beacon: Beacon, prior: Floats, end: int) -> Detection | None:
        peak = self._search(BeaconSearch(beacon, prior, self._waveform.false_lock_probability), beacon, end)
        if peak is None or abs(peak.offset) > (beacon.steps - _EDGE_STEPS + 0.5) * beacon.step:
            return None
        lag = round(self._timetable.lock.lag.value) + peak.lag
        return Detection(peak, lag, beacon.offset_hz + peak.offset * self._waveform.rate_hz)

    def _worth_a_frame(self) -> int:
        """The blocks that last as long as the lead. With fewer, a UE that moves would outrun a search."""
        if not self._waveform.moves:
            return 1
        waiting = self.lead_ns * self._waveform.rate_hz / 1e9
        return min(math.ceil(waiting / self.block), _MOST_FILLING_BLOCKS)

    def _search(self, search: BeaconSearch, beacon: Beacon, end: int) -> Peak | None:
        fewest = beacon.blocks if beacon.coded else max(beacon.reach // beacon.block, 1)
        fewest = max(fewest, self._worth_a_frame())
        hops = Hops(beacon) if self._waveform.scramble and not beacon.coded else None
        most = MOST_BLOCKS if hops else 16
        while self.sent < end:
            beam = search.next_beam()
            blocks = min(fewest + int(search.blocks[beam]) // 4, max(fewest, most), most_blocks(beacon.block))
            sent = self._keyed(beacon._replace(blocks=blocks))
            sent = hops.hopped(sent) if hops else sent
            energies = self._sound(beam, sent).energies
            if peak := search.add(beam, blocks, hops.undone(sent, energies) if hops else energies):
                return peak
        return None

    def _sound(self, beam: int, beacon: Beacon) -> Sounding:
        timetable, lock = self._timetable, self._timetable.lock
        # Where captures are cleaned, each frame measures the noise under its pilots too.
        if beacon.coded and not (lock.floor.weight or self._waveform.cleans):
            beacon = beacon._replace(quiet=self._layout.least_silent * self._layout.symbol)

        def place(when: ClockReading | int) -> FrameStart:
            self.sent += beacon.sent
            self.silence += beacon.quiet
            length = max(beacon.sent, beacon.capture_from + beacon.captured)
            return timetable.window(when, length, beacon.capture_from)

        found = timetable.attempt(lambda: timetable.ends.sound(self.trial, self._number, beam, beacon, place))
        self._number += 1
        lock.floor = found.floor or lock.floor
        return found
