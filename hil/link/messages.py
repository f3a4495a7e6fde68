"""Every message between the roles. The controller asks; the front end and the UE answer."""

from typing import Annotated, Any, Literal

from msgspec import Meta, Struct

from hil.method.compression import Line
from hil.phy.frame import Feedback
from hil.phy.sync.noise_floor import NoiseFloor
from hil.phy.sync.readings import ClockReading, StartRule
from hil.phy.sync.sounding import Beacon
from hil.phy.sync.window import Correction

PROTOCOL = 3

Index = Annotated[int, Meta(ge=0)]
Counts = Annotated[tuple[Annotated[int, Meta(ge=1)], ...], Meta(min_length=1)]
WireFrameId = tuple[Index, int, Index]
"""The fields of `hil.radio.interfaces.FrameId`."""
SamplesWanted = bool | Literal["silence"]
"""The whole capture, none of it, or as much of its closing silence as `hil.phy.noise_watch` studies."""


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


class ClockReport(Message, frozen=True):
    reading: ClockReading
    slots: Annotated[int, Meta(ge=1)] = 1
    """How many of the offered slots the front end will send in one piece."""
    history_ns: Index = 0
    """Of the UE: how far in the past a capture may begin. With 0 it must be armed ahead."""


class Locate(Message, frozen=True):
    trial: Index
    with_clock: bool = False


class SceneTime(Message, frozen=True):
    """To a simulated UE that moves: the trial's instant on the grid, and the time since then.

    It holds for the next frame. Timed frames after that one follow by the radio's clock.
    """

    trial: Index
    instant: Index
    since_ns: Index


class Position(Message, frozen=True):
    features: tuple[float, ...]
    position: tuple[float, float]
    geographic: bool
    drive: int | None = None
    time_s: float | None = None
    accuracy_m: Annotated[float, Meta(ge=0, le=1e7)] | None = None
    """These three are as in `hil.radio.interfaces.Fix`."""
    clock: ClockReport | None = None
    widths: tuple[Index, ...] = ()
    """The columns of each feature. Empty if none is an array."""


class _Steered(Message, frozen=True, kw_only=True):
    ue_beams: tuple[Index, ...] = ()
    """The UE's own beam in each slot, for an array that switches in step with the frame."""
    code: Index = 0
    """With `waveform.scramble`, the number of the frame's code."""


class Arm(_Steered, frozen=True):
    """The UE learns the counts, or the line that stands for them, and never the base station's beams."""

    frame_id: WireFrameId
    layout: Counts | None
    line: Line | None


class Measure(Arm, frozen=True):
    send_samples: SamplesWanted
    correction: Correction | None = None
    pauses: tuple[Index, ...] = ()
    """As the front end reported them."""


class Report(Message, frozen=True):
    strongest: Index
    averages: bytes
    """Little-endian complex128, slots by subcarriers, with the noise power of a single pilot at 1."""
    noise_power: float
    offset_hz: float
    locked: bool
    spans: tuple[tuple[int, int], ...]
    digest: bytes
    """SHA-256 of the received samples."""
    samples: bytes
    """Little-endian complex64, if they were asked for."""
    feedback: Feedback | None = None
    correction: Correction | None = None
    """The one that was applied."""
    pauses: tuple[Index, ...] = ()
    code: Index = 0
    slot_noise: tuple[Annotated[float, Meta(gt=0, le=1e30)], ...] = ()
    """As in `hil.policies.interface.Measurement`. Empty stands for 1 in every slot."""


class Transmit(Message, frozen=True):
    frame_id: WireFrameId
    beams: tuple[Index, ...]
    repetitions: Counts
    part: tuple[Index, Index] | None = None
    """The first slot to send and the one to stop before, if the UE turns its array between parts."""
    quiet: bool = False
    """The UE's report will show that the frame went out, so `Done` comes only if the request is repeated."""
    code: Index = 0


class Hold(Message, frozen=True):
    """To either end, with a beam of its own."""

    beam: Index


# With `sync: timed` or `beacon`, a round is an offer with a rule, which the front end sends at once, and
# `Collect`. Where the UE must be armed, the offer has no rule, and `Listen` and `SendAt` come between.


class ReadClock(Message, frozen=True):
    trial: Index


class Offer(Message, frozen=True):
    """This frame from the slot `first` on. Without a rule: have it ready, and read the clock."""

    frame_id: WireFrameId
    beams: tuple[Index, ...]
    repetitions: Counts
    first: Index
    stop: Index | None = None
    """The slot before which the piece must end, because the UE turns its array there."""
    code: Index = 0
    rule: StartRule | None = None
    """With a rule the front end sends it, and answers `Sent`."""


class OfferBeacon(Message, frozen=True):
    frame_id: WireFrameId
    beam: Index
    beacon: Beacon
    rule: StartRule | None = None


class Sent(Message, frozen=True):
    """This many slots leave from this time of the front end's radio on."""

    start_ns: int
    slots: Annotated[int, Meta(ge=1)]
    pauses: tuple[Index, ...] = ()
    """As in `Done`."""
    whole: bool = True
    """Whether every sample has left. If not, this is a notice ahead of the reply, which may be a refusal."""


class Listen(Message, frozen=True):
    """Capture the slots from `first` up to `stop`, which start at this time of the UE's radio."""

    frame: Arm
    start_ns: int
    first: Index
    stop: Index
    pauses: tuple[Index, ...] = ()
    """As in `Sent`. The UE cuts them out."""

    @property
    def frame_id(self) -> WireFrameId:
        return self.frame.frame_id


class ListenForBeacon(Message, frozen=True):
    frame_id: WireFrameId
    beacon: Beacon
    start_ns: int


class SendAt(Message, frozen=True):
    """Send what was offered, at this time of the front end's radio."""

    frame_id: WireFrameId
    start_ns: int


class Collect(Message, frozen=True):
    """Capture this, unless the UE is armed for it already. Then measure the beacon, or keep the piece."""

    capture: Listen | ListenForBeacon
    measure: Measure | None = None
    """With the last piece of a frame."""


class BeaconReport(Message, frozen=True):
    """The fields of `hil.phy.sync.sounding.Sounding`."""

    energies: bytes
    """Little-endian float32."""
    centre: tuple[float, float]
    floor: NoiseFloor | None
    interference: str = ""


class Done(Message, frozen=True):
    pauses: tuple[Index, ...] = ()
    """After `Transmit`: for each slot, the samples by which its guard was lengthened, if any was."""


class Refusal(Message, frozen=True):
    """`kind` names the error that the controller raises in turn."""

    kind: Literal["attempt", "link", "input", "run"]
    text: str
    cause: str = ""


TimedRequest = ReadClock | Offer | OfferBeacon | Listen | ListenForBeacon | SendAt | Collect
Request = Hello | Ping | Bye | Locate | SceneTime | Arm | Measure | Transmit | Hold | TimedRequest
Reply = Welcome | Farewell | Position | Report | Done | Refusal | ClockReport | Sent | BeaconReport
