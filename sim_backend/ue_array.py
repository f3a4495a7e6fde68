"""The simulated UE's array.

What arrives depends on the beams at both ends, and neither end is told the other's. So the air carries the
frame as it was sent, with the base station's beams, and the channel is applied where both meet. So is a
channel that moves, since the UE keeps the scene's time.
"""

from collections.abc import Callable, Sequence

import msgspec
import numpy as np

from hil.errors import AttemptError
from hil.phy.frame import Frame, Segment
from hil.radio.interfaces import Air, FrameId

Radiate = Callable[[FrameId, Frame, Sequence[int], bytes], bytes]
"""The payload of what arrives of a frame, given the pair of each slot and the header that came with it."""


class _Emission(msgspec.Struct, array_like=True):
    samples: bytes
    segments: tuple[Segment, ...]
    beams: list[int]


_DECODER = msgspec.msgpack.Decoder(_Emission)


def emission(frame: Frame, beams: Sequence[int]) -> bytes:
    segments = tuple(Segment(*map(int, segment)) for segment in frame.segments)
    return msgspec.msgpack.encode(_Emission(frame.samples.tobytes(), segments, list(map(int, beams))))


class SimUeArray:
    """The UE's steerer, and the air as its receiver hears it. The first `header` bytes pass untouched."""

    def __init__(self, air: Air, radiate: Radiate, base_station_beams: int, header: int) -> None:
        self._air, self._radiate, self._stride, self._header = air, radiate, base_station_beams, header
        self.beams: Sequence[int] = (0,)
        """Where it points: in each slot of the next frame, or throughout."""

    def select(self, beam: int) -> None:
        self.beams = (beam,)

    def follow(self, beams: Sequence[int]) -> None:
        self.beams = beams

    def send(self, shot: FrameId, payload: bytes) -> None:
        self._air.send(shot, payload)

    def receive(self, shot: FrameId, timeout_s: float) -> bytes:
        payload = self._air.receive(shot, timeout_s)
        try:
            sent = _DECODER.decode(payload[self._header :])
            frame = Frame(np.frombuffer(sent.samples, dtype=np.complex64), sent.segments)
            own = [*self.beams] * len(sent.beams) if len(self.beams) == 1 else self.beams
            pairs = [mine * self._stride + beam for mine, beam in zip(own, sent.beams, strict=True)]
        except (msgspec.DecodeError, ValueError):
            raise AttemptError("corrupt", "The air carried no frame that fits the UE's beams.") from None
        return payload[: self._header] + self._radiate(shot, frame, pairs, payload[: self._header])
