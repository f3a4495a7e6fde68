"""Where hil keeps what it can make again: trained models, compiled code and copies of policy classes."""

import os
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from fcntl import LOCK_EX, LOCK_NB, flock
from pathlib import Path


def user_cache() -> Path:
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "hil"


@contextmanager
def draft_of(path: Path) -> Iterator[Path]:
    """Where to write a file or folder of the cache, so that other processes see it whole or not at all."""
    with tempfile.TemporaryDirectory(dir=path.parent) as work:
        yield (draft := Path(work, path.name))
        draft.replace(path)


@contextmanager
def in_turn(path: Path, timeout_s: float) -> Iterator[None]:
    """An advisory lock, so that processes do not repeat work. After `timeout_s` the block runs without it."""
    deadline = time.monotonic() + timeout_s
    with path.open("a") as file:
        while time.monotonic() < deadline:
            try:
                flock(file, LOCK_EX | LOCK_NB)
                break
            except BlockingIOError:
                time.sleep(0.05)
        yield
