"""Hands bursts to a transmit stream, and says what went wrong with them."""

from abc import ABC, abstractmethod

import numpy as np

from hil.config.radio import FrontEndRadio
from hil.errors import AttemptError
from hil.exact.arrays import Samples
from hil.radio.clock import SECOND_NS, Clock, to_ns
from hil.radio.findings import BenchError
from hil.radio.soapy.capabilities import Capabilities
from hil.radio.soapy.device import Device
from hil.radio.soapy.radio_time import duration_ns
from hil.radio.soapy.stream import END_BURST, HAS_TIME, TIMEOUT, UNDERFLOW, Stream, stream_fault

_CLOSING_ZEROS = 16
"""Some radios keep radiating their last sample."""
_CLOSING_NS = SECOND_NS // 100
PATIENCE_NS = SECOND_NS // 2


class Bursts(ABC):
    def __init__(
        self, device: Device, stream: Stream, radio: FrontEndRadio, capabilities: Capabilities, rate_hz: float
    ) -> None:
        self._device, self._stream, self._radio, self._capabilities = device, stream, radio, capabilities
        self._rate_hz = rate_hz
        self.clock: Clock = device.clock
        self._open = False
        self._idle_at_ns = 0

    @abstractmethod
    def send(self, samples: Samples) -> None:
        """`samples` is (channels, length). Returns once they have left."""

    def abort(self) -> None:
        """End a burst that was cut short, and outwait what is queued, so that the next finds clean air."""
        if self._open:
            self._open = False
            # With real samples: UHD takes an empty write for a timeout. And libbladeRF takes a timeout of
            # 0 for "for ever".
            zero = np.zeros((len(self._radio.channels), 1), np.complex64)
            self._stream.write(zero, END_BURST, 0, _CLOSING_NS)
        self.clock.sleep_ns(self._idle_at_ns - self.clock.now_ns())

    def _padded(self, samples: Samples) -> Samples:
        length = samples.shape[1] + _CLOSING_ZEROS
        if self._capabilities.whole_buffers:
            length += -length % self._stream.mtu
        padded = np.zeros((len(samples), length), np.complex64)
        padded[:, : samples.shape[1]] = samples
        if not np.abs(padded.view(np.float32)).max() < 1:  # a bladeRF wraps round instead of clipping
            raise BenchError("frontend samples", "A sample is not below full scale.", "Scale the frame down.")
        return padded

    def _write(self, samples: Samples, done: int, time_ns: int | None, timeout_ns: int) -> int:
        """Offer the next packet. Returns how many samples were taken: 0 on a timeout."""
        packet = samples[:, done : done + self._stream.mtu]
        last = done + packet.shape[1] == samples.shape[1]
        flags = (END_BURST if last else 0) | (0 if time_ns is None else HAS_TIME)
        self._open = True
        taken = self._stream.write(packet, flags, time_ns or 0, timeout_ns)
        if taken in (0, TIMEOUT):
            return 0
        if taken < 0:
            raise stream_fault("frontend", taken)
        if taken == self._capabilities.error_as_count != packet.shape[1]:
            raise AttemptError(
                "stream-error", "The radio of `frontend` failed to take a buffer. Check its cable."
            )
        self._open = done + taken < samples.shape[1]
        return taken

    def _duration_ns(self, samples: int) -> int:
        return duration_ns(samples, self._rate_hz)


def write_timeout() -> AttemptError:
    # The burst is not resumed: after a timeout a bladeRF has forgotten that it was in one.
    return AttemptError("write-timeout", "The radio of `frontend` stopped taking samples. Check its cable.")


class UntimedBursts(Bursts):
    """For radios that send samples as they come."""

    def send(self, samples: Samples) -> None:
        length, samples = samples.shape[1], self._padded(samples)
        done, started_ns, drain_ns = 0, 0, to_ns(self._radio.drain_s)
        while done < samples.shape[1]:
            taken = self._write(samples, done, None, PATIENCE_NS + self._duration_ns(self._stream.mtu))
            if not taken:
                raise write_timeout()
            if not done:
                started_ns = self.clock.now_ns()
                self._stream.forget_statuses()  # a HackRF calls the pause before a burst an underflow
            busy = max(done + taken, min(done + taken, length) + self._capabilities.samples_in_flight)
            self._idle_at_ns = started_ns + self._duration_ns(busy) + drain_ns
            # A Pluto reports nothing, but the host can tell that it has fallen behind.
            if done and self.clock.now_ns() - started_ns > self._duration_ns(done):
                raise stream_fault("frontend", UNDERFLOW)
            done += taken
        for status in self._stream.statuses():
            if status.code < 0:
                raise stream_fault("frontend", status.code)
        self.clock.sleep_ns(self._idle_at_ns - self.clock.now_ns())
