"""Text with numbers and no header, as numpy's savetxt and MATLAB's writematrix save a matrix."""

import itertools
import re
from pathlib import Path

import numpy as np

from hil.files.cells import is_missing
from hil.files.spelling import is_decimal, tidy
from hil.files.stored import LIMIT_BYTES, StoredArray, check_unpacked
from hil.files.table_reader import MAX_TITLE_LINES, NoHeaderError, Score, Table


class _BareTable(Table):
    def _find_header(self, is_header: Score) -> None:
        for number, line in enumerate(itertools.islice(self._lines(), MAX_TITLE_LINES)):
            for delimiter in ";\t|, ":
                cells = re.split(" +" if delimiter == " " else re.escape(delimiter), line.strip())
                cells = [tidy(cell).strip('"').replace(",", ".", delimiter in ";\t|") for cell in cells]
                if any(map(is_decimal, cells)) and all(map(_is_number, cells)):
                    self.header_line, self._delimiter = number, delimiter
                    self.labels = [f"column {at + 1}" for at in range(len(cells) - (not cells[-1]))]
                    return
            words = line.split()
            is_title = not re.search(r"[,;\t|]", line.strip().rstrip(",;|")) and not any(
                map(is_decimal, words)
            )
            if not is_title and not line.lstrip().startswith(("#", "%")):
                break
        raise NoHeaderError(str(self.path))

    def _open_sheet(self, is_header: Score, wanted: str | None) -> None:
        raise NoHeaderError(str(self.path))

    def _look_below(self) -> None:
        """There are no units or row names to find."""


def open_bare(path: Path, limit_bytes: int) -> Table | None:
    """None unless its first line, titles and comments aside, is all numbers."""
    try:
        return _BareTable(path, limit_bytes, lambda _: 0)
    except NoHeaderError:
        return None


def read_bare(table: Table) -> StoredArray:
    blocks, held = [], 0
    for lines, rows in table.blocks():
        blocks.append(table.numbers(lines, rows, range(len(table.names))))
        check_unpacked(table.path, held := held + blocks[-1].nbytes, LIMIT_BYTES)
    return StoredArray.of(np.concatenate(blocks))


def _is_number(cell: str) -> bool:
    return is_decimal(cell) or is_missing(cell) or cell.lower().lstrip("+-") == "inf"
