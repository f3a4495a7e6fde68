"""The virtual radios' drifting clocks, for `sync: timed` and `beacon`.

In the plugin both radios count the bench's time. The UE clock's offset from it is applied here: added to each
time reading, and subtracted from each capture's start, whose fraction of a sample becomes a channel delay.
"""

import math
from collections.abc import Sequence
from pathlib import Path

from hil.config.impairments import Impairments
from hil.config.pipeline import Pipeline
from hil.config.profile import Profile
from hil.exact.arrays import Samples
from hil.phy.frame import Frame, Pauses
from hil.phy.sync.readings import ClockReading, sample_at, time_of
from hil.radio.clock import SECOND_NS, to_ns
from hil.radio.interfaces import FrameId
from hil.radio.soapy.timebase import ClockedReceiver
from hil.radio.timing import TimedTransmitter
from sim_backend.clocks import BenchClocks, fixed_share
from sim_backend.virtual.air_channel import AirChannel, Carrier
from sim_backend.virtual.analogue import distorted
from sim_backend.virtual.faults import Faults
from sim_backend.virtual.profile import epoch_ns
from sim_backend.virtual.state import BenchState

_OPENING_NS = 16 * SECOND_NS
"""The first trial starts on a multiple of this, so that it does not depend on how long opening took."""


def bench_clocks(profile: Profile, pipeline: Pipeline) -> BenchClocks:
    assert profile.frontend and profile.ue
    bench, sources = profile.virtual, {profile.frontend.clock_source, profile.ue.clock_source}
    discipline = "gps" if "gpsdo" in sources else "cable"
    if profile.ue.device and sources & {None, "internal"}:
        discipline = "none"
    discipline = bench.clocks.discipline or discipline
    return BenchClocks(
        bench.clocks,
        discipline,
        seed=pipeline.seed,
        carrier_hz=pipeline.waveform.carrier_hz,
        offset_ppm=bench.offset_ppm,
        skew_ppm=bench.offset_ppm if discipline == "none" else 0.0,
    )


class TimedVirtualTransmitter:
    """It also lets the time between two alignments pass."""

    def __init__(
        self,
        inner: TimedTransmitter,
        state: BenchState,
        faults: Faults,
        interval_s: float,
        impairments: Impairments,
    ) -> None:
        self._impairments = impairments
        self._inner, self._state, self._faults = inner, state, faults
        self._interval_ns = max(to_ns(interval_s), 1)
        self._trial: int | None = None
        self.slots_at_once, self.stop = inner.slots_at_once, inner.stop

    def send(self, shot: FrameId, frame: Frame, beams: Sequence[int]) -> Pauses | None:
        return self._inner.send(shot, distorted(frame, self._impairments), beams)

    def read_clock(self, trial: int) -> ClockReading:
        if trial != self._trial:
            step_ns = _OPENING_NS if self._trial is None else self._interval_ns
            self._state.sleep_ns(step_ns - self._state.now_ns() % step_ns)
            self._trial = trial
        return self._inner.read_clock(trial)

    def send_at(self, shot: FrameId, frame: Frame, beams: Sequence[int], start_ns: int) -> None:
        self._state.inject("frontend", self._faults.pick(shot))
        try:
            self._inner.send_at(shot, distorted(frame, self._impairments), beams, start_ns)
        finally:
            self._state.inject("frontend", "")


class TimedVirtualReceiver:
    def __init__(
        self,
        inner: ClockedReceiver,
        state: BenchState,
        faults: Faults,
        channel: AirChannel,
        folder: Path,
        profile: Profile,
        pipeline: Pipeline,
    ) -> None:
        self._inner, self._state, self._faults = inner, state, faults
        self._channel, self._folder = channel, folder
        self._clocks, self._rate_hz = bench_clocks(profile, pipeline), pipeline.waveform.rate_hz
        self._delay_s = profile.virtual.delay_s * fixed_share(pipeline.seed, "delay")
        assert profile.ue
        self._epoch_ns = epoch_ns("ue" if profile.ue.device else "frontend", pipeline.waveform)

    def read_clock(self, trial: int) -> ClockReading:
        clocks, reading = self._clocks, self._inner.read_clock(trial)
        now_ns = reading.now_ns + self._ahead_ns(reading.now_ns, trial) + to_ns(clocks.reading_error_s(trial))
        pps_ns = reading.pps_ns
        if pps_ns is not None:
            second = pps_ns // SECOND_NS
            jitter_s = clocks.pps_jitter_s("ue", second) - clocks.pps_jitter_s("frontend", second)
            pps_ns += self._ahead_ns(pps_ns, trial) + to_ns(jitter_s)
        return reading._replace(now_ns=now_ns, pps_ns=pps_ns)

    def arm(self, shot: FrameId, samples: int) -> None:
        self._channel.write(self._folder, shot, samples)
        self._inner.arm(shot, samples)

    def arm_at(self, shot: FrameId, start_ns: int, samples: int) -> None:
        rate_hz, trial = self._rate_hz, shot.trial
        roughly_ns = start_ns - self._ahead_ns(self._state.now_ns() + self._epoch_ns, trial)
        start_s = max(roughly_ns - self._epoch_ns, 0) / SECOND_NS
        ahead = self._clocks.ue_ahead_s(start_s, trial) * rate_hz
        whole = math.floor(ahead)
        step, turns = self._clocks.phase_knots(start_s, samples, rate_hz, trial)
        first = sample_at(to_ns(start_s) - _OPENING_NS, rate_hz)
        carrier = Carrier(ahead - whole + self._delay_s * rate_hz, to_ns(start_s), step, turns, first)
        self._inner.stop()
        self._channel.write(self._folder, shot, samples, carrier)
        self._inner.arm_at(shot, time_of(sample_at(start_ns, rate_hz) - whole, rate_hz), samples)
        self._state.inject("ue", self._faults.pick(shot))

    def collect(self, timeout_s: float) -> Samples:
        try:
            return self._channel.heard(self._inner.collect(timeout_s))
        finally:
            self._inner.stop()  # the plugin takes up a channel when its stream starts

    def _ahead_ns(self, radio_ns: int, trial: int) -> int:
        return to_ns(self._clocks.ue_ahead_s(max(radio_ns - self._epoch_ns, 0) / SECOND_NS, trial))
