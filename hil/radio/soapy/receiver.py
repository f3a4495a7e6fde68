"""Captures between `arm` and `collect`, and hands over only unbroken samples.

With timestamps the stream runs on between captures, which are cut from it by time. Without them, only
starting it afresh tells new samples from old.
"""

import math
import time

from hil.config.radio import UeRadio
from hil.errors import AttemptError
from hil.exact.arrays import Samples
from hil.radio.clock import SECOND_NS, to_ns
from hil.radio.findings import BenchError
from hil.radio.interfaces import FrameId
from hil.radio.soapy.capture import Capture, CountedCapture, StampedCapture
from hil.radio.soapy.device import Device
from hil.radio.soapy.radio_time import RadioTime, duration_ns
from hil.radio.soapy.reader import DRIVER_WAIT_S, READ_TIMEOUT_NS, StreamReader
from hil.radio.soapy.stream import OVERFLOW, UNDERFLOW, Stream, stream_fault

MOST_SAMPLES = 1 << 24
ABANDONED_AFTER_S = 30.0
"""Beyond `capture_s`, by the host's clock: ends a capture to which no samples come."""

_MOST_EMPTY_READS = 25
_LIVE_PACKETS = 3
"""A reader that is no further behind than this needs no waiting for."""


class SoapyReceiver:
    def __init__(
        self, device: Device, stream: Stream, radio: UeRadio, rate_hz: float, *, stamped: bool
    ) -> None:
        self._device, self._stream, self._radio, self._rate_hz = device, stream, radio, rate_hz
        self._clock, self._stamped = device.clock, stamped
        self._limit = min(math.ceil(radio.capture_s * rate_hz), MOST_SAMPLES)
        self._warm_up = math.ceil(radio.warm_up_s * rate_hz)
        self._reader: StreamReader | None = None
        self._capture: Capture | None = None
        self._end: tuple[RadioTime, int] | None = None
        """Of a capture that has a set length."""

    @property
    def stream(self) -> Stream:
        return self._stream

    def arm(self, shot: FrameId, samples: int) -> None:
        """The front end may send as soon as this returns, so samples must be flowing by then."""
        cold = self._prepare(samples)
        if self._stamped:
            self._stream.activate()
            now = RadioTime(self._device)
            live = not cold and self._is_live(now)
            start_ns = now.reading_ns + cold * duration_ns(self._warm_up, self._rate_hz)
            self._begin(StampedCapture(self._clock, self._rate_hz, self._limit, now, start_ns, exact=live))
        else:
            live = False
            capture = CountedCapture(self._clock, self._rate_hz, self._limit, self._warm_up, self._stream.mtu)
            self._stream.activate()
            self._begin(capture)
        if not live:
            self._await_flow(cold)
        self._stream.forget_statuses()

    def arm_at(self, shot: FrameId, start_ns: int, samples: int) -> None:
        """`collect` then gives this many samples, from the one that is stamped nearest to `start_ns`."""
        assert self._stamped
        self._prepare(samples)
        self._stream.activate()
        now = RadioTime(self._device)
        self._end = now, start_ns + duration_ns(samples, self._rate_hz)
        limit = samples + 1
        self._begin(
            StampedCapture(self._clock, self._rate_hz, limit, now, start_ns, exact=True, length=samples)
        )
        self._stream.forget_statuses()

    def collect(self, timeout_s: float) -> Samples:
        deadline = time.monotonic() + timeout_s
        capture = self._capture
        if capture is None:
            raise AttemptError("not-armed", "The UE has no capture under way.")
        try:
            samples = self._finish(capture, deadline)
        except BaseException:
            self.stop()
            raise
        self._abandon()
        return samples

    def stop(self) -> None:
        """Abandon any capture under way, and stop the stream."""
        reader, self._reader = self._reader, None
        self._capture = self._end = None
        if reader is not None:
            reader.stop()
        self._stream.deactivate()

    def _abandon(self) -> None:
        self._capture = self._end = None
        if self._stamped and self._reader is not None and self._reader.running:
            self._reader.serve(None)
        else:
            self.stop()

    def _prepare(self, samples: int) -> bool:
        """Whether the stream has to be started."""
        self._abandon()
        if samples + self._warm_up >= self._limit:
            raise BenchError(
                "ue capture",
                f"A frame of {samples} samples does not fit in a capture of {self._limit}.",
                f"Raise ue.capture_s (up to {MOST_SAMPLES} samples), or lower the budget.",
            )
        return self._reader is None

    def _is_live(self, now: RadioTime) -> bool:
        stamp_ns = self._reader.stamp_ns if self._reader else None
        recent_ns = duration_ns(_LIVE_PACKETS * self._stream.mtu, self._rate_hz)
        return stamp_ns is not None and 0 <= now.reading_ns - stamp_ns <= recent_ns

    def _begin(self, capture: Capture) -> None:
        self._capture, expiry_s = capture, self._radio.capture_s + ABANDONED_AFTER_S
        if self._reader is None:
            self._reader = StreamReader(self._stream, capture, expiry_s)
        else:
            self._reader.serve(capture, expiry_s)

    def _await_flow(self, cold: bool) -> None:
        capture = self._capture
        assert capture is not None
        self._clock.sleep_ns(duration_ns(cold * self._warm_up + 1, self._rate_hz))
        if not capture.flowing.wait(DRIVER_WAIT_S) or capture.fault is not None:
            self.stop()
            raise capture.fault or _stall()

    def _finish(self, capture: Capture, deadline: float) -> Samples:
        if self._end is None:
            self._clock.sleep_ns(to_ns(self._radio.tail_s))
        else:
            now, end_ns = self._end
            if end_ns - now.earliest_ns() > to_ns(deadline - time.monotonic()):
                raise AttemptError("early-capture", "The capture's time lies too far ahead to wait for.")
            now.sleep_until(end_ns)
        capture.close()
        self._clock.sleep_ns(
            duration_ns(2, self._rate_hz)
        )  # so that a read under way has something to return
        while not capture.ended.wait(READ_TIMEOUT_NS / SECOND_NS):
            if capture.empty_reads > _MOST_EMPTY_READS or time.monotonic() > deadline:
                raise _stall()
            if capture.empty_reads:
                self._clock.sleep_ns(READ_TIMEOUT_NS)
        if capture.fault is not None:
            raise capture.fault
        # How a LimeSDR reports losses. It also calls a read that timed out an underflow, which lost nothing.
        if any(status.code < 0 and status.code != UNDERFLOW for status in self._stream.statuses()):
            raise stream_fault("ue", OVERFLOW)
        return capture.samples


def _stall() -> AttemptError:
    return AttemptError("stall", "The radio of `ue` delivers no samples. Check its cable.")
