"""Named values for each row of a file, whether it is a table or a set of arrays."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from hil.datasets.columns.roles import Roles
from hil.errors import InputError
from hil.exact.arrays import Bools, Floats, Ints
from hil.files.cells import is_missing
from hil.files.spelling import fold
from hil.files.stored import StoredArray

MAX_SIDE_COLUMNS = 8192


class Texts(NamedTuple):
    """A column of text: each different one once, in order of first appearance, and which each row has."""

    distinct: list[str]
    rows: Ints

    @classmethod
    def of(cls, texts: Iterable[str]) -> "Texts":
        seen: dict[str, int] = {}
        rows = np.fromiter((seen.setdefault(text.strip(), len(seen)) for text in texts), dtype=np.int64)
        return cls(list(seen), rows)

    def first_row(self, text: str) -> int:
        return int((self.rows == self.distinct.index(text)).argmax())


class TextError(InputError):
    """A column that was read as numbers holds text."""


class Fields(ABC):
    source: str
    noun: str
    """`column` or `array`."""
    roles: Roles
    shapes: dict[str, tuple[int, ...]]
    """For each name with values in every row, the shape of one row's: () for a single value."""
    notes: list[str]

    @property
    @abstractmethod
    def rows(self) -> int: ...

    @abstractmethod
    def place(self, row: int) -> str:
        """Names a row for a message."""

    @abstractmethod
    def numbers(self, name: str) -> Floats:
        """(R,) with NaN where missing. Raises `TextError`."""

    @abstractmethod
    def texts(self, name: str) -> Texts: ...

    @abstractmethod
    def stored(self, name: str) -> StoredArray:
        """The values of a name with several in each row."""

    @abstractmethod
    def stacked(self, names: Sequence[str], wanted: Bools) -> Floats:
        """(wanted rows, names) in a new array."""

    def expect(self, names: Collection[str]) -> None:  # noqa: B027
        """These single values will be asked for, so a table can fetch them in one pass."""

    def has_rows(self, name: str) -> bool:
        """Whether it has values for each row, even if with too many axes to be in `shapes`."""
        return name in self.shapes

    def misfit(self, name: str, wanted: str) -> InputError:
        return InputError(f"{self.source}: the {self.noun} {self.roles.listed([name])} must be {wanted}.")

    def single(self, *roles: str | None) -> list[str]:
        """The names of these roles that have one value in a row, the likeliest first."""
        return [name for name in self.roles.having(*roles) if self.shapes.get(name) == ()]

    def groups(self, name: str) -> Floats:
        """(R,) numbers for a column of numbers or names, such as the scene."""
        distinct, rows = self.texts(name)
        return group_numbers(distinct)[rows]


def group_numbers(names: list[str]) -> Floats:
    """Numbers stand for themselves; other names count up as they first appear. NaN for none."""
    try:
        return np.array([np.nan if is_missing(name) else float(name.replace(",", ".")) for name in names])
    except ValueError:
        seen: dict[str, int] = {}
        return np.array(
            [np.nan if is_missing(n) else seen.setdefault(fold(n).rstrip("."), len(seen)) for n in names]
        )
