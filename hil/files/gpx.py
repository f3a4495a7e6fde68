"""The points of a GPX file as rows of a table."""

import re
from pathlib import Path

from hil.errors import InputError
from hil.files.stored import named_damage
from hil.files.text import read_text

LIMIT_BYTES = 64 << 20
_HEADER = ["name", "lat", "lon", "ele", "time"]


def is_gpx(start: str) -> bool:
    return re.match(r"\s*<.*?(?<=[<:])gpx[\s>]", start, re.DOTALL) is not None


def gpx_rows(path: Path, notes: list[str]) -> list[list[str]]:
    """A header, then its waypoints; if it has none, the points of its routes, or else of its tracks."""
    from defusedxml import ElementTree

    with named_damage(path, "a GPX file"):
        root = ElementTree.fromstring(read_text(path, LIMIT_BYTES).lstrip())
    found = {tag: points for tag in ("wpt", "rtept", "trkpt") if (points := root.findall(f".//{{*}}{tag}"))}
    if not found:
        raise InputError(f"{path} is a GPX file with no waypoint, route or track. Add the places to it.")
    tag, *others = found
    notes += [f"Its `{tag}` points are read, and its `{other}` points are not." for other in others]
    rows = [
        [point.get(key) or point.findtext(f"{{*}}{key}") or "" for key in _HEADER] for point in found[tag]
    ]
    return [_HEADER, *rows]
