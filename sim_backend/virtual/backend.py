"""The `soapy` backend with `--virtual`: the unmodified backend, on virtual radios in a simulated world."""

import tempfile
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np

from hil.config.impairments import Impairments
from hil.config.setup import Setup
from hil.errors import InputError
from hil.exact.arrays import Floats, Samples
from hil.phy.frame import Frame, Pauses
from hil.radio.interfaces import Air, Backend, FrameId, Receiver, RxDevices, Steerer, Transmitter, TxDevices
from hil.radio.kits.phaser_receiver import PhaserReceiver
from hil.radio.positions.sensor import with_sensor
from hil.radio.soapy.backend import SoapyBackend
from hil.radio.soapy.receiver import SoapyReceiver
from hil.radio.soapy.timebase import ClockedReceiver, ClockedTransmitter
from hil.radio.steering.method import Method
from hil.radio.steering.registry import METHODS
from hil.radio.steering.switch_timing import warn_of_straddling
from hil.radio.steering.ue import UeSteerer
from sim_backend.backend import SimLocator
from sim_backend.virtual.air_channel import AirChannel, write_loopback
from sim_backend.virtual.analogue import check_impairments, distorted
from sim_backend.virtual.build import build_plugin, load_plugin
from sim_backend.virtual.chamber import ChamberWorld
from sim_backend.virtual.faults import Faults
from sim_backend.virtual.kits.rehearsal import STAND_INS, radiating
from sim_backend.virtual.models import check_models, model_of
from sim_backend.virtual.pairs import WiredPairs
from sim_backend.virtual.profile import virtual_profile
from sim_backend.virtual.state import BenchState
from sim_backend.virtual.timed import TimedVirtualReceiver, TimedVirtualTransmitter
from sim_backend.virtual.truth import WiredWorld
from sim_backend.virtual.wiring import check_wiring, ue_wiring_of, wiring_of
from sim_backend.world import SimulatedWorld


class VirtualBackend(Backend):
    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self._real = SoapyBackend(setup)
        """What the profile describes. It is never opened."""
        self._profile = self._real.profile
        self.one_process = self._real.one_process
        self._lock = threading.Lock()
        self._opened: SoapyBackend | None = None
        self.places: tuple[str, Floats] | None = None
        """Set before it is opened, these put a `ChamberWorld` in place of the scenario."""

    def prepare(self) -> None:
        self._real.prepare()
        check_models(self._real)
        check_wiring(self._profile, self.setup.pipeline.array, self.setup.pipeline.ue_array)
        if "digital" in (wiring_of(self._profile).method, ue_wiring_of(self._profile).method):
            self._world.channels(np.zeros(1, np.int64))  # refuses data that has none
        if self._profile.virtual.delay_s > self._real.ue_radio.tail_s:
            raise InputError(
                "virtual.delay_s is longer than ue.tail_s, so captures would end early. Raise tail_s."
            )
        check_impairments(self.setup.pipeline, self._real.ue_radio)
        build_plugin()

    @contextmanager
    def frontend(self, air: Air | None) -> Iterator[TxDevices]:
        soapy = self._soapy
        connected = wiring_of(self._profile).loopback_channel is not None
        write_loopback(self._folder, len(self._real.frontend_radio.channels), connected)
        self.state.inject("frontend", "")
        with soapy.frontend(air) as devices:
            self._check_switching(devices.steerer)
            inner, faults = devices.transmitter, self._faults("frontend")
            impairments = self.setup.pipeline.impairments
            transmitter: Transmitter = _Transmitter(inner, self.state, faults, impairments)
            if isinstance(inner, ClockedTransmitter):
                interval_s = self.setup.pipeline.period_s or self._profile.virtual.clocks.interval_s
                transmitter = TimedVirtualTransmitter(inner, self.state, faults, interval_s, impairments)
            yield devices._replace(transmitter=transmitter)

    @contextmanager
    def ue(self, air: Air) -> Iterator[RxDevices]:
        pipeline = self.setup.pipeline
        codebook = pipeline.codebook(wide=self.setup.wide_beams)
        channel = AirChannel(
            self._profile.virtual,
            wiring_of(self._profile),
            self._world,
            codebook,
            pipeline.waveform,
            snr_db=pipeline.snr_db,
            seed=pipeline.seed,
            impairments=pipeline.impairments,
            ue_wiring=ue_wiring_of(self._profile),
        )
        with self._soapy.receiver() as receiver, self._soapy.ue_steerer() as steerer:
            shared = (self.state, self._faults("ue"), channel, self._folder)
            virtual: Receiver
            if isinstance(receiver, ClockedReceiver):
                virtual = TimedVirtualReceiver(receiver, *shared, self._profile, pipeline)
            else:
                virtual = _Receiver(receiver, *shared)
            placed = SimLocator(self._world, channel.clock)
            with with_sensor(placed, self._profile.positions, pipeline.prior.features) as locator:
                yield RxDevices(virtual, locator, steerer)

    def world(self) -> WiredWorld | WiredPairs:
        pipeline = self.setup.pipeline
        codebook = pipeline.codebook(wide=self.setup.wide_beams)
        wired = WiredWorld(
            self._world, codebook.base_station, wiring_of(self._profile), pipeline.seed, self._spare_bench
        )
        if codebook.ue is None:
            return wired
        ue = WiredWorld(
            self._world,
            codebook.ue,
            ue_wiring_of(self._profile),
            pipeline.seed,
            partial(self._spare_bench, "ue"),
        )
        return WiredPairs(self._world, codebook, wired, ue)

    def describe(self) -> dict[str, Any]:
        return self._opened.describe() if self._opened else {}

    @cached_property
    def state(self) -> BenchState:
        return BenchState(self._folder)

    @property
    def _soapy(self) -> SoapyBackend:
        with self._lock:  # with one radio, both ends may open at once
            if self._opened is None:
                load_plugin()
                setup = self.setup.model_copy(update={"profile": virtual_profile(self._real, self._folder)})
                self._opened = SoapyBackend(setup, clock=self.state, methods={**METHODS, **STAND_INS})
            return self._opened

    @cached_property
    def _world(self) -> SimulatedWorld:
        # The user's sensor supplies its own features, so the scenario need not have them.
        pipeline = self.setup.pipeline
        prior = pipeline.prior.model_copy(
            update={"features": self._profile.positions.unsensed(pipeline.prior.features)}
        )
        pipeline = pipeline.model_copy(update={"prior": prior})
        if self.places is not None:
            return ChamberWorld(pipeline, *self.places, radiating(self.setup))
        return SimulatedWorld(pipeline, wide=self.setup.wide_beams, radiating=radiating(self.setup))

    @property
    def _folder(self) -> Path:
        if self.setup.scratch is None:
            raise InputError("The virtual radios share their air through a folder. Use them with `hil run`.")
        return Path(self.setup.scratch) / "virtual"

    @contextmanager
    def _spare_bench(self, side: str = "frontend") -> Iterator[tuple[Method, BenchState]]:
        with tempfile.TemporaryDirectory(prefix="spare-", dir=self.setup.scratch) as scratch:
            spare = VirtualBackend(self.setup.model_copy(update={"scratch": scratch}))
            with getattr(spare, side)(None) as devices:
                steerer = devices.steerer
                yield steerer.method if isinstance(steerer, UeSteerer) else steerer, spare.state

    def _check_switching(self, steerer: Steerer) -> None:
        """The wiring's own lag and settling time, of which the backend beneath knows nothing."""
        assert isinstance(steerer, Method)
        wiring = wiring_of(self._profile)
        has_filters = model_of(self._profile.virtual, "frontend", self._real.devices["frontend"]) != "usrp"
        # The backend has already held steering.offset_s against the delay of a known model's filters.
        lag_s = wiring.offset_s or steerer.settings.offset_s * has_filters
        warn_of_straddling(steerer, lag_s, wiring.settle_s)

    def _faults(self, side: str) -> Faults:
        return Faults(self._profile.virtual.faults, self.setup.pipeline.seed, side)


class _Transmitter:
    def __init__(
        self, inner: Transmitter, state: BenchState, faults: Faults, impairments: Impairments
    ) -> None:
        self._inner, self._state, self._faults, self._impairments = inner, state, faults, impairments

    def send(self, shot: FrameId, frame: Frame, beams: Sequence[int]) -> Pauses | None:
        self._state.inject("frontend", self._faults.pick(shot))
        try:
            return self._inner.send(shot, distorted(frame, self._impairments), beams)
        finally:
            self._state.inject("frontend", "")

    def stop(self) -> None:
        self._inner.stop()


class _Receiver:
    """Writes the channel for each capture. It is never told the beams."""

    def __init__(
        self,
        inner: SoapyReceiver | PhaserReceiver,
        state: BenchState,
        faults: Faults,
        channel: AirChannel,
        folder: Path,
    ) -> None:
        self._inner, self._state, self._faults, self._channel, self._folder = (
            inner,
            state,
            faults,
            channel,
            folder,
        )

    def arm(self, shot: FrameId, samples: int) -> None:
        self._inner.stop()
        self._channel.write(self._folder, shot, samples)
        self._state.align()
        self._inner.arm(shot, samples)
        self._state.inject("ue", self._faults.pick(shot))

    def collect(self, timeout_s: float) -> Samples:
        try:
            return self._channel.heard(self._inner.collect(timeout_s))
        finally:
            self._inner.stop()  # the plugin takes up a channel when its stream starts
