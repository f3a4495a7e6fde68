"""Captures between `arm` and `collect`, and hands over only unbroken samples.

With timestamps the stream runs on between captures, which are cut from it by time, also from its recent past.
Without them, only starting it afresh tells new samples from old.
"""

import math
import time

from hil.config.radio import UeRadio
from hil.errors import AttemptError
from hil.exact.arrays import Samples
from hil.radio.clock import SECOND_NS, HostClock, to_ns
from hil.radio.findings import BenchError
from hil.radio.interfaces import FrameId
from hil.radio.soapy.capture import Capture, CountedCapture, StampedCapture
from hil.radio.soapy.device import Device
from hil.radio.soapy.radio_time import ClockFit, RadioTime, RecentTime, duration_ns
from hil.radio.soapy.reader import DRIVER_WAIT_S, READ_TIMEOUT_NS, StreamReader
from hil.radio.soapy.stream import OVERFLOW, UNDERFLOW, Stream, stream_fault

MOST_SAMPLES = 1 << 24
ABANDONED_AFTER_S = 30.0
"""Beyond `capture_s`, by the host's clock: ends a capture to which no samples come."""

_HISTORY_S, _MOST_KEPT_SAMPLES = 0.25, 1 << 22
_MOST_EMPTY_READS = 25
_LIVE_PACKETS = 4
"""If the reader's last stamp is within this many packets of now, `arm` does not wait for the next."""
_FILTER_SAMPLES = 256
"""Allowed for the group delay of both radios' filters."""
_TIMED_START_NS = SECOND_NS // 10
"""How far ahead a stream is started, where its start needs a time and no capture names one."""


class SoapyReceiver:
    def __init__(
        self,
        device: Device,
        stream: Stream,
        radio: UeRadio,
        rate_hz: float,
        fit: ClockFit | None,
        *,
        timed_start: bool = False,
    ) -> None:
        """`fit` is None for a radio without timestamps. With `timed_start` the stream cannot start "now"."""
        self._timed_start = timed_start
        self._device, self._stream, self._radio, self._rate_hz = device, stream, radio, rate_hz
        self._clock, self._stamped = device.clock, fit is not None
        self._tail_ns = to_ns(radio.tail_s)
        if radio.fits_tail and fit is not None and fit.keeps_time:
            self._tail_ns = min(self._tail_ns, duration_ns(_FILTER_SAMPLES, rate_hz) + fit.step_ns)
        self._recent: RadioTime | None = None
        """The radio's time, read during the last capture's tail, which saves the next a round trip."""
        self._limit = min(math.ceil(radio.capture_s * rate_hz), MOST_SAMPLES)
        self._warm_up = math.ceil(radio.warm_up_s * rate_hz)
        self._reader: StreamReader | None = None
        self._capture: Capture | None = None
        self._end: tuple[RadioTime, int] | None = None
        """For a capture from `arm_at`: a reading of the radio's time, and the time at which it ends."""
        self.recent_time = RecentTime(device, fit.round_trip_ns if fit else 0)
        self.keeps_history = False
        self.on_host_clock = isinstance(device.clock, HostClock)
        """False on the virtual radio, whose time moves only while someone sleeps."""
        self._kept_packets = math.ceil(min(_HISTORY_S * rate_hz, _MOST_KEPT_SAMPLES) / stream.mtu)

    @property
    def history_ns(self) -> int:
        reader = self._reader
        if not (self.keeps_history and reader and reader.running and reader.stamp_ns is not None):
            return 0
        return duration_ns(self._kept_packets * self._stream.mtu, self._rate_hz)

    @property
    def stream(self) -> Stream:
        return self._stream

    def arm(self, shot: FrameId, samples: int) -> None:
        """The front end may send as soon as this returns, so samples must be flowing by then."""
        cold = self._prepare(samples)
        if self._stamped:
            self._arm_stamped(cold)
        else:
            capture = CountedCapture(self._clock, self._rate_hz, self._limit, self._warm_up, self._stream.mtu)
            self._stream.activate()
            self._begin(capture)
            self._await_flow(capture, cold)
        self._stream.forget_statuses()

    def arm_at(self, shot: FrameId, start_ns: int, samples: int) -> None:
        """`collect` then gives this many samples, from the one that is stamped nearest to `start_ns`."""
        assert self._stamped
        if not self._prepare(samples):
            now = self.recent_time.get()
        elif self._timed_start:
            now = RadioTime(self._device)
            self._start_at(start_ns - duration_ns(self._warm_up, self._rate_hz), now)
        else:
            self._stream.activate()
            now = RadioTime(self._device)
        self._end = now, start_ns + duration_ns(samples, self._rate_hz)
        self._begin(
            StampedCapture(self._clock, self._rate_hz, samples + 1, now, start_ns, length=samples), start_ns
        )
        if start_ns > now.latest_ns():  # or else a report of lost samples may be about this capture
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
        self.recent_time.forget()
        if reader is not None:
            reader.halt()
            self._unblock_read()
            reader.join()
        self._stream.deactivate()

    def _unblock_read(self) -> None:
        """Waits two samples. A virtual radio's time moves only then, and a blocked read needs it to."""
        self._clock.sleep_ns(duration_ns(2, self._rate_hz))

    def _abandon(self) -> None:
        self._capture = self._end = None
        if self._stamped and self._reader is not None and self._reader.running:
            self._reader.serve(None)
        else:
            self.stop()

    def _prepare(self, samples: int) -> bool:
        """Ends any earlier capture and checks the length. True if the stream has stopped, or is "cold"."""
        self._abandon()
        if samples + self._warm_up >= self._limit:
            raise BenchError(
                "ue capture",
                f"A frame of {samples} samples does not fit in a capture of {self._limit}.",
                f"Raise ue.capture_s (up to {MOST_SAMPLES} samples), or lower the budget.",
            )
        return self._reader is None

    def _start_at(self, start_ns: int, now: RadioTime) -> None:
        if self._stream.active:
            return
        # A USRP drops a late command, and then never starts. It takes up to a round trip for each channel.
        if now.latest_ns() + len(self._radio.used_channels) * now.round_trip_ns > start_ns:
            raise AttemptError("late-capture", "The UE was told of the capture too late to start its stream.")
        self._stream.activate(start_ns)

    def _arm_stamped(self, cold: bool) -> None:
        if cold and self._timed_start:
            reading = RadioTime(self._device)
            self._start_at(flows_ns := reading.latest_ns() + _TIMED_START_NS, reading)
            reading.sleep_until(flows_ns)
        self._stream.activate()
        now, self._recent = self._recent, None
        if cold or now is None or not now.fresh:
            now = RadioTime(self._device)
        start_ns = now.earliest_ns() + cold * duration_ns(self._warm_up, self._rate_hz)
        capture = StampedCapture(self._clock, self._rate_hz, self._limit, now, start_ns)
        self._begin(capture)
        assert self._reader is not None
        stamp_ns, packet_ns = self._reader.stamp_ns, duration_ns(self._stream.mtu + 1, self._rate_hz)
        if cold or stamp_ns is None or abs(start_ns - stamp_ns) > _LIVE_PACKETS * packet_ns:
            self._await_flow(capture, cold)
        else:
            capture.must_cover(stamp_ns + packet_ns)

    def _begin(self, capture: Capture, from_ns: int | None = None) -> None:
        self._capture, expiry_s = capture, self._radio.capture_s + ABANDONED_AFTER_S
        if self._reader is None:
            self._reader = StreamReader(
                self._stream, capture, expiry_s, self._kept_packets * self.keeps_history
            )
        else:
            self._reader.serve(capture, expiry_s, from_ns)

    def _await_flow(self, capture: Capture, cold: bool) -> None:
        self._clock.sleep_ns(duration_ns(cold * self._warm_up + 1, self._rate_hz))
        if not capture.flowing.wait(DRIVER_WAIT_S) or capture.fault is not None:
            self.stop()
            raise capture.fault or _stall()

    def _finish(self, capture: Capture, deadline: float) -> Samples:
        if self._end is None:
            end_ns = self._clock.now_ns() + self._tail_ns
            if self._stamped:
                self._recent = RadioTime(self._device)
            self._clock.sleep_ns(end_ns - self._clock.now_ns())
        else:
            now, end_ns = self._end
            if end_ns - now.earliest_ns() > to_ns(deadline - time.monotonic()):
                raise AttemptError("early-capture", "The capture's time lies too far ahead to wait for.")
            if self.on_host_clock:  # woken by the last packet itself
                capture.ended.wait(max(end_ns - now.earliest_ns() + READ_TIMEOUT_NS, 0) / SECOND_NS)
            else:
                now.sleep_until(end_ns)
        capture.close()
        if not (self.on_host_clock and capture.ended.is_set()):
            self._unblock_read()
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
