"""Reads a receive stream without a break, in a thread of its own, and passes each packet to the capture."""

import threading
import time
from contextlib import suppress

import numpy as np

from hil.errors import AttemptError, HilError
from hil.radio.clock import SECOND_NS
from hil.radio.findings import BenchError
from hil.radio.soapy.capture import Capture
from hil.radio.soapy.stream import HAS_TIME, OVERFLOW, TIMEOUT, Stream, stream_fault

READ_TIMEOUT_NS = SECOND_NS // 50
DRIVER_WAIT_S = 10.0

_MOST_FAULTS = 16


class StreamReader:
    """It stops the stream if the radio fails, or if a capture is never collected."""

    def __init__(self, stream: Stream, capture: Capture, expiry_s: float) -> None:
        self._stream = stream
        self._halt = threading.Event()
        self.stamp_ns: int | None = None
        """Timestamp of the latest packet."""
        self.serve(capture, expiry_s)
        self._thread = threading.Thread(target=self._run, name="capture", daemon=True)
        self._thread.start()

    @property
    def running(self) -> bool:
        return not self._halt.is_set()

    def serve(self, capture: Capture | None, expiry_s: float = 0.0) -> None:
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
        packet = np.empty(self._stream.mtu, np.complex64)
        faults = 0
        while not self._halt.is_set():
            got = self._stream.read(packet, READ_TIMEOUT_NS)
            if got.code > 0 and got.flags & HAS_TIME:
                self.stamp_ns = got.time_ns
            faults = faults + 1 if got.code < 0 and got.code not in (TIMEOUT, OVERFLOW) else 0
            if faults > _MOST_FAULTS:
                raise stream_fault("ue", got.code)
            capture, deadline = self._task
            if capture is not None:
                capture.take(got, packet)
                if isinstance(capture.fault, AttemptError) and capture.fault.cause == "capture-full":
                    raise capture.fault
                if time.monotonic() > deadline:
                    raise AttemptError("capture-expired", "The capture ended because nobody collected it.")
