"""A stream of samples. The bindings take a buffer's address on trust, so every buffer is checked here."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from hil.config.radio import Setting
from hil.errors import AttemptError
from hil.exact.arrays import Samples
from hil.radio.findings import BenchError
from hil.radio.soapy.device import Device

TIMEOUT, STREAM_ERROR, CORRUPTION, OVERFLOW, NOT_SUPPORTED, TIME_ERROR, UNDERFLOW = range(-1, -8, -1)
END_BURST, HAS_TIME, END_ABRUPT = 2, 4, 8

_SLOWER = "Lower waveform.rate_hz, or unload the host."
_FAULTS = {
    CORRUPTION: ("corruption", "got a damaged packet. Check its cable."),
    OVERFLOW: ("overflow", f"dropped samples that the host did not read in time. {_SLOWER}"),
    TIME_ERROR: ("late-burst", "got a burst after its time. Unload the host, or raise frontend.lead_s."),
    UNDERFLOW: ("underflow", f"ran out of samples within a burst. {_SLOWER}"),
}
_MOST_STATUSES = 256


class Result(NamedTuple):
    code: int
    """The number of samples, or an error if negative."""
    flags: int
    time_ns: int


def as_text(value: Setting) -> str:
    """The bindings would keep only six decimals of a float."""
    return str(value).lower() if isinstance(value, bool) else str(value)


def stream_fault(side: str, code: int) -> AttemptError:
    cause, text = _FAULTS.get(code, ("stream-error", f"reported stream error {code}. Check its cable."))
    return AttemptError(cause, f"The radio of `{side}` {text}")


class Stream:
    def __init__(
        self, device: Device, direction: int, channels: Sequence[int], arguments: Mapping[str, Setting]
    ) -> None:
        self._device = device
        texts = {key: as_text(value) for key, value in arguments.items()}
        self._handle = device.call("setupStream", direction, "CF32", [int(c) for c in channels], texts)
        self._channels = len(channels)
        self.mtu = max(1, int(device.call("getStreamMTU", self._handle)))
        self.active = False

    def activate(self, time_ns: int | None = None) -> None:
        """Give a time only where the driver needs one: some refuse it, and others drop queued commands."""
        if self.active:
            return
        when = () if time_ns is None else (HAS_TIME, int(time_ns))
        code = self._device.call("activateStream", self._handle, *when)
        if code < 0:
            raise stream_fault(self._device.side, code)
        self.active = True

    def deactivate(self) -> None:
        if self.active:
            self.active = False
            self._device.call("deactivateStream", self._handle)

    def close(self) -> None:
        with suppress(BenchError):
            self.deactivate()
        with suppress(BenchError):
            self._device.call("closeStream", self._handle)

    def read(self, into: Samples, timeout_ns: int) -> Result:
        self._check([into])
        done = self._device.call("readStream", self._handle, [into], len(into), 0, int(timeout_ns) // 1000)
        return Result(done.ret, done.flags, done.timeNs)

    def write(self, samples: Samples, flags: int, time_ns: int, timeout_ns: int) -> int:
        """`samples` has a row for each channel. Returns how many were taken, or an error."""
        rows = list(samples)
        self._check(rows)
        timeout_us = max(0, int(timeout_ns)) // 1000
        done = self._device.call(
            "writeStream", self._handle, rows, len(rows[0]), flags, int(time_ns), timeout_us
        )
        return int(done.ret)

    def statuses(self, timeout_ns: int = 0) -> Iterator[Result]:
        """The reports that are waiting; only the first is waited for."""
        for _ in range(_MOST_STATUSES):
            done = self._device.call("readStreamStatus", self._handle, max(0, int(timeout_ns)) // 1000)
            if done.ret in (TIMEOUT, NOT_SUPPORTED):
                return
            yield Result(done.ret, done.flags, done.timeNs)
            timeout_ns = 0

    def forget_statuses(self) -> None:
        """Old reports belong to no burst of ours, and a LimeSDR Mini begins with a false one."""
        for _ in self.statuses():
            pass

    def _check(self, rows: list[Samples]) -> None:
        if len(rows) != self._channels or not all(
            row.dtype == np.complex64 and row.ndim == 1 and row.flags.c_contiguous for row in rows
        ):
            raise TypeError("A stream takes one contiguous row of complex64 for each of its channels.")
