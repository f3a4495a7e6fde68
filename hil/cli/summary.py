"""Printing a run's summary."""

import os
import shlex

from hil.cli.output import print_table
from hil.report.summary_table import heading, rows
from hil.store.summary import Summary


def print_summary(summary: Summary) -> None:
    folder = os.path.relpath(summary.run_dir)
    folder = shlex.quote(summary.run_dir if folder.startswith("..") else folder)
    then = f"hil report {folder}" if summary.status == "done" else f"hil run --resume --out {folder}"
    print(heading(summary))
    print_table(("", *row) for row in (*rows(summary), ("folder", folder), ("next", then)))
