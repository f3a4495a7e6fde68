"""From a device string to the one radio that it means, or an error that says why there is none."""

import threading
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from typing import Any

from hil.config.radio import device_arguments
from hil.files.cache import in_turn, user_cache
from hil.radio.findings import BenchError
from hil.radio.soapy.bindings import INSTALL, device_string, installed_drivers, load_bindings
from hil.radio.soapy.capabilities import driver_of
from hil.radio.soapy.driver_process import DriverProcess

_PACKAGES = {"lime": "lms7"}
_PLUTO = "Debian has no package for it: build SoapyPlutoSDR, or use conda-forge's soapysdr-module-plutosdr."
_REHEARSE = "To rehearse without a radio, add --virtual."
_ADDRESSES = ("uri", "hostname", "addr", "host")

_ONE_IN_A_PROCESS = {"plutosdr"}
"""SoapyPlutoSDR has one context, and keeps its first list of radios, for as long as the process lives."""
_SCANS_BY_OPENING = {"plutosdr", "hackrf", "lime"}
_SCAN_TIMEOUT_S = 30.0

_lock = threading.Lock()
_residents: dict[str, str] = {}


def open_driver(device: str) -> Any:
    """What has `enumerate` and `make` for this string: SoapySDR's own, or a `DriverProcess`."""
    driver, factory = driver_of(device), load_bindings().Device
    if driver not in _ONE_IN_A_PROCESS:
        return factory
    with _lock:
        return factory if _residents.setdefault(driver, device) == device else DriverProcess()


@contextmanager
def scanning(device: str) -> Iterator[None]:
    """Some drivers open every radio to list it, which hides it from a role that starts at the same time."""
    with ExitStack() as stack:
        if device_arguments(device)["driver"] in _SCANS_BY_OPENING:
            with suppress(OSError):
                user_cache().mkdir(parents=True, exist_ok=True)
                stack.enter_context(in_turn(user_cache() / "scan.lock", _SCAN_TIMEOUT_S))
        yield


def list_devices(arguments: str) -> list[dict[str, str]]:
    """The devices that match. The string must name a driver, or some modules would search the network."""
    wanted = device_arguments(arguments)
    assert wanted.get("driver")
    with ExitStack() as stack:
        stack.enter_context(scanning(arguments))
        apart = driver_of(arguments) in _ONE_IN_A_PROCESS
        factory = stack.enter_context(closing(DriverProcess())) if apart else load_bindings().Device
        return [dict(found) for found in factory.enumerate(device_string(wanted))]


def opening_arguments(device: str) -> dict[str, str]:
    wanted = device_arguments(device)
    # SoapyPlutoSDR heeds `hostname` only if its scan finds nothing, and otherwise opens what it found.
    if driver_of(device) == "plutosdr" and "hostname" in wanted and "uri" not in wanted:
        wanted["uri"] = f"ip:{wanted.pop('hostname')}"
    if driver_of(device) == "uhd":  # a B2xx holds 16 packets unless told otherwise, and ours may be short
        wanted.setdefault("num_recv_frames", "128")
    return wanted


def choose(side: str, device: str, found: list[dict[str, str]]) -> dict[str, str]:
    """The listed radio that SoapySDR will open; empty for one at an address that no scan reaches."""
    wanted, check = opening_arguments(device), f"{side} device"
    # A Pluto has no serial in the list, and one on USB may be listed by its network address too.
    for key, prefix in (("serial", ""), ("uri", "usb:")):
        names = sorted({name for each in found if (name := each.get(key)) and name.startswith(prefix)})
        if len(names) > 1 and (key == "serial" or found[0].get(key) != wanted.get(key)):
            raise BenchError(
                check,
                f"{side}.device `{device}` matches {len(names)} radios.",
                f"Add one of: {', '.join(f'{key}={name}' for name in names)}.",
            )
    if found:
        # What is listed takes the place of what was asked for.
        if "uri" in wanted and found[0].get("uri", wanted["uri"]) != wanted["uri"]:
            raise BenchError(
                check,
                f"For {side}.device `{device}`, the driver would open the radio at {found[0]['uri']}.",
                "If you mean that radio, write its address. Otherwise unplug it, or update the driver.",
            )
        return found[0]
    driver, drivers = wanted["driver"], installed_drivers()
    if drivers.get(driver, "missing"):
        state = f"did not load: {drivers[driver]}" if driver in drivers else "is not installed"
        raise BenchError(
            check,
            f"No radio matches {side}.device `{device}`: SoapySDR's driver `{driver}` {state}.",
            f"{driver_remedy(driver)} {_REHEARSE}",
        )
    if not any(wanted.get(key) for key in _ADDRESSES):
        raise not_found(side, device)
    return {}


def not_found(side: str, device: str, reason: str = "") -> BenchError:
    return BenchError(
        f"{side} device",
        f"No radio matches {side}.device `{device}`{reason and f': {reason}'}.",
        "Check its cable, power and USB permissions or network address, and close any other program that "
        f"uses it. `hil doctor` lists the radios that it sees, with their serials. {_REHEARSE}",
    )


def not_opened(side: str, device: str, reason: str) -> BenchError:
    """For a radio that SoapySDR lists, but does not open."""
    probe = f'`SoapySDRUtil --probe="{device}"`'
    if "make() no match" in reason:  # SoapySDR's own words; no driver was asked, so the radio is not at fault
        remedy = (
            f"SoapySDR handed it to no driver. If {probe} opens it, the Python bindings are at fault: "
            "install them from the same source as the library. If not, do so with the driver's module."
        )
    else:
        remedy = (
            f"That is the driver's own reason, and {probe} tries the radio without hil. Usual causes are "
            "missing firmware or FPGA images, USB permissions, and a radio that is already open. If the two "
            "ends share one radio, leave ue.device unset; if they do not, give each its serial."
        )
    return BenchError(
        f"{side} device",
        f"The radio `{device}` ({side}.device) was found but does not open: {reason}.",
        remedy,
    )


def driver_remedy(driver: str) -> str:
    if driver == "plutosdr":
        return _PLUTO
    return f"On Debian or Ubuntu: {INSTALL} soapysdr-module-{_PACKAGES.get(driver, driver)}."
