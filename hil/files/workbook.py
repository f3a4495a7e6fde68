"""The rows of an Excel workbook's sheets, as text. Formulas give their stored values, and no macro is run."""

import os
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from datetime import date, time
from pathlib import Path
from typing import Any

from hil.errors import InputError
from hil.files.packed import zip_members
from hil.files.stored import check_unpacked, named_damage
from hil.files.text import open_file

_KIND = "an Excel workbook"
_OLD_MARK = b"\xd0\xcf\x11\xe0"
_MOST_ROWS = 1 << 20
"""Excel's own limit."""
_MOST_HELD_BYTES = 256 << 20
"""For the parts that are held whole: all but the sheets."""


def is_workbook(path: Path, head: bytes) -> bool:
    if head.startswith(_OLD_MARK):
        return True
    if not head.startswith(b"PK\x03\x04") or not zipfile.is_zipfile(path):
        return False
    with named_damage(path, "an archive"), zipfile.ZipFile(path) as zipped:
        names = set(zipped.namelist())
    if "xl/workbook.bin" in names or {"content.xml", "mimetype"} <= names:
        raise InputError(f"{path} is a workbook of a kind that is not read. Save it as .xlsx or CSV.")
    return "xl/workbook.xml" in names


def sheet_names(path: Path, limit_bytes: int) -> list[str]:
    with _opened(path, limit_bytes) as book:
        return list(
            book.sheet_names() if hasattr(book, "biff_version") else (s.title for s in book.worksheets)
        )


def sheet_rows(path: Path, limit_bytes: int, name: str) -> Iterator[list[str]]:
    """Every row from the first, empty ones too."""
    with _opened(path, limit_bytes) as book:
        if hasattr(book, "biff_version"):
            rows = (
                [_old_value(cell, book.datemode) for cell in row]
                for row in book.sheet_by_name(name).get_rows()
            )
        else:
            book[name].reset_dimensions()  # some programs state them wrongly
            rows = book[name].iter_rows(values_only=True)
        with closing(rows):
            for _ in range(_MOST_ROWS):
                with warnings.catch_warnings(action="ignore"):  # about styles and the like
                    row = next(rows, None)
                if row is None:
                    return
                yield [_text(value) for value in row]
        raise InputError(f"{path} fills Excel's {_MOST_ROWS:,} rows, so it may have been cut short. Use CSV.")


@contextmanager
def _opened(path: Path, limit_bytes: int) -> Iterator[Any]:
    with open_file(path, limit_bytes) as file, named_damage(path, _KIND):
        if file.read(4) == _OLD_MARK:
            import xlrd

            check_unpacked(path, path.stat().st_size, _MOST_HELD_BYTES)
            with (
                open(os.devnull, "w") as log,
                xlrd.open_workbook(path, log, on_demand=True, ragged_rows=True) as book,
            ):
                yield book
            return
        import openpyxl

        with zipfile.ZipFile(file) as zipped:
            sizes = {name: size for name, size, _ in zip_members(path, zipped) if "/media/" not in name}
        check_unpacked(path, sum(sizes.values()), limit_bytes)
        held = sum(size for name, size in sizes.items() if not name.startswith("xl/worksheets/sheet"))
        check_unpacked(path, held, _MOST_HELD_BYTES)
        with warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
        with closing(book):
            yield book


def _old_value(cell: Any, date_mode: int) -> object:
    import xlrd

    if cell.ctype == xlrd.XL_CELL_DATE:
        return xlrd.xldate_as_datetime(cell.value, date_mode)
    return None if cell.ctype == xlrd.XL_CELL_ERROR else cell.value


def _text(value: object) -> str:
    if isinstance(value, float):
        text = repr(value).removesuffix(".0")
        # A number with three decimals would look as if its point might mark thousands.
        return text + "0" * (text[-4:-3] == "." and "e" not in text)
    if isinstance(value, date | time):
        return value.isoformat()
    return "" if value is None else str(int(value) if isinstance(value, bool) else value)
