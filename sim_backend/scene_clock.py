"""The time of a scene that moves, as the simulated UE keeps it."""


class SceneClock:
    """Until it is told otherwise, each trial is at the instant of its own number."""

    def __init__(self) -> None:
        self._trial, self._instant, self._since_s = -1, 0, 0.0
        self._first_ns: int | None = None
        """The radio's time of the first timed frame since the clock was set."""

    def move_to(self, trial: int, instant: int, since_s: float) -> None:
        self._trial, self._instant, self._since_s, self._first_ns = trial, instant, since_s, None

    def instant(self, trial: int) -> int:
        return self._instant if trial == self._trial else trial

    def since_s(self, trial: int, start_ns: int | None = None) -> float:
        """From the trial's instant to a frame, which if it is timed starts at `start_ns` on a radio."""
        if trial != self._trial:
            return 0.0
        if start_ns is None:
            return self._since_s
        if self._first_ns is None:
            self._first_ns = start_ns
        return self._since_s + (start_ns - self._first_ns) / 1e9
