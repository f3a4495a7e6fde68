"""An open SoapySDR device, whose exceptions become errors that say what to do."""

import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

from hil.radio.clock import Clock
from hil.radio.findings import BenchError, Finding
from hil.radio.identity import radio_id
from hil.radio.soapy.bindings import device_string
from hil.radio.soapy.capabilities import driver_of
from hil.radio.soapy.discovery import choose, not_found, not_opened, open_driver, opening_arguments, scanning
from hil.radio.soapy.driver_process import DriverProcess
from hil.radio.soapy.usrp import usrp_model

TX, RX = 0, 1

_SERIAL_KEYS = ("serial", "hw_serial", "mboard_serial", "boardSerialNumber")
_stopwatches: list[defaultdict[str, list[float]]] = []


@contextmanager
def timing_calls(durations_s: defaultdict[str, list[float]]) -> Iterator[None]:
    """Meanwhile, each call of a driver adds how long it took, under a name such as "ue readStream"."""
    _stopwatches.append(durations_s)
    try:
        yield
    finally:
        _stopwatches.pop()


class Device:
    """`side` is "frontend" or "ue": the section of the profile that messages point to."""

    def __init__(self, side: str, arguments: str, clock: Clock) -> None:
        self.side, self.arguments, self.clock = side, arguments, clock
        self._applied: dict[tuple[str, int, int], float] = {}
        self.sources: dict[str, str] | None = None
        """What `sources.initialise` read back. None until it has run."""
        wanted, driver = opening_arguments(arguments), open_driver(arguments)
        with ExitStack() as undo:
            if isinstance(driver, DriverProcess):
                undo.callback(driver.close)
            with scanning(arguments):
                found, self.raw = _open(side, arguments, driver)
            undo.callback(self.close)
            info = {str(key): str(value) for key, value in dict(self.call("getHardwareInfo")).items()}
            serials = (found.get("serial", ""), *(info.get(key, "") for key in _SERIAL_KEYS))
            serial = next((text for text in serials if text.strip("0x ")), "")
            if serial and "serial" not in found and wanted.get("serial", "").lower() not in serial.lower():
                raise BenchError(
                    f"{side} device",
                    f"{side}.device `{arguments}` opened the radio with serial {serial}: its driver does "
                    "not choose by serial.",
                    "Give the radio's address instead, as in uri=usb:1.4.5. `hil doctor` lists them.",
                )
            self.identity: dict[str, Any] = {
                "hardware": self.call("getHardwareKey"),
                "serial": serial,
                "hardware_info": info,
            }
            self.radio_id = radio_id(driver_of(arguments), serial, found or wanted)
            self.usrp = usrp_model(driver_of(arguments), self.identity["hardware"])
            undo.pop_all()

    def call(self, method: str, *arguments: Any) -> Any:
        """The bindings take plain int, float and str alone, and never numpy's scalars."""
        began = time.perf_counter()
        try:
            return getattr(self.raw, method)(*arguments)
        except (RuntimeError, ValueError) as error:
            raise BenchError(
                f"{self.side} device",
                f"The radio of `{self.side}` failed in {method}: {error}.",
                "Check its cable and power, then run `hil doctor` with this profile.",
            ) from error
        finally:
            for durations_s in _stopwatches:
                durations_s[f"{self.side} {method}"].append(time.perf_counter() - began)

    def set_once(self, method: str, direction: int, channel: int, value_hz: float) -> None:
        """Skips a value that is already set. A new rate can restart the time, and a bandwidth the tuning."""
        if self._applied.get((method, direction, channel)) != value_hz:
            self.call(method, direction, channel, float(value_hz))
            self._applied[method, direction, channel] = value_hz

    @property
    def follows_reference(self) -> bool:
        """Whether it was told to lock to a reference other than its own oscillator."""
        return (self.sources or {}).get("clock_source", "internal") not in ("internal", "mboard")

    def finding(self, side: str) -> Finding:
        serial = self.identity["serial"]
        return Finding(f"{side} device", "ok", self.identity["hardware"] + (serial and f", serial {serial}"))

    def close(self) -> None:
        with suppress(RuntimeError, ValueError):
            self.raw.close()


def _open(side: str, arguments: str, driver: Any) -> tuple[dict[str, str], Any]:
    wanted, found = device_string(opening_arguments(arguments)), {}
    try:
        found = choose(side, arguments, [dict(each) for each in driver.enumerate(wanted)])
        return found, driver.make(wanted)
    except (RuntimeError, ValueError) as error:
        refusal = not_opened if found else not_found
        raise refusal(side, arguments, str(error).strip().rstrip(".")) from error
