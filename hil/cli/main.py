"""The entry point: finds the command, and turns errors into a message and an exit code."""

import importlib
import io
import os
import sys
import warnings
from typing import Annotated, Any

import typer

from hil.errors import HilWarning, explain
from hil.version import __version__

# Command -> module in `hil.cli`, and its function.
COMMANDS = {
    "run": "run:run",
    "watch": "watch:watch",
    "plan": "plan:plan",
    "data": "data:data",
    "train": "train:train",
    "sweep": "sweep:sweep",
    "paper": "paper:paper",
    "report": "report:report",
    "export": "export:export",
    "replay": "replay:replay",
    "list": "shipped:list_shipped",
    "init": "shipped:init",
    "doctor": "doctor:doctor",
    "calibrate": "calibrate:calibrate",
    "scope": "scope:scope",
    "collect": "collect:collect",
    "codebook": "codebook:codebook",
    "controller": "run:controller",
    "frontend": "roles:frontend",
    "ue": "roles:ue",
    "keys": "roles:keys",
}


def _print_version(wanted: bool) -> None:
    if wanted:
        from hil.kernels import which_path

        print(f"hil {__version__}\nkernels: {which_path()}")
        raise typer.Exit


def _root(
    version: Annotated[
        bool, typer.Option("--version", help="Show the version.", callback=_print_version, is_eager=True)
    ] = False,
) -> None:
    """Beam alignment at low SNR, on a simulated array or on real radios.

    Example: hil run --backend sim
    """


def build_app(wanted: str = "") -> typer.Typer:
    """The application; with the name of a command, only that command is imported."""
    app = typer.Typer(
        add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, rich_markup_mode=None
    )
    app.callback()(_root)
    for name in [wanted] if wanted in COMMANDS else COMMANDS:
        module, _, function = COMMANDS[name].partition(":")
        command = getattr(importlib.import_module(f"hil.cli.{module}"), function)
        app.command(name, short_help=(command.__doc__ or "").partition("\n")[0])(command)
    return app


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    print(f"warning: {message}", file=sys.stderr)


def main() -> None:
    # The matrices are small, and idle BLAS threads spin on the cores that the other roles need.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    if isinstance(sys.stdout, io.TextIOWrapper) and (
        sys.stdout.encoding.lower() != "utf-8" or sys.stdout.errors == "strict"
    ):
        sys.stdout.reconfigure(errors="backslashreplace")  # a name that the locale cannot spell
    warnings.simplefilter("default", HilWarning)
    warnings.showwarning = _show_warning
    try:
        build_app(sys.argv[1] if len(sys.argv) > 1 else "")(prog_name="hil")
    except Exception as raised:
        error = explain(raised)
        print(f"error: {error}", file=sys.stderr)
        sys.exit(error.exit_code)
    except KeyboardInterrupt:
        sys.exit(130)
