"""Where jobs run: in this process, or in worker processes on this machine.

The standard library's pools either fork a process that has threads, or import the user's script again in
each worker; and their workers outlive a killed parent.
"""

import os
import queue
import socket
import subprocess
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from multiprocessing.connection import Connection
from typing import Any, Protocol, TypeVar

from hil.errors import RunError

Job = TypeVar("Job")
Result = TypeVar("Result")
Steps = Callable[[int], None]
"""Told of further steps of work as they are done."""

JOBS_AHEAD = 8
"""Jobs handed out for each worker before their results are taken. This is what bounds memory."""


class WorkerPool(Protocol):
    @property
    def size(self) -> int:
        """Jobs that can run at once."""

    def map(
        self, function: Callable[[Job, Steps], Result], jobs: Iterable[Job], steps: Steps
    ) -> Iterator[tuple[Job, Result]]:
        """Results in the order of the jobs. `steps` is called from the caller's thread."""

    def close(self) -> None:
        """Abandon whatever is still running."""


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class ThisProcess:
    size = 1

    def map(
        self, function: Callable[[Job, Steps], Result], jobs: Iterable[Job], steps: Steps
    ) -> Iterator[tuple[Job, Result]]:
        for job in jobs:
            yield job, function(job, steps)

    def close(self) -> None:
        pass


class _Worker:
    def __init__(self, lifeline: int) -> None:
        ours, theirs = socket.socketpair()
        single = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
        with theirs:
            self.process = subprocess.Popen(
                [sys.executable, "-P", "-m", "hil.sweep.worker", str(theirs.fileno()), str(lifeline)],
                stdin=subprocess.DEVNULL,
                stdout=2,  # a print in a user's policy must not spoil --json
                pass_fds=(theirs.fileno(), lifeline),
                env={**os.environ, **single, "PYTHONPATH": os.pathsep.join(p or "." for p in sys.path)},
                process_group=0,  # Ctrl-C is for the parent, which then ends the workers
            )
        self.connection = Connection(ours.detach())

    def call(self, function: Callable[..., Any], job: Any, steps: Steps) -> tuple[str, Any]:
        try:
            self.connection.send((function, job))
            while (message := self.connection.recv())[0] == "steps":
                steps(message[1])
        except (EOFError, OSError):
            return "died", self.process.wait()
        return message


class Processes:
    """Workers start when first needed. A job whose worker dies is tried once more on a new one."""

    def __init__(self, count: int) -> None:
        self.size = count
        self._threads = ThreadPoolExecutor(count)
        self._own = threading.local()
        self._workers: list[_Worker] = []
        self._lock = threading.Lock()
        self._closed = False
        self._lifeline = os.pipe()
        self._steps: queue.SimpleQueue[int] = queue.SimpleQueue()

    def map(
        self, function: Callable[[Job, Steps], Result], jobs: Iterable[Job], steps: Steps
    ) -> Iterator[tuple[Job, Result]]:
        running: deque[tuple[Job, Future[Result]]] = deque()
        for job in jobs:
            running.append((job, self._threads.submit(self._call, function, job)))
            if len(running) >= JOBS_AHEAD * self.size:
                yield self._finish(*running.popleft(), steps)
        while running:
            yield self._finish(*running.popleft(), steps)

    def close(self) -> None:
        with self._lock:
            self._closed = True
        for worker in self._workers:
            worker.process.kill()
        self._threads.shutdown(cancel_futures=True)
        for worker in self._workers:
            worker.process.wait()
            worker.connection.close()
        for end in self._lifeline:
            os.close(end)

    def _finish(self, job: Job, future: Future[Result], steps: Steps) -> tuple[Job, Result]:
        while True:
            done = wait([future], timeout=0.25).done
            steps(sum(self._steps.get() for _ in range(self._steps.qsize())))
            if done:
                return job, future.result()

    def _call(self, function: Callable[..., Any], job: Any) -> Any:
        for _ in range(2):
            kind, value = self._worker().call(function, job, self._steps.put)
            if kind == "result":
                return value
            if kind == "error":
                raise value
        raise RunError(
            f"A sweep worker died twice on the same job (exit status {value}). If memory ran out, "
            "use fewer --workers; --workers 1 runs everything in one process."
        )

    def _worker(self) -> _Worker:
        with self._lock:
            if self._closed:
                raise RunError("The sweep was stopped.")
            worker: _Worker | None = getattr(self._own, "worker", None)
            if worker is None or worker.process.poll() is not None:
                worker = self._own.worker = _Worker(self._lifeline[0])
                self._workers.append(worker)
            return worker
