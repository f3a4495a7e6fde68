"""Output folders: never overwritten, and written by one process at a time."""

import fcntl
import itertools
import os
import re
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from hil.errors import InputError


@contextmanager
def claim(out: Path | None, *, parent: str, name: str, resumable: bool = True) -> Iterator[Path]:
    """An empty folder: `out`, or a new dated one under `parent`. If it stays empty it is removed again."""
    if out is None:
        folder, made = _dated(Path(parent), name), True
    else:
        folder, made = out, not out.exists()
        if not made and not (out.is_dir() and not any(out.iterdir())):
            hint = ", or add --resume to continue it" if resumable and out.is_dir() else ""
            raise InputError(f"{out} already exists and is never overwritten. Choose another --out{hint}.")
        out.mkdir(parents=True, exist_ok=True)
    try:
        yield folder.absolute()
    finally:
        if made:
            with suppress(OSError):
                folder.rmdir()
                if out is None:
                    folder.parent.rmdir()


def _dated(parent: Path, name: str) -> Path:
    encoding = sys.getfilesystemencoding()
    name = name.encode(encoding, errors="replace").decode(encoding)  # the locale may not spell every letter
    label = re.sub(r"[^\w-]+", "-", name).strip("-")[:60] or "run"
    stem = f"{label}-{time.strftime('%Y%m%d-%H%M%S')}"
    names = itertools.chain([stem], (f"{stem}-{copy}" for copy in itertools.count(2)))
    while True:
        folder = parent / next(names)
        parent.mkdir(parents=True, exist_ok=True)
        with suppress(FileExistsError):
            folder.mkdir()
            return folder


@contextmanager
def locked(path: Path, wait_s: float = 5.0) -> Iterator[None]:
    """Hold the right to write to a folder or file. The wait lets the writer of a killed run finish."""
    descriptor = os.open(path, os.O_RDONLY)
    try:
        deadline = time.monotonic() + wait_s
        while not _try_lock(descriptor, fcntl.LOCK_EX):
            if time.monotonic() > deadline:
                raise InputError(f"{path} is being written by another process. Stop that one first.")
            time.sleep(0.05)
        yield
    finally:
        os.close(descriptor)


def in_use(path: Path) -> bool:
    """Whether a live process holds `locked` on it."""
    descriptor = os.open(path, os.O_RDONLY)
    try:
        return not _try_lock(descriptor, fcntl.LOCK_SH)
    finally:
        os.close(descriptor)


def _try_lock(descriptor: int, kind: int) -> bool:
    try:
        fcntl.flock(descriptor, kind | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    except OSError:
        pass  # Some network file systems cannot lock; SQLite's keys still refuse a doubled trial.
    return True
