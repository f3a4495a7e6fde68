"""Sends a frame with each slot on its beam, and is silent whenever it is not doing so."""

import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress

from hil.errors import RunError
from hil.phy.frame import Frame, Segment
from hil.radio.findings import BenchError
from hil.radio.interfaces import FrameId
from hil.radio.soapy.bursts import Bursts
from hil.radio.soapy.stream import Stream
from hil.radio.soapy.tuning import Tuning
from hil.radio.steering.method import Method


class SoapyTransmitter:
    """With `separate`, each segment is set, settled and sent on its own."""

    def __init__(
        self, stream: Stream, bursts: Bursts, tuning: Tuning, method: Method, *, separate: bool
    ) -> None:
        self._stream, self._bursts, self._tuning, self._method = stream, bursts, tuning, method
        self._separate = separate
        self._lock = threading.RLock()
        self._closed = False

    def send(self, shot: FrameId, frame: Frame, beams: Sequence[int]) -> None:
        with self.keyed():
            self._method.begin()
            if self._separate:
                for start, stop, slot in frame.segments:
                    self._send(Frame(frame.samples[start:stop], (Segment(0, stop - start, slot),)), beams)
            else:
                self._send(frame, beams)

    def _send(self, frame: Frame, beams: Sequence[int]) -> None:
        self._method.select(int(beams[frame.segments[0].slot]))
        changes = self._method.changes(frame, beams)
        self._bursts.send(self._method.weigh(frame, beams), changes)
        if changes:
            self._method.confirm()

    @contextmanager
    def keyed(self) -> Iterator[None]:
        """Ready to radiate, and off again if anything at all goes wrong."""
        with self._lock:
            if self._closed:
                raise BenchError("frontend device", "The front end is closed.", "Open it again to send.")
            try:
                if not self._stream.active:
                    self._tuning.restore_gain()
                    self._stream.activate()
                yield
            except BaseException:
                self.stop()
                raise

    def stop(self) -> None:
        with self._lock:
            if self._closed:
                return
            # The gain goes first, since queued samples cannot be called back. A step that fails must not
            # keep the others from being tried.
            try:
                with suppress(BenchError):
                    self._tuning.mute()
                with suppress(BenchError):
                    self._bursts.abort()
            finally:
                with suppress(BenchError):
                    self._stream.deactivate()
                with suppress(RunError):  # the next `stop` or `close` tries again
                    self._method.rest()

    def close(self) -> None:
        with self._lock:
            try:
                self.stop()
            finally:
                self._closed = True
