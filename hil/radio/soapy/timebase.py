"""A radio's clock for `sync: timed` and `beacon`. It is read and checked, and never set.

No driver checks that a pulse arrives at the input that it was told to use, so that is done here.
"""

import secrets
from collections.abc import Callable, Sequence

from hil.config.profile import Profile
from hil.config.radio import Radio, UeRadio
from hil.errors import InputError
from hil.phy.frame import Frame, Pauses
from hil.phy.sync.readings import ClockReading
from hil.radio.clock import SECOND_NS, to_ns
from hil.radio.findings import BenchError, Finding
from hil.radio.interfaces import FrameId
from hil.radio.soapy.device import Device
from hil.radio.soapy.prompt import PromptSender
from hil.radio.soapy.radio_time import RadioTime, RecentTime
from hil.radio.soapy.receiver import SoapyReceiver
from hil.radio.soapy.transmitter import SoapyTransmitter

_OVERDUE_NS = 12 * SECOND_NS // 10
_LONGEST_WAIT_NS = 5 * SECOND_NS
_POLL_NS = SECOND_NS // 50


def no_hardware_time(side: str, sync: str) -> InputError:
    return InputError(
        f"`waveform.sync: {sync}` sends and captures at named times, and the radio of `{side}` has no "
        "hardware time. Set waveform.sync to bursts, or use a USRP or a bladeRF."
    )


def check_time_sources(profile: Profile) -> None:
    """For `sync: timed`, before a radio is opened."""
    assert profile.frontend and profile.ue
    for side, radio in (("frontend", profile.frontend), ("ue", profile.ue)):
        if profile.ue.device and radio.time_source in (None, "internal", "none"):
            raise InputError(
                f"`waveform.sync: timed` needs one PPS at both radios, but {side}.time_source is "
                f"{radio.time_source or 'unset'}. Set it and {side}.clock_source to external or gpsdo; for "
                "radios with clocks of their own, set waveform.sync to beacon."
            )


class Timebase:
    def __init__(
        self, device: Device, side: str, radio: Radio, *, pps: bool, alone: bool, stale_ns: int
    ) -> None:
        """`alone`: this radio serves both ends, which then share its clock and need no PPS."""
        self._device, self._side, self._radio = device, side, radio
        self._pps, self._alone = pps and not alone, alone
        self._epoch = secrets.randbits(62)
        self._last_ns, self._stale_ns = 0, stale_ns
        self._locked_at_ns: int | None = None
        self._checked: RadioTime | None = None
        """The reading with which the reference and the pulse were last checked."""
        self._pps_ns: int | None = None
        self._watches_lock = device.follows_reference and "ref_locked" in device.call("listSensors")

    def open(self) -> list[Finding]:
        """Waits for a pulse. Call it last: on a B2xx, a change of rate or a new stream can move the time."""
        if not self._pps:
            return []
        call, side, source = self._device.call, self._side, self._radio.time_source
        unfixed = source == "gpsdo" and "gps_locked" in call("listSensors")
        if unfixed and call("readSensor", "gps_locked").lower() != "true":
            raise BenchError(
                f"{side} pps",
                f"The GPS-disciplined clock of `{side}` has no fix: its sensor gps_locked is false.",
                f"Check the GPS antenna's cable and its view of the sky, or change {side}.time_source.",
            )
        self._await_edge()
        return [Finding(f"{side} pps", "ok", f"a pulse arrives from `{source}`")]

    def read(self, lead_ns: int, recent: RecentTime | None = None) -> ClockReading:
        """With `recent`, the time is foreseen, and the radio is asked only when that is out of date."""
        stale_ns = self._stale_ns
        if recent is None:
            self._read_pulse()
            now_ns = int(self._device.call("getHardwareTime"))
            self._check_time(now_ns)
        else:
            time = recent.get()
            if time is not self._checked:
                self._read_pulse()
                self._check_time(time.reading_ns)
                self._checked = time
            # After a stall the upper bound may lie far ahead, and the reading itself is the safer guess.
            now_ns = time.latest_ns() if time.is_tight(recent.round_trip_ns) else time.reading_ns
            stale_ns += min(time.round_trip_ns, 2 * recent.round_trip_ns)
        pps_ns = now_ns - now_ns % SECOND_NS if self._alone else self._pps_ns
        return ClockReading(now_ns, self._epoch, pps_ns, lead_ns, stale_ns)

    def _read_pulse(self) -> None:
        self._check_lock()
        if self._pps:
            self._pps_ns = int(self._device.call("getHardwareTime", "PPS"))

    def _check_time(self, now_ns: int) -> None:
        if self._pps_ns is not None and now_ns - self._pps_ns > _OVERDUE_NS:
            raise self._no_pulse("has stopped reaching")
        if now_ns < self._last_ns:  # a LimeSDR's time starts again from 0 when its stream does
            self._epoch = secrets.randbits(62)
        self._last_ns = now_ns

    def _await_edge(self) -> None:
        clock, call = self._device.clock, self._device.call
        latched, deadline_ns = call("getHardwareTime", "PPS"), clock.now_ns() + _OVERDUE_NS
        while True:
            overdue = clock.now_ns() > deadline_ns  # before the read, so a stall cannot hide an edge
            if call("getHardwareTime", "PPS") != latched:
                return
            if overdue:
                raise self._no_pulse("does not reach")
            clock.sleep_ns(_POLL_NS)

    def _check_lock(self) -> None:
        now_ns, side = self._device.clock.now_ns(), self._side
        if not self._watches_lock or (self._locked_at_ns and now_ns - self._locked_at_ns < SECOND_NS):
            return
        if self._device.call("readSensor", "ref_locked").lower() != "true":
            raise BenchError(
                f"{side} clock",
                f"The radio of `{side}` has lost its reference: its sensor ref_locked is false.",
                f"Check the 10 MHz cable and its level, and {side}.clock_source.",
            )
        self._locked_at_ns = now_ns

    def _no_pulse(self, verb: str) -> BenchError:
        return BenchError(
            f"{self._side} pps",
            f"The PPS {verb} the radio of `{self._side}`.",
            f"Check the cable at its PPS input and the pulse's level, and {self._side}.time_source.",
        )


class ClockedTransmitter:
    """Implements `hil.radio.timing.TimedTransmitter`."""

    def __init__(self, inner: SoapyTransmitter, timebase: Timebase) -> None:
        self._inner, self._timebase = inner, timebase
        self.send, self.stop, self.slots_at_once = inner.send, inner.stop, inner.slots_at_once
        self._ready_ns = 0

    def read_clock(self, trial: int) -> ClockReading:
        reading = self._timebase.read(self._inner.lead_ns, self._inner.recent_time)
        self._ready_ns = reading.now_ns + reading.lead_ns
        return reading

    def send_at(self, shot: FrameId, frame: Frame, beams: Sequence[int], start_ns: int) -> None:
        self._check_wait(start_ns)
        self._inner.send_at(shot, frame, beams, start_ns)

    def _check_wait(self, start_ns: int) -> None:
        if start_ns - self._ready_ns > _LONGEST_WAIT_NS:
            raise BenchError(
                "frontend clock",
                f"A frame was named for {(start_ns - self._ready_ns) / SECOND_NS:.0f} s ahead, so the time "
                "of the front end's radio has gone back.",
                "Close any other program that sets it, and go on with --resume.",
            )


class PromptClockedTransmitter(ClockedTransmitter):
    """Implements `hil.radio.timing.PromptTransmitter`."""

    _inner: PromptSender

    def send_soon(
        self,
        shot: FrameId,
        frame: Frame,
        beams: Sequence[int],
        not_before_ns: int,
        started: Callable[[int], None] | None = None,
    ) -> tuple[int, Pauses]:
        self._check_wait(not_before_ns)
        return self._inner.send_soon(shot, frame, beams, not_before_ns, started)


class ClockedReceiver:
    """Implements `hil.radio.timing.TimedReceiver`."""

    def __init__(self, inner: SoapyReceiver, timebase: Timebase, radio: UeRadio, *, steered: bool) -> None:
        """`steered`: the UE has an array, which may have pointed elsewhere when past samples were taken."""
        self._inner, self._timebase, self._warm_up_ns = inner, timebase, to_ns(radio.warm_up_s)
        self._recent = inner.recent_time if inner.on_host_clock else None
        inner.keeps_history = not steered
        self.arm, self.arm_at, self.collect, self.stop = inner.arm, inner.arm_at, inner.collect, inner.stop

    @property
    def history_ns(self) -> int:
        """How far in the past the start of `arm_at` may lie. 0 while the stream is stopped."""
        return self._inner.history_ns

    def read_clock(self, trial: int) -> ClockReading:
        return self._timebase.read(self._warm_up_ns, self._recent)
