"""The `soapy` backend: real radios, as a profile describes them."""

import threading
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from typing import Any

from hil.config.radio import FrontEndRadio, UeRadio
from hil.config.setup import Setup
from hil.errors import HilWarning, InputError, warn
from hil.radio.clock import Clock, HostClock
from hil.radio.findings import BenchError, Finding
from hil.radio.identity import check_two_radios
from hil.radio.interfaces import Air, Backend, RxDevices, TxDevices
from hil.radio.kits.phaser import Phaser, check_receiver
from hil.radio.kits.phaser_receiver import PhaserReceiver
from hil.radio.positions import open_locator
from hil.radio.soapy.bindings import load_bindings
from hil.radio.soapy.capabilities import Capabilities, capabilities_of, driver_arguments, driver_of
from hil.radio.soapy.device import TX, Device
from hil.radio.soapy.opening import Record, open_frontend, open_receiver
from hil.radio.soapy.prompt import PromptSender
from hil.radio.soapy.radio_time import duration_ns
from hil.radio.soapy.receiver import MOST_SAMPLES, SoapyReceiver
from hil.radio.soapy.sources import initialise
from hil.radio.soapy.timebase import (
    ClockedReceiver,
    ClockedTransmitter,
    PromptClockedTransmitter,
    Timebase,
    check_time_sources,
    no_hardware_time,
)
from hil.radio.soapy.transmitter import SoapyTransmitter
from hil.radio.soapy.ue_steering import open_ue_steerer
from hil.radio.soapy.usrp import warn_of_limits
from hil.radio.steering.method import Method, Task
from hil.radio.steering.registry import METHODS, Methods, make_method
from hil.radio.steering.switch_timing import warn_of_unknown_lag
from hil.radio.steering.ue import UeSteerer, make_ue_method

_SAMPLES_IN_TRANSIT = 8192
"""The most by which a LimeSDR's time lags, since it is the stamp of the last packet received."""


class SoapyBackend(Backend):
    def __init__(self, setup: Setup, clock: Clock | None = None, methods: Methods = METHODS) -> None:
        super().__init__(setup)
        profile = setup.profile
        if profile is None:
            raise InputError("--backend soapy needs --profile, such as usrp-gpio. `hil list` shows them all.")
        if profile.frontend is None or profile.ue is None:
            missing = "frontend" if profile.frontend is None else "ue"
            raise InputError(f"The profile has no `{missing}` section. `hil init` writes one to edit.")
        self.profile, self.frontend_radio, self.ue_radio = profile, profile.frontend, profile.ue
        self.one_process = profile.ue.device is None
        self.devices = {
            "frontend": profile.frontend.device,
            "ue": profile.ue.device or profile.frontend.device,
        }
        """The device string of each side."""
        self._clock, self._methods = clock or HostClock(), methods
        self._lock = threading.Lock()
        self._probing = threading.Lock()
        """On one radio, the commands of one end would disturb what the other measures as it opens."""
        self._open: dict[str, Device] = {}
        self._records: dict[str, Record] = {}
        self._phaser: Phaser | None = None

    def capabilities(self, side: str) -> Capabilities:
        radio = self.frontend_radio if side == "frontend" else self.ue_radio
        overrides = radio.capabilities
        if self.one_process and not overrides.model_dump(exclude_none=True):
            overrides = self.frontend_radio.capabilities
        return capabilities_of(self.devices[side], overrides)

    def prepare(self) -> None:
        """Checks the profile alone: the process that leads may be on a host with no SoapySDR."""
        self._steering()
        self.ue_method()
        self._warn_of_slow_bursts()
        ignored = self.setup.pipeline.impairments.model_dump(exclude_defaults=True)
        if ignored and not self.setup.virtual:
            warn(f"Real radios ignore impairments.{', '.join(ignored)}. Remove them, or use --backend sim.")
        for side, steering in (("frontend", self.profile.steering), ("ue", self.profile.ue_steering)):
            if driver_of(self.devices[side]) == "uhd":
                own = {} if side == "ue" and self.one_process else driver_arguments(self.devices[side])
                warn_of_limits(side, own, steering.bank if steering else None)

    @contextmanager
    def frontend(self, air: Air | None) -> Iterator[TxDevices]:
        method, capabilities = self._steering(), self.capabilities("frontend")
        with self._device("frontend") as (device, record), ExitStack() as stack:
            with self._probing:
                opening = open_frontend(device, self.frontend_radio, capabilities, method, record)
                devices = stack.enter_context(opening)
            if not (device.usrp or self.setup.virtual):  # a virtual bench knows its own lag
                warn_of_unknown_lag(method, device.identity["hardware"])
            if self.setup.pipeline.waveform.scheduled:
                assert isinstance(devices.transmitter, SoapyTransmitter)
                prompt = isinstance(devices.transmitter, PromptSender)
                kind = PromptClockedTransmitter if prompt else ClockedTransmitter
                clocked = kind(devices.transmitter, self._timebase("frontend"))
                devices = devices._replace(transmitter=clocked)
            yield devices

    @contextmanager
    def ue(self, air: Air) -> Iterator[RxDevices]:
        features = self.setup.pipeline.prior.features
        with (
            self.receiver() as receiver,
            self.ue_steerer() as steerer,
            open_locator(self.profile.positions, features) as locator,
        ):
            yield RxDevices(receiver, locator, steerer)

    @contextmanager
    def receiver(self) -> Iterator[SoapyReceiver | ClockedReceiver | PhaserReceiver]:
        """The UE's radio without its source of positions."""
        if isinstance(method := self.ue_method(), Phaser):
            record = self._records["ue"] = Record({"hardware": "ADALM-Phaser"}, method.findings)
            with method.receiving(self.ue_radio, self._clock) as pluto:
                self._phaser = method
                record.facts.update(pluto.actual, capabilities=Capabilities().facts())
                yield pluto
            return
        rate_hz = self.setup.pipeline.waveform.rate_hz
        with self._device("ue") as (device, record), ExitStack() as stack:
            with self._probing:
                opening = open_receiver(device, self.ue_radio, self.capabilities("ue"), rate_hz, record)
                receiver = stack.enter_context(opening)
            self._ue_stream = receiver.stream
            if self.setup.pipeline.waveform.scheduled:
                yield ClockedReceiver(
                    receiver, self._timebase("ue"), self.ue_radio, steered=method is not None
                )
            else:
                yield receiver

    def ue_method(self) -> Method | None:
        """How the UE's array is steered, if it has one. Making it touches no hardware."""
        method = make_ue_method(self.setup.pipeline, self.profile, self.setup.wide_beams, self._methods)
        check_receiver(self.ue_radio, method)
        self._check_bank("ue", "ue_steering")
        if method is None and len(self.ue_radio.used_channels) > 1:
            raise InputError(
                "ue.channels lists several channels, which only a digital ue_array uses. List one."
            )
        return method

    @contextmanager
    def ue_steerer(self) -> Iterator[UeSteerer | None]:
        """While `receiver` is open."""
        with ExitStack() as stack:
            steerer = None
            if self._phaser is not None:
                steerer = UeSteerer(self._phaser, self._clock, self.ue_radio.tail_s)
            elif method := self.ue_method():
                device, capabilities = self._open["ue"], self.capabilities("ue")
                with self._probing:
                    steerer = stack.enter_context(
                        open_ue_steerer(
                            device, self._ue_stream, self.ue_radio, capabilities, method, self._records["ue"]
                        )
                    )
            yield steerer

    def describe(self) -> dict[str, Any]:
        return {side: record.as_dict() for side, record in list(self._records.items())}

    def _timebase(self, side: str) -> Timebase:
        record, sync = self._records[side], self.setup.pipeline.waveform.sync
        if not record.facts["capabilities"]["hardware_time"]:
            raise no_hardware_time(side, sync)
        radio = self.frontend_radio if side == "frontend" else self.ue_radio
        stale_ns = duration_ns(_SAMPLES_IN_TRANSIT, self.setup.pipeline.waveform.rate_hz)
        stale_ns *= self.capabilities(side).time_from_receiver
        timebase = Timebase(
            self._open[side], side, radio, pps=sync == "timed", alone=self.one_process, stale_ns=stale_ns
        )
        record.findings += timebase.open()
        return timebase

    def _warn_of_slow_bursts(self) -> None:
        pipeline, delay = self.setup.pipeline, self.capabilities("frontend").samples_in_flight
        if not delay or pipeline.waveform.sync == "preamble":
            return
        rate_hz, beams = pipeline.waveform.rate_hz, pipeline.array.codebook().beams
        longest_s = min(self.ue_radio.capture_s, pipeline.link.timeout_s, MOST_SAMPLES / rate_hz)
        if beams * delay > longest_s * rate_hz:
            warnings.warn(
                f"The front end's driver holds each burst back for {delay / rate_hz:.2g} s, so a frame has "
                f"time for {int(longest_s * rate_hz / delay)} of the {beams} beams. Raise ue.capture_s and "
                f"link.timeout_s for up to {MOST_SAMPLES // delay}, or send with another kind of radio.",
                HilWarning,
                stacklevel=1,
            )

    def _check_bank(self, side: str, key: str) -> None:
        steering = getattr(self.profile, key)
        if steering and steering.bank in self.capabilities(side).unrouted_banks:
            raise InputError(
                f"{key}.bank is `{steering.bank}`, which moves no pin: through SoapySDR, a USRP's connector "
                "follows its first radio. Use FP0A, also for a channel on slot B; both share one clock."
            )

    def _initialise(self, side: str, device: Device) -> dict[str, str]:
        """Once for each radio, by the end that opens it first."""
        ends: dict[str, FrontEndRadio | UeRadio] = {"frontend": self.frontend_radio, "ue": self.ue_radio}
        with self._probing:
            if device.sources is None:
                pps = self.setup.pipeline.waveform.sync == "timed" and not self.one_process
                served = ends if self.one_process else {side: ends[side]}
                device.sources = initialise(device, served, self._records[side].findings, pps=pps)
            return device.sources

    def _steering(self) -> Method:
        pipeline, steering = self.setup.pipeline, self.profile.steering
        if pipeline.waveform.sync == "shared":
            raise InputError(
                "waveform.sync is `shared`, a common clock that only the simulator has. Set it to "
                "`preamble`, `bursts`, `timed` or `beacon` in the profile, and not in the pipeline."
            )
        if self.one_process and steering.loopback_channel is not None:
            raise InputError(
                "steering.loopback_channel needs the receiver of the front end's radio, which serves the UE. "
                "Give the UE a radio of its own (ue.device), or state the calibration instead."
            )
        self._check_bank("frontend", "steering")
        capabilities = self.capabilities("frontend")
        task = Task(
            pipeline.codebook(self.setup.wide_beams).base_station,
            pipeline.waveform,
            channels=len(self.frontend_radio.channels),
            timed_gpio=capabilities.may("timed_gpio") and capabilities.may("hardware_time"),
        )
        if not pipeline.waveform.scheduled:
            return make_method(steering, task, self._methods)
        for side in self.devices:
            if not self.capabilities(side).may("hardware_time"):
                raise no_hardware_time(side, pipeline.waveform.sync)
        if self.capabilities("ue").time_from_receiver:
            raise InputError(
                f"`waveform.sync: {pipeline.waveform.sync}` needs a time that lasts, and that of a LimeSDR "
                "starts again with its receive stream. Give the UE a USRP or a bladeRF, or use bursts."
            )
        if pipeline.waveform.sync == "timed":
            check_time_sources(self.profile)
        try:
            return make_method(steering, task, self._methods)
        except InputError:  # an array too slow to switch within a guard still works with a burst per slot
            return make_method(steering, replace(task, slot_by_slot=True), self._methods)

    @contextmanager
    def _device(self, side: str) -> Iterator[tuple[Device, Record]]:
        """One radio that serves both ends is opened by the first of them, and closed by the last."""
        record = self._records[side] = Record()
        with self._lock:
            shared = next(iter(self._open.values()), None) if self.one_process else None
            owner = "frontend" if self.one_process else side
            device = self._open[side] = shared or Device(owner, self.devices[side], self._clock)
        try:
            record.facts.update(
                device.identity,
                driver=driver_of(self.devices[side]),
                soapysdr=load_bindings().getLibVersion(),
                capabilities=self.capabilities(side).facts(),
                time_sources=list(device.call("listTimeSources")),
            )
            record.findings.append(device.finding(side))
            if not self.one_process:
                record.facts["radio_id"] = device.radio_id
                if len(self._open) == len(self.devices):
                    check_two_radios(self._records["frontend"].facts, self._records["ue"].facts)
                    record.findings.append(
                        Finding("two radios", "ok", "the two ends are on different radios")
                    )
            if self.one_process and not device.call("getFullDuplex", TX, 0):
                raise BenchError(
                    f"{side} device",
                    "The front end's radio cannot receive while it sends.",
                    "Give the UE a radio of its own, in ue.device.",
                )
            record.facts.update(self._initialise(side, device))
            yield device, record
        finally:
            with self._lock:
                del self._open[side]
                if device not in self._open.values():
                    device.close()
