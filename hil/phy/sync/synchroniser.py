"""Holds the lock for `sync: timed` and `beacon`: when to send a beacon, and which trials to believe.

The pilots of every alignment refine the carrier offset. A beacon is sent when the tracked values have grown
too uncertain, when the pilots have not been heard for a while, and otherwise at long intervals. One weak
alignment cannot show that the lock held, so trials stand provisionally until the next beacon is found where
it was expected. If it is not, they are named in `lost`.
"""

import math

from hil.config.waveform import Waveform
from hil.errors import AttemptError, RunError
from hil.exact import maths
from hil.exact.arrays import Floats
from hil.phy.frame import Feedback
from hil.phy.layout import FrameLayout
from hil.phy.sync import beacon, timed
from hil.phy.sync.finder import BeaconFinder, Sighting
from hil.phy.sync.readings import ClockReading, Side, compare_clocks, sample_at
from hil.phy.sync.timetable import Ends, Timetable
from hil.phy.sync.tracking import Lock, Ramp, mean_evidence
from hil.phy.sync.window import Correction

_STALE_TURNS = 0.2
"""Over the whole budget, one standard deviation. In a slot of half the budget that costs 0.14 dB."""
_LOST_TURNS = 0.35
_SIGMAS = 4.0
_DRIFT_PPB = 3.0
"""Standard deviation of the carrier's steady drift in a second, before it has been measured."""
_CHECK_BLOCKS, _MOST_MISSED = 10, 3
_DOUBT, _SUPPORT = 7.0, 9.0
"""Log-likelihoods of the pilots: against the lock, which calls for a beacon, and for it."""
_PHASE_KEPT = 0.65


class Synchroniser(Timetable):
    """A trial calls `restore` and `prepare`, then `window` and `heard` for each round, and then `review`."""

    def __init__(self, waveform: Waveform, ends: Ends, *, snr_db: float, budget: int) -> None:
        super().__init__(waveform, ends)
        self._layout, self._timed = FrameLayout.of(waveform), waveform.sync == "timed"
        self._snr = float(maths.from_db(snr_db))
        self._span_s = budget * self._layout.symbol / waveform.rate_hz
        self._trial, self._last, self._evidence = 0, False, 0.0
        self.finder = BeaconFinder(self, self._snr, budget)
        # Where even one block of the beacon outlasts an alignment, it is sent less often.
        usual = (timed if self._timed else beacon).CHECK_EVERY
        dear = self.finder.block > 2 * budget * self._layout.symbol
        self._check_every = waveform.check_every or usual * (2 if dear else 1)
        self.lost = range(0)
        """Trials, perhaps this one too, that must not be scored."""
        self.sighting: Sighting | None = None
        """The last beacon that was found."""

    def restore(self, trial: int, stored: bytes, *, last: bool = False) -> None:
        """Go back to the state after the trial before. After the `last` trial none is left provisional."""
        self._trial, self._last, self._evidence = trial, last, 0.0
        self.lock, self.lost = Lock.decode(stored), range(0)
        self.finder.begin(trial)

    def prepare(self, prior: Floats) -> None:
        """Be locked, or raise `AttemptError`. `prior` says which beams to try first."""
        lock, trial, rate_hz = self.lock, self._trial, self.waveform.rate_hz
        frontend, ue = self._read("frontend"), self._read("ue")
        if lock.epochs != (frontend.epoch, ue.epoch):
            # No beacon can vouch for the trials on the old clocks any more, but their successors' pilots may.
            self._lose(self.unvouched(trial).start, trial)
            self._agree()
        elif self._timed and not timed.still_agree(lock.base_ns, frontend, ue, rate_hz):
            timed.check_base(lock.base_ns, compare_clocks(self._read), rate_hz)
        self.advance(sample_at(frontend.now_ns, rate_hz))
        if self.lock.held and (not self._stale() or self.check(prior, trial, 3 * _CHECK_BLOCKS)):
            return
        if not self._acquire(prior, trial):
            raise _no_lock(self.waveform)

    def correction(self) -> Correction:
        offset = self.lock.offset
        return Correction(offset.value, offset.deviation, self._snr, self.lock.floor)

    def heard(self, feedback: Feedback) -> None:
        """Learn from the pilots of one round."""
        self.lock.floor = feedback.floor
        self.lock.offset = self.lock.offset.weighed(feedback.evidence)
        self._evidence += mean_evidence(feedback.evidence)

    def review(self, prior: Floats, beam: int) -> None:
        """After an alignment that chose `beam`: send a beacon if one is due."""
        self._weigh_pilots()
        lock, stop = self.lock, self._trial + 1
        likely = prior / max(2 * prior.sum(), 1e-300)
        likely[beam] += 0.5
        # A beacon costs least on a beam that has just been heard well.
        due = self._check_every * (0.8 if self._evidence > 2 else 1.0)
        if lock.since_beacon >= due or lock.doubt > _DOUBT or lock.missed:
            if not self.check(likely, stop):
                lock.missed += 1
            if lock.missed >= _MOST_MISSED:
                self._acquire(likely, stop)
        if self._last and lock.confirmed < stop:
            # This teaches later trials nothing, so a run that is extended equals one that was not.
            before = lock.encode()
            if not self.check(likely, stop, 3 * _CHECK_BLOCKS):
                self._acquire(likely, stop)
            if not self.lost:
                self.lock = Lock.decode(before)
                self.lock.confirmed = stop

    def check(self, prior: Floats, stop: int, blocks: int = _CHECK_BLOCKS) -> bool:
        """Look for the beacon near where it is expected. Finding it settles the trials before `stop`."""
        lag, offset = self.lock.lag, self.lock.offset
        reach, span_hz = max(_SIGMAS * lag.deviation, 2 * self._layout.prefix), _SIGMAS * offset.deviation
        if reach > self.waveform.max_delay_s * self.waveform.rate_hz + 2 * self._layout.prefix:
            return False  # comparing the clocks says more
        found = self.finder.find(prior, reach, span_hz, blocks * self.finder.block)
        if found:
            self._accept(found, stop)
        return found is not None

    def unvouched(self, stored: int) -> range:
        """Of the `stored` trials, those that must not be scored if no beacon can follow."""
        lock = self.lock
        first = max(lock.confirmed, lock.heard) if lock.held else stored
        return range(min([first, *self.lost[:1]]), stored)

    def _read(self, side: Side) -> ClockReading:
        return self.ends.read_clock(side, self._trial)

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
        turns = self.lock.offset.deviation * self._span_s
        return turns > _STALE_TURNS or self.lock.lag.deviation > self._layout.prefix / 3

    def _agree(self) -> None:
        comparison = compare_clocks(self._read)
        self.lock = Lock(
            epochs=(comparison.after.epoch, comparison.ue.epoch),
            base_ns=timed.time_base(comparison) if self._timed else comparison.ahead_ns,
            margin_ns=4 * comparison.doubt_ns + comparison.ue.lead_ns,
            at=sample_at(comparison.after.now_ns, self.waveform.rate_hz),
            confirmed=self._trial,
            support_from=self._trial,
        )

    def _acquire(self, prior: Floats, stop: int) -> bool:
        """Search every time and offset that the bench allows, whatever was tracked so far."""
        waveform, lock, reach_s, lag = self.waveform, self.lock, self.waveform.max_delay_s, 0.0
        if not self._timed:
            comparison = compare_clocks(self._read)
            reach_s = beacon.search_reach_s(comparison, reach_s, waveform.rate_hz)
            lag = (comparison.ahead_ns - lock.base_ns) * waveform.rate_hz / 1e9
        tracked = lock.at, lock.lag, lock.offset
        lock.lag, lock.offset = Ramp(lag), Ramp()
        try:
            limit = round(waveform.acquire_s * waveform.rate_hz)
            # An oscillator at the very limit wanders beyond it half the time.
            span_hz = waveform.max_offset_hz and 1.1 * waveform.max_offset_hz + waveform.carrier_hz / 1e7
            found = self.finder.find(prior, reach_s * waveform.rate_hz, span_hz, limit)
        finally:
            now = lock.at
            lock.at, lock.lag, lock.offset = tracked
            self.advance(now)
        if found is None:
            self._lose(lock.confirmed if lock.held else stop, stop)
            return False
        fresh = not lock.held
        self._accept(found, stop)
        if fresh and waveform.coherent and (kept := self.finder.coherence(found.peak)) < _PHASE_KEPT:
            raise RunError(
                f"The carrier's phase does not hold from one frame to the next: beacons that were added kept "
                f"{kept:.0%} of their power. Set waveform.coherent_rounds to false, or check that both "
                "radios and both converters share one reference."
            )
        return True

    def _accept(self, found: Sighting, stop: int) -> None:
        lock, waveform, layout = self.lock, self.waveform, self._layout
        self.sighting = found
        # Of a wideband channel the search finds the strongest echo, which is another in each trial.
        lag_deviation = max(found.peak.lag_deviation, layout.symbol / 6 if layout.subcarriers > 1 else 0.0)
        offset_deviation = found.peak.offset_deviation * waveform.rate_hz
        lag_error, lag_sigmas = lock.lag.surprise(found.lag, lag_deviation)
        offset_error, offset_sigmas = lock.offset.surprise(found.offset_hz, offset_deviation)
        off_carrier = offset_sigmas > _SIGMAS and offset_error * self._span_s > _LOST_TURNS
        if off_carrier and not waveform.max_offset_ppm:
            self._lose(lock.confirmed, stop)
            raise RunError(
                f"The carrier is {found.offset_hz:.0f} Hz off, but waveform.max_offset_ppm is 0. Check that "
                "the converters share the radios' reference, or raise that setting."
            )
        if lock.held:
            surprised = max(lag_sigmas, offset_sigmas) > 3
            lock.unrest = min(lock.unrest * 4, 1e4) if surprised else max(lock.unrest * 0.8, 1.0)
            if off_carrier or (lag_sigmas > _SIGMAS and lag_error > layout.prefix):
                self._lose(lock.confirmed, stop)
        if lock.held:
            lock.lag = lock.lag.measured(found.lag, lag_deviation)
            lock.offset = lock.offset.measured(found.offset_hz, offset_deviation)
        else:
            skew = 0.0 if self._timed else beacon.expected_skew(waveform.max_offset_ppm) * waveform.rate_hz
            drift = _DRIFT_PPB * waveform.carrier_hz / 1e9 * math.sqrt(lock.unrest)
            lock.lag = Ramp.of(found.lag, lag_deviation, skew * math.sqrt(lock.unrest))
            lock.offset = (
                Ramp.of(found.offset_hz, offset_deviation, drift) if waveform.max_offset_ppm else Ramp()
            )
        lock.held, lock.confirmed = True, stop
        lock.since_beacon, lock.missed, lock.doubt = 0, 0, 0.0

    def _lose(self, first: int, stop: int) -> None:
        if first < stop:
            self.lost = range(min([first, *self.lost[:1]]), stop)
        self.lock.held, self.lock.confirmed, self.lock.missed = False, stop, 0


def _no_lock(waveform: Waveform) -> AttemptError:
    return AttemptError(
        "no-lock",
        f"The UE found no beacon in {waveform.acquire_s:g} s of sending, within {waveform.max_offset_ppm:g} "
        f"ppm and {waveform.max_delay_s * 1e3:g} ms. Check the converters, the antennas and the gains. For a "
        "weaker link raise waveform.acquire_s; for looser oscillators, waveform.max_offset_ppm; for a longer "
        "delay, waveform.max_delay_s.",
    )
