"""The UE: reports its position, averages the pilots, and picks a slot. It keeps nothing between trials."""

import hashlib
from collections.abc import Sequence

import numpy as np

from hil.config.waveform import Waveform
from hil.errors import InputError
from hil.exact.arrays import Samples
from hil.link.messages import (
    Arm,
    Done,
    Hold,
    Locate,
    MalformedError,
    Measure,
    Position,
    Reply,
    Report,
    Request,
    SceneTime,
)
from hil.phy.frame import Pauses, Reception, against_noise
from hil.phy.modem import Modem
from hil.phy.noise_watch import WATCHED_SAMPLES
from hil.phy.sync.window import Correction
from hil.policies.interface import Measurement
from hil.radio.interfaces import REFERENCE_ROUND, FrameId, MovingLocator, RxDevices, SlotSteerer
from hil.roles.pilot_limits import PilotLimits

_SAMPLE, _AVERAGE = np.dtype("<c8"), np.dtype("<c16")


def hear(
    modem: Modem,
    samples: Samples,
    repetitions: Sequence[int],
    full_power: bool = False,
    *,
    correction: Correction | None = None,
    pauses: Pauses = (),
    code: int = 0,
) -> tuple[Reception, Measurement]:
    """All that the UE does with a capture, live or recorded."""
    reception = modem.receive(
        samples, repetitions, full_power, correction=correction, pauses=pauses, code=code
    )
    return reception, Measurement(*against_noise(reception, repetitions), reception.slot_noise)


class Ue:
    """It reports its position, and each slot's average over the noise that it measured."""

    def __init__(
        self,
        devices: RxDevices,
        waveform: Waveform,
        limits: PilotLimits,
        *,
        timeout_s: float,
        beams: int = 0,
    ) -> None:
        """`beams` counts those of its own array, if it has one."""
        if beams and devices.steerer is None:
            raise InputError(
                "ue_array is set, and this backend cannot steer the UE. Remove it, or use another."
            )
        self._beams = beams
        self._slot_steerer = devices.steerer if isinstance(devices.steerer, SlotSteerer) else None
        self._devices, self._limits, self._timeout_s = devices, limits, timeout_s
        self._modem = Modem(waveform)
        self._armed: FrameId | None = None

    def handle(self, request: Request) -> Reply:
        if isinstance(request, Measure):
            return self._measure(request)
        if isinstance(request, Locate):
            return self._locate(request)
        if isinstance(request, Arm):
            self._arm(request, self._counts(request))
            return Done()
        if isinstance(request, Hold) and self._devices.steerer and request.beam < self._beams:
            self._devices.steerer.select(request.beam)
            return Done()
        if isinstance(request, SceneTime) and isinstance(locator := self._devices.locator, MovingLocator):
            locator.move_to(request.trial, request.instant, request.since_ns / 1e9)
            return Done()
        raise MalformedError(f"the UE cannot act on {request}")

    def release(self) -> None:
        self._armed = None

    def _locate(self, request: Locate) -> Position:
        fix = self._devices.locator.locate(request.trial)
        x, y = fix.position
        features, place = tuple(fix.features.tolist()), (float(x), float(y))
        return Position(
            features, place, fix.geographic, fix.drive, fix.time_s, fix.accuracy_m, None, fix.widths
        )

    def _counts(self, request: Arm) -> tuple[int, ...]:
        repetitions = request.line.decode() if request.line else request.layout
        if not repetitions:
            raise MalformedError("it holds no layout")
        self._limits.check(request.frame_id[1], repetitions)
        return repetitions

    def _arm(self, request: Arm, repetitions: Sequence[int]) -> None:
        if request.frame_id != self._armed:
            frame_id = FrameId(*request.frame_id)
            if request.ue_beams:
                self._follow(request.ue_beams, len(repetitions))
            self._devices.receiver.arm(frame_id, self._modem.length(repetitions))
            self._armed = frame_id

    def _follow(self, beams: Sequence[int], slots: int) -> None:
        if len(beams) != slots or max(beams) >= self._beams:
            raise MalformedError("its beams do not fit its counts or the UE's codebook")
        if self._slot_steerer is None:
            raise InputError(
                "This backend's UE cannot switch beams within a frame. Set waveform.sync to bursts."
            )
        self._slot_steerer.follow(beams)

    def _capture(self, request: Measure, repetitions: Sequence[int]) -> Samples:
        self._arm(request, repetitions)
        self._armed = None
        # Half the controller's timeout, so that it hears of a lost frame before it gives this role up.
        return self._devices.receiver.collect(self._timeout_s / 2)

    def _measure(self, request: Measure) -> Report:
        repetitions = self._counts(request)
        samples = self._capture(request, repetitions)
        if len(request.pauses) not in (0, len(repetitions)) or sum(request.pauses) > 1 << 40:
            raise MalformedError("its pauses do not fit its counts")
        reference = request.frame_id[1] == REFERENCE_ROUND
        reception, measurement = hear(
            self._modem,
            samples,
            repetitions,
            reference,
            correction=request.correction,
            pauses=request.pauses,
            code=request.code,
        )
        sent = raw = np.ascontiguousarray(samples, _SAMPLE)
        if request.send_samples == "silence":
            silence = self._modem.layout.silence(len(repetitions), sum(repetitions))
            sent = raw[-min(silence, WATCHED_SAMPLES) :]
        return Report(
            strongest=measurement.strongest,
            averages=np.asarray(measurement.averages, _AVERAGE).tobytes(),
            noise_power=float(reception.noise_power),
            offset_hz=float(reception.offset_hz),
            locked=bool(reception.locked),
            spans=reception.spans,
            digest=hashlib.sha256(raw.data).digest(),
            samples=sent.tobytes() if request.send_samples else b"",
            feedback=reception.feedback,
            correction=request.correction,
            pauses=request.pauses,
            code=request.code,
            slot_noise=() if reception.slot_noise is None else tuple(reception.slot_noise.tolist()),
        )
