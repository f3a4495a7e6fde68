"""A run's live page, served by a process of its own, which takes no time from the one that starts it."""

import os
import socket
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path
from typing import Self

from hil.errors import InputError
from hil.files.display import link_to
from hil.report.live.run_view import run_view
from hil.report.live.server import LiveServer, listen, url_of
from hil.store.folder import in_use
from hil.store.reader import RunStore, is_run
from hil.sweep.results import is_sweep

_LAST_LOOK_S = 1.5
"""Long enough for an open page to ask once more, and so to learn how the run ended."""
_START_S = 3.0


class Watcher:
    """Serves at `url` until it is closed, or this process ends. It is also a context manager."""

    def __init__(self, port: int | None = None) -> None:
        """Takes the port at once, so that a taken one is found before anything is run."""
        self._listener = listen(port)
        self._process: subprocess.Popen[bytes] | None = None
        self.url = url_of(self._listener)

    def show(self, folder: Path) -> Self:
        """Start serving this folder, which may still be waiting for its run."""
        with self._listener as listener:
            self._process = subprocess.Popen(
                [sys.executable, "-P", "-m", __name__, folder.absolute(), str(listener.fileno())],
                stdin=subprocess.PIPE,
                stdout=subprocess.DEVNULL,
                pass_fds=[listener.fileno()],
                env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
                process_group=0,  # Ctrl-C is for the run, whose end the page should show
            )
        return self

    def close(self) -> None:
        self._listener.close()
        if self._process and self._process.stdin and not self._process.stdin.closed:
            self._process.stdin.close()
            try:
                with suppress(subprocess.TimeoutExpired):
                    self._process.wait(_LAST_LOOK_S + 1)
            finally:
                self._process.kill()
                self._process.wait()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"Watcher({self.url})"

    def _repr_html_(self) -> str:
        return link_to(self.url)


def find_run(path: str | os.PathLike[str]) -> Path:
    """The folder of a run that exists, or is starting. One that was started a moment ago is waited for."""
    folder, deadline = Path(path).expanduser(), time.monotonic() + _START_S
    if is_sweep(folder):
        raise InputError(f"{folder} is a sweep, which `hil report` shows. Watch a run, or one in its runs/.")
    while not folder.exists() or (folder.is_dir() and not is_run(folder)):
        if folder.exists() and in_use(folder):
            return folder
        if time.monotonic() > deadline:
            break
        time.sleep(0.1)
    with RunStore(folder) as store:
        return store.folder


def _serve(folder: str, descriptor: str) -> None:
    with LiveServer(run_view(Path(folder)), socket.socket(fileno=int(descriptor))) as server:
        sys.stdin.read()  # the parent never writes, so this returns when it closes the pipe or dies
        if server.has_open_page:
            time.sleep(_LAST_LOOK_S)


if __name__ == "__main__":
    _serve(*sys.argv[1:])
