"""What `sync: timed` and `beacon` need of a backend's devices, beyond `hil.radio.interfaces`.

Each time is in nanoseconds of that radio's own clock. A backend without these methods has the other modes.
"""

from collections.abc import Callable, Sequence
from typing import Protocol, runtime_checkable

from hil.errors import InputError
from hil.phy.frame import Frame, Pauses
from hil.phy.sync.readings import ClockReading
from hil.radio.interfaces import FrameId, Receiver, Transmitter

FIRST_BEACON_ROUND = -2
"""The beacons of a trial are its rounds -2, -3 and so on."""


@runtime_checkable
class TimedTransmitter(Transmitter, Protocol):
    def read_clock(self, trial: int) -> ClockReading:
        """Only a simulated clock has any use for the trial."""

    def slots_at_once(self, frame: Frame, beams: Sequence[int]) -> int:
        """How many of the leading segments can be sent in one piece, with no pause. At least 1."""

    def send_at(self, shot: FrameId, frame: Frame, beams: Sequence[int], start_ns: int) -> None:
        """As `send`, with the first sample at this time."""


@runtime_checkable
class PromptTransmitter(TimedTransmitter, Protocol):
    """Optional. A transmitter that names the start itself needs no margin for the host's delays."""

    def send_soon(
        self,
        shot: FrameId,
        frame: Frame,
        beams: Sequence[int],
        not_before_ns: int,
        started: Callable[[int], None] | None = None,
    ) -> tuple[int, Pauses]:
        """As `send`, as early as it can from this time on. Gives the first sample's time, and any pauses.

        For a frame with no pauses it may call `started` with that time, once the radio has the samples.
        """


@runtime_checkable
class TimedReceiver(Receiver, Protocol):
    def read_clock(self, trial: int) -> ClockReading: ...

    def arm_at(self, shot: FrameId, start_ns: int, samples: int) -> None:
        """As `arm`, after which `collect` returns exactly this many samples from this time on."""


def history_ns(receiver: TimedReceiver) -> int:
    """How far in the past `arm_at` may now begin a capture: the receiver's `history_ns`, if it has one.

    A frame that fits well within that is sent first, and the UE is told of it afterwards, perhaps
    while it is still on the air.
    """
    return int(getattr(receiver, "history_ns", 0))


def timed_transmitter(transmitter: Transmitter) -> TimedTransmitter:
    if not isinstance(transmitter, TimedTransmitter):
        raise _untimed("transmitter", "send_at")
    return transmitter


def timed_receiver(receiver: Receiver) -> TimedReceiver:
    if not isinstance(receiver, TimedReceiver):
        raise _untimed("receiver", "arm_at")
    return receiver


def _untimed(device: str, method: str) -> InputError:
    return InputError(
        f"This backend's {device} keeps no time, which waveform.sync timed and beacon need. Set "
        f"waveform.sync to preamble or bursts, or give it `{method}` and the rest of hil.radio.timing."
    )
