"""Sends the frames of `sync: timed` and `beacon` with no round trip to the radio ahead of them."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

from hil.errors import AttemptError
from hil.exact.arrays import Samples
from hil.phy.frame import Frame, Pauses
from hil.radio.interfaces import FrameId
from hil.radio.soapy.lead import FittedLead
from hil.radio.soapy.parts import FramePart
from hil.radio.soapy.radio_time import RecentTime
from hil.radio.soapy.stream import TIME_ERROR, Stream, stream_fault
from hil.radio.soapy.timed_bursts import BLOCKING_NS, TimedBursts, early_ns
from hil.radio.soapy.transmitter import SoapyTransmitter
from hil.radio.soapy.tuning import Tuning
from hil.radio.steering.method import Method, PinChange

_MOST_TRIES = 4


class _Plan(NamedTuple):
    parts: list[FramePart]
    opening: list[PinChange]
    """The timed changes to the first beam. Empty if the queue cannot hold them with the first part's."""

    @property
    def first_changes(self) -> list[PinChange]:
        return [*self.opening, *self.parts[0].changes]


class PromptSender(SoapyTransmitter):
    """The radio's time is foreseen, timed pin changes set the first beam too, and the lead is fitted."""

    recent_time: RecentTime

    def __init__(self, stream: Stream, bursts: TimedBursts, tuning: Tuning, method: Method) -> None:
        super().__init__(stream, bursts, tuning, method, separate=False)
        self.recent_time = bursts.recent_time()
        self._lead = FittedLead(bursts.lead.ns)
        self._offered: _Plan | None = None
        """Of the frame that `slots_at_once` last saw, until one is sent."""
        self._has_opened = False
        """Whether timed changes have set a first beam yet. They are then expected to, of a frame not seen."""
        self._measured_setup, self._keying_ns = False, 0

    @property
    def lead_ns(self) -> int:
        plan = self._offered
        ready = self._stream.active and (bool(plan.opening) if plan else self._has_opened)
        lead_ns = self._lead_for(plan.first_changes if plan else ()) + (0 if ready else max(self._setups_ns))
        return max(lead_ns, self._timed.busy_ns)

    def slots_at_once(self, frame: Frame, beams: Sequence[int]) -> int:
        with self._lock:
            plan = self._offered = self._plan(frame, beams)
        return plan.parts[1].first if len(plan.parts) > 1 else len(frame.segments)

    def send_at(self, shot: FrameId, frame: Frame, beams: Sequence[int], start_ns: int) -> None:
        with self._sending():
            plan, samples = self._prepare(frame, beams, whole=True)
            if not self._timed.start_at(
                samples, plan.first_changes, start_ns, self.recent_time.get(), self._lead
            ):
                raise stream_fault("frontend", TIME_ERROR)
            self._conclude(frame, beams, samples, plan, start_ns)

    def send_soon(
        self,
        shot: FrameId,
        frame: Frame,
        beams: Sequence[int],
        not_before_ns: int,
        started: Callable[[int], None] | None = None,
    ) -> tuple[int, Pauses]:
        """If the host stalls before any sample is with the radio, a later start is picked.

        `started` is told the start of a frame that goes in one part, as soon as the radio has it.
        """
        with self._sending():
            for _ in range(_MOST_TRIES):
                plan, samples = self._prepare(frame, beams, whole=False)
                changes, time = plan.first_changes, self.recent_time.get()
                lead_ns = max(self._lead_for(changes), self._timed.busy_ns)
                start_ns = self._timed.on_grid(max(time.latest_ns() + lead_ns, not_before_ns))
                try:
                    first = samples[:, : plan.parts[0].stop]
                    if self._timed.start_at(first, changes, start_ns, time, self._lead):
                        if started and len(plan.parts) == 1:
                            started(start_ns)
                        return start_ns, self._conclude(frame, beams, samples, plan, start_ns)
                except AttemptError as error:
                    if error.cause == "late-burst":
                        self._lead.missed_at_radio()
                    raise
                self._lead.missed()
                self.recent_time.forget()
            raise stream_fault("frontend", TIME_ERROR)

    @contextmanager
    def _sending(self) -> Iterator[None]:
        timed, self._offered = self._timed, None
        called_ns, was_keyed = timed.clock.now_ns(), self._stream.active
        with self.keyed():
            self._keying_ns = 0 if was_keyed else timed.clock.now_ns() - called_ns
            try:
                yield
            except BaseException as error:
                self.recent_time.forget()
                if isinstance(error, AttemptError) and error.cause.startswith(("late-", "underflow")):
                    self._lead.missed()
                raise
            self._lead.frame_sent()
            timed.lead.frame_sent()

    def _plan(self, frame: Frame, beams: Sequence[int], *, whole: bool = False) -> _Plan:
        """The array is not moved. A frame that must go `whole` is not cut into parts."""
        method = self._method
        method.begin()
        opening = method.opening(int(beams[frame.segments[0].slot]))
        changes = method.changes(frame, beams)
        method.begin()  # where the array points is known only once the changes have run
        uncut = whole or not changes
        parts = [FramePart(0, 0, len(frame.samples), [], changes)] if uncut else self._split(frame, changes)
        fits = len(opening) + len(parts[0].changes) <= self._timed.queue_depth
        return _Plan(parts, opening if fits else [])

    def _prepare(self, frame: Frame, beams: Sequence[int], *, whole: bool) -> tuple[_Plan, Samples]:
        clock, plan = self._timed.clock, self._plan(frame, beams, whole=whole)
        began_ns = clock.now_ns()
        if plan.opening:
            self._has_opened = True
        else:
            self._method.select(int(beams[frame.segments[0].slot]))
            self._method.begin()
        if self._keying_ns or not plan.opening:
            if not self._measured_setup:  # set-ups may be too rare to oust the first guess
                self._measured_setup = True
                self._setups_ns.clear()
            self._setups_ns.append(self._keying_ns + clock.now_ns() - began_ns)
        return plan, self._method.weigh(frame, beams)

    def _conclude(
        self, frame: Frame, beams: Sequence[int], samples: Samples, plan: _Plan, start_ns: int
    ) -> Pauses:
        """Sends any further parts, and returns once the radio has confirmed them all and its pins."""
        if len(plan.parts) == 1 and (changes := plan.first_changes):
            self._timed.sleep_until(start_ns + changes[-1].time_ns - BLOCKING_NS)
            self._method.await_changes()  # the read is answered while the burst is on the air
        if len(plan.parts) > 1 or plan.parts[0].changes:
            return self._send_rest(frame, beams, samples, plan.parts, start_ns)
        self._timed.finish()
        return ()

    def _lead_for(self, changes: Sequence[PinChange]) -> int:
        return self._lead.ns(min(len(changes), self._timed.queue_depth)) + early_ns(changes)
