"""Spares hundreds of commands their imports, by having them forked from a process that has made them.

Start a process with `forking(environment)`, and each `hil` in it is a fork, as are its roles and workers,
and `python -c CODE --forked`. Its output, files and exit code are as ever, but its process id is that of a
stand-in. So a test of signals, of processes or of imports starts a fresh interpreter, as all do with
`pytest --fresh`. Forks also share the seed of `hash`, and so the order of a set of strings: to show that
a result does not depend on that, compare with this process or with a fresh one.
"""

import os
import socket
import subprocess
import sys
import tempfile
from contextlib import contextmanager
from pathlib import Path

ADDRESS = "HIL_TEST_FORK_SERVER"
HOOK = Path(__file__).with_name("hook")
ROOT = Path(__file__).parents[2]

_server = None


class _Server:
    """Starts when it is first needed, with the environment that no test had yet changed."""

    def __init__(self, folder):
        self._address, self._environment, self._process = f"{folder}/socket", dict(os.environ), None

    def address(self):
        if self._process is None:
            with socket.socket(socket.AF_UNIX, socket.SOCK_SEQPACKET) as listener:
                listener.bind(self._address)
                listener.listen()
                self._process = subprocess.Popen(
                    [sys.executable, "-m", "tests.forks.server", str(listener.fileno())],
                    cwd=ROOT,
                    env=self._environment,
                    pass_fds=[listener.fileno()],
                    start_new_session=True,
                    **dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE),
                )
        assert self._process.poll() is None, self._process.stderr.read().decode()
        return self._address

    def close(self):
        if self._process:
            self._process.communicate(timeout=60)


@contextmanager
def fork_server():
    global _server
    with tempfile.TemporaryDirectory(prefix="forks-", dir="/tmp") as folder:  # a socket's path must be short
        _server = _Server(folder)
        try:
            yield
        finally:
            _server.close()
            _server = None


def can_fork():
    try:
        os.close(os.pidfd_open(os.getpid()))
    except (AttributeError, OSError):
        return False
    return True


def forking(environment):
    if _server is None:
        return dict(environment)
    path = os.pathsep.join(filter(None, [environment.get("PYTHONPATH"), str(HOOK)]))
    return {**environment, "PYTHONPATH": path, ADDRESS: _server.address()}
