"""Builds each end of the link on an open device, and takes it down again in the opposite order."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import asdict, dataclass, field
from typing import Any

from hil.config.radio import FrontEndRadio, UeRadio
from hil.config.waveform import Waveform
from hil.errors import HilError
from hil.exact.arrays import Samples
from hil.radio.findings import BenchError, Finding
from hil.radio.interfaces import FrameId, TxDevices
from hil.radio.soapy.bursts import Bursts, TimedBursts, UntimedBursts
from hil.radio.soapy.capabilities import Capabilities
from hil.radio.soapy.device import RX, TX, Device
from hil.radio.soapy.gpio import GpioPins
from hil.radio.soapy.receiver import SoapyReceiver
from hil.radio.soapy.stream import Stream
from hil.radio.soapy.transmitter import SoapyTransmitter
from hil.radio.soapy.tuning import Tuning
from hil.radio.steering.method import Method

_TIME_TEST_NS = 50_000_000


@dataclass
class Record:
    """What is known of one end. It is filled in step by step, so that it also tells of an end that failed."""

    facts: dict[str, Any] = field(default_factory=dict)
    findings: list[Finding] = field(default_factory=list)

    def as_dict(self) -> dict[str, Any]:
        return {**self.facts, "findings": [asdict(finding) for finding in self.findings]}


@contextmanager
def open_receiver(
    device: Device,
    radio: UeRadio,
    capabilities: Capabilities,
    rate_hz: float,
    record: Record,
    side: str = "ue",
) -> Iterator[SoapyReceiver]:
    _tune(Tuning(device, side, radio, [radio.channel]), rate_hz, record)
    with ExitStack() as stack:
        stream = Stream(device, RX, [radio.channel], radio.stream_arguments)
        stack.callback(stream.close)
        receiver = SoapyReceiver(stream, device.clock, radio, capabilities, rate_hz)
        stack.callback(_quietly, receiver.stop)
        record.facts["mtu"] = stream.mtu
        yield receiver


@contextmanager
def open_frontend(
    device: Device, radio: FrontEndRadio, capabilities: Capabilities, method: Method, record: Record
) -> Iterator[TxDevices]:
    waveform = method.task.waveform
    with ExitStack() as stack:
        tuning = Tuning(device, "frontend", radio, radio.channels)
        stack.callback(_quietly, tuning.mute)
        if capabilities.hardware_time:
            _start_time(device, waveform.rate_hz)
        _tune(tuning, waveform.rate_hz, record)
        stream = Stream(device, TX, radio.channels, radio.stream_arguments)
        stack.callback(stream.close)
        record.facts["mtu"] = stream.mtu
        kind = TimedBursts if capabilities.hardware_time else UntimedBursts
        bursts = kind(device, stream, radio, capabilities, waveform.rate_hz)
        transmitter = SoapyTransmitter(stream, bursts, tuning, method, separate=not method.task.within_frame)
        stack.callback(_quietly, method.close)
        stack.callback(transmitter.close)
        transmitter.stop()
        if capabilities.hardware_time:
            _check_time(device, stream)
        port = _Port(device, radio, capabilities, waveform, transmitter, bursts, record)
        try:
            found = method.open(port)
        finally:
            record.findings += method.findings
        record.findings.append(Finding("frontend steering", "ok", found))
        transmitter.stop()
        yield TxDevices(transmitter, method)


class _Port:
    """Implements `hil.radio.steering.method.Port`."""

    def __init__(
        self,
        device: Device,
        radio: FrontEndRadio,
        capabilities: Capabilities,
        waveform: Waveform,
        transmitter: SoapyTransmitter,
        bursts: Bursts,
        record: Record,
    ) -> None:
        self.clock, self.device = device.clock, device.raw
        self._device, self._radio, self._capabilities = device, radio, capabilities
        self._rate_hz, self._transmitter, self._bursts = waveform.rate_hz, transmitter, bursts
        self._record = record

    def pins(self, bank: str, mask: int, *, timed: bool) -> GpioPins:
        pins = GpioPins(self._device, self._capabilities, bank, mask)
        pins.test_levels()
        if timed:
            pins.test_timing()
        detail = f"{mask.bit_count()} pins of {bank} read back" + timed * ", and keep to a set time"
        self._record.findings.append(Finding("frontend gpio", "ok", detail))
        return pins

    def loop_back(self, samples: Samples, channel: int, gain_db: float) -> Samples:
        radio = UeRadio(frequency_hz=self._radio.frequency_hz, gain_db=gain_db, channel=channel)
        with open_receiver(
            self._device, radio, self._capabilities, self._rate_hz, Record(), "loopback"
        ) as ear:
            ear.arm(FrameId(0, 0, 0), samples.shape[1])
            with self._transmitter.keyed():
                self._bursts.send(samples)
            return ear.collect(radio.capture_s)


def _tune(tuning: Tuning, rate_hz: float, record: Record) -> None:
    try:
        tuning.apply(rate_hz)
    finally:
        record.facts.update(tuning.actual)
        record.findings += tuning.findings


def _start_time(device: Device, rate_hz: float) -> None:
    """A LimeSDR counts time in received samples, and has none until the receive rate is set."""
    try:
        device.call("getHardwareTime")
    except BenchError:
        device.call("setSampleRate", RX, 0, float(rate_hz))


def _check_time(device: Device, stream: Stream) -> None:
    """With the stream running, as it will be: some drivers then return a time that is never updated."""
    stream.activate()
    before_ns = device.call("getHardwareTime")
    device.clock.sleep_ns(_TIME_TEST_NS)
    moved_ns = device.call("getHardwareTime") - before_ns
    stream.deactivate()
    if moved_ns < _TIME_TEST_NS // 4:
        raise BenchError(
            "frontend clock",
            "The time of the front end's radio stands still.",
            "Set frontend.capabilities.hardware_time to false, so that bursts are sent untimed.",
        )


def _quietly(step: Any) -> None:
    """On the way out, a radio that has gone must not hide why we are leaving."""
    with suppress(HilError):
        step()
