"""How far ahead of the radio's time a burst is scheduled."""

from hil.config.radio import FrontEndRadio
from hil.radio.clock import to_ns

_HOST_NS = 500_000
"""Allowed for the host to write the first packet."""
_ROUND_UP_TO_NS = 100_000
_LONGEST_NS = 40_000_000
_FRAMES_TO_RELAX = 200


class Lead:
    """`ns` is the lead in use, and `floor_ns` the least to which it decays.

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
