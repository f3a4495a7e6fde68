"""What the CSV files of weights and of patterns share: numbered columns, and numbers for beams."""

import re
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from hil.errors import InputError
from hil.exact.arrays import Floats, Ints
from hil.files.table_reader import NoHeaderError, Table

LIMIT_BYTES = 512 << 20
BEAM_COLUMNS = ("beam", "beam_id", "beam_index", "sector", "sector_id", "id", "index")
_NUMBERED = re.compile(r"([a-z_]*?)_?(\d{1,9})(_[a-z]+)?")


def numbered(names: Sequence[str], stems: Sequence[str]) -> dict[int, str]:
    """The columns of one quantity, by rising number. `phase_deg_3` and `phase_3_deg` have the same stem."""
    found: dict[int, str] = {}
    for name in names:
        match = _NUMBERED.fullmatch(name)
        if not match or match[1] + (match[3] or "") not in stems:
            continue
        if (other := found.setdefault(int(match[2]), name)) != name:
            raise InputError(f"The columns `{other}` and `{name}` give the same thing. Keep one.")
    return dict(sorted(found.items()))


class BeamTable:
    """A small table of numbers. `expected` describes its header, for a file that has none."""

    def __init__(self, path: Path, is_header: Callable[[list[str]], bool], expected: str) -> None:
        self.path = path
        try:
            self._table = Table(path, LIMIT_BYTES, is_header)
        except NoHeaderError as error:
            raise InputError(f"{error}. It needs a header with {expected}.") from None
        self.names = self._table.names
        self.lines = [line for line, _ in self._table.rows()]
        if not self.lines:
            raise InputError(f"{path} has no rows under its header.")

    def first_of(self, names: Sequence[str]) -> str | None:
        return next((name for name in names if name in self.names), None)

    def place(self, row: int) -> str:
        return f"{self.path}, line {self.lines[row]}"

    def read(self, names: Sequence[str], *, complete: bool = True) -> Floats:
        """(rows, names). Unless `complete`, an empty cell is NaN."""
        columns = [self.names.index(name) for name in names]
        values = np.vstack([self._table.numbers(*block, columns) for block in self._table.blocks()])
        wrong = ~np.isfinite(values) if complete else np.isposinf(values)
        for row, column in np.argwhere(wrong)[:1].tolist():
            raise InputError(f"{self.place(row)}: `{names[column]}` is empty or not finite. Give a number.")
        return values

    def whole(self, name: str) -> Ints:
        values = self.read([name])[:, 0]
        for row in np.flatnonzero((values < 0) | (values >= 1 << 31) | (values % 1 != 0))[:1].tolist():
            raise InputError(f"{self.place(row)}: `{name}` is {values[row]:g}. Give a whole number from 0.")
        return values.astype(np.int64)

    def check_distinct(self, keys: Ints, what: str) -> None:
        order = keys.argsort(kind="stable")
        for at in np.flatnonzero(np.diff(keys[order]) == 0)[:1].tolist():
            raise InputError(
                f"{self.place(order[at + 1])} repeats the {what} of line {self.lines[order[at]]}. Keep one."
            )


def entries_of(numbers: Ints) -> Ints | None:
    """Rising beam numbers with gaps are those of the array's own table. Others only count the beams."""
    return numbers if numbers[-1] - numbers[0] >= len(numbers) else None
