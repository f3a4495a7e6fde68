"""Builds each end of the link on an open device, and takes it down again in the opposite order."""

from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import asdict, dataclass, field, replace
from typing import Any

from hil.config.radio import FrontEndRadio, UeRadio
from hil.config.waveform import Waveform
from hil.errors import HilError
from hil.exact.arrays import Samples
from hil.radio.clock import SECOND_NS, HostClock, to_ns
from hil.radio.findings import BenchError, Finding
from hil.radio.interfaces import FrameId, TxDevices
from hil.radio.soapy import probing
from hil.radio.soapy.bursts import Bursts, UntimedBursts
from hil.radio.soapy.capabilities import Capabilities
from hil.radio.soapy.combining import CombiningStream
from hil.radio.soapy.device import TX, Device
from hil.radio.soapy.gpio import USE_BURSTS, GpioPins
from hil.radio.soapy.prompt import PromptSender
from hil.radio.soapy.receiver import SoapyReceiver
from hil.radio.soapy.stream import Stream
from hil.radio.soapy.timed_bursts import TimedBursts
from hil.radio.soapy.timekeeper import keeping_time, receive_stream, start_time
from hil.radio.soapy.transmitter import SoapyTransmitter
from hil.radio.soapy.tuning import Tuning
from hil.radio.steering.method import Method
from hil.radio.steering.switch_timing import warn_of_straddling

_RF_PATH_S = 5e-6
"""The most that converters, analogue filters and cables are believed to add to the up-converter's delay."""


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
    timed = probing.claims_time(device, capabilities)
    tuning = Tuning(
        device, side, radio, radio.used_channels, shares_oscillator=capabilities.shares_oscillator
    )
    _tune(tuning, rate_hz, record, timed)
    with ExitStack() as stack:
        packets = capabilities.short_packets(rate_hz, device.usrp, device.arguments)
        arguments = {**packets, **radio.stream_arguments}
        stream: Stream
        if len(channels := radio.used_channels) > 1:
            stream = stack.enter_context(closing(CombiningStream(device, channels, arguments, rate_hz)))
        else:
            stream = stack.enter_context(receive_stream(device, channels[0], arguments))
        if timed and capabilities.time_from_receiver:
            start_time(device, stream)
        fit = probing.check_clock(device, side, capabilities, running=False) if timed else None
        record.facts["capabilities"] = probing.measured(capabilities, fit).facts()
        record.findings.append(probing.timing_finding(side, fit))
        timed_start = len(channels) > 1 and capabilities.timed_multichannel_start
        receiver = SoapyReceiver(device, stream, radio, rate_hz, fit, timed_start=timed_start)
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
        timed = probing.claims_time(device, capabilities)
        _tune(tuning, waveform.rate_hz, record, timed)
        tuning.mute()
        stream = Stream(device, TX, radio.channels, radio.stream_arguments)
        stack.callback(stream.close)
        record.facts["mtu"] = stream.mtu
        added_ns = _fill_in_offset(device, method, record)
        if timed and capabilities.time_from_receiver:
            stack.enter_context(keeping_time(device, radio.channels[0]))
        capabilities, bursts = _fit_bursts(device, stream, radio, capabilities, waveform.rate_hz, record)
        if isinstance(bursts, TimedBursts):
            bursts.filter_delay_ns = added_ns
        separate = not method.task.within_frame
        transmitter: SoapyTransmitter
        prompt = waveform.scheduled and radio.fits_lead and not separate and _foresees(device, capabilities)
        if prompt and isinstance(bursts, TimedBursts):
            transmitter = PromptSender(stream, bursts, tuning, method)
        else:
            transmitter = SoapyTransmitter(stream, bursts, tuning, method, separate=separate)
        stack.callback(_quietly, method.close)
        stack.callback(transmitter.close)
        transmitter.stop()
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
        detail = f"{mask.bit_count()} pins of {bank} read back (their register, not the wiring)"
        if timed:
            if not isinstance(self._bursts, TimedBursts):
                raise BenchError("frontend gpio", "The radio keeps no time for its pins.", USE_BURSTS)
            pins.test_timing()
            depth = self._bursts.queue_depth = pins.measure_depth(self._capabilities.queue_depth)
            self._record.facts["capabilities"] |= {"timed_gpio": True, "queue_depth": depth}
            detail += f", and keep to a set time; {depth} timed writes can wait at once"
        self._record.findings.append(Finding("frontend gpio", "ok", detail))
        return pins

    def loop_back(self, samples: Samples, channel: int, gain_db: float) -> Samples:
        radio = UeRadio(frequency_hz=self._radio.frequency_hz, gain_db=gain_db, channel=channel)
        with open_receiver(
            self._device, radio, self._capabilities, self._rate_hz, Record(), "loopback"
        ) as receiver:
            receiver.arm(FrameId(0, 0, 0), samples.shape[1])
            with self._transmitter.keyed():
                self._bursts.send(samples)
            return receiver.collect(radio.capture_s)


def _foresees(device: Device, capabilities: Capabilities) -> bool:
    """Not a time that moves with received packets. Nor a virtual radio's, whose waits shape the digest."""
    return isinstance(device.clock, HostClock) and not capabilities.time_from_receiver


def _tune(tuning: Tuning, rate_hz: float, record: Record, timed: bool) -> None:
    try:
        tuning.apply(rate_hz, both_rates=timed)
    finally:
        record.facts.update(tuning.actual)
        record.findings += tuning.findings


def _fill_in_offset(device: Device, method: Method, record: Record) -> int:
    """Until `steering.offset_s` is measured, a USRP's pins are held back by the delay of its up-converter.

    Returns the nanoseconds that it added. Call it once the stream is set up, which on a B2xx can change the
    master clock.
    """
    if "offset_s" not in method.keys:
        return 0
    offset_s = stated_s = method.settings.offset_s
    if device.usrp:
        delay_s = device.usrp.filter_delay_s(device.call("getMasterClockRate"), method.task.waveform.rate_hz)
        offset_s = stated_s or delay_s
        method.settings = method.settings.model_copy(update={"offset_s": offset_s})
        warn_of_straddling(method, lag_s=min(max(offset_s, delay_s), delay_s + _RF_PATH_S))
    record.facts["offset_s"] = offset_s
    return to_ns(offset_s - stated_s)


def _fit_bursts(
    device: Device,
    stream: Stream,
    radio: FrontEndRadio,
    capabilities: Capabilities,
    rate_hz: float,
    record: Record,
) -> tuple[Capabilities, Bursts]:
    fit = None
    if probing.claims_time(device, capabilities):
        stream.activate()  # as it will be: some drivers then return a time that is never updated
        fit = probing.check_clock(device, "frontend", capabilities, running=True)
    capabilities = probing.measured(capabilities, fit)
    if fit is not None and "acknowledges_bursts" in capabilities.unknown:
        confirms = probing.acknowledges(device, stream, radio, capabilities, rate_hz, fit)
        capabilities = replace(capabilities, acknowledges_bursts=confirms)
    record.facts["capabilities"] = capabilities.facts()
    if fit is None:
        record.findings.append(probing.timing_finding("frontend", fit))
        return capabilities, UntimedBursts(device, stream, radio, capabilities, rate_hz)
    bursts = TimedBursts(device, stream, radio, capabilities, rate_hz, fit)
    record.facts["lead_s"] = bursts.lead.ns / SECOND_NS
    record.findings.append(probing.timing_finding("frontend", fit, bursts.lead.ns))
    return capabilities, bursts


def _quietly(step: Any) -> None:
    """On the way out, a radio that has gone must not hide why we are leaving."""
    with suppress(HilError):
        step()
