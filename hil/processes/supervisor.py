"""Starts the three roles on this machine, restarts one that dies or freezes, and ends them all."""

import json
import os
import signal
import socket
import subprocess
import sys
import time
import warnings
from contextlib import suppress
from multiprocessing.connection import Connection, wait
from pathlib import Path

from hil.errors import HilError, HilWarning, InputError, RunError, Stopped
from hil.processes.heartbeat import BEAT_S, GRACE_S
from hil.processes.job import JOB_FILE, Observer, RunJob
from hil.processes.signals import FAILURE, ignore_stops

_CONTROLLER = "controller"
_INTERRUPTED = 130
_START_S = 20.0
"""Allowed on top for a first heartbeat: on a busy machine an interpreter is slow to start."""


class Child:
    """`name` is a role, or two joined by `+`."""

    def __init__(self, module: str, name: str, scratch: str) -> None:
        self.name, self.started_at = name, time.monotonic()
        ours, theirs = socket.socketpair()
        with theirs:
            self.line = Connection(ours.detach())
            self.process = subprocess.Popen(
                [sys.executable, "-P", "-m", module, name, scratch, str(theirs.fileno())],
                pass_fds=[theirs.fileno()],
                stdin=None if name.endswith("ue") else subprocess.DEVNULL,  # the UE may ask to be moved
                stdout=2,  # drivers and users' policies print, and standard output is for the result
                env={"OPENBLAS_NUM_THREADS": "1", **os.environ},
            )
        self.heard_at = time.monotonic() + _START_S
        self.error: HilError | None = None
        self.finished = False
        """Whether it said so: a user's code can end a process with exit code 0 too."""

    def ask_to_stop(self, reason: str) -> None:
        with suppress(OSError):
            self.line.send_bytes(reason.encode())
        self.process.send_signal(signal.SIGCONT)

    def reap(self, within_s: float) -> int:
        try:
            self.process.wait(max(within_s, 0))
        except subprocess.TimeoutExpired:
            self.process.kill()
            with suppress(subprocess.TimeoutExpired):  # a process stuck in a driver outlasts SIGKILL
                self.process.wait(GRACE_S)
        self.line.close()
        return -signal.SIGKILL if self.process.returncode is None else self.process.returncode


class Supervisor:
    def __init__(self, job: RunJob, observer: Observer, module: str, *, one_process: bool) -> None:
        """`module` is what each child runs, with `python -m`."""
        self._module, scratch = module, job.setup.scratch
        assert scratch is not None
        self._job, self._observer, self._scratch = job, observer, scratch
        self._names = [_CONTROLLER, *(["frontend+ue"] if one_process else ["frontend", "ue"])]
        self._children: dict[str, Child] = {}
        self._frozen_s = max(job.setup.pipeline.link.timeout_s, 6 * BEAT_S)
        self._restarts = self._done = 0
        self._warned: set[str] = set()

    def run(self) -> None:
        reason = "the end of the run"
        try:
            self._write(self._job)
            for name in self._names:
                self._start(name)
            while not self._watch():
                pass
        except KeyboardInterrupt as stop:
            reason = str(stop) or "Ctrl-C"
            raise
        except Exception as error:
            reason = FAILURE + str(error).rstrip(".")
            raise
        finally:
            with ignore_stops():
                self._end_all(reason)

    def _write(self, job: RunJob) -> None:
        draft = Path(self._scratch, f".{JOB_FILE}")
        draft.write_text(job.model_dump_json(exclude_unset=True), encoding="utf-8")
        draft.replace(Path(self._scratch, JOB_FILE))

    def _start(self, name: str) -> None:
        # No signal may come between starting a child and remembering it.
        before = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT, signal.SIGTERM, signal.SIGHUP])
        try:
            self._children[name] = Child(self._module, name, self._scratch)
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, before)

    def _watch(self) -> bool:
        """Deal with what the children have to say. True once the controller has finished."""
        asleep_at = time.monotonic()
        ready = wait([child.line for child in self._children.values()], BEAT_S)
        now = time.monotonic()
        suspended = now - asleep_at > 3 * BEAT_S  # as by Ctrl-Z, which silenced the children too
        for child in list(self._children.values()):
            if child.line in ready:
                child.heard_at = now
            elif suspended:
                child.heard_at = max(child.heard_at, now)
            if child.line in ready and not self._listen(child) and self._ended(child):
                return True
            if now - child.heard_at > self._frozen_s:
                child.process.kill()
        return False

    def _listen(self, child: Child) -> bool:
        """False if the child has gone."""
        try:
            kind, *details = json.loads(child.line.recv_bytes())
        except (EOFError, OSError):
            return False
        if kind == "advance":
            if details[0] > self._done:
                self._done, self._restarts = details[0], 0
            self._observer.advance(*details)
        elif kind == "warning" and details[0] not in self._warned:
            self._warned.add(details[0])
            warnings.warn(details[0], HilWarning, stacklevel=1)
        elif kind == "silence":
            self._stop_silent(details[0])
        elif kind == "finished":
            child.finished = True
        elif kind == "error":
            child.error = (InputError if details[0] == InputError.exit_code else RunError)(details[1])
        return True

    def _stop_silent(self, role: str) -> None:
        """A process too young to have kept the controller waiting has already replaced the silent one."""
        asked_at = time.monotonic() - self._job.setup.pipeline.link.timeout_s
        for child in self._children.values():
            if role in child.name.split("+") and child.started_at < asked_at:
                child.ask_to_stop("its silence")

    def _ended(self, child: Child) -> bool:
        code = child.reap(GRACE_S)
        if child.error:
            raise child.error
        if child.name == _CONTROLLER and child.finished:
            return True
        if child.name == _CONTROLLER and code == _INTERRUPTED:
            raise Stopped("a signal to the controller")
        how = f"was ended by {signal.Signals(-code).name}" if code < 0 else f"ended with exit code {code}"
        self._restarts += 1
        if self._restarts > self._job.setup.pipeline.recovery.restarts:
            raise RunError(
                f"The {child.name} process {how}, after {self._restarts - 1} restarts with no trial "
                "finished. See what it printed above; `hil doctor` checks the radios."
            )
        self._observer.log(f"The {child.name} process {how}. Starting it again.")
        self._write(self._job.model_copy(update={"resume": True}))
        self._start(child.name)
        return False

    def _end_all(self, reason: str) -> None:
        for child in self._children.values():
            child.ask_to_stop(reason)
        deadline = time.monotonic() + GRACE_S + 1
        for child in self._children.values():
            child.reap(deadline - time.monotonic())
