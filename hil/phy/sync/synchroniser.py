"""Keeps the two ends in step for `sync: timed` and `beacon`: names each frame's time, and holds the lock.

The pilots of every alignment refine the carrier offset. A beacon is sent when the tracked values have grown
too uncertain, when the pilots have not been heard for a while, and otherwise at long intervals. One weak
alignment cannot show that the lock held, so trials stand provisionally until the next beacon is found where
it was expected. If it is not, they are named in `Account.lost`.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Protocol, TypeVar

import numpy as np

from hil.errors import AttemptError, RunError
from hil.exact import maths
from hil.exact.arrays import Floats
from hil.phy.frame import Feedback
from hil.phy.modem import Modem
from hil.phy.sync import beacon as own_clocks
from hil.phy.sync import timed
from hil.phy.sync.acquisition import BeaconSearch, Peak
from hil.phy.sync.readings import ClockReading, Side, compare_clocks, sample_at, time_of
from hil.phy.sync.sounding import CHIP, LONGEST_BLOCK, MOST_CODED_STEPS, Beacon, Sounding, most_blocks
from hil.phy.sync.tracking import Lock, Ramp, mean_evidence
from hil.phy.sync.window import Correction

T = TypeVar("T")

_BLOCK_SNR = 12.0
_SHORTEST_BLOCK, _LONGEST_USUAL_BLOCK = 512, 4096
_STALE_TURNS = 0.15
"""Over the whole budget, one standard deviation. In a slot of half the budget that costs 0.08 dB."""
_LOST_TURNS = 0.35
_SIGMAS = 4.0
_DRIFT_PPB = 3.0
"""Standard deviation of the carrier's steady drift in a second, before it has been measured."""
_DRIFT_HOLDS_S = 100.0
_DELAY_WALK_S = 5e-9
"""In a second, of the delay between radios on one reference."""
_CHECK_BLOCKS, _MOST_MISSED = 10, 3
_DOUBT, _SUPPORT = 7.0, 9.0
_TONE_FALSE_LOCK = 1e-3
_MOST_DOUBLINGS, _FRAMES_TO_HALVE = 5, 200
_PHASE_BEACONS, _PHASE_SNR, _PHASE_KEPT = 6, 15.0, 0.65


class Window(NamedTuple):
    """When a frame starts, in the time of each radio."""

    send_ns: int
    capture_ns: int


class Ends(Protocol):
    """The two radios, however they are reached."""

    def read_clock(self, side: Side) -> ClockReading: ...

    def sound(self, number: int, beam: int, beacon: Beacon, window: Window) -> Sounding:
        """`number` counts the beacons of this alignment."""

    def retry(self, step: Callable[[], T]) -> T:
        """Take the step, again if it raises `AttemptError`, but not for ever."""


@dataclass
class Account:
    """What keeping in step has cost one trial, in samples, and what it found."""

    beacon: int = 0
    silence: int = 0
    lost: range = range(0)
    """Trials, perhaps this one too, that must not be scored."""


class Synchroniser:
    def __init__(self, modem: Modem, ends: Ends, *, snr_db: float, budget: int) -> None:
        self._waveform = waveform = modem.waveform
        self._layout, self._ends = modem.layout, ends
        self._timed = waveform.sync == "timed"
        self._snr = float(maths.from_db(snr_db))
        span = budget * modem.layout.symbol
        self._span_s = span / waveform.rate_hz
        wanted = _BLOCK_SNR * modem.layout.symbol / waveform.subcarriers / self._snr
        samples = max(min(max(wanted, _SHORTEST_BLOCK), _LONGEST_USUAL_BLOCK), span)
        self._block = min(1 << (int(samples * 1.4).bit_length() - 1), LONGEST_BLOCK)
        self._check_every = waveform.check_every or (timed if self._timed else own_clocks).CHECK_EVERY
        self._lateness = 0.0
        self._trial, self._beacons, self._evidence = -1, 0, 0.0
        self.lock, self.account = Lock(), Account()
        self.peak: Peak | None = None
        """Of the last beacon that was found."""

    # The course of a trial: restore, prepare, then window and heard for each frame, then review.

    def restore(self, trial: int, stored: bytes) -> None:
        """Go back to the state after the trial before. What an aborted try sent stays on the account."""
        if trial != self._trial:
            self.account = Account()
        self._trial, self._beacons, self._evidence = trial, 0, 0.0
        self.lock, self.account.lost = Lock.decode(stored), range(0)

    def prepare(self, prior: Floats) -> None:
        """Be locked, or raise `AttemptError`. `prior` says which beams to try first."""
        read, lock = self._ends.read_clock, self.lock
        frontend, ue = read("frontend"), read("ue")
        if lock.epochs != (frontend.epoch, ue.epoch):
            # No beacon can vouch for the trials on the old clocks any more, but their successors' pilots may.
            self._lose(max(lock.confirmed, lock.heard) if lock.epochs else self._trial, self._trial)
            self._agree()
        elif self._timed and not timed.still_agree(lock.base_ns, frontend, ue, self._waveform.rate_hz):
            timed.check_base(lock.base_ns, compare_clocks(read), self._waveform.rate_hz)
        self._advance(sample_at(frontend.now_ns, self._waveform.rate_hz))
        if self.lock.held and not (self._stale() and not self.check(prior, self._trial, 3 * _CHECK_BLOCKS)):
            return
        if not self._acquire(prior, self._trial):
            raise self._no_lock()

    def window(self, reading: ClockReading, length: int, capture_from: int = 0) -> Window:
        """The earliest time for a frame of this length, given a fresh reading of the front end's clock."""
        lock, rate_hz = self.lock, self._waveform.rate_hz
        # Between the reading and the start, the UE is armed and the front end is told.
        margin_ns = (2 * lock.round_trip_ns + 500_000) << int(self._lateness)
        self._lateness = max(self._lateness - 1 / _FRAMES_TO_HALVE, 0.0)
        ready = sample_at(reading.now_ns + reading.lead_ns + margin_ns, rate_hz)
        start = max(ready, lock.at) + max(-capture_from, 0)
        self._advance(start)
        arrival = start + sample_at(lock.base_ns, rate_hz) + round(lock.lag.value)
        self._advance(start + length)
        return Window(time_of(start, rate_hz), time_of(arrival + capture_from, rate_hz))

    def attempt(self, step: Callable[[], T]) -> T:
        """Send one frame, with retries. One that fails leaves the lock as it was."""

        def guarded() -> T:
            before = self.lock.encode()
            try:
                return step()
            except AttemptError as error:
                self.lock = Lock.decode(before)
                if error.cause.startswith("late-"):
                    self._lateness = min(int(self._lateness) + 1.999, _MOST_DOUBLINGS)
                raise

        return self._ends.retry(guarded)

    def correction(self) -> Correction:
        offset = self.lock.offset
        return Correction(offset.value, offset.deviation, self._snr, self.lock.floor)

    def heard(self, feedback: Feedback) -> None:
        """Learn from the pilots of one round."""
        self.lock.floor = feedback.floor
        self.lock.offset = self.lock.offset.weighed(feedback.evidence)
        self._evidence += mean_evidence(feedback.evidence)

    def review(self, prior: Floats, beam: int, *, settle: bool = False) -> None:
        """After an alignment that chose `beam`: send a beacon if one is due.

        With `settle` no trial is left provisional. That changes nothing for later trials, so a run that is
        extended equals one that was not.
        """
        self._weigh_pilots()
        lock, stop = self.lock, self._trial + 1
        likely = prior / max(2 * prior.sum(), 1e-300)
        likely[beam] += 0.5
        # A beacon costs least on a beam that has just been heard well.
        due = self._check_every * (0.8 if self._evidence > 2 else 1.0)
        if lock.since_beacon >= due or lock.doubt > _DOUBT or lock.missed:
            if not self.check(likely, stop):
                self.lock.missed += 1
            if self.lock.missed >= _MOST_MISSED:
                self._acquire(likely, stop)
        if settle and self.lock.confirmed < stop:
            before = self.lock.encode()
            if not self.check(likely, stop, 3 * _CHECK_BLOCKS):
                self._acquire(likely, stop)
            self.lock = Lock.decode(before)
            self.lock.confirmed = stop

    def check(self, prior: Floats, stop: int, blocks: int = _CHECK_BLOCKS) -> bool:
        """Look for the beacon near where it is expected. Finding it settles the trials before `stop`."""
        lag, offset = self.lock.lag, self.lock.offset
        reach = max(_SIGMAS * lag.deviation, 2 * self._layout.prefix)
        found = self._find(prior, reach, _SIGMAS * offset.deviation, blocks * self._block)
        if found:
            self._accept(*found, stop)
        return found is not None

    def _weigh_pilots(self) -> None:
        lock = self.lock
        lock.since_beacon += 1
        lock.doubt = max(lock.doubt - self._evidence, 0.0)
        lock.support += self._evidence
        if lock.support >= _SUPPORT:
            lock.heard = (self._trial if self._evidence >= _SUPPORT else lock.support_from) + 1
        if not 0 < lock.support < _SUPPORT:
            lock.support, lock.support_from = 0.0, self._trial + 1

    def _stale(self) -> bool:
        lock = self.lock
        return lock.offset.deviation * self._span_s > _STALE_TURNS or (
            lock.lag.deviation > self._layout.prefix / 3
        )

    def _agree(self) -> None:
        comparison, trial = compare_clocks(self._ends.read_clock), self._trial
        self.lock = Lock(
            epochs=(comparison.after.epoch, comparison.ue.epoch),
            base_ns=timed.time_base(comparison) if self._timed else comparison.ahead_ns,
            round_trip_ns=2 * comparison.doubt_ns,
            at=sample_at(comparison.after.now_ns, self._waveform.rate_hz),
            confirmed=trial,
            support_from=trial,
        )

    def _advance(self, sample: int) -> None:
        lock, waveform = self.lock, self._waveform
        seconds = (sample - lock.at) / waveform.rate_hz
        if seconds <= 0:
            return
        lock.at = sample
        # Products, not powers: the C library's pow is not the same everywhere.
        carrier, clock = (waveform.wander_ppb * hz / 1e9 for hz in (waveform.carrier_hz, waveform.rate_hz))
        delay = _DELAY_WALK_S * waveform.rate_hz
        lock.lag = lock.lag.later(seconds, delay * delay, 0.0 if self._timed else lock.unrest * clock * clock)
        if waveform.max_offset_ppm:
            walk = lock.unrest * carrier * carrier
            lock.offset = lock.offset.later(seconds, walk, walk / _DRIFT_HOLDS_S)

    def _acquire(self, prior: Floats, stop: int) -> bool:
        """Search every time and offset that the bench allows, whatever was tracked so far."""
        waveform, lock = self._waveform, self.lock
        tracked = (lock.lag, lock.offset, lock.at)
        lock.lag, lock.offset, reach_s = Ramp(), Ramp(), waveform.max_delay_s
        if not self._timed:
            comparison = compare_clocks(self._ends.read_clock)
            reach_s = own_clocks.search_reach_s(comparison, reach_s, waveform.rate_hz)
            lock.lag = Ramp((comparison.ahead_ns - lock.base_ns) * waveform.rate_hz / 1e9)
        limit = round(waveform.acquire_s * waveform.rate_hz)
        try:
            found = self._find(prior, reach_s * waveform.rate_hz, waveform.max_offset_hz, limit)
        finally:
            now = self.lock.at
            self.lock.lag, self.lock.offset, self.lock.at = tracked
            self._advance(now)
        if found is None:
            self._lose(self.lock.confirmed if self.lock.held else stop, stop)
            return False
        fresh = not self.lock.held
        self._accept(*found, stop)
        if fresh and waveform.coherent:
            self._check_phase(found[0])
        return True

    def _find(
        self, prior: Floats, reach: float, span_hz: float, limit: int
    ) -> tuple[Peak, float, float] | None:
        """The peak, the lag and the offset of a beacon within these bounds, from about `limit` samples."""
        rate_hz, block, centre_hz = self._waveform.rate_hz, self._block, self.lock.offset.value
        end, whole_reach = self.account.beacon + limit, math.ceil(reach) + CHIP
        # A strong beacon outside the search shows its highest sidelobe within four steps of the edge.
        coded = Beacon(
            True, block, 1, whole_reach, centre_hz, max(math.ceil(4 * block * span_hz / rate_hz), 3) + 4
        )
        if coded.steps <= MOST_CODED_STEPS:
            return self._find_code(coded, prior, end)
        steps = min(math.ceil(2 * block * span_hz / rate_hz) + 2, block // 2 - 1)
        plain = Beacon(False, block, 1, whole_reach, centre_hz, steps)
        spurs: list[float] = []
        while tone := self._search(BeaconSearch(plain, prior, _TONE_FALSE_LOCK, spurs), plain, end):
            only = np.zeros(len(prior))
            only[tone.beam] = 1.0
            enough = block * (8 + math.ceil(150 * (1 + tone.block_snr) / (tone.block_snr * tone.block_snr)))
            near = coded._replace(offset_hz=centre_hz + tone.offset * rate_hz, steps=7)
            # A spur is heard on every beam alike, so only the code can tell it from the beacon.
            if found := self._find_code(near, only, min(end, self.account.beacon + enough) + 8 * block):
                return found
            spurs.append(tone.offset)
        return None

    def _find_code(self, beacon: Beacon, prior: Floats, end: int) -> tuple[Peak, float, float] | None:
        peak = self._search(BeaconSearch(beacon, prior, self._waveform.false_lock_probability), beacon, end)
        if peak is None or abs(peak.offset) > (beacon.steps - 3.5) * beacon.step:
            return None
        lag = round(self.lock.lag.value) + peak.lag
        return peak, lag, beacon.offset_hz + peak.offset * self._waveform.rate_hz

    def _search(self, search: BeaconSearch, beacon: Beacon, end: int) -> Peak | None:
        fewest = 1 if beacon.coded else max(beacon.reach // beacon.block, 1)
        while self.account.beacon < end:
            beam = search.next_beam()
            blocks = min(fewest + int(search.blocks[beam]) // 4, max(fewest, 16), most_blocks(beacon.block))
            sounding = self._sound(beam, beacon._replace(blocks=blocks))
            if peak := search.add(beam, blocks, sounding.energies):
                return peak
        return None

    def _sound(self, beam: int, beacon: Beacon) -> Sounding:
        if beacon.coded and not self.lock.floor.weight:
            beacon = beacon._replace(quiet=self._layout.least_silent * self._layout.symbol)

        def step() -> Sounding:
            length = max(beacon.sent, beacon.capture_from + beacon.captured)
            window = self.window(self._ends.read_clock("frontend"), length, beacon.capture_from)
            self.account.beacon += beacon.sent
            self.account.silence += beacon.quiet
            return self._ends.sound(self._beacons, beam, beacon, window)

        sounding = self.attempt(step)
        self._beacons += 1
        self.lock.floor = sounding.floor or self.lock.floor
        return sounding

    def _accept(self, peak: Peak, lag: float, offset_hz: float, stop: int) -> None:
        lock, waveform, layout = self.lock, self._waveform, self._layout
        self.peak = peak
        # Of a wideband channel the search finds the strongest echo, which is another in each trial.
        lag_deviation = max(peak.lag_deviation, layout.symbol / 6 if layout.subcarriers > 1 else 0.0)
        offset_deviation = peak.offset_deviation * waveform.rate_hz
        lag_error, lag_sigmas = _surprise(lock.lag, lag, lag_deviation)
        offset_error, offset_sigmas = _surprise(lock.offset, offset_hz, offset_deviation)
        off_carrier = offset_sigmas > _SIGMAS and offset_error * self._span_s > _LOST_TURNS
        if off_carrier and not waveform.max_offset_ppm:
            raise RunError(
                f"The carrier is {offset_hz:.0f} Hz off, but waveform.max_offset_ppm is 0. Check that the "
                "converters share the radios' reference, or raise that setting."
            )
        if lock.held:
            surprised = max(lag_sigmas, offset_sigmas) > 3
            lock.unrest = min(lock.unrest * 4, 1e4) if surprised else max(lock.unrest * 0.8, 1.0)
            if off_carrier or (lag_sigmas > _SIGMAS and lag_error > layout.prefix):
                self._lose(lock.confirmed, stop)
        if lock.held:
            lock.lag = lock.lag.measured(lag, lag_deviation)
            lock.offset = lock.offset.measured(offset_hz, offset_deviation)
        else:
            skew = 0.0 if self._timed else own_clocks.SKEW * waveform.rate_hz
            lock.lag = Ramp(lag, 0.0, lag_deviation * lag_deviation, 0.0, skew * skew)
            if waveform.max_offset_ppm:
                drift = _DRIFT_PPB * waveform.carrier_hz / 1e9
                variance = offset_deviation * offset_deviation
                lock.offset = Ramp(offset_hz, 0.0, variance, 0.0, lock.unrest * drift * drift)
        lock.held, lock.confirmed = True, stop
        lock.since_beacon, lock.missed, lock.doubt = 0, 0, 0.0

    def _lose(self, first: int, stop: int) -> None:
        if first < stop:
            self.account.lost = range(min([first, *self.account.lost[:1]]), stop)
        self.lock.held, self.lock.confirmed, self.lock.missed = False, stop, 0

    def _check_phase(self, peak: Peak) -> None:
        """Policies will add rounds coherently, so several beacons must arrive in one phase."""
        blocks = min(math.ceil(_PHASE_SNR / peak.block_snr), most_blocks(self._block))
        beacon = Beacon(True, self._block, blocks, 0, 0.0, 0)
        sums = np.array([self._sound(peak.beam, beacon).centre for _ in range(_PHASE_BEACONS)])
        kept = float(maths.power(sums.sum(keepdims=True))[0] / maths.power(sums).sum()) / _PHASE_BEACONS
        if kept < _PHASE_KEPT:
            raise RunError(
                f"The carrier's phase does not hold from one frame to the next: {_PHASE_BEACONS} beacons "
                f"added up to {kept:.0%} of their power. Set waveform.coherent_rounds to false, or check "
                "that both radios and both converters share one reference."
            )

    def _no_lock(self) -> AttemptError:
        waveform = self._waveform
        return AttemptError(
            "no-lock",
            f"The UE found no beacon in {waveform.acquire_s:g} s of sending, within "
            f"{waveform.max_offset_ppm:g} ppm and {waveform.max_delay_s * 1e3:g} ms. Check the converters, "
            "the antennas and the gains. For a weaker link raise waveform.acquire_s; for looser oscillators, "
            "waveform.max_offset_ppm; for a longer delay, waveform.max_delay_s.",
        )


def _surprise(expected: Ramp, value: float, deviation: float) -> tuple[float, float]:
    """How far a measurement lies from the prediction, and that in standard deviations."""
    error = abs(value - expected.value)
    return error, error / math.sqrt(expected.variance + deviation * deviation)
