"""Opens a way of steering on the UE's radio."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress

import numpy as np

from hil.config.radio import UeRadio
from hil.errors import HilError
from hil.exact.arrays import Samples
from hil.phy.frame import Frame, Segment
from hil.radio.findings import BenchError, Finding
from hil.radio.soapy.capabilities import Capabilities
from hil.radio.soapy.combining import CombiningStream
from hil.radio.soapy.device import Device
from hil.radio.soapy.gpio import GpioPins
from hil.radio.soapy.opening import Record
from hil.radio.soapy.radio_time import RadioTime
from hil.radio.soapy.stream import Stream
from hil.radio.steering.method import Method
from hil.radio.steering.ue import UeSteerer

_CHECK = "ue steering"


@contextmanager
def open_ue_steerer(
    device: Device, stream: Stream, radio: UeRadio, capabilities: Capabilities, method: Method, record: Record
) -> Iterator[UeSteerer]:
    """`stream` is the receiver's. The array starts on beam 0."""
    try:
        try:
            found = method.open(_UePort(device, capabilities, record))
        finally:
            record.findings += method.findings
        steerer = UeSteerer(method, device.clock, radio.tail_s)
        if isinstance(stream, CombiningStream):
            if not record.facts["capabilities"]["hardware_time"]:
                remedy = "Use a radio with hardware time, or another method."
                raise BenchError(
                    _CHECK, "Digital steering at the UE needs timestamps on the samples.", remedy
                )
            steerer = _Combiner(method, device, stream, radio.tail_s)
        steerer.select(0)
        record.findings.append(Finding(_CHECK, "ok", found))
        yield steerer
    finally:
        with suppress(HilError):
            method.close()


class _Combiner(UeSteerer):
    def __init__(self, method: Method, device: Device, stream: CombiningStream, tail_s: float) -> None:
        super().__init__(method, device.clock, tail_s)
        self._device, self._stream, stream.clip_level = device, stream, method.task.waveform.clip_level
        count = method.task.codebook.size
        ones = Frame(
            np.ones(count, np.complex64), tuple(Segment(beam, beam + 1, beam) for beam in range(count))
        )
        weights = method.weigh(ones, range(count)).T
        # Powers are compared against one noise level, so every beam must let the same noise through.
        weights = weights / np.linalg.norm(weights, axis=1, keepdims=True)
        self._weights = (weights / np.sqrt(method.task.channels)).astype(np.complex64)

    def select(self, beam: int) -> None:
        super().select(beam)
        now = RadioTime(self._device)
        self._stream.set_weights(self._weights[beam], from_ns := now.latest_ns())
        now.sleep_until(from_ns)


class _UePort:
    """Implements `hil.radio.steering.method.Port`."""

    def __init__(self, device: Device, capabilities: Capabilities, record: Record) -> None:
        self.clock, self.device = device.clock, device.raw
        self._device, self._capabilities, self._record = device, capabilities, record

    def pins(self, bank: str, mask: int, *, timed: bool) -> GpioPins:
        pins = GpioPins(self._device, self._capabilities, bank, mask, side="ue")
        pins.test_levels()
        detail = f"{mask.bit_count()} pins of {bank} read back (their register, not the wiring)"
        self._record.findings.append(Finding("ue gpio", "ok", detail))
        return pins

    def loop_back(self, samples: Samples, channel: int, gain_db: float) -> Samples:
        raise BenchError(_CHECK, "The UE sends nothing to loop back.", "State the calibration instead.")
