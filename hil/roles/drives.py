"""Works out from the UE's reports where one drive ends and the next begins."""

import time
import warnings
from collections.abc import Callable

from hil.config.setup import Setup
from hil.errors import HilWarning
from hil.link.messages import Position
from hil.policies.values import Situation
from hil.store.records import DriveMark


class DriveClock:
    """A simulated UE reports its drives. On radios a pause also ends one, and the clock fills in times."""

    def __init__(self, setup: Setup, now: Callable[[], float] = time.time) -> None:
        self._pipeline, self._now = setup.pipeline, now
        self._gap_s = setup.positions.drive_gap_s if setup.positions else None
        if self._gap_s is not None:  # waiting for the next instant is no pause
            self._gap_s += setup.pipeline.period_s or 0.0
        self._warned = False

    def follow(self, last: DriveMark | None, position: Position) -> tuple[DriveMark | None, Situation]:
        """`last` is the mark of the latest trial that did not fail."""
        accuracy_m = self._pipeline.prior.accuracy_given(position.accuracy_m)
        if accuracy_m is None and self._pipeline.prior.accuracy_m is not None and not self._warned:
            self._warned = True
            warnings.warn(
                "prior.accuracy_m is `reported`, but the UE states no accuracy, so its position is taken as "
                "exact. Give prior.accuracy_m in metres, or the waypoints a column `accuracy_m`.",
                HilWarning,
                stacklevel=2,
            )
        if not self._pipeline.in_order:
            return None, Situation(accuracy_m=accuracy_m)
        on_clock = position.time_s is None and self._gap_s is not None
        time_s = self._now() if on_clock else position.time_s
        elapsed_s = None if last is None or last.time_s is None or time_s is None else time_s - last.time_s
        paused = self._gap_s is not None and elapsed_s is not None and abs(elapsed_s) > self._gap_s
        if last is None or position.drive != last.label or paused:
            number = 0 if last is None else last.number + 1
            return DriveMark(number, position.drive, time_s), Situation(accuracy_m=accuracy_m)
        elapsed_s = None if elapsed_s is None else max(elapsed_s, 0.0)
        return DriveMark(last.number, position.drive, time_s), Situation(False, elapsed_s, accuracy_m)
