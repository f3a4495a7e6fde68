"""A sensor of the user's own, such as a camera: a class whose `read(position)` returns features by name."""

import inspect
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager, suppress
from dataclasses import replace
from typing import Any

import numpy as np

from hil.config.positions import PositionSettings
from hil.datasets.whole_features import POSITION, feature_columns, plain_widths
from hil.errors import AttemptError, InputError, RunError, warn
from hil.exact.arrays import Floats
from hil.files.spelling import fold
from hil.radio.deadline import CallThread
from hil.radio.findings import BenchError
from hil.radio.interfaces import Fix, Locator, MovingLocator
from hil.radio.user_classes import blame, load_class

OPEN_TIMEOUT_S, CLOSE_TIMEOUT_S = 60.0, 5.0
_FINISH_TIMEOUT_S = 1.0
_KEY = "positions.sensor_class"


@contextmanager
def with_sensor(locator: Locator, settings: PositionSettings, features: Sequence[str]) -> Iterator[Locator]:
    """`locator` reports `settings.unsensed(features)`, and the result all of `features`.

    The class is neither loaded nor made unless one of its features is wanted.
    """
    if len(settings.unsensed(features)) == len(features):
        yield locator
        return
    with closing(_Sensor(settings)) as sensor:
        sensor.open()
        sensing = _SensingLocator(locator, sensor, settings, features)
        if isinstance(locator, MovingLocator):
            vars(sensing)["move_to"] = locator.move_to
        yield sensing


class _Sensor:
    """Every call into the user's code has a deadline, the import too: it may load a network's weights."""

    def __init__(self, settings: PositionSettings) -> None:
        self._settings, self._name = settings, str(settings.sensor_class)
        self._thread = CallThread(self._name, "sensor")
        self._device: Any = None

    def open(self) -> None:
        options = self._settings.sensor_options

        def make() -> None:
            kind = load_class(self._name, _KEY, "read(position)")
            try:
                inspect.signature(kind).bind(**options)
            except TypeError as error:
                raise InputError(
                    f"{self._name} cannot be made: {error}. It is given positions.sensor_options as keyword "
                    "arguments."
                ) from None
            self._device = kind(**options)

        error = self._thread.call(make, max(OPEN_TIMEOUT_S, self._settings.sensor_timeout_s)).exception()
        if isinstance(error, InputError):
            raise error
        if error is not None:
            raise RunError(
                f"{self._name} failed to open{blame(error, self._name)} Check the sensor's link and "
                "positions.sensor_options."
            ) from error

    def read(self, position: tuple[float, float], names: Sequence[str]) -> dict[str, Floats]:
        """A lost frame or a NaN may pass, so those cost an attempt. A wrong size or a hang ends the run."""
        timeout_s = self._settings.sensor_timeout_s
        try:
            # Converting a tensor may wait for a GPU, so that is under the deadline too.
            result = self._thread.call(lambda: self._checked(self._device.read(position), names), timeout_s)
        except BenchError:
            raise RunError(
                f"{self._name} did not return from read() within {timeout_s:g} s. Check the sensor's link, "
                "or raise positions.sensor_timeout_s."
            ) from None
        if (error := result.exception()) is None or isinstance(error, _ReadingError):
            values: dict[str, Floats] = result.result()
        else:
            raise AttemptError("sensor", f"{self._name} failed{blame(error, self._name)}") from error
        for name, numbers in values.items():
            if not (finite := np.isfinite(numbers)).all():
                at = int(finite.argmin())
                raise AttemptError(
                    "sensor",
                    f"{self._name} returned {numbers[at]} as number {at} of `{name}`. All must be finite.",
                )
        return values

    def close(self) -> None:
        """After a hang, from another thread: closing a device often ends the call that waits for it."""
        with suppress(BenchError):  # a call that Ctrl-C cut short may still be under way
            self._thread.call(lambda: None, _FINISH_TIMEOUT_S)
        close: Callable[[], Any] | None = getattr(self._device, "close", None)
        with closing(self._thread), closing(CallThread(self._name, "sensor")) as spare, suppress(BenchError):
            thread = spare if self._thread.hung else self._thread
            if close and (error := thread.call(close, CLOSE_TIMEOUT_S).exception()) is not None:
                warn(f"{self._name} failed to close{blame(error, self._name)}")

    def _checked(self, reading: Any, names: Sequence[str]) -> dict[str, Floats]:
        sizes = {fold(name): size for name, size in self._settings.sensor_features.items()}
        if reading is None:
            raise ValueError("read() returned None")
        if not isinstance(reading, Mapping) and len(sizes) == 1:
            reading = dict.fromkeys(sizes, reading)
        if not isinstance(reading, Mapping):
            raise _ReadingError(
                f"{self._name} returned a {type(reading).__name__}. For several features, return a dict with "
                f"the keys {', '.join(sizes)}."
            )
        given, values = {fold(str(name)): each for name, each in reading.items()}, {}
        for name in names:
            if name not in given:
                raise _ReadingError(
                    f"{self._name} returned {', '.join(given) or 'nothing'}, and no `{name}`. Return all "
                    "that positions.sensor_features lists."
                )
            array = self._numbers(name, given[name])
            if array.size != sizes[name]:
                raise _ReadingError(
                    f"{self._name} returned {array.size} numbers of shape {array.shape} for `{name}`, and "
                    f"positions.sensor_features says {sizes[name]}. Correct one of the two."
                )
            values[name] = array.ravel()
        return values

    def _numbers(self, name: str, value: Any) -> Floats:
        """A copy, since a driver may fill its buffer again. Laid out as a dataset's array is."""
        if hasattr(value, "detach"):  # a torch tensor
            value = value.detach().cpu()
        try:
            array = np.asarray(math.nan if value is None else value)
        except (ValueError, TypeError):
            array = np.asarray(None)
        if array.dtype.kind not in "biufc":
            raise _ReadingError(
                f"{self._name} returned a {type(value).__name__} for `{name}`: not an array of numbers."
            )
        parts = np.stack([array.real, array.imag], axis=-1) if array.dtype.kind == "c" else array
        return parts.astype(np.float64)


class _ReadingError(InputError):
    """What `read` returned can never be right, however often it is asked."""


class _SensingLocator:
    def __init__(
        self, locator: Locator, sensor: _Sensor, settings: PositionSettings, features: Sequence[str]
    ) -> None:
        self._locator, self._sensor = locator, sensor
        self._names = [fold(name) for name in features]
        self._located = [fold(name) for name in settings.unsensed(features)]
        self._sensed = [name for name in self._names if name not in self._located]

    def locate(self, trial: int) -> Fix:
        fix = self._locator.locate(trial)
        parts = {name: fix.features[own] for name, own in feature_columns(self._located, fix.widths).items()}
        # A simulated fix keeps the true place beside the reported one, which alone has the GPS error.
        first, second = parts[POSITION].tolist() if POSITION in parts else fix.position
        parts |= self._sensor.read((first, second), self._sensed)
        widths = tuple(len(parts[name]) for name in self._names)
        return replace(
            fix,
            features=np.concatenate([parts[name] for name in self._names]),
            widths=() if widths == plain_widths(self._names) else widths,
        )
