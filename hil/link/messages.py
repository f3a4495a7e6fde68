"""Every message between the roles. The controller asks; the front end and the UE answer."""

from typing import Annotated, Any, Literal

from msgspec import Meta, Struct

from hil.method.compression import Line

PROTOCOL = 1

Index = Annotated[int, Meta(ge=0)]
Counts = Annotated[tuple[Annotated[int, Meta(ge=1)], ...], Meta(min_length=1)]
WireFrameId = tuple[Index, Annotated[int, Meta(ge=-1)], Index]
"""The fields of `hil.radio.interfaces.FrameId`."""


class MalformedError(Exception):
    """A message that cannot be acted on. It is dropped and counted."""


class Message(Struct, frozen=True, array_like=True, tag=True):
    pass


class Hello(Message, frozen=True):
    """Opens a session. The role refuses it unless the `settings` equal its own."""

    settings: dict[str, str]


class Welcome(Message, frozen=True):
    session: int
    devices: dict[str, Any]
    dropped: dict[str, int]


class Ping(Message, frozen=True):
    """The controller is alive, though busy with the other role. Not answered."""


class Bye(Message, frozen=True):
    finished: bool


class Farewell(Message, frozen=True):
    dropped: dict[str, int]


class Locate(Message, frozen=True):
    trial: Index
    memory: bytes
    """The UE's SNR memory as it last reported it. The controller keeps it so that the UE can restart."""


class Position(Message, frozen=True):
    features: tuple[float, ...]
    position: tuple[float, float]
    geographic: bool
    snr_db: float
    drive: int | None = None
    time_s: float | None = None
    accuracy_m: Annotated[float, Meta(ge=0, le=1e7)] | None = None
    """These three are as in `hil.radio.interfaces.Fix`."""


class Arm(Message, frozen=True):
    """The UE learns the counts, or the line that stands for them, and never the beams."""

    frame_id: WireFrameId
    layout: Counts | None
    line: Line | None


class Measure(Arm, frozen=True):
    memory: bytes
    send_samples: bool


class Report(Message, frozen=True):
    strongest: Index
    averages: bytes
    """Little-endian complex128, slots by subcarriers, with the noise power of a single pilot at 1."""
    noise_power: float
    offset_hz: float
    locked: bool
    spans: tuple[tuple[int, int], ...]
    memory: bytes
    digest: bytes
    """SHA-256 of the received samples."""
    samples: bytes
    """Little-endian complex64, if they were asked for."""


class Transmit(Message, frozen=True):
    frame_id: WireFrameId
    beams: tuple[Index, ...]
    repetitions: Counts


class Hold(Message, frozen=True):
    beam: Index


class Done(Message, frozen=True):
    pass


class Refusal(Message, frozen=True):
    """`kind` names the error that the controller raises in turn."""

    kind: Literal["attempt", "link", "input", "run"]
    text: str
    cause: str = ""


Request = Hello | Ping | Bye | Locate | Arm | Measure | Transmit | Hold
Reply = Welcome | Farewell | Position | Report | Done | Refusal
