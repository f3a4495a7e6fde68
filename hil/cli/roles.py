"""`hil frontend`, `hil ue` and `hil keys`: roles on hosts of their own."""

import time
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from hil.cli.choices import Choices, with_choices
from hil.cli.output import log

Stay = Annotated[bool, Option("--stay", help="Wait for the next run when one completes.")]


@with_choices()
def frontend(choices: Choices, stay: Stay = False) -> None:
    """Be the front end of a run that `hil controller` leads.

    If one radio serves both ends, this is the UE too.

    Example: hil frontend lab.yaml --backend soapy --profile usrp-gpio
    """
    _serve("frontend", choices, stay)


@with_choices()
def ue(choices: Choices, stay: Stay = False) -> None:
    """Be the UE of a run that `hil controller` leads.

    Example: hil ue lab.yaml --backend soapy --profile usrp-gpio
    """
    _serve("ue", choices, stay)


def _serve(name: str, choices: Choices, stay: bool) -> None:
    from hil.processes.role_process import serve_alone

    serve_alone(
        choices.resolve(), name, lambda text: log(f"{time.strftime('%H:%M:%S')} {name}: {text}"), stay=stay
    )


def keys(
    folder: Annotated[Path, Argument(metavar="FOLDER", help="Where to write the keys.")] = Path("keys"),
    name: Annotated[
        list[str] | None,
        Option(help="Make only a key of this name, not those of the three roles. Repeatable."),
    ] = None,
) -> None:
    """Make the CURVE keys that roles on several hosts need.

    Example: hil keys lab-keys
    """
    from hil.link.keys import ROLES, make_keys

    for path in make_keys(folder, name or ROLES):
        print(path)
    log(
        "Give each host every .key file, and the .key_secret of its own role only.\n"
        f"Then add to the pipeline:\nlink:\n  keys: {folder}\n  allowed_clients: [controller]"
    )
