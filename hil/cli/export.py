"""`hil export`."""

import sys
from pathlib import Path
from typing import Annotated

from typer import Argument


def export(run: Annotated[Path, Argument(metavar="RUN", help="A folder that `hil run` wrote.")]) -> None:
    """Print a run as CSV, a row for each trial.

    Example: hil export runs/first > first.csv
    """
    from hil.store.export import write_csv

    write_csv(run, sys.stdout)
