import threading

import numpy as np
import pytest

from hil.errors import AttemptError, HilWarning
from hil.radio.clock import HostClock
from hil.radio.findings import BenchError
from hil.radio.interfaces import FrameId
from hil.radio.soapy import receiver
from hil.radio.soapy.capture import Capture
from hil.radio.soapy.device import Device
from hil.radio.soapy.gpio import GpioPins
from hil.radio.soapy.stream import END_BURST, HAS_TIME, Stream
from tests.radio.rig import needs_soapy, on_driver, opened, setup_for, spy_on_calls

pytestmark = needs_soapy


@pytest.mark.parametrize("driver", ["uhd", "bladerf", "lime", "plutosdr", "hackrf", "unheard-of"])
def test_short_writes_add_up_to_the_burst_with_time_at_its_start_and_zeros_at_its_end(
    tmp_path, monkeypatch, driver
):
    with opened(setup_for("pluto-external", tmp_path, on_driver(driver))) as rig:
        calls = spy_on_calls(monkeypatch)
        for _ in range(3):  # every third write is short
            rig.capture([5], 2000)
        writes = [(a[1][0], a[3], result.ret) for _, _, method, a, result in calls if method == "writeStream"]
    assert any(taken < len(offered) for offered, _, taken in writes)
    ends = [
        i for i, (offered, flags, taken) in enumerate(writes) if flags & END_BURST and taken == len(offered)
    ]
    assert len(ends) == 3
    frame = rig.modem.frame([2000], True).samples
    for first, last in zip([-1, *ends], ends, strict=False):
        burst = writes[first + 1 : last + 1]
        sent = np.concatenate([offered[:taken] for offered, _, taken in burst])
        assert np.array_equal(sent[: len(frame)], frame)
        assert len(sent) > len(frame) and not sent[len(frame) :].any()
        timed = driver in ("uhd", "bladerf", "lime")
        assert [bool(flags & HAS_TIME) for _, flags, _ in burst] == [timed] + [driver == "lime"] * (
            len(burst) - 1
        )


@pytest.mark.parametrize("depth", [40, 64])
def test_timed_pin_changes_stay_within_the_queue_and_follow_the_samples(tmp_path, monkeypatch, depth):
    overrides = {"profile.frontend.capabilities.queue_depth": depth}
    with opened(setup_for("usrp-gpio", tmp_path, overrides)) as rig:
        calls = spy_on_calls(monkeypatch)
        rig.capture([*range(40), 39, 39], 100)
    methods = [method for _, _, method, _, _ in calls]
    ((read_at, reading),) = [
        (now, result)
        for side, now, method, _, result in calls
        if (side, method) == ("frontend", "getHardwareTime")
    ]
    stamps = [(now, a[0]) for _, now, method, a, _ in calls if method == "setHardwareTime"]
    assert not any(stamp for _, stamp in stamps[1::2])  # cleared after each
    queued, due = np.array(stamps[::2]).T
    due = due - reading + read_at
    assert len(due) == 2 * 39  # none for the first beam, or for one that stays
    assert (queued < due).all()
    assert max((due[: i + 1] > queued[i]).sum() for i in range(len(due))) == depth
    assert methods.index("writeStream") < methods.index("setHardwareTime")
    assert [side for side, _, method, _, _ in calls if method == "activateStream"].count("ue") == 1


@pytest.mark.parametrize(
    ("profile", "overrides"),
    [
        ("usrp-gpio", {"profile.frontend.capabilities.queue_depth": 1}),  # the latch needs two
        ("usrp-gpio", {"profile.frontend.capabilities.queue_depth": 3}),
        ("usrp-single", {"profile.virtual.frontend_model": "b2xx"}),
    ],
)
def test_a_frame_that_outruns_the_queue_goes_in_parts_and_measures_the_same(tmp_path, profile, overrides):
    with opened(setup_for(profile, tmp_path, {"snr_db": 10, **overrides})) as rig:
        with pytest.warns(HilWarning, match="in parts") as said:
            measured = [np.sqrt(rig.snrs(range(64))) for _ in range(2)][-1]
        assert len(said) == 1 and np.count_nonzero(rig.pauses) >= 31
        assert measured / measured.max() == pytest.approx(np.sqrt(rig.true_powers()), abs=0.03)
        rig.steerer.select(63)
        assert rig.backend.state.entry == 63


def test_a_stall_between_parts_lengthens_a_pause_and_spoils_nothing(tmp_path, monkeypatch):
    real, stalls = GpioPins.set_at, iter([0] * 20 + [30_000_000] + [0] * 200)

    def stalling(pins, *arguments):
        rig.backend.state.sleep_ns(next(stalls))
        real(pins, *arguments)

    overrides = {"snr_db": 10, "profile.virtual.frontend_model": "b2xx"}
    with opened(setup_for("usrp-single", tmp_path, overrides)) as rig:
        monkeypatch.setattr(GpioPins, "set_at", stalling)
        with pytest.warns(HilWarning, match="in parts"):
            measured = np.sqrt(rig.snrs(range(64)))
        assert max(rig.pauses) > 30_000
        assert measured / measured.max() == pytest.approx(np.sqrt(rig.true_powers()), abs=0.03)


def test_a_slow_host_is_caught_without_a_report_and_gets_more_lead(tmp_path, monkeypatch):
    real, stalls = Stream.write, [15_000_000]

    def slow(stream, samples, flags, *rest):
        rig.backend.state.sleep_ns(stalls.pop() if stalls else 0)
        if flags & END_BURST:
            stalls[:] = [15_000_000]  # before each burst
        return real(stream, samples, flags, *rest)

    with opened(setup_for("pluto-external", tmp_path, on_driver("lime"))) as rig:
        monkeypatch.setattr(Stream, "write", slow)
        monkeypatch.setattr(Stream, "statuses", lambda *_: iter(()))
        with pytest.raises(AttemptError) as caught:
            rig.send([0], 16)
        assert caught.value.cause == "late-burst"
        assert rig.snrs([rig.true_powers().argmax()]) > 1


@pytest.mark.parametrize("buffer", [np.zeros(8, np.complex128), np.zeros(16, np.complex64)[::2]])
def test_buffers_that_the_bindings_would_misread_are_refused(tmp_path, monkeypatch, buffer):
    streams, real = [], Stream.activate
    monkeypatch.setattr(Stream, "activate", lambda stream: (streams.append(stream), real(stream)))
    with (
        opened(setup_for("usrp-gpio", tmp_path)),
        pytest.raises(TypeError, match="contiguous row of complex64"),
    ):
        streams[0].write(buffer[None], 0, 0, 0)


def _capture_thread():
    (thread,) = [thread for thread in threading.enumerate() if thread.name == "capture"]
    return thread


def test_a_capture_that_nobody_collects_stops_when_full(tmp_path):
    with opened(setup_for("usrp-gpio", tmp_path, {"profile.ue.capture_s": 0.05})) as rig:
        rig.receiver.arm(FrameId(0, 0, 0), 100)
        thread = _capture_thread()
        rig.backend.state.sleep_ns(3600 * 10**9)
        thread.join(60)
        assert not thread.is_alive() and not (tmp_path / "virtual" / "air").exists()
        with pytest.raises(AttemptError, match=r"Raise ue\.capture_s"):
            rig.receiver.collect(60)
        with pytest.raises(BenchError, match="does not fit"):
            rig.receiver.arm(FrameId(0, 0, 1), 50_000)
        assert len(rig.capture([0])) < 50_000


def test_a_capture_that_gets_no_samples_stops_by_the_hosts_clock(tmp_path, monkeypatch):
    with opened(setup_for("usrp-gpio", tmp_path)) as rig:
        monkeypatch.setattr(receiver, "ABANDONED_AFTER_S", -4.8)
        with pytest.raises(AttemptError) as caught:
            rig.receiver.arm(FrameId(0, 0, 0), 100)
            _capture_thread().join(60)
            rig.receiver.collect(60)
        assert caught.value.cause == "capture-expired"


def test_one_radio_for_both_ends_is_opened_once_and_closed_last(tmp_path, monkeypatch):
    events, make, close = [], Device.__init__, Device.close
    monkeypatch.setattr(Device, "__init__", lambda *a: (events.append("open"), make(*a))[1])
    monkeypatch.setattr(Device, "close", lambda device: (events.append("close"), close(device))[1])
    with opened(setup_for("usrp-single", tmp_path)) as rig:
        assert rig.backend.one_process
        rig.close("frontend")
        assert events == ["open"]
    assert events == ["open", "close"]


def test_the_hosts_clock_sleeps_at_least_as_long_as_asked():
    clock = HostClock()
    before = clock.now_ns()
    clock.sleep_ns(-5)
    clock.sleep_ns(2_000_000)
    assert clock.now_ns() - before >= 2_000_000


def test_a_host_that_is_only_behind_is_not_taken_to_have_lost_samples(tmp_path, monkeypatch):
    read, close, collected, counts = Stream.read, Capture.close, threading.Event(), []

    def sluggish(stream, *arguments):
        if sum(counts) > 1000:
            collected.wait(60)
        got = read(stream, *arguments)
        counts.append(max(got.code, 0))
        return got

    with opened(setup_for("pluto-external", tmp_path)) as rig:
        prompt = rig.capture([1, 2])
        monkeypatch.setattr(Stream, "read", sluggish)
        monkeypatch.setattr(Capture, "close", lambda capture: (close(capture), collected.set()))
        assert np.array_equal(rig.capture([1, 2]), prompt)
