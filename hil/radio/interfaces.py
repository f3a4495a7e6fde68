"""The devices that a backend supplies. Everything above them is the same code on every backend.

A damaged transmission or capture raises `AttemptError`, and the controller tries again.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol, runtime_checkable

from hil.config.setup import Setup
from hil.exact.arrays import Floats, Samples
from hil.phy.frame import Frame, Pauses
from hil.radio.world import World

REFERENCE_ROUND = -1


RESEND_STEP = 1 << 52
"""Added to `FrameId.attempt` each time that a round is sent again because a burst hid it. A simulated lab
then moves on to another moment, as a real one does."""


class FrameId(NamedTuple):
    """Names one transmission, and is the argument `shot` below.

    Simulated noise is keyed by trial and round, so a retry repeats it.
    """

    trial: int
    round: int
    """From 0, or `REFERENCE_ROUND` for a full-power sweep."""
    attempt: int
    """Differs between any two transmissions of a run, so that stale air is never taken for fresh."""


@dataclass(frozen=True)
class Fix:
    """The UE's side information."""

    features: Floats
    """(F,) in the prior's order and units."""
    position: tuple[float, float]
    """x and y in metres, or latitude and longitude in degrees if `geographic`."""
    geographic: bool = False
    drive: int | None = None
    """Changes when a new drive begins, if the source knows of drives. No policy sees it."""
    time_s: float | None = None
    """From any origin, if the source has times of its own."""
    accuracy_m: float | None = None
    """The standard deviation of each coordinate, if the source states it."""
    widths: tuple[int, ...] = ()
    """The columns of each feature. Empty if none is an array."""


class Transmitter(Protocol):
    def send(self, shot: FrameId, frame: Frame, beams: Sequence[int]) -> Pauses | None:
        """Radiate the frame with slot i on `beams[i]`, and return when it has left the antenna.

        One that had to lengthen guards within a continuous frame returns by how much.
        """

    def stop(self) -> None:
        """Radiate nothing until the next `send`. Safe in any state, and more than once."""


class Steerer(Protocol):
    def select(self, beam: int) -> None:
        """Point the array along this beam now, and leave it there."""


@runtime_checkable
class SlotSteerer(Steerer, Protocol):
    def follow(self, beams: Sequence[int]) -> None:
        """Receive slot i of the next frame on `beams[i]`."""


class Receiver(Protocol):
    def arm(self, shot: FrameId, samples: int) -> None:
        """Start capturing for a frame of this length and return. Abandons any capture under way."""

    def collect(self, timeout_s: float) -> Samples:
        """End the capture; called once the front end has sent the frame. Full scale is 1."""


class Locator(Protocol):
    def locate(self, trial: int) -> Fix:
        """Where the UE is for this trial. Asking again for the same trial does not move it."""


@runtime_checkable
class MovingLocator(Locator, Protocol):
    def move_to(self, trial: int, instant: int, since_s: float) -> None:
        """A simulated scene goes to `since_s` after this instant of the grid, at which the trial began."""


class Air(Protocol):
    """Carries simulated IQ samples from the front end to the UE. Real radios have no use for it."""

    def send(self, shot: FrameId, payload: bytes) -> None: ...

    def receive(self, shot: FrameId, timeout_s: float) -> bytes: ...


class TxDevices(NamedTuple):
    transmitter: Transmitter
    steerer: Steerer


class RxDevices(NamedTuple):
    receiver: Receiver
    locator: Locator
    steerer: Steerer | None = None
    """Of the UE's array, if it has one. It is called between transmissions, also while a capture runs."""


class Backend(ABC):
    """Each process builds its own from the same setup; building one opens no device.

    Register a subclass under the entry point group `hil.backends`.
    """

    one_process: bool = False
    """Whether both ends share a device, so that the front end and the UE must share a process."""
    needs_arming: bool = True
    """Whether the receiver must be armed before a frame is sent.

    If not, both ends start at once, and a capture that arrives must mean that the whole frame was sent.
    """
    ue_follows_slots: bool = False
    """Whether the UE's steerer is a `SlotSteerer`. If not, it turns between the parts of a frame."""

    def __init__(self, setup: Setup) -> None:
        self.setup = setup

    def prepare(self) -> None:  # noqa: B027
        """Check and build what can be before the roles start. Called once, by the process that leads."""

    @abstractmethod
    def frontend(self, air: Air) -> AbstractContextManager[TxDevices]:
        """Open the transmitting side. Leaving the context turns the transmitter off."""

    @abstractmethod
    def ue(self, air: Air) -> AbstractContextManager[RxDevices]:
        """Open the receiving side."""

    def world(self) -> World | None:
        """Ground truth for the scoring, where there is any."""
        return None

    def describe(self) -> dict[str, Any]:
        """Facts for the run's record about the devices open in this process, such as read-back settings."""
        return {}


# Their names in release 0.1.0.
FrontEndEdge = TxDevices
UeEdge = RxDevices
Shot = FrameId
