"""Which budget and period deliver most."""

import textwrap
from collections.abc import Iterator, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.image import AxesImage
from matplotlib.patches import Rectangle

from hil.report import style
from hil.report.series import MOST_PANELS, NUMERIC_AXES, PlotLayout, wording
from hil.report.style import Plot
from hil.sweep.results import SweepRow

_CHOSEN = ("budget", "period_s")
_MOST_LABELLED = 6
"""Cells across or down that still have room for their values."""


def choices(layout: PlotLayout) -> dict[str, list[SweepRow]]:
    """The rows that differ in budget and period alone, under the words for what they share."""
    others = [axis for axis in layout.axes if axis not in _CHOSEN]
    found: dict[str, list[SweepRow]] = {}
    for point in layout.points:
        if (row := point.row).spectral_efficiency is not None:
            name = ", ".join(filter(None, [row.policy, point.group, wording(row, others)]))
            found.setdefault(name, []).append(row)
    return {name: rows for name, rows in found.items() if len(rows) > 1}


def best_of(rows: Sequence[SweepRow]) -> SweepRow:
    return max(rows, key=lambda row: row.spectral_efficiency or 0.0)


def budget_and_period(layout: PlotLayout) -> Iterator[Plot]:
    groups = list(choices(layout).items())
    if not groups:
        return
    shown = groups[:MOST_PANELS]
    values = [row.spectral_efficiency or 0.0 for _, rows in shown for row in rows]
    figure, axes = style.panels(len(shown), height_in=2.4 if len(shown) < 4 else 2.1)
    for ax, (name, rows) in zip(axes, shown, strict=True):
        image = _cells(ax, rows, min(values), max(values))
        ax.set_title(textwrap.fill(style.plain(name, 72), 36))
    figure.colorbar(image, ax=axes, label="Spectral efficiency (bit/s/Hz)", aspect=30)
    cut = f" The first {MOST_PANELS} of {len(groups)} panels are shown." if len(groups) > MOST_PANELS else ""
    caption = (
        "Spectral efficiency for each budget and period. The frame marks the most in each panel; the table "
        f"of every value has the intervals, which say whether its neighbours are really worse.{cut}"
    )
    yield Plot("budget-and-period", caption, figure)


def _cells(ax: Axes, rows: Sequence[SweepRow], least: float, most: float) -> AxesImage:
    budgets, periods_s = sorted({row.budget for row in rows}), sorted({row.period_s or 0.0 for row in rows})
    table, best = np.full((len(periods_s), len(budgets)), np.nan), best_of(rows)
    for row in rows:
        x, y, value = budgets.index(row.budget), periods_s.index(row.period_s or 0.0), row.spectral_efficiency
        table[y, x] = value
        if max(table.shape) <= _MOST_LABELLED:
            colour = "black" if table[y, x] > (least + most) / 2 else "white"
            ax.text(x, y, f"{value:.2f}", ha="center", va="center", color=colour, fontsize=7)
        if row is best:
            frame = Rectangle((x - 0.5, y - 0.5), 1, 1, fill=False, color=style.ORANGE, linewidth=2, zorder=3)
            ax.add_patch(frame).set_clip_on(False)
    image = ax.imshow(table, "viridis", origin="lower", aspect="auto", vmin=least, vmax=most)
    for axis, name, values in ((ax.xaxis, "budget", budgets), (ax.yaxis, "period_s", periods_s)):
        places = range(0, len(values), -(-len(values) // _MOST_LABELLED))
        axis.set_ticks(places, [f"{values[place]:.10g}" for place in places])
        axis.set_label_text(NUMERIC_AXES[name][0])
    ax.grid(False)
    return image
