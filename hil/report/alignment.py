"""One alignment of a run, from the prior to the measurements."""

import itertools
from collections.abc import Iterator

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from hil.errors import InputError
from hil.method.detector import slot_powers
from hil.report import style
from hil.report.style import Plot
from hil.store.reader import RunStore
from hil.store.records import Detail, TrialRecord

_SEARCHED = 200
_LIKELIEST, _MOST_TICKS, _MOST_NAMED_ROUNDS = 8, 24, 8


def alignment(store: RunStore, trial: int | None) -> Iterator[Plot]:
    """The trial asked for, or an early one that compared several beams, whatever came of it."""
    found = _typical(store) if trial is None else _numbered(store, trial)
    if found is None:
        return
    row, detail = found
    likeliest = sorted(detail.prior, key=lambda beam: -detail.prior[beam])[:_LIKELIEST]
    marked = [beam for beam in (row.beam, row.best_beam) if beam is not None]
    beams = sorted({*likeliest, *marked, *(beam for each in detail.rounds for beam in each.beams)})
    place = {beam: index for index, beam in enumerate(beams)}

    figure, axes = style.panels(3, across=1, height_in=1.15, sharex=True)
    axes[0].bar(range(len(beams)), [detail.prior.get(beam, 0.0) for beam in beams], color=style.GREY)
    axes[0].set_ylabel("Prior")
    _draw_rounds(axes[1], axes[2], detail, place)
    gains = detail.beam_gains
    if gains is not None and row.snr_db is not None:
        narrow = [beam for beam in beams if beam < len(gains)]
        truth = gains[narrow] * 10 ** (row.snr_db / 10)
        axes[2].plot([place[beam] for beam in narrow], truth, "k_", markersize=8, label="without noise")
    for ax in axes:
        ax.grid(False, axis="x")
        ax.axvspan(
            place[marked[0]] - 0.5,
            place[marked[0]] + 0.5,
            color="#F0E442",
            alpha=0.35,
            lw=0,
            zorder=0,
            label="held",
        )
    if row.best_beam is not None:
        top = axes[0].get_xaxis_transform()
        axes[0].plot(
            place[row.best_beam], 1.1, "v", color=style.ORANGE, transform=top, clip_on=False, label="best"
        )

    codebook = store.setup.pipeline.codebook()
    ticks = beams[:: -(-len(beams) // _MOST_TICKS)]
    axes[2].set_xticks(
        [place[beam] for beam in ticks], list(map(codebook.name_of, ticks)), rotation=90 * (len(ticks) > 10)
    )
    wide = f" (wide from {codebook.beams})" if beams[-1] >= codebook.beams else ""
    axes[2].set_xlabel("Base station's beam / UE's beam" if codebook.ue else f"Beam{wide}")
    axes[2].set_ylim(bottom=0)
    figure.align_ylabels()
    style.legend_below(figure, axes)
    held, best = (codebook.name_of(beam or 0) for beam in (row.beam, row.best_beam))
    result = "" if row.gain is None else f"; the best was {best}, so the gain was {row.gain:.2f}"
    caption = (
        f"Trial {row.trial}: the prior, the pilots on each beam, and the power of each average over the "
        "noise of one pilot. Only likely and probed beams are shown. "
        f"{'Pair' if codebook.ue else 'Beam'} {held} was held{result}."
    )
    yield Plot("alignment", caption, figure)


def _draw_rounds(pilots: Axes, powers: Axes, detail: Detail, place: dict[int, int]) -> None:
    count, spent = len(detail.rounds), np.zeros(len(place))
    colours = matplotlib.colormaps["viridis"](np.linspace(0, 0.85, count)) if count > 1 else [style.BLUE]
    for number, (each, colour) in enumerate(zip(detail.rounds, colours, strict=False), 1):
        places, averages = [place[beam] for beam in each.beams], each.measurement.averages
        added = np.bincount(places, each.repetitions, len(place))
        used = np.flatnonzero(added)
        pilots.bar(used, added[used], bottom=spent[used], color=colour)
        spent += added
        named = count <= _MOST_NAMED_ROUNDS or number in (1, count)
        label = "measured" if count == 1 else f"round {number}" if named else None
        size = 4 if len(place) <= _MOST_TICKS else 2
        powers.plot(
            places, slot_powers(averages) / averages.shape[1], "o", color=colour, ms=size, label=label
        )
    pilots.set_ylabel("Pilots")
    pilots.set_ylim(0, 1.08 * max(1, spent.max()))
    pilots.yaxis.set_major_locator(MaxNLocator(4, integer=True))
    powers.set_ylabel("Power")


def _typical(store: RunStore) -> tuple[TrialRecord, Detail] | None:
    [(first,)] = store.query("SELECT min(trial) FROM trials WHERE failure IS NULL")
    if first is None:
        return None
    early = [each for each in itertools.islice(store.trials(first), _SEARCHED) if each[0].failure is None]
    return max(early, key=lambda each: min(3, sum(len(part.beams) for part in each[1].rounds)))


def _numbered(store: RunStore, trial: int) -> tuple[TrialRecord, Detail]:
    found = next(store.trials(trial), None) if 0 <= trial < len(store) else None
    if found is None:
        raise InputError(
            f"{store.folder} has no trial {trial}: it holds {len(store)}, from 0. Change --trial."
        )
    if found[0].failure is not None:
        raise InputError(
            f"Trial {trial} of {store.folder} failed ({found[0].failure}). Choose another --trial."
        )
    return found
