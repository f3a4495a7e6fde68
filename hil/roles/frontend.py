"""The front end: sends each schedule, and holds the chosen beam."""

from collections.abc import Sequence

from hil.arrays.codebook import Codebook
from hil.config.waveform import Waveform
from hil.link.messages import Done, Hold, MalformedError, Reply, Request, Transmit
from hil.phy.frame import Frame, Pauses, Segment
from hil.phy.modem import Modem
from hil.radio.interfaces import REFERENCE_ROUND, FrameId, TxDevices
from hil.roles.pilot_limits import PilotLimits


class FrontEnd:
    def __init__(
        self, devices: TxDevices, waveform: Waveform, codebook: Codebook, limits: PilotLimits
    ) -> None:
        self._devices, self._codebook, self._limits = devices, codebook, limits
        self._modem = Modem(waveform)

    def handle(self, request: Request) -> Reply:
        if isinstance(request, Transmit):
            return Done(self._transmit(request))
        if isinstance(request, Hold) and request.beam < self._codebook.beams:
            self._devices.steerer.select(request.beam)
            return Done()
        raise MalformedError(f"the front end cannot act on {request}")

    def _frame(self, frame_id: FrameId, beams: Sequence[int], repetitions: Sequence[int], code: int) -> Frame:
        if len(beams) != len(repetitions) or max(beams) >= self._codebook.size:
            raise MalformedError("its beams do not fit its counts or the codebook")
        self._limits.check(frame_id.round, repetitions)
        return self._modem.frame(repetitions, frame_id.round == REFERENCE_ROUND, code=code)

    def _transmit(self, request: Transmit) -> Pauses:
        frame_id, beams, part = FrameId(*request.frame_id), request.beams, request.part
        frame = self._frame(frame_id, beams, request.repetitions, request.code)
        if part is not None:
            frame, beams = piece(frame, *part), beams[slice(*part)]
        try:
            return self._devices.transmitter.send(frame_id, frame, beams) or ()
        except BaseException:
            self.release()
            raise

    def release(self) -> None:
        self._devices.transmitter.stop()


def piece(frame: Frame, first: int, stop: int) -> Frame:
    """These slots as a frame of their own."""
    if not first < stop <= len(frame.segments):
        raise MalformedError("its slots are not in the frame")
    segments = frame.segments[first:stop]
    begin = segments[0].start
    moved = (Segment(each.start - begin, each.stop - begin, slot) for slot, each in enumerate(segments))
    return Frame(frame.samples[begin : segments[-1].stop], tuple(moved))
