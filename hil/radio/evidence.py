"""Findings, timings and captures for the doctor's bundle, kept also if the check is interrupted."""

import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

from hil.errors import AttemptError
from hil.exact.arrays import Samples
from hil.radio.findings import Finding
from hil.radio.interfaces import REFERENCE_ROUND, FrameId
from hil.radio.room_noise import RoomNoise

LONGEST_CAPTURE = 1 << 19


@dataclass
class BenchEvidence:
    findings: list[Finding] = field(default_factory=list)
    radios: dict[str, Any] = field(default_factory=dict)
    """What each end read back and measured when it opened."""
    durations_s: defaultdict[str, list[float]] = field(default_factory=lambda: defaultdict(list))
    """Of each step, and of each call of a driver."""
    faults: list[str] = field(default_factory=list)
    """The cause of each damaged attempt, also where the next one succeeded."""
    captures: dict[str, Samples] = field(default_factory=dict)
    """The start of the last whole capture of "noise" and of the "sweep"."""
    noise: RoomNoise | None = None
    """What the UE heard while nothing was sent."""

    @contextmanager
    def step(self, name: str) -> Iterator[None]:
        began = time.perf_counter()
        try:
            yield
        except AttemptError as error:
            self.faults.append(f"{name}: {error.cause}")
            raise
        finally:
            self.durations_s[name].append(time.perf_counter() - began)


class RecordingDevice:
    """Wraps a transmitter or a receiver, and records each call's duration, its faults and the captures."""

    def __init__(self, device: Any, evidence: BenchEvidence) -> None:
        self._device, self._evidence = device, evidence
        self._content = "noise"

    def __getattr__(self, name: str) -> Any:
        return getattr(self._device, name)

    def send(self, *arguments: Any, **options: Any) -> Any:
        with self._evidence.step("frontend send"):
            return self._device.send(*arguments, **options)

    def arm(self, shot: FrameId, *arguments: Any, **options: Any) -> Any:
        self._content = "sweep" if shot.round == REFERENCE_ROUND else "noise"
        with self._evidence.step("ue arm"):
            return self._device.arm(shot, *arguments, **options)

    def send_at(self, *arguments: Any) -> Any:
        with self._evidence.step("frontend send"):
            return self._device.send_at(*arguments)

    def arm_at(self, shot: FrameId, *arguments: Any) -> Any:
        self._content = "sweep"
        with self._evidence.step("ue arm"):
            return self._device.arm_at(shot, *arguments)

    def collect(self, timeout_s: float) -> Samples:
        with self._evidence.step("ue collect"):
            samples: Samples = self._device.collect(timeout_s)
        self._evidence.captures[self._content] = samples[:LONGEST_CAPTURE].copy()
        return samples
