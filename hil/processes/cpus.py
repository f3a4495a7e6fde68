"""Gives the front end a CPU of its own.

Linux tends to run processes that wake each other on one CPU. Two ends that start a round together would then
take turns.
"""

import os
from contextlib import suppress


def choose_frontend_cpu() -> int | None:
    """One that this process may use, or None if there is no choice. It varies from run to run."""
    allowed = sorted(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else []
    return allowed[os.getpid() % len(allowed)] if len(allowed) > 1 else None


def keep_apart(role: str, frontend_cpu: int) -> None:
    """Holds for this thread, and for those that it starts from now on."""
    with suppress(OSError):  # the machine's owner may have taken that CPU away
        others = os.sched_getaffinity(0) - {frontend_cpu}
        os.sched_setaffinity(0, {frontend_cpu} if role == "frontend" else others)
