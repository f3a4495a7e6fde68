"""How the array is told which beam to use."""

from typing import Annotated, Any, Self

from pydantic import Field, NonNegativeInt, field_validator, model_validator

from hil.config.kits import BBoxSettings, PhaserSettings, SiversSettings
from hil.config.section import FilePath, Section, class_reference

Pin = Annotated[int, Field(ge=0, le=31)]


class Steering(Section):
    """Each key names the methods that use it; with another method it is refused."""

    method: str = "gpio"
    """`gpio` (an index on pins), `pulses` (reset and step), `digital` (weights in the samples), `external`
    (your own class, told an entry), `weights` (your own class, told each element's weight), or a vendor's
    kit: `bbox`, `sivers` or `phaser`."""
    settle_s: float = Field(1e-6, ge=0, le=10)
    """All but digital: time from the last command until the beam is steady."""
    beam_map: tuple[NonNegativeInt, ...] | None = Field(None, max_length=1 << 17)
    """gpio, pulses, external, sivers: the entry of each beam in the array's table. Unset, they count up."""
    first_entry: int = Field(0, ge=0, lt=1 << 31)
    """gpio, pulses, external, sivers: the entry of beam 0 when there is no `beam_map`."""
    wide_beams: bool = False
    """gpio, pulses, external, sivers: the table also holds the wide beams, after the narrow ones."""
    bank: str | None = None
    """gpio, pulses: the GPIO bank. `hil doctor` names those that the radio has."""
    pins: tuple[Pin, ...] = ()
    """gpio: the pins that carry the entry's number, least significant bit first."""
    latch_pin: Pin | None = None
    """gpio: the pin whose rising edge makes the array take the number, if it has one."""
    reset_pin: Pin | None = None
    """pulses: the pin whose pulse selects `reset_entry`."""
    step_pin: Pin | None = None
    """pulses: the pin whose pulse selects the next entry."""
    reset_entry: int = Field(0, ge=0)
    """pulses: the entry that the array is set up to reset to."""
    pulse_s: float = Field(1e-6, gt=0, le=1)
    """gpio, pulses: the least time between two changes of the pins."""
    offset_s: float = Field(0.0, ge=-0.01, le=0.01)
    """gpio, pulses: how much later a sample reaches the array than a pin change of the same timestamp.
    `hil doctor` measures it. At 0, a USRP's is worked out from its filters; 1e-9 asks for none."""
    element_gain_db: tuple[Annotated[float, Field(ge=-40, le=40)], ...] | None = None
    """digital: the measured gain of each element's path, which is taken out."""
    element_phase_deg: tuple[float, ...] | None = None
    """digital: the measured phase of each element's path, which is taken out."""
    calibration: FilePath | None = None
    """digital, weights, bbox, phaser: the file from `hil calibrate`, in place of the two keys above."""
    loopback_channel: int | None = Field(None, ge=0)
    """digital: a receive channel of the same radio that hears every transmit channel through equal paths.
    Their gains and phases are then measured at each start-up."""
    loopback_gain_db: float = Field(0.0, ge=-200, le=200)
    """digital: the gain of that receive channel."""
    array_class: FilePath | None = None
    """external, weights: `file.py:Class` or `package.module:Class`."""
    options: dict[str, Any] = Field(default_factory=dict)
    """external, weights: keyword arguments for that class."""
    bbox: BBoxSettings | None = None
    """bbox: the kit."""
    sivers: SiversSettings | None = None
    """sivers: the kit."""
    phaser: PhaserSettings | None = None
    """phaser: the kit, which can only be the UE's."""

    @property
    def used_pins(self) -> tuple[int, ...]:
        single = (self.latch_pin, self.reset_pin, self.step_pin)
        return (*self.pins, *(pin for pin in single if pin is not None))

    _names_a_class = field_validator("array_class")(class_reference)

    @model_validator(mode="after")
    def _has_no_doubles(self) -> Self:
        if len(set(self.used_pins)) < len(self.used_pins):
            raise ValueError("a pin has two jobs. Give each signal a pin of its own")
        if self.beam_map is not None and len(set(self.beam_map)) < len(self.beam_map):
            raise ValueError("beam_map puts two beams on one entry. Give each beam an entry of its own")
        if self.beam_map is not None and self.first_entry:
            raise ValueError("first_entry has no effect beside beam_map. Remove one of them")
        return self
