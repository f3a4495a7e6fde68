"""The wording of measures that is the same in a run's summary and in a report."""

from hil.engine.delivery import MOST_UNKNOWN
from hil.engine.measures import MOST_LOSS_DB, PublishedMeasures, ranking_fault


def accuracies(policy: str, measures: PublishedMeasures) -> dict[int, float]:
    """Top-K accuracy by K. Empty if the trials have no sound ranking."""
    shares = {count: getattr(measures, f"top{count}") for count in (1, 2, 3, 5)}
    return {} if None in shares.values() or _is_faulty(policy, measures) else shares


def dba(policy: str, measures: PublishedMeasures) -> str:
    """Empty where a difference in beam numbers is no difference in angle, as for pairs or a planar array."""
    if measures.dba is None or measures.beams_by_angle is False or _is_faulty(policy, measures):
        return ""
    return f"{measures.dba:.3f}"


def ranked_by(policy: str, measures: PublishedMeasures) -> str:
    if not accuracies(policy, measures):
        return ""
    return "the policy, then " + ("measured power" if measures.ranked_by == "measurement" else "the prior")


def loss(loss_db: float | None) -> str:
    """A mean or percentile of the trials' loss, which is cut off at the top."""
    if loss_db is None:
        return ""
    return f"{MOST_LOSS_DB} dB or more" if loss_db >= MOST_LOSS_DB else f"{loss_db:.1f} dB"


def drives(count: int | None) -> str:
    if not count:
        return ""
    return "1, which gives no interval" if count == 1 else f"{count:,}, over which the intervals are taken"


def unscored(trials: int, scored: int, left_out: int) -> str:
    """For the place next to the gain. Trials that were left out by design are a fair sample, and no loss."""
    missing, due = trials - scored - left_out, trials - left_out
    return (
        f"leaves out {missing:,} of {due:,} trials ({missing / due:.1%}) that have no score"
        if missing
        else ""
    )


def unknown_snr(share: float | None) -> str:
    """Why what the link delivers is a lower bound, or is not given."""
    if not share:
        return ""
    cause = f"no reference sweep gave the SNR for {share:.1%} of the time"
    return f"not known, since {cause}" if share > MOST_UNKNOWN else f"{cause}, which counts as 0"


def reference_age(age_s: dict[str, float] | None, stale: int) -> str:
    if not age_s:
        return ""
    moved = f"; in {stale:,} scored trials the UE moved over half a beam meanwhile" if stale else ""
    return f"median {1e3 * age_s['p50']:.1f} ms, at most {1e3 * age_s['max']:.1f} ms{moved}"


def airtime_names(airtime_ms: dict[str, float | None], sync: str) -> dict[str, float | None]:
    """The key `preamble` holds whatever is sent to synchronise."""
    name = "beacons" if sync in ("timed", "beacon") else "preamble"
    return {name if key == "preamble" else key: ms for key, ms in airtime_ms.items()}


def _is_faulty(policy: str, measures: PublishedMeasures) -> bool:
    return bool(ranking_fault(policy, measures.ranked_by, measures.dba))
