"""How figures look: sizes for a two-column paper, and one colour and marker for each policy."""

import io
import itertools
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import matplotlib.style
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from hil.files.spelling import printable

COLUMN_IN, PAGE_IN = 3.5, 7.16
BLUE, ORANGE, GREEN, GREY = "#0072B2", "#D55E00", "#009E73", "#777777"

# Okabe and Ito's colours, then Paul Tol's. The markers alone tell policies apart, in print as well.
_POLICIES = {
    "prior-aware": (BLUE, "o"),
    "bayes": (ORANGE, "s"),
    "adaptive": (GREEN, "D"),
    "exhaustive": ("#000000", "X"),
    "top-1": ("#888888", "v"),
    "top-2": ("#E69F00", "^"),
    "top-4": ("#56B4E9", "<"),
    "hierarchical": ("#CC79A7", "P"),
    "hiepm": ("#882255", "*"),
    "halving": ("#999933", "h"),
    "track": ("#332288", "p"),
    "last-beam": ("#CC6677", ">"),
    "kalman": ("#44AA99", "d"),
}
_SPARE_COLOURS = ("#AA4499", "#117733", "#663333", "#6699CC")
_SPARE_MARKERS = ("8", "H", "1", "+", "x")
_LONGEST_LABEL = 44
_SCREEN_DPI = 130

_SETTINGS = {
    "text.parse_math": False,  # a dollar sign in a user's name is a dollar sign
    "pdf.fonttype": 42,  # publishers refuse Type 3 fonts
    "font.size": 8,
    "axes.titlesize": 8,
    "legend.fontsize": 7,
    "xtick.labelsize": 7,
    "ytick.labelsize": 7,
    "figure.labelsize": 8,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "grid.color": "#E4E4E4",
    "grid.linewidth": 0.5,
    "lines.linewidth": 1.1,
    "lines.markersize": 4,
    "lines.markeredgewidth": 0.8,
    "errorbar.capsize": 1.5,
    "legend.frameon": False,
    "legend.handlelength": 2.8,
    "savefig.dpi": 300,
}


class PaperFigure(Figure):
    """Keeps the look of `paper` wherever it is saved, and shows itself in a notebook without pyplot."""

    def savefig(self, fname: Any, **options: Any) -> None:
        with paper():
            super().savefig(fname, **options)

    def _repr_png_(self) -> tuple[bytes, dict[str, int]]:
        self.savefig(png := io.BytesIO(), format="png", dpi=2 * _SCREEN_DPI)
        return png.getvalue(), {"width": round(_SCREEN_DPI * self.get_figwidth())}


@dataclass(frozen=True)
class Plot:
    name: str
    """Goes into the names of its files."""
    caption: str
    figure: Figure


class Palette:
    """Shipped policies always look the same. Any other keeps its look throughout one report."""

    def __init__(self) -> None:
        self._looks = dict(_POLICIES)
        self._spare = spare_looks()

    def look(self, policy: str) -> tuple[str, str]:
        """Colour and marker."""
        if policy not in self._looks:
            self._looks[policy] = next(self._spare)
        return self._looks[policy]


def spare_looks() -> Iterator[tuple[str, str]]:
    return zip(itertools.cycle(_SPARE_COLOURS), itertools.cycle(_SPARE_MARKERS))


@contextmanager
def paper() -> Iterator[None]:
    """Make and save figures inside this. It also sets aside the user's own matplotlibrc."""
    with matplotlib.style.context(["default", _SETTINGS]), warnings.catch_warnings():
        # A letter that the font lacks is drawn as a box; the page's own text still shows it.
        warnings.filterwarnings("ignore", r"Glyph \d+ .* missing|Matplotlib currently does not support")
        yield


def plain(text: str, longest: int = _LONGEST_LABEL) -> str:
    """A user's text as one short line."""
    line = printable(text)
    if len(line) > longest:
        line = f"{line[: longest // 2]}…{line[1 - longest // 2 :]}"
    return f" {line}" if line.startswith("_") else line  # legends skip labels that start with one


def panels(
    count: int, *, across: int = 3, height_in: float = 2.4, **shared: Any
) -> tuple[Figure, list[Axes]]:
    """One panel fills a column, and more fill the page's width."""
    across = 2 if count == 4 else min(across, count)
    down = -(-count // across)
    figure = PaperFigure((COLUMN_IN if across == 1 else PAGE_IN, height_in * down), layout="constrained")
    axes = list(figure.subplots(down, across, squeeze=False, **shared).flat)
    for index in range(count, len(axes)):
        axes[index].remove()
        axes[index - across].tick_params(labelbottom=True)
    return figure, axes[:count]


def legend_below(figure: Figure, axes: Sequence[Axes]) -> None:
    """One legend for all panels, where it can hide no data. The figure grows to hold it."""
    entries = {
        label: handle for ax in axes for handle, label in zip(*ax.get_legend_handles_labels(), strict=True)
    }
    if not entries:
        return
    width_in, height_in = figure.get_size_inches()
    fit = max(1, int(width_in / (0.5 + 0.056 * max(map(len, entries)))))
    lines = -(-len(entries) // fit)
    figure.set_size_inches(width_in, height_in + 0.15 * lines + 0.1)
    figure.legend(
        entries.values(),
        entries,
        loc="outside lower center",
        ncols=-(-len(entries) // lines),
        columnspacing=1.2,
    )
