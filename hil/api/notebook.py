"""Progress and links in a notebook's cell. Outside a kernel, no progress is shown."""

import html
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from hil.files.display import Advance, link_to

_UPDATE_S = 0.5


def _display() -> Any:
    """IPython's `display`, if this is a kernel."""
    ipython = sys.modules.get("IPython")
    return ipython.display.display if ipython and hasattr(ipython.get_ipython(), "kernel") else None


def log(text: str) -> None:
    if _display():
        print(text, file=sys.stderr)


def announce(url: str) -> None:
    text = f"Live page: {url}"
    if display := _display():
        display({"text/plain": text, "text/html": link_to(url)}, raw=True)
    else:
        print(text, file=sys.stderr)


@contextmanager
def progress(title: str, advance: Advance | None) -> Iterator[Advance]:
    """The caller's own `advance`, or else a bar in the cell, which goes when the work ends."""
    display = _display()
    if advance or not display:
        yield advance or (lambda done, total, note: None)
        return
    handle, due = None, time.monotonic() + _UPDATE_S

    def show(done: int, total: int, note: str) -> None:
        nonlocal handle, due
        if time.monotonic() >= due:
            due = time.monotonic() + _UPDATE_S
            text = f"{title}: {done:,} of {total:,} {note}"
            bar = f'<progress value="{done}" max="{total}"></progress> {html.escape(text)}'
            content = {"text/plain": text, "text/html": bar}
            if handle:
                handle.update(content, raw=True)
            else:
                handle = display(content, raw=True, display_id=True)

    try:
        yield show
    finally:
        if handle:
            handle.update({"text/plain": ""}, raw=True)
