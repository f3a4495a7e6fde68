"""A class of the user's own, for arrays that are steered through a vendor's library.

It is made as `Class(device, **options)`, with the front end's SoapySDR device. `select(entry)`, or
`set_weights(weights)`, returns once the array has taken the command. `close()` is optional.
"""

import inspect
from collections.abc import Callable
from typing import Any, ClassVar

from hil.config.steering import Steering
from hil.errors import AttemptError, HilError, InputError
from hil.radio.deadline import CallThread
from hil.radio.findings import BenchError
from hil.radio.steering.elements import ELEMENT_KEYS, ElementMethod
from hil.radio.steering.method import Port, Task
from hil.radio.steering.stored_beams import TABLE_KEYS, TableMethod
from hil.radio.user_classes import blame, load_class

OPEN_TIMEOUT_S, SELECT_TIMEOUT_S = 60.0, 5.0


class ExternalArray(TableMethod):
    keys: ClassVar[tuple[str, ...]] = (*TABLE_KEYS, "array_class", "options")
    call = "select(entry)"
    """What the class must have."""

    def __init__(self, settings: Steering, task: Task) -> None:
        super().__init__(settings, task)
        self.require("array_class")
        self.require_bursts()
        self._name, self._check = str(settings.array_class), f"{task.side} steering"
        self._array: Any = None
        self._thread: CallThread | None = None

    def open(self, port: Port) -> str:
        self.clock = port.clock
        kind = load_class(self._name, f"{self.task.key}.array_class", self.call)
        try:
            inspect.signature(kind).bind(port.device, **self.settings.options)
        except TypeError as error:
            raise InputError(
                f"{self._name} cannot be made: {error}. It is given the SoapySDR device, and then "
                f"{self.task.key}.options as keyword arguments."
            ) from None
        self._thread = CallThread(self._name, self._check)
        try:
            self._array = self._call(lambda: kind(port.device, **self.settings.options), OPEN_TIMEOUT_S)
            self.select(0)
        except AttemptError as error:
            remedy = f"Check the array's link and {self.task.key}.options."
            raise BenchError(self._check, str(error), remedy) from error
        return f"{self.settings.method}, {len(self.entries)} beams, through {kind.__name__}"

    def move(self, current: int | None, entry: int) -> None:
        self._call(lambda: self._array.select(entry), SELECT_TIMEOUT_S)

    def close(self) -> None:
        array, self._array = self._array, None
        if self._thread is None:
            return
        try:
            if hasattr(array, "close") and not self._thread.hung:
                self._call(array.close, SELECT_TIMEOUT_S)
        finally:
            self._thread.close()

    def _call(self, work: Callable[[], Any], timeout_s: float) -> Any:
        assert self._thread is not None
        result = self._thread.call(work, timeout_s)
        error = result.exception()
        if error is None or isinstance(error, HilError):
            return result.result()
        raise AttemptError("steering", f"{self._name} failed{blame(error, self._name)}") from error


class ExternalWeights(ElementMethod, ExternalArray):
    keys = (*ELEMENT_KEYS, "array_class", "options")
    call = "set_weights(weights)"

    def move(self, current: int | None, entry: int) -> None:
        self._call(lambda: self._array.set_weights(self.weights[entry].copy()), SELECT_TIMEOUT_S)
