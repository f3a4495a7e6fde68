"""The radios of a bench."""

from typing import Self

from pydantic import Field, NonNegativeInt, field_validator, model_validator

from hil.config.section import Section

Setting = bool | int | float | str


def device_arguments(text: str) -> dict[str, str]:
    """The pairs of a SoapySDR device string such as `driver=uhd,serial=31A`."""
    pairs = (part.partition("=") for part in text.split(",") if part.strip())
    return {key.strip(): value.strip() for key, _, value in pairs}


class CapabilityOverrides(Section):
    """Corrections to what is known of the driver or measured on the radio. No profile should need them."""

    hardware_time: bool | None = None
    """Bursts can be sent at a given time, and received samples carry timestamps."""
    timed_gpio: bool | None = None
    """GPIO writes can be queued for a given time."""
    queue_depth: int | None = Field(None, ge=1, le=4096)
    """The most timed GPIO writes to have waiting at once, if fewer than the radio is found to take."""
    command_latency_s: float | None = Field(None, ge=0, le=1)
    """How long a command takes from the host to the radio, if longer than is measured."""
    acknowledges_bursts: bool | None = None
    """The driver reports the end of each burst, so that silence is a fault."""
    whole_buffers: bool | None = None
    """The driver sends only full buffers, so that bursts are padded with zeros."""
    gpio_control_register: bool | None = None
    """Pins must be taken from the radio's own control through `BANK:CTRL`."""
    error_as_count: int | None = Field(None, ge=0)
    """A positive number that the driver returns from a failed write; 0 for none."""


class Radio(Section):
    """What the two ends have in common."""

    device: str | None = Field(None, max_length=1000)
    """SoapySDR device string, which must name the driver: `driver=uhd,serial=31A2B3C`. Leave the UE's unset
    if the front end's radio serves both ends."""
    frequency_hz: float = Field(gt=0, le=1e12)
    """What the radio is tuned to: the intermediate frequency, if there is a converter."""
    gain_db: float = Field(ge=-200, le=200)
    """Overall gain, on the driver's scale."""
    antenna: str | None = None
    """The connector, by the driver's name for it."""
    bandwidth_hz: float | None = Field(None, gt=0, le=1e10)
    """Width of the analogue filter. Unset, the driver chooses."""
    clock_source: str | None = None
    """Frequency reference, such as `external`. If it is set, a radio that does not lock is refused."""
    time_source: str | None = None
    """With `sync: timed`, where the pulse per second comes from: `external` or `gpsdo`."""
    settings: dict[str, Setting] = Field(default_factory=dict)
    """Driver settings for the whole device."""
    channel_settings: dict[str, Setting] = Field(default_factory=dict)
    """Driver settings for each channel in use, such as the source of its local oscillator."""
    stream_arguments: dict[str, Setting] = Field(default_factory=dict)
    """Passed to the driver when the stream is set up."""
    capabilities: CapabilityOverrides = Field(default_factory=CapabilityOverrides)

    @field_validator("device")
    @classmethod
    def _names_a_driver(cls, device: str | None) -> str | None:
        # Without a driver, SoapySDR asks every module, and some of them broadcast on the network.
        if device is not None and not device_arguments(device).get("driver"):
            raise ValueError("name the driver, as in driver=uhd,serial=31A2B3C")
        return device


class FrontEndRadio(Radio):
    """The base station's transmitter."""

    device: str = Field(max_length=1000)
    """SoapySDR device string, which must name the driver: `driver=uhd,serial=31A2B3C`."""
    channels: tuple[NonNegativeInt, ...] = Field((0,), min_length=1, max_length=64)
    """Transmit channels: one, or for digital steering one for each element, in the array's order."""
    max_gain_db: float = Field(ge=-200, le=200)
    """The most gain that the converter, the array and your licence allow. Nothing is sent above it."""
    lead_s: float = Field(0.01, gt=0, le=1)
    """With hardware time and without `fit_lead`: how far ahead a burst is scheduled. Either way, the lead
    grows after a late burst."""
    fit_lead: bool | None = None
    """Fit the lead to the measured delay of a command. Unset, it is fitted unless `lead_s` was changed."""
    drain_s: float = Field(0.005, ge=0, le=1)
    """Where the driver does not confirm a burst: how much longer than its length it may take to leave."""

    @property
    def fits_lead(self) -> bool:
        default_s = FrontEndRadio.model_fields["lead_s"].default
        return self.lead_s == default_s if self.fit_lead is None else self.fit_lead

    @model_validator(mode="after")
    def _is_safe(self) -> Self:
        if self.gain_db > self.max_gain_db:
            raise ValueError(
                f"gain_db is {self.gain_db:g}, above max_gain_db of {self.max_gain_db:g}. Lower the gain, "
                "or raise the limit if the converter, the array and your licence allow it"
            )
        if len(set(self.channels)) < len(self.channels):
            raise ValueError("channels names a channel twice. List each once")
        return self


class UeRadio(Radio):
    """The UE's receiver."""

    channel: int = Field(0, ge=0)
    """Receive channel."""
    channels: tuple[NonNegativeInt, ...] | None = Field(None, min_length=1, max_length=64)
    """In its place, for digital steering of `ue_array`: a channel for each element, in the array's order."""
    warm_up_s: float = Field(0.001, gt=0, le=1)
    """Samples dropped at the start of each capture, while the receiver settles."""
    tail_s: float = Field(0.001, gt=0, le=1)
    """How long a capture goes on after the front end has finished."""
    fit_tail: bool | None = None
    """With hardware time: cut the tail to 256 samples. Unset, it is cut unless `tail_s` was changed."""
    capture_s: float = Field(5.0, gt=0, le=600)
    """The longest capture. One that nobody collects ends here."""

    @property
    def fits_tail(self) -> bool:
        default_s = UeRadio.model_fields["tail_s"].default
        return self.tail_s == default_s if self.fit_tail is None else self.fit_tail

    @property
    def used_channels(self) -> tuple[int, ...]:
        return self.channels or (self.channel,)

    @model_validator(mode="after")
    def _names_each_channel_once(self) -> Self:
        if self.channels and (self.channel or len(set(self.channels)) < len(self.channels)):
            raise ValueError("list each receive channel once under `channels`, and remove `channel`")
        return self
