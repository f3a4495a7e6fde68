"""Which figures a run or a sweep has."""

from collections.abc import Iterator

from hil.report import curves
from hil.report.alignment import alignment
from hil.report.delivery import budget_and_period
from hil.report.drive import drive
from hil.report.latency import latency
from hil.report.maps import maps
from hil.report.series import CurvePoint, PlotLayout, swept
from hil.report.sources import RunSource, Source
from hil.report.style import Palette, Plot
from hil.store.reader import RunStore


def plots_of(source: Source, palette: Palette | None = None, trial: int | None = None) -> Iterator[Plot]:
    """Each is drawn when it is asked for, which must be inside `style.paper()`."""
    layout = layout_of(source, palette)
    if isinstance(source, RunSource):
        yield from _run_plots(source, layout, trial)
    elif layout:
        yield from _sweep_plots(source, layout)


def layout_of(source: Source, palette: Palette | None = None) -> PlotLayout | None:
    points = [CurvePoint(row, row.variant) for row in source.rows]
    return PlotLayout(points, palette or Palette(), swept(points)) if points else None


def measures_of(source: Source) -> list[curves.Quantity]:
    of_drives = curves.OF_DRIVES if all(row.switch_rate_ci for row in source.rows) and source.rows else ()
    delivery = curves.DELIVERY if any(row.spectral_efficiency is not None for row in source.rows) else ()
    return [
        curves.GAIN,
        curves.MISS,
        *delivery,
        *curves.DETAILS,
        *of_drives,
        *curves.differences(source.rows),
    ]


def _sweep_plots(source: Source, layout: PlotLayout) -> Iterator[Plot]:
    x = layout.best_axis()
    yield from curves.over_trials(layout, source.change_at)
    yield from budget_and_period(layout)
    for measure in measures_of(source):
        yield curves.curve(layout, measure, x)
    yield from (curves.curve(layout, curves.GAIN, axis) for axis in layout.scales if x and axis != x)
    yield from curves.loss_distribution(layout)
    yield from curves.calibration(layout)


def _run_plots(run: RunSource, layout: PlotLayout | None, trial: int | None) -> Iterator[Plot]:
    with RunStore(run.folder) as store:
        yield from maps(store, bool(run.rows), run.change_at)
        if layout:
            yield from curves.over_trials(layout, run.change_at)
            yield from curves.loss_distribution(layout)
            yield from curves.calibration(layout)
        yield from drive(store, trial)
        yield from latency(store)
        yield from alignment(store, trial)
