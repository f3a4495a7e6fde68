"""A real Dask cluster on loopback."""

import json
import os
import signal
import socket
import subprocess
import sys
from contextlib import ExitStack, contextmanager

import pytest

import hil
from hil.errors import InputError, RunError
from hil.sweep import cluster
from hil.sweep.results import read_sweep
from tests.sweep.samples import small
from tests.sweep.test_workers import AXES, COMMAND, figures, gate, unbroken, waiting  # noqa: F401
from tests.workflows.processes import finish, started, wait_for

LOOPBACK = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")


@contextmanager
def dask(folder, role, *words):
    command = [sys.executable, "-m", f"distributed.cli.dask_{role}", *LOOPBACK, *words]
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    environment = {**os.environ, "DASK_TEMPORARY_DIRECTORY": str(folder)}
    with subprocess.Popen(command, cwd=folder, env=environment, **quiet) as process:
        try:
            yield process
        finally:
            process.kill()


@pytest.fixture
def scheduler(tmp_path):
    record = tmp_path / "scheduler.json"
    with dask(tmp_path, "scheduler", "--port", "0", "--scheduler-file", record) as process:
        wait_for(lambda: record.exists() and record.read_text().rstrip().endswith("}"))
        yield json.loads(record.read_text())["address"], process


def test_a_cluster_that_loses_a_worker_gives_the_same_rows(tmp_path, scheduler, gate):  # noqa: F811
    address, _ = scheduler
    with ExitStack() as stack:
        for threads in "12":
            stack.enter_context(dask(tmp_path, "worker", address, "--no-nanny", "--nthreads", threads))
        process = stack.enter_context(started(tmp_path, *COMMAND, *AXES, "--scheduler", address))
        os.kill(wait_for(lambda: waiting(tmp_path))[0], signal.SIGKILL)
        gate.unlink()
        finish(process)
    assert figures(read_sweep(tmp_path / "out").rows) == unbroken()


def test_a_class_that_has_no_file_runs_on_a_cluster(tmp_path, scheduler):
    class Likeliest(hil.Policy):
        def align(self, belief):
            beam = belief.prior.argmax()
            yield hil.Schedule([beam], [self.conditions.budget])
            return hil.Decision(beam)

    address, _ = scheduler
    with dask(tmp_path, "worker", address, "--no-nanny", "--nthreads", "1"):
        found = hil.sweep(policies=[Likeliest, "top-1"], snr_db=[-8], trials=300, scheduler=address)
    own, shipped = found.rows
    assert (own.policy, own.trials, own.mean_gain) == ("Likeliest", 300, shipped.mean_gain)


def test_a_cluster_without_workers_or_scheduler_ends_in_an_error(scheduler, monkeypatch):
    address, process = scheduler
    monkeypatch.setattr(cluster, "NO_WORKERS_S", 0.5)
    with pytest.raises(RunError, match=r"no workers.*--resume"):
        small("top-2", scheduler=address)

    def jobs():
        yield 1
        process.kill()

    monkeypatch.setattr(cluster, "NO_WORKERS_S", 100)
    pool = cluster.Cluster(address)
    try:
        with pytest.raises(RunError, match="--resume"):
            list(pool.map(max, jobs(), print))
    finally:
        pool.close()


def test_a_wrong_address_says_what_to_do(monkeypatch):
    with pytest.raises(InputError, match="tcp://HOST:PORT"):
        small("top-2", scheduler="pigeon://127.0.0.1:1")
    monkeypatch.setattr(cluster, "CONNECT_S", 0.3)
    with socket.socket() as unused, pytest.raises(RunError, match="No Dask scheduler answered"):
        unused.bind(("127.0.0.1", 0))
        small("top-2", scheduler=f"tcp://127.0.0.1:{unused.getsockname()[1]}")
