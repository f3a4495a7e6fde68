"""A run's summary as rows of text."""

from collections.abc import Iterator, Mapping

from hil.engine.measures import UNBOUNDED_LOSS_DB, Interval, ranking_fault, worth_showing
from hil.engine.snr_estimate import CANNOT_TELL
from hil.files.spelling import printable
from hil.report import measure_text
from hil.store.summary import Summary

_SCORING = {
    "truth": "",
    "reference": ", scored against a full-power sweep",
    "none": ", unscored",
}


def heading(summary: Summary) -> str:
    radio = "the virtual radio" if summary.virtual else summary.backend
    name = printable(summary.name)
    return f"{name}: {summary.policy} on {radio}, {summary.snr_db:g} dB, budget {summary.budget}"


def rows(summary: Summary) -> Iterator[tuple[str, str]]:
    def estimate(value: float | None, interval: Interval | None) -> str:
        shown = worth_showing(interval, summary.scored, summary.drives)
        return f"{value:.3f}" + (f"  {_interval(shown)}" if shown else "")

    scheduled = summary.sync in ("timed", "beacon")
    yield "trials", _trials(summary)
    if summary.mean_gain_ci and summary.miss_rate_ci:
        as_loss = (
            f"; a loss of {summary.loss_db:.2f} dB" if (summary.loss_db or 0) < UNBOUNDED_LOSS_DB else ""
        )
        most, least = ("at most ", "at least ") if summary.gain_is_upper_bound else ("", "")
        yield "gain", most + estimate(summary.mean_gain, summary.mean_gain_ci) + as_loss
        if unscored := measure_text.unscored(summary.trials, summary.scored, summary.left_out):
            yield "  but", f"the gain {unscored}"
        yield (
            "miss rate",
            f"{least}{estimate(summary.miss_rate, summary.miss_rate_ci)}; best beam not probed "
            f"{summary.selection_miss_rate:.3f}, probed but not picked {summary.determination_miss_rate:.3f}",
        )
        median, p90 = map(measure_text.loss, (summary.loss_p50_db, summary.loss_p90_db))
        yield "loss of a trial", f"median {median}, p90 {p90}; within 1 dB {summary.within_1db:.3f}"
    if shares := measure_text.accuracies(summary.policy, summary):
        accuracy = ", ".join(f"top-{count} {share:.3f}" for count, share in shares.items())
        dba = measure_text.dba(summary.policy, summary)
        yield "accuracy", accuracy + (dba and f"; DBA {dba}")
        yield "  ranked by", measure_text.ranked_by(summary.policy, summary)
    elif fault := ranking_fault(summary.policy, summary.ranked_by, summary.dba):
        yield "accuracy", printable(fault)
    if summary.outage_ci:
        yield "drives", measure_text.drives(summary.drives)
        lasting = f"; each lasts {summary.outage_length:.1f} alignments" if summary.outage_length else ""
        yield "outage", estimate(summary.outage, summary.outage_ci) + lasting
    if summary.switch_rate_ci:
        yield "beam switches", f"{estimate(summary.switch_rate, summary.switch_rate_ci)} an alignment"
    if summary.spectral_efficiency is not None:
        least = "at least " if summary.snr_unknown_share else ""
        mean = estimate(summary.spectral_efficiency, summary.spectral_efficiency_ci)
        yield "bit/s/Hz", f"{least}{mean}; 5th percentile {summary.spectral_efficiency_p5:.2f}"
        yield "availability", least + estimate(summary.availability, summary.availability_ci)
    if unknown := measure_text.unknown_snr(summary.snr_unknown_share):
        yield "bit/s/Hz" if summary.spectral_efficiency is None else "  since", unknown
    if summary.mean_pilots is not None:
        if summary.mean_confidence is not None:
            yield "confidence", f"{summary.mean_confidence:.3f}"
        if summary.scoring == "reference" and summary.mean_snr_db is not None:
            yield "measured SNR", f"{summary.mean_snr_db:.1f} dB"
        if summary.snr_source == "estimated":
            told = f"{summary.mean_told_snr_db:.1f} dB"
            if any(CANNOT_TELL in warning for warning in summary.warnings):
                told = f"unknown, since the pilots cannot tell; the policy was told {told} on average"
            yield "estimated SNR", told
        rounds = "1 round" if summary.mean_rounds == 1 else f"{summary.mean_rounds:.1f} rounds"
        beams = "" if summary.mean_beams_probed is None else f", on {summary.mean_beams_probed:.1f} beams"
        yield "pilots", f"{summary.mean_pilots:.1f} of {summary.budget} sent in {rounds}{beams}"
        if summary.feedback_bits is not None:
            yield "feedback", f"{summary.feedback_bits:,.1f} bits of {summary.feedback}"
        yield "airtime", f"{_parts(measure_text.airtime_names(summary.airtime_ms, summary.sync))} ms"
        if summary.sync != "shared" and summary.energy_ratio:
            ratios = (
                f"{summary.energy_ratio:.2f} times the energy, {summary.airtime_ratio:.2f} times the airtime"
            )
            yield "  over pilots", ratios
        yield "latency", f"median {summary.latency_ms['p50']:.2f} ms, p99 {summary.latency_ms['p99']:.2f} ms"
        yield "  by stage", f"{_parts(summary.stage_ms)} ms"
    if summary.deadlines:
        yield "deadlines", summary.deadlines.summary()
    if summary.unlocked and scheduled:
        yield "lock lost", f"in or before {summary.unlocked} of the trials; these are not scored"
    elif summary.unlocked:
        yield "no preamble", f"in {summary.unlocked} of the trials; these chose from noise, and are scored"
    if summary.reference_age_s:
        yield "sweep's age", measure_text.reference_age(summary.reference_age_s, summary.stale_references)
    for note in summary.scoring_notes:
        yield "note", note
    if summary.noise:
        yield "noise", summary.noise.summary()
    if summary.faults:
        yield "faults", _counts(summary.faults)
    yield "digest", summary.digest


def _trials(summary: Summary) -> str:
    text = str(summary.trials)
    if summary.status != "done":
        text += f" of {summary.planned} ({summary.status})"
    text += f", {summary.failed} failed" + (f" ({_counts(summary.failures)})" if summary.failed else "")
    if summary.left_out:
        text += f", {summary.left_out} left out by design"
    unscored = summary.trials - summary.failed - summary.scored - summary.left_out
    unscored -= summary.unlocked * (summary.sync in ("timed", "beacon"))
    if unscored and summary.scoring == "reference":
        text += f", {unscored} unscored for a weak or damaged reference"
    if summary.gain_is_upper_bound:
        return f"{text}, scored against a full-power sweep of the likely beams"
    return text + _SCORING.get(summary.scoring, "")


def _interval(interval: Interval) -> str:
    return f"(95%: {interval[0]:.3f} to {interval[1]:.3f})"


def _parts(times_ms: Mapping[str, float | None]) -> str:
    return ", ".join(f"{name} {ms:.2f}" for name, ms in times_ms.items() if ms)


def _counts(counts: Mapping[str, int]) -> str:
    return ", ".join(f"{cause} {count}" for cause, count in sorted(counts.items()))
