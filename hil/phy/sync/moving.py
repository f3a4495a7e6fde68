"""Holds the lock on a UE that moves, where each beam has a Doppler shift of its own.

Each slot is corrected by the shift that `MovingOffset` predicts for its beam. The UE searches no offsets
within a slot: taking the best of several would lift the noise that policies assume.

One path is followed, from beam to neighbouring beam. Beyond the beacons of a UE at rest, one is sent
- before the first alignment of a drive, of whose velocity nothing is known;
- after an alignment that chose a beam away from that path, which it then follows instead;
- after one that leaves the shift's standard deviation near the limit for the next.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from hil.config.waveform import LIGHT_M_PER_S, Waveform
from hil.exact.arrays import Floats
from hil.phy.frame import Feedback
from hil.phy.sync import blame
from hil.phy.sync.doppler import ACCELERATION_M_S2, Direction, MovingOffset, Waypoint
from hil.phy.sync.finder import Detection
from hil.phy.sync.synchroniser import LOST_CYCLES, SIGMAS, WELL_HEARD, Synchroniser
from hil.phy.sync.timetable import Ends
from hil.phy.sync.tracking import marginal_log_ratio
from hil.phy.sync.window import Correction

_SAME_PATH = 0.2
"""Beams whose direction cosines differ by no more than this are taken to hear one path."""
_DUE_CYCLES = 0.22
"""As `_STALE_CYCLES`, for a beacon after an alignment, which is cheaper since the beam is then known."""
_DELAY_JUMP_S = 3e-7
"""The standard deviation of the change in delay, on another path or another drive."""
_SLOT_MEMORY = 0.9
_GPS_SIGMA_M, _STRETCH_S = 3.0, 2.0
"""The error of a position that states none, and the time over which the speed is measured."""


class Whereabouts(NamedTuple):
    """What the UE reported before an alignment."""

    place: tuple[float, float]
    metres_from: Callable[[tuple[float, float]], float]
    """The distance to an earlier `place`."""
    time_s: float | None = None
    accuracy_m: float | None = None
    drive: int | None = None


class MovingSynchroniser(Synchroniser):
    """It puts off long searches, during which the UE would leave the beams that are searched."""

    _STALE_CYCLES = 0.4
    _BRIEF_BLOCKS, _BRIEF_TRIES = 5, 8

    def __init__(
        self,
        waveform: Waveform,
        ends: Ends,
        directions: Floats,
        *,
        snr_db: float,
        budget: int,
        tries: int = 1,
        periodic: bool = False,
    ) -> None:
        """`directions` (B, 2) are the horizontal and vertical cosines of the narrow beams."""
        super().__init__(waveform, ends, snr_db=snr_db, budget=budget, tries=tries, periodic=periodic)
        along = np.clip(directions[:, 0], -1.0, 1.0)
        self._directions: list[Direction] = [(u, math.sqrt(1 - u * u)) for u in along.tolist()]
        self._near = max(_SAME_PATH, 1.1 * float(np.median(np.diff(np.unique(along)).tolist() or [0.0])))
        self._top_m_s = waveform.top_speed_kmh / 3.6
        self._aimed: Direction = (0.0, 1.0)
        self._aligned = False
        self._last_heard: int | None = None
        self.whereabouts: Whereabouts | None = None
        """To be set before `prepare`."""

    def prepare(self, prior: Floats) -> None:
        self._aligned, self._last_heard = False, None
        if self.lock.held:
            self._follow_report(int(prior.argmax()))
        super().prepare(prior)
        offset = self._offset
        if offset.waypoint is None:
            offset = replace(offset, waypoint=self._waypoint())
        self.lock.offset = replace(offset, slot_s=_SLOT_MEMORY * offset.slot_s)

    def correction(self, beams: Sequence[int] = (), counts: Sequence[int] = ()) -> Correction:
        offset, slots = self._offset, range(len(beams))
        near = [slot for slot in slots if self._on_path(beams[slot])]
        self._aimed = self._direction(beams[max(near, key=counts.__getitem__)]) if near else offset.direction
        path_hz = offset.value
        residual_hz = path_hz - offset.foretold(offset.direction)
        each_hz = [offset.foretold(self._direction(beam)) for beam in beams]
        for slot in near:
            each_hz[slot] += residual_hz
        # Only the frame's own offset is removed sample by sample, so it is that of the slot with the most
        # to lose: the longest, and of equal ones, as in a sweep, the nearest to the followed path.
        frame_hz = each_hz[max(slots, key=lambda slot: (counts[slot], -abs(each_hz[slot] - path_hz)))]
        shifts_hz = tuple(hz - frame_hz for hz in each_hz)
        return Correction(
            frame_hz, offset.turned(self._aimed).deviation, self._snr, self.lock.floor, shifts_hz
        )

    def heard(self, feedback: Feedback, beam: int = 0, longest: int = 0) -> None:
        offset = self._offset
        if self._on_path(beam):
            offset = offset.turned(self._aimed).updated_on_grid(feedback.evidence).turned(offset.direction)
        slot_s = max(offset.slot_s, longest * self._layout.symbol / self.waveform.rate_hz)
        self.lock.offset, self.lock.floor = replace(offset, slot_s=slot_s), feedback.floor
        self._log_ratio += (log_ratio := marginal_log_ratio(feedback.evidence))
        if log_ratio > WELL_HEARD and beam < len(self._directions):
            self._last_heard = beam

    def review(self, prior: Floats, beam: int) -> None:
        offset, self._aligned = self._offset, True
        if self._on_path(beam):
            self.lock.offset = replace(offset, direction=self._direction(beam), strays=0)
        else:
            self.lock.offset = replace(offset, strays=offset.strays + 1)
        # A policy may choose the beam that will be the best later, and the beacon is sent now.
        super().review(prior, beam if self._last_heard is None else self._last_heard)

    @property
    def _offset(self) -> MovingOffset:
        assert isinstance(self.lock.offset, MovingOffset)
        return self.lock.offset

    @property
    def _span_s(self) -> float:
        """Twice the longest slot, since phase need not hold from one slot to the next."""
        offset, whole_s = self.lock.offset, super()._span_s
        return min(2 * offset.slot_s or whole_s, whole_s) if isinstance(offset, MovingOffset) else whole_s

    def _direction(self, beam: int) -> Direction:
        """A wide beam is taken to hear the followed path."""
        return self._directions[beam] if 0 <= beam < len(self._directions) else self._offset.direction

    def _on_path(self, beam: int) -> bool:
        return abs(self._direction(beam)[0] - self._offset.direction[0]) <= self._near

    def _waypoint(self) -> Waypoint | None:
        if (now := self.whereabouts) is None:
            return None
        time_s = self.lock.at / self.waveform.rate_hz if now.time_s is None else now.time_s
        return Waypoint(now.place, time_s, now.drive)

    def _follow_report(self, likeliest: int) -> None:
        """Begins a new drive, or else bounds the speed by the way that the UE has come."""
        offset, now, here = self._offset, self.whereabouts, self._waypoint()
        if now is None or here is None or (start := offset.waypoint) is None:
            return
        way_m, seconds = now.metres_from(start.place), here.time_s - start.time_s
        doubt_m = 3 * math.sqrt(2) * max(now.accuracy_m or 0.0, _GPS_SIGMA_M)
        if here.drive != start.drive or way_m > 2 * doubt_m + self._top_m_s * abs(seconds):
            self._begin_drive(self._direction(likeliest))
        elif way_m and seconds > 0:  # a position that never changes is a fixed one, and says nothing
            speed_m_s = min((way_m + doubt_m) / seconds + ACCELERATION_M_S2 * seconds, self._top_m_s)
            if seconds >= _STRETCH_S:
                self.lock.offset = replace(offset, speed_m_s=speed_m_s, waypoint=here)
            elif speed_m_s < offset.speed_m_s:
                self.lock.offset = replace(offset, speed_m_s=speed_m_s)

    def _begin_drive(self, direction: Direction) -> None:
        self.lock.offset = self._offset.on_new_drive(self._top_m_s).turned(direction)
        self._allow_delay_jump()

    def _allow_delay_jump(self) -> None:
        lag, jump = self.lock.lag, _DELAY_JUMP_S * self.waveform.rate_hz
        self.lock.lag = lag._replace(variance=lag.variance + jump * jump)

    def _blurred(self) -> bool:
        offset = self._offset
        # A single stray choice is often noise, unless its pilots were heard well.
        strayed = offset.strays > (0 if self._log_ratio > WELL_HEARD else 1)
        return strayed or offset.deviation * self._span_s > _DUE_CYCLES or super()._blurred()

    def _refresh(self, prior: Floats) -> bool:
        """If the beacon is not heard, the alignment goes ahead to find its beam, and is not scored."""
        if self._offset.deviation > self.waveform.max_doppler_hz:  # a long pause, after which no course holds
            self._begin_drive(self._offset.direction)
        if super()._refresh(prior):
            return True
        self.lock.missed += 1
        if self._given_up() or self.lock.lag.deviation > self._stale_lag:
            return False
        self._leave_unscored()
        return True

    def _leave_unscored(self) -> None:
        """This trial alone. The lock is kept."""
        self.lost = range(min([self._trial, *self.lost[:1]]), self._trial + 1)

    def _test_pilots(self) -> None:
        super()._test_pilots()
        if self.lock.heard > self._trial:  # the beacons were too weak, or on the wrong beam
            self.lock.missed = min(self.lock.missed, 1)

    def _check_span_hz(self) -> float:
        """Wide enough for any path, as far as a coded beacon reaches."""
        offset, largest_hz = self._offset, self.waveform.max_doppler_hz
        oscillators_hz, deviation_hz = offset.oscillators
        any_path_hz = min(
            abs(offset.value - oscillators_hz) + largest_hz + SIGMAS * deviation_hz,
            2 * largest_hz + SIGMAS * offset.deviation,
        )
        return min(any_path_hz, max(self.finder.widest_coded_hz, 2 * offset.deviation))

    def _accept(self, found: Detection, stop: int) -> None:
        waveform, beam = self.waveform, found.peak.beam
        deviation_hz = found.peak.offset_deviation * waveform.rate_hz
        beyond_hz = abs(found.offset_hz) - waveform.max_doppler_hz - SIGMAS * deviation_hz
        if not waveform.max_offset_ppm and beyond_hz * self._span_s > LOST_CYCLES:
            self._lose(self.lock.confirmed, stop)
            raise blame.off_carrier(found.offset_hz, waveform, self._suspect())
        if self.lock.held:
            offset = replace(self._offset, strays=0)
            if self._on_path(beam):
                self.lock.offset = offset.turned(self._direction(beam))
            else:
                self.lock.offset = offset.on_new_path(self._direction(beam))
                self._allow_delay_jump()
            # However uncertain the shift was known to be, this error cost the longest slot 1.8 dB.
            error_hz = abs(found.offset_hz - self.lock.offset.value) - 2 * deviation_hz
            if self._aligned and error_hz * self._span_s > 2 * LOST_CYCLES:
                self._leave_unscored()
        super()._accept(found, stop)

    def _offset_is_known(self) -> bool:
        return False

    def _first_offset(self, found: Detection, deviation_hz: float, drift_hz_s: float) -> MovingOffset:
        waveform = self.waveform
        unknown = MovingOffset.unknown(
            waveform.max_offset_hz,
            drift_hz_s if waveform.max_offset_ppm else 0.0,
            LIGHT_M_PER_S / waveform.carrier_hz,
            self._top_m_s,
        )
        aimed = replace(unknown, direction=self._directions[found.peak.beam], waypoint=self._waypoint())
        return aimed.updated(found.offset_hz, deviation_hz)
