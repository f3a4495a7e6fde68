"""Turns runs and sweeps into one page, and into figures for a paper."""

import io
import re
import shutil
from collections.abc import Iterable, Iterator
from pathlib import Path

from hil.engine.measures import ranking_warning
from hil.files.display import Advance
from hil.report import curves, style, tables
from hil.report.comparison import side_by_side
from hil.report.document import Document
from hil.report.plots import layout_of, plots_of
from hil.report.series import NUMERIC_AXES, PlotLayout, varied, wording
from hil.report.sources import RunSource, Source, SweepSource, read_sources
from hil.report.style import Palette, Plot
from hil.store.folder import claim
from hil.version import __version__

PAGE_FILE, FIGURES_FOLDER = "report.html", "figures"


def write_report(
    folders: Iterable[str | Path],
    out: str | Path | None = None,
    *,
    trial: int | None = None,
    advance: Advance | None = None,
) -> Path:
    """Write `report.html` and `figures/` into the new or empty folder `out`, and return the page's path.

    `trial` is the alignment to show of each run. `advance` gets the folders done, those in all, and a name.
    """
    sources = read_sources(folders)
    title = ", ".join(dict.fromkeys(source.name or source.label for source in sources))
    stem = sources[0].name if len(sources) == 1 else "report"
    with claim(None if out is None else Path(out), parent="reports", name=stem, resumable=False) as folder:
        (folder / FIGURES_FOLDER).mkdir()
        try:
            page = _Page(style.plain(title, 120).strip(), folder / FIGURES_FOLDER)
            with style.paper():
                page.introduce(sources)
                for number, source in enumerate(sources, 1):
                    if advance:
                        advance(number - 1, len(sources), style.plain(source.label))
                    page.describe(number, source, trial)
            (folder / PAGE_FILE).write_bytes(page.document.encode())
        except BaseException:
            # Half a report would only block the next try with the same folder.
            shutil.rmtree(folder / FIGURES_FOLDER, ignore_errors=True)
            (folder / PAGE_FILE).unlink(missing_ok=True)
            raise
    return folder / PAGE_FILE


class _Page:
    def __init__(self, title: str, figures: Path) -> None:
        self.document, self._figures, self._palette = Document(title), figures, Palette()

    def introduce(self, sources: list[Source]) -> None:
        document = self.document
        document.paragraph(
            f"Made by hil {__version__}. Ranges in brackets are 95% confidence intervals, which are left "
            "out where there are too few trials or drives to give one. Each figure is "
            f"also a PNG and a PDF file in {FIGURES_FOLDER}/, under the name that ends its caption."
        )
        document.table(tables.overview(sources), anchors=[f"s{n}" for n in range(1, len(sources) + 1)])
        if points := side_by_side(sources):
            layout = PlotLayout(points, self._palette, varied(points))
            document.heading("Side by side", "side-by-side")
            document.paragraph(_fixed(layout))
            if "snr_db" in layout.axes and any(
                p.measured and p.row.measured_snr_db is not None for p in points
            ):
                document.paragraph("Along an SNR axis, results from hardware stand at their measured SNR.")
            x = layout.best_axis()
            self._show("side-by-side", (curves.curve(layout, each, x) for each in (curves.GAIN, curves.MISS)))
            document.table(tables.results(points, "Where"), folded="Every value")

    def describe(self, number: int, source: Source, trial: int | None) -> None:
        document = self.document
        document.heading(f"{source.label} ({source.platform})", f"s{number}")
        document.paragraph(source.notes, "notes")
        for notice in dict.fromkeys((*_notices(source), *source.warnings)):
            document.paragraph(notice, "notice")
        prefix = f"{number}-{re.sub(r'[^A-Za-z0-9_]+', '-', source.folder.name)[:40]}".rstrip("-")
        if isinstance(source, RunSource):
            document.facts(tables.run_facts(source))
            self._show(prefix, plots_of(source, self._palette, trial))
        elif layout := layout_of(source, self._palette):
            document.paragraph(_fixed(layout))
            if best := tables.delivering_most(layout):
                document.paragraph("The budget and period that deliver most, of those swept:")
                document.table(best)
            self._show(prefix, plots_of(source, self._palette))
            document.table(tables.results(layout.points, "Variant"), folded="Every value")

    def _show(self, prefix: str, plots: Iterable[Plot]) -> None:
        for plot in plots:
            name, png = f"{prefix}-{plot.name}", io.BytesIO()
            plot.figure.savefig(png, format="png")
            (self._figures / f"{name}.png").write_bytes(png.getvalue())
            plot.figure.set_layout_engine("none")  # laying out again would double the time
            plot.figure.savefig(self._figures / f"{name}.pdf", metadata={"CreationDate": None})
            self.document.figure(png.getvalue(), plot.figure.get_figwidth(), plot.caption, name)


def _fixed(layout: PlotLayout) -> str:
    """The settings that all the points share, but for those that are simply off."""
    row, different = layout.points[0].row, varied(layout.points)
    policy = row.policy if all(point.row.policy == row.policy for point in layout.points) else ""
    unset = {"gps_error_m": 0, "snr_spread_db": 0, "train_share": 1}
    axes = [axis for axis in NUMERIC_AXES if axis not in different and getattr(row, axis) != unset.get(axis)]
    counts = sorted({point.row.trials for point in layout.points})
    trials = f"{counts[0]:,}" + (f" to {counts[-1]:,}" if len(counts) > 1 else "")
    return "; ".join(filter(None, [policy, wording(row, axes), f"{trials} scored trials at each point."]))


def _notices(source: Source) -> Iterator[str]:
    if isinstance(source, SweepSource):
        if not source.sweep.complete:
            yield "This sweep is incomplete: rows may be missing, or short of trials."
        if not source.rows:
            yield "It holds no result."
        yield from filter(None, (ranking_warning(row.policy, row.ranked_by, row.dba) for row in source.rows))
        return
    assert isinstance(source, RunSource)
    summary = source.summary
    if summary.status != "done":
        state = {"running": "is still running", "failed": "failed"}.get(
            summary.status, f"was {summary.status}"
        )
        yield f"This run {state} after {summary.trials:,} of {summary.planned:,} trials. {summary.message}"
    if summary.failed:
        but = (
            "" if summary.spectral_efficiency is None else " but the spectral efficiency and the availability"
        )
        yield f"{summary.failed:,} of {summary.trials:,} trials failed, and count in no figure{but}."
    yield from summary.scoring_notes
    if unscored := summary.trials - summary.failed - summary.scored - summary.left_out:
        yield f"{unscored:,} of {summary.trials:,} trials are unscored: their best beam is not known."
