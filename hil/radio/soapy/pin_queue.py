"""Feeds timed pin changes to the radio, never more at once than it takes without blocking."""

from collections import deque

from hil.radio.soapy.radio_time import RadioTime
from hil.radio.steering.method import PinChange


class PinQueue:
    """Made when the radio's own queue is empty, as it is once its time has been read."""

    def __init__(self, time: RadioTime, depth: int, latency_ns: int) -> None:
        self._time, self._depth, self._latency_ns = time, depth, latency_ns
        self._due_ns: deque[int] = deque(maxlen=depth)

    def wait_ns(self, count: int = 1) -> int:
        """The time until the queue has `count` free places. `count` is at most its depth."""
        leaving = len(self._due_ns) + count - self._depth
        if leaving <= 0:
            return 0
        return max(self._due_ns[leaving - 1] + self._latency_ns - self._time.earliest_ns(), 0)

    def put(self, change: PinChange, start_ns: int) -> bool:
        """Whether it was in time. The radio would run a late command at once, and say nothing."""
        due_ns = start_ns + change.time_ns
        change.pins.set_at(change.levels, due_ns)
        self._due_ns.append(due_ns)
        return self._time.latest_ns() + self._latency_ns <= due_ns
