"""A run as CSV."""

import csv
from collections.abc import Iterable
from pathlib import Path
from typing import TextIO

from hil.arrays.codebook import Codebook
from hil.files.spreadsheet import as_text
from hil.store.reader import RunStore
from hil.store.records import STAGES, TrialRecord

_FIRST = TrialRecord._fields.index("digest") + 1
"""The columns of release 0.1.0 keep their places, so those added since come after all of them."""
_OF_PAIRS = ("base_station_beam", "ue_beam", "best_base_station_beam", "best_ue_beam")


def write_csv(run_dir: str | Path, file: TextIO) -> None:
    """A trial's columns, then the whole latency, the schedules, and what tells one run from another."""
    with RunStore(run_dir) as store:
        pipeline = store.setup.pipeline
        labels = (as_text(pipeline.policy), as_text(pipeline.name))
        # CRLF, as RFC 4180 has it, is also what makes the writer quote a name that holds a bare CR.
        writer = csv.writer(file)
        pairs = pipeline.codebook() if pipeline.ue_array else None
        names, derived = TrialRecord._fields, ("latency_ms", "beams", "repetitions", "policy", "name")
        writer.writerow((*names[:_FIRST], *derived, *names[_FIRST:], *(_OF_PAIRS if pairs else ())))
        for row, detail in store.trials():
            latency = None if row.failure else sum(getattr(row, f"{stage}_ms") or 0.0 for stage in STAGES)
            beams = _rounds(each.beams for each in detail.rounds)
            repetitions = _rounds(each.repetitions for each in detail.rounds)
            row = row._replace(failure=row.failure and as_text(row.failure))
            ends = (*_ends(pairs, row.beam), *_ends(pairs, row.best_beam)) if pairs else ()
            writer.writerow((*row[:_FIRST], latency, beams, repetitions, *labels, *row[_FIRST:], *ends))


def _ends(pairs: Codebook, pair: int | None) -> tuple[int | None, ...]:
    return (None, None) if pair is None else tuple(map(int, pairs.split(pair)))


def _rounds(lists: Iterable[tuple[int, ...]]) -> str:
    """In brackets, or a spreadsheet would read `1 2 3` as a date or a number."""
    return " ".join(f"[{' '.join(map(str, numbers))}]" for numbers in lists)
