"""The fitted lead, the foreseen clock and the receiver's history, on made-up time."""

import queue
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from hil.config.radio import FrontEndRadio, UeRadio
from hil.errors import AttemptError
from hil.phy.frame import Frame, Segment
from hil.radio.soapy.capabilities import DRIVERS
from hil.radio.soapy.capture import StampedCapture
from hil.radio.soapy.lead import FittedLead
from hil.radio.soapy.prompt import PromptSender
from hil.radio.soapy.radio_time import ClockFit, RadioTime, RecentTime
from hil.radio.soapy.reader import StreamReader
from hil.radio.soapy.receiver import SoapyReceiver
from hil.radio.soapy.stream import END_BURST, HAS_TIME, OVERFLOW, TIME_ERROR, TIMEOUT, Result
from hil.radio.soapy.timed_bursts import TimedBursts
from hil.radio.steering.method import Method, PinChange
from tests.radio.soapy.test_timing import Ticking


@pytest.mark.parametrize(("stalled", "covered"), [(0.02, False), (0.6, True)])
def test_the_lead_has_the_least_expected_time(stalled, covered):
    random, lead = np.random.default_rng(0), FittedLead(700_000)
    needs = random.integers(200_000, 260_000, 256) + 1_000_000 * (random.random(256) < stalled)
    for need in needs.tolist():
        lead.add(need + 4 * 10_000, 4, 4 * 10_000)
    leads = np.arange(0, 2_000_000, 1000)
    expected = leads + 3e6 * (needs > leads[:, None]).mean(axis=1)
    assert lead.ns(0) == pytest.approx(leads[expected.argmin()], abs=25_000)
    assert (lead.ns(0) > 1_000_000) == covered
    assert lead.ns(50) - lead.ns(0) == 500_000


def test_a_late_frame_lengthens_the_lead_of_its_retries_alone():
    lead, seen = FittedLead(300_000), []
    for _ in range(5):
        lead.missed()
        seen.append(lead.ns(0))
    lead.frame_sent()
    assert [*seen, lead.ns(0)] == [1_200_000, 4_800_000, 19_200_000, 40_000_000, 40_000_000, 300_000]


@pytest.mark.parametrize("speed", [0.9999, 1.0001])
def test_the_foreseen_time_brackets_the_true_one_with_few_readings(speed):
    device = Ticking(speed, stall_ns=7_000_000)
    recent = RecentTime(device, 200_000)
    for _ in range(1000):
        device.sleep_ns(1_000_000)
        time = recent.get()
        assert time.earliest_ns() <= device.time_ns * speed <= time.latest_ns() < time.earliest_ns() + 250_000
    assert device.calls < 30


class Packets:
    """A stream at 1 MS/s whose samples are their own times in microseconds, plus `mark`."""

    mtu = 100

    def __init__(self):
        self._waiting, self._reading = queue.Queue(), False

    def deliver(self, *firsts, mark=0):
        """Returns once the reader has dealt with them all. None is an overflow."""
        for first in firsts:
            self._waiting.put((first, mark))
        self._waiting.join()

    def read(self, into, timeout_ns):
        if self._reading:
            self._reading = False
            self._waiting.task_done()
        try:
            first, mark = self._waiting.get(timeout=0.002)
        except queue.Empty:
            return Result(TIMEOUT, 0, 0)
        self._reading = True
        if first is None:
            return Result(OVERFLOW, 0, 0)
        into[:] = np.arange(first, first + 100) + mark
        return Result(100, HAS_TIME, 1000 * first)


def _capture(first, length):
    device = Ticking()
    return StampedCapture(device, 1e6, length + 1, RadioTime(device), 1000 * first, length=length)


@pytest.fixture
def kept():
    """A stream, and a function that begins a capture in the last 8 packets that were read from it."""
    stream = Packets()
    reader = StreamReader(stream, _capture(0, 1), 600, kept_packets=8)

    def capture_from(first, length):
        reader.serve(capture := _capture(first, length), 600, 1000 * first)
        return capture

    yield stream, capture_from
    reader.halt()
    reader.join()


@pytest.mark.parametrize("first", [1200, 1250, 1900, 2030])
def test_a_capture_may_begin_in_the_past_and_end_in_the_future(kept, first):
    stream, capture_from = kept
    stream.deliver(*range(0, 2000, 100))
    capture = capture_from(first, 900)
    stream.deliver(*range(2000, 3000, 100))
    assert capture.samples.real.tolist() == list(range(first, first + 900))


@pytest.mark.parametrize(
    ("packets", "first", "cause"),
    [
        (range(0, 2000, 100), 1199, "late-capture"),
        ((0, 100, None, 300, 400), 150, "overflow"),
        ((0, 100, 300, 400), 150, "gap"),
        ((0, 100, None, 300, 400), 250, "late-capture"),
        ((0, 100, None, 300, 400), 300, None),
    ],
)
def test_a_past_that_is_gone_or_broken_is_named(kept, packets, first, cause):
    stream, capture_from = kept
    stream.deliver(*packets)
    capture = capture_from(first, 200)
    assert capture.ended.is_set() and getattr(capture.fault, "cause", None) == cause


def test_samples_from_before_the_time_was_set_back_are_not_used(kept):
    stream, capture_from = kept
    stream.deliver(100, 200, 300, 400, mark=1j)
    stream.deliver(300, 400)
    assert capture_from(150, 100).fault.cause == "late-capture"
    assert capture_from(350, 100).samples.tolist() == list(range(350, 450))


FIT = ClockFit(speed=1.0, speed_error=0.0, round_trip_ns=200_000, step_ns=0)


def test_a_loss_that_was_reported_before_the_ue_was_told_of_the_frame_spoils_it():
    stream, device, reports = Packets(), Ticking(), []
    stream.activate = stream.deactivate = lambda: None
    stream.statuses, stream.forget_statuses = lambda: iter(reports), reports.clear
    receiver = SoapyReceiver(device, stream, UeRadio(frequency_hz=1e9, gain_db=0), 1e6, FIT)
    receiver.keeps_history = True
    receiver.arm_at(None, 1_000_000, 100)
    stream.deliver(1000, 1100, 1200)
    receiver.collect(600)
    reports.append(Result(OVERFLOW, 0, 0))  # a LimeSDR's stamps do not show a loss within a read
    receiver.arm_at(None, 1_100_000, 200)
    with pytest.raises(AttemptError, match="dropped samples"):
        receiver.collect(600)


class MadeUpSender(Method):
    """An array and its radio at 1 MS/s, whose time is read without waiting for the command queue.

    Samples take `way_ns` to reach it, and a burst keeps it busy for at least `buffer_ns`.
    """

    mtu, active = 4096, True

    def __init__(self, driver, way_ns=0, buffer_ns=0):
        self.task = SimpleNamespace(waveform=SimpleNamespace(rate_hz=1e6))
        self.settings = SimpleNamespace(offset_s=0)
        self.device, self.way_ns, self.buffer_ns = Ticking(), way_ns, buffer_ns
        self.free_ns, self.stall_ns, self.reports, self.commands = 0, 0, [], []
        capabilities = replace(DRIVERS[driver], queue_depth=8)
        radio = FrontEndRadio(device=f"driver={driver}", frequency_hz=1e9, gain_db=0, max_gain_db=0)
        bursts = TimedBursts(self.device, self, radio, capabilities, 1e6, FIT)
        self.sender = PromptSender(self, bursts, SimpleNamespace(mute=lambda: None), self)

    def send(self, *lengths):
        """Whether a frame with slots of these lengths got through."""
        edges = np.cumsum([0, *lengths]).tolist()
        segments = tuple(Segment(edges[slot], edges[slot + 1], slot) for slot in range(len(lengths)))
        try:
            self.sender.send_soon(None, Frame(np.full(edges[-1], 0.5), segments), range(len(lengths)), 0)
        except AttemptError:
            return False
        return True

    def open(self, *_):
        """Nothing to do."""

    select = deactivate = open

    def changes(self, frame, beams):
        return [PinChange(1000 * each.start, self, each.slot, each.slot) for each in frame.segments[1:]]

    def set_at(self, levels, time_ns):
        self.device.sleep_ns(self.stall_ns)
        self.stall_ns = 0
        self.commands.append(time_ns)

    def write(self, samples, flags, time_ns, timeout_ns):
        if time_ns < max(self.device.time_ns + self.way_ns, self.free_ns):
            self.reports.append(Result(TIME_ERROR, 0, 0))
        elif flags & END_BURST:
            self.free_ns = time_ns + max(1000 * samples.shape[1], self.buffer_ns)
            self.reports.append(Result(0, END_BURST, 0))
        return samples.shape[1]

    def statuses(self, timeout_ns=0):
        reports, self.reports = self.reports, []
        if timeout_ns and not self.buffer_ns:
            self.device.sleep_ns(self.free_ns - self.device.time_ns)
        return reports

    forget_statuses = statuses


def test_the_pin_changes_of_a_late_try_cannot_hold_up_those_of_the_next():
    bench = MadeUpSender("uhd")
    bench.stall_ns = 1_000_000
    assert bench.send(100, 20_000, 100)
    assert len(bench.commands) == 4 and bench.commands == sorted(bench.commands)


def test_a_frame_waits_for_the_zeros_that_fill_a_bladerfs_last_buffer():
    bench = MadeUpSender("bladerf", buffer_ns=4_000_000)
    assert all(bench.send(100) for _ in range(20))


def test_the_lead_grows_where_only_the_radio_sees_that_frames_are_late():
    bench = MadeUpSender("uhd", way_ns=300_000)
    sent = [bench.send(100) for _ in range(2000)]
    assert np.mean(sent) > 0.85
