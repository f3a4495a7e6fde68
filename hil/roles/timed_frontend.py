"""The front end with `sync: timed` or `beacon`: it also reads its clock, and sends at a named time."""

from collections.abc import Sequence

from hil.arrays.codebook import Codebook
from hil.config.waveform import Waveform
from hil.link import messages
from hil.link.messages import Done, MalformedError, Reply, Request
from hil.phy.frame import Frame
from hil.radio.interfaces import FrameId, TxDevices
from hil.radio.timing import timed_transmitter
from hil.roles.frontend import FrontEnd, piece
from hil.roles.pilot_limits import PilotLimits


class TimedFrontEnd(FrontEnd):
    def __init__(
        self, devices: TxDevices, waveform: Waveform, codebook: Codebook, limits: PilotLimits
    ) -> None:
        super().__init__(devices, waveform, codebook, limits)
        self._transmitter = timed_transmitter(devices.transmitter)
        self._offer: tuple[FrameId, Frame, Sequence[int]] | None = None

    def handle(self, request: Request) -> Reply:
        if isinstance(request, messages.ReadClock):
            return messages.ClockReport(self._transmitter.read_clock(request.trial))
        if isinstance(request, messages.Offer):
            return self._prepare(request)
        if isinstance(request, messages.OfferBeacon):
            if not request.beacon.sensible or request.beam >= self._codebook.size:
                raise MalformedError("its beacon or its beam is out of range")
            frame_id = FrameId(*request.frame_id)
            self._offer = frame_id, self._modem.beacon(request.beacon), [request.beam]
            return messages.ClockReport(self._transmitter.read_clock(frame_id.trial))
        if isinstance(request, messages.SendAt):
            self._send(request)
            return Done()
        return super().handle(request)

    def _prepare(self, request: messages.Offer) -> messages.ClockReport:
        """The frame is built before the clock is read, so that building it cannot make it late."""
        frame_id = FrameId(*request.frame_id)
        whole = self._frame(frame_id, request.beams, request.repetitions, request.code)
        frame = piece(whole, request.first, request.stop or len(request.beams))
        beams = request.beams[request.first : request.stop]
        slots = self._transmitter.slots_at_once(frame, beams)
        self._offer = frame_id, piece(frame, 0, slots), beams[:slots]
        return messages.ClockReport(self._transmitter.read_clock(frame_id.trial), slots)

    def _send(self, request: messages.SendAt) -> None:
        offer, self._offer = self._offer, None
        if offer is None or offer[0] != request.frame_id:
            raise MalformedError("it names a frame that was not offered")
        try:
            self._transmitter.send_at(*offer, request.start_ns)
        except BaseException:
            self.release()
            raise
