"""The measures that runs, replays and sweeps report. Intervals are 95%."""

import re
from dataclasses import dataclass

Interval = tuple[float, float]

MOST_LOSS_DB = 60
"""What a trial's loss counts as at most."""
UNBOUNDED_LOSS_DB = 100
"""Stands for the infinite loss of a gain of 0, which JSON cannot hold."""

_ENOUGH_ALIKE = 3000
"""If so many trials all agree, fewer than 1 in 1,000 would differ, with 95% confidence."""
_RANKED_BY_PRIOR_IN_0_2 = (
    "exhaustive",
    "hierarchical",
    "hiepm",
    "halving",
    "two-stage",
    "last-beam",
    "kalman",
)
_PLAN_FROM_PRIOR = re.compile(r"prior-aware|top-\d+|bayes|adaptive|track|hil\.[\w.]+:FixedSize")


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


@dataclass(frozen=True, kw_only=True)
class PublishedMeasures:
    """The measures of the field's papers. One that some trial was stored without is None."""

    top1: float | None = None
    """How often the best beam was ranked first, which is how often it was held."""
    top1_ci: Interval | None = None
    top2: float | None = None
    top2_ci: Interval | None = None
    top3: float | None = None
    top3_ci: Interval | None = None
    top5: float | None = None
    top5_ci: Interval | None = None
    dba: float | None = None
    """DeepSense's distance-based accuracy. It has a meaning only where beam numbers follow the angle."""
    dba_ci: Interval | None = None
    power_loss_db: float | None = None
    """DeepSense's power loss: 10 log10 of the mean of 1 / gain."""
    mean_loss_db: float | None = None
    """The mean of each trial's loss in dB, which counts as at most 60."""
    mean_loss_db_ci: Interval | None = None
    loss_p50_db: float | None = None
    """The median of that loss, rounded up to 0.1 dB."""
    loss_p90_db: float | None = None
    loss_p95_db: float | None = None
    loss_cdf: tuple[tuple[float, float], ...] = ()
    """Pairs of a loss in dB and the share of trials that lost no more."""
    overhead_saved: float | None = None
    """1 - beams probed / beams."""
    overhead_saved_ci: Interval | None = None
    pilots_saved: float | None = None
    """Of the budget, on average."""
    drives: int | None = None
    """With `in_order`: the drives that have a scored trial, over which all intervals are then taken."""
    outage: float | None = None
    """The share of alignments that held a beam more than 3 dB under the best one."""
    outage_ci: Interval | None = None
    outage_length: float | None = None
    """Alignments in a row that an outage lasted, on average."""
    switch_rate: float | None = None
    """The share of alignments that held another beam than the one before them in the drive."""
    switch_rate_ci: Interval | None = None
    ranked_by: str | None = None
    """What ordered the beams that the policy did not rank itself: "prior" or "measurement". Release 0.2.0
    always took the prior, and its trials give None. "mixed" has trials of both, and so no top-K or DBA."""
    beams_by_angle: bool | None = None
    """Whether beam numbers follow the angle, which `dba` presumes."""
    spectral_efficiency: float | None = None
    """With `period_s`, as the rest: the bit/s/Hz that the held beams carry, less the time spent aligning.
    Alignments that fail or lose the lock count too. `hil.engine.delivery` has the formulas."""
    spectral_efficiency_ci: Interval | None = None
    spectral_efficiency_p5: float | None = None
    """The 5th percentile over periods, rounded down to 0.01."""
    availability: float | None = None
    """The share of the time for data in which its SNR reaches `data.min_snr_db`."""
    availability_ci: Interval | None = None
    snr_unknown_share: float | None = None
    """The share of the time for which no reference sweep gave the SNR. It counts as delivering nothing, so
    the figures above are then lower bounds. Above 5% they are None."""
    feedback_bits: float | None = None
    """What the UE sends back in one alignment, on average, without headers or coding."""


def worth_showing(interval: Interval | None, trials: int, drives: int | None) -> Interval | None:
    """The interval, unless too few trials or drives lie behind it for it to mean anything.

    It then spans every possible value, or has no width because those few happened to agree.
    """
    draws = drives or trials
    if interval is None or draws < 2:
        return None
    low, high = interval
    spans_all = (low, high) in ((0, 1), (-1, 1)) or high >= UNBOUNDED_LOSS_DB
    return None if spans_all or (high - low < 1e-9 and draws < _ENOUGH_ALIKE) else interval


def loss_text(loss_db: float) -> str:
    """The loss of a mean gain, without its unit."""
    return "infinite" if loss_db >= UNBOUNDED_LOSS_DB else f"{loss_db:.2f}"


def ranking_fault(policy: str, ranked_by: str | None, dba: float | None) -> str:
    """Why the top-K accuracy and DBA of stored trials are missing or wrong, or "" if they are sound."""
    if ranked_by == "mixed":
        return (
            f"Top-2, 3 and 5 accuracy and DBA of {policy} are left out: hil 0.2.0 ranked the earlier trials' "
            "beams by the prior, and not by what the policy knew. Start afresh to get them."
        )
    if dba is not None and ranked_by != "measurement" and policy in _RANKED_BY_PRIOR_IN_0_2:
        return (
            f"Do not use the stored top-2, 3 and 5 accuracy and DBA of {policy}: hil 0.2.0 ranked its beams "
            "by the prior, and not by what it knew. Start afresh to get them."
        )
    return ""


def ranking_warning(policy: str, ranked_by: str | None, dba: float | None) -> str:
    """`ranking_fault`, or a doubt about a user's policy, whose stored figures only its author can judge."""
    fault = ranking_fault(policy, ranked_by, dba)
    if fault or dba is None or ranked_by is not None or _PLAN_FROM_PRIOR.fullmatch(policy):
        return fault
    return (
        f"hil 0.2.0 filled the ranking of {policy} from the prior. Unless that policy uses the prior or "
        "ranks five beams itself, do not use its top-2, 3 and 5 accuracy and DBA: start afresh to get them."
    )
