"""What differs between USRP models, and that SoapyUHD does not report. From UHD's host and FPGA sources."""

import re
import warnings
from collections.abc import Mapping
from dataclasses import dataclass

from hil.errors import HilWarning

_HALF_BAND_TAPS, _CIC_ORDER, _HIGHEST_CIC_RATIO = 47, 4, 255
_ETHERNET_FRAME_BYTES = 1472
"""The UDP payload of a standard Ethernet frame: 364 samples and a header. PCIe takes that size too."""
_X4X0_PIN_SOURCES = {"GPIOA": "DB0_RF0", "GPIOB": "DB1_RF0"}
"""For each bank, the source that `set_gpio_src` must give a pin for it to follow that bank."""
_FURTHER_MOTHERBOARD = re.compile(r"(addr|mgmt_addr|resource|serial|name)0*[1-9]\d*")
"""UHD numbers the keys of each motherboard from 0."""


@dataclass(frozen=True)
class UsrpModel:
    half_bands: int = 3
    """Half-band interpolators in the digital up-converter, ahead of its CIC filter."""
    master_clocks_hz: tuple[float, ...] = ()
    """The choices of the device argument `master_clock_rate`. Empty where it is not a short list."""
    rfnoc: bool = True
    bandwidth_resets_tuning: bool = False
    """Setting a bandwidth initialises the daughterboard again, in both directions."""

    def filter_delay_s(self, master_clock_hz: float, rate_hz: float) -> float:
        """Group delay of the up-converter, by which a sample leaves after a pin change of the same time.

        With h half-band filters of 47 taps, and a CIC filter of order 4 and ratio R, it is
        23 (1 - 2^-h) / rate + 2 (R - 1) / master clock. The converters and the RF path are not counted.
        """
        stages, cic_ratio = self._stages(max(round(master_clock_hz / rate_hz), 1))
        half_bands_s = (_HALF_BAND_TAPS - 1) / 2 * (1 - 0.5**stages) / rate_hz
        return half_bands_s + _CIC_ORDER * (cic_ratio - 1) / 2 / master_clock_hz

    def master_clock_for(self, rate_hz: float) -> float | None:
        """The first that the radio can divide down to this sample rate."""
        for clock_hz in self.master_clocks_hz:
            ratio = max(round(clock_hz / rate_hz), 1)
            if abs(clock_hz / ratio / rate_hz - 1) <= 1e-7 and self._stages(ratio)[1] <= _HIGHEST_CIC_RATIO:
                return clock_hz
        return None

    def packet_arguments(self, samples: int, device_arguments: Mapping[str, str]) -> dict[str, int]:
        """Stream arguments for short received packets. On RFNoC radios `spp` only sizes the host's reads."""
        if not self.rfnoc:
            return {"spp": samples}
        # UHD puts a stream's frame size above the device's, and does not hold it to the link's MTU.
        if device_arguments.keys() & {"recv_frame_size", "mtu"}:
            return {}
        return {"recv_frame_size": _ETHERNET_FRAME_BYTES}

    def _stages(self, ratio: int) -> tuple[int, int]:
        """UHD uses a half-band filter for each factor of 2 that it can, and the CIC filter for the rest."""
        stages = 0
        while stages < self.half_bands and ratio % 2 == 0:
            stages, ratio = stages + 1, ratio // 2
        return stages, ratio


_MODELS = {
    ("b2",): UsrpModel(half_bands=2, rfnoc=False),
    ("x3", "ni-2974"): UsrpModel(master_clocks_hz=(200e6, 184.32e6)),
    ("n30", "n31"): UsrpModel(master_clocks_hz=(125e6, 122.88e6, 153.6e6), bandwidth_resets_tuning=True),
    ("n32",): UsrpModel(master_clocks_hz=(245.76e6, 250e6, 200e6)),
    ("x41",): UsrpModel(master_clocks_hz=(245.76e6, 250e6)),
    ("e3",): UsrpModel(),
}
"""By how the motherboard's name begins."""


def usrp_model(driver: str, hardware: str) -> UsrpModel | None:
    """None for another make of radio, or a USRP that is not listed."""
    named = (model for prefixes, model in _MODELS.items() if hardware.lower().startswith(prefixes))
    return next(named, None) if driver == "uhd" else None


def warn_of_limits(side: str, device_arguments: Mapping[str, str], bank: str | None) -> None:
    """Of what a profile needs that SoapyUHD can neither do nor check."""
    if any(_FURTHER_MOTHERBOARD.fullmatch(key) for key in device_arguments):
        warnings.warn(
            f"{side}.device names several motherboards, of which SoapyUHD sets and checks the clock and time "
            "sources of the first alone. Channels on the others may be out of step: use one motherboard, "
            "or give them one reference and PPS, and put `clock_source=external,time_source=external` in "
            "the device string.",
            HilWarning,
            stacklevel=1,
        )
    if bank in _X4X0_PIN_SOURCES:
        warnings.warn(
            f"The pins of {bank} on the radio of `{side}` move only once they are routed, which SoapyUHD can "
            f"neither do nor see. Route them to {_X4X0_PIN_SOURCES[bank]} with UHD's `set_gpio_src` after "
            "each start of the radio, and let `hil doctor` prove them.",
            HilWarning,
            stacklevel=1,
        )
