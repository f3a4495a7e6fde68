"""Ends a run whose bench has stopped working, before a night is spent on noise."""

from collections.abc import Callable

from hil.config.live_run import Recovery
from hil.errors import RunError


class FailureLimits:
    def __init__(self, recovery: Recovery, interference: Callable[[], str] = str) -> None:
        """`interference` names any that the run has heard."""
        self._recovery, self._interference = recovery, interference
        self._trials = self._failed = self._unlocked = 0
        self._problem = ""

    def add(self, problem: str, locked: bool | None) -> None:
        """`problem` is empty unless the trial failed."""
        self._trials += 1
        self._problem = problem
        self._failed = self._failed + 1 if problem else 0
        if locked is not None:
            self._unlocked = 0 if locked else self._unlocked + 1
        self._check(self._recovery.failed_in_a_row, self._recovery.unlocked_in_a_row)

    def finish(self) -> None:
        """A short run in which nothing worked is no result either."""
        if self._trials:
            self._check(self._trials, max(self._trials, 10))

    def _check(self, failed: int, unlocked: int) -> None:
        if self._failed >= failed:
            raise RunError(
                f"{self._failed} trials in a row failed. The last: {self._problem} "
                "`hil doctor` checks the bench."
            )
        if self._unlocked >= unlocked:
            remedy = "Check the cables, the steering's pins and beam map, and the gains with `hil doctor`."
            if heard := self._interference():
                remedy = f"Interference may hide the signal: {heard}. `hil doctor` says what to do about it."
            raise RunError(
                f"The UE heard nothing above the noise in {self._unlocked} trials in a row. {remedy} For a "
                "very weak link, raise waveform.chirp_samples."
            )
