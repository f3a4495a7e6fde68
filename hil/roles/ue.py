"""The UE: reports its position, averages the pilots, and picks a slot. It keeps nothing between trials."""

import hashlib
import math
from collections.abc import Sequence

import numpy as np

from hil.config.setup import Setup
from hil.exact.arrays import Floats, Samples
from hil.link.handshake import check_counts
from hil.link.messages import Arm, Done, Locate, MalformedError, Measure, Position, Reply, Report, Request
from hil.method.detector import strongest
from hil.phy.frame import Reception
from hil.phy.modem import Modem
from hil.phy.snr import SnrTracker
from hil.policies.interface import Measurement
from hil.radio.interfaces import REFERENCE_ROUND, FrameId, RxDevices


def hear(
    modem: Modem, samples: Samples, repetitions: Sequence[int], full_power: bool = False
) -> tuple[Reception, Measurement]:
    """All that the UE does with a capture, live or recorded."""
    reception = modem.receive(samples, repetitions, full_power)
    parts = np.ascontiguousarray(reception.averages).view(np.float64)
    averages = (parts / math.sqrt(reception.noise_power)).view(np.complex128)
    return reception, Measurement(averages, int(strongest(averages)))


class Ue:
    def __init__(self, setup: Setup, edge: RxDevices) -> None:
        self._pipeline = pipeline = setup.pipeline
        self._modem = Modem(pipeline.waveform)
        self._edge = edge
        self._armed: FrameId | None = None
        self._estimates = pipeline.snr_source == "estimated"
        self._tracker = SnrTracker(pipeline.snr_db, pipeline.budget, pipeline.snr_window)

    def handle(self, request: Request) -> Reply:
        if isinstance(request, Locate):
            return self._locate(request)
        if isinstance(request, Measure):
            return self._measure(request)
        if isinstance(request, Arm):
            self._arm(request)
            return Done()
        raise MalformedError(f"the UE cannot act on {request}")

    def release(self) -> None:
        self._armed = None

    def _locate(self, request: Locate) -> Position:
        fix = self._edge.locator.locate(request.trial)
        snr_db = self._pipeline.snr_db
        if self._estimates and request.memory:
            snr_db = self._tracker.estimate_db(self._recall(request.memory))
        x, y = fix.position
        return Position(tuple(fix.features.tolist()), (float(x), float(y)), fix.geographic, snr_db)

    def _arm(self, request: Arm) -> tuple[int, ...]:
        shot = FrameId(*request.shot)
        repetitions = request.line.decode() if request.line else request.layout
        if not repetitions:
            raise MalformedError("it holds no layout")
        check_counts(self._pipeline, shot, repetitions)
        if shot != self._armed:
            self._edge.receiver.arm(shot, self._modem.length(repetitions))
            self._armed = shot
        return repetitions

    def _measure(self, request: Measure) -> Report:
        repetitions = self._arm(request)
        self._armed = None
        # Half the controller's patience, so that it hears of a lost frame before it gives this role up.
        samples = self._edge.receiver.collect(self._pipeline.link.timeout_s / 2)
        reference = FrameId(*request.shot).round == REFERENCE_ROUND
        reception, measurement = hear(self._modem, samples, repetitions, reference)
        memory = request.memory
        if self._estimates and not reference:
            updated = self._tracker.update(self._recall(memory), repetitions, measurement.averages)
            memory = updated.astype("<f4").tobytes()
        raw = samples.astype("<c8", copy=False).tobytes()
        return Report(
            strongest=measurement.strongest,
            averages=measurement.averages.astype("<c16", copy=False).tobytes(),
            noise_power=float(reception.noise_power),
            offset_hz=float(reception.offset_hz),
            locked=bool(reception.locked),
            spans=reception.spans,
            memory=memory,
            digest=hashlib.sha256(raw).digest(),
            samples=raw if request.send_samples else b"",
        )

    def _recall(self, memory: bytes) -> Floats:
        if not memory:
            return self._tracker.start
        if len(memory) != 4 * len(self._tracker.start):
            raise MalformedError("its SNR memory has the wrong length")
        return np.frombuffer(memory, dtype="<f4").astype(np.float64)
