"""Holds the lock for `sync: timed` and `beacon`: when to send a beacon, and which trials to score.

Each alignment's pilots refine the carrier offset, and give a log-likelihood ratio l of "signal at the tracked
offset" against "noise alone". A beacon is sent
- before an alignment of duration T, if sigma_offset T > 0.2 cycles or sigma_lag > cyclic prefix / 3, or
  an eighth of a chip of the scrambling code;
- after it, if the CUSUM statistic C = max(C - l, 0) exceeds 7, `check_every` alignments have passed, or
  sigma_lag > a sixteenth of a chip.

One weak alignment cannot show that the lock held, so trials are provisional until a beacon is detected where
the filters predict it. If it turns up elsewhere, or a full search fails, they are listed in `lost`.
"""

import math
from collections.abc import Sequence

from hil.config.waveform import Waveform
from hil.errors import RunError
from hil.exact import maths
from hil.exact.arrays import Floats
from hil.phy.frame import Feedback
from hil.phy.layout import FrameLayout
from hil.phy.sync import blame, timed
from hil.phy.sync.doppler import MovingOffset
from hil.phy.sync.finder import BeaconFinder, Detection, beacon_block
from hil.phy.sync.readings import ClockReading, Comparison, Side, compare_clocks, sample_at
from hil.phy.sync.sounding import LONGEST_REACH
from hil.phy.sync.timetable import Ends, Timetable
from hil.phy.sync.tracking import KalmanState, Lock, marginal_log_ratio
from hil.phy.sync.window import Correction

_CHECK_EVERY = {"timed": 200, "beacon": 40}
"""Alignments between beacons. With `timed` the PPS checks the time in every alignment, so fewer will do."""
_EARLY = 0.8
"""The share of those after which a beacon is sent, if the pilots have just been heard well."""
LOST_CYCLES = 0.35
"""Phase drift over the whole budget, which costs a slot of half the budget 0.44 dB."""
SIGMAS = 4.0
_DRIFT_PPB_PER_S, _LEAST_SKEW_PPM = 3.0, 5.0
"""Initial standard deviations of the filters' rates: the carrier's drift, and the sample clocks' skew."""
_CHECK_BLOCKS, _MOST_MISSED = 10, 3
_CUSUM_LIMIT, _HEARD_LOG_RATIO = 7.0, 9.0
WELL_HEARD = 2.0
"""The log-likelihood ratio above which pilots show a good beam for a beacon."""
_LEAST_COHERENCE = 0.65
_DUE_CHIPS, _STALE_CHIPS, _LOST_CHIPS = 1 / 16, 1 / 8, 1 / 4
"""Timing errors that cost scrambled pilots 0.06, 0.2 and 0.9 dB."""


def check_samples(waveform: Waveform, snr_db: float, budget: int) -> int:
    """The samples of beacon after which a check of the lock gives up, unless it is a single frame."""
    return _CHECK_BLOCKS * beacon_block(FrameLayout.of(waveform), float(maths.from_db(snr_db)), budget)


class Synchroniser(Timetable):
    """A trial calls `restore` and `prepare`, then `window` and `heard` for each round, and then `review`."""

    _STALE_CYCLES = 0.2
    """The standard deviation of the phase drift over the budget at which a beacon precedes an alignment."""
    _BRIEF_BLOCKS, _BRIEF_TRIES = 3, 4
    """With a deadline, a check is one frame of so many blocks, until so many in a row have failed."""

    def __init__(
        self,
        waveform: Waveform,
        ends: Ends,
        *,
        snr_db: float,
        budget: int,
        tries: int = 1,
        periodic: bool = False,
    ) -> None:
        """`tries` is the number of searches in a row that may fail before the run ends.

        A `periodic` run has deadlines, which a check of many frames would miss.
        """
        super().__init__(waveform, ends)
        self._layout, self._timed = FrameLayout.of(waveform), waveform.sync == "timed"
        self._snr = float(maths.from_db(snr_db))
        self._budget_s = budget * self._layout.symbol / waveform.rate_hz
        self._trial, self._last, self._log_ratio = 0, False, 0.0
        self._stale_lag, self._lost_lag = self._layout.prefix / 3, float(self._layout.prefix)
        if waveform.scramble:
            self._stale_lag = min(self._stale_lag, _STALE_CHIPS * self._layout.chip)
            self._lost_lag = min(self._lost_lag, _LOST_CHIPS * self._layout.chip)
        self._tries, self._failed = tries, 0
        self._brief_tries = self._BRIEF_TRIES if periodic else 0
        self.finder = BeaconFinder(self, self._snr, budget)
        # Where even one block of the beacon outlasts an alignment, it is sent less often.
        costly = self.finder.block > 2 * budget * self._layout.symbol
        self._check_every = waveform.check_every or _CHECK_EVERY[waveform.sync] * (2 if costly else 1)
        self.lost = range(0)
        """Trials, perhaps this one too, that must not be scored."""
        self.detection: Detection | None = None
        """The last beacon that was detected."""

    def restore(self, trial: int, stored: bytes, *, last: bool = False) -> None:
        """Go back to the state after the trial before. After the `last` trial none is left provisional."""
        self._trial, self._last, self._log_ratio = trial, last, 0.0
        self.lock, self.lost = Lock.decode(stored), range(0)
        self.finder.begin(trial)

    def prepare(self, prior: Floats) -> None:
        """Acquire or check the lock, or raise `AttemptError`. `prior` says which beams to try first."""
        lock, trial, rate_hz = self.lock, self._trial, self.waveform.rate_hz
        frontend, ue = self._read("frontend"), self._read("ue")
        self.finder.lead_ns = frontend.lead_ns
        if lock.epochs != (frontend.epoch, ue.epoch):
            # A clock was reset, so no beacon can confirm earlier trials: keep those that pilots confirmed.
            self._lose(self.unconfirmed(trial).start, trial)
            self._set_time_base()
        elif self._timed and not timed.still_agree(lock.base_ns, frontend, ue, rate_hz):
            timed.check_base(lock.base_ns, compare_clocks(self._read), rate_hz)
        self.advance(sample_at(frontend.now_ns, rate_hz))
        if self.lock.held and (not self._stale() or self._refresh(prior)):
            return
        if not self._acquire(prior, trial):
            self._failed += 1
            # Listening takes time, which would move the later frames of a run with released settings.
            listens = self.waveform.scramble or self._last or self._failed >= self._tries
            raise blame.no_lock(self.waveform, self.finder.interference() if listens else "")

    def correction(self, beams: Sequence[int] = (), counts: Sequence[int] = ()) -> Correction:
        """For a frame with so many pilots on these beams, which at rest all have one offset."""
        offset = self.lock.offset
        return Correction(offset.value, offset.deviation, self._snr, self.lock.floor)

    def heard(self, feedback: Feedback, beam: int = 0, longest: int = 0) -> None:
        """Update the noise floor and the carrier offset from the pilots of one round.

        Its strongest slot was on `beam`, and its longest had so many pilots.
        """
        self.lock.floor = feedback.floor
        self.lock.offset = self.lock.offset.updated_on_grid(feedback.evidence)
        self._log_ratio += marginal_log_ratio(feedback.evidence)

    def foreseen_beacon(self) -> int:
        """Before an alignment: the samples that `review` may then send, if a beacon is falling due."""
        lock = self.lock
        due = lock.since_beacon + 1 >= _EARLY * self._check_every or lock.missed or self._blurred()
        return self._check_blocks()[0] * self.finder.block if due else 0

    def review(self, prior: Floats, beam: int) -> None:
        """After an alignment that chose `beam`: send a beacon if one is due."""
        self._test_pilots()
        lock, stop = self.lock, self._trial + 1
        likely = prior / max(2 * prior.sum(), 1e-300)
        likely[beam] += 0.5
        # A beacon costs least on a beam that has just been heard well.
        due = self._check_every * (_EARLY if self._log_ratio > WELL_HEARD else 1.0)
        if lock.since_beacon >= due or self._blurred() or lock.cusum > _CUSUM_LIMIT or lock.missed:
            if not self.check(likely, stop, *self._check_blocks()):
                lock.missed += 1
            if self._given_up():
                self._acquire(likely, stop)
        if self._last and lock.confirmed < stop:
            # The filters discard this beacon, so that an extended run equals an uninterrupted one.
            before, lost = lock.encode(), self.lost
            if not self.check(likely, stop, 3 * _CHECK_BLOCKS):
                self._acquire(likely, stop)
            if self.lost == lost:
                self.lock = Lock.decode(before)
                self.lock.confirmed = stop

    def check(self, prior: Floats, stop: int, blocks: int = _CHECK_BLOCKS, fewest: int = 1) -> bool:
        """Search within 4 sigma of the prediction. A detection settles the trials before `stop`."""
        reach, span_hz = max(SIGMAS * self.lock.lag.deviation, 2 * self._layout.prefix), self._check_span_hz()
        if reach > self.waveform.max_delay_s * self.waveform.rate_hz + 2 * self._layout.prefix:
            return False  # wider than a full acquisition, which starts from the radios' clocks
        found = self.finder.find(prior, reach, span_hz, blocks * self.finder.block, fewest)
        if found:
            self._accept(found, stop)
        return found is not None

    def unconfirmed(self, stored: int) -> range:
        """Of the `stored` trials, those that must not be scored if no beacon can follow."""
        lock = self.lock
        first = max(lock.confirmed, lock.heard) if lock.held else stored
        return range(min([first, *self.lost[:1]]), stored)

    @property
    def _span_s(self) -> float:
        """The time over which an error of the offset turns the pilots' phase."""
        return self._budget_s

    def _refresh(self, prior: Floats) -> bool:
        """Before an alignment, check a lock that has grown stale. False calls for a full search."""
        return self.check(prior, self._trial, 3 * _CHECK_BLOCKS)

    def _given_up(self) -> bool:
        return self.lock.missed >= self._brief_tries + _MOST_MISSED

    def _check_span_hz(self) -> float:
        return SIGMAS * self.lock.offset.deviation

    def _check_blocks(self) -> tuple[int, int]:
        """The blocks after which the next routine check gives up, and the fewest in each of its frames."""
        brief = self.lock.missed < self._brief_tries
        return (self._BRIEF_BLOCKS, self._BRIEF_BLOCKS) if brief else (_CHECK_BLOCKS, 1)

    def _read(self, side: Side) -> ClockReading:
        return self.ends.read_clock(side, self._trial)

    def _test_pilots(self) -> None:
        """The CUSUM test against the lock, and a sequential test for it that restarts at either bound."""
        lock = self.lock
        lock.since_beacon += 1
        lock.cusum = max(lock.cusum - self._log_ratio, 0.0)
        lock.log_ratio += self._log_ratio
        if lock.log_ratio >= _HEARD_LOG_RATIO:
            lock.heard = (self._trial if self._log_ratio >= _HEARD_LOG_RATIO else lock.ratio_from) + 1
        if not 0 < lock.log_ratio < _HEARD_LOG_RATIO:
            lock.log_ratio, lock.ratio_from = 0.0, self._trial + 1

    def _blurred(self) -> bool:
        return self.waveform.scramble and self.lock.lag.deviation > _DUE_CHIPS * self._layout.chip

    def _stale(self) -> bool:
        cycles = self.lock.offset.deviation * self._span_s
        return cycles > self._STALE_CYCLES or self.lock.lag.deviation > self._stale_lag

    def _set_time_base(self) -> None:
        comparison = compare_clocks(self._read)
        self.lock = Lock(
            epochs=(comparison.after.epoch, comparison.ue.epoch),
            base_ns=timed.time_base(comparison) if self._timed else comparison.ahead_ns,
            margin_ns=4 * comparison.error_ns + comparison.ue.lead_ns,
            at=sample_at(comparison.after.now_ns, self.waveform.rate_hz),
            confirmed=self._trial,
            ratio_from=self._trial,
        )

    def _acquire(self, prior: Floats, stop: int) -> bool:
        """Search all delays and carrier offsets that the waveform allows, ignoring the filters."""
        waveform, lock, reach_s, lag = self.waveform, self.lock, self.waveform.max_delay_s, 0.0
        if not self._timed:
            comparison = compare_clocks(self._read)
            reach_s = _search_reach_s(comparison, waveform)
            lag = (comparison.ahead_ns - lock.base_ns) * waveform.rate_hz / 1e9
        tracked = lock.at, lock.lag, lock.offset
        lock.lag, lock.offset = KalmanState(lag), KalmanState()
        try:
            limit = round(waveform.acquire_s * waveform.rate_hz)
            # An oscillator at the very limit wanders beyond it half the time.
            span_hz = waveform.max_offset_hz and 1.1 * waveform.max_offset_hz + waveform.carrier_hz / 1e7
            span_hz += waveform.max_doppler_hz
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
        kept = self.finder.coherence(found.peak) if fresh and waveform.coherent else 1.0
        if kept is None:
            self._lose(stop, stop)
            return False
        if kept < _LEAST_COHERENCE:
            raise blame.incoherent(kept, self._suspect())
        return True

    def _suspect(self) -> str:
        """An interferer that may have passed for the beacon. None can pass for a scrambled one."""
        return "" if self.waveform.scramble else self.finder.interference()

    def _accept(self, found: Detection, stop: int) -> None:
        lock, waveform, layout = self.lock, self.waveform, self._layout
        self.detection, self._failed = found, 0
        # Of a wideband channel the search finds the strongest echo, which is another in each trial.
        lag_deviation = max(found.peak.lag_deviation, layout.symbol / 6 if layout.subcarriers > 1 else 0.0)
        offset_deviation = found.peak.offset_deviation * waveform.rate_hz
        lag_error, lag_sigmas = lock.lag.innovation(found.lag, lag_deviation)
        offset_error, offset_sigmas = lock.offset.innovation(found.offset_hz, offset_deviation)
        off_carrier = offset_sigmas > SIGMAS and offset_error * self._span_s > LOST_CYCLES
        if off_carrier and self._offset_is_known():
            self._lose(lock.confirmed, stop)
            raise blame.off_carrier(found.offset_hz, waveform, self._suspect())
        if lock.held:
            # Adapt the process noise: up after an innovation beyond 3 sigma, and slowly down otherwise.
            outlier = max(lag_sigmas, offset_sigmas) > 3
            lock.noise_scale = min(lock.noise_scale * 4, 1e4) if outlier else max(lock.noise_scale * 0.8, 1.0)
            if off_carrier or (lag_sigmas > SIGMAS and lag_error > self._lost_lag):
                self._lose(lock.confirmed, stop)
        if lock.held:
            lock.lag = lock.lag.updated(found.lag, lag_deviation)
            lock.offset = lock.offset.updated(found.offset_hz, offset_deviation)
        else:
            ppm, scale = waveform.max_offset_ppm, math.sqrt(lock.noise_scale)
            skew = 0.0 if self._timed else max(ppm, _LEAST_SKEW_PPM) / 1e6 * waveform.rate_hz * scale
            drift = _DRIFT_PPB_PER_S * waveform.carrier_hz / 1e9 * scale
            lock.lag = KalmanState.of(found.lag, lag_deviation, skew)
            lock.offset = self._first_offset(found, offset_deviation, drift)
        lock.held, lock.confirmed = True, stop
        lock.since_beacon, lock.missed, lock.cusum = 0, 0, 0.0

    def _offset_is_known(self) -> bool:
        """If it is, a beacon that is off the carrier shows a fault in the bench."""
        return not self.waveform.max_offset_ppm

    def _first_offset(
        self, found: Detection, deviation_hz: float, drift_hz_s: float
    ) -> KalmanState | MovingOffset:
        if not self.waveform.max_offset_ppm:
            return KalmanState()
        return KalmanState.of(found.offset_hz, deviation_hz, drift_hz_s)

    def _lose(self, first: int, stop: int) -> None:
        if first < stop:
            self.lost = range(min([first, *self.lost[:1]]), stop)
        self.lock.held, self.lock.confirmed, self.lock.missed = False, stop, 0


def _search_reach_s(comparison: Comparison, waveform: Waveform) -> float:
    """With free-running clocks, how far a frame may arrive from the time that the comparison predicts."""
    unknown_ns = comparison.error_ns + comparison.after.stale_ns + comparison.ue.stale_ns
    reach_s = unknown_ns / 1e9 + waveform.max_delay_s
    if reach_s * waveform.rate_hz > LONGEST_REACH:
        raise RunError(
            f"Reading both radios' clocks takes {2 * comparison.error_ns / 1e6:.0f} ms, which leaves more "
            f"than {LONGEST_REACH} samples to search for the beacon. Check the network to link.frontend and "
            "link.ue, or lower waveform.rate_hz."
        )
    return reach_s
