"""Applies a profile's settings and reads each one back, since drivers clamp and round without a word."""

import math
import warnings
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from hil.config.radio import FrontEndRadio, Radio
from hil.errors import HilWarning
from hil.radio.clock import SECOND_NS
from hil.radio.findings import BenchError, Finding
from hil.radio.soapy.device import RX, TX, Device
from hil.radio.soapy.stream import as_text

_RATE_TOLERANCE = 1e-7
_FREQUENCY_TOLERANCE_HZ = 1e3
_GAIN_TOLERANCE_DB = 0.1
_LOCK_WAIT_NS = 3 * SECOND_NS


class Tuning:
    """One direction of one radio, set up once: tuning again would move its phase and its offset."""

    def __init__(
        self,
        device: Device,
        side: str,
        radio: Radio,
        channels: Sequence[int],
        *,
        shares_oscillator: bool = False,
    ) -> None:
        self._device, self._side, self._radio, self._channels = device, side, radio, channels
        self._direction = TX if isinstance(radio, FrontEndRadio) else RX
        self._shares_oscillator = shares_oscillator
        self.actual: dict[str, Any] = {}
        self.findings: list[Finding] = []

    def apply(self, rate_hz: float, *, both_rates: bool = False) -> None:
        radio = self._radio
        count = self._device.call("getNumChannels", self._direction)
        if max(self._channels) >= count:
            raise self._error(
                f"The profile asks for channel {max(self._channels)} of `{self._side}`, which has {count}.",
                "Channels count from 0.",
            )
        if self._direction == TX:
            self.mute()
        for key, value in radio.settings.items():
            self._write_setting("settings", key, as_text(value))
        if both_rates:
            self._set_other_rate(rate_hz)
        for channel in self._channels:
            self._tune(channel, rate_hz)
        self._check_lock()
        self.restore_gain()
        self._report_gain()
        tuned = "{frequency_hz:.10g} Hz, {rate_hz:.10g} samples/s, gain {gain_db:g} dB".format(**self.actual)
        self.findings.append(Finding(f"{self._side} settings", "ok", tuned))

    def mute(self) -> None:
        for channel in self._channels:
            self._device.call("setGain", TX, channel, self._gain_range(channel)[0])

    def restore_gain(self) -> None:
        for channel in self._channels:
            lowest, highest = self._gain_range(channel)
            # Clamped here, because HackRF's getter would only echo a value that is out of range.
            wanted = min(max(self._radio.gain_db, lowest), highest)
            self._check_limit(wanted)
            self._set("gain_db", "setGain", self._direction, channel, float(wanted))
            self.actual["gain_db"] = self._device.call("getGain", self._direction, channel)
            self._check_limit(self.actual["gain_db"])

    def _set_other_rate(self, rate_hz: float) -> None:
        """Drivers count time in received samples, whichever way the radio is used.

        A LimeSDR has no time until its receive rate is set. A bladeRF 2.0 has one clock for both directions,
        and its driver converts by the rate that each was last given.
        """
        other = RX if self._direction == TX else TX
        with suppress(BenchError):  # a radio may lack that direction; the check of its clock then decides
            if self._device.call("getNumChannels", other):
                self._device.set_once("setSampleRate", other, 0, rate_hz)

    def _check_limit(self, gain_db: float) -> None:
        radio = self._radio
        if isinstance(radio, FrontEndRadio) and not gain_db <= radio.max_gain_db + 1e-6:
            self.mute()
            raise self._error(
                f"For frontend.gain_db of {radio.gain_db:g} the radio gives {gain_db:g} dB, above "
                f"frontend.max_gain_db of {radio.max_gain_db:g}. Nothing was sent.",
                "Lower the gain by a step. If it goes no lower, fit an attenuator and raise the limit.",
            )

    def _report_gain(self) -> None:
        if abs(self.actual["gain_db"] - self._radio.gain_db) > _GAIN_TOLERANCE_DB:
            lowest, highest = self._gain_range(self._channels[0])
            self._warn(
                f"{self._side}.gain_db is {self._radio.gain_db:g}, but the radio set "
                f"{self.actual['gain_db']:g}.",
                f"Choose one of its steps from {lowest:g} to {highest:g} dB.",
            )

    def _gain_range(self, channel: int) -> tuple[float, float]:
        span = self._device.call("getGainRange", self._direction, channel)
        return span.minimum(), span.maximum()

    def _tune(self, channel: int, rate_hz: float) -> None:
        radio, where = self._radio, (self._direction, channel)
        if radio.antenna is not None:
            self._choose_antenna(radio.antenna, where)
        for key, value in radio.channel_settings.items():
            self._write_setting("channel_settings", key, as_text(value), *where)
        if self._direction == RX and self._device.call("hasGainMode", *where):
            self._device.call("setGainMode", *where, False)  # automatic gain would level the beams
        self._set_exactly("waveform.rate_hz", "SampleRate", where, rate_hz, rate_hz * _RATE_TOLERANCE)
        key = f"{self._side}.frequency_hz"
        self._set_exactly(key, "Frequency", where, radio.frequency_hz, _FREQUENCY_TOLERANCE_HZ)
        if radio.bandwidth_hz is not None:
            self._set("bandwidth_hz", "setBandwidth", *where, float(radio.bandwidth_hz))
            width = self.actual["bandwidth_hz"] = self._device.call("getBandwidth", *where)
            if not math.isclose(width, radio.bandwidth_hz, rel_tol=0.01):
                self._warn(
                    f"{self._side}.bandwidth_hz is {radio.bandwidth_hz:.10g}, but the radio set "
                    f"{width:.10g}.",
                    "Write that value, or leave the key unset.",
                )

    def _set_exactly(self, key: str, name: str, where: tuple[int, int], wanted: float, slack: float) -> None:
        spans = [(span.minimum(), span.maximum()) for span in self._device.call(f"get{name}Range", *where)]
        lowest, highest = (min(spans)[0], max(high for _, high in spans)) if spans else (0, math.inf)
        hint = self._master_clock_hint(wanted) if name == "SampleRate" else ""
        if not lowest - slack <= wanted <= highest + slack:
            converter = " Behind a converter, give the intermediate frequency." if name == "Frequency" else ""
            raise self._error(
                f"{key} is {wanted:.10g}, which the radio of `{self._side}` cannot reach.",
                hint or f"Choose from {lowest:.10g} to {highest:.10g}.{converter}",
            )
        self._set(key, f"set{name}", *where, float(wanted))
        actual = self.actual[key.partition(".")[2]] = self._device.call(f"get{name}", *where)
        if not abs(actual - wanted) <= slack:
            raise self._error(
                f"{key} is {wanted:.10g}, but the radio of `{self._side}` set {actual:.10g}.",
                hint or "Write that value, or another that both radios can make.",
            )

    def _master_clock_hint(self, rate_hz: float) -> str:
        """A USRP's rates are whole fractions of a master clock that can only be chosen as it opens."""
        device = self._device
        clock_hz = device.usrp and device.usrp.master_clock_for(rate_hz)
        if not clock_hz or math.isclose(clock_hz, in_use_hz := device.call("getMasterClockRate")):
            return ""
        return (
            f"Its master clock of {in_use_hz / 1e6:g} MHz does not divide down to that rate. "
            f"Put `master_clock_rate={clock_hz / 1e6:g}e6` in {device.side}.device."
        )

    def _choose_antenna(self, wanted: str, where: tuple[int, int]) -> None:
        choices = list(self._device.call("listAntennas", *where))
        if wanted not in choices:
            raise self._error(
                f"{self._side}.antenna is `{wanted}`, which this radio does not have.",
                f"Choose from: {', '.join(choices)}." if choices else "It offers no choice: remove the key.",
            )
        self._set("antenna", "setAntenna", *where, wanted)
        self.actual["antenna"] = self._device.call("getAntenna", *where)

    def _write_setting(self, section: str, key: str, text: str, *where: int) -> None:
        self._set(f"{section}.{key}", "writeSetting", *where, key, text)
        actual = self.actual.setdefault(section, {})[key] = self._device.call("readSetting", *where, key)
        if not _same(actual, text):
            self._warn(
                f"{self._side}.{section}.{key} is `{text}`, but reads back as `{actual}`.",
                "Drivers ignore what they do not know: check the name and value with `SoapySDRUtil --probe`.",
            )

    def _oscillator_of(self, channel: int) -> int:
        if self._shares_oscillator:
            sending_hz, receiving_hz = (self._device.call("getFrequency", way, channel) for way in (TX, RX))
            if abs(sending_hz - receiving_hz) <= _FREQUENCY_TOLERANCE_HZ:
                return TX
        return self._direction

    def _check_lock(self) -> None:
        call, clock, check = self._device.call, self._device.clock, f"{self._side} clock"
        sensors: list[tuple[Any, ...]] = []
        # On its own oscillator, a B2xx says that its reference is not locked.
        if self._device.follows_reference and "ref_locked" in call("listSensors"):
            sensors.append(("ref_locked",))
        for channel in self._channels:
            if "lo_locked" in call("listSensors", self._direction, channel):
                sensors.append((self._oscillator_of(channel), channel, "lo_locked"))
        deadline_ns = clock.now_ns() + _LOCK_WAIT_NS
        for sensor in sensors:
            while call("readSensor", *sensor).lower() != "true":
                if clock.now_ns() > deadline_ns:
                    raise BenchError(
                        check,
                        f"The radio of `{self._side}` does not lock: its sensor {sensor[-1]} is false.",
                        f"Check the reference's cable and level, or remove {self._side}.clock_source.",
                    )
                clock.sleep_ns(SECOND_NS // 20)
        if sensors:
            self.findings.append(Finding(check, "ok", ", ".join(dict.fromkeys(s[-1] for s in sensors))))
        else:
            self.findings.append(Finding(check, "skipped", "the driver has no lock sensor"))

    def _set(self, key: str, method: str, *arguments: Any) -> None:
        try:
            if method in ("setSampleRate", "setBandwidth"):
                self._device.set_once(method, *arguments)
            else:
                self._device.call(method, *arguments)
        except BenchError as error:
            raise self._error(
                f"The radio of `{self._side}` refused `{arguments[-1]}` for {key}: {error.__cause__}.",
                "`SoapySDRUtil --probe=DEVICE` lists what it accepts.",
            ) from error

    def _error(self, detail: str, remedy: str) -> BenchError:
        return BenchError(f"{self._side} settings", detail, remedy)

    def _warn(self, detail: str, remedy: str) -> None:
        finding = Finding(f"{self._side} settings", "warning", detail, remedy)
        if finding not in self.findings:
            self.findings.append(finding)
            warnings.warn(f"{detail} {remedy}", HilWarning, stacklevel=1)


def _same(actual: str, wanted: str) -> bool:
    try:
        return math.isclose(float(actual), float(wanted), rel_tol=1e-6)
    except ValueError:
        return actual.lower() == wanted.lower()
