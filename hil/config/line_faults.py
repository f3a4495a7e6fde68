"""Faults in the cable between a virtual radio's pins and its array."""

from typing import Literal

from hil.config.section import Section
from hil.config.steering import Pin


class LineFaults(Section):
    """As on a USRP, every output still reads back its own register, so only received power shows them."""

    dead: tuple[Pin, ...] = ()
    """Pins whose wire is cut, missing or tied to ground. The array reads them as low."""
    stuck_high: tuple[Pin, ...] = ()
    """Pins that the array always reads as high."""
    shorted: tuple[tuple[Pin, Pin], ...] = ()
    """Pairs of pins that are joined, such as `[[2, 3]]`."""
    short_level: Literal["low", "high"] = "low"
    """What joined pins both read while they are driven apart."""
    unrouted: bool = False
    """The bank does not reach the connector at all, as on an X4x0 that has not been set up."""
