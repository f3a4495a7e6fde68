"""What each driver can do. SoapySDR's own queries are unreliable, so probing.py tests a radio as it opens.

SoapyUHD reports no timed commands although they work, and the other drivers accept them and do nothing. This
table holds what cannot be tested, and what a profile is checked against before any radio is open.
"""

from dataclasses import asdict, dataclass, replace
from typing import Any

from hil.config.radio import CapabilityOverrides, device_arguments
from hil.radio.soapy.usrp import UsrpModel

_PACKET_S = 5e-4


@dataclass(frozen=True)
class Capabilities:
    """Most fields are described in `CapabilityOverrides`. The defaults suit a driver that we do not know."""

    hardware_time: bool = False
    timed_gpio: bool = False
    queue_depth: int = 128
    command_latency_s: float = 2e-5
    acknowledges_bursts: bool = False
    whole_buffers: bool = True
    gpio_control_register: bool = False
    error_as_count: int = 0
    buffers_bursts: bool = True
    """The driver passes timed samples on in whole buffers, and fills a burst's last one with zeros."""
    time_from_receiver: bool = False
    """Hardware time and reports of late packets are updated only by received packets."""
    times_each_packet: bool = False
    """A late packet is dropped alone, and one with no time of its own is then sent at once."""
    shares_oscillator: bool = False
    """At the transmitter's frequency, the receiver switches its own oscillator off and uses that one."""
    samples_in_flight: int = 0
    """Zeros that the driver keeps queued ahead of an untimed burst."""
    reports_lateness: bool = False
    """The radio itself says when a burst was late. The host's own guess would only add false alarms."""
    packet_argument: str = ""
    """The stream argument that sets the samples in a received packet."""
    acknowledges_each_channel: bool = False
    """A burst on n channels is acknowledged n times."""
    timed_multichannel_start: bool = False
    """Reception on several channels must be given a start time, so that they are aligned."""
    unrouted_banks: tuple[str, ...] = ()
    """GPIO banks that take writes and read them back, but reach no connector."""
    unknown: tuple[str, ...] = ()
    """The fields that neither the table nor the profile gives."""

    def facts(self) -> dict[str, Any]:
        return {name: value for name, value in asdict(self).items() if not isinstance(value, tuple)}

    def short_packets(self, rate_hz: float, usrp: UsrpModel | None, device: str) -> dict[str, int]:
        """A capture ends only when its last packet is full, which at a low rate takes milliseconds."""
        samples = max(round(rate_hz * _PACKET_S), 128)
        if not self.packet_argument or samples > 1024:
            return {}
        if usrp:
            return usrp.packet_arguments(samples, driver_arguments(device))
        return {self.packet_argument: samples}

    def may(self, name: str) -> bool:
        """Whether it has this ability, or might yet be found to."""
        return bool(getattr(self, name)) or name in self.unknown


DRIVERS = {
    "uhd": Capabilities(
        hardware_time=True,
        timed_gpio=True,
        # An RFNoC radio's FIFO has 512 words, and a timed write takes 6. UHD before 4.10 counts 5, and so
        # takes more writes without blocking than fit.
        queue_depth=512 // 6,
        acknowledges_bursts=True,
        whole_buffers=False,
        gpio_control_register=True,
        reports_lateness=True,
        packet_argument="spp",
        acknowledges_each_channel=True,
        timed_multichannel_start=True,
        # The connector follows radio A until `set_gpio_src` is called, which SoapyUHD never does.
        unrouted_banks=("FP0B",),
        buffers_bursts=False,
    ),
    "bladerf": Capabilities(hardware_time=True, acknowledges_bursts=True, whole_buffers=False),
    "lime": Capabilities(
        hardware_time=True,
        whole_buffers=False,
        buffers_bursts=False,
        time_from_receiver=True,
        times_each_packet=True,
        shares_oscillator=True,
    ),
    # A failed write returns the log level SOAPY_SDR_ERROR, which looks like three samples written.
    "plutosdr": Capabilities(error_as_count=3),
    # libhackrf's four transfers, and the radio's own buffer.
    "hackrf": Capabilities(samples_in_flight=4 * 131_072 + 16_384),
}
_TRIED = ("hardware_time", "timed_gpio", "acknowledges_bursts", "gpio_control_register")


def driver_of(device: str) -> str:
    """The driver that does the work, which for a SoapyRemote device is the one on the server."""
    arguments = device_arguments(device)
    return arguments.get("remote:driver", arguments["driver"])


def driver_arguments(device: str) -> dict[str, str]:
    """As the driver gets them: SoapyRemote passes `remote:key` on as `key`."""
    arguments = device_arguments(device)
    return arguments | {key.removeprefix("remote:"): value for key, value in arguments.items() if ":" in key}


def capabilities_of(device: str, overrides: CapabilityOverrides) -> Capabilities:
    stated = overrides.model_dump(exclude_none=True)
    unknown = Capabilities(unknown=tuple(name for name in _TRIED if name not in stated))
    return replace(DRIVERS.get(driver_of(device), unknown), **stated)
