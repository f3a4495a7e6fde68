"""Reads a receive stream without a break, in a thread of its own, and passes each packet to the capture.

It can keep the last packets, so that a capture may begin in the past.
"""

import threading
import time
from collections import deque
from contextlib import suppress

import numpy as np

from hil.errors import AttemptError, HilError
from hil.exact.arrays import Samples
from hil.radio.clock import SECOND_NS
from hil.radio.findings import BenchError
from hil.radio.soapy.capture import Capture
from hil.radio.soapy.stream import HAS_TIME, OVERFLOW, TIMEOUT, Result, Stream, stream_fault

READ_TIMEOUT_NS = SECOND_NS // 50
DRIVER_WAIT_S = 10.0

_MOST_FAULTS = 16


class StreamReader:
    """It stops the stream if the radio fails, or if a capture is never collected."""

    def __init__(self, stream: Stream, capture: Capture, expiry_s: float, kept_packets: int = 0) -> None:
        self._stream, self._kept_packets = stream, kept_packets
        self._history: deque[tuple[Result, Samples]] = deque(maxlen=kept_packets)
        """The last reads, failed ones included, since the stamps last went back."""
        self._lock = threading.Lock()
        self._halt = threading.Event()
        self.stamp_ns: int | None = None
        """Timestamp of the latest packet."""
        self.serve(capture, expiry_s)
        self._thread = threading.Thread(target=self._run, name="capture", daemon=True)
        self._thread.start()

    @property
    def running(self) -> bool:
        return not self._halt.is_set()

    def serve(self, capture: Capture | None, expiry_s: float = 0.0, from_ns: int | None = None) -> None:
        """With `from_ns`, the capture first gets the kept packets, from the one that holds that time."""
        with self._lock:
            if capture is not None and from_ns is not None:
                past = []
                for got, packet in reversed(self._history):
                    past.append((got, packet))
                    if got.code > 0 and got.flags & HAS_TIME and got.time_ns <= from_ns:
                        break
                for got, packet in reversed(past):
                    capture.take(got, packet)
            self._task = capture, time.monotonic() + expiry_s

    def halt(self) -> None:
        self._halt.set()

    def join(self) -> None:
        self._thread.join(DRIVER_WAIT_S)
        if self._thread.is_alive():
            raise BenchError("ue device", "The radio of `ue` hangs in a read.", "Switch it off and on.")

    def _run(self) -> None:
        try:
            self._read()
        except HilError as error:
            with suppress(BenchError):
                self._stream.deactivate()
            self._halt.set()
            capture, _ = self._task
            if capture is not None:
                capture.fail(error)

    def _read(self) -> None:
        # A whole packet at a time: through SoapyRemote a shorter read loses its timestamp.
        packets = np.empty((self._kept_packets + 1, self._stream.mtu), np.complex64)
        row = faults = 0
        while not self._halt.is_set():
            packet = packets[row]
            got = self._stream.read(packet, READ_TIMEOUT_NS)
            with self._lock:
                if got.code > 0 and got.flags & HAS_TIME:
                    if self.stamp_ns is not None and got.time_ns < self.stamp_ns:
                        self._history.clear()  # the time was set back, so old stamps could pass for new
                    self.stamp_ns = got.time_ns
                if got.code not in (0, TIMEOUT):
                    self._history.append((got, packet))
                    row = (row + 1) % len(packets)
                capture, deadline = self._task
            faults = faults + 1 if got.code < 0 and got.code not in (TIMEOUT, OVERFLOW) else 0
            if faults > _MOST_FAULTS:
                raise stream_fault("ue", got.code)
            if capture is not None:
                capture.take(got, packet)
                if isinstance(capture.fault, AttemptError) and capture.fault.cause == "capture-full":
                    raise capture.fault
                if time.monotonic() > deadline:
                    raise AttemptError("capture-expired", "The capture ended because nobody collected it.")
