"""The results of runs and sweeps, as pandas tables, as tables in a notebook and as figures."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hil.errors import InputError
from hil.experiment.in_memory import PathLike, as_path
from hil.files.display import aligned, html_table
from hil.files.spelling import suggest
from hil.report import summary_table
from hil.report.sources import Source, read_sources
from hil.store import summary
from hil.sweep import formatting, results

if TYPE_CHECKING:
    import pandas
    from matplotlib.figure import Figure

    from hil.report.style import Plot


@dataclass(frozen=True, repr=False)
class RunResult(summary.Summary):
    """A run's summary, whose fields are the keys of `hil run --json`. It stands for its folder as a path."""

    def __fspath__(self) -> str:
        return self.run_dir

    def to_pandas(self) -> "pandas.DataFrame":
        """A row for each trial, with the columns of `hil export`."""
        from hil.api.export import export

        return export(self)

    def learnt_policy(self, *, allow_changed_policy: bool = False) -> Any:
        """An instance of the run's learning policy, in the state that it ended with.

        It learns again from every stored trial, so this runs the policy's code, as resuming does.
        """
        from hil.workflows.learnt_policy import learnt_policy

        return learnt_policy(Path(self), allow_changed_policy=allow_changed_policy)

    def plot(self, kind: str | None = None, *, trial: int | None = None) -> "Figure":
        """One of `figures`: `gain-over-trials` (the default), `map`, `latency`, `alignment`, ..."""
        from hil.report import style

        with style.paper():
            return _picked(self._plots(trial), kind or ("alignment" if trial is not None else None))

    def figures(self, *, trial: int | None = None) -> dict[str, "Figure"]:
        """Every figure that a report has of this run, by name. `trial` is the alignment to show."""
        from hil.report import style

        with style.paper():
            return {plot.name: plot.figure for plot in self._plots(trial)}

    def _plots(self, trial: int | None) -> Iterable["Plot"]:
        from hil.report.plots import plots_of

        return plots_of(read_sources([self.run_dir])[0], trial=trial)

    def _repr_html_(self) -> str:
        return html_table(summary_table.heading(self), [*summary_table.rows(self), ("folder", self.run_dir)])

    def _repr_pretty_(self, printer: Any, _: bool) -> None:
        printer.text(_plain_table(summary_table.heading(self), summary_table.rows(self)))


@dataclass(frozen=True, repr=False)
class SweepResult(results.Sweep):
    """A sweep's rows, and what made them. It stands for its folder as a path."""

    def __fspath__(self) -> str:
        return self.folder or ""

    def to_pandas(self) -> "pandas.DataFrame":
        """A row for each policy at each point, with the columns of `rows.csv`."""
        import pandas

        names, lines = formatting.flat_rows(self.rows)
        frame = pandas.DataFrame(lines, columns=names)
        return frame.astype({name: "float64" for name in names if frame[name].isna().all()})

    def plot(self, y: str = "gain", x: str | None = None, **where: object) -> "Figure":
        """A measure with its 95% intervals along the axis `x`, by default the one with the most values.

        `y` is `gain`, `miss`, `loss`, ... or the name of one of `figures`. `where` keeps some rows, as in
        `budget=64` or `policy=["bayes", "top-1"]`.
        """
        from hil.report import curves, style
        from hil.report.plots import layout_of, measures_of, plots_of

        source = self._source(where)
        layout, measures = layout_of(source), {each.name: each for each in measures_of(source)}
        assert layout is not None
        if x is not None and x not in layout.scales:
            swept = ", ".join(layout.scales) or "none"
            raise InputError(f"x is {x!r}, which is not among the numeric axes that vary here: {swept}.")
        measure = measures.get(
            {"mean_gain": "gain", "miss_rate": "miss"}.get(y, y.removesuffix("_db").replace("_", "-"))
        )
        with style.paper():
            if measure:
                return curves.curve(layout, measure, x or layout.best_axis()).figure
            return _picked(plots_of(source), y, measures)

    def figures(self, **where: object) -> dict[str, "Figure"]:
        """Every figure that a report has of this sweep, by name."""
        from hil.report import style
        from hil.report.plots import plots_of

        with style.paper():
            return {plot.name: plot.figure for plot in plots_of(self._source(where))}

    def _source(self, where: dict[str, Any]) -> Source:
        rows = self.rows
        for axis, wanted in where.items():
            if axis not in results.AXES:
                raise InputError(f"A sweep has no axis `{axis}`. {suggest(axis, results.AXES)}")
            several = isinstance(wanted, Iterable) and not isinstance(wanted, str)
            values = [getattr(each, "__name__", each) for each in (wanted if several else [wanted])]
            present = list(dict.fromkeys(getattr(row, axis) for row in rows))
            if absent := [each for each in values if each not in present]:
                raise InputError(
                    f"No row has {axis}={absent[0]!r}. There are {', '.join(map(str, present))}."
                )
            rows = tuple(row for row in rows if getattr(row, axis) in values)
        if not rows:
            raise InputError("There is no row to plot.")
        return replace(read_sources([Path(self)])[0], rows=rows)

    def _repr_html_(self) -> str:
        if not self.rows:
            return html_table(f"{self.name}: no rows yet", [])
        header, *rows = formatting.cells(self)
        return html_table(formatting.heading(self), rows, header).replace("+-", "±")

    def _repr_pretty_(self, printer: Any, _: bool) -> None:
        printer.text(
            _plain_table(formatting.heading(self), formatting.cells(self)) if self.rows else repr(self)
        )


def summarise(run_dir: PathLike) -> RunResult:
    """Read a run, finished or not."""
    return RunResult(**vars(summary.summarise(as_path(run_dir))))


def read_sweep(folder: PathLike) -> SweepResult:
    """Read a sweep, finished or not."""
    stored = vars(results.read_sweep(as_path(folder)))
    stored["folder"] = str(as_path(folder).absolute())
    return SweepResult(**stored)


def _picked(plots: Iterable["Plot"], name: str | None, others: Iterable[str] = ()) -> "Figure":
    passed = {}
    for plot in plots:
        if plot.name == (name or "gain-over-trials"):
            return plot.figure
        passed[plot.name] = plot.figure
    if name is None and passed:
        return next(iter(passed.values()))
    if not passed:
        raise InputError("There is nothing to plot: no trial has finished.")
    raise InputError(
        f"There is no figure `{name}` of this result. Choose from {', '.join([*others, *passed])}."
    )


def _plain_table(title: str, rows: Iterable[Any]) -> str:
    return "\n".join([title, *aligned(rows)])
