"""One unbroken run of received samples, in a buffer of fixed size."""

import threading
from abc import ABC, abstractmethod

import numpy as np

from hil.errors import AttemptError, HilError
from hil.exact.arrays import Samples
from hil.radio.clock import SECOND_NS, Clock
from hil.radio.soapy.radio_time import RadioTime, duration_ns, samples_in
from hil.radio.soapy.stream import END_ABRUPT, HAS_TIME, OVERFLOW, TIMEOUT, Result, stream_fault

_MOST_READS_TO_CATCH_UP = 32


class Capture(ABC):
    """The reader's thread passes it every read's result, while the receiver's thread waits for `ended`."""

    def __init__(self, clock: Clock, rate_hz: float, limit: int) -> None:
        self._clock, self._rate_hz, self._limit = clock, rate_hz, limit
        self._buffer: Samples = np.empty(limit, np.complex64)
        self._count = 0
        self._wanted: int | None = None
        self._lock = threading.Lock()
        self.flowing, self.ended = threading.Event(), threading.Event()
        self.fault: HilError | None = None
        self.empty_reads = 0
        """Consecutive reads that returned no samples."""

    def take(self, got: Result, packet: Samples) -> None:
        with self._lock:
            if self.ended.is_set():
                return
            self.empty_reads = self.empty_reads + 1 if got.code in (0, TIMEOUT) else 0
            try:
                if not self.empty_reads:
                    self._take(got, packet)
                self._settle()
            except AttemptError as error:
                self.fail(error)

    def close(self) -> None:
        """End it at the present time, unless it was given a length."""
        with self._lock:
            if self._wanted is None:
                self._wanted = self._elapsed()
            self.empty_reads = 0
            self._settle()

    def fail(self, error: HilError) -> None:
        if not self.ended.is_set():
            # Without the buffer, or a traceback that would keep it alive.
            self.fault, self._buffer = error.with_traceback(None), np.empty(0, np.complex64)
            self.ended.set()
            self.flowing.set()

    @property
    def samples(self) -> Samples:
        return self._buffer[: self._wanted]

    @property
    def _is_whole(self) -> bool:
        return self._wanted is not None and self._count >= self._wanted

    @abstractmethod
    def _take(self, got: Result, packet: Samples) -> None: ...

    @abstractmethod
    def _elapsed(self) -> int:
        """The most samples that the radio can have taken for it by now."""

    def _whole_samples(self, time_ns: int) -> int:
        return time_ns * round(self._rate_hz * 1000) // (1000 * SECOND_NS)

    def _settle(self) -> None:
        if self._is_whole:
            self.ended.set()

    def _keep(self, samples: Samples) -> None:
        room = self._buffer[self._count : self._count + len(samples)]
        room[:] = samples[: len(room)]
        self._count += len(samples)
        self.flowing.set()
        if self._count >= self._limit and (self._wanted is None or self._wanted > self._limit):
            raise AttemptError(
                "capture-full",
                f"The capture filled its {self._limit / self._rate_hz:.3g} s before the frame was sent. "
                "Raise ue.capture_s, or lower waveform.rate_hz.",
            )


class StampedCapture(Capture):
    """Begins at a time of the radio's. Whatever is stamped earlier is stale, and so is any overflow in it."""

    def __init__(
        self,
        clock: Clock,
        rate_hz: float,
        limit: int,
        time: RadioTime,
        start_ns: int,
        *,
        length: int | None = None,
    ) -> None:
        """With a `length` it must begin exactly at `start_ns`. Without one, any time up to `must_cover`."""
        super().__init__(clock, rate_hz, limit)
        self._start_ns, self._wanted = start_ns, length
        self._cover_from_ns: int | None = None
        self._fixed = length is not None
        self._stamp: tuple[int, int] | None = None
        self._ahead_ns = time.reading_ns - time.asked_ns
        """Upper bound on the radio's time minus the host's."""

    def must_cover(self, read_until_ns: int) -> None:
        """The front end may send from now on, so a first sample that is stamped later shows a gap.

        `read_until_ns` is the stamp up to which samples have been read, and so a lower bound on "now".
        """
        self._cover_from_ns = max(self._clock.now_ns() + self._ahead_ns, read_until_ns)

    def _take(self, got: Result, packet: Samples) -> None:
        if got.code < 0 or got.flags & END_ABRUPT:
            code = got.code if got.code < 0 else OVERFLOW
            if self._count or code != OVERFLOW:
                raise stream_fault("ue", code)
        elif got.flags & HAS_TIME:
            end_ns = got.time_ns + duration_ns(got.code - 1, self._rate_hz)
            self._ahead_ns = max(self._ahead_ns, end_ns - self._clock.now_ns())
            if self._count:
                self._continue(got.time_ns, packet[: got.code])
            else:
                self._begin(got.time_ns, packet[: got.code])
        elif self._count:
            self._keep(packet[: got.code])

    def _begin(self, time_ns: int, samples: Samples) -> None:
        stale = samples_in(self._start_ns - time_ns, self._rate_hz)
        if stale >= len(samples):
            return
        if stale < 0 and self._fixed:
            raise AttemptError("late-capture", f"The capture began {-stale} samples after its time.")
        if stale < 0 and self._cover_from_ns is not None and time_ns > self._cover_from_ns:
            raise _gap(samples_in(time_ns - self._cover_from_ns, self._rate_hz))
        if stale < 0:
            self._start_ns, stale = time_ns, 0
        self._stamp = (-stale, time_ns)
        self._keep(samples[stale:])

    def _continue(self, time_ns: int, samples: Samples) -> None:
        assert self._stamp is not None
        count, then_ns = self._stamp
        missing = (time_ns - then_ns) * self._rate_hz / SECOND_NS - (self._count - count)
        if abs(missing) > 0.5 + self._rate_hz / SECOND_NS:
            raise _gap(missing)
        self._stamp = (self._count, time_ns)
        self._keep(samples)

    def _elapsed(self) -> int:
        # `_take` raises `_ahead_ns` where a packet's stamp shows that the time reading was out of date.
        return max(self._whole_samples(self._clock.now_ns() + self._ahead_ns - self._start_ns), 0)


class CountedCapture(Capture):
    """Made just before its stream is activated.

    Without timestamps, the samples read are counted against those that the host's clock says were taken.
    A backlog makes that lag rise and fall again. Lost samples leave it above its earlier minimum for good.
    """

    def __init__(self, clock: Clock, rate_hz: float, limit: int, warm_up: int, mtu: int) -> None:
        super().__init__(clock, rate_hz, limit)
        self._began_ns, self._warm_up = clock.now_ns(), warm_up
        self._tolerance = max(mtu / 2, rate_hz * 0.005)
        self._read = self._extra_reads = 0
        self._lag = self._least_lag = float("inf")

    def _take(self, got: Result, packet: Samples) -> None:
        if got.code < 0 or got.flags & END_ABRUPT:
            raise stream_fault("ue", got.code if got.code < 0 else OVERFLOW)
        cold = max(self._warm_up - self._read, 0)
        self._read += got.code
        self._extra_reads += self._is_whole
        if cold <= got.code:
            self._keep(packet[cold : got.code])
        self._lag = self._elapsed() + self._warm_up - self._read
        self._least_lag = min(self._least_lag, self._lag)

    def _elapsed(self) -> int:
        return self._whole_samples(self._clock.now_ns() - self._began_ns) - self._warm_up

    def _settle(self) -> None:
        if self._lag - self._least_lag <= self._tolerance:  # no loss
            super()._settle()
        elif self._is_whole and (self.empty_reads or self._extra_reads > _MOST_READS_TO_CATCH_UP):
            self.fail(_gap(self._lag - self._least_lag))


def _gap(missing: float) -> AttemptError:
    return AttemptError(
        "gap",
        f"The radio of `ue` lost about {missing:.0f} samples. Lower waveform.rate_hz, or unload the host.",
    )
