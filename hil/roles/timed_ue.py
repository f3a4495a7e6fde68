"""The UE with `sync: timed` or `beacon`: it captures the windows that it is told, and measures beacons."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from msgspec import structs

from hil.exact.arrays import Samples
from hil.link import messages
from hil.link.messages import Done, MalformedError, Reply, Request
from hil.radio.interfaces import FrameId
from hil.radio.timing import TimedReceiver, history_ns, timed_receiver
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
        if isinstance(request, messages.Collect):
            return self._collect(request)
        if isinstance(request, messages.ReadClock):
            return self._clock(request.trial)
        if isinstance(request, messages.Locate) and request.with_clock:
            return structs.replace(self._locate(request), clock=self._clock(request.trial))
        if isinstance(request, messages.Listen | messages.ListenForBeacon):
            self._listen(request)
            return Done()
        if isinstance(request, messages.Arm):
            raise MalformedError("it names no time")
        return super().handle(request)

    def release(self) -> None:
        super().release()
        self._listening, self._pieces = None, ()

    def _clock(self, trial: int) -> messages.ClockReport:
        return messages.ClockReport(self._receiver.read_clock(trial), history_ns=history_ns(self._receiver))

    def _listen(self, request: messages.Listen | messages.ListenForBeacon) -> None:
        if isinstance(request, messages.Listen):
            repetitions = self._counts(request.frame)
            if not request.first < request.stop <= len(repetitions):
                raise MalformedError("its slots are not in the frame")
            if len(request.pauses) not in (0, request.stop - request.first):
                raise MalformedError("its pauses do not fit its slots")
            samples = self._modem.layout.span(repetitions, request.first, request.stop) + sum(request.pauses)
            self._pieces = tuple(piece for piece in self._pieces if piece[0] < request.first)
        elif request.beacon.sensible:
            samples = request.beacon.captured
        else:
            raise MalformedError("its beacon is out of range")
        self._receiver.arm_at(FrameId(*request.frame_id), request.start_ns, samples)
        self._listening = request

    def _collect(self, request: messages.Collect) -> Reply:
        capture = request.capture
        if capture != self._listening:
            self._listen(capture)
        self._listening = None
        if measure := request.measure:  # while the frame is on the air
            self._modem.expect(self._counts(measure), measure.correction, measure.code)
        samples = self._receiver.collect(self._timeout_s / 2)
        if isinstance(capture, messages.Listen):
            self._pieces += ((capture.first, self._without_pauses(samples, capture)),)
            return self._measure(measure) if measure else Done()
        energies, centre, floor, interference = self._modem.sound(samples, capture.beacon)
        return messages.BeaconReport(
            energies.astype("<f4").tobytes(), (centre.real, centre.imag), floor, interference
        )

    def _without_pauses(self, samples: Samples, listen: messages.Listen) -> Samples:
        """A copy, as if the slots had followed each other at once."""
        if not any(listen.pauses):
            return samples.copy()
        edges = self._modem.layout.edges(self._counts(listen.frame))[listen.first : listen.stop]
        starts = np.array(edges) - edges[0] + np.cumsum(listen.pauses)
        stops = [*(starts - listen.pauses)[1:], len(samples)]
        return np.concatenate([samples[start:stop] for start, stop in zip(starts, stops, strict=True)])

    def _capture(self, request: messages.Measure, repetitions: Sequence[int]) -> Samples:
        return np.concatenate([samples for _, samples in self._pieces])
