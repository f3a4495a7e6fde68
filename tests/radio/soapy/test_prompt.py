"""The fitted lead, the foreseen clock and the receiver's history, on made-up time."""

import queue

import numpy as np
import pytest

from hil.radio.soapy.capture import StampedCapture
from hil.radio.soapy.lead import FittedLead
from hil.radio.soapy.radio_time import RadioTime, RecentTime
from hil.radio.soapy.reader import StreamReader
from hil.radio.soapy.stream import HAS_TIME, OVERFLOW, TIMEOUT, Result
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
