"""Taking turns between the processes of one host."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from fcntl import LOCK_EX, LOCK_NB, flock
from pathlib import Path


@contextmanager
def in_turn(path: Path, timeout_s: float) -> Iterator[None]:
    """For work that is only better done alone: a holder that outstays `timeout_s` is passed over."""
    deadline = time.monotonic() + timeout_s
    with path.open("a") as file:
        while time.monotonic() < deadline:
            try:
                flock(file, LOCK_EX | LOCK_NB)
                break
            except BlockingIOError:
                time.sleep(0.05)
        yield
