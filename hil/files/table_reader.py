"""A table as a person or a program saved it: text, a workbook or GPX. Rows are streamed, so its size costs
no memory."""

import csv
import itertools
import re
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from hil.errors import HilWarning, InputError
from hil.exact.arrays import Bools, Floats
from hil.files import gpx, workbook
from hil.files.cells import Numbers
from hil.files.packed import open_packed_text
from hil.files.spelling import fold, is_decimal, quote, suggest, tidy
from hil.files.text import open_file

MAX_LINE_CHARACTERS = 1 << 20
MAX_TITLE_LINES = 100
_DELIMITERS = ",;\t| "
_TOTALS = {"total", "totals", "total:", "grand total", "sum", "mean", "average"}
_UNIT = re.compile(r"[cmk]?m|ft|deg(rees)?|°|rad|db[mw]?|m?w|m?s|m/s|km/h|[kmg]?hz|%")
_BLOCK_CELLS = 1 << 15
_LOOKED_AT_ROWS = 20
_ROWS_OF_A_TABLE = 20
"""Fewer may be a list of settings above the table."""

Score = Callable[[list[str]], int]
_Rows = Iterator[tuple[int, list[str]]]


class _Absent(str):
    pass


ABSENT = _Absent()
"""The empty cell that fills up a line of text with fewer cells than the header."""


class NoHeaderError(InputError):
    """No line near the top of the file names the columns that were looked for."""


def column_name(cell: str) -> str:
    """`Power 0`, `power-0` and `power[0]` are `power_0`; `X (m)` is `x_m`; `rssi_-45` is `rssi_minus45`."""
    return fold(re.sub(r"(?<![^\W_])-(?=\d)", "minus", re.sub(r"[][()\"'#]", " ", tidy(cell)))).strip("_")


class Table:
    """`is_header` scores a line's column names. The first line with the top score above 0 is the header."""

    def __init__(self, path: Path, limit_bytes: int, is_header: Score, sheet: str | None = None) -> None:
        self.path, self._limit_bytes = path, limit_bytes
        self.notes: list[str] = []
        self._where, self._delimiter, self._row_names = f"{path}, line", ",", False
        self._cells: Callable[[], Iterable[list[str]]] | None = None
        with open_file(path, limit_bytes) as file:
            head = file.read(4096)
        if workbook.is_workbook(path, head):
            self._open_sheet(is_header, sheet)
        elif gpx.is_gpx(head.replace(b"\0", b"").decode("ascii", errors="ignore")):
            points = gpx.gpx_rows(path, self.notes)
            self._cells, self._where = partial(iter, points[1:]), f"{path}, point"
            self.header_line, self.labels = 0, points[0]
        else:
            self._find_header(is_header)
        self.names = _names(self.labels)
        self._header_names, self._last_header_line = self.names, self.header_line
        self._numbers = Numbers(comma_is_usual=self._delimiter == ";")
        self._look_below()
        seen = set()
        for name in filter(None, self.names):
            if name in seen:
                raise InputError(
                    f"{self.place(self.header_line)}: two columns are called {quote(name)}. Rename one."
                )
            seen.add(name)

    def place(self, line: int) -> str:
        return f"{self._where} {line}"

    def rows(self) -> _Rows:
        """Line numbers and cells, passing over empty rows, comments and repeats of the header."""
        width, padding = len(self.names), [ABSENT if self._cells is None else ""] * len(self.names)
        for line, cells in self._filled_rows():
            if cells[0].strip().lower() in _TOTALS:
                raise InputError(f"{self.place(line)} looks like a row of totals. Remove it.")
            cells = cells[1:] if self._row_names else cells
            if len(cells) > width and self._cells is None and "".join(cells[width:]).strip():
                raise InputError(
                    f"{self.place(line)} has {len(cells)} cells, but the header has {width}. "
                    "If commas mark decimals, save the file with semicolons between the cells."
                )
            yield line, cells if len(cells) == width else (cells + padding)[:width]

    def blocks(self, wanted: Bools | None = None) -> Iterator[tuple[Sequence[int], Sequence[list[str]]]]:
        """The rows, or those of a mask, a few hundred at a time: their line numbers, and their cells."""
        rows = self.rows() if wanted is None else itertools.compress(self.rows(), wanted)
        while block := list(itertools.islice(rows, max(1, _BLOCK_CELLS // len(self.names)))):
            yield [line for line, _ in block], [cells for _, cells in block]
        self._numbers.check()

    def numbers(self, lines: Sequence[int], rows: Sequence[list[str]], columns: Sequence[int]) -> Floats:
        """(rows, columns) of one block, with NaN for an empty cell."""

        def place(index: int) -> str:
            row, column = divmod(index, len(columns))
            return f"{self.place(lines[row])}: {quote(self.names[columns[column]])}"

        cells = [row[column] for row in rows for column in columns]
        return np.reshape(self._numbers.read(cells, place), (len(rows), len(columns)))

    def _filled_rows(self) -> _Rows:
        if self._cells is None:
            rows = self._text_rows()
        else:
            rows = itertools.islice(enumerate(self._cells(), start=1), self._last_header_line, None)
        for line, cells in rows:
            first = cells[0].strip() if cells else ""
            if first[:1].isdigit() or not self._is_filler(first, cells):
                yield line, cells

    def _text_rows(self) -> _Rows:
        end = start = self._last_header_line
        reader = _reader(itertools.islice(self._lines(), start, None), self._delimiter)
        try:
            for cells in reader:
                line, end = end + 1, start + reader.line_num
                if end > line:
                    self._check_quotes(line, cells)
                yield line, cells
        except csv.Error as error:
            raise InputError(f"{self.place(end + 1)}: {error}. Check the quotes.") from None

    def _is_filler(self, first: str, cells: list[str]) -> bool:
        if first.startswith("#") and not re.match(r"#(\d|[A-Z/0]+[!?]?$)", first):  # not "#3" or "#N/A"
            return True
        if not "".join(cells).strip().strip("`") or (first[:3] in ("", "---", ":--") and _is_rule(cells)):
            return True
        return column_name(first) == self._header_names[0] and _names(cells) == self._header_names

    def _check_quotes(self, line: int, cells: list[str]) -> None:
        """A note may span lines, but one that holds whole rows has lost its closing quote."""
        for text in (text for text in cells if not text.startswith("[") or not text.endswith("]")):
            if any(part.count(self._delimiter) >= len(self.names) - 1 for part in text.split("\n")[1:]):
                raise InputError(f"{self.place(line)}: a quote opens here and takes in the rows below.")

    def _lines(self) -> Iterator[str]:
        with open_packed_text(self.path, self._limit_bytes) as file:
            while line := file.readline(MAX_LINE_CHARACTERS):
                if len(line) == MAX_LINE_CHARACTERS:
                    raise InputError(
                        f"{self.path} has a line of over {MAX_LINE_CHARACTERS:,} characters. "
                        "Write one sample on each line."
                    )
                yield line.lstrip("\ufeff\x1a")

    def _find_header(self, is_header: Score) -> None:
        lines = list(itertools.islice(self._lines(), MAX_TITLE_LINES + 1))
        if re.match(r'\s*(\[\s*)?\{\s*"', "".join(lines[:3])):
            raise InputError(f"{self.path} is JSON, which is not read. Write its records as CSV.")
        best, rows_below = (0, False, False, 0), 0
        self.labels = []
        for number, line in enumerate(lines[:MAX_TITLE_LINES], start=1):
            cells = _split(line.strip(), self._delimiter)
            rows_below += len(cells) >= len(_names(self.labels)) > 1 and any(
                map(is_decimal, map(str.strip, cells))
            )
            if rows_below > _ROWS_OF_A_TABLE and best[1]:
                break  # the table has begun, whatever its cells say
            below = next((each for each in lines[number:] if each.strip()), line).strip()
            for delimiter, cells, score in _readings(line, is_header):
                fits = len(_names(_split(below, delimiter))) - len(_names(cells)) in (0, 1)
                # With spaces, a title that mentions x and y may pass for the header below it.
                spaced = delimiter == " "
                key = (score if fits or not spaced else 1, fits, not spaced, number if spaced else -number)
                if key > best and _names(cells) != _names(self.labels):
                    best, self.header_line, self._delimiter, self.labels = key, number, delimiter, cells
                    rows_below = 0
        if not best[0]:
            first = next((line.strip() for line in lines if line.strip()), "")
            raise NoHeaderError(
                f"{self.path} starts with {quote(first)}" if first else f"{self.path} is empty"
            )

    def _open_sheet(self, is_header: Score, wanted: str | None) -> None:
        sheets = workbook.sheet_names(self.path, self._limit_bytes)
        chosen = [name for name in sheets if wanted is None or fold(name) == fold(wanted)]
        if not chosen:
            raise InputError(f"{self.path} has no sheet {quote(wanted)}. {suggest(wanted or '', sheets)}")
        found = {}
        for name in chosen:
            with closing(workbook.sheet_rows(self.path, self._limit_bytes, name)) as rows:  # type: ignore[type-var]
                top = enumerate(itertools.islice(rows, MAX_TITLE_LINES), start=1)
                scored = [
                    (is_header(_names(cells)), -number, cells) for number, cells in top if not _is_data(cells)
                ]
            if scored and max(scored)[0]:
                found[name] = max(scored)
        if not found:
            raise NoHeaderError(f"{self.path} has the sheets {', '.join(map(quote, chosen))}")
        name, *rivals = (name for name in found if found[name][0] == max(found.values())[0])
        self._cells = partial(workbook.sheet_rows, self.path, self._limit_bytes, name)
        self._where = f"{self.path}, sheet {quote(name)}, row"
        self.header_line, self.labels = -found[name][1], found[name][2]
        self.notes += [f"Read from the sheet {quote(name)}; dataset.part names another."] * (len(sheets) > 1)
        if rivals:
            warnings.warn(
                f"{self.path}: only the sheet {quote(name)} is read, and not "
                f"{', '.join(map(quote, rivals))}. Join them in one sheet, or for a dataset choose one with "
                "dataset.part.",
                HilWarning,
                stacklevel=2,
            )

    def _look_below(self) -> None:
        """For a row of units under the names, and for the row names that R writes with no cell above them."""
        top = list(itertools.islice(self._filled_rows(), _LOOKED_AT_ROWS))
        units = [cell.strip("()[] -") for cell in top[0][1]] if top else []
        named = sum(bool(_UNIT.fullmatch(unit.lower())) for unit in units)
        if units and (named > 1 or named == sum(map(bool, units))) and not any(map(is_decimal, units)):
            pairs = itertools.zip_longest(
                self.labels[: len(self.names)], units[: len(self.names)], fillvalue=""
            )
            self.labels = [_with_unit(label, unit) for label, unit in pairs]
            self.names, self._last_header_line = _names(self.labels), top[0][0]
        elif top and self._cells is None and all(len(_names(row)) == len(self.names) + 1 for _, row in top):
            firsts = [row[0] for _, row in top]
            lines = list(itertools.islice(self._lines(), self.header_line - 1, top[0][0]))
            counted = firsts == [str(number + 1) for number in range(len(top))] and len(top) > 2
            quoted = lines[0].startswith('"') and (lines[-1].startswith('"') or self._delimiter != ",")
            self._row_names = len(set(firsts)) == len(firsts) and (counted or quoted)


def _with_unit(label: str, unit: str) -> str:
    said = column_name(label).endswith(f"_{column_name(unit)}")
    return f"{label} ({unit})" if _UNIT.fullmatch(unit.lower()) and not said else label


def _reader(lines: Any, delimiter: str) -> Any:
    return csv.reader(lines, delimiter=delimiter, skipinitialspace=True)


def _split(line: str, delimiter: str) -> list[str]:
    try:
        return next(_reader([line], delimiter), [])
    except csv.Error:
        return []


def _readings(line: str, is_header: Score) -> list[tuple[str, list[str], int]]:
    """Each delimiter under which a line may be a header, with its cells and its score."""
    found: list[tuple[str, list[str], int]] = []
    for delimiter in _DELIMITERS if re.search(r"[^\W\deE]|^\W*(0\W+)?1\W+2\W+3", line) else ():
        cells = _split(line.lstrip("#% "), delimiter)
        if delimiter == " " and any(len(_names(others)) > 1 for _, others, _ in found):
            break
        if (
            (len(cells) > 1 or delimiter == ",")
            and not _is_data(cells)
            and (score := is_header(_names(cells)))
        ):
            found.append((delimiter, cells, score))
    return found


def _is_data(cells: list[str]) -> bool:
    """Fractions that neither rise nor fall throughout are readings. A header may list angles."""
    numbers = [float(cell) for cell in map(str.strip, cells[:64]) if is_decimal(cell)]
    steps = np.diff(numbers)
    return any(number % 1 for number in numbers) and (
        len(numbers) < 4 or not ((steps > 0).all() or (steps < 0).all())
    )


def _is_rule(cells: list[str]) -> bool:
    """Such as the dashes under the header of a Markdown table."""
    return "---" in (text := "".join(cells)) and not text.strip("-:+ \t")


def _names(cells: list[str]) -> list[str]:
    names = [column_name(cell) for cell in cells]
    while names and not names[-1]:
        names.pop()
    return names
