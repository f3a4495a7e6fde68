"""Sends a frame with each slot on its beam, and is silent whenever it is not doing so."""

import threading
import warnings
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from itertools import pairwise

from hil.errors import HilWarning, RunError
from hil.exact.arrays import Samples
from hil.phy.frame import Frame, Pauses, Segment
from hil.radio.clock import to_ns
from hil.radio.findings import BenchError
from hil.radio.interfaces import FrameId
from hil.radio.soapy.bursts import Bursts
from hil.radio.soapy.parts import FramePart, split_frame
from hil.radio.soapy.radio_time import RecentTime, duration_ns, samples_in
from hil.radio.soapy.stream import Stream
from hil.radio.soapy.timed_bursts import TimedBursts, early_ns
from hil.radio.soapy.tuning import Tuning
from hil.radio.steering.method import Method, PinChange

_REFILL_NS = (5_000_000, 20_000_000)
"""The least and the most time that the host is given to refill the command queue within a burst."""
_QUIET_NS = 200_000
"""Margin after the last pilot, before the pins are toggled for their read-back."""
_FIRST_SETUP_NS = 10_000_000


class SoapyTransmitter:
    """With `separate`, each segment is set, settled and sent on its own."""

    recent_time: RecentTime | None = None
    """What it takes the radio's time from, unless it reads that for each frame."""

    def __init__(
        self, stream: Stream, bursts: Bursts, tuning: Tuning, method: Method, *, separate: bool
    ) -> None:
        self._stream, self._bursts, self._tuning, self._method = stream, bursts, tuning, method
        self._separate, self._rate_hz = separate, method.task.waveform.rate_hz
        self._lock = threading.RLock()
        self._closed = self._warned_of_parts = False
        self._setups_ns = deque([_FIRST_SETUP_NS], maxlen=8)
        """How long the last 8 frames took to switch the transmitter on and select their first beam."""

    def send(self, shot: FrameId, frame: Frame, beams: Sequence[int]) -> Pauses:
        pauses: Pauses = ()
        with self.keyed():
            self._method.begin()
            if self._separate:
                for start, stop, slot in frame.segments:
                    self._send(Frame(frame.samples[start:stop], (Segment(0, stop - start, slot),)), beams)
            else:
                pauses = self._send(frame, beams)
            if isinstance(self._bursts, TimedBursts):
                self._bursts.lead.frame_sent()
        return pauses

    def send_at(self, shot: FrameId, frame: Frame, beams: Sequence[int], start_ns: int) -> None:
        """As one burst, whose first sample leaves at this time of the radio's. See `slots_at_once`."""
        clock = self._timed.clock
        called_ns = clock.now_ns()
        with self.keyed():
            self._method.begin()
            self._method.select(int(beams[frame.segments[0].slot]))
            self._setups_ns.append(clock.now_ns() - called_ns)
            changes = self._method.changes(frame, beams)
            self._timed.start(self._method.weigh(frame, beams), changes, start_ns)
            self._finish(frame.samples, start_ns, changed=bool(changes))
            self._timed.lead.frame_sent()

    @property
    def lead_ns(self) -> int:
        """How far ahead of the radio's time the start must lie when `send_at` is called."""
        return self._timed.lead.ns + self._timed.round_trip_ns + max(self._setups_ns)

    def slots_at_once(self, frame: Frame, beams: Sequence[int]) -> int:
        """How many of the leading segments can go in one burst. The array is not moved."""
        if self._separate:
            return 1
        with self._lock:
            self._method.begin()
            parts = self._split(frame, self._method.changes(frame, beams))
        return parts[1].first if len(parts) > 1 else len(frame.segments)

    @property
    def _timed(self) -> TimedBursts:
        assert isinstance(self._bursts, TimedBursts)
        return self._bursts

    def _send(self, frame: Frame, beams: Sequence[int]) -> Pauses:
        self._method.select(int(beams[frame.segments[0].slot]))
        changes = self._method.changes(frame, beams)
        samples = self._method.weigh(frame, beams)
        if not changes:
            self._bursts.send(samples)
            return ()
        parts = self._split(frame, changes)
        if len(parts) > 1:
            self._warn_of_parts()
        start_ns = self._timed.start(samples[:, : parts[0].stop], parts[0].changes)
        return self._send_rest(frame, beams, samples, parts, start_ns)

    def _send_rest(
        self, frame: Frame, beams: Sequence[int], samples: Samples, parts: Sequence[FramePart], start_ns: int
    ) -> Pauses:
        """Of a frame with pin changes, whose first part has been started for this time."""
        pauses = [0] * len(frame.segments)
        for before, part in pairwise(parts):
            before_ns = start_ns
            beam = int(beams[frame.segments[part.first].slot])
            start_ns = self._send_part(part, samples[:, part.start : part.stop], beam)
            pauses[part.first] = samples_in(start_ns - before_ns, self._rate_hz) - (part.start - before.start)
        self._finish(frame.samples[parts[-1].start :], start_ns, changed=True)
        return tuple(pauses) if len(parts) > 1 else ()

    def _split(self, frame: Frame, changes: Sequence[PinChange]) -> list[FramePart]:
        refill_ns = min(max(4 * self._timed.lead.floor_ns, _REFILL_NS[0]), _REFILL_NS[1])
        return split_frame(frame, changes, self._rate_hz, self._timed.queue_depth, refill_ns)

    def _send_part(self, part: FramePart, samples: Samples, beam: int) -> int:
        """Queues it behind the part before, and returns its start time.

        If its first beam takes more pin changes than the queue holds, or the host was late, the earlier parts
        are waited for and that beam is set with untimed writes.
        """
        if len(part.opening) <= self._timed.queue_depth:
            changes = [*part.opening, *part.changes]
            start_ns = self._timed.append(samples, changes, self._lead_for(changes))
            if start_ns is not None:
                return start_ns
        self._timed.finish()
        self._timed.clock.sleep_ns(to_ns(self._method.settings.offset_s))
        self._method.select(beam)
        self._method.begin()  # the part's own changes move it on
        return self._timed.start(samples, part.changes)

    def _lead_for(self, changes: Sequence[PinChange]) -> int:
        return self._timed.lead.ns + early_ns(changes)

    def _finish(self, samples: Samples, start_ns: int, *, changed: bool) -> None:
        """Where reading the pins back takes time, it is done in the silence that ends a frame."""
        early = changed and self._timed.round_trip_ns > 0
        if early:
            silence = int((samples[::-1] != 0).argmax())
            quiet_ns = start_ns + duration_ns(len(samples) - silence, self._rate_hz) + _QUIET_NS
            self._timed.sleep_until(quiet_ns + max(to_ns(self._method.settings.offset_s), 0))
            self._method.confirm()
            if duration_ns(silence, self._rate_hz) > 8 * self._timed.round_trip_ns:
                self._timed.read_time_ahead()
        self._timed.finish()
        if changed and not early:
            self._method.confirm()

    def _warn_of_parts(self) -> None:
        if not self._warned_of_parts:
            self._warned_of_parts = True
            warnings.warn(
                f"The front end's radio queues {self._timed.queue_depth} pin changes, and this frame needs "
                "them faster than that can be refilled. Such frames go out in parts, with longer guards "
                "between them: they take more time, and measure the same.",
                HilWarning,
                stacklevel=1,
            )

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
