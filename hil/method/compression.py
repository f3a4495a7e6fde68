"""Repetition counts as a least-squares line, in whole numbers so that both ends floor it alike."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Self, TypeVar

import numpy as np

from hil.arrays.codebook import MAX_BEAMS
from hil.errors import InputError
from hil.exact.arrays import Ints

_Whole = TypeVar("_Whole", int, Ints)
_REMEMBERED = 1024


@dataclass(frozen=True)
class Line:
    """Three whole numbers that fix the paper's beta_0, beta_1 and S exactly."""

    size: int
    """S, the number of counts."""
    total: int
    """The sum of the counts r_1..r_S. Those that the line decodes to never sum to more."""
    moment: int
    """The sum of (2j - S - 1) r_j, held to where the low end of the line is at least 1."""

    def __post_init__(self) -> None:
        if not 1 <= self.size <= MAX_BEAMS or abs(self.moment) > _steepest(self.size, self.total):
            raise InputError(f"{self} does not give a pilot to each of 1 to {MAX_BEAMS} beams. Use Line.fit.")

    @classmethod
    def fit(cls, repetitions: Sequence[int]) -> Self:
        """The line through counts that are each at least 1."""
        counts = [int(count) for count in repetitions]
        size, total = len(counts), sum(counts)
        moment = sum(_lever(slot, size) * count for slot, count in enumerate(counts))
        limit = _steepest(size, total)
        return cls(size, total, max(-limit, min(moment, limit)))

    def decode(self) -> tuple[int, ...]:
        """The counts that both ends use: the floor of the line at each slot."""
        return _heights(self.size, self.total, self.moment)


@lru_cache(maxsize=_REMEMBERED)
def compress(repetitions: tuple[int, ...]) -> Line:
    """`Line.fit`, remembered: a run sends the same few hundred counts again and again."""
    return Line.fit(repetitions)


def compress_many(repetitions: Ints) -> Ints:
    """`Line.fit(row).decode()` for each row of (T, S), where unused slots come last and hold 0."""
    used = repetitions > 0
    slots = np.arange(repetitions.shape[1])
    size, total = used.sum(axis=1, keepdims=True), repetitions.sum(axis=1, keepdims=True)
    moment = (_lever(slots, size) * repetitions).sum(axis=1, keepdims=True)
    limit = _steepest(size, total)
    return _height(slots, size, total, np.clip(moment, -limit, limit)) * used


def _lever(slot: _Whole, size: _Whole) -> _Whole:
    """Twice the distance of a slot from the middle."""
    return 2 * slot + 1 - size


def _steepest(size: _Whole, total: _Whole) -> _Whole:
    return (total - size) * (size + 1) // 3


@lru_cache(maxsize=_REMEMBERED)
def _heights(size: int, total: int, moment: int) -> tuple[int, ...]:
    return tuple(_height(slot, size, total, moment) for slot in range(size))


def _height(slot: _Whole, size: _Whole, total: _Whole, moment: _Whole) -> _Whole:
    scatter = size * size - 1 + (size == 1)  # one count has no slope, and must not divide by 0
    return (total * scatter + 3 * moment * _lever(slot, size)) // (size * scatter)
