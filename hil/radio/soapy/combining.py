"""Digital beamforming at the UE: a receive channel for each element, added with the beam's weights."""

import threading
from collections.abc import Mapping, Sequence

import numpy as np

from hil.config.radio import Setting
from hil.exact import maths
from hil.exact.arrays import Samples
from hil.radio.soapy.device import RX, Device
from hil.radio.soapy.radio_time import duration_ns, samples_in
from hil.radio.soapy.stream import HAS_TIME, Result, Stream


class CombiningStream(Stream):
    """Reads as one channel. Weights change by the samples' timestamps, since the reader may lag."""

    def __init__(
        self, device: Device, channels: Sequence[int], arguments: Mapping[str, Setting], rate_hz: float
    ) -> None:
        super().__init__(device, RX, channels, arguments)
        self._rate_hz, self._next_ns = rate_hz, 0
        self._lock = threading.Lock()
        self._schedule = [(0, np.eye(1, len(channels), dtype=np.complex128)[0])]
        """(radio time, weights from then on), in order. The first also holds for all earlier samples."""
        self.clip_level = 1.0

    def set_weights(self, weights: Samples, time_ns: int) -> None:
        """For samples stamped `time_ns` or later. The weights' magnitudes must add up to at most 1."""
        with self._lock:
            self._schedule = [
                *self._schedule[: len(self._schedule) * self.active],
                (time_ns, weights.astype(np.complex128)),
            ]

    def read(self, into: Samples, timeout_ns: int) -> Result:
        rows = np.empty((self._channels, len(into)), np.complex64)
        done = self._device.call(
            "readStream", self._handle, list(rows), len(into), 0, int(timeout_ns) // 1000
        )
        if done.ret > 0:
            began_ns = done.timeNs if done.flags & HAS_TIME else self._next_ns
            self._next_ns = began_ns + duration_ns(done.ret, self._rate_hz)
            self._combine(rows[:, : done.ret], began_ns, into[: done.ret])
        return Result(done.ret, done.flags, done.timeNs)

    def _combine(self, rows: Samples, began_ns: int, into: Samples) -> None:
        with self._lock:
            while len(self._schedule) > 1 and self._schedule[1][0] <= began_ns:
                del self._schedule[0]
            schedule = list(self._schedule)
        starts = [0, *(samples_in(time_ns - began_ns, self._rate_hz) for time_ns, _ in schedule[1:])]
        for start, stop, (_, weights) in zip(starts, [*starts[1:], len(into)], schedule, strict=True):
            terms = maths.multiply(rows[:, start:stop].astype(np.complex128), weights[:, None])
            into[start:stop] = np.cumsum(terms, axis=0)[-1]
        # The sum would hide that one converter clips.
        into[(np.maximum(np.abs(rows.real), np.abs(rows.imag)) >= self.clip_level).any(axis=0)] = 1
