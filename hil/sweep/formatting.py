"""A sweep's rows as tables."""

import re
from collections.abc import Callable, Iterable
from dataclasses import fields
from typing import Any

from hil.engine.measures import PublishedMeasures, loss_text, worth_showing
from hil.files.spelling import printable
from hil.sweep.results import MODEL_FIELDS, Interval, Sweep, SweepRow

_DELIVERY = ("spectral_efficiency", "spectral_efficiency_p5", "availability", "snr_unknown_share")


def heading(sweep: Sweep) -> str:
    first = sweep.rows[0]
    fixed = {"policy": "{}", "snr_db": "{:g} dB", "budget": "budget {}"}
    facts = [text.format(getattr(first, axis)) for axis, text in fixed.items() if axis not in sweep.axes]
    how = "pilots drawn directly" if sweep.backend == "direct" else f"live loop on {sweep.backend}"
    state = f"{first.trials + first.failed:,} trials a row" if sweep.complete else "unfinished"
    drives = sorted({row.drives or 0 for row in sweep.rows})
    span = f"{drives[0]:,}" + (f" to {drives[-1]:,}" if len(drives) > 1 else "")
    basis = "+- is a 95% interval" + (f" over {span} drives" if drives[0] else "")
    if (drives[-1] or first.trials) == 1:
        basis = f"1 {'drive' if first.drives else 'trial'}, which gives no interval"
    if first.predictor and not models_differ(sweep.rows):
        facts.append(f"predictor {first.predictor}")
    elif first.trained_on not in ("", sweep.source) and not models_differ(sweep.rows):
        facts.append(f"model from {first.trained_on}")
    facts += [how + " (virtual)" * sweep.virtual, state, basis]
    named = sweep.name.endswith(sweep.source.rsplit(".", 1)[0])
    title = sweep.name if named else f"{sweep.name} on {sweep.source}"
    return printable(f"{title}: {', '.join(facts)}")


def models_differ(rows: Iterable[SweepRow]) -> bool:
    return len({(row.model_id, row.predictor) for row in rows}) > 1


def cells(sweep: Sweep) -> list[list[str]]:
    """A line of titles, then one for each row. A column that would be empty or say nothing is left out."""
    rows = sweep.rows
    columns: dict[str, Callable[[SweepRow], str]] = {axis: _label(axis) for axis in sweep.axes}
    if not sweep.complete:
        columns["trials"] = lambda row: str(row.trials)
    columns |= {
        "measured dB": lambda row: "" if row.measured_snr_db is None else f"{row.measured_snr_db:.1f}",
        "gain": lambda row: f"{row.mean_gain:.3f}{_margin(row, row.mean_gain, row.mean_gain_ci)}",
        "not scored": lambda row: str(row.failed) if any(each.failed for each in rows) else "",
        "loss dB": lambda row: loss_text(row.loss_db),
        "miss": lambda row: f"{row.miss_rate:.3f}{_margin(row, row.miss_rate, row.miss_rate_ci)}",
        "best not probed": lambda row: f"{row.selection_miss_rate:.3f}",
        "in 1 dB": lambda row: f"{row.within_1db:.3f}",
        "outage": lambda row: "" if row.outage is None else f"{row.outage:.3f}",
        "switches": lambda row: "" if row.switch_rate is None else f"{row.switch_rate:.3f}",
    }
    if any(row.spectral_efficiency is not None for row in rows):
        columns |= {
            "bit/s/Hz": lambda row: _delivered(row, row.spectral_efficiency, row.spectral_efficiency_ci),
            "5th pct": lambda row: _delivered(row, row.spectral_efficiency_p5, None),
            "available": lambda row: _delivered(row, row.availability, None),
        }
    if any(row.pilots < 0.95 * row.budget or row.rounds > 1 for row in rows):
        columns |= {"pilots": lambda row: f"{row.pilots:.0f}", "rounds": lambda row: f"{row.rounds:.1f}"}
    if _limits_feedback(sweep):
        columns["bits"] = lambda row: "" if row.feedback_bits is None else f"{row.feedback_bits:.1f}"
    columns["calibration error"] = lambda row: (
        "" if row.calibration_error is None else f"{row.calibration_error:.3f}"
    )
    for axis, against in dict.fromkeys((each.axis, each.against) for row in rows for each in row.differences):
        columns[printable(f"gain vs {against}")] = _difference(axis, against)
    if models_differ(rows):
        columns["model"] = lambda row: printable(row.model_in_words)
    table = [[title, *map(text, rows)] for title, text in columns.items()]
    return [list(line) for line in zip(*(column for column in table if any(column[1:])), strict=True)]


def _limits_feedback(sweep: Sweep) -> bool:
    pipeline = sweep.setup.get("pipeline", {})
    settings = pipeline, *pipeline.get("sweep", {}).get("variants", {}).values()
    return any(each.get("feedback", "averages") != "averages" for each in settings)


def flat_rows(rows: Iterable[SweepRow]) -> tuple[list[str], list[dict[str, Any]]]:
    """The columns, and a line for each row without its windows, calibration bins and distribution of loss."""
    lines = []
    for row in rows:
        values = {each.name: getattr(row, each.name) for each in fields(row)}
        for name in ("calibration", "differences", "windows", "loss_cdf"):
            del values[name]
        for difference in row.differences:
            values |= {f"vs_{difference.axis}_{name}": value for name, value in vars(difference).items()}
            del values[f"vs_{difference.axis}_axis"]
        line = {}
        for name, value in values.items():
            if name.endswith("_ci"):
                line[f"{name[:-3]}_low"], line[f"{name[:-3]}_high"] = value or (None, None)
            else:
                line[name] = value
        lines.append(line | {name: line[name] or None for name in (*MODEL_FIELDS, "predictor")})
    # The columns of earlier releases keep their places.
    added = {each.name for each in fields(PublishedMeasures)}
    names = dict.fromkeys(name for line in lines for name in line)
    last = (*MODEL_FIELDS, "predictor", "speed_kmh", "period_s", *_DELIVERY)

    def place(name: str) -> tuple[bool, bool]:
        stem = re.sub("_(low|high)$", "", name)
        return stem in last, stem in added

    return sorted(names, key=place), lines


def _delivered(row: SweepRow, value: float | None, interval: Interval | None) -> str:
    if value is None:
        return ""
    bound = ">=" if row.snr_unknown_share else ""
    return f"{bound}{value:.3f}{_margin(row, value, interval) if interval else ''}"


def _label(axis: str) -> Callable[[SweepRow], str]:
    def text(row: SweepRow) -> str:
        value = getattr(row, axis)
        if value is None:
            return "unset"
        return f"{value:g}" if isinstance(value, float) else printable(str(value))

    return text


def _difference(axis: str, against: str) -> Callable[[SweepRow], str]:
    def text(row: SweepRow) -> str:
        found = (each for each in row.differences if (each.axis, each.against) == (axis, against))
        return "".join(f"{each.gain:+.3f}{_margin(row, each.gain, each.gain_ci)}" for each in found)

    return text


def _margin(row: SweepRow, value: float, interval: Interval) -> str:
    """An interval near 0 or 1 is lopsided, and then each side is given."""
    if not worth_showing(interval, row.trials, row.drives):
        return ""
    below, above = max(value - interval[0], 0), max(interval[1] - value, 0)
    if abs(above - below) > max(0.001, (above + below) / 10):
        return f" +{above:.3f}/-{below:.3f}"
    return f" +-{(above + below) / 2:.3f}"
