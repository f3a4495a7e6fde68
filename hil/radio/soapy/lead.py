"""How far ahead of the radio's time a burst is scheduled."""

from hil.config.radio import FrontEndRadio
from hil.radio.clock import to_ns

_HOST_NS = 500_000
"""For the host to hand over the first packet."""
_STEP_NS = 100_000
_LONGEST_NS = 40_000_000
_FRAMES_TO_RELAX = 200


class Lead:
    """A late burst raises it at once, for the bursts that follow, and by less for a long time.

    A stall that passes then costs little, and a host that is often late settles on what it needs.
    """

    def __init__(self, radio: FrontEndRadio, latency_ns: int, step_ns: int) -> None:
        fitted_ns = -(-(_HOST_NS + 2 * latency_ns + step_ns) // _STEP_NS) * _STEP_NS
        self._least_ns = fitted_ns if radio.fits_lead else to_ns(radio.lead_s)
        self._most_ns = max(_LONGEST_NS, 4 * self._least_ns)
        self.settled_ns = self.ns = self._least_ns
        self._whole_frames = 0

    def missed(self, needed_ns: int) -> None:
        self.settled_ns = min(self.settled_ns * 3 // 2, self._most_ns // 4)
        self.ns = min(max(2 * self.ns, needed_ns * 3 // 2), self._most_ns)
        self._whole_frames = 0

    def burst_sent(self) -> None:
        self.ns = max(self.ns * 9 // 10, self.settled_ns)

    def frame_sent(self) -> None:
        self._whole_frames += 1
        if self._whole_frames % _FRAMES_TO_RELAX == 0:
            self.settled_ns = max(self.settled_ns * 2 // 3, self._least_ns)
