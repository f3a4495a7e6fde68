"""One drive of a run: the power of every beam over time, and what the policy probed and held."""

from collections.abc import Iterator
from itertools import islice

import numpy as np
from matplotlib.ticker import MaxNLocator

from hil.engine.drive_sums import OUTAGE_GAIN
from hil.exact.arrays import Floats
from hil.report import style
from hil.report.decibels import decibels
from hil.report.style import Plot
from hil.store.reader import RunStore
from hil.store.records import Detail, TrialRecord

_MOST_TRIALS, _AMONG_DRIVES = 400, 200
_FLOOR_DB = 20.0

Trials = list[tuple[TrialRecord, Detail]]


def drive(store: RunStore, trial: int | None) -> Iterator[Plot]:
    """The drive that holds `trial`, or else the one of median gain."""
    if not store.setup.pipeline.in_order or not (trials := _chosen(store, trial)):
        return
    codebook, rows = store.setup.pipeline.codebook(), [row for row, _ in trials]
    # Beams stand in the order of their directions. A pair stands at its base station's beam.
    order = codebook.base_station.places.ravel()
    heights = order.argsort()[codebook.split(np.arange(codebook.beams))[0]]
    times, label = _times(rows)

    figure = style.PaperFigure((style.PAGE_IN, 3.6), layout="constrained")
    top, bottom = figure.subplots(2, sharex=True, height_ratios=(3, 1))
    gains = np.full((len(trials), codebook.beams), np.nan)
    for index, (_, detail) in enumerate(trials):
        gains[index] = np.nan if detail.beam_gains is None else detail.beam_gains
    if np.isfinite(gains).any():
        strongest = np.fmax.reduce(gains.reshape(len(trials), -1, len(order)), axis=1)[:, order]
        mesh = top.pcolormesh(
            _edges(times),
            np.arange(len(order) + 1) - 0.5,
            decibels(strongest, -_FLOOR_DB).T,
            cmap="Greys",
            vmin=-_FLOOR_DB,
            vmax=0.25 * _FLOOR_DB,
            rasterized=True,
        )
        figure.colorbar(
            mesh,
            ax=top,
            label="Power over the best beam's (dB)",
            boundaries=np.linspace(-_FLOOR_DB, 0, 41),
            ticks=MaxNLocator(4),
            pad=0.01,
        )
    probes = [
        (time, heights[beam])
        for time, (_, detail) in zip(times, trials, strict=True)
        for beam in {beam for each in detail.rounds for beam in each.beams if beam < codebook.beams}
    ]
    top.plot(
        *np.reshape(probes, (-1, 2)).T,
        ".",
        color="#56B4E9",
        markersize=4,
        markeredgewidth=0,
        label="probed",
    )
    top.plot(
        times,
        heights[[row.beam or 0 for row in rows]],
        "o",
        color=style.ORANGE,
        markersize=2.2,
        markeredgewidth=0,
        label="held",
    )
    ticks = np.arange(0, len(order), -(-len(order) // 8))
    top.set_yticks(ticks, list(map(str, order[ticks])))
    top.set(ylabel="Base station's beam" if codebook.ue else "Beam", ylim=(-0.5, len(order) - 0.5))
    top.grid(False)
    held = np.array([row.gain for row in rows], dtype=np.float64)
    marker = "." if np.isnan(held).any() else ""  # a line does not show a score between two gaps
    bottom.plot(times, -decibels(held, -_FLOOR_DB), color=style.ORANGE, marker=marker)
    bottom.axhline(-10 * np.log10(OUTAGE_GAIN), color=style.GREY, linestyle=":", label="outage")
    bottom.set(xlabel=label, ylabel="Loss (dB)")
    figure.align_ylabels()
    style.legend_below(figure, [top, bottom])
    which = "" if trial is not None else ", of median gain"
    yield Plot(
        "drive",
        f"Drive {rows[0].drive}{which}, trials {rows[0].trial} to {rows[-1].trial}: the power of each beam, "
        f"the beams probed and held, and the held beam's loss, cut at {_FLOOR_DB:g} dB.",
        figure,
    )


def _chosen(store: RunStore, trial: int | None) -> Trials:
    if trial is None:
        drives = store.query(
            "SELECT min(trial) FROM trials WHERE drive < ? GROUP BY drive ORDER BY avg(gain), drive",
            _AMONG_DRIVES,
        )
        start = drives[len(drives) // 2][0] if drives else None
    else:
        [(start,)] = store.query(
            "SELECT min(trial) FROM trials WHERE trial >= ? AND drive = "
            "(SELECT drive FROM trials WHERE trial = ?)",
            trial - _MOST_TRIALS // 2,
            trial,
        )
    if start is None:
        return []
    found = list(islice(store.trials(start), _MOST_TRIALS))
    return [(row, detail) for row, detail in found if row.drive == found[0][0].drive]


def _times(rows: list[TrialRecord]) -> tuple[Floats, str]:
    steps_s = [row.elapsed_s for row in rows[1:]]
    if steps_s and all(steps_s):
        return np.cumsum([0.0, *steps_s]), "Time (s)"
    return np.array([row.trial for row in rows], dtype=np.float64), "Trial"


def _edges(times: Floats) -> Floats:
    half = np.diff(times) / 2 if len(times) > 1 else np.array([0.5])
    return np.concatenate([times[:1] - half[0], times[:-1] + half[: len(times) - 1], times[-1:] + half[-1]])
