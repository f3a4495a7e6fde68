"""Sends any samples and returns the whole capture, with no preamble, beacon or common time.

The checks of the steering do their own detection on top of this, so they are the same in every sync mode.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from hil.config.waveform import Waveform
from hil.errors import AttemptError
from hil.exact.arrays import Samples
from hil.phy.frame import Frame
from hil.radio.interfaces import FrameId, Receiver, Transmitter
from hil.radio.measurements import TIMEOUT_S, with_retries

_HARMLESS_CLIPS = 8
_ATTEMPTS = 16
"""A check takes hundreds of captures, and a busy host must not cost it any of them."""


@dataclass
class RawLink:
    transmitter: Transmitter
    receiver: Receiver
    waveform: Waveform
    mirrored: bool = False
    """Conjugate what is sent and what is heard, which moves a tone to the other side of the carrier."""
    bursty: bool = False
    """Whether bursts of interference were heard, so that the noise of a capture is not steady."""
    _numbers: "itertools.count[int]" = field(default_factory=lambda: itertools.count(1))

    def exchange(self, frame: Frame, beams: Sequence[int]) -> Samples:
        """The capture, less its DC offset. `AttemptError` if every attempt was damaged."""
        sent = Frame(frame.samples.conj(), frame.segments) if self.mirrored else frame
        capture = with_retries(lambda _: self._attempt(sent, beams), _ATTEMPTS)
        return capture.conj() if self.mirrored else capture

    def _attempt(self, frame: Frame, beams: Sequence[int]) -> Samples:
        number = next(self._numbers)  # a round of its own, since simulated noise is keyed by the round
        frame_id = FrameId(0, number, number)
        self.receiver.arm(frame_id, len(frame.samples))
        pauses = self.transmitter.send(frame_id, frame, beams)
        capture = self.receiver.collect(TIMEOUT_S)
        if pauses and any(pauses):
            raise AttemptError("late-steering", "The radio could not queue the pin changes of one frame.")
        if len(capture) < len(frame.samples):
            raise AttemptError("short-capture", "The capture ended before the frame. Raise ue.tail_s.")
        if np.count_nonzero(~(np.abs(capture.view(np.float32)) < self.waveform.clip_level)) > _HARMLESS_CLIPS:
            raise AttemptError(
                "clipping", "The receiver clips, which makes strong beams read alike. Lower ue.gain_db."
            )
        centred: Samples = capture - capture.mean()
        return centred
