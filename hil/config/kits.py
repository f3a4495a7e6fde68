"""Vendors' arrays, each under its own name in `steering`."""

from typing import Annotated, Self

from pydantic import Field, PositiveInt, field_validator, model_validator

from hil.config.radio import Setting
from hil.config.section import FilePath, Section


class BridgedKit(Section):
    """A kit whose library runs in a process of its own."""

    serial: str = Field(min_length=1, max_length=100)
    """The kit's serial number."""
    python: str | None = Field(None, min_length=1, max_length=1000)
    """The interpreter that can import the vendor's library, by name or absolute path. Unset, it is hil's."""
    timeout_s: float = Field(2.0, gt=0, le=600)
    """The longest that one command may take."""
    open_timeout_s: float = Field(60.0, gt=0, le=600)
    """The longest that loading the library and setting the kit up may take."""


class BBoxSettings(BridgedKit):
    """TMYTEK's BBox One or Lite, through TLKCore."""

    folder: FilePath
    """TLKCore's working folder. Its `files/` holds the kit's calibration and antenna kit files."""
    address: str | None = Field(None, min_length=1, max_length=253)
    """The kit's IP address. Unset, TLKCore searches the network for the serial."""
    device_type: int | None = Field(None, ge=0)
    """With `address`: TLKCore's number for the model, which `hil doctor` shows after a search."""
    gain_db: float = Field(ge=-100, le=100)
    """The kit's gain, within the range that it reports."""
    antenna_kit: str | None = Field(None, min_length=1, max_length=200)
    """The AAKit's name: the kit then steers by angle. Unset, hil sets the gain and phase of each channel."""
    channels: tuple[PositiveInt, ...] | None = Field(None, max_length=256)
    """Without `antenna_kit`: the channel of each element, row by row. Unset, they count up from 1."""
    mirrored: bool = False
    """Set it if beams come out on the wrong side of broadside."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.address is None) != (self.device_type is None):
            raise ValueError("address and device_type go together. Give both, or neither to search")
        if self.channels is not None and self.antenna_kit is not None:
            raise ValueError("channels has no effect beside antenna_kit. Remove one of them")
        if self.channels is not None and sorted(self.channels) != list(range(1, len(self.channels) + 1)):
            raise ValueError(f"channels must list each of 1 to {len(self.channels)} once")
        return self


class SiversSettings(BridgedKit):
    """Sivers' EVK06002, through the vendor's driver."""

    folder: FilePath
    """The driver's folder, which holds `eder.py`."""
    arguments: dict[str, Setting] = Field(default_factory=dict)
    """Further arguments of `eder.Eder`, such as `rfm_type` or `eder_version`."""
    registers: dict[str, Annotated[int, Field(ge=0)]] = Field(default_factory=dict)
    """Registers to write after the set-up, by the driver's names for them. These set the kit's gains."""
    calibrate_dc: bool = True
    """Run the driver's calibration of the DC offset at start-up."""


class PhaserSettings(Section):
    """Analog Devices' ADALM-Phaser (CN0566), through pyadi-iio. It only receives."""

    uri: str = Field(max_length=1000)
    """The Raspberry Pi on the board, such as `ip:phaser.local`."""
    gain_code: int = Field(127, ge=1, le=127)
    """The gain code of the strongest element."""
    inverted: bool = True
    """Whether the spectrum arrives inverted. Set it to false if the sender's converter inverts it too."""
    mirrored: bool = False
    """Set it if beams come out on the wrong side of broadside."""
    timeout_s: float = Field(2.0, gt=0, le=600)
    """The longest that one command may take."""
    open_timeout_s: float = Field(60.0, gt=0, le=600)
    """The longest that connecting and setting the board up may take."""

    @field_validator("uri")
    @classmethod
    def _names_a_device(cls, uri: str) -> str:
        if not is_iio_address(uri):
            raise ValueError("name the board, as in ip:phaser.local")
        return uri


def is_iio_address(uri: str) -> bool:
    """With an empty URI, or a bare `ip:` or `usb:`, libiio would take any device that it finds."""
    kind, _, address = uri.partition(":")
    return kind in ("ip", "usb", "serial") and bool(address.strip())
