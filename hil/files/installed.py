"""The entry points of the installed packages."""

import os
import sys
from contextlib import suppress
from functools import lru_cache
from importlib import metadata
from typing import Any


def entry_points(**wanted: str) -> metadata.EntryPoints:
    """As `importlib.metadata` gives them. It reads a file of every package, so that is done once.

    Installing a package changes a folder on the path, and they are then read again.
    """
    folders = []
    for folder in sys.path:
        with suppress(OSError):
            folders.append((os.path.abspath(folder), os.stat(folder or ".").st_mtime_ns))
    points: metadata.EntryPoints = _all_entry_points(tuple(folders)).select(**wanted)
    return points


@lru_cache(maxsize=1)
def _all_entry_points(folders: tuple[tuple[str, int], ...]) -> Any:
    return metadata.entry_points()
