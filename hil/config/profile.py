"""A hardware profile."""

from typing import Annotated, Literal

from pydantic import Field

from hil.config.array import ArraySettings
from hil.config.clocks import ClockSettings
from hil.config.host import HostSettings
from hil.config.line_faults import LineFaults
from hil.config.positions import PositionSettings
from hil.config.radio import FrontEndRadio, UeRadio
from hil.config.section import FilePath, Section
from hil.config.steering import Steering
from hil.config.waveform import Waveform

Fault = Literal[
    "late-burst",
    "underflow",
    "write-timeout",
    "write-error",
    "lost-ack",
    "late-steering",
    "stuck-pin",
    "overflow",
    "gap",
    "corruption",
    "stall",
    "clipping",
    "unplug",
]

RadioModel = Literal[
    "usrp",
    "b2xx",
    "x3x0",
    "n3xx",
    "n320",
    "x4x0",
    "bladerf-1",
    "bladerf-2",
    "limesdr",
    "limesdr-mini",
    "pluto",
    "hackrf",
]


class VirtualBench(Section):
    """The bench that `--virtual` puts in place of yours. A run on real radios ignores it."""

    frontend_model: RadioModel | None = None
    """The radio that the front end's imitates. Unset, it follows from the device string."""
    ue_model: RadioModel | None = None
    """The same for the UE's, if it has a radio of its own."""
    queue_depth: int | None = Field(None, ge=1, le=4096)
    """Timed GPIO writes that the front end's radio takes before a call blocks. Unset, it is the model's."""
    wiring: Steering | None = None
    """How the virtual array is really wired, in the terms of `steering`. Unset, it is as `steering` says."""
    ue_wiring: Steering | None = None
    """The same for the UE's array and `ue_steering`."""
    line_faults: LineFaults = Field(default_factory=LineFaults)
    ue_line_faults: LineFaults = Field(default_factory=LineFaults)
    link_snr_db: float = Field(30.0, ge=-40, le=60)
    """For `hil doctor`, `scope` and `calibrate`: the SNR of a four-sample pilot at full power on the best
    beam. A run has its pipeline's `snr_db` instead."""
    offset_ppm: float = Field(0.0, ge=-100, le=100)
    """Carrier offset between the two ends, in parts per million of the carrier."""
    delay_s: float = Field(1e-4, ge=0, le=1)
    """Each frame is delayed by a random time up to this. With `sync: timed` or `beacon` it is drawn once."""
    reference: bool = True
    """Whether an external frequency reference is connected."""
    pps: bool = True
    """Whether an external pulse per second is."""
    clocks: ClockSettings = Field(default_factory=ClockSettings)
    run_array_class: bool = False
    """Run `steering.array_class` itself, which must then steer by `writeSetting("beam", entry)`. Otherwise a
    stand-in takes its place, so that a rehearsal cannot move a real array."""
    faults: dict[Fault, Annotated[float, Field(ge=0, le=1)]] = Field(default_factory=dict)
    """For each fault to inject, its probability in each transmission."""


class Profile(Section):
    """Radios, steering and positions of one bench."""

    version: Literal[1] = 1
    """Format version."""
    notes: str = Field("", max_length=10_000)
    """Free text. `hil list` shows the first line."""
    array: ArraySettings = Field(default_factory=ArraySettings)
    """Fills in the keys that the pipeline leaves unset."""
    ue_array: ArraySettings | None = None
    """The same for an array at the UE."""
    model: FilePath | None = None
    """A prior for this array, which takes the place of a pipeline's model that was trained for another."""
    waveform: Waveform = Field(default_factory=Waveform)
    """Fills in the keys that the pipeline leaves unset. Radios need a `sync` other than `shared`."""
    frontend: FrontEndRadio | None = None
    """The base station's radio."""
    ue: UeRadio | None = None
    """The UE's radio."""
    steering: Steering = Field(default_factory=Steering)
    ue_steering: Steering | None = None
    """How the UE's radio selects the beams of `ue_array`, by the same methods."""
    positions: PositionSettings = Field(default_factory=PositionSettings)
    host: HostSettings = Field(default_factory=HostSettings)
    """Fills in the keys that the pipeline leaves unset."""
    virtual: VirtualBench = Field(default_factory=VirtualBench)
