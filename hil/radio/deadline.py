"""Calls into other people's code, each with a deadline."""

import threading
from collections.abc import Callable
from concurrent.futures import Future, wait
from queue import SimpleQueue
from typing import Any

from hil.radio.findings import BenchError


class CallThread:
    """They run in one thread of their own, so that a call which hangs cannot hang the role."""

    def __init__(self, name: str, check: str) -> None:
        self._name, self._check = name, check
        self._calls: SimpleQueue[tuple[Callable[[], Any], Future[Any]] | None] = SimpleQueue()
        self.hung = False
        threading.Thread(target=self._serve, name="array", daemon=True).start()

    def start(self, work: Callable[[], Any]) -> Future[Any]:
        """Without waiting. The deadline of the next call covers this one too."""
        result: Future[Any] = Future()
        self._calls.put((work, result))
        return result

    def call(self, work: Callable[[], Any], timeout_s: float) -> Future[Any]:
        """The finished call, with its result or its exception."""
        if not self.hung:
            result = self.start(work)
            self.hung = not wait([result], timeout_s).done
        if self.hung:  # for good: the call might yet move the beam, in the middle of a burst
            raise BenchError(
                self._check, f"{self._name} did not return within {timeout_s:g} s.", "Check its link."
            )
        return result

    def close(self) -> None:
        self._calls.put(None)

    def _serve(self) -> None:
        while call := self._calls.get():
            work, result = call
            try:
                result.set_result(work())
            except BaseException as error:
                result.set_exception(error)
