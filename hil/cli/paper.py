"""`hil paper`"""

from pathlib import Path
from typing import Annotated

from typer import Option

from hil.cli.options import DatasetPath, Json, ModelPath, Seed, Settings, Trials
from hil.cli.output import log, print_json, print_table, progress, shell_path
from hil.cli.sweep import Scheduler, Workers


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
    from hil.api import sweeps
    from hil.config.loading import parse_settings

    try:
        with progress("paper") as advance:
            result = sweeps.paper(
                out,
                dataset=dataset,
                model=model,
                trials=trials,
                seed=seed,
                overrides=parse_settings(settings),
                resume=resume,
                workers=workers,
                scheduler=scheduler,
                advance=advance,
            )
    except BaseException as error:
        for note in getattr(error, "__notes__", ()):
            log(note)
        raise
    folders = {name: sweep.folder or "" for name, sweep in result.sweeps.items()}
    if as_json:
        print_json({"sweeps": folders, "remarks": result.remarks, "report": str(result.report)})
    else:
        rows = [(name, shell_path(folder), result.remarks.get(name, "")) for name, folder in folders.items()]
        print_table([*rows, ("report", shell_path(result.report), "")])
