"""The time by which a bench waits. The virtual radio supplies its own, so that waiting costs nothing."""

import time
from typing import Protocol

SECOND_NS = 1_000_000_000
_SPIN_NS = 30_000
"""Linux lengthens a sleep by 50 us, and may give the CPU away, so shorter waits than this are spun."""


class Clock(Protocol):
    def now_ns(self) -> int: ...

    def sleep_ns(self, duration_ns: int) -> None:
        """Return at once if the duration is not positive."""


class HostClock:
    def now_ns(self) -> int:
        return time.monotonic_ns()

    def sleep_ns(self, duration_ns: int) -> None:
        if duration_ns > _SPIN_NS:
            time.sleep(duration_ns / SECOND_NS)
        elif duration_ns > 0:
            end_ns = time.monotonic_ns() + duration_ns
            while time.monotonic_ns() < end_ns:
                pass


def to_ns(seconds: float) -> int:
    """A plain int, which is all that the SoapySDR bindings take for a time."""
    return round(float(seconds) * SECOND_NS)
