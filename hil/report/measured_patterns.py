"""Plots of measured beam patterns."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

from hil.arrays.own_codebook import PatternCodebook
from hil.report.style import PaperFigure

_RANGE_DB = 35
_EXAMPLES = 5
_GAIN = "Gain below the peak (dB)"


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
    some.set(title="Some beams", ylabel=_GAIN, ylim=(low, 1))
    some.legend(title="Beam", loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)

    edges = np.r_[angles_deg[0], (angles_deg[1:] + angles_deg[:-1]) / 2, angles_deg[-1]]
    rows = np.arange(codebook.beams + 1) - 0.5
    image = every.pcolormesh(edges, rows, gains_db, vmin=low, vmax=0, rasterized=True)
    figure.colorbar(image, cax=every.inset_axes((1.015, 0, 0.02, 1)), label=_GAIN)
    every.set(title="Every beam", xlabel="Angle from broadside (degrees)", ylabel="Beam", xlim=edges[[0, -1]])
    every.locator_params(axis="y", integer=True)
    every.yaxis.set_major_formatter(FuncFormatter(name))
    return figure
