"""Tells whether two device strings have opened two radios."""

import hashlib
import socket
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from hil.radio.findings import BenchError


def radio_id(driver: str, serial: str, address: Mapping[str, str]) -> str:
    """The same for one radio, however it is reached. With no serial: for one address on one host."""
    place = serial.lower() or (_host(), sorted(address.items()))
    return hashlib.sha256(repr((driver, place)).encode()).hexdigest()[:16]


def check_two_radios(frontend: Any, ue: Any) -> None:
    """Takes what `Backend.describe` says of each side. One radio that is meant for both has no `radio_id`."""
    if not (isinstance(frontend, dict) and isinstance(ue, dict)):  # a backend may describe itself in any way
        return
    if frontend.get("radio_id") and frontend["radio_id"] == ue.get("radio_id"):
        serial = ue.get("serial")
        raise BenchError(
            "two radios",
            f"frontend.device and ue.device open the same radio: {ue.get('hardware')}"
            + (f", serial {serial}." if serial else "."),
            "Give each its own serial or address; `hil doctor` lists them. If one radio is to serve both "
            "ends, remove ue.device.",
        )


def _host() -> str:
    with suppress(OSError):  # the hosts of a lab are often clones, with one name
        return Path("/proc/sys/kernel/random/boot_id").read_text()
    return socket.gethostname()
