"""The UE with `sync: timed` or `beacon`: it captures the windows that it is told, and measures beacons."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from hil.errors import AttemptError
from hil.exact.arrays import Samples
from hil.link import messages
from hil.link.messages import Done, MalformedError, Reply, Request
from hil.radio.interfaces import FrameId
from hil.radio.timing import TimedReceiver, timed_receiver
from hil.roles.ue import Ue


class TimedUe(Ue):
    """A frame may come in pieces. They are kept until the last, and then measured as one capture."""

    _listening: messages.Listen | messages.ListenForBeacon | None = None
    _pieces: tuple[tuple[int, Samples], ...] = ()
    """The first slot of each, and its samples."""

    @cached_property
    def _receiver(self) -> TimedReceiver:
        return timed_receiver(self._devices.receiver)

    def handle(self, request: Request) -> Reply:
        if isinstance(request, messages.ReadClock):
            return messages.ClockReport(self._receiver.read_clock(request.trial))
        if isinstance(request, messages.Listen):
            self._listen(request)
        elif isinstance(request, messages.ListenForBeacon):
            if not request.beacon.sensible:
                raise MalformedError("its beacon is out of range")
            self._receiver.arm_at(FrameId(*request.frame_id), request.start_ns, request.beacon.captured)
            self._listening = request
        elif isinstance(request, messages.Collect):
            return self._collect(request.frame_id)
        else:
            return super().handle(request)
        return Done()

    def release(self) -> None:
        super().release()
        self._listening, self._pieces = None, ()

    def _listen(self, request: messages.Listen) -> None:
        repetitions = self._counts(request.frame)
        if not request.first < request.stop <= len(repetitions):
            raise MalformedError("its slots are not in the frame")
        samples = self._modem.layout.span(repetitions, request.first, request.stop)
        self._pieces = tuple(piece for piece in self._pieces if piece[0] < request.first)
        self._receiver.arm_at(FrameId(*request.frame_id), request.start_ns, samples)
        self._listening = request

    def _collect(self, frame_id: tuple[int, int, int]) -> Reply:
        request, self._listening = self._listening, None
        if request is None or request.frame_id != frame_id:
            raise AttemptError("not-armed", "The UE has no capture under way for this frame.")
        samples = self._receiver.collect(self._timeout_s / 2)
        if isinstance(request, messages.Listen):
            self._pieces += ((request.first, samples.copy()),)
            return Done()
        energies, centre, floor, interference = self._modem.sound(samples, request.beacon)
        return messages.BeaconReport(
            energies.astype("<f4").tobytes(), (centre.real, centre.imag), floor, interference
        )

    def _capture(self, request: messages.Measure, repetitions: Sequence[int]) -> Samples:
        self._collect(request.frame_id)
        return np.concatenate([samples for _, samples in self._pieces])
