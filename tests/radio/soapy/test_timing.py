"""What is measured when a radio opens, and what is made of it."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hil.config.radio import FrontEndRadio
from hil.config.waveform import Waveform
from hil.errors import AttemptError
from hil.phy.frame import Frame, Segment
from hil.phy.modem import Modem
from hil.radio.findings import BenchError
from hil.radio.soapy import capabilities
from hil.radio.soapy.capture import StampedCapture
from hil.radio.soapy.device import Device
from hil.radio.soapy.lead import Lead
from hil.radio.soapy.parts import split_frame
from hil.radio.soapy.radio_time import RadioTime, duration_ns, fit_clock, samples_in
from hil.radio.soapy.stream import HAS_TIME, OVERFLOW, Result
from hil.radio.steering.method import PinChange
from tests.radio.rig import needs_soapy, on_driver, opened, setup_for


class Ticking:
    """A device and its clock. Every fifth reading is held up."""

    def __init__(self, speed=1.0, step_ns=1, stall_ns=0):
        self.clock, self.time_ns, self.calls = self, 0, 0
        self.speed, self.step_ns, self.stall_ns = speed, step_ns, stall_ns

    def now_ns(self):
        return self.time_ns

    def sleep_ns(self, duration_ns):
        self.time_ns += max(duration_ns, 0)

    def call(self, method):
        self.calls += 1
        self.time_ns += 100_000 + (self.calls % 5 == 0) * self.stall_ns
        reading = int(self.time_ns * self.speed) // self.step_ns * self.step_ns
        self.time_ns += 100_000
        return reading


@pytest.mark.parametrize("stall_ns", [0, 40_000_000])
@pytest.mark.parametrize(
    ("speed", "keeps"), [(1, True), (1.0001, True), (0.25, False), (0.96, False), (2, False)]
)
def test_a_clock_of_the_wrong_speed_is_told_from_a_host_that_stalls(speed, keeps, stall_ns):
    fit = fit_clock(Ticking(speed, stall_ns=stall_ns))
    assert (fit.keeps_time, fit.round_trip_ns, fit.step_ns) == (keeps, 200_000, 0)
    assert fit.speed == pytest.approx(speed, rel=1e-3)


def test_a_time_that_moves_in_steps_passes_with_its_lag_known():
    fit = fit_clock(Ticking(step_ns=3_000_000))
    assert fit.keeps_time and 2_000_000 < fit.step_ns < 4_000_000
    assert fit_clock(Ticking(0)).stands_still


@given(st.integers(0, 2 * 10**15), st.sampled_from([1e6, 1.92e6, 30.72e6, 200e6 / 3]))
def test_times_keep_their_sample_even_from_the_gps_epoch(samples, rate_hz):
    assert samples_in(duration_ns(samples, rate_hz), rate_hz) == samples


@needs_soapy
@pytest.mark.parametrize("side", ["frontend", "ue"])
def test_either_end_refuses_a_clock_of_the_wrong_speed(tmp_path, monkeypatch, side):
    real = Device.call

    def call(device, method, *arguments):
        result = real(device, method, *arguments)
        return result // 4 if (device.side, method) == (side, "getHardwareTime") else result

    monkeypatch.setattr(Device, "call", call)
    with pytest.raises(BenchError, match=rf"`{side}` runs at 0\.25 times"):
        opened(setup_for("usrp-gpio", tmp_path)).__enter__()


@needs_soapy
def test_a_driver_that_is_not_in_the_table_is_found_out(tmp_path, monkeypatch):
    monkeypatch.delitem(capabilities.DRIVERS, "uhd")
    with opened(setup_for("usrp-gpio", tmp_path, {"snr_db": 0, "profile.virtual.queue_depth": 37})) as rig:
        found = rig.backend.describe()["frontend"]["capabilities"]
        best = int(rig.true_powers().argmax())
        assert rig.snrs([best ^ 32, best, best ^ 16]).argmax() == 1
    assert found["queue_depth"] == 37
    assert found["hardware_time"] and found["timed_gpio"] and found["acknowledges_bursts"]


@needs_soapy
def test_an_unknown_driver_without_timed_pins_is_refused_when_it_opens(tmp_path, monkeypatch):
    monkeypatch.delitem(capabilities.DRIVERS, "bladerf")
    overrides = {**on_driver("bladerf"), "profile.frontend.antenna": None, "profile.ue.antenna": None}
    overrides |= {"profile.steering.bank": "EXPANSION", "profile.virtual.wiring": None}
    overrides |= {"profile.frontend.max_gain_db": 30, "profile.virtual.frontend_model": "bladerf-1"}
    with pytest.raises(BenchError, match=r"took effect at once.*sync: bursts"):
        opened(setup_for("usrp-gpio", tmp_path, overrides)).__enter__()


def _lead(**keys):
    radio = FrontEndRadio(device="driver=uhd", frequency_hz=1e9, gain_db=0, max_gain_db=0, **keys)
    return Lead(radio, 200_000, 0)


def test_the_lead_is_fitted_unless_the_profile_gives_one():
    assert (_lead().ns, _lead(lead_s=0.02).ns, _lead(fit_lead=False).ns) == (
        900_000,
        20_000_000,
        10_000_000,
    )


def test_the_lead_rises_at_once_and_comes_back():
    lead = _lead()
    lead.missed(12_000_000)
    assert lead.ns > 12_000_000
    for _ in range(100):
        lead.burst_sent(), lead.frame_sent()
    assert _lead().ns < lead.ns < 2 * _lead().ns
    for _ in range(200):
        lead.burst_sent(), lead.frame_sent()
    assert lead.ns == _lead().ns


@given(st.lists(st.tuples(st.integers(50, 9000), st.integers(0, 5)), min_size=1), st.integers(1, 9))
def test_parts_cover_the_frame_and_leave_time_for_every_refill(slots, depth):
    edges = np.cumsum([0, *(length for length, _ in slots)]).tolist()
    frame = Frame(np.zeros(edges[-1]), tuple(map(Segment, edges, edges[1:], range(len(slots)))))
    changes = [
        PinChange(1000 * (edges[at] + step), None, step, at)
        for at in range(1, len(slots))
        for step in range(slots[at][1])
    ]
    parts = split_frame(frame, changes, 1e6, depth, 5_000_000)
    assert [0, *(part.stop for part in parts)] == [*(part.start for part in parts), edges[-1]]
    placed = [each.time_ns + 1000 * part.start for part in parts for each in part.opening + part.changes]
    assert placed == [each.time_ns for each in changes]
    for part in parts:
        times = [each.time_ns for each in part.opening + part.changes]
        refilled = range(max(depth, len(part.opening)), len(times))
        assert all(times[at] - times[at - depth] >= 5_000_000 for at in refilled)
    assert len(parts) == 1 or len(changes) > depth


def test_pauses_place_the_slots_that_are_too_weak_to_be_found():
    modem, counts, pauses = Modem(Waveform(sync="preamble")), [64] * 3, (0, 700, 2500)
    frame, starts = modem.frame(counts), [100]
    capture = np.random.default_rng(0).normal(0, 1e-3, 2 * 14_000).astype(np.float32).view(np.complex64)
    last = frame.segments[2]
    capture[100 + 3200 + last.start :][: last.stop - last.start] += frame.samples[last.start :]
    starts += [100 + each.start + sum(pauses[: each.slot + 1]) for each in frame.segments[1:]]
    spans = modem.receive(capture, counts, pauses=pauses).spans
    assert [first - modem.layout.lead for first, _ in spans] == starts


def _stamped(**options):
    device = Ticking()
    return StampedCapture(device, 1e6, 10_000, RadioTime(device), 1_000_000, **options)


def _packet(capture, first, code=100):
    capture.take(Result(code, HAS_TIME, first * 1000), np.arange(first, first + 100, dtype=np.complex64))


def test_stale_packets_and_their_overflow_are_dropped_by_their_stamps():
    capture = _stamped(length=150)
    for first, code in ((0, 100), (100, 100), (0, OVERFLOW), (960, 100), (1060, 100)):
        _packet(capture, first, code)
    assert capture.ended.is_set() and capture.samples.real.tolist() == list(range(1000, 1150))


@pytest.mark.parametrize(("first", "cause"), [(1050, None), (1500, "gap")])
def test_a_capture_may_begin_late_but_not_after_the_front_end_was_told_to_send(first, cause):
    capture = _stamped()
    capture.must_cover(1_100_000)
    _packet(capture, first)
    assert getattr(capture.fault, "cause", None) == cause
    _packet(capture, first + 101)
    assert isinstance(capture.fault, AttemptError) and capture.fault.cause == "gap"
