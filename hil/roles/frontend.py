"""The front end: sends each schedule, and holds the chosen beam."""

from collections.abc import Sequence

from hil.config.setup import Setup
from hil.link.handshake import check_counts
from hil.link.messages import Done, Hold, MalformedError, Reply, Request, Transmit
from hil.phy.modem import Modem
from hil.radio.interfaces import REFERENCE_ROUND, FrameId, TxDevices


class FrontEnd:
    def __init__(self, setup: Setup, edge: TxDevices) -> None:
        self._pipeline = setup.pipeline
        self._codebook = setup.pipeline.array.codebook(wide=setup.wide_beams)
        self._modem = Modem(setup.pipeline.waveform)
        self._edge = edge

    def handle(self, request: Request) -> Reply:
        if isinstance(request, Transmit):
            self._transmit(FrameId(*request.shot), request.beams, request.repetitions)
        elif isinstance(request, Hold) and request.beam < self._codebook.beams:
            self._edge.steerer.select(request.beam)
        else:
            raise MalformedError(f"the front end cannot act on {request}")
        return Done()

    def _transmit(self, shot: FrameId, beams: Sequence[int], repetitions: Sequence[int]) -> None:
        if len(beams) != len(repetitions) or max(beams) >= self._codebook.size:
            raise MalformedError("its beams do not fit its counts or the codebook")
        check_counts(self._pipeline, shot, repetitions)
        frame = self._modem.frame(repetitions, shot.round == REFERENCE_ROUND)
        try:
            self._edge.transmitter.send(shot, frame, beams)
        except BaseException:
            self.release()
            raise

    def release(self) -> None:
        self._edge.transmitter.stop()
