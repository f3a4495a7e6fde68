"""Sets each frame's start in both radios' clocks, and predicts the lag and the carrier offset for it."""

from collections.abc import Callable
from typing import NamedTuple, Protocol, TypeVar

from hil.config.waveform import LIGHT_M_PER_S, Waveform
from hil.errors import AttemptError
from hil.phy.sync.readings import LEAST_MARGIN_NS, ClockReading, Side, StartRule, sample_at, time_of
from hil.phy.sync.sounding import Beacon, Sounding
from hil.phy.sync.tracking import Lock

T = TypeVar("T")

_OFFSET_OVER_DRIFT_NOISE_S2 = 100.0
"""The process noise of the carrier offset, over that of its rate."""
_DELAY_WALK_S = 5e-9
"""Standard deviation by which the delay of filters and cables wanders in one second."""
_MOST_DOUBLINGS, _FRAMES_TO_HALVE = 4, 25


class FrameStart(NamedTuple):
    """When a frame starts, in the time of each radio."""

    send_ns: int
    capture_ns: int


Place = Callable[[ClockReading | int], FrameStart]
"""`Timetable.window` for one frame."""


class Ends(Protocol):
    """The two radios, however they are reached."""

    def read_clock(self, side: Side, trial: int) -> ClockReading: ...

    def sound(self, trial: int, number: int, beam: int, beacon: Beacon, place: Place) -> Sounding:
        """Send the trial's beacon of this number."""

    def retry(self, step: Callable[[], T]) -> T:
        """Take the step, again if it raises `AttemptError`, but not for ever."""


class Timetable:
    def __init__(self, waveform: Waveform, ends: Ends) -> None:
        self.waveform, self.ends = waveform, ends
        self.lock = Lock()
        self._doublings = 0.0
        self._late_tries = 0
        self._corrects_offset = waveform.corrects_offset
        self._path_change_s = waveform.top_speed_kmh / 3.6 / LIGHT_M_PER_S
        """By how much the path's delay may change in a second."""

    def rule(self, capture_from: int = 0) -> StartRule:
        """For a front end that names the next frame's start itself. Only a retry needs a margin there."""
        margin_ns = self._late_tries and LEAST_MARGIN_NS << min(3 * self._late_tries - 2, 7)
        return StartRule(self.lock.at, margin_ns, max(-capture_from, 0))

    def window(self, when: ClockReading | int, length: int, capture_from: int = 0) -> FrameStart:
        """The times of a frame of this length, whose capture begins `capture_from` samples after it does.

        `when` is the time at which the front end started it. Or it is a fresh reading of that clock, and the
        frame gets the earliest start that leaves time to arm the UE.
        """
        lock, rate_hz = self.lock, self.waveform.rate_hz
        if isinstance(when, ClockReading):
            doublings = min(int(self._doublings) + 2 * self._late_tries, 7)
            margin_ns = (lock.margin_ns + LEAST_MARGIN_NS) << doublings
            start = self.rule(capture_from)._replace(margin_ns=margin_ns).start(when, rate_hz)
        else:
            start = sample_at(when, rate_hz)
        self._doublings = max(self._doublings - 1 / _FRAMES_TO_HALVE, 0.0)
        self.advance(start)
        arrival = start + sample_at(lock.base_ns, rate_hz) + round(lock.lag.value)
        self.advance(start + length)
        return FrameStart(time_of(start, rate_hz), time_of(arrival + capture_from, rate_hz))

    def attempt(self, step: Callable[[], T]) -> T:
        """Send one frame, with retries.

        A late frame doubles the margin for arming the UE for 25 frames, and its retry gets 4 times that.
        """
        self._late_tries = 0

        def guarded() -> T:
            lock = self.lock
            before = lock.at, lock.lag, lock.offset
            try:
                return step()
            except AttemptError as error:
                lock.at, lock.lag, lock.offset = before
                if error.cause.startswith("late-"):
                    self._doublings = min(int(self._doublings) + 1, _MOST_DOUBLINGS) + 0.999
                    self._late_tries += 1
                raise

        return self.ends.retry(guarded)

    def advance(self, sample: int) -> None:
        """Predict the lag and the offset for this sample of the front end's, if it is a later one."""
        lock, waveform = self.lock, self.waveform
        seconds = (sample - lock.at) / waveform.rate_hz
        if seconds <= 0:
            return
        lock.at = sample
        carrier, clock = (waveform.wander_ppb * hz / 1e9 for hz in (waveform.carrier_hz, waveform.rate_hz))
        delay = (_DELAY_WALK_S + self._path_change_s) * waveform.rate_hz
        skew_walk = lock.noise_scale * clock * clock if waveform.sync == "beacon" else 0.0
        lock.lag = lock.lag.predicted(seconds, delay * delay, skew_walk)
        if self._corrects_offset:
            walk = lock.noise_scale * carrier * carrier if waveform.max_offset_ppm else 0.0
            lock.offset = lock.offset.predicted(seconds, walk, walk / _OFFSET_OVER_DRIFT_NOISE_S2)
