"""The numbers in a table's cells, with a decimal point or a decimal comma."""

import math
import re
from collections.abc import Callable, Sequence

import numpy as np

from hil.errors import InputError
from hil.exact.arrays import Floats
from hil.files.spelling import quote, tidy

_MISSING = {
    "",
    "-",
    "--",
    "?",
    "na",
    "n/a",
    "null",
    "none",
    "nan",
    "#n/a",
    "#nv",
    "#div/0!",
    "#num!",
    "#value!",
}
_EITHER = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
"""A number whose one mark may stand for thousands."""
_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}([., '\u2019])\d{3}(?:\1\d{3})*(?:(?!\1)([.,])\d+)?")
_PLAINLY_POINT = re.compile(r"\.(?:\d{4}|\d{1,2}(?!\d)|\d+[eE])|(?<!\d)(?:0|\d{4,})\.")


def is_missing(cell: str) -> bool:
    return tidy(cell).lower() in _MISSING


class Numbers:
    """Reads the cells of one file, and remembers how they mark decimals."""

    def __init__(self, comma_is_usual: bool) -> None:
        self._comma_is_usual = comma_is_usual
        self._plain_marks: set[str] = set()
        self._doubts: dict[str, str] = {}

    def read(self, cells: Sequence[str], place: Callable[[int], str]) -> Floats:
        """NaN for an empty cell. Text is an error at `place(index)`."""
        joined = "\n".join(cells)
        # Once a file has shown its habit, its cells need no look of their own.
        if _PLAINLY_POINT.search(joined) and "," not in joined and "," not in self._plain_marks:
            quick: Sequence[str] | None = cells
        elif "." not in joined and ("," not in joined or self._plain_marks == {","}):
            quick = joined.replace(",", ".").split("\n")
        else:
            quick = None
        if quick is not None and len(quick) == len(cells) and "_" not in joined:
            quick = [cell or "nan" for cell in quick] if "" in quick else quick
            try:
                numbers = np.fromiter(map(float, quick), dtype=np.float64, count=len(cells))
            except ValueError:
                pass
            else:
                self._plain_marks.update("." if "." in joined else "")
                return numbers
        return np.array([self._one(cell, place, index) for index, cell in enumerate(cells)], dtype=np.float64)

    def check(self) -> None:
        """Refuse a cell such as 1,234 unless the rest of the file settles what it means."""
        marks = self._plain_marks or {"," if self._comma_is_usual and "." not in self._doubts else "."}
        for mark, place in self._doubts.items():
            if marks != {mark}:
                raise InputError(
                    f"{place}, where the {'comma' if mark == ',' else 'point'} may mark decimals or "
                    "thousands. Save the file with one decimal mark throughout, and no thousands separators."
                )

    def _one(self, cell: str, place: Callable[[int], str], index: int) -> float:
        text = tidy(cell).lower()
        if text in _MISSING:
            return math.nan
        # Spreadsheets keep a number as text behind an apostrophe, or as ="12".
        text = text.strip("'\"=").removesuffix("°").strip()
        mark = "," if "," in text else "." if "." in text else None
        doubtful = _EITHER.fullmatch(text)
        if not doubtful and (grouped := _GROUPED.fullmatch(text)):
            text = text.replace(grouped[1], "")
            mark = grouped[2] or {",": ".", ".": ","}.get(grouped[1])
        try:
            number = float(text.replace(",", ".").replace("_", "?"))
        except ValueError:
            raise InputError(
                f"{place(index)} is {quote(cell.strip())}, which is not a number. Write a plain number with "
                "no unit, leave the cell empty, or remove the row."
            ) from None
        if mark and not doubtful:
            self._plain_marks.add(mark)
        elif mark and mark not in self._doubts:
            self._doubts[mark] = f"{place(index)} is {quote(text)}"
        return number
