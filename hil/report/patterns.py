"""Plots of a codebook's beam patterns, computed from its weights or measured."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

from hil.arrays.codebook import Codebook
from hil.arrays.geometry import array_response
from hil.arrays.own_codebook import PatternCodebook
from hil.arrays.phases import quantise
from hil.exact.arrays import Complexes, Floats, Ints
from hil.report.decibels import decibels
from hil.report.style import PaperFigure

_RANGE_DB = 35
_MOST_ROWS = 256
_MOST_LABELS = 64
_GAIN = "Gain over one element (dB)"
_RELATIVE_GAIN = "Gain below the peak (dB)"
_EXAMPLES = 5


def pattern_figure(codebook: Codebook, bits: int) -> Figure:
    """The patterns of isotropic elements behind phase shifters of `bits` bits."""
    planar = min(codebook.rows, codebook.elements) > 1
    panels = 2 + (codebook.size > codebook.beams)
    figure = PaperFigure(figsize=(5 * panels, 4.6) if planar else (9, 3.1 * panels), layout="constrained")
    shape = f"{codebook.rows} x {codebook.elements}" if codebook.rows > 1 else codebook.elements
    figure.suptitle(
        f"{codebook.beams} beams of {shape} elements, {codebook.spacing:g} wavelengths apart, "
        f"{bits}-bit phases"
    )
    if planar:
        _draw_planar(list(figure.subplots(1, panels)), codebook, bits)
    else:
        _draw_linear(list(figure.subplots(panels, 1)), codebook, bits)
    return figure


def measured_figure(codebook: PatternCodebook) -> Figure:
    """A few beams with the best of all, then every beam."""
    angles_deg, gains_db = codebook.data.angles_deg, 10 * np.log10(codebook.data.gains)
    low, numbers = max(gains_db.min(), -_RANGE_DB) - 0.5, codebook.entries
    figure = PaperFigure(figsize=(9, 6.6), layout="constrained")
    winners = np.bincount(gains_db.argmax(axis=0), minlength=codebook.beams)
    figure.suptitle(f"{codebook.description}, of which {np.count_nonzero(winners)} can be the best")
    some, every = figure.subplots(2, 1, sharex=True)

    def name(beam: float, _: object = None) -> str:
        entry = numbers[int(beam)] if numbers and 0 <= beam < len(numbers) else beam
        return f"{beam:g}" if entry == beam else f"{beam:g} (entry {entry})"

    some.plot(angles_deg, gains_db.max(axis=0), color="0.8", linewidth=3, label="best")
    useful = [beam for beam in codebook.places.ravel().tolist() if winners[beam]]
    for place in np.unique((2 * np.arange(_EXAMPLES) + 1) * len(useful) // (2 * _EXAMPLES)):
        some.plot(angles_deg, gains_db[useful[place]], linewidth=1, label=name(useful[place]))
    some.set(title="Some beams", ylabel=_RELATIVE_GAIN, ylim=(low, 1))
    some.legend(title="Beam", loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)

    edges = np.r_[angles_deg[0], (angles_deg[1:] + angles_deg[:-1]) / 2, angles_deg[-1]]
    rows = np.arange(codebook.beams + 1) - 0.5
    image = every.pcolormesh(edges, rows, gains_db, vmin=low, vmax=0, rasterized=True)
    figure.colorbar(image, cax=every.inset_axes((1.015, 0, 0.02, 1)), label=_RELATIVE_GAIN)
    every.set(title="Every beam", xlabel="Angle from broadside (degrees)", ylabel="Beam", xlim=edges[[0, -1]])
    every.locator_params(axis="y", integer=True)
    every.yaxis.set_major_formatter(FuncFormatter(name))
    return figure


def _draw_linear(axes: list[Axes], codebook: Codebook, bits: int) -> None:
    degrees = np.linspace(-90, 90, min(16 * codebook.antennas, 4000) + 721)
    # A single column of elements is the same line, standing up.
    steering = array_response(
        np.sin(np.radians(degrees)), elements=codebook.antennas, spacing=codebook.spacing
    )
    low, high = _limits_db(codebook)

    def curves(ax: Axes, beams: Ints, title: str) -> None:
        ideal = codebook.weights_of(beams)
        ax.plot(degrees, _gains_db(steering, ideal).T, color="0.75", linewidth=0.6)
        for beam, gains in zip(beams, _gains_db(steering, quantise(ideal, bits)), strict=True):
            ax.plot(degrees, gains, linewidth=1, label=str(beam))
        ax.set(title=title, ylabel=_GAIN, ylim=(low, high + 2))
        ax.legend(title="Beam", loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)

    # Odd beams have the most distinct phases, so they suffer most from rounding.
    examples = np.unique(
        [0, *((eighth * codebook.beams // 8 | 1) % codebook.beams for eighth in (1, 2, 5, 7))]
    )
    curves(axes[0], examples, "Some beams, with exact phases in grey")
    beams = np.arange(0, codebook.beams, -(-codebook.beams // _MOST_ROWS))
    gains = _gains_db(steering, quantise(codebook.weights_of(beams), bits))
    extent = (-90, 90, -0.5, codebook.beams - 0.5)
    image = axes[1].imshow(
        gains, extent=extent, origin="lower", aspect="auto", interpolation="nearest", vmin=low, vmax=high
    )
    axes[1].figure.colorbar(image, cax=axes[1].inset_axes((1.015, 0, 0.02, 1)), label=_GAIN)
    axes[1].set(
        ylabel="Beam", title="Every beam" if len(beams) == codebook.beams else f"One beam in {beams[1]}"
    )
    axes[1].locator_params(axis="y", integer=True)
    if len(axes) > 2:
        curves(axes[2], np.arange(codebook.beams, codebook.size)[:6], "The widest beams")
    for ax in axes:
        ax.set(xlim=(-90, 90), xticks=range(-90, 91, 30))
    axes[-1].set_xlabel("Angle from broadside (degrees)")


def _draw_planar(axes: list[Axes], codebook: Codebook, bits: int) -> None:
    cosines = np.linspace(-1, 1, 241)
    across, down = (
        array_response(cosines, elements=count, spacing=codebook.spacing).conj()
        for count in (codebook.elements, codebook.rows)
    )
    hidden = np.hypot(*np.meshgrid(cosines, cosines)) > 1

    def power(beam: int) -> Floats:
        weights = quantise(codebook.weights_of([beam]), bits).reshape(codebook.rows, codebook.elements)
        return np.abs(down @ weights @ across.T) ** 2

    def draw(ax: Axes, powers: Floats, title: str, low: float) -> None:
        gains = np.ma.masked_array(decibels(powers * codebook.antennas), hidden)
        image = ax.imshow(gains, extent=(-1, 1, -1, 1), origin="lower", vmin=low, vmax=high)
        ax.figure.colorbar(image, ax=ax, label=_GAIN, shrink=0.75)
        ax.set(title=title, xlabel="Direction cosine along a row", ylabel="Direction cosine along a column")

    low, high = _limits_db(codebook)
    best = power(0)
    for beam in range(1, codebook.beams):
        np.maximum(best, power(beam), out=best)
    draw(axes[0], best, "The best beam in each direction", high - 10)
    if codebook.beams <= _MOST_LABELS:
        for beam in np.flatnonzero(np.hypot(*codebook.directions.T) < 0.97).tolist():
            x, y = codebook.directions[beam]
            axes[0].text(x, y, str(beam), ha="center", va="center", fontsize=7)
    example = codebook.grid[0] // 8 * codebook.grid[1] + codebook.grid[1] // 4
    draw(axes[1], power(example), f"Beam {example}", low)
    if len(axes) > 2:
        wide = min(codebook.beams + 2, codebook.size - 1)
        draw(axes[2], power(wide), f"Wide beam {wide}", low)


def _gains_db(steering: Complexes, weights: Complexes) -> Floats:
    """(beams, directions)."""
    return decibels(np.abs(weights.conj() @ steering.T) ** 2 * weights.shape[1])


def _limits_db(codebook: Codebook) -> tuple[float, float]:
    peak = 10 * float(np.log10(codebook.antennas))
    return peak - _RANGE_DB, peak
