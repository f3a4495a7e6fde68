"""Bursts at set times, for radios with hardware time, with the pin changes that go with them."""

from collections import deque
from collections.abc import Sequence

from hil.config.radio import FrontEndRadio
from hil.errors import AttemptError
from hil.exact.arrays import Samples
from hil.radio.clock import SECOND_NS, to_ns
from hil.radio.soapy.bursts import PATIENCE_NS, Bursts, write_timeout
from hil.radio.soapy.capabilities import Capabilities
from hil.radio.soapy.device import Device
from hil.radio.soapy.lead import FittedLead, Lead
from hil.radio.soapy.pin_queue import PinQueue
from hil.radio.soapy.radio_time import ClockFit, RadioTime, RecentTime, samples_in
from hil.radio.soapy.stream import END_BURST, TIME_ERROR, UNDERFLOW, Result, Stream, stream_fault
from hil.radio.steering.method import PinChange

BLOCKING_NS = 5_000_000
"""The longest that a call is left to wait for the radio, where the host could sleep instead."""

_BETWEEN_BURSTS = 16
"""Samples in which the radio ends one burst and reads the time of the next."""
_MOST_BUFFERED_NS = SECOND_NS // 4
_WRITE_NS = 50_000
"""Allowed for the host to write a first packet, once it has seen that there is still time."""
_URGENT_NS = 5_000_000
"""Samples that are due within this time, or within the lead, go before later pin changes."""


class TimedBursts(Bursts):
    """`start` sends a burst, `append` may add more behind it, and `finish` waits for them all.

    No call that can block is made while samples or pin changes are due: a write of samples waits only until
    the command queue has room, and a pin is written only when it has.
    """

    def __init__(
        self,
        device: Device,
        stream: Stream,
        radio: FrontEndRadio,
        capabilities: Capabilities,
        rate_hz: float,
        fit: ClockFit,
    ) -> None:
        super().__init__(device, stream, radio, capabilities, rate_hz)
        self.queue_depth = capabilities.queue_depth
        self.filter_delay_ns = 0
        """By this, pin changes leave the queue later. `append` shortens the lead to make up for it."""
        self.round_trip_ns, self._step_ns = fit.round_trip_ns, fit.step_ns
        self._latency_ns = to_ns(capabilities.command_latency_s)
        self.lead = Lead(radio, self._latency_ns, fit.step_ns)
        self._free_at_ns = 0
        """The host's time at which the radio can begin another burst."""
        self._unconfirmed = 0
        """End-of-burst acknowledgements that have yet to arrive."""
        self._finished = False
        self._recent: RadioTime | None = None
        self._prompt = False
        """Whether `start_at` has been used."""

    @property
    def busy_ns(self) -> int:
        """Until another burst can begin. By the host's clock, because the radio's may have been set since."""
        return self._free_at_ns - self.clock.now_ns() + self._step_ns

    def recent_time(self) -> RecentTime:
        return RecentTime(self._device, self.round_trip_ns)

    def send(self, samples: Samples) -> None:
        self.start(samples)
        self.finish()

    def start(self, samples: Samples, changes: Sequence[PinChange] = (), start_ns: int | None = None) -> int:
        """Returns the radio's time of the first sample, from which the times of `changes` count."""
        samples = self._padded(samples)
        last_succeeded, self._finished = self._finished, False
        reports = list(self._stream.statuses())
        if last_succeeded and self._capabilities.time_from_receiver:
            self._check(reports)  # a LimeSDR's report of late packets can follow the burst's end
        self._unconfirmed = 0
        recent, self._recent = self._recent, None
        self._time = (
            recent if recent and recent.fresh else RadioTime.precise(self._device, self.round_trip_ns)
        )
        self._queue = PinQueue(self._time, self.queue_depth, self._latency_ns)
        if start_ns is None:
            lead_ns = max(self.lead.ns + early_ns(changes), self.busy_ns)
            start_ns = self.on_grid(self._time.latest_ns() + lead_ns)
        elif self._is_past(start_ns):
            raise stream_fault("frontend", TIME_ERROR)
        self._feed(samples, deque(changes), start_ns)
        return start_ns

    def start_at(
        self, samples: Samples, changes: Sequence[PinChange], start_ns: int, time: RadioTime, lead: FittedLead
    ) -> bool:
        """As `start`, on an empty command queue. False if the host was too late, and no sample was sent.

        The pin changes that the queue holds go first, so that a stall sends nothing rather than a wrong beam.
        `lead` is told how long all that took.
        """
        began_ns = self.clock.now_ns()
        samples, waiting = self._padded(samples), deque(changes)
        self._finished, self._unconfirmed, self._recent, self._prompt = False, 0, None, True
        self._stream.forget_statuses()
        self._time, self._queue = time, PinQueue(time, self.queue_depth, self._latency_ns)
        ahead, pins_from_ns = min(len(waiting), self.queue_depth), self.clock.now_ns()
        in_time = [self._queue.put(waiting.popleft(), start_ns) for _ in range(ahead)]
        now_ns = self.clock.now_ns()
        lead.add(
            now_ns - began_ns + self._step_ns + self._latency_ns + _WRITE_NS, ahead, now_ns - pins_from_ns
        )
        if not all(in_time) or self._is_past(start_ns - _WRITE_NS):
            # Commands run in order, so those left in the queue would hold up the next try's unnoticed.
            self.clock.sleep_ns(self._queue.wait_ns(self.queue_depth))
            return False
        self._feed(samples, waiting, start_ns)
        return True

    def append(self, samples: Samples, changes: Sequence[PinChange], lead_ns: int) -> int | None:
        """As `start`, as soon as the queue allows. None if the host was too late, and no sample was sent.

        The pins go first, so that a stall only lengthens the pause before this burst.
        """
        samples, waiting = self._padded(samples), deque(changes)
        ahead = min(len(waiting), self.queue_depth)
        self.clock.sleep_ns(self._queue.wait_ns(ahead))
        lead_ns -= self.filter_delay_ns
        start_ns = self.on_grid(max(self._time.latest_ns() + lead_ns, self._next_ns))
        for _ in range(ahead):
            if not self._queue.put(waiting.popleft(), start_ns):
                return None
        if self._is_past(start_ns - self._latency_ns):
            return None
        self._feed(samples, waiting, start_ns)
        return start_ns

    def read_time_ahead(self) -> None:
        """Saves the next burst a round trip. Call it only when no pin change is queued."""
        self._recent = RadioTime.precise(self._device, self.round_trip_ns)

    def sleep_until(self, time_ns: int) -> None:
        self._time.sleep_until(time_ns)

    def finish(self) -> None:
        expected = self._capabilities.acknowledges_bursts
        # A radio's own acknowledgement comes sooner than the host can be sure of the end. A bladeRF's is
        # made up by its driver, and shows nothing.
        trusted = self._prompt and expected and self._capabilities.reports_lateness
        self._time.sleep_until(self._end_ns - trusted * BLOCKING_NS)
        if not expected:  # leave time for a complaint to arrive
            self.clock.sleep_ns(to_ns(self._radio.drain_s))
        while True:
            statuses = list(self._stream.statuses(PATIENCE_NS if expected else 0))
            self._check(statuses)
            self._unconfirmed -= sum(bool(status.flags & END_BURST) for status in statuses)
            if not expected or self._unconfirmed <= 0:
                break
            if not statuses or self._time.earliest_ns() > self._end_ns + 2 * PATIENCE_NS:
                raise AttemptError(
                    "lost-ack",
                    "The radio of `frontend` did not confirm a burst. If it never does, set "
                    "frontend.capabilities.acknowledges_bursts to false.",
                )
        self._idle_at_ns, self._finished = 0, True

    def _check(self, statuses: Sequence[Result]) -> None:
        for status in statuses:
            # Where each packet is timed, real starvation is reported as lateness, and any pause as underflow.
            if status.code < 0 and not (status.code == UNDERFLOW and self._capabilities.times_each_packet):
                raise self._adapt_lead(stream_fault("frontend", status.code), 0)

    def _feed(self, samples: Samples, changes: deque[PinChange], start_ns: int) -> None:
        """Each pin change as soon as there is room for it, and samples meanwhile."""
        began_ns, length, done = self.clock.now_ns(), samples.shape[1], 0
        self._note_burst_end(start_ns, length)
        try:
            while changes or done < length:
                wait_ns = self._queue.wait_ns() if changes else None
                if done < length and (wait_ns != 0 or self._samples_first(done, changes[0], start_ns)):
                    taken = self._hand_over(samples, done, start_ns, wait_ns)
                    done += taken
                    if taken:
                        continue
                if wait_ns:
                    self.clock.sleep_ns(self._queue.wait_ns())
                elif not self._queue.put(changes.popleft(), start_ns):
                    raise _late_steering()
        except AttemptError as error:
            self._adapt_lead(error, self.clock.now_ns() - began_ns)
            raise
        finally:
            # After an underflow the radio sends what it has buffered, however late. `abort` must outwait it.
            behind_ns = min(self._duration_ns(done), _MOST_BUFFERED_NS)
            self._idle_at_ns = max(self._idle_at_ns, self.clock.now_ns() + behind_ns)
        self._unconfirmed += len(samples) if self._capabilities.acknowledges_each_channel else 1
        self.lead.burst_sent()

    def _samples_first(self, done: int, change: PinChange, start_ns: int) -> bool:
        """Whether the samples from `done` on must be written before this pin change."""
        due_ns = self._duration_ns(done)
        soon = self._is_past(start_ns + due_ns - max(self.lead.ns, _URGENT_NS))
        return not done or (due_ns <= change.time_ns and soon)

    def _hand_over(self, samples: Samples, done: int, start_ns: int, wait_ns: int | None) -> int:
        """One packet. With pin changes to come, it may block only until there is room for the next."""
        patient = wait_ns is None or not done
        patience_ns = max(start_ns - self._time.earliest_ns(), 0) + PATIENCE_NS
        # A USRP drops only the packet that is late, and would send the next at once if it had no time.
        # Within a burst it ignores the times (radio_tx_core.v, new_tx_control.v).
        guarded = self._prompt and self._capabilities.reports_lateness
        timed = not done or guarded or self._capabilities.times_each_packet
        time_ns = start_ns + self._duration_ns(done) if timed else None
        taken = self._write(samples, done, time_ns, patience_ns if patient else wait_ns or 0)
        if not taken and patient:
            raise write_timeout()
        reported = self._capabilities.reports_lateness and self._capabilities.acknowledges_bursts
        if time_ns is not None and not reported and self._is_past(time_ns):
            raise stream_fault("frontend", TIME_ERROR)
        if taken and self._capabilities.buffers_bursts:
            held_from = max(done - self._stream.mtu, 0)
            if self._is_past(start_ns + self._duration_ns(held_from)):
                raise stream_fault("frontend", UNDERFLOW)
        return taken

    def _note_burst_end(self, start_ns: int, length: int) -> None:
        mtu = self._stream.mtu
        self._end_ns = start_ns + self._duration_ns(length)
        if self._capabilities.buffers_bursts:  # headers take up to a 64th of each buffer
            length = -(-length // (mtu - mtu // 64)) * mtu
        self._next_ns = start_ns + self._duration_ns(length + _BETWEEN_BURSTS)
        host_ahead_ns = self.clock.now_ns() - self._time.earliest_ns()
        self._idle_at_ns = self._end_ns + host_ahead_ns + self._step_ns
        self._free_at_ns = self._next_ns + host_ahead_ns

    def _is_past(self, time_ns: int) -> bool:
        return self._time.latest_ns() + self._step_ns + self._latency_ns > time_ns

    def on_grid(self, time_ns: int) -> int:
        """Rounded to a whole sample, or the radio would round a burst's time but not its pin changes'."""
        return self._duration_ns(samples_in(time_ns, self._rate_hz))

    def _adapt_lead(self, error: AttemptError, taken_ns: int) -> AttemptError:
        """Raises the lead if the fault shows that it was too short, and returns the error."""
        if error.cause == "late-burst":
            self.lead.missed(taken_ns)
        elif error.cause in ("late-steering", "underflow") and self._radio.fits_lead:
            self.lead.missed(0)
        return error


def early_ns(changes: Sequence[PinChange]) -> int:
    """By how much the first comes before the first sample, as with a negative `steering.offset_s`."""
    return max(-changes[0].time_ns, 0) if changes else 0


def _late_steering() -> AttemptError:
    return AttemptError(
        "late-steering",
        "A beam change reached the radio too late. Unload the host, or set `waveform.sync: bursts`.",
    )
