"""Turning a signal into an orderly exit."""

import signal
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import Any

from hil.errors import HilError, Stopped

FAILURE = "a failure: "
"""Begins the reason for a stop that another role's failure brought about."""

_AGAIN_S, _AGAIN_WITHIN_S = 0.01, 30.0
_STOPS = {signal.SIGINT: "Ctrl-C", signal.SIGTERM: "SIGTERM", signal.SIGHUP: "SIGHUP"}


@contextmanager
def raising_stops(reason: Callable[[], str] = str) -> Iterator[None]:
    """The first stop signal raises `Stopped`. Later ones are ignored, so that the clean-up is not cut short.

    `reason` may name the cause better than the signal does.
    """
    stopping = ""
    report = sys.unraisablehook

    def stop(number: int, _: object) -> None:
        nonlocal stopping
        if not stopping:
            stopping = reason() or _STOPS[signal.Signals(number)]
            raise Stopped(stopping)

    def stop_again(lost: Any) -> None:
        """Python drops an exception that is raised while a destructor or a weak reference's callback runs."""
        nonlocal stopping
        if not isinstance(lost.exc_value, Stopped):
            report(lost)
            return
        number = next((each for each, name in _STOPS.items() if name == str(lost.exc_value)), signal.SIGTERM)
        threading.Thread(target=signal_again, args=(threading.get_ident(), number), daemon=True).start()
        stopping = ""

    def signal_again(thread: int, number: int) -> None:
        """Only once `stop_again` has returned, however long a busy host takes: until then it is ignored."""
        for _ in range(round(_AGAIN_WITHIN_S / _AGAIN_S)):
            time.sleep(_AGAIN_S)
            if not stopping:
                signal.pthread_kill(thread, number)
                return

    # `nohup` ignores SIGHUP on purpose.
    numbers = [each for each in _STOPS if each != signal.SIGHUP or signal.getsignal(each) != signal.SIG_IGN]
    sys.unraisablehook = stop_again
    try:
        with _handling(numbers, stop):
            yield
    except Exception as error:
        # A library may wrap what interrupts it in an error of its own: pydantic does, as it builds a model.
        if stopping and not isinstance(error, HilError | OSError):
            raise Stopped(stopping) from error
        raise
    finally:
        sys.unraisablehook = report


@contextmanager
def ignore_stops() -> Iterator[None]:
    """For a short clean-up that must finish."""
    with _handling(_STOPS, signal.SIG_IGN):
        yield


@contextmanager
def _handling(numbers: Iterable[signal.Signals], handler: Any) -> Iterator[None]:
    main = threading.current_thread() is threading.main_thread()  # no other thread gets signals
    before = {number: signal.signal(number, handler) for number in numbers if main}
    try:
        yield
    finally:
        for number, previous in before.items():
            signal.signal(number, previous)
