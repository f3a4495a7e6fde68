"""Simulated radios with hardware time, for `sync: timed` and `beacon`.

Their time follows from the trial's number alone, so a run that is resumed or loses a role meets the same
clocks, and keeps its digest.
"""

import math
import struct

import numpy as np

from hil.config.pipeline import Pipeline
from hil.errors import RunError
from hil.exact import maths
from hil.exact.arrays import Complexes, Samples
from hil.phy.sync.readings import SECOND_NS, ClockReading, sample_at, time_of
from hil.radio.interfaces import Air, FrameId
from sim_backend.clocks import BenchClocks, fixed_share
from sim_backend.converter import Converter
from sim_backend.payload import unpacked
from sim_backend.propagation import REACH, interpolate
from sim_backend.refusals import discipline_of

_START = struct.Struct("<q")
_EPOCHS_S = 10_000


class SimClocks:
    """The time of both radios."""

    def __init__(self, pipeline: Pipeline) -> None:
        impairments, seed = pipeline.impairments, pipeline.seed
        self._rate_hz = pipeline.waveform.rate_hz
        self._interval_s = pipeline.period_s or impairments.clocks.interval_s
        spread_ppm = impairments.carrier_spread_ppm * (2 * fixed_share(seed, "carrier offset") - 1)
        self._clocks = BenchClocks(
            impairments.clocks,
            discipline_of(impairments, pipeline.waveform),
            seed=seed,
            carrier_hz=pipeline.waveform.carrier_hz,
            offset_ppm=impairments.carrier_offset_ppm + spread_ppm,
            skew_ppm=impairments.clock_offset_ppm,
            linewidth_hz=impairments.phase_noise_hz,
        )
        self._delay_s = impairments.max_delay_s * fixed_share(seed, "delay")
        self._epochs_ns = {
            side: time_of(
                round(fixed_share(seed, f"{side} epoch") * _EPOCHS_S * self._rate_hz), self._rate_hz
            )
            for side in ("frontend", "ue")
        }
        self._has_pps = pipeline.waveform.sync == "timed"

    def read(self, side: str, trial: int) -> ClockReading:
        clocks, now_s = self._clocks, trial * self._interval_s
        second, pps_ns = math.floor(now_s), None
        if self._has_pps:
            edge_s = second + clocks.pps_jitter_s(side, second)
            edge_s += clocks.ue_ahead_s(second, trial) if side == "ue" else 0.0
            pps_ns = self._epochs_ns[side] + round(edge_s * SECOND_NS)
        if side == "ue":
            now_s += clocks.ue_ahead_s(now_s, trial) + clocks.reading_error_s(trial)
        return ClockReading(self._epochs_ns[side] + round(now_s * SECOND_NS), 0, pps_ns)

    def ue_sample(self, time_ns: int) -> int:
        """A time on the UE's clock, in samples since the run began."""
        return sample_at(time_ns - self._epochs_ns["ue"], self._rate_hz)

    def arrival(self, signal: Complexes, send_ns: int, capture_ns: int, count: int, trial: int) -> Complexes:
        """What falls into the UE's window of a signal that the front end sent."""
        clocks, rate_hz = self._clocks, self._rate_hz
        sent = sample_at(send_ns - self._epochs_ns["frontend"], rate_hz)
        opened = self.ue_sample(capture_ns)
        start_s = sent / rate_hz
        late = sent - opened + (clocks.ue_ahead_s(start_s, trial) + self._delay_s) * rate_hz
        places = (np.arange(count, dtype=np.float64) - late) * (1 + clocks.skew(start_s))
        out = np.zeros(count, dtype=np.complex128)
        signal = np.trim_zeros(signal, "b")
        (inside,) = np.nonzero((places > -REACH) & (places < len(signal) + REACH - 1))
        if len(inside) and len(signal):
            step, knots = clocks.phase_knots(start_s, len(signal), rate_hz, trial)
            before, within = np.divmod(np.arange(len(signal)), step)
            turns = knots[before] + (knots[before + 1] - knots[before]) * (within / step)
            out[inside] = interpolate(maths.multiply(signal, maths.phasor(turns)), places[inside])
        return out


def stamped(start_ns: int, signal: bytes) -> bytes:
    return _START.pack(start_ns) + signal


def start_of(payload: bytes) -> int:
    return int(_START.unpack_from(payload)[0])


class TimedSimReceiver:
    history_ns = SECOND_NS
    """Simulated air keeps a frame until it is asked for."""

    def __init__(self, clocks: SimClocks, converter: Converter, air: Air) -> None:
        self._clocks, self._converter, self._air = clocks, converter, air
        self._armed: tuple[FrameId, int, int] | None = None

    def read_clock(self, trial: int) -> ClockReading:
        return self._clocks.read("ue", trial)

    def arm(self, shot: FrameId, samples: int) -> None:
        raise RunError("With this waveform.sync, the simulated receiver captures at named times only.")

    def arm_at(self, shot: FrameId, start_ns: int, samples: int) -> None:
        self._armed = shot, start_ns, samples

    def collect(self, timeout_s: float) -> Samples:
        if self._armed is None:
            raise RunError("The receiver was asked for a capture before it was armed.")
        (shot, capture_ns, count), self._armed = self._armed, None
        payload = self._air.receive(shot, timeout_s)
        signal = unpacked(payload[_START.size :])[0].astype(np.complex128)
        arrived = self._clocks.arrival(signal, start_of(payload), capture_ns, count, shot.trial)
        # Noise is keyed by the window's time, since the sweeps of one reference share their round.
        return self._converter.capture(
            shot._replace(round=capture_ns),
            arrived.astype(np.complex64),
            first=self._clocks.ue_sample(capture_ns),
        )
