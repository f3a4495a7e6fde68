"""The columns of a table. It is read in as few passes as can be, and its powers only for the wanted rows."""

import itertools
import re
from collections.abc import Collection, Iterator, Sequence
from pathlib import Path

import numpy as np

from hil.config.dataset import ColumnNames
from hil.datasets.columns.fields import Fields, TextError, Texts
from hil.datasets.columns.roles import Roles, header_score
from hil.datasets.contents import MAX_ROWS
from hil.errors import InputError
from hil.exact.arrays import Bools, Floats, Ints
from hil.files.cells import Numbers, is_missing
from hil.files.spelling import is_decimal, quote, tidy
from hil.files.stored import StoredArray
from hil.files.table_reader import ABSENT, NoHeaderError, Table

_LOOKED_AT_ROWS = 100
_READ_AS_TEXT = ("scene", "hemisphere", "sample", "time")
_LIST = re.compile(
    r"(?:point\s*z?\s*|(?:np\.)?array\s*|tensor\s*|c)?[\[({]+(.*?)[\])}]+", re.IGNORECASE | re.DOTALL
)


class TableFields(Fields):
    noun = "column"

    def __init__(self, path: Path, limit_bytes: int, named: ColumnNames, sheet: str | None = None) -> None:
        try:
            table = Table(path, limit_bytes, lambda names: header_score(names, named), sheet)
        except NoHeaderError as error:
            raise InputError(
                f"{error}, and no header was found. It needs a line above the rows that names the columns, "
                "such as `x` and `y` (metres) or `lat` and `lon` (degrees)."
            ) from None
        self.table, self.source, self.notes = table, str(path), list(table.notes)
        self._columns = {name: column for column, name in enumerate(table.names) if name}
        labels = {name: table.labels[column] for name, column in self._columns.items()}
        top = [cells for _, cells in itertools.islice(table.rows(), _LOOKED_AT_ROWS)]
        for column in (column for column, name in enumerate(table.names) if top and not name):
            if top[0][column].strip().upper() in ("N", "S", "E", "W"):  # as NMEA has them, with no name
                self._columns[f"column_{column + 1}"], labels[f"column_{column + 1}"] = column, "hemisphere"
        self.roles = Roles(labels, named)
        self.roles.check(self.source)
        self.shapes = {
            name: self._shape(name, [row[at] for row in top]) for name, at in self._columns.items()
        }
        self._numbers: dict[str, Floats | str] = {}
        self._texts: dict[str, Texts] = {}
        self._lines: Ints | None = None
        self._has_empty_cells = False

    @property
    def lines(self) -> Ints:
        if self._lines is None:
            self._scan([], [])
        assert self._lines is not None
        return self._lines

    @property
    def rows(self) -> int:
        return len(self.lines)

    def place(self, row: int) -> str:
        return self.table.place(int(self.lines[row]))

    def expect(self, names: Collection[str]) -> None:
        new = [name for name in names if name not in self._numbers and name not in self._texts]
        scenes = [name for name in new if self.roles[name].role == "scene" and self.roles[name].rank < 1]
        if new:
            texts = [name for name in new if self.roles[name].role in _READ_AS_TEXT]
            self._scan([name for name in new if name not in scenes], texts)

    def numbers(self, name: str) -> Floats:
        if name not in self._numbers:
            self._scan([name], [])
        if isinstance(found := self._numbers[name], str):
            raise TextError(found)
        return found

    def texts(self, name: str) -> Texts:
        if name not in self._texts:
            self._scan([], [name])
        return self._texts[name]

    def groups(self, name: str) -> Floats:
        found = self._numbers.get(name)
        return found if isinstance(found, np.ndarray) else super().groups(name)

    def stored(self, name: str) -> StoredArray:
        column, (width,) = self._columns[name], self.shapes[name]
        reader = Numbers(comma_is_usual=False)

        def parsed(line: int, cell: str) -> Floats:
            items = [] if is_missing(cell) else _items(cell)
            where = f"{self.table.place(line)}: {quote(name)}"
            if items and len(items) != width:
                raise InputError(f"{where} holds {len(items)} values, and the rows above hold {width}.")
            return (
                reader.read(items, lambda _: f"{where} has a value that") if items else np.full(width, np.nan)
            )

        def blocks() -> Iterator[Floats]:
            for lines, rows in self.table.blocks():
                yield np.array([parsed(line, row[column]) for line, row in zip(lines, rows, strict=True)])

        return StoredArray((self.rows, width), np.dtype(np.float64), blocks)

    def stacked(self, names: Sequence[str], wanted: Bools) -> Floats:
        """A row that ends early was cut short and is all NaN, unless the file leaves other powers empty."""
        columns = [self._columns[name] for name in names]
        numbers, filled, last = np.empty((int(wanted.sum()), len(columns))), 0, max(columns)
        for lines, rows in self.table.blocks(wanted):
            block = numbers[filled : filled + len(rows)]
            block[:] = self.table.numbers(lines, rows, columns)
            if not self._has_empty_cells:
                block[[row[last] is ABSENT for row in rows]] = np.nan
            filled += len(rows)
        return numbers

    def _shape(self, name: str, cells: list[str]) -> tuple[int, ...]:
        """Several numbers in one cell, such as `[1.5, 2]`, count only under a name that has a role."""
        if self.roles[name].role not in ("position", "power", "level", "loss", "amplitude", "beam"):
            return ()
        cell = next((tidy(cell) for cell in cells if not is_missing(cell) and cell.strip("[] ")), "")
        items = _items(cell)
        plain = all(is_decimal(item) or is_missing(item) or item in ("-inf", "...") for item in items)
        # 1,5 and 1 234.5 are single numbers.
        several = (
            len(items) > 2 or _LIST.fullmatch(cell) or cell.count(".") > 1 or re.search("[,;|] |;| -", cell)
        )
        return (len(items),) if len(items) > 1 and plain and several and not _is_one_number(cell) else ()

    def _scan(self, numeric: list[str], worded: list[str]) -> None:
        """One pass. A column's numbers are kept up to its first text, and then the complaint about that."""
        parts: dict[str, list[Floats]] = {name: [] for name in numeric}
        seen: dict[str, dict[str, int]] = {name: {} for name in worded}
        codes: dict[str, list[Ints]] = {name: [np.empty(0, np.int64)] for name in worded}
        numbered = [self._columns[name] for series in self.roles.series() for name in series]
        every, count = [np.empty(0, np.int64)], 0
        for lines, rows in self.table.blocks():
            if (count := count + len(rows)) > MAX_ROWS:
                raise InputError(f"{self.source} passes the limit of {MAX_ROWS:,} rows. Cut it down.")
            every.append(np.array(lines))
            self._has_empty_cells = self._has_empty_cells or any(
                not row[at] and row[at] is not ABSENT for row in rows if "" in row for at in numbered
            )
            for name in list(parts):
                try:
                    parts[name].append(self.table.numbers(lines, rows, [self._columns[name]])[:, 0])
                except InputError as error:
                    del parts[name]
                    self._numbers[name] = str(error)
            # Numbers need no text beside them, and a time or an index would cost a string for each row.
            for name in [name for name in seen if name in parts]:
                del seen[name]
            for name, known in seen.items():
                column = self._columns[name]
                codes[name].append(
                    np.array([known.setdefault(row[column].strip(), len(known)) for row in rows])
                )
        self._lines = np.concatenate(every)
        self._numbers |= {name: np.concatenate([[], *blocks]) for name, blocks in parts.items()}
        self._texts |= {name: Texts(list(known), np.concatenate(codes[name])) for name, known in seen.items()}


def _items(cell: str) -> list[str]:
    listed = _LIST.fullmatch(cell := tidy(cell))
    text = re.sub(r"(?:np\.)?float\d*|[][()'\"]", " ", listed[1] if listed else cell)
    return re.split(r"\s*[,;|]\s*|\s+", text.strip()) if text.strip() else []


def _is_one_number(cell: str) -> bool:
    try:
        Numbers(comma_is_usual=False).read([cell], str)
    except InputError:
        return False
    return True
