"""Captures in a thread of its own between `arm` and `collect`, and hands over only unbroken samples."""

import math
import threading
import time
from contextlib import suppress

import numpy as np

from hil.config.radio import UeRadio
from hil.errors import AttemptError, HilError
from hil.exact.arrays import Samples
from hil.radio.clock import Clock, to_ns
from hil.radio.findings import BenchError
from hil.radio.interfaces import FrameId
from hil.radio.soapy.capabilities import Capabilities
from hil.radio.soapy.capture import READ_TIMEOUT_NS, Capture
from hil.radio.soapy.stream import OVERFLOW, TIMEOUT, Stream, stream_fault

MOST_SAMPLES = 1 << 24
ABANDONED_AFTER_S = 30.0
"""Beyond `capture_s`, by the host's clock: ends a capture to which no samples come."""

_DRIVER_WAIT_S = 10.0
_MOST_EMPTY_READS = 25
_MOST_STALE_READS = 4096


class SoapyReceiver:
    def __init__(
        self, stream: Stream, clock: Clock, radio: UeRadio, capabilities: Capabilities, rate_hz: float
    ) -> None:
        self._stream, self._clock, self._radio, self._rate_hz = stream, clock, radio, rate_hz
        self._stamped = capabilities.hardware_time
        self._limit = min(math.ceil(radio.capture_s * rate_hz), MOST_SAMPLES)
        self._warm_up = math.ceil(radio.warm_up_s * rate_hz)
        self._capture: Capture | None = None
        self._thread: threading.Thread | None = None
        self._fault: HilError | None = None
        self._warm, self._halt = threading.Event(), threading.Event()

    def arm(self, shot: FrameId, samples: int) -> None:
        self.stop()
        if samples + self._warm_up >= self._limit:
            raise BenchError(
                "ue capture",
                f"A frame of {samples} samples does not fit in a capture of {self._limit}.",
                f"Raise ue.capture_s (up to {MOST_SAMPLES} samples), or lower the budget.",
            )
        self._drop_stale()
        self._capture = Capture(self._stream, self._clock, self._rate_hz, self._limit, stamped=self._stamped)
        self._stream.activate()
        self._warm.clear()
        self._halt.clear()
        self._thread = threading.Thread(target=self._run, args=(self._capture,), name="capture", daemon=True)
        self._thread.start()
        # The front end may send as soon as this returns, so samples must be flowing by then.
        self._sleep(self._warm_up + 1)
        if not self._warm.wait(_DRIVER_WAIT_S) or self._fault is not None:
            fault = self._fault or _stall()
            self.stop()
            raise fault
        self._stream.forget_statuses()

    def collect(self, timeout_s: float) -> Samples:
        deadline = time.monotonic() + timeout_s
        if self._thread is None:
            raise AttemptError("not-armed", "The UE has no capture under way.")
        try:
            return self._finish(deadline)
        finally:
            self.stop()

    def stop(self) -> None:
        """Abandon any capture under way."""
        self._join()
        self._capture = self._thread = self._fault = None
        self._stream.deactivate()

    def _finish(self, deadline: float) -> Samples:
        self._clock.sleep_ns(to_ns(self._radio.tail_s))
        capture = self._capture
        wanted = 0 if capture is None else capture.elapsed()
        self._halt.set()
        self._sleep(2)  # so that a read under way has something to return
        self._join()
        if self._fault is not None:
            raise self._fault
        assert capture is not None
        empty_reads = 0
        while capture.count < wanted:
            if capture.read():
                empty_reads = 0
                continue
            empty_reads += 1
            if empty_reads > _MOST_EMPTY_READS or time.monotonic() > deadline:
                raise _stall()
            self._clock.sleep_ns(READ_TIMEOUT_NS)
        capture.check_count()
        if any(status.code < 0 for status in self._stream.statuses()):  # how a LimeSDR reports losses
            raise stream_fault("ue", OVERFLOW)
        return capture.samples[self._warm_up : wanted]

    def _run(self, capture: Capture) -> None:
        deadline = time.monotonic() + self._radio.capture_s + ABANDONED_AFTER_S
        try:
            while not self._halt.is_set():
                capture.read()
                if capture.count >= self._warm_up:
                    self._warm.set()
                if time.monotonic() > deadline:
                    raise AttemptError("capture-expired", "The capture ended because nobody collected it.")
        except HilError as error:
            # Without its traceback, which would keep the buffer alive.
            self._fault, self._capture = error.with_traceback(None), None
            with suppress(BenchError):
                self._stream.deactivate()
        finally:
            self._warm.set()

    def _join(self) -> None:
        self._halt.set()
        if self._thread is not None:
            self._thread.join(_DRIVER_WAIT_S)
            if self._thread.is_alive():
                raise BenchError("ue device", "The radio of `ue` hangs in a read.", "Switch it off and on.")

    def _drop_stale(self) -> None:
        """Packets of the last capture may still be on their way. Reading would start a stopped HackRF."""
        if self._stamped:
            scrap = np.empty(self._stream.mtu, np.complex64)
            for _ in range(_MOST_STALE_READS):
                if self._stream.read(scrap, to_ns(0.001)).code in (0, TIMEOUT):
                    break

    def _sleep(self, samples: int) -> None:
        self._clock.sleep_ns(to_ns(samples / self._rate_hz))


def _stall() -> AttemptError:
    return AttemptError("stall", "The radio of `ue` delivers no samples. Check its cable.")
