"""Running a sweep from start to end: what `hil sweep` calls."""

import tempfile
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from hil.config.pipeline import Pipeline
from hil.config.profile import Profile
from hil.config.setup import Setup
from hil.errors import InputError
from hil.experiment.in_memory import DatasetLike, ModelLike, with_same_dataset
from hil.experiment.resolution import resolve
from hil.files.display import Advance
from hil.processes.signals import ignore_stops, raising_stops
from hil.store.folder import claim, locked
from hil.store.reader import with_model
from hil.sweep import grid, live, monte_carlo, request
from hil.sweep.checkpoint import (
    RUNS_FOLDER,
    Checkpoint,
    SavedProgress,
    continued,
    discard_models,
    read_progress,
)
from hil.sweep.kept_models import KeptModels, RowModel
from hil.sweep.models import ModelChoice
from hil.sweep.results import Sweep


def run_sweep(
    pipeline: str | Path | Pipeline | None = None,
    *,
    dataset: DatasetLike | None = None,
    model: ModelLike | None = None,
    overrides: Mapping[str, Any] | None = None,
    backend: str | None = None,
    profile: str | Path | Profile | None = None,
    virtual: bool = False,
    in_process: bool = False,
    out: str | Path | None = None,
    resume: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    advance: Advance | None = None,
    allow_changed_policy: bool = False,
) -> Sweep:
    """Run every combination of the pipeline's `sweep` section. The pipeline is `street` unless given.

    `overrides` maps dotted keys to values, such as `{"sweep.snr_db": [-14, -8], "trials": 10_000}`. With a
    `backend` each row is a run of the live loop; otherwise the averaged pilots are drawn directly, by
    `workers` processes (one for each core) or on the Dask `scheduler`. Nothing is stored without `out`, a
    new folder. With `resume`, `out` holds a sweep, which supplies whatever is not given here. `advance` gets
    the steps done, the steps in all, and a few words. A sweep is not resumed with other policy code than it
    began with, unless `allow_changed_policy`.
    """
    overrides = overrides or {}
    if resume:
        if out is None:
            raise InputError("--resume needs the sweep to continue: add --out SWEEP_FOLDER.")
        before, stored = read_progress(Path(out))
        if pipeline is None:  # a waypoint file would otherwise set the trials anew
            overrides = {"trials": stored.pipeline.trials, **overrides}
        if (
            pipeline is None
            and before.given
            and model is None
            and "prior.model" not in grid.dotted(overrides)
        ):
            model = before.given.found(Path(out).absolute())
        pipeline, profile = pipeline or stored.pipeline, profile or stored.profile
        backend, virtual = backend or (stored.backend if before.live else None), virtual or stored.virtual
    _check_options(backend, virtual, in_process, workers, scheduler)
    setup = resolve(
        pipeline or "street",
        backend=(backend or "sim").strip().lower(),
        profile=profile,
        virtual=virtual,
        dataset=dataset,
        model=model,
        overrides=request.with_single_values(overrides),
    )
    if resume:
        setup = with_same_dataset(setup.with_pilots_of(stored), stored)
    if resume and before.given and (path := setup.pipeline.prior.model):
        if not before.given.is_at(path):
            raise InputError(
                f"{path} is not the model with which this sweep began. Go on with the sweep's own copy, by "
                f"`hil sweep --resume --out {out}` alone, or start a new sweep."
            )
        setup = setup.model_copy(update={"pipeline": with_model(setup.pipeline, before.given.origin)})
    anchored = request.with_anchored_variants(setup.pipeline, pipeline or "street")
    if resume and before.version == 1:
        anchored = request.with_rows_of(anchored, stored.pipeline, pipeline or "street", overrides)
    setup = setup.model_copy(update={"pipeline": request.with_present_baseline(anchored, overrides)})
    variants, advance = grid.variants_of(setup).values(), advance or (lambda done, total, note: None)
    if backend:
        live.check_runnable(variants)
    cautions = [] if backend else monte_carlo.check_drawable(variants)
    if any(_compares_motion_without_any(each, bool(backend)) for each in variants):
        cautions.append(
            "The sweep compares speeds or periods, but the channel stands still while a beam is held, so no "
            "beam ages and a longer period costs nothing. Add --set scenario.motion=true."
        )

    with (
        raising_stops(),
        _checkpointing(
            setup, bool(backend), out, resume, allow_changed_policy, scheduler is not None, advance
        ) as checkpoint,
    ):
        checkpoint.warn(cautions)
        if not backend:
            monte_carlo.sweep_monte_carlo(checkpoint, workers, scheduler, advance)
        elif checkpoint.folder is not None:
            live.sweep_live(checkpoint, checkpoint.folder / RUNS_FOLDER, in_process, advance)
        else:
            with tempfile.TemporaryDirectory(prefix="hil-sweep-") as runs:
                live.sweep_live(checkpoint, Path(runs), in_process, advance)
    return checkpoint.results()


def _compares_motion_without_any(setup: Setup, is_live: bool) -> bool:
    pipeline = setup.pipeline
    compares = any(len(axis or ()) > 1 for axis in (pipeline.sweep.speed_kmh, pipeline.sweep.period_s))
    return compares and not pipeline.scenario.motion and not (is_live and live.on_real_radios(setup))


def _check_options(
    backend: str | None, virtual: bool, in_process: bool, workers: int | None, scheduler: str | None
) -> None:
    if workers is not None and workers < 1:
        raise InputError(f"--workers is {workers}. Give 1 or more, or leave it out to use every core.")
    if workers is not None and scheduler is not None:
        raise InputError("--workers counts local processes, and --scheduler uses the cluster's. Give one.")
    if backend and (scheduler is not None or (workers or 1) > 1):
        raise InputError("With --backend the rows run one after another. Remove --workers and --scheduler.")
    if not backend and virtual:
        raise InputError("--virtual rehearses the live loop. Add --backend soapy and a --profile.")
    if not backend and in_process:
        raise InputError("--in-process is for the live loop. Add --backend, or use --workers 1 in its place.")


def _grid(
    setup: Setup, progress: SavedProgress, folder: Path | None, on_cluster: bool, advance: Advance
) -> tuple[list[grid.GridPoint], list[str]]:
    """The points, with their models noted in `progress`, and the warnings that were shown."""
    as_released = progress.version == 1
    kept = KeptModels({}, None) if as_released else KeptModels(progress.models, folder, on_cluster=on_cluster)
    models = ModelChoice(setup.pipeline, kept, advance, as_released)
    points = grid.points_of(setup, models)
    if not as_released and (path := setup.pipeline.prior.model):
        progress.given = progress.given or RowModel.of(Path(path))
        kept.path_of(progress.given)  # resuming reads it, even if no row does
    return points, models.warnings


@contextmanager
def _checkpointing(
    setup: Setup,
    is_live: bool,
    out: str | Path | None,
    resume: bool,
    allow_changed_policy: bool,
    on_cluster: bool,
    advance: Advance,
) -> Iterator[Checkpoint]:
    """However the block ends, what was finished is saved."""
    with ExitStack() as stack:
        folder = None if out is None else Path(out).absolute()
        if out is not None and not resume:
            stack.enter_context(claim(Path(out), parent="sweeps", name=setup.pipeline.name))
        if out is not None:
            stack.enter_context(locked(Path(out)))
        progress = (
            continued(Path(out), setup, is_live) if out and resume else SavedProgress.new(setup, is_live)
        )
        try:
            points, cautions = _grid(setup, progress, folder, on_cluster, advance)
            checkpoint = Checkpoint(setup, points, progress, folder, allow_changed_policy)
            checkpoint.warn(cautions, shown=True)
        except BaseException:
            if folder and not resume:
                discard_models(folder)
            raise
        checkpoint.save()
        try:
            yield checkpoint
        except Exception:
            checkpoint.save()
            if not resume:
                checkpoint.discard()
            raise
        except KeyboardInterrupt:
            checkpoint.save()
            raise
        with ignore_stops():
            checkpoint.save()
