"""The `sim` backend: both ends of the link, joined by simulated air."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import lru_cache

import numpy as np

from hil.config.pipeline import Pipeline
from hil.config.setup import Setup
from hil.errors import HilWarning, RunError
from hil.exact import maths
from hil.exact.arrays import Complexes, Floats, Samples
from hil.phy.frame import Frame
from hil.phy.modem import Modem
from hil.phy.sync.readings import ClockReading
from hil.radio.interfaces import Air, Backend, Fix, FrameId, Receiver, RxDevices, TxDevices
from hil.radio.world import MovingWorld, PathResponses, TrialDraws, World, open_world
from sim_backend.converter import Converter
from sim_backend.payload import packed, unpacked
from sim_backend.propagation import Propagation
from sim_backend.recorded_noise import RecordedNoise
from sim_backend.refusals import check_impairments
from sim_backend.scene_clock import SceneClock
from sim_backend.timed import SimClocks, TimedSimReceiver, stamped, start_of
from sim_backend.ue_array import Radiate, SimUeArray, emission


class SimLocator:
    def __init__(self, world: World, clock: SceneClock | None = None) -> None:
        self._draws, self.clock = TrialDraws(world), clock or SceneClock()
        self.move_to = self.clock.move_to

    def locate(self, trial: int) -> Fix:
        draw = self._draws[self.clock.instant(trial)]
        return Fix(
            draw.features, draw.position_m, False, draw.drive, draw.time_s, draw.accuracy_m, draw.widths
        )


class SimFrontEnd:
    """Transmitter and steerer."""

    def __init__(self, pipeline: Pipeline, world: World, air: Air) -> None:
        self._snr_db = pipeline.snr_db
        self._propagation = Propagation(pipeline.waveform, pipeline.impairments, pipeline.seed)
        self._world, self._draws = world, TrialDraws(world)
        self._link: tuple[int, Complexes, float] | None = None
        """The latest trial, with its responses and its SNR."""
        self._air, self._at_ue = air, pipeline.ue_array is not None or pipeline.scenario.motion
        self.beam: int | None = None
        """Where the array points."""

    def send(self, shot: FrameId, frame: Frame, beams: Sequence[int]) -> None:
        self._air.send(shot, self._payload(shot, frame, beams))

    def _payload(self, shot: FrameId, frame: Frame, beams: Sequence[int]) -> bytes:
        payload = emission(frame, beams) if self._at_ue else self.radiate(shot, frame, beams)
        self.beam = beams[-1]
        return payload

    def radiate(self, shot: FrameId, frame: Frame, beams: Sequence[int], header: bytes = b"") -> bytes:
        """What reaches the UE, as a payload, given the beam of each slot, or its pair."""
        if self._link is None or self._link[0] != shot.trial:
            draw = self._draws[shot.trial]
            responses = self._world.responses(draw.samples)[0]
            self._link = shot.trial, responses, _linear(self._snr_db + draw.snr_offset_db)
        _, responses, snr = self._link
        if min(beams) < 0 or max(beams) >= len(responses):
            raise RunError(f"The simulated array has beams 0 to {len(responses) - 1}, not {list(beams)}.")
        return self._propagation.on_air(shot, frame, responses, beams, snr)

    def stop(self) -> None:
        """Nothing radiates between sends."""

    def select(self, beam: int) -> None:
        self.beam = beam


class TimedSimFrontEnd(SimFrontEnd):
    def __init__(self, pipeline: Pipeline, world: World, air: Air) -> None:
        super().__init__(pipeline, world, air)
        self._clocks = SimClocks(pipeline)

    def read_clock(self, trial: int) -> ClockReading:
        return self._clocks.read("frontend", trial)

    def slots_at_once(self, frame: Frame, beams: Sequence[int]) -> int:
        return len(frame.segments)

    def send_at(self, shot: FrameId, frame: Frame, beams: Sequence[int], start_ns: int) -> None:
        self._air.send(shot, stamped(start_ns, self._payload(shot, frame, beams)))


class MovingChannel:
    """Gives each frame the channel of the time at which it is sent."""

    def __init__(self, pipeline: Pipeline, world: MovingWorld, clock: SceneClock) -> None:
        self._snr_db, self._clock = pipeline.snr_db, clock
        self._propagation = Propagation(pipeline.waveform, pipeline.impairments, pipeline.seed)
        self._world, self._draws = world, TrialDraws(world)

    def radiate(self, shot: FrameId, frame: Frame, beams: Sequence[int], header: bytes) -> bytes:
        draw = self._draws[self._clock.instant(shot.trial)]
        since_s = self._clock.since_s(shot.trial, start_of(header) if header else None)

        def paths_at(times_s: Floats) -> PathResponses:
            return self._world.paths_at(
                draw.samples.repeat(len(times_s)), since_s + times_s, np.array([beams])
            )

        snr = _linear(self._snr_db + draw.snr_offset_db)
        return packed(self._propagation.carry_moving(shot, frame, paths_at, snr))


class SimReceiver:
    def __init__(self, converter: Converter, air: Air) -> None:
        self._converter = converter
        self._air = air
        self._armed: tuple[FrameId, int] | None = None

    def arm(self, shot: FrameId, samples: int) -> None:
        self._armed = shot, samples
        self._converter.expect(shot, samples)

    def collect(self, timeout_s: float) -> Samples:
        if self._armed is None:
            raise RunError("The receiver was asked for a capture before it was armed.")
        (shot, samples), self._armed = self._armed, None
        return self._converter.capture(shot, *unpacked(self._air.receive(shot, timeout_s), samples))


class SimBackend(Backend):
    needs_arming = False
    ue_follows_slots = True

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        check_impairments(setup.pipeline.impairments, setup.pipeline.waveform)
        self._world: MovingWorld | None = None

    def prepare(self) -> None:
        pipeline = self.setup.pipeline
        if path := pipeline.impairments.noise_recording:  # its faults are named before any role starts
            RecordedNoise(path, pipeline.waveform.rate_hz, pipeline.seed)
        weakest_db = Modem(pipeline.waveform).weakest_snr_db
        if pipeline.snr_db < weakest_db:
            warnings.warn(
                f"This preamble is found reliably down to an SNR of {weakest_db:.1f} dB, so frames will be "
                f"lost at {pipeline.snr_db:g} dB. Raise waveform.pilot_backoff_db or waveform.chirp_samples.",
                HilWarning,
                stacklevel=2,
            )

    def world(self) -> MovingWorld:
        if self._world is None:
            self._world = open_world(self.setup.pipeline, wide=self.setup.wide_beams)
        return self._world

    @contextmanager
    def frontend(self, air: Air) -> Iterator[TxDevices]:
        kind = TimedSimFrontEnd if self.setup.pipeline.waveform.scheduled else SimFrontEnd
        front_end = kind(self.setup.pipeline, self.world(), air)
        yield TxDevices(front_end, front_end)

    @contextmanager
    def ue(self, air: Air) -> Iterator[RxDevices]:
        pipeline = self.setup.pipeline
        converter = Converter(pipeline.impairments, pipeline.seed, pipeline.waveform.rate_hz)
        array, locator = None, SimLocator(self.world())
        if pipeline.ue_array is not None or pipeline.scenario.motion:
            radiate: Radiate = SimFrontEnd(pipeline, self.world(), air).radiate
            if pipeline.scenario.motion:
                radiate = MovingChannel(pipeline, self.world(), locator.clock).radiate
            header = len(stamped(0, b"")) * pipeline.waveform.scheduled
            air = array = SimUeArray(air, radiate, pipeline.array.codebook().beams, header)
        receiver: Receiver = SimReceiver(converter, air)
        if pipeline.waveform.scheduled:
            receiver = TimedSimReceiver(SimClocks(pipeline), converter, air)
        yield RxDevices(receiver, locator, array if pipeline.ue_array else None)


@lru_cache(maxsize=1)
def _linear(snr_db: float) -> float:
    return float(maths.from_db(snr_db))
