"""The front end with `sync: timed` or `beacon`: it also reads its clock, and sends at a named time."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager

from hil.arrays.codebook import Codebook
from hil.config.waveform import Waveform
from hil.link import messages
from hil.link.messages import Done, MalformedError, Reply, Request
from hil.link.responder import Notify
from hil.phy.frame import Frame
from hil.phy.sync.readings import LEAST_MARGIN_NS, StartRule, time_of
from hil.radio.interfaces import FrameId, TxDevices
from hil.radio.timing import PromptTransmitter, timed_transmitter
from hil.roles.frontend import FrontEnd, piece
from hil.roles.pilot_limits import PilotLimits


class TimedFrontEnd(FrontEnd):
    def __init__(
        self, devices: TxDevices, waveform: Waveform, codebook: Codebook, limits: PilotLimits
    ) -> None:
        super().__init__(devices, waveform, codebook, limits)
        self._transmitter = timed_transmitter(devices.transmitter)
        self._prompt = self._transmitter if isinstance(self._transmitter, PromptTransmitter) else None
        self.notify: Notify = lambda notice: None
        """Makes this an `Announcer`."""
        self._offer: tuple[FrameId, Frame, Sequence[int]] | None = None

    def handle(self, request: Request) -> Reply:
        if isinstance(request, messages.Offer):
            frame_id, part = FrameId(*request.frame_id), (request.first, request.stop or len(request.beams))
            frame = self._frame(frame_id, request.beams, request.repetitions, request.code)
            if part != (0, len(request.beams)):
                frame = piece(frame, *part)
            beams = request.beams[slice(*part)]
            if not (request.rule and self._prompt):
                slots = self._transmitter.slots_at_once(frame, beams)
                frame, beams = piece(frame, 0, slots), beams[:slots]
            return self._take(frame_id, frame, beams, request.rule)
        if isinstance(request, messages.OfferBeacon):
            if not request.beacon.sensible or request.beam >= self._codebook.size:
                raise MalformedError("its beacon or its beam is out of range")
            frame = self._modem.beacon(request.beacon)
            return self._take(FrameId(*request.frame_id), frame, [request.beam], request.rule)
        if isinstance(request, messages.ReadClock):
            return messages.ClockReport(self._transmitter.read_clock(request.trial))
        if isinstance(request, messages.SendAt):
            offer, self._offer = self._offer, None
            if offer is None or offer[0] != request.frame_id:
                raise MalformedError("it names a frame that was not offered")
            with self._off_on_failure():
                self._transmitter.send_at(*offer, request.start_ns)
            return Done()
        return super().handle(request)

    def _take(self, frame_id: FrameId, frame: Frame, beams: Sequence[int], rule: StartRule | None) -> Reply:
        """The frame is built before the clock is read, so that building it cannot make it late."""
        reading, rate_hz = self._transmitter.read_clock(frame_id.trial), self._modem.waveform.rate_hz
        self._offer = None if rule else (frame_id, frame, beams)
        if rule is None:
            return messages.ClockReport(reading, len(beams))
        lead_ns = 0 if self._prompt else reading.lead_ns + LEAST_MARGIN_NS  # `send_soon` adds its own
        start_ns = time_of(rule.start(reading._replace(lead_ns=lead_ns), rate_hz), rate_hz)

        def started(time_ns: int) -> None:
            self.notify(messages.Sent(time_ns, len(beams), whole=False))

        with self._off_on_failure():
            if self._prompt:
                start_ns, pauses = self._prompt.send_soon(frame_id, frame, beams, start_ns, started)
                return messages.Sent(start_ns, len(beams), pauses)
            if not reading.lead_ns:  # as on the simulator, where a notice cannot make the frame late
                started(start_ns)
            self._transmitter.send_at(frame_id, frame, beams, start_ns)
        return messages.Sent(start_ns, len(beams))

    @contextmanager
    def _off_on_failure(self) -> Iterator[None]:
        try:
            yield
        except BaseException:
            self.release()
            raise
