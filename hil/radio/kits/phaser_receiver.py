"""The Phaser's Pluto. Each of its two channels carries four elements, so their sum is the array's output."""

import math
from concurrent.futures import Future
from contextlib import suppress
from typing import Any

import numpy as np

from hil.config.kits import PhaserSettings, is_iio_address
from hil.config.radio import UeRadio, device_arguments
from hil.errors import AttemptError, HilError, InputError
from hil.exact.arrays import Samples
from hil.radio.clock import SECOND_NS, Clock, to_ns
from hil.radio.findings import BenchError, Finding
from hil.radio.interfaces import FrameId
from hil.radio.kits.pyadi import IioCalls
from hil.radio.soapy.receiver import MOST_SAMPLES

DRIVER = "phaser"
_KEYS = {"device", "frequency_hz", "gain_db", "bandwidth_hz", "warm_up_s", "tail_s", "capture_s"}
_FULL_SCALE = 2048
_BUFFER_S, _KERNEL_BUFFERS = 0.008, 32
_STATUS, _OVERFLOWED, _CLEAR = 0x80000088, 0b100, 0b110
"""The status register of the FPGA's receiver."""
_LEAST_TX_GAIN_DB = -89
_RATE_TOLERANCE, _FREQUENCY_TOLERANCE_HZ = 1e-5, 1e3
_CHECK = "ue device"


def pluto_address(radio: UeRadio) -> str:
    """Also refuses the keys that only SoapySDR has."""
    if unused := radio.model_dump(exclude_defaults=True).keys() - _KEYS:
        raise InputError(f"ue.{min(unused)} means nothing to driver={DRIVER}. Remove it.")
    uri = device_arguments(radio.device or "").get("uri", "")
    if not is_iio_address(uri):
        raise InputError(f"ue.device must name the Pluto, as in driver={DRIVER},uri=ip:phaser.local:50901.")
    return uri


class PhaserReceiver:
    """Implements `Receiver`. One thread makes all the calls, and reads from `arm` until `collect`."""

    def __init__(self, radio: UeRadio, kit: PhaserSettings, rate_hz: float, clock: Clock) -> None:
        self._radio, self._kit, self._rate_hz, self._clock = radio, kit, rate_hz, clock
        self._buffer = 1 << max(math.ceil(math.log2(_BUFFER_S * rate_hz)), 10)
        self._limit = min(math.ceil(radio.capture_s * rate_hz), MOST_SAMPLES)
        self._warm_up = math.ceil(radio.warm_up_s * rate_hz)
        self._calls = IioCalls("The Phaser's Pluto", _CHECK)
        self._pluto: Any = None
        self._capture: Future[list[Samples]] | None = None
        self._began_ns, self._wanted = 0, math.inf
        self.actual: dict[str, float] = {}
        """The settings as they read back."""

    def open(self, adi: Any, uri: str) -> list[Finding]:
        def fault(text: str) -> BenchError:
            detail = f"The Phaser's Pluto at {uri} does not open: {text}."
            return BenchError(_CHECK, detail, "Check its cable and power, and the uri in ue.device.")

        def refusal(text: str) -> BenchError:
            remedy = "Check waveform.rate_hz (from 521e+3), ue.frequency_hz, ue.gain_db and ue.bandwidth_hz."
            return BenchError("ue settings", f"The Phaser's Pluto refused a setting: {text}.", remedy)

        self._calls.run(lambda: self._connect(adi, uri), self._kit.open_timeout_s, fault)
        self._calls.run(self._tune, self._kit.open_timeout_s, refusal)
        tuned = "{frequency_hz:.10g} Hz, {rate_hz:.10g} samples/s, gain {gain_db:g} dB".format(**self.actual)
        return [
            Finding(_CHECK, "ok", f"Pluto at {uri}, with two channels and its transmitter turned down"),
            Finding("ue settings", "ok", tuned),
        ]

    def arm(self, shot: FrameId, samples: int) -> None:
        self.stop()
        if samples + self._warm_up >= self._limit:
            raise BenchError(
                "ue capture",
                f"A frame of {samples} samples does not fit in a capture of {self._limit}.",
                f"Raise ue.capture_s (up to {MOST_SAMPLES} samples), or lower the budget.",
            )
        self._began_ns, self._wanted = self._clock.now_ns(), math.inf
        self._run(self._start)
        self._capture = self._calls.start(self._read)
        self._clock.sleep_ns(to_ns(self._radio.warm_up_s))

    def collect(self, timeout_s: float) -> Samples:
        if self._capture is None:
            raise AttemptError("not-armed", "The UE has no capture under way.")
        self._clock.sleep_ns(to_ns(self._radio.tail_s))
        wanted = math.ceil((self._clock.now_ns() - self._began_ns) * self._rate_hz / SECOND_NS)
        capture = self._end(wanted)
        return np.concatenate(self._run(capture.result))[self._warm_up : wanted]

    def stop(self) -> None:
        """Abandon any capture under way."""
        if self._capture is not None:
            self._end(0)

    def close(self) -> None:
        with suppress(HilError):
            self.stop()
        self._calls.start(lambda: setattr(self, "_pluto", None))  # libiio closes with the last reference
        self._calls.close()

    def _end(self, wanted: int) -> Future[list[Samples]]:
        assert self._capture is not None
        capture, self._capture, self._wanted = self._capture, None, wanted
        self._clock.sleep_ns(to_ns((self._buffer + 1) / self._rate_hz))  # a read returns only a full buffer
        # The read that is under way has a timeout of its own, which is to come first.
        self._run(self._pluto.rx_destroy_buffer, 2 * self._kit.timeout_s + _KERNEL_BUFFERS * _BUFFER_S)
        return capture

    def _run(self, work: Any, timeout_s: float | None = None) -> Any:
        def fault(text: str) -> AttemptError:
            return AttemptError(
                "stream-error", f"The Phaser's Pluto failed: {text}. Check its cable and network."
            )

        return self._calls.run(work, timeout_s or self._kit.timeout_s, fault)

    def _connect(self, adi: Any, uri: str) -> None:
        pluto = self._pluto = adi.ad9361(uri=uri)
        pluto.ctx.set_timeout(round(self._kit.open_timeout_s * 1e3))
        if pluto._rxadc.find_channel("voltage2") is None:
            raise BenchError(
                _CHECK,
                f"The Pluto at {uri} has one receive channel, and the Phaser needs two.",
                "Use a Pluto of revision C or later, and set its mode to 2r2t.",
            )
        # As in the vendor's examples: both directions at once, and no control by pins.
        debug = pluto._ctrl.debug_attrs
        debug["adi,frequency-division-duplex-mode-enable"].value = "1"
        debug["adi,ensm-enable-txnrx-control-enable"].value = "0"
        debug["initialize"].value = "1"
        # Its outputs lead to the board's transmit connectors, and another program may have left a tone on.
        pluto.tx_hardwaregain_chan0 = pluto.tx_hardwaregain_chan1 = _LEAST_TX_GAIN_DB
        pluto.dds_enabled = [0] * 8

    def _tune(self) -> None:
        pluto, radio = self._pluto, self._radio
        pluto.rx_enabled_channels, pluto.rx_buffer_size = [0, 1], self._buffer
        pluto._rxadc.set_kernel_buffers_count(_KERNEL_BUFFERS)
        pluto.sample_rate, pluto.rx_lo = round(self._rate_hz), round(radio.frequency_hz)
        pluto.rx_rf_bandwidth = round(radio.bandwidth_hz or self._rate_hz)
        # Under automatic gain, which would level the beams, pyadi-iio skips a write of the gain silently.
        pluto.gain_control_mode_chan0 = pluto.gain_control_mode_chan1 = "manual"
        pluto.rx_hardwaregain_chan0 = pluto.rx_hardwaregain_chan1 = float(radio.gain_db)
        pluto.ctx.set_timeout(round(self._kit.timeout_s * 1e3))
        for key, wanted, actual, slack in (
            ("waveform.rate_hz", self._rate_hz, pluto.sample_rate, self._rate_hz * _RATE_TOLERANCE),
            ("ue.frequency_hz", radio.frequency_hz, pluto.rx_lo, _FREQUENCY_TOLERANCE_HZ),
            ("ue.gain_db", radio.gain_db, pluto.rx_hardwaregain_chan0, 0.1),
            ("ue.gain_db", radio.gain_db, pluto.rx_hardwaregain_chan1, 0.1),
        ):
            self.actual[key.partition(".")[2]] = actual
            if abs(actual - wanted) > slack:
                detail = f"{key} is {wanted:.10g}, but the Phaser's Pluto set {actual:.10g}."
                raise BenchError("ue settings", detail, "Write that value.")

    def _start(self) -> None:
        """A new buffer for each capture holds no old samples. The idle receiver has long overflowed."""
        self._pluto._rx_init_channels()
        self._pluto._rxadc.reg_write(_STATUS, _CLEAR)

    def _read(self) -> list[Samples]:
        pieces: list[Samples] = []
        while (count := len(pieces) * self._buffer) < self._wanted:
            if count >= self._limit:
                raise AttemptError(
                    "capture-full",
                    f"The capture filled its {self._limit / self._rate_hz:.3g} s before the frame was sent. "
                    "Raise ue.capture_s, or lower waveform.rate_hz.",
                )
            pieces.append(self._combined(np.array(self._pluto.rx(), np.complex64)))
        if self._pluto._rxadc.reg_read(_STATUS) & _OVERFLOWED:
            raise AttemptError("overflow", "The Phaser's Pluto dropped samples. Lower waveform.rate_hz.")
        return pieces

    def _combined(self, channels: Samples) -> Samples:
        """The mean of the two. Where one clips, so does the result, or the other could hide it."""
        parts = channels.view(np.float32) / np.float32(_FULL_SCALE)
        clips = (np.abs(parts) >= (_FULL_SCALE - 1) / _FULL_SCALE).any(axis=0)
        mean = parts.mean(axis=0)
        samples = np.where(clips, np.copysign(np.float32(1), mean), mean).view(np.complex64)
        return samples.conj() if self._kit.inverted else samples
