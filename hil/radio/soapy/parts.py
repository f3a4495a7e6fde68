"""Cuts a frame where its beam changes come faster than the radio's command queue can be refilled."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import groupby

from hil.phy.frame import Frame
from hil.radio.soapy.radio_time import duration_ns
from hil.radio.steering.method import PinChange


@dataclass
class FramePart:
    """Segments that go out as one burst. The times of its changes count from its own first sample."""

    first: int
    """The index of its first segment."""
    start: int
    stop: int
    opening: list[PinChange] = field(default_factory=list)
    """The pin changes that select the beam of its first segment."""
    changes: list[PinChange] = field(default_factory=list)
    """Those for its other segments."""


def split_frame(
    frame: Frame, changes: Sequence[PinChange], rate_hz: float, depth: int, refill_ns: int
) -> list[FramePart]:
    """Cuts so that within a part, change k comes at least `refill_ns` after change k - `depth`.

    That is the time which the host has to write it, once the earlier one has left the queue.
    """
    by_segment = {index: list(group) for index, group in groupby(changes, lambda change: change.segment)}
    parts = [FramePart(0, 0, frame.segments[0].stop)]
    times: list[int] = []
    for index, (start, stop, _) in enumerate(frame.segments[1:], 1):
        own, known = by_segment.get(index, []), len(times)
        times += [change.time_ns for change in own]
        if all(times[at] - times[at - depth] >= refill_ns for at in range(max(known, depth), len(times))):
            parts[-1].stop = stop
            parts[-1].changes += _shifted(own, duration_ns(parts[-1].start, rate_hz))
        else:
            parts.append(FramePart(index, start, stop, _shifted(own, duration_ns(start, rate_hz))))
            times = times[known:]
    return parts


def _shifted(changes: list[PinChange], by_ns: int) -> list[PinChange]:
    return [change._replace(time_ns=change.time_ns - by_ns) for change in changes] if by_ns else changes
