"""Keeps the interpreter from stalling a role for milliseconds."""

import gc
import sys
from collections.abc import Iterator
from contextlib import contextmanager

_SWITCH_INTERVAL_S = 0.0005
"""How long a thread that wakes waits for one that computes. Python's own 5 ms is several rounds' frames."""


@contextmanager
def short_stalls() -> Iterator[None]:
    """Enter once the role is set up: a full garbage collection then skips all that the set-up made, which
    would take it tens of milliseconds."""
    interval_s, frozen = sys.getswitchinterval(), gc.get_freeze_count()
    sys.setswitchinterval(min(interval_s, _SWITCH_INTERVAL_S))
    gc.freeze()
    try:
        yield
    finally:
        sys.setswitchinterval(interval_s)
        if not frozen:
            gc.unfreeze()
