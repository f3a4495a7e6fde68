"""The tables of a report, as plain text."""

from collections.abc import Callable, Mapping, Sequence

from hil.engine.measures import MOST_LOSS_DB, UNBOUNDED_LOSS_DB, Interval, loss_text, worth_showing
from hil.report import measure_text
from hil.report.delivery import best_of, choices
from hil.report.series import NUMERIC_AXES, CurvePoint, PlotLayout, varied
from hil.report.sources import RunSource, Source, SweepSource
from hil.sweep.results import SweepRow

Table = list[list[str]]
"""Rows of cells, the headings first."""

_SCORING = {"truth": "the simulated channel", "reference": "a full-power reference sweep"}

_DELIVERY: dict[str, Callable[[SweepRow], str]] = {
    "Spectral efficiency (bit/s/Hz)": lambda row: _estimate(
        row, row.spectral_efficiency, row.spectral_efficiency_ci
    ),
    "Its 5th percentile": lambda row: _number(row.spectral_efficiency_p5, ".2f"),
    "Availability": lambda row: _estimate(row, row.availability, row.availability_ci),
    "What the link delivers": lambda row: measure_text.unknown_snr(row.snr_unknown_share),
}


def overview(sources: Sequence[Source]) -> Table:
    table = [["Folder", "Name", "Kind", "Pilots carried by", "Scenario", "Status", "Size"]]
    for source in sources:
        if isinstance(source, RunSource):
            summary = source.summary
            kind, status, size = "run", summary.status, f"{summary.trials:,} of {summary.planned:,} trials"
        else:
            assert isinstance(source, SweepSource)
            kind, status = "sweep", "done" if source.sweep.complete else "incomplete"
            size = f"{len(source.rows):,} rows"
        table.append([source.label, source.name, kind, source.platform, source.scenario, status, size])
    return table


def results(points: Sequence[CurvePoint], group: str) -> Table:
    """A row for each point. `group` heads the column of their groups. Empty columns are left out."""
    columns: dict[str, Callable[[SweepRow], str]] = {
        "Mean gain": lambda row: _estimate(row, row.mean_gain, row.mean_gain_ci),
        "Failed or unscored": lambda row: f"{row.failed:,}" if row.failed else "",
        **_DELIVERY,
        "Miss rate": lambda row: _estimate(row, row.miss_rate, row.miss_rate_ci),
        "Loss of the mean gain (dB)": lambda row: loss_text(row.loss_db),
        "Selection misses": lambda row: f"{row.selection_miss_rate:.4f}",
        "Determination misses": lambda row: f"{row.determination_miss_rate:.4f}",
        "Within 1 dB": lambda row: f"{row.within_1db:.4f}",
        "Top-1, 2, 3, 5 accuracy": _accuracy,
        "DBA score": lambda row: measure_text.dba(row.policy, row),
        "Ranked by": lambda row: measure_text.ranked_by(row.policy, row),
        "Mean of 1 / gain (dB)": lambda row: _number(row.power_loss_db, ".2f"),
        "Share of beams probed": _share_probed,
        "Outage": lambda row: _estimate(row, row.outage, row.outage_ci),
        "Outage length": lambda row: _number(row.outage_length, ".1f"),
        "Beam switches": lambda row: _estimate(row, row.switch_rate, row.switch_rate_ci),
        "Drives": lambda row: _number(row.drives, ","),
        "Paired difference in gain": lambda row: "; ".join(
            f"{_estimate(row, each.gain, each.gain_ci)} on {each.against}" for each in row.differences
        ),
        "Calibration error": lambda row: _number(row.calibration_error, ".3f"),
        "Measured SNR (dB)": lambda row: _number(row.measured_snr_db, ".1f"),
        "Pilots sent": lambda row: f"{row.pilots:.1f}",
        "Rounds": lambda row: f"{row.rounds:.1f}",
        "Scored": lambda row: f"{row.trials:,}",
        "Model": lambda row: row.model_in_words,
    }
    axes = varied(points)
    table = [["Policy", group, *(NUMERIC_AXES[axis][0] for axis in axes), *columns]]
    for point in points:
        values = (_number(getattr(point.row, axis), ".10g") for axis in axes)
        table.append(
            [point.row.policy, point.group, *values, *(cell(point.row) for cell in columns.values())]
        )
    used = [any(column[1:]) for column in zip(*table, strict=True)]
    return [[cell for cell, keep in zip(line, used, strict=True) if keep] for line in table]


def delivering_most(layout: PlotLayout) -> Table:
    """Empty unless the budget or the period was swept."""
    table = [["Policy", "Budget (pilots)", "Period (s)", *list(_DELIVERY)[:3]]]
    for name, rows in choices(layout).items():
        row = best_of(rows)
        cells = (_DELIVERY[title](row) for title in table[0][3:])
        table.append([name, f"{row.budget:,}", _number(row.period_s, "g"), *cells])
    return table if len(table) > 1 else []


def run_facts(run: RunSource) -> dict[str, str]:
    summary = run.summary
    facts = {"Policy": summary.policy, "Trials": f"{summary.trials:,} of {summary.planned:,}"}
    most, least = ("at most ", "at least ") if summary.gain_is_upper_bound else ("", "")
    unscored = measure_text.unscored(summary.trials, summary.scored, summary.left_out)
    for row in run.rows:
        facts |= {
            "Mean gain": most
            + _estimate(row, row.mean_gain, row.mean_gain_ci)
            + (f", a loss of {row.loss_db:.2f} dB" if row.loss_db < UNBOUNDED_LOSS_DB else "")
            + (unscored and f"; it {unscored}"),
            **{name: text(row) for name, text in _DELIVERY.items()},
            "Miss rate": least + _estimate(row, row.miss_rate, row.miss_rate_ci),
            "Misses by cause": f"selection {row.selection_miss_rate:.4f}, "
            f"determination {row.determination_miss_rate:.4f}",
            "Within 1 dB": _estimate(row, row.within_1db, row.within_1db_ci),
            "Loss of a trial": ", ".join(
                f"{name} {measure_text.loss(loss_db)}"
                for name, loss_db in (
                    ("mean", row.mean_loss_db),
                    ("median", row.loss_p50_db),
                    ("p90", row.loss_p90_db),
                    ("p95", row.loss_p95_db),
                )
            ),
            "Mean of 1 / gain": f"{row.power_loss_db:.1f} dB (DeepSense's power loss), which the few deepest "
            f"misses set. Each counts as at most {MOST_LOSS_DB} dB",
            "Top-1, 2, 3, 5 accuracy": _accuracy(row),
            "DBA score": measure_text.dba(row.policy, row),
            "Ranked by": measure_text.ranked_by(row.policy, row),
            "Drives": measure_text.drives(row.drives),
            "Outage": _estimate(row, row.outage, row.outage_ci),
            "Alignments in an outage": _number(row.outage_length, ".1f"),
            "Beam switches": _estimate(row, row.switch_rate, row.switch_rate_ci),
            "Calibration error": _number(row.calibration_error, ".3f"),
            "Scored": f"{row.trials:,} trials, against {_SCORING.get(summary.scoring, summary.scoring)}",
            "Left out by design": f"{summary.left_out:,} trials" if summary.left_out else "",
            "Age of a sweep": measure_text.reference_age(summary.reference_age_s, summary.stale_references),
        }
    found = "" if summary.mean_snr_db is None else f", {summary.mean_snr_db:.1f} dB in the trials"
    spent = "" if summary.mean_pilots is None else f", {summary.mean_pilots:.1f} sent on average"
    facts |= {
        "SNR": f"{summary.snr_db:g} dB nominal{found}",
        "Pilots": f"{summary.budget:,} allowed{spent}",
        "Beams probed": _number(summary.mean_beams_probed, ".1f"),
        "Rounds": _number(summary.mean_rounds, ".3g"),
        "Array": run.setup.pipeline.codebook().description,
        "Airtime (ms)": _listed(measure_text.airtime_names(summary.airtime_ms, summary.sync), ".3g"),
        "Latency (ms)": _listed(summary.latency_ms, ".2f"),
        "Deadlines": summary.deadlines.summary() if summary.deadlines else "",
        "Failed trials": _listed(summary.failures, ","),
        "Lock lost, not scored"
        if run.setup.pipeline.waveform.scheduled
        else "No preamble found": f"{summary.unlocked:,} trials" if summary.unlocked else "",
        "Noise": summary.noise.summary() if summary.noise else "",
        "Faults": _listed(summary.faults, ","),
        "Seed": str(run.setup.pipeline.seed),
        "Digest": summary.digest if summary.trials else "",
    }
    return {name: text for name, text in facts.items() if text}


def _accuracy(row: SweepRow) -> str:
    return ", ".join(f"{share:.3f}" for share in measure_text.accuracies(row.policy, row).values())


def _share_probed(row: SweepRow) -> str:
    return "" if row.overhead_saved is None else f"{1 - row.overhead_saved:.1%}"


def _estimate(row: SweepRow, value: float | None, interval: Interval | None) -> str:
    shown = worth_showing(interval, row.trials, row.drives)
    return _number(value, ".4f") + (f" ({shown[0]:.4f} to {shown[1]:.4f})" if shown else "")


def _number(value: float | None, form: str) -> str:
    return "" if value is None else format(value, form)


def _listed(values: Mapping[str, float | None], form: str) -> str:
    return ", ".join(f"{name} {value:{form}}" for name, value in values.items() if value is not None)
