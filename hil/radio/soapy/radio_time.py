"""The radio's time, as the host can know it."""

import statistics
from dataclasses import dataclass

from hil.radio.clock import SECOND_NS
from hil.radio.soapy.device import Device

_DRIFT_PARTS = 10_000
"""The host's and the radio's clocks are taken to differ in speed by under 1 part in this many: 100 ppm."""
_FRESH_NS = SECOND_NS // 4
"""Drift is ignored for this long after a reading. It is then under 25 us, which the lead covers."""
_REUSED_NS = SECOND_NS // 20
_READINGS, _SPACING_NS = 24, 2_300_000
_SPEED_TOLERANCE = 0.02


class RadioTime:
    """Bounds on the radio's time, from one reading: another would wait behind the queued commands."""

    def __init__(self, device: Device) -> None:
        self._clock = device.clock
        self.asked_ns = self._clock.now_ns()
        self.reading_ns = int(device.call("getHardwareTime"))
        self.round_trip_ns = self._clock.now_ns() - self.asked_ns

    @classmethod
    def precise(cls, device: Device, round_trip_ns: int) -> "RadioTime":
        """Reads again if a reading took over twice the usual round trip, since the bounds are that wide."""
        for _ in range(2):
            time = cls(device)
            if time.is_tight(round_trip_ns):
                return time
        return cls(device)

    def is_tight(self, usual_round_trip_ns: int) -> bool:
        return self.round_trip_ns <= 2 * usual_round_trip_ns + 100_000

    @property
    def age_ns(self) -> int:
        return self._clock.now_ns() - self.asked_ns

    @property
    def fresh(self) -> bool:
        return self.age_ns < _FRESH_NS // 2

    def earliest_ns(self) -> int:
        age_ns = self.age_ns
        return self.reading_ns + age_ns - self.round_trip_ns - _drift_ns(age_ns)

    def latest_ns(self) -> int:
        age_ns = self.age_ns
        return self.reading_ns + age_ns + _drift_ns(age_ns)

    def sleep_until(self, time_ns: int) -> None:
        self._clock.sleep_ns(time_ns - self.earliest_ns())


class RecentTime:
    """Saves round trips: a tight reading is used for 50 ms, in which the clocks part by under 5 us."""

    def __init__(self, device: Device, round_trip_ns: int) -> None:
        self._device, self.round_trip_ns = device, round_trip_ns
        self._time: RadioTime | None = None

    def get(self) -> RadioTime:
        time = self._time
        if time is None or time.age_ns > _REUSED_NS or not time.is_tight(self.round_trip_ns):
            time = self._time = RadioTime.precise(self._device, self.round_trip_ns)
        return time

    def forget(self) -> None:
        """After a fault, which a jump of the radio's time may have caused."""
        self._time = None


def _drift_ns(age_ns: int) -> int:
    return max(age_ns - _FRESH_NS, 0) // _DRIFT_PARTS


@dataclass(frozen=True)
class ClockFit:
    speed: float
    """Seconds of the radio's for each of the host's."""
    speed_error: float
    """Bound on the error of `speed`: twice the spread of the residuals, over the time that the fit spans."""
    round_trip_ns: int
    step_ns: int
    """How far a reading may lag, where the driver gives the time of its last packet."""

    @property
    def stands_still(self) -> bool:
        return self.speed == 0

    @property
    def keeps_time(self) -> bool:
        return not self.stands_still and abs(self.speed - 1) <= _SPEED_TOLERANCE + self.speed_error


def fit_clock(device: Device) -> ClockFit:
    """Compares the radio's clock with the host's. Medians reject the readings that a stall delayed."""
    readings = []
    for _ in range(_READINGS):
        readings.append(RadioTime(device))
        device.clock.sleep_ns(_SPACING_NS)
    round_trip_ns = statistics.median_low(each.round_trip_ns for each in readings)
    first = readings[0]
    points = [
        (each.asked_ns + each.round_trip_ns // 2 - first.asked_ns, each.reading_ns - first.reading_ns)
        for each in readings
        if each.round_trip_ns <= 2 * round_trip_ns
    ]
    pairs = zip(points, points[len(points) // 2 :], strict=False)
    speed = statistics.median((radio - before) / (host - then) for (then, before), (host, radio) in pairs)
    errors = [radio - speed * host for host, radio in points]
    spread_ns = round(max(errors) - min(errors))
    speed_error = min(2 * spread_ns / (points[-1][0] - points[0][0]), 0.25)
    return ClockFit(speed, speed_error, round_trip_ns, max(spread_ns - 2 * round_trip_ns, 0))


def duration_ns(samples: int, rate_hz: float) -> int:
    """In whole numbers throughout: a float cannot hold a GPS time to the nanosecond."""
    millihertz = round(rate_hz * 1000)
    return (samples * 1000 * SECOND_NS + millihertz // 2) // millihertz


def samples_in(time_ns: int, rate_hz: float) -> int:
    """To the nearest."""
    return (time_ns * round(rate_hz * 1000) + 500 * SECOND_NS) // (1000 * SECOND_NS)
