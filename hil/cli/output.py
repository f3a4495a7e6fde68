"""Results go to standard output; progress goes to standard error."""

import json
import os
import shlex
import sys
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from hil.files.display import Advance, aligned

_LOG_INTERVAL_S = 10.0


def print_json(result: Mapping[str, Any]) -> None:
    """Strict JSON: a figure that does not exist is None, never NaN."""
    print(json.dumps(result, allow_nan=False))


def log(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


def print_table(rows: Iterable[Sequence[str]]) -> None:
    for line in aligned(rows):
        print(line)


def shell_path(path: str | Path) -> str:
    """As it can be pasted into a command."""
    relative = os.path.relpath(path)
    return shlex.quote(os.path.abspath(path) if relative.startswith("..") else relative)


@contextmanager
def progress(title: str, *, bar: bool = True) -> Iterator[Advance]:
    """A bar on a terminal; elsewhere a line every ten seconds, which keeps an overnight log short."""
    if not (bar and sys.stderr.isatty()):
        yield _log_progress(title)
        return
    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeRemainingColumn

    columns = (
        TextColumn("{task.description}", markup=False),
        BarColumn(bar_width=24),
        MofNCompleteColumn(),
        TimeRemainingColumn(),
        TextColumn("{task.fields[note]}", markup=False),
    )
    with Progress(*columns, console=Console(stderr=True), transient=True, refresh_per_second=4) as live:
        task = live.add_task(title, total=None, note="")
        yield lambda done, total, note: live.update(task, completed=done, total=total, note=note)


def _log_progress(title: str) -> Advance:
    due = time.monotonic() + _LOG_INTERVAL_S

    def advance(done: int, total: int, note: str) -> None:
        nonlocal due
        if time.monotonic() >= due:
            due = time.monotonic() + _LOG_INTERVAL_S
            log(f"{title}: {done}/{total} {note}".rstrip())

    return advance
