"""The best beam and the loss of a run, by position."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from hil.datasets import geo
from hil.exact.arrays import Floats, Ints
from hil.report import style
from hil.report.decibels import decibels
from hil.report.style import Plot
from hil.store.reader import RunStore

MOST_TRIALS = 100_000
"""A longer run is thinned evenly for the figures that need single trials."""
_MOST_SPOTS = 64
_MOST_CELLS, _TRIALS_IN_CELL = 1500, 10
_WORST_LOSS_DB = 20.0


def thinned(store: RunStore, columns: str, condition: str) -> tuple[Floats, str]:
    """(columns, trials) of the rows that meet an SQL condition, and a sentence if they are only a sample."""
    [(count,)] = store.query(f"SELECT count(*) FROM trials WHERE {condition}")
    step = max(1, -(-count // MOST_TRIALS))
    # Scrambled, since a plain stride would keep the same few positions of a route that repeats.
    rows = store.query(
        f"SELECT {columns} FROM trials WHERE {condition} AND trial * 40503 % 65521 % {step} = 0"
    )
    table = np.array(rows, dtype=np.float64).reshape(-1, columns.count(",") + 1)
    return table.T, f" Drawn from {len(rows):,} of {count:,} trials." if step > 1 else ""


def maps(store: RunStore, scored: bool, change_at: int | None) -> Iterator[Plot]:
    """An unscored run has no best beam, so its map shows the held one."""
    periods = {"map": ("1", "")}
    if change_at is not None:
        periods = {
            "map-before": (f"trial < {change_at}", ", before the scene changed"),
            "map-after": (f"trial >= {change_at}", ", after the scene changed"),
        }
    beam = "best_beam" if scored else "beam"
    for name, (period, when) in periods.items():
        condition = f"{period} AND {beam} NOT NULL AND x NOT NULL AND y NOT NULL"
        (x, y, geographic, beams, gains), sampled = thinned(
            store, f"x, y, geographic, {beam}, gain", condition
        )
        if not len(x):
            continue
        places = np.stack([x, y], axis=1)
        cells = _Cells(geo.to_metres(places, places[0]) if geographic[0] else places)
        figure, axes = style.panels(1 + scored, height_in=cells.height_in)
        modes = cells.mode(beams.astype(np.int64))
        title = "Most frequent best beam" if scored else "Most frequent held beam"
        cells.draw(
            axes[0], modes, title, cmap="viridis", vmin=modes.min(), vmax=max(modes.max(), modes.min() + 1)
        )
        if scored:
            loss_db = -decibels(cells.mean(gains), -_WORST_LOSS_DB)
            worst_db = max(1.0, float(np.percentile(loss_db, 98)))
            cells.draw(axes[1], loss_db, "Loss of the mean gain (dB)", cmap="magma_r", vmin=0, vmax=worst_db)
        for ax in axes:
            ax.set(
                xlabel="East (m)" if geographic[0] else "x (m)",
                ylabel="North (m)" if geographic[0] else "y (m)",
            )
        what = "The best beam and the loss" if scored else "The held beam"
        origin = " Distances count from the first position." if geographic[0] else ""
        yield Plot(name, f"{what} by position{when}{cells.wording}.{origin}{sampled}", figure)


class _Cells:
    """A few positions stay as they are, and many are gathered in square cells."""

    def __init__(self, places_m: Floats) -> None:
        self._spots, self._members = np.unique(places_m, axis=0, return_inverse=True)
        self._side_m, self.wording = 0.0, ""
        extent_m = np.maximum(np.ptp(places_m, axis=0), 1e-3)
        if len(self._spots) > _MOST_SPOTS:
            wanted = min(_MOST_CELLS, len(self._spots) / 4, len(places_m) / _TRIALS_IN_CELL)
            self._side_m = float(f"{max(np.sqrt(extent_m.prod() / wanted), extent_m.max() / 60):.1g}")
            self._corner_m = np.floor(places_m.min(axis=0) / self._side_m) * self._side_m
            cells = np.floor((places_m - self._corner_m) / self._side_m).clip(0)
            self._spots, self._members = np.unique(cells, axis=0, return_inverse=True)
            self.wording = f", in cells of {self._side_m:g} m"
        self._members = self._members.ravel()
        # A route along a line still gets a panel of some width.
        span_m = np.maximum(
            extent_m + 2 * (self._side_m or 0.1 * extent_m.max()), max(1, 0.45 * extent_m.max())
        )
        span_m[0] = span_m.max()
        self._limits_m = places_m.min(axis=0) + extent_m / 2 + np.outer([-0.5, 0.5], span_m)
        self.height_in = min(3.0, 0.7 + 2.5 * float(span_m[1] / span_m[0]))

    def mean(self, values: Floats) -> Floats:
        return np.bincount(self._members, values) / np.bincount(self._members)

    def mode(self, values: Ints) -> Floats:
        pairs, counts = np.unique(np.stack([self._members, values], axis=1), axis=0, return_counts=True)
        pairs = pairs[np.lexsort((-counts, pairs[:, 0]))]
        return pairs[np.unique(pairs[:, 0], return_index=True)[1], 1].astype(np.float64)

    def draw(self, ax: Axes, values: Floats, title: str, **colours: Any) -> None:
        drawn: Any
        if self._side_m:
            column, row = self._spots.astype(np.int64).T
            grid = np.full((row.max() + 1, column.max() + 1), np.nan)
            grid[row, column] = values
            x, y = (
                self._corner_m[axis] + self._side_m * np.arange(grid.shape[1 - axis] + 1) for axis in (0, 1)
            )
            drawn = ax.pcolormesh(x, y, grid, rasterized=True, **colours)
        else:
            x, y = self._spots.T
            drawn = ax.scatter(x, y, c=values, s=45, edgecolors="black", linewidths=0.4, **colours)
        ax.set(title=title, facecolor="#E8E8E8")
        ax.set(xlim=self._limits_m[:, 0], ylim=self._limits_m[:, 1], aspect="equal")
        ax.grid(False)
        beyond = "max" if values.max() > colours["vmax"] else "neither"
        ticks = MaxNLocator(5, steps=[1, 2, 5, 10], integer=bool(np.all(values % 1 == 0)))
        ax.figure.colorbar(drawn, cax=ax.inset_axes((1.03, 0, 0.035, 1)), extend=beyond, ticks=ticks)
