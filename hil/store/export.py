"""A run as a table."""

import csv
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, TextIO

from hil.arrays.codebook import Codebook
from hil.files.spelling import as_text
from hil.store.reader import RunStore
from hil.store.records import STAGES, TrialRecord

_FIRST = TrialRecord._fields.index("digest") + 1
"""The columns of release 0.1.0 keep their places, so those added since come after all of them."""
_SECOND = TrialRecord._fields.index("accuracy_m") + 1
"""The same for release 0.2.0, whose last columns were those of pairs."""
_OF_PAIRS = ("base_station_beam", "ue_beam", "best_base_station_beam", "best_ue_beam")


def write_csv(run_dir: str | Path, file: TextIO) -> None:
    with RunStore(run_dir) as store:
        # CRLF, as RFC 4180 has it, is also what makes the writer quote a name that holds a bare CR.
        writer, lines = csv.writer(file), table_of(store)
        writer.writerow(header := next(lines))
        users_text = [header.index(name) for name in ("failure", "policy", "name")]
        for line in lines:
            for column in users_text:
                line[column] = line[column] and as_text(line[column])
            writer.writerow(line)


def table_of(store: RunStore) -> Iterator[list[Any]]:
    """The header, then each trial: its columns, the whole latency, the schedules, and the run's names."""
    pipeline = store.portable_setup.pipeline
    labels, pairs = (pipeline.policy, pipeline.name), pipeline.codebook() if pipeline.ue_array else None
    names, derived = TrialRecord._fields, ("latency_ms", "beams", "repetitions", "policy", "name")
    yield [*names[:_FIRST], *derived, *names[_FIRST:_SECOND], *(_OF_PAIRS if pairs else ()), *names[_SECOND:]]
    for row, detail in store.trials():
        latency = None if row.failure else sum(getattr(row, f"{stage}_ms") or 0.0 for stage in STAGES)
        beams = _rounds(each.beams for each in detail.rounds)
        repetitions = _rounds(each.repetitions for each in detail.rounds)
        ends = (*_ends(pairs, row.beam), *_ends(pairs, row.best_beam)) if pairs else ()
        yield [
            *row[:_FIRST],
            latency,
            beams,
            repetitions,
            *labels,
            *row[_FIRST:_SECOND],
            *ends,
            *row[_SECOND:],
        ]


def _ends(pairs: Codebook, pair: int | None) -> tuple[int | None, ...]:
    return (None, None) if pair is None else tuple(map(int, pairs.split(pair)))


def _rounds(lists: Iterable[tuple[int, ...]]) -> str:
    """In brackets, or a spreadsheet would read `1 2 3` as a date or a number."""
    return " ".join(f"[{' '.join(map(str, numbers))}]" for numbers in lists)
