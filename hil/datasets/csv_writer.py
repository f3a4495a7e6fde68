"""Writes our CSV a row at a time, so that a collection that breaks off keeps what it measured."""

import csv
import io
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from hil.errors import InputError
from hil.files import atomic
from hil.files.spelling import as_text


def power_columns(beams: int, ue_beams: int) -> list[str]:
    """For `beams` numbers, which are pairs if the UE has several beams."""
    if ue_beams == 1:
        return [f"power_{beam}" for beam in range(beams)]
    return [f"power_tx{beam}_rx{ue_beam}" for ue_beam in range(ue_beams) for beam in range(beams // ue_beams)]


class CsvWriter:
    """A new file, or with `append` also one that this class wrote with the same columns."""

    def __init__(
        self,
        path: str | Path,
        beams: int,
        *,
        geographic: bool = False,
        columns: Sequence[str] = (),
        append: bool = False,
        ue_beams: int = 1,
    ) -> None:
        self.path, self._beams, self._columns = Path(path), beams, tuple(columns)
        position = ("lat", "lon") if geographic else ("x", "y")
        line = io.StringIO()
        csv.writer(line, lineterminator="\n").writerow(
            ["scene", *position, *map(as_text, columns), *power_columns(beams, ue_beams)]
        )
        header = line.getvalue().encode()
        if append and self.path.exists():
            self._size = self._end(header)
        else:
            atomic.write_new(self.path, header)
            self._size = len(header)
        self._file = self.path.open("r+b", buffering=0)

    def write(
        self,
        scene: int,
        position: Sequence[float],
        powers: ArrayLike,
        columns: Mapping[str, float] | None = None,
    ) -> None:
        """Add one sample with the linear power of each beam. The row is in the file whole, or not at all."""
        x, y = position
        side = [(columns or {})[name] for name in self._columns]
        numbers = (x, y, *side, *np.reshape(powers, self._beams))
        row = f"{int(scene)},{','.join(repr(float(number)) for number in numbers)}\n".encode()
        self._file.seek(self._size)
        try:
            written = 0
            while written < len(row):
                written += self._file.write(row[written:])
            self._size += len(row)
        finally:
            self._file.truncate(self._size)

    def close(self) -> None:
        with self._file:
            os.fsync(self._file.fileno())

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _end(self, header: bytes) -> int:
        """Where the next row goes."""
        with self.path.open("rb") as file:
            if file.readline(len(header) + 1) != header:
                raise InputError(
                    f"{self.path} has other columns than this collection, or was saved by another program. "
                    "Choose a new file."
                )
            file.seek(-1, os.SEEK_END)
            if file.read(1) != b"\n":
                raise InputError(f"The last line of {self.path} may be cut short. Remove it, or end it.")
            return file.tell()
