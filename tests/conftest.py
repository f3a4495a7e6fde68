import gc
import json
import os
import signal
import subprocess
import sys
from contextlib import nullcontext
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from tests.forks.client import can_fork, fork_server, forking

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("OMP_NUM_THREADS", "1")
# Tests move XDG_CACHE_HOME, and matplotlib would then list every font again.
os.environ.setdefault("MPLCONFIGDIR", str(Path(__file__).parents[1] / ".matplotlib_cache"))

settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=60, suppress_health_check=[HealthCheck.too_slow]
)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--fresh", action="store_true", help="start every command in a fresh interpreter")


def pytest_configure():
    gc.set_threshold(
        50_000, 20, 20
    )  # as it comes, Python looks through all of pytest's objects far too often
    if os.name == "posix":
        _hear_signals()


def pytest_collection_finish():
    gc.freeze()


def _hear_signals():
    """`nohup` ignores SIGHUP, a script's `&` ignores SIGINT, and children inherit that; but not a handler."""
    stops = {signal.SIGHUP, signal.SIGINT, signal.SIGQUIT, signal.SIGTERM}
    signal.pthread_sigmask(signal.SIG_UNBLOCK, stops)
    for number in stops:
        if signal.getsignal(number) == signal.SIG_IGN:
            signal.signal(number, lambda *_: None)


@pytest.fixture(scope="session", autouse=True)
def _fork_server(pytestconfig):
    with fork_server() if can_fork() and not pytestconfig.getoption("fresh") else nullcontext():
        yield


class Command:
    """Runs `hil` as a user would, in an empty folder."""

    def __init__(self, folder):
        self.folder = folder

    def __call__(self, *words, code=0, env=None, stdin=""):
        done = subprocess.run(
            [sys.executable, "-m", "hil", *map(str, words)],
            cwd=self.folder,
            env=forking({**os.environ, **(env or {})}),
            input=stdin,
            capture_output=True,
            text=True,
            timeout=280,
        )
        assert "Traceback" not in done.stderr, done.stderr
        assert done.returncode == code, done.stderr
        return done

    def json(self, *words, **options):
        return json.loads(self(*words, "--json", **options).stdout)


@pytest.fixture
def hil(tmp_path):
    return Command(tmp_path)
