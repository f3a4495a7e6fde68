"""`hil.sweep`, `hil.report` and `hil.paper`: comparing policies, and writing the results up."""

import shlex
from collections.abc import Iterable, Mapping
from contextlib import ExitStack, nullcontext
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

from hil.api import notebook
from hil.api.choices import Overrides, PipelineLike, ProfileLike, check_pipeline, given
from hil.api.results import SweepResult, read_sweep
from hil.config.pipeline import Pipeline
from hil.config.setup import Setup
from hil.errors import InputError
from hil.experiment.in_memory import (
    DatasetLike,
    ModelLike,
    PathLike,
    PolicyLike,
    PolicyNames,
    PredictorLike,
    as_path,
)
from hil.files.display import Advance, Tabular
from hil.store.folder import claim, dated_folder
from hil.sweep.paper import KNOWN_PRIORS, free_report_folder, parts_for
from hil.sweep.request import axis_values
from hil.sweep.results import is_sweep
from hil.sweep.run import run_sweep

Numbers = str | float | Iterable[float] | None
Counts = str | int | Iterable[int] | None


def sweep(
    pipeline: PipelineLike | Setup | None = None,
    out: PathLike | None = None,
    *,
    policies: PolicyLike | Iterable[PolicyLike] | Mapping[str, PolicyLike] | None = None,
    policy_options: Mapping[Any, Mapping[str, Any]] | None = None,
    baseline: PolicyLike | None = None,
    snr_db: Numbers = None,
    snr_spread_db: Numbers = None,
    budget: Counts = None,
    elements: Counts = None,
    gps_error_m: Numbers = None,
    train_share: Numbers = None,
    speed_kmh: Numbers = None,
    period_s: Numbers = None,
    variants: Mapping[str, Overrides] | None = None,
    window: int | None = None,
    dataset: DatasetLike | None = None,
    model: ModelLike | None = None,
    predictor: PredictorLike = None,
    trials: int | None = None,
    seed: int | None = None,
    in_order: bool = False,
    overrides: Overrides | None = None,
    backend: str | None = None,
    profile: ProfileLike | None = None,
    virtual: bool = False,
    in_process: bool = False,
    resume: bool = False,
    allow_changed_policy: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    advance: Advance | None = None,
) -> SweepResult:
    """Compare policies over SNR, budget and other axes, on all cores, as `hil sweep` does.

    Every combination of the axes, `snr_db` to `variants`, is a row for each policy. An axis takes one value,
    several, or text as on the command line, such as "-20:0:2". What is not given comes from the pipeline.

    Args:
        pipeline: A shipped name (`street` by default), a YAML file, or what `hil.resolve` returned.
        out: A new folder, by default a dated one under sweeps/.
        policies: Names and classes, or a mapping that names each class.
        policy_options: The options of each policy, under its name or class.
        baseline: The policy with which the others are compared, trial by trial.
        snr_db: The nominal SNR of one pilot.
        snr_spread_db: The standard deviation of the true SNR about it.
        budget: The pilots that an alignment may send.
        elements: The array's elements in a row. A model is trained for each new size.
        gps_error_m: The standard deviation of each coordinate that the UE reports.
        train_share: The share of the training scenes that the model learns from.
        speed_kmh: The speed of the cars of `drive`.
        period_s: The time from one alignment to the next.
        variants: Name -> dotted keys and values, to compare any other settings.
        window: Also give the figures of each stretch of this many trials.
        dataset: A path or data in memory, whose test scenes replace the scenario.
        model: A path, or a model from `hil.train`.
        predictor: Your own prior, from features (T, F) to probabilities (T, B): a function, a class, a torch
            module, a classifier, `file.py:name` or an ONNX file. A `model` then lends only its profiles.
        trials: Alignments in each row.
        seed: Keys every random stream.
        in_order: Play each scene as a drive.
        overrides: Any dotted key -> its value, as for `--set`.
        backend, profile, virtual, in_process: As for `hil.run`. With a backend, each row is a run of the live
            loop; without, the averaged pilots are drawn directly.
        resume: Continue the sweep in `out`, which supplies whatever is not given.
        allow_changed_policy: Resume although the code of a policy was edited.
        workers: Local processes, by default one for each core.
        scheduler: The address of a Dask cluster to use in their place.
        advance: Is called with the alignments done, those in all, and a few words.
    """
    if isinstance(pipeline, Setup):
        live = pipeline.backend if pipeline.backend != "sim" else None
        backend, profile, virtual = backend or live, profile or pipeline.profile, virtual or pipeline.virtual
        pipeline = pipeline.pipeline
    check_pipeline(pipeline)
    names = PolicyNames()
    if isinstance(policies, Mapping):
        named = {cls: names.name(cls, name) for name, cls in policies.items() if not isinstance(cls, str)}
        if renamed := [name for name, each in policies.items() if isinstance(each, str) and each != name]:
            raise InputError(
                f"{renamed[0]!r} would rename {policies[renamed[0]]}. Only a class takes a name."
            )
        baseline = baseline if isinstance(baseline, str | None) else named.get(baseline, baseline)
        policy_options = policy_options and {named.get(k, k): each for k, each in policy_options.items()}
        policies = list(policies)
    axes = given(policies=policies, snr_db=snr_db, snr_spread_db=snr_spread_db, budget=budget)
    axes |= given(elements=elements, gps_error_m=gps_error_m, train_share=train_share)
    axes |= given(speed_kmh=speed_kmh, period_s=period_s)
    axes = {axis: axis_values(axis, v) if isinstance(v, str) else _listed(v) for axis, v in axes.items()}
    axes |= given(baseline=baseline, variants=variants, window=window)
    keys = {**(overrides or {}), **{f"sweep.{axis}": values for axis, values in axes.items()}, **names.keys}
    keys |= given(trials=trials, seed=seed, in_order=in_order or None, policy_options=policy_options)
    keys |= given(**{"prior.predictor": predictor})
    folder = None if out is None else as_path(out)
    with ExitStack() as stack:
        if folder is None and not resume:
            name = pipeline.name if isinstance(pipeline, Pipeline) else Path(pipeline or "street").stem
            folder = stack.enter_context(dated_folder("sweeps", name))
        try:
            result = run_sweep(
                pipeline,
                dataset=dataset,
                model=model,
                overrides=keys,
                backend=backend,
                profile=profile,
                virtual=virtual,
                in_process=in_process,
                out=folder,
                resume=resume,
                allow_changed_policy=allow_changed_policy,
                workers=workers,
                scheduler=scheduler,
                advance=stack.enter_context(notebook.progress("sweep", advance)),
            )
        except KeyboardInterrupt as stop:
            if folder is not None and is_sweep(folder):
                stop.add_note(f"Finished rows are stored: hil.read_sweep({str(folder)!r})")
                stop.add_note(f"To continue: hil.sweep(out={str(folder)!r}, resume=True)")
            raise
    return SweepResult(**vars(result))


def _listed(values: Any) -> list[Any]:
    values = values.tolist() if hasattr(values, "tolist") else values
    return list(values) if isinstance(values, Iterable) and not isinstance(values, str) else [values]


def report(
    *results: PathLike | Iterable[PathLike],
    out: PathLike | None = None,
    trial: int | None = None,
    advance: Advance | None = None,
) -> Path:
    """Write one HTML page of runs and sweeps, with its figures as PNG and PDF, and return the page's path.

    `results` are results or folders. `out` is a new folder, by default a dated one under reports/. `trial` is
    the alignment to show of each run.
    """
    from hil.report.page import write_report

    folders = [as_path(folder) for each in results for folder in _listed(each)]
    with notebook.progress("Report", advance) as step:
        return write_report(folders, None if out is None else as_path(out), trial=trial, advance=step)


@dataclass(frozen=True)
class Evaluation(Tabular):
    """The paper's evaluation."""

    sweeps: dict[str, SweepResult]
    """By the name of the pipeline."""
    remarks: dict[str, str]
    """Where a sweep departs from what was asked for."""
    report: Path

    def _title(self) -> str:
        return str(self.report)

    def _records(self) -> list[dict[str, Any]]:
        return [
            {
                "pipeline": name,
                "rows": len(each.rows),
                "folder": each.folder,
                "remark": self.remarks.get(name),
            }
            for name, each in self.sweeps.items()
        ]


def paper(
    out: PathLike | None = None,
    *,
    dataset: DatasetLike | None = None,
    model: ModelLike | None = None,
    trials: int | None = None,
    seed: int | None = None,
    overrides: Overrides | None = None,
    resume: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
    advance: Advance | None = None,
) -> Evaluation:
    """Run the paper's whole evaluation on street or a dataset, and write its report, as `hil paper` does."""
    folder = None if out is None else as_path(out)
    if resume and not (folder and is_sweep(folder / KNOWN_PRIORS[0])):
        raise InputError("--resume needs the evaluation to continue: give --out a folder from `hil paper`.")
    with (
        nullcontext(folder) if resume and folder else claim(folder, parent="sweeps", name="paper") as folder,
        notebook.progress("paper", advance) as step,
    ):
        parts = parts_for(dataset, model, {**(overrides or {}), **given(trials=trials, seed=seed)})
        for part in parts:
            try:
                run_sweep(
                    part.pipeline,
                    dataset=part.dataset,
                    model=part.model,
                    overrides=part.overrides,
                    out=folder / part.pipeline,
                    resume=is_sweep(folder / part.pipeline),
                    workers=workers,
                    scheduler=scheduler,
                    advance=partial(_with_name, step, part.pipeline),
                )
            except BaseException as error:
                if is_sweep(folder / KNOWN_PRIORS[0]):
                    more = f"--resume --out {shlex.quote(str(folder))}"
                    error.add_note(f"{part.pipeline} did not finish. To continue, add: {more}")
                raise
        page = report([folder / part.pipeline for part in parts], out=free_report_folder(folder))
    sweeps = {part.pipeline: read_sweep(folder / part.pipeline) for part in parts}
    return Evaluation(sweeps, {part.pipeline: part.remark for part in parts if part.remark}, page.absolute())


def _with_name(advance: Advance, name: str, done: int, total: int, note: str) -> None:
    advance(done, total, f"{name} {note}")
