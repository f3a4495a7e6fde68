"""Readings of the radios' clocks, and times on the grid of samples."""

from collections.abc import Callable
from typing import Literal, NamedTuple

SECOND_NS = 1_000_000_000
LEAST_MARGIN_NS = 500_000
"""Left for the host between naming a start and handing the frame to the radio."""
_MOST_TRIES = 8
_TIGHT_NS = 500_000

Side = Literal["frontend", "ue"]


class ClockReading(NamedTuple):
    """Of one radio, in its own time."""

    now_ns: int
    epoch: int
    """Changes whenever the radio's time may have been reset, such as when it is opened."""
    pps_ns: int | None = None
    """The time at its last PPS edge, if it has a source of them."""
    lead_ns: int = 0
    """How long before its start a frame or a capture must be handed to the radio."""
    stale_ns: int = 0
    """By how much `now_ns` may be out of date."""


class StartRule(NamedTuple):
    """How a frame's start follows from a reading of the front end's clock."""

    not_before: int
    """A sample of the front end's."""
    margin_ns: int
    """Beyond the radio's lead."""
    quiet: int = 0
    """Samples that the UE captures before the frame."""

    def start(self, reading: ClockReading, rate_hz: float) -> int:
        """The frame's first sample."""
        ready = sample_at(reading.now_ns + reading.lead_ns + self.margin_ns, rate_hz)
        return max(ready, self.not_before) + self.quiet


class Comparison(NamedTuple):
    """The UE's clock, read between two readings of the front end's."""

    before: ClockReading
    ue: ClockReading
    after: ClockReading

    @property
    def ahead_ns(self) -> int:
        """The UE's time minus the front end's, to within `error_ns`."""
        return self.ue.now_ns - (self.before.now_ns + self.after.now_ns) // 2

    @property
    def error_ns(self) -> int:
        return abs(self.after.now_ns - self.before.now_ns) // 2


def compare_clocks(read: Callable[[Side], ClockReading]) -> Comparison:
    """The tightest of a few comparisons. No host's clock enters, so the roles may be on any hosts."""
    tries: list[Comparison] = []
    while len(tries) < _MOST_TRIES and not (tries and tries[-1].error_ns < _TIGHT_NS):
        tries.append(Comparison(read("frontend"), read("ue"), read("frontend")))
    return min(tries, key=lambda each: each.error_ns)


def sample_at(time_ns: int, rate_hz: float) -> int:
    """The nearest sample. In integers, since a float cannot hold the nanoseconds of a GPS time."""
    samples, seconds = float(rate_hz).as_integer_ratio()
    return _nearest(int(time_ns) * samples, seconds * SECOND_NS)


def time_of(sample: int, rate_hz: float) -> int:
    samples, seconds = float(rate_hz).as_integer_ratio()
    return _nearest(int(sample) * seconds * SECOND_NS, samples)


def _nearest(numerator: int, denominator: int) -> int:
    """As `round`: a tie goes to the even number."""
    whole, rest = divmod(numerator, denominator)
    return whole + (2 * rest + whole % 2 > denominator)
