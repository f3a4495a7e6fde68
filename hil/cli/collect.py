"""`hil collect`."""

import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option

from hil.cli.choices import Choices, with_choices
from hil.cli.options import InProcess, Json
from hil.cli.output import log, print_json, progress

if TYPE_CHECKING:
    from hil.config.pipeline import Pipeline


@with_choices(without=("model", "predictor", "policy", "budget"))
def collect(
    choices: Choices,
    out: Annotated[Path, Option(metavar="FILE.csv", help="The new dataset.")],
    scenes: Annotated[
        int | None, Option(min=2, metavar="N", help="Scenes to divide the sweeps into. Default: 5 to 100.")
    ] = None,
    resume: Annotated[bool, Option("--resume", help="Add the sweeps that --out still lacks.")] = False,
    hosts: Annotated[
        bool, Option("--hosts", help="Use a `hil frontend` and a `hil ue` that you start yourself.")
    ] = False,
    in_process: InProcess = False,
    as_json: Json = False,
) -> None:
    """Sweep all beams at full power at each position, and write a dataset for `hil train`.

    --trials is the number of sweeps; with a waypoint file, it is as many as the file asks for.

    Example: hil collect --backend soapy --profile usrp-gpio --virtual --trials 200 --out room.csv
    """
    from hil.processes.job import Observer
    from hil.workflows import launch

    setup, out = choices.resolve(), out.expanduser()
    placement: launch.Placement = "hosts" if hosts else "in-process" if in_process else "processes"
    with progress("sweeps", bar=not setup.prompts) as advance:
        rows = launch.collect(setup, out, placement, Observer(advance, log), resume=resume, scenes=scenes)
    if as_json:
        print_json({"samples": rows, "sweeps": setup.pipeline.trials, "dataset": str(out.absolute())})
    else:
        print(f"{out} holds {rows} of {setup.pipeline.trials} sweeps.")
        print(f"Next: {_train_command(setup.pipeline, out)}")


def _train_command(pipeline: "Pipeline", dataset: Path) -> str:
    """The file holds powers alone, and a model fits this bench only if it is told whose beams they are."""
    from hil.config.array import ENDS, ArraySettings

    words = ["hil", "train", str(dataset), "--out", str(dataset.with_suffix(".model"))]
    if list(pipeline.prior.features) != ["position"]:
        words += ["--features", ",".join(pipeline.prior.features)]
    usual = ArraySettings.model_validate({}).model_dump()
    for end in ENDS:
        keys = array.model_dump() if (array := getattr(pipeline, end)) else {}
        if keys != usual or pipeline.ue_array:
            for key, value in keys.items():
                if key == "elements" or value != usual.get(key):
                    words += ["--set", f"{end}.{key}={value}"]
    return shlex.join(words)
