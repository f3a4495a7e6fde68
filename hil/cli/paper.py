"""`hil paper`"""

from pathlib import Path
from typing import Annotated

from typer import Option

from hil.cli.options import DatasetPath, Json, ModelPath, Seed, Settings, Trials
from hil.cli.output import log, print_json, print_table, progress
from hil.cli.sweep import Scheduler, Workers, shown


def paper(
    dataset: DatasetPath = None,
    model: ModelPath = None,
    trials: Trials = None,
    seed: Seed = None,
    settings: Settings = None,
    out: Annotated[
        Path | None, Option(metavar="DIR", help="A new folder. Default: a dated one under sweeps/.")
    ] = None,
    resume: Annotated[
        bool, Option("--resume", help="Continue in --out. Give the other options again.")
    ] = False,
    workers: Workers = None,
    scheduler: Scheduler = None,
    as_json: Json = False,
) -> None:
    """Run the paper's whole evaluation on street or a dataset, and write its report.

    The first time, it trains a model for each other array size and training share, which needs torch.

    Example: hil paper --out evaluation
    """
    from contextlib import nullcontext

    from hil.config.loading import parse_settings
    from hil.errors import InputError
    from hil.report.page import write_report
    from hil.store.folder import claim
    from hil.sweep.paper import KNOWN_PRIORS, free_report_folder, parts_for
    from hil.sweep.results import is_sweep
    from hil.sweep.run import run_sweep

    if resume and not (out and is_sweep(out / KNOWN_PRIORS[0])):
        raise InputError("--resume needs the evaluation to continue: give --out a folder from `hil paper`.")
    flags = {key: value for key, value in (("trials", trials), ("seed", seed)) if value is not None}
    with nullcontext(out) if resume and out else claim(out, parent="sweeps", name="paper") as folder:
        parts = parts_for(dataset, model, parse_settings(settings) | flags)
        for part in parts:
            try:
                with progress(part.pipeline) as advance:
                    run_sweep(
                        part.pipeline,
                        dataset=part.dataset,
                        model=part.model,
                        overrides=part.overrides,
                        out=folder / part.pipeline,
                        resume=is_sweep(folder / part.pipeline),
                        workers=workers,
                        scheduler=scheduler,
                        advance=advance,
                    )
            except BaseException:
                if is_sweep(folder / KNOWN_PRIORS[0]):
                    log(f"{part.pipeline} did not finish. To continue, add: --resume --out {shown(folder)}")
                raise
        report = write_report([folder / part.pipeline for part in parts], free_report_folder(folder))
    if as_json:
        sweeps = {part.pipeline: str((folder / part.pipeline).absolute()) for part in parts}
        remarks = {part.pipeline: part.remark for part in parts if part.remark}
        print_json({"sweeps": sweeps, "remarks": remarks, "report": str(report.absolute())})
    else:
        rows = [(part.pipeline, shown(folder / part.pipeline), part.remark) for part in parts]
        print_table([*rows, ("report", shown(report), "")])
