"""What a way of steering supplies, and what it may ask of the radio."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Protocol

from hil.arrays.codebook import Codebook
from hil.config.steering import Steering
from hil.config.waveform import Waveform
from hil.errors import InputError
from hil.exact.arrays import Samples
from hil.phy.frame import Frame
from hil.radio.clock import Clock
from hil.radio.findings import Finding


class Pins(Protocol):
    """Output pins of one bank. Bit i of `levels` is pin i."""

    def set(self, levels: int) -> None:
        """Now, and read back."""

    def set_at(self, levels: int, time_ns: int) -> None:
        """At a time of the radio's."""

    def expect(self, levels: int) -> None:
        """Raise `AttemptError` unless the pins read so."""


class PinChange(NamedTuple):
    time_ns: int
    """From the frame's first sample."""
    pins: Pins
    levels: int
    segment: int
    """The index of the segment to whose beam it leads."""


class Port(Protocol):
    """The radio at the array's end."""

    clock: Clock
    device: Any
    """The SoapySDR device itself."""

    def pins(self, bank: str, mask: int, *, timed: bool) -> Pins:
        """These pins as outputs, left low after their register has been tested."""

    def loop_back(self, samples: Samples, channel: int, gain_db: float) -> Samples:
        """Send (channels, length) samples, and return what a receive channel of the same radio heard."""


@dataclass(frozen=True)
class Task:
    """What is to be steered, and with what."""

    codebook: Codebook
    waveform: Waveform
    channels: int
    timed_gpio: bool
    side: str = "frontend"
    """The end at which the array stands: "frontend" or "ue"."""
    slot_by_slot: bool = False
    """With `sync: timed` or `beacon`: whether each slot goes at a time of its own, for a slow array."""

    @property
    def key(self) -> str:
        """The section of the profile that messages point to."""
        return "ue_steering" if self.side == "ue" else "steering"

    @property
    def within_frame(self) -> bool:
        """Whether the beam must change while samples flow, and not just between bursts."""
        return self.side != "ue" and self.waveform.sync != "bursts" and not self.slot_by_slot


class Method(ABC):
    """Making one checks the settings and touches no hardware. It is also the backend's `Steerer`."""

    keys: ClassVar[tuple[str, ...]]
    """The keys of `steering` that it reads."""

    def __init__(self, settings: Steering, task: Task) -> None:
        self.settings, self.task = settings, task
        self.findings: list[Finding] = []
        """Further checks that `open` has made, for the doctor and the run's record."""

    @abstractmethod
    def open(self, port: Port) -> str:
        """Open the hardware, and return a few words on it for the `steering` check."""

    def close(self) -> None:  # noqa: B027
        """Release the hardware. Also called after an `open` that failed."""

    def begin(self) -> None:  # noqa: B027
        """A frame is about to be sent: assume nothing of where the array points."""

    def rest(self) -> None:  # noqa: B027
        """The radio has stopped transmitting. An array turns its own amplifiers off, until `select`."""

    @abstractmethod
    def select(self, beam: int) -> None:
        """Point the array, and return once it has settled."""

    def opening(self, beam: int) -> list[PinChange]:
        """Timed pin changes that do what `select` does, before a frame's first sample, if any can."""
        return []

    def await_changes(self) -> None:  # noqa: B027
        """Wait for the timed pin changes to run, and do what `confirm` can without moving the array."""

    def changes(self, frame: Frame, beams: Sequence[int]) -> list[PinChange]:
        """The timed pin changes for every segment but the first, whose beam is already selected."""
        return []

    def confirm(self) -> None:  # noqa: B027
        """Called after a frame with timed pin changes. Raise `AttemptError` if they cannot be trusted."""

    def weigh(self, frame: Frame, beams: Sequence[int]) -> Samples:
        """(channels, length): what each transmit channel sends."""
        return frame.samples[None]

    def require(self, *keys: str) -> None:
        for key in keys:
            if getattr(self.settings, key) in (None, ()):
                raise InputError(
                    f"{self.task.key}.{key} is missing, and method {self.settings.method} needs it."
                )

    def require_bursts(self) -> None:
        if self.task.within_frame:
            raise InputError(
                f"`method: {self.settings.method}` cannot change the beam within a frame. "
                "Set `waveform.sync: bursts`."
            )
