"""Output folders: never overwritten, and written by one process at a time."""

import fcntl
import itertools
import os
import re
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from pathlib import Path
from typing import BinaryIO

from hil.errors import InputError, explain

_CLAIM_FILE = ".claimed"
"""Locked by the job that has the folder. It also keeps a folder with no results yet from being removed."""
_WAIT_S = 5.0
"""Lets the writer of a killed or failing job finish."""
_TRIES = 100
"""Of making a folder, whose parent a failing job may remove at the same moment."""


@contextmanager
def claim(out: Path | None, *, parent: str, name: str, resumable: bool = True) -> Iterator[Path]:
    """An empty folder for this job alone: `out`, or a `dated_folder`. A new one left empty is removed."""
    with dated_folder(parent, name) if out is None else nullcontext(out) as folder:
        deadline, made = time.monotonic() + _WAIT_S, False
        while True:
            _check_empty(folder, resumable)
            made = _make(folder) or made
            try:
                if lock := _take(folder / _CLAIM_FILE):
                    break
            except OSError as error:
                raise explain(OSError(error.errno, error.strerror, str(folder))) from None
            if time.monotonic() > deadline:
                raise InputError(f"Another job is starting in {folder}. Choose another --out.")
            time.sleep(0.05)
        absolute = folder.absolute()
        try:
            _check_empty(folder, resumable)  # the job that had it may have finished meanwhile
            yield absolute
        finally:
            with suppress(OSError):
                with lock:
                    (absolute / _CLAIM_FILE).unlink()
                if made:
                    absolute.rmdir()


@contextmanager
def dated_folder(parent: str, name: str) -> Iterator[Path]:
    """A new folder under `parent`, named after `name` and the time. If it stays empty it is removed again."""
    encoding = sys.getfilesystemencoding()
    name = name.encode(encoding, errors="replace").decode(encoding)  # the locale may not spell every letter
    label = re.sub(r"[^\w-]+", "-", name).strip("-")[:60] or "run"
    stem = f"{label}-{time.strftime('%Y%m%d-%H%M%S')}"
    names = itertools.chain([stem], (f"{stem}-{copy}" for copy in itertools.count(2)))
    folder = next(filter(_make, (Path(parent, each).absolute() for each in names)))
    try:
        yield folder
    finally:
        with suppress(OSError):
            folder.rmdir()
            folder.parent.rmdir()


def _check_empty(folder: Path, resumable: bool) -> None:
    try:
        if set(os.listdir(folder)) <= {_CLAIM_FILE}:
            return
    except (FileNotFoundError, NotADirectoryError):
        if not (folder.is_symlink() or folder.is_file()):
            return
    hint = ", or add --resume to continue it" if resumable and folder.is_dir() else ""
    raise InputError(f"{folder} already exists and is never overwritten. Choose another --out{hint}.")


def _make(folder: Path, tries: int = _TRIES) -> bool:
    """Whether this call made the folder."""
    try:
        folder.mkdir(parents=True)
    except (FileExistsError, FileNotFoundError):
        if os.path.lexists(folder):
            return False
        if tries == 1:
            raise
        return _make(folder, tries - 1)
    return True


def _take(path: Path) -> BinaryIO | None:
    """The file, locked. None if another job holds it, or has just removed it or its folder."""
    with suppress(FileNotFoundError), ExitStack() as stack:
        file = stack.enter_context(path.open("ab"))
        if _try_lock(file.fileno(), fcntl.LOCK_EX) and os.path.samestat(os.fstat(file.fileno()), path.stat()):
            stack.pop_all()
            return file
    return None


@contextmanager
def locked(path: Path) -> Iterator[None]:
    """Hold the right to write to a folder or file."""
    descriptor = os.open(path, os.O_RDONLY)
    try:
        deadline = time.monotonic() + _WAIT_S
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
