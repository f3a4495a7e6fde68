"""The measures that runs, replays and sweeps report. Intervals are 95%."""

from dataclasses import dataclass

Interval = tuple[float, float]


@dataclass(frozen=True)
class Difference:
    """This row minus another, trial by trial. The rows differ in `axis` alone: "policy" or "variant"."""

    axis: str
    against: str
    gain: float
    gain_ci: Interval
    miss_rate: float
    miss_rate_ci: Interval


@dataclass(frozen=True)
class Window:
    """Trials `start` up to but not including `stop`."""

    start: int
    stop: int
    mean_gain: float
    mean_gain_ci: Interval
    miss_rate: float
    miss_rate_ci: Interval


@dataclass(frozen=True)
class ConfidenceBin:
    """Decisions of similar confidence: their mean confidence, and the share that held the best beam."""

    trials: int
    confidence: float
    accuracy: float
