"""The ADALM-Phaser's eight receiving elements and its oscillator, through pyadi-iio."""

import time
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from typing import Any

import numpy as np

from hil.config.radio import UeRadio
from hil.config.steering import Steering
from hil.errors import AttemptError, InputError
from hil.radio.clock import Clock, to_ns
from hil.radio.findings import BenchError, Finding
from hil.radio.kits.phaser_receiver import DRIVER, PhaserReceiver, pluto_address
from hil.radio.kits.pyadi import IioCalls, load_adi
from hil.radio.soapy.capabilities import driver_of
from hil.radio.steering.elements import ELEMENT_KEYS, ElementMethod
from hil.radio.steering.method import Method, Port, Task

ELEMENTS = 8
_BAND_HZ = (10.0e9, 10.7e9)
_PHASE_STEP_DEG = 360 / 128
_START_S, _GAIN_SETTLE_S = 0.5, 1.0
"""The vendor's examples wait this long after connecting, and after a change of gain."""
_RAILS_V = (1.8, 3.0, 3.3, 4.5)
_LO_TOLERANCE_HZ = 1e3
_CHECK = "ue kit"


def check_receiver(radio: UeRadio, method: Method | None) -> None:
    """The Phaser's array and its Pluto go together."""
    through_pyadi = radio.device is not None and driver_of(radio.device) == DRIVER
    if isinstance(method, Phaser) and not through_pyadi:
        raise InputError(
            "SoapySDR's Pluto driver has one channel, and would hear only four of the Phaser's elements. "
            f"Receive through pyadi-iio: write ue.device as driver={DRIVER},uri=ip:phaser.local:50901."
        )
    if through_pyadi and not isinstance(method, Phaser):
        raise InputError(
            f"ue.device is a Phaser's Pluto, which needs ue_array and `method: {DRIVER}` in ue_steering."
        )
    if isinstance(method, Phaser):
        method.pluto_uri(radio)


class Phaser(ElementMethod):
    """It is opened by `receiving`, with the receiver that it needs."""

    keys = (*ELEMENT_KEYS, "phaser")

    def __init__(self, settings: Steering, task: Task) -> None:
        if task.side != "ue":
            raise InputError(
                "The Phaser's array only receives. Put `method: phaser` under `ue_steering`, as the profile "
                "adalm-phaser does."
            )
        if task.waveform.sync != "bursts":
            raise InputError("The Phaser's Pluto has no hardware time. Set `waveform.sync: bursts`.")
        super().__init__(settings, task)
        self.require("phaser")
        assert settings.phaser is not None
        self.kit, codebook, carrier_hz = settings.phaser, task.codebook, task.waveform.carrier_hz
        if (codebook.rows, codebook.antennas) != (1, ELEMENTS):
            raise InputError(
                f"The Phaser has one row of {ELEMENTS} elements, and ue_array has {codebook.rows} of "
                f"{codebook.elements}. Set ue_array.elements to {ELEMENTS}."
            )
        if not _BAND_HZ[0] <= carrier_hz <= _BAND_HZ[1]:
            raise InputError(
                f"waveform.carrier_hz is {carrier_hz / 1e9:g} GHz, and the Phaser receives from 10 to 10.7 "
                f"GHz."
            )
        weights = self.weights.conj() if self.kit.mirrored else self.weights
        self.codes = np.rint(np.abs(weights) * self.kit.gain_code).astype(int).tolist()
        self.phases_deg = (
            np.rint(np.degrees(np.angle(weights)) / _PHASE_STEP_DEG) % 128 * _PHASE_STEP_DEG
        ).tolist()
        self._held_codes: list[int] | None = None
        self._board: Any = None

    def open(self, port: Port | None = None) -> str:
        """The board is connected by then, and needs no radio."""
        began = time.monotonic()
        self.select(0)
        took_ms = (time.monotonic() - began) * 1e3
        return f"phaser, {len(self.entries)} beams, {self.calibrated}, {took_ms:.1f} ms to select one"

    @contextmanager
    def receiving(self, radio: UeRadio, clock: Clock) -> Iterator[PhaserReceiver]:
        with ExitStack() as stack:
            self.clock = clock
            self._calls = stack.enter_context(closing(IioCalls("The Phaser's board", _CHECK)))
            adi = self._start(self.library, "")
            self.findings.append(Finding("ue kit library", "ok", f"pyadi-iio {adi.__version__}"))
            receiver = PhaserReceiver(radio, self.kit, self.task.waveform.rate_hz, clock)
            stack.callback(receiver.close)
            self.findings += receiver.open(adi, self.pluto_uri(radio))
            stack.callback(self._let_go)
            self._start(
                lambda: self._connect(adi), "Check its power and network, and ue_steering.phaser.uri."
            )
            self._start(lambda: self._tune(round(self.task.waveform.carrier_hz + radio.frequency_hz)), "")
            self._start(lambda: self._write(0), "")
            self.findings.append(Finding("ue steering", "ok", self.open()))
            yield receiver

    def library(self) -> Any:
        return load_adi()

    def pluto_uri(self, radio: UeRadio) -> str:
        return pluto_address(radio)

    def move(self, current: int | None, entry: int) -> None:
        def fault(text: str) -> AttemptError:
            return AttemptError("steering", f"The Phaser did not take a beam: {text}. Check its network.")

        settling_s = _GAIN_SETTLE_S * (self.codes[entry] != self._held_codes)
        self._calls.run(lambda: self._write(entry), self.kit.timeout_s + settling_s, fault)

    def _start(self, work: Any, remedy: str) -> Any:
        def fault(text: str) -> BenchError:
            detail = f"The Phaser at {self.kit.uri} does not open: {text}."
            return BenchError(_CHECK, detail, remedy or "Switch it off and on.")

        return self._calls.run(work, self.kit.open_timeout_s, fault)

    def _connect(self, adi: Any) -> None:
        # Its own calibration files are pickles, and are never loaded.
        board = self._board = adi.cn0566.CN0566(uri=self.kit.uri)
        board.ctx.set_timeout(round(self.kit.timeout_s * 1e3))
        self.clock.sleep_ns(to_ns(_START_S))
        board.configure(device_mode="rx")
        celsius, *volts = board.read_monitor()
        detail = f"CN0566 at {self.kit.uri}, {celsius:.0f} degrees Celsius, supplies "
        detail += ", ".join(f"{each:.2f}" for each in volts[: len(_RAILS_V)]) + " V"
        if np.allclose(volts[: len(_RAILS_V)], _RAILS_V, rtol=0.1):
            self.findings.append(Finding(_CHECK, "ok", detail))
        else:
            remedy = f"They should be {', '.join(map(str, _RAILS_V))} V. Check the USB-C supply."
            self.findings.append(Finding(_CHECK, "warning", detail, remedy))

    def _tune(self, lo_hz: int) -> None:
        self._board.lo = lo_hz
        actual_hz = self._board.lo
        if abs(actual_hz - lo_hz) > _LO_TOLERANCE_HZ:
            raise BenchError(
                "ue oscillator",
                f"The Phaser's oscillator was told {lo_hz / 1e9:.10g} GHz, and reads {actual_hz / 1e9:.10g}.",
                "It is waveform.carrier_hz plus ue.frequency_hz, which is usually 2.2e+9.",
            )
        self.findings.append(Finding("ue oscillator", "ok", f"{actual_hz / 1e9:.10g} GHz, above the carrier"))

    def _write(self, entry: int) -> None:
        """The helpers of the class latch after every element, and `set_all_gain` latches the wrong side."""
        elements, codes = self._board.elements, self.codes[entry]
        regain = codes != self._held_codes
        if regain:
            self._held_codes = None
            for number, code in enumerate(codes, start=1):
                elements[number].rx_gain, elements[number].rx_attenuator = code, code == 0
        for number, phase_deg in enumerate(self.phases_deg[entry], start=1):
            elements[number].rx_phase = phase_deg
        self._board.latch_rx_settings()
        if regain:
            self.clock.sleep_ns(to_ns(_GAIN_SETTLE_S))
            self._held_codes = codes

    def _let_go(self) -> None:
        self._calls.start(lambda: setattr(self, "_board", None))  # libiio closes with the last reference
