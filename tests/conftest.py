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

from hil.files.cache import user_cache
from tests.forks.client import ADDRESS, HOOK, can_fork, fork_server, forking
from tests.quick import Quick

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
    parser.addoption(
        "--quick", action="store_true", help="only short tests with no process, browser or driver"
    )
    parser.addoption("--list-slow", action="store_true", help="with --quick, write tests/slow.txt afresh")


@pytest.hookimpl(wrapper=True, optionalhook=True)
def pytest_xdist_auto_num_workers(config):
    """One more than there are cores, since some test is nearly always waiting for a radio or a deadline."""
    workers = yield
    return (
        workers if config.getoption("quick") or "PYTEST_XDIST_AUTO_NUM_WORKERS" in os.environ else workers + 1
    )


def pytest_configure(config):
    if config.getoption("quick"):
        config.pluginmanager.register(Quick(config.getoption("list_slow")))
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
    wanted = not (pytestconfig.getoption("fresh") or pytestconfig.getoption("quick"))
    with fork_server() if wanted and can_fork() else nullcontext():
        yield


@pytest.fixture
def forked(monkeypatch):
    """For a test that calls the API: the roles and workers that it starts are forks."""
    if ADDRESS in (environment := forking(os.environ)):
        for name in (ADDRESS, "PYTHONPATH"):
            monkeypatch.setenv(name, environment[name])
        monkeypatch.setattr(sys, "path", [*sys.path, str(HOOK)])  # which a sweep hands to its workers


@pytest.fixture
def move_cache(monkeypatch):
    """Gives the test a cache of its own, but for the virtual radio, which takes seconds to compile."""
    usual = user_cache()

    def move(folder):
        monkeypatch.setattr("sim_backend.virtual.build.user_cache", lambda: usual)
        monkeypatch.setenv("XDG_CACHE_HOME", str(folder))

    return move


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
