"""A turntable of the user's own: a class with `turn(angle_deg)`, which returns once it stands still."""

from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from typing import Any

from hil.errors import InputError, RunError
from hil.radio.deadline import CallThread
from hil.radio.user_classes import blame, load_class

MOVE_TIMEOUT_S, CLOSE_TIMEOUT_S = 300.0, 5.0


@contextmanager
def open_turntable(turntable: str | Callable[[float], object]) -> Iterator[Callable[[float], object]]:
    """`turntable` is `file.py:Class`, `package.module:Class`, or the function that turns it."""
    name = turntable if isinstance(turntable, str) else "The turntable"
    with closing(CallThread(name, "turntable")) as thread:

        def call(work: Callable[[], Any], timeout_s: float | None = None) -> Any:
            result = thread.call(work, timeout_s or MOVE_TIMEOUT_S)
            if (error := result.exception()) is not None:
                raise RunError(f"{name} failed{blame(error, name)}") from error
            return result.result()

        if not isinstance(turntable, str):
            yield lambda angle_deg: call(lambda: turntable(angle_deg))
            return
        if ":" not in turntable:
            raise InputError(
                f"--turntable is `{turntable}`. Write it as file.py:Class or package.module:Class."
            )
        table = call(load_class(turntable, "--turntable", "turn(angle_deg)"))
        try:
            yield lambda angle_deg: call(lambda: table.turn(angle_deg))
        finally:
            with suppress(RunError):
                call(getattr(table, "close", lambda: None), CLOSE_TIMEOUT_S)
