"""Calls into a user's code: with a deadline, and with any fault turned into an error that names the line.

The code runs in a thread of its own. The caller can therefore give up on it, and turn the transmitter off,
even if that code sleeps, or catches every exception.
"""

import ctypes
import queue
import sys
import sysconfig
import threading
import traceback
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

from hil.errors import InputError, RunError

T = TypeVar("T")

TIMEOUT_S = 60.0
LIBRARIES = tuple(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib"))
_NOT_THEIRS = (str(Path(__file__).parents[1]) + "/", "<", *LIBRARIES)
_TICK_S = 0.1


class UserCode:
    """`name` is the policy's or the predictor's, as the user gave it. `timeout_s` holds for each call."""

    def __init__(self, name: str, timeout_s: float, kind: str = "policy") -> None:
        self._name, self._timeout_s, self.kind = name, timeout_s, kind

    def call(self, function: Callable[..., T], *arguments: Any) -> T:
        return self.within(lambda: self._blaming(function, arguments))

    def within(self, work: Callable[[], T]) -> T:
        """Do work of ours in the user's thread. Each `call` in it starts the deadline anew, at no cost."""
        current = threading.current_thread()
        if isinstance(current, _UserThread):
            current.calls += 1
            return work()
        if not hasattr(_OWN, "thread"):
            _OWN.thread = _Handle()
        thread = _OWN.thread.running
        try:
            thread.requests.put(work)
            result, error = self._wait(thread)
        except BaseException:
            del _OWN.thread
            thread.interrupt()
            raise
        if error is not None:
            raise error
        done: T = result
        return done

    def _wait(self, thread: "_UserThread") -> tuple[Any, BaseException | None]:
        # Ticks are counted in place of time, so that a process suspended by Ctrl-Z is not taken to hang.
        tick_s, ticks, calls = min(_TICK_S, self._timeout_s), 0, thread.calls
        while ticks * tick_s < self._timeout_s:
            try:
                return thread.answers.get(timeout=tick_s)
            except queue.Empty:
                ticks, calls = ticks + 1 if calls == thread.calls else 0, thread.calls
        frame = sys._current_frames().get(thread.ident or 0)
        place = f", and stands at {_place(traceback.extract_stack(frame))}" if frame else ""
        raise RunError(
            f"The {self.kind} {self._name} did not answer within {self._timeout_s:g} s{place}. "
            "If it is only slow, raise recovery.policy_timeout_s."
        )

    def _blaming(self, function: Callable[..., T], arguments: tuple[Any, ...]) -> T:
        try:
            return function(*arguments)
        except SyntaxError as error:
            raise InputError(
                f"{error.filename}, line {error.lineno}: {error.msg}. Fix the {self.kind}'s code."
            ) from error
        except BaseException as error:
            # The subclasses of RunError would be taken for faults of the bench, and tried again.
            if isinstance(error, InputError | KeyboardInterrupt) or type(error) is RunError:
                raise
            place = _place(traceback.extract_tb(error.__traceback__))
            cause = f"{type(error).__name__}: {error}"
            if isinstance(error, SystemExit):
                answer = "a Decision" if self.kind == "policy" else "probabilities"
                cause = f"SystemExit: it called sys.exit(). Return {answer}, or raise an exception."
            raise InputError(f"The {self.kind} {self._name} failed at {place}, with {cause}") from error


def _place(frames: traceback.StackSummary) -> str:
    """The innermost line of the user's own code."""
    frame = ([each for each in frames if not each.filename.startswith(_NOT_THEIRS)] or frames)[-1]
    return f"{frame.filename}, line {frame.lineno}"


class _UserThread(threading.Thread):
    def __init__(self) -> None:
        super().__init__(name="policy", daemon=True)
        self.requests: queue.SimpleQueue[Callable[[], Any] | None] = queue.SimpleQueue()
        self.answers: queue.SimpleQueue[tuple[Any, BaseException | None]] = queue.SimpleQueue()
        self.calls = 0

    def run(self) -> None:
        try:
            while work := self.requests.get():
                try:
                    self.answers.put((work(), None))
                except BaseException as error:
                    self.answers.put((None, error))
        except KeyboardInterrupt:
            return

    def interrupt(self) -> None:
        """So that an endless loop does not go on using a core in a process that lives on."""
        ident = ctypes.c_ulong(self.ident or 0)
        ctypes.pythonapi.PyThreadState_SetAsyncExc(ident, ctypes.py_object(KeyboardInterrupt))


class _Handle:
    """Ends the user's thread once its caller has ended, or has given up on it."""

    def __init__(self) -> None:
        self.running = _UserThread()
        self.running.start()

    def __del__(self) -> None:
        self.running.requests.put(None)


_OWN = threading.local()
