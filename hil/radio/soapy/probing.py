"""Finds out, when a radio opens, what its clock and its driver really do."""

from dataclasses import replace

import numpy as np

from hil.config.radio import FrontEndRadio
from hil.errors import AttemptError
from hil.radio.clock import SECOND_NS
from hil.radio.findings import BenchError, Finding
from hil.radio.soapy.capabilities import Capabilities
from hil.radio.soapy.device import Device
from hil.radio.soapy.radio_time import ClockFit, fit_clock
from hil.radio.soapy.stream import Stream
from hil.radio.soapy.timed_bursts import TimedBursts

_TEST_BURSTS = 3


def claims_time(device: Device, capabilities: Capabilities) -> bool:
    if "hardware_time" in capabilities.unknown:
        return bool(device.call("hasHardwareTime"))
    return capabilities.hardware_time


def check_clock(device: Device, side: str, capabilities: Capabilities, *, running: bool) -> ClockFit | None:
    """None if a driver that we do not know has no usable time. It may stand still if no stream runs."""
    fit = fit_clock(device)
    if not fit.keeps_time and not fit.stands_still:
        fit = fit_clock(device)  # a B2xx's time jumps once if its master clock changes
    if fit.keeps_time:
        return fit
    if "hardware_time" in capabilities.unknown:
        return None
    if fit.stands_still and not running:
        return fit
    how = "stands still" if fit.stands_still else f"runs at {fit.speed:.3g} times the host's"
    raise BenchError(
        f"{side} clock",
        f"The time of the radio of `{side}` {how}.",
        f"Check its reference and its master clock rate. Or set {side}.capabilities.hardware_time to false, "
        "so that its time is not used.",
    )


def measured(capabilities: Capabilities, fit: ClockFit | None) -> Capabilities:
    if fit is None:
        return replace(capabilities, hardware_time=False)
    latency_s = max(fit.round_trip_ns / 2 / SECOND_NS, capabilities.command_latency_s)
    return replace(capabilities, hardware_time=True, command_latency_s=latency_s)


def acknowledges(
    device: Device,
    stream: Stream,
    radio: FrontEndRadio,
    capabilities: Capabilities,
    rate_hz: float,
    fit: ClockFit,
) -> bool:
    """Whether the driver confirms a burst of zeros."""
    bursts = TimedBursts(device, stream, radio, replace(capabilities, acknowledges_bursts=True), rate_hz, fit)
    for _ in range(_TEST_BURSTS):
        try:
            bursts.send(np.zeros((len(radio.channels), 1), np.complex64))
            return True
        except AttemptError as error:
            bursts.abort()
            if error.cause == "lost-ack":
                break
    return False


def timing_finding(side: str, fit: ClockFit | None, lead_ns: int | None = None) -> Finding:
    check = f"{side} timing"
    if fit is None:
        return Finding(check, "skipped", "the radio keeps no time")
    if fit.stands_still:
        return Finding(check, "skipped", "the radio's time runs only while it receives")
    detail = f"its time runs true; a command and its answer take {fit.round_trip_ns / 1e6:.2f} ms"
    if lead_ns is not None:
        detail += f"; bursts are scheduled {lead_ns / 1e6:.3g} ms ahead"
    return Finding(check, "ok", detail)
