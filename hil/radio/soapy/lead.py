"""How far ahead of the radio's time a burst is scheduled."""

import statistics
from collections import deque

from hil.config.radio import FrontEndRadio
from hil.radio.clock import to_ns

_HOST_NS = 500_000
"""Allowed for the host to write the first packet."""
_ROUND_UP_TO_NS = 100_000
_LONGEST_NS = 40_000_000
_FRAMES_TO_RELAX = 200
_LATE_COST_NS = 3_000_000
"""About what a late frame adds: its pin changes run out, the time is read, and the next lead is longer."""
_KEPT_FRAMES, _REFIT_EVERY = 256, 16
_SPARE_NS = 20_000


class Lead:
    """For bursts whose time the front end picks as it sends them, and for a lead that the profile states.

    `ns` is the lead in use, and `floor_ns` the least to which it decays.

    A late burst at least doubles `ns`, and multiplies `floor_ns` by 1.5. Each burst in time takes a tenth off
    `ns`, and each 200 frames in time take a third off `floor_ns`. So a single stall costs little, and a host
    that is often late keeps a longer lead.
    """

    def __init__(self, radio: FrontEndRadio, latency_ns: int, step_ns: int) -> None:
        """`latency_ns` is a command's, one way, and `step_ns` the resolution of the radio's time."""
        fitted_ns = -(-(_HOST_NS + 2 * latency_ns + step_ns) // _ROUND_UP_TO_NS) * _ROUND_UP_TO_NS
        self._least_ns = fitted_ns if radio.fits_lead else to_ns(radio.lead_s)
        self._most_ns = max(_LONGEST_NS, 4 * self._least_ns)
        self.floor_ns = self.ns = self._least_ns
        self._whole_frames = 0

    def missed(self, needed_ns: int) -> None:
        self.floor_ns = min(self.floor_ns * 3 // 2, self._most_ns // 4)
        self.ns = min(max(2 * self.ns, needed_ns * 3 // 2), self._most_ns)
        self._whole_frames = 0

    def burst_sent(self) -> None:
        self.ns = max(self.ns * 9 // 10, self.floor_ns)

    def frame_sent(self) -> None:
        self._whole_frames += 1
        if self._whole_frames % _FRAMES_TO_RELAX == 0:
            self.floor_ns = max(self.floor_ns * 2 // 3, self._least_ns)


class FittedLead:
    """For frames at named times: the lead with the least expected time, from what recent frames needed.

    A frame needs the time from the choice of its start until its pin changes and first packet are with the
    radio. Over the last 256 frames, the lead L minimises L + P(need > L) x the cost of a late frame. So a
    rare stall is paid for by one retry, and frequent ones by a longer lead.
    """

    def __init__(self, first_ns: int) -> None:
        self._usual_ns, self._retry_ns = first_ns, 0
        self._needs_ns = deque([first_ns], maxlen=_KEPT_FRAMES)
        """Without the time for their pin changes."""
        self._change_ns = 0
        self._changes_ns: deque[int] = deque(maxlen=_REFIT_EVERY)
        self._frames = 0

    def ns(self, changes: int) -> int:
        """For a frame that queues this many pin changes ahead of its samples."""
        return max(self._usual_ns, self._retry_ns) + changes * self._change_ns

    def add(self, need_ns: int, changes: int, changes_ns: int) -> None:
        """What a frame needed, in time or not, of which `changes_ns` went on its pin changes."""
        if changes:
            self._changes_ns.append(changes_ns // changes)
            self._change_ns = statistics.median_low(self._changes_ns)
        self._needs_ns.append(need_ns - changes * self._change_ns)
        self._frames += 1
        if self._frames < _REFIT_EVERY or self._frames % _REFIT_EVERY == 0:
            longest_first = sorted(self._needs_ns, reverse=True)
            each_ns = _LATE_COST_NS // len(longest_first)
            _, lead_ns = min((ns + late * each_ns, ns) for late, ns in enumerate(longest_first))
            self._usual_ns = min(max(lead_ns, 0) + _SPARE_NS, _LONGEST_NS)

    def missed(self) -> None:
        """Until a frame is in time, each gets four times the lead of the last, so that no trial is lost."""
        self._retry_ns = min(4 * self.ns(0), _LONGEST_NS)

    def missed_at_radio(self) -> None:
        """The host was in time, so the way to the radio took longer than it can see: twice the lead, say."""
        self._needs_ns[-1] = max(self._needs_ns[-1], 2 * self.ns(0))

    def frame_sent(self) -> None:
        self._retry_ns = 0
