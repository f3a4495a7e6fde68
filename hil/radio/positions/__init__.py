"""Where a real UE is: at a fixed place, at the waypoints of a file, or where gpsd says."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from hil.config.positions import PositionSettings
    from hil.radio.interfaces import Locator


@contextmanager
def open_locator(settings: "PositionSettings", features: Sequence[str]) -> Iterator["Locator"]:
    """A locator whose fixes hold these features. Files and names are checked here, before any trial."""
    from hil.radio.positions.gpsd import GpsdLocator
    from hil.radio.positions.sensor import with_sensor
    from hil.radio.positions.waypoints import FixedLocator, WaypointLocator

    located = settings.unsensed(features)
    with ExitStack() as stack:
        locator: Locator
        if settings.source == "gpsd":
            locator = stack.enter_context(closing(GpsdLocator(settings, located)))
        else:
            locator = (WaypointLocator if settings.source == "waypoints" else FixedLocator)(settings, located)
        yield stack.enter_context(with_sensor(locator, settings, features))


def trials_covered(settings: "PositionSettings") -> int | None:
    """How many trials the waypoint file covers, or None for a source that never runs out."""
    from hil.radio.positions.waypoints import read_waypoints

    return read_waypoints(settings).trials if settings.source == "waypoints" else None
