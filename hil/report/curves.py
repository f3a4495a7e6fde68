"""Figures of rows: curves with error bars, paired differences, gain over trials, and calibration."""

import textwrap
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullFormatter, NullLocator

from hil.engine import intervals
from hil.engine.intervals import Estimate
from hil.engine.measures import worth_showing
from hil.exact.arrays import Floats
from hil.report import style
from hil.report.series import NUMERIC_AXES, Curve, CurvePoint, Panel, PlotLayout, overlay
from hil.report.style import Plot
from hil.sweep.results import SweepRow

_DOUBLING_AXES = ("budget", "elements", "period_s")
_MOST_TICKS = 9
_FEWEST_IN_BIN = 5


@dataclass(frozen=True)
class Quantity:
    name: str
    label: str
    caption: str
    of: Callable[[SweepRow], Estimate | None]
    logarithmic: bool = False
    """If its values span orders of magnitude."""
    signed: bool = False


def _field(name: str) -> Callable[[SweepRow], Estimate | None]:
    def of(row: SweepRow) -> Estimate | None:
        value, interval = getattr(row, name), getattr(row, f"{name}_ci", None)
        return None if value is None else Estimate(value, *(interval or (np.nan, np.nan)))

    return of


GAIN = Quantity(
    "gain", "Mean gain", "Mean gain: the held beam's power over the best beam's.", _field("mean_gain")
)
MISS = Quantity("miss", "Miss rate", "How often the held beam was not the best.", _field("miss_rate"), True)
OF_DRIVES = (
    Quantity(
        "outage", "Outage", "How often the held beam was more than 3 dB under the best.", _field("outage")
    ),
    Quantity(
        "switches", "Beam switches", "How often an alignment changed the held beam.", _field("switch_rate")
    ),
)
EFFICIENCY = Quantity(
    "spectral-efficiency",
    "Spectral efficiency (bit/s/Hz)",
    "The mean of log2(1 + SNR) on the held beam, less the share of the time that aligning took.",
    _field("spectral_efficiency"),
)
DELIVERY = (
    EFFICIENCY,
    Quantity(
        "availability",
        "Availability",
        "The share of the time for data in which its SNR was enough.",
        _field("availability"),
    ),
)
DETAILS = (
    Quantity("loss", "Loss (dB)", "The mean gain as a loss in dB.", _field("loss_db")),
    Quantity(
        "within-1db",
        "Share within 1 dB",
        "How often the held beam was within 1 dB of the best.",
        _field("within_1db"),
    ),
    Quantity(
        "selection",
        "Selection miss rate",
        "Misses in which the best beam got no pilot.",
        _field("selection_miss_rate"),
    ),
    Quantity(
        "determination",
        "Determination miss rate",
        "Misses in which the best beam was probed, and another was held.",
        _field("determination_miss_rate"),
    ),
)


def differences(rows: Sequence[SweepRow]) -> list[Quantity]:
    """The paired differences that these rows hold."""

    def measure(axis: str, against: str, figure: str, words: str) -> Quantity:
        def of(row: SweepRow) -> Estimate | None:
            found = next((each for each in row.differences if each.axis == axis), None)
            if found is None:
                return None
            return Estimate(getattr(found, figure), *getattr(found, f"{figure}_ci"))

        return Quantity(
            f"{figure.partition('_')[0]}-difference-{axis}",
            f"{words} minus that of {style.plain(against, 16)}",
            f"{words} minus that of the {axis} {against}, paired trial by trial.",
            of,
            signed=True,
        )

    references = {each.axis: each.against for row in rows for each in row.differences}
    return [
        measure(axis, against, figure, words)
        for axis, against in references.items()
        for figure, words in (("gain", "Gain"), ("miss_rate", "Miss rate"))
    ]


def curve(layout: PlotLayout, measure: Quantity, x: str | None) -> Plot:
    """The measure along the axis `x`; with none, one line of a chart for each policy."""
    estimates = {id(point): found for point in layout.points if (found := _shown(measure, point.row))}
    caption = measure.caption + _bars([not np.isnan(each.low) for each in estimates.values()])
    panels, cut = layout.panels([point for point in layout.points if id(point) in estimates], x)
    if x is None:
        return Plot(measure.name, caption + cut, _dots(panels, measure))
    panels = overlay(panels)
    figure, axes = _grid(panels, NUMERIC_AXES[x][0], measure.label)
    values = [estimate.value for estimate in estimates.values() if estimate.value > 0]
    logarithmic = measure.logarithmic and bool(values) and max(values) > 30 * min(values)
    for ax, panel in zip(axes, panels, strict=True):
        for line in panel.lines:
            value, low, high = np.array([estimates[id(point)] for point in line.points]).T
            if logarithmic:
                value[value == 0] = np.nan
            along = [point.along(x) for point in line.points]
            ax.errorbar(
                along, value, _error_bars(value, low, high), label=line.label, elinewidth=0.7, **line.look
            )
        if measure.signed:
            ax.axhline(0, color="black", linewidth=0.7, zorder=1)
    _scale_x(axes[0], x, sorted({getattr(point.row, x) for point in layout.points} - {None}))
    if logarithmic:
        axes[0].set_yscale("log")
        plain_log_ticks(axes[0], "y")
        cut += " A rate of 0 has no place on this scale." if len(values) < len(estimates) else ""
    style.legend_below(figure, axes)
    return Plot(f"{measure.name}-by-{x}", caption + cut, figure)


def _shown(measure: Quantity, row: SweepRow) -> Estimate | None:
    """An interval that is not worth showing has ends of NaN, and so gets no bar."""
    if (found := measure.of(row)) is None or worth_showing(found[1:], row.trials, row.drives):
        return found
    return Estimate(found.value, np.nan, np.nan)


def _bars(drawn: list[bool], kind: str = "Bars") -> str:
    if not any(drawn):
        return " There are too few trials or drives for confidence intervals."
    where = "" if all(drawn) else ", where there are enough trials or drives for one"
    return f" {kind} are 95% confidence intervals{where}."


def over_trials(layout: PlotLayout, change_at: int | None) -> Iterator[Plot]:
    points = [point for point in layout.points if len(point.row.windows) > 1]
    if not points:
        return
    panels, cut = layout.panels(points, None)
    figure, axes = _grid(panels, "Trial", "Mean gain")
    banded = []
    for ax, panel in zip(axes, panels, strict=True):
        for line in panel.lines:
            windows = line.points[0].row.windows
            # A gap in the line shows where no trial was scored.
            gaps = [
                index for index in range(1, len(windows)) if windows[index].start > windows[index - 1].stop
            ]
            table = [((each.start + each.stop) / 2, each.mean_gain, *each.mean_gain_ci) for each in windows]
            middle, gain, low, high = np.insert(np.array(table), gaps, np.nan, axis=0).T
            every = 1 if gaps else max(1, len(windows) // 10)
            ax.plot(middle, gain, label=line.label, markevery=every, **line.look)
            # A window of one trial or one drive has the whole range for its interval.
            known = high - low < 1
            banded += known[~np.isnan(gain)].tolist()
            ax.fill_between(middle, low, high, known, color=line.look["color"], alpha=0.15, linewidth=0)
        if change_at is not None and change_at < max(point.row.windows[-1].stop for point in points):
            ax.axvline(change_at, color="black", linewidth=0.7, linestyle=":", label="scene changes")
    axes[0].set_ylim(0, 1.02)
    axes[0].set_xlim(left=0)
    axes[0].xaxis.set_major_locator(MaxNLocator(6, steps=[1, 2, 5, 10], integer=True))
    axes[0].xaxis.set_major_formatter("{x:,.0f}")
    style.legend_below(figure, axes)
    length = max(each.stop - each.start for each in points[0].row.windows)
    caption = f"Mean gain in windows of {length:,} trials.{_bars(banded, 'Bands')}{cut}"
    yield Plot("gain-over-trials", caption, figure)


def calibration(layout: PlotLayout) -> Iterator[Plot]:
    points = [p for p in layout.points if any(each.trials >= _FEWEST_IN_BIN for each in p.row.calibration)]
    if not points:
        return
    panels, cut = layout.panels(points, None)
    figure, axes = _grid(panels, "Stated confidence", "Share that held the best beam")
    for ax, panel in zip(axes, panels, strict=True):
        ax.plot([0, 1], [0, 1], color="black", linewidth=0.7, linestyle=":", label="calibrated")
        for line in panel.lines:
            bins = [each for each in line.points[0].row.calibration if each.trials >= _FEWEST_IN_BIN]
            shares = [intervals.proportion(round(each.accuracy * each.trials), each.trials) for each in bins]
            value, low, high = np.array(shares).T
            if line.points[0].row.drives:
                low = high = np.full(len(bins), np.nan)
            stated = [each.confidence for each in bins]
            ax.errorbar(
                stated, value, _error_bars(value, low, high), label=line.label, elinewidth=0.7, **line.look
            )
    style.legend_below(figure, axes)
    bars = " Bars are 95% confidence intervals." * any(not point.row.drives for point in points)
    bars += " The trials of a drive are not independent, so they get no bars." * any(
        point.row.drives for point in points
    )
    caption = (
        "Calibration of the confidence that comes with each decision. Below the diagonal, a policy is too "
        f"sure. Bins of fewer than {_FEWEST_IN_BIN} trials are left out.{bars}{cut}"
    )
    yield Plot("calibration", caption, figure)


def loss_distribution(layout: PlotLayout) -> Iterator[Plot]:
    points = [point for point in layout.points if point.row.loss_cdf]
    if not points:
        return
    panels, cut = layout.panels(points, None)
    figure, axes = _grid(panels, "Loss (dB)", "Share of trials")
    for ax, panel in zip(axes, panels, strict=True):
        for line in panel.lines:
            ax.plot(*np.array(line.points[0].row.loss_cdf).T, label=line.label, **line.look)
        ax.set_xscale("symlog", linthresh=1)
        ax.set_xticks([0, 1, 3, 10, 30], ["0", "1", "3", "10", "30"])
        ax.set(xlim=(0, 40), ylim=(0, 1.02))
    style.legend_below(figure, axes)
    caption = "The share of trials whose held beam lost no more than this against the best beam."
    yield Plot("loss-distribution", f"{caption} The axis is logarithmic above 1 dB.{cut}", figure)


def plain_log_ticks(ax: Axes, which: str) -> None:
    """Ticks such as 0.01 on a logarithmic axis. The usual ones are formulas, which the style turns off."""
    axis = ax.xaxis if which == "x" else ax.yaxis
    axis.set_major_locator(LogLocator())
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_formatter(NullFormatter())


def _grid(panels: list[Panel], x_label: str, y_label: str) -> tuple[Figure, list[Axes]]:
    figure, axes = style.panels(
        len(panels), height_in=2.4 if len(panels) < 4 else 2, sharex=True, sharey=True
    )
    for ax, panel in zip(axes, panels, strict=True):
        ax.set_title(_wrapped(panel.title, 36))
        if ax.xaxis.get_tick_params().get("labelbottom", True):
            ax.set_xlabel(x_label)
        if (place := ax.get_subplotspec()) and place.is_first_col():
            ax.set_ylabel(_wrapped(y_label, 34))
    return figure, axes


def _dots(panels: list[Panel], measure: Quantity) -> Figure:
    entries: list[tuple[str, Curve, CurvePoint]] = [
        (", ".join(filter(None, [line.label, panel.title])), line, point)
        for panel in panels
        for line in panel.lines
        for point in line.points
    ]
    labels = [_wrapped(label, 26) for label, _, _ in entries]
    row_in = 0.25 + 0.1 * max(label.count("\n") for label in labels)
    figure, (ax,) = style.panels(1, height_in=0.7 + row_in * len(entries))
    for place, (_, line, point) in enumerate(entries):
        estimate = _shown(measure, point.row)
        assert estimate is not None
        look: dict[str, Any] = line.look | {"linestyle": ""}
        ax.errorbar([estimate.value], [place], xerr=_error_bars(*np.array([estimate]).T), **look)
    ax.set_yticks(range(len(entries)), labels)
    ax.set_ylim(len(entries) - 0.5, -0.5)
    ax.set_xlabel(_wrapped(measure.label, 34))
    ax.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    if measure.signed:
        ax.axvline(0, color="black", linewidth=0.7, zorder=1)
    return figure


def _wrapped(text: str, width: int) -> str:
    return textwrap.fill(text, width, break_on_hyphens=False)


def _error_bars(value: Floats, low: Floats, high: Floats) -> Floats:
    return np.maximum([value - low, high - value], 0)


def _scale_x(ax: Axes, axis: str, values: list[float]) -> None:
    if axis in _DOUBLING_AXES and values[-1] >= 4 * values[0]:
        ax.set_xscale("log", base=2)
        plain_log_ticks(ax, "x")
        ax.set_xticks(values[:: -(-len(values) // _MOST_TICKS)])
        ax.xaxis.set_minor_locator(NullLocator())
    else:
        whole = all(value == round(value) for value in values)
        ax.xaxis.set_major_locator(MaxNLocator(7, steps=[1, 2, 4, 5, 10], integer=whole))
