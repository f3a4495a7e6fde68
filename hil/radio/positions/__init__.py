"""Where a real UE is: at a fixed place, at the waypoints of a file, or where gpsd says."""

from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from hil.config.positions import PositionSettings
    from hil.radio.interfaces import Locator


@contextmanager
def open_locator(settings: "PositionSettings", features: Sequence[str]) -> Iterator["Locator"]:
    """A locator whose fixes hold these features. Files and names are checked here, before any trial."""
    from hil.radio.positions.gpsd import GpsdLocator
    from hil.radio.positions.waypoints import FixedLocator, WaypointLocator

    if settings.source == "gpsd":
        with closing(GpsdLocator(settings, features)) as locator:
            yield locator
    elif settings.source == "waypoints":
        yield WaypointLocator(settings, features)
    else:
        yield FixedLocator(settings, features)


def trials_covered(settings: "PositionSettings") -> int | None:
    """How many trials the waypoint file covers, or None for a source that never runs out."""
    from hil.radio.positions.waypoints import read_waypoints

    return read_waypoints(settings).trials if settings.source == "waypoints" else None
