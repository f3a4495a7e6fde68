"""Keeps the alignments of a run on the grid of `period_s`.

Each starts at an instant of the grid, and its deadline is the next. An overrun does not move the grid: the
instants that it covers are skipped.
"""

import math
import time
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any

from hil.config.setup import Setup
from hil.engine.timing import RoundTimes
from hil.errors import AttemptError
from hil.phy.sync.readings import sample_at
from hil.phy.sync.synchroniser import Synchroniser
from hil.policies.interface import Schedule, TimeBudget
from hil.roles.role_client import RoleClient
from hil.store.records import TrialRecord

_GRACE = 0.1
"""On radios, the share of a period by which an alignment may start after its instant, and not skip it."""
_REMEMBERED, _QUANTILE = 32, 0.8
_LATE_SHARE, _RESERVE_STEP, _MOST_RESERVE = 0.001, 0.05, 0.25
"""The share of alignments that may be near misses; the reserve's step and limit, as shares of the period."""
_READ_EVERY_NS = 1_000_000_000
_MOST_DRIFT = 1e-3
"""No two clocks drift apart faster. Beyond it the radio's time has jumped or stopped, and is not followed."""


class Grid(ABC):
    """Times are in nanoseconds since the instant of the alignment at hand."""

    def __init__(self, times: RoundTimes, client: RoleClient, last: TrialRecord | None) -> None:
        """`last` is the latest stored trial of a run that resumes."""
        self._times, self._client = times, client
        self._instant = self._previous = -1 if last is None or last.instant is None else last.instant
        self._told: TimeBudget | None = None
        self._held_ns: int | None = None
        self._beacon_ns = 0

    def begin(self, trial: int) -> None:
        """Called again if a fault makes the trial start again."""
        self._told = self._held_ns = None
        if self._instant == self._previous:
            self._instant = self._next_instant(trial)

    def tell(self) -> TimeBudget:
        """Just before the policy plans. A beacon that is falling due takes rounds from it, but no pilots."""
        times, sync, cost_ns = self._times, self._client.sync, self._round_cost_ns()
        left_ns, self._beacon_ns = self._last_round_by_ns() - self._now_ns(), 0
        if sync and (samples := sync.foreseen_beacon()):
            self._beacon_ns = min(2 * cost_ns + times.airtime_ns(samples), times.spare_ns(left_ns, cost_ns))
        self._told = times.budget(left_ns - self._beacon_ns, cost_ns)
        return self._told

    def admit(self, schedule: Schedule) -> bool:
        end_ns = self._now_ns() + self._round_cost_ns() + self._times.frame_ns(schedule.repetitions)
        return end_ns + self._beacon_ns <= self._last_round_by_ns()

    def held(self) -> None:
        self._held_ns = self._now_ns()

    def finish(self) -> dict[str, Any]:
        """The trial's columns. One that failed held no beam, so it is late."""
        told, held_ns, skipped = self._told, self._held_ns, self._instant - self._previous - 1
        self._previous = self._instant
        return {
            "instant": self._instant,
            "skipped": skipped,
            "late": held_ns is None or held_ns > self._times.period_ns,
            "held_after_ms": None if held_ns is None else held_ns / 1e6,
            "busy_ms": self._now_ns() / 1e6,
            **(dict(zip(("time_left_s", "round_s", "pilot_s"), told, strict=True)) if told else {}),
        }

    @abstractmethod
    def sent(self, repetitions: Sequence[int], frames: int) -> None:
        """A round has been answered. It took several `frames` if bursts of interference hid some."""

    @abstractmethod
    def swept(self, airtime_s: float) -> None:
        """Reference sweeps have been sent."""

    @contextmanager
    def beacons(self, sync: Synchroniser) -> Iterator[None]:
        """Around a step that may send some."""
        yield

    @abstractmethod
    def _next_instant(self, trial: int) -> int:
        """Returns when it has come."""

    @abstractmethod
    def _now_ns(self) -> int: ...

    def _round_cost_ns(self) -> int:
        return self._times.cost_ns

    def _last_round_by_ns(self) -> int:
        return self._times.period_ns


class SimulatedGrid(Grid):
    """Only frames take time. An attempt that a fault spoils takes none, so that no fault changes a result."""

    def __init__(self, setup: Setup, times: RoundTimes, client: RoleClient, last: TrialRecord | None) -> None:
        super().__init__(times, client, last)
        self._moves_frames = setup.backend == "sim"
        self._spent_ns = round(1e6 * (last.busy_ms or 0.0)) if last else 0
        self._moves_scene, self._trial = setup.pipeline.scenario.motion, 0

    def begin(self, trial: int) -> None:
        super().begin(trial)
        self._spent_ns, sync = 0, self._client.sync
        if sync and self._moves_frames and self._instant > trial:
            # The simulator's clocks count trials, so they know nothing of skipped instants.
            start_ns = sync.ends.read_clock("frontend", 0).now_ns + self._instant * self._times.period_ns
            sync.advance(sample_at(start_ns, sync.waveform.rate_hz))
        self._trial = trial
        self._spend(0)

    def sent(self, repetitions: Sequence[int], frames: int) -> None:
        self._spend(frames * (self._times.cost_ns + self._times.frame_ns(repetitions)))

    def swept(self, airtime_s: float) -> None:
        self._spent_ns += self._times.cost_ns + round(1e9 * airtime_s) if airtime_s else 0

    @contextmanager
    def beacons(self, sync: Synchroniser) -> Iterator[None]:
        at, before = sync.lock.at, sync.finder.sent + sync.finder.silence
        try:
            yield
        finally:
            samples = sync.finder.sent + sync.finder.silence - before
            # The beacon that ends a run leaves the lock's time alone, so that the run can be extended.
            if samples and sync.lock.at != at:
                self._spent_ns += self._times.cost_ns + self._times.airtime_ns(samples)
        if samples:
            self._spend(0)

    def _spend(self, time_ns: int) -> None:
        """A scene that moves is told, so that the next frame meets the channel of its own time."""
        self._spent_ns += time_ns
        if self._moves_scene:
            self._client.move_scene(self._trial, self._instant, self._spent_ns)

    def _next_instant(self, trial: int) -> int:
        return self._previous + max(1, -(-self._spent_ns // self._times.period_ns))

    def _now_ns(self) -> int:
        return self._spent_ns


class RecentTimes:
    """How long a step has taken of late."""

    def __init__(self, guess_ns: int = 0) -> None:
        self._times: deque[int] = deque(maxlen=_REMEMBERED)
        self.ns = guess_ns
        """Four in five took no longer."""

    def add(self, ns: int) -> None:
        self._times.append(max(ns, 0))
        self.ns = sorted(self._times)[int(_QUANTILE * (len(self._times) - 1))]


class RadioGrid(Grid):
    """Runs on the host's clock, which is steered to the front end's radio where that has a time.

    A run that resumes starts a new grid, and numbers its instants on from the stored ones.
    """

    def __init__(
        self,
        setup: Setup,
        times: RoundTimes,
        client: RoleClient,
        last: TrialRecord | None,
        clock: Callable[[], int] = time.monotonic_ns,
        sleep: Callable[[float], None] = time.sleep,
    ) -> None:
        super().__init__(times, client, last)
        self._host_ns, self._sleep = clock, sleep
        self._nap_s = min(setup.pipeline.link.silence_s / 8, 0.1)
        self._origin_ns: int | None = None
        """The host's time at instant 0. It moves as the two clocks drift apart."""
        self._radio: tuple[int, int] | None = None
        """The radio's epoch, and its time at instant 0."""
        self._read_ns = self._step_ns = 0
        self._finished_ns: int | None = None
        self._round, self._holding, self._storing = RecentTimes(times.cost_ns), RecentTimes(), RecentTimes()
        self._reserve = 0.0
        """The share of each period that is kept free for a stall or a retry."""

    def tell(self) -> TimeBudget:
        self._step_ns = self._host_ns()
        return super().tell()

    def sent(self, repetitions: Sequence[int], frames: int) -> None:
        self._round.add(self._lap_ns() // frames - self._times.frame_ns(repetitions))

    def held(self) -> None:
        self._holding.add(self._lap_ns())
        super().held()

    def swept(self, airtime_s: float) -> None:
        """The clock has counted it."""

    def finish(self) -> dict[str, Any]:
        """The reserve rises with each near miss and sinks slowly, so it settles where few are late."""
        self._finished_ns, columns = self._host_ns(), super().finish()
        overrun = (self._held_ns or 0) / self._times.period_ns - 1
        # No reserve would have helped with a long stall.
        self._reserve += _RESERVE_STEP * ((0 < overrun <= _MOST_RESERVE) - _LATE_SHARE)
        self._reserve = min(max(self._reserve, 0.0), _MOST_RESERVE)
        return columns

    def _next_instant(self, trial: int) -> int:
        period_ns, now_ns = self._times.period_ns, self._host_ns()
        if self._finished_ns is not None:
            self._storing.add(now_ns - self._finished_ns)
            self._finished_ns = None
        if self._origin_ns is None:
            self._origin_ns = now_ns - (self._previous + 1) * period_ns
            self._follow_radio(trial)
            # The grid begins once the radio has answered, however long that took.
            waited_ns = self._host_ns() - now_ns
            self._origin_ns += waited_ns
            self._radio = self._radio and (self._radio[0], self._radio[1] + waited_ns)
            return self._previous + 1
        self._follow_radio(trial)
        instant = max(self._previous + 1, math.ceil(self._since_origin_ns() / period_ns - _GRACE))
        while (wait_ns := instant * period_ns - self._since_origin_ns()) > 0:
            self._sleep(min(wait_ns / 1e9, self._nap_s))
            if wait_ns > 1e9 * self._nap_s:
                self._client.peers.keep_alive()
                self._follow_radio(trial)
        return max(instant, self._since_origin_ns() // period_ns)  # the host may have overslept

    def _follow_radio(self, trial: int) -> None:
        """A reading was taken between request and reply, so a slow one is only a loose bound."""
        sync, asked_ns = self._client.sync, self._host_ns()
        if not sync or (self._radio and asked_ns - self._read_ns < _READ_EVERY_NS):
            return
        assert self._origin_ns is not None
        with suppress(AttemptError):  # the alignment reads the clock too, and counts its faults
            reading = sync.ends.read_clock("frontend", trial)
            before_ns, self._read_ns = self._read_ns, self._host_ns()
            if self._radio and self._radio[0] == reading.epoch:
                elapsed_ns = reading.now_ns - self._radio[1]
                earliest_ns = asked_ns - elapsed_ns - reading.stale_ns
                origin_ns = min(max(self._origin_ns, earliest_ns), self._read_ns - elapsed_ns)
                if abs(origin_ns - self._origin_ns) <= _MOST_DRIFT * (self._read_ns - before_ns):
                    self._origin_ns = origin_ns
                    return
            elapsed_ns = (asked_ns + self._read_ns) // 2 - self._origin_ns
            self._radio = reading.epoch, reading.now_ns - elapsed_ns

    def _lap_ns(self) -> int:
        before, self._step_ns = self._step_ns, self._host_ns()
        return self._step_ns - before

    def _since_origin_ns(self) -> int:
        assert self._origin_ns is not None
        return self._host_ns() - self._origin_ns

    def _now_ns(self) -> int:
        return self._since_origin_ns() - self._instant * self._times.period_ns

    def _round_cost_ns(self) -> int:
        return self._round.ns

    def _last_round_by_ns(self) -> int:
        """Leaves time to hold the beam, and to store and learn from the trial before the next instant."""
        return round((1 - self._reserve) * self._times.period_ns) - self._holding.ns - self._storing.ns


def open_grid(setup: Setup, client: RoleClient, last: TrialRecord | None) -> Grid | None:
    if (times := RoundTimes.of(setup.pipeline)) is None:
        return None
    simulated = setup.backend == "sim" or setup.virtual
    return (SimulatedGrid if simulated else RadioGrid)(setup, times, client, last)
