"""`hil.export`: a run as a pandas table."""

import io
from itertools import islice
from typing import get_args

import pandas

from hil.experiment.in_memory import PathLike, as_path
from hil.files import atomic
from hil.store.export import table_of, write_csv
from hil.store.reader import RunStore
from hil.store.records import TrialRecord

_ROWS_AT_ONCE = 20_000
_DTYPES = {bool: "boolean", int: "Int64", float: "float64", str: "string"}


def export(run: PathLike, out: PathLike | None = None) -> pandas.DataFrame:
    """A run as a table with a row for each trial. `out` is a new CSV file to write as well."""
    if out is not None:
        with atomic.create(as_path(out)) as file:
            text = io.TextIOWrapper(file, encoding="utf-8", newline="")
            write_csv(as_path(run), text)
            text.detach()
    kinds = {name: (get_args(hint) or [hint])[0] for name, hint in TrialRecord.__annotations__.items()}
    kinds |= {"latency_ms": float} | dict.fromkeys(("beams", "repetitions", "policy", "name"), str)
    with RunStore(as_path(run)) as store:
        lines = table_of(store)
        dtypes = {name: _DTYPES[kinds.get(name, int)] for name in next(lines)}
        # In parts, since rows as Python objects take many times the memory of the table.
        frames: list[pandas.DataFrame] = []
        while (part := list(islice(lines, _ROWS_AT_ONCE))) or not frames:
            frames.append(pandas.DataFrame(part, columns=list(dtypes), dtype=object).astype(dtypes))
    return pandas.concat(frames, ignore_index=True)
