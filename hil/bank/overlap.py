"""The power profile that the codebook alone predicts, for when none was measured."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hil.arrays.codebook import Codebook
from hil.arrays.own_codebook import OwnCodebook
from hil.arrays.pairs import UeCodebook
from hil.exact import maths
from hil.exact.arrays import Floats, Ints

_DIFFUSE = 0.2
"""Power that every beam is taken to get beside the best one's. Echoes fill in the pattern's nulls."""
_OFF_CENTRE = (-0.4, 0.0, 0.4)
"""Where a real path may lie within its best beam, in steps between beams."""
_CHUNK_VALUES = 1 << 18


class Overlap:
    """What each beam gets from a path along another, for any codebook, without a table of all against all.

    `ideal` is as for `overlap_of`. Pairs overlap by the product of their two ends.
    """

    def __init__(self, codebook: Codebook, *, ideal: bool) -> None:
        self._codebook = codebook
        ends = [codebook] if codebook.ue is None else [codebook.base_station, codebook.ue]
        self._ends = [_end(end.narrow if isinstance(end, UeCodebook) else end, ideal) for end in ends]
        self.orthogonal = all(orthogonal for _, orthogonal in self._ends)
        """Whether a path along one beam reaches no other."""

    def __call__(self, best: Ints, beams: Ints) -> Floats:
        """The power of `beams` over that of `best`, from 0 to 1, for a path along `best`. They broadcast."""
        if len(self._ends) == 1:
            return self._ends[0][0](best, beams)
        ends = zip(self._ends, self._codebook.split(best), self._codebook.split(beams), strict=True)
        base_station, ue = (overlap(own, others) for (overlap, _), own, others in ends)
        return base_station * ue


def predicted_amplitudes(overlap: Overlap, best: Ints, beams: int, full: int) -> NDArray[np.uint8]:
    """(len(best), beams) power profiles as the bank holds them: `full` at the best beam, else less."""
    amplitudes = np.empty((len(best), beams), dtype=np.uint8)
    step = max(1, _CHUNK_VALUES // beams)
    for start in range(0, len(best), step):
        powers = overlap(best[start : start + step, None], np.arange(beams))
        amplitudes[start : start + step] = np.minimum(np.rint(np.sqrt(powers) * full), full - 1)
    amplitudes[np.arange(len(best)), best] = full
    return amplitudes


def _end(codebook: Codebook, ideal: bool) -> tuple[Callable[[Ints, Ints], Floats], bool]:
    """The overlap within one array, and whether there is none."""
    if not isinstance(codebook, OwnCodebook):
        table = overlap_of(codebook, ideal=ideal)
        return partial(between, table), np.count_nonzero(table > 1e-5) == 1
    gains, served = codebook.survey[1], codebook.served[:, :1] if ideal else codebook.served[:, 1:]
    orthogonal = ideal and bool(((gains > 1e-5 * gains.max(axis=0)).sum(axis=0)[served] == 1).all())

    def overlap(best: Ints, beams: Ints) -> Floats:
        total = sum(
            np.minimum(gains[beams, at] / gains[best, at], 1) for at in np.moveaxis(served[best], -1, 0)
        )
        mean = np.asarray(total) / served.shape[1]
        return mean if orthogonal else _DIFFUSE + (1 - _DIFFUSE) * mean

    if codebook.beams**2 > _CHUNK_VALUES:
        return overlap, orthogonal
    held = overlap(np.arange(codebook.beams)[:, None], np.arange(codebook.beams))
    return lambda best, beams: held[best, beams], orthogonal


def overlap_of(codebook: Codebook, *, ideal: bool) -> Floats:
    """The power that each beam of a DFT codebook's grid gets from one path along the first.

    With `ideal` the path is on the beam's axis, and an orthogonal codebook gives the paper's model: one
    beam has all the power.
    """
    offsets = (0.0,) if ideal else _OFF_CENTRE
    down = _pattern(codebook.rows, codebook.grid[0], offsets)
    table = down[:, None] * _pattern(codebook.elements, codebook.grid[1], offsets)
    orthogonal = np.count_nonzero(table > 1e-5) == 1
    return table if orthogonal else _DIFFUSE + (1 - _DIFFUSE) * table


def between(table: NDArray[Any], first: Ints, second: Ints) -> NDArray[Any]:
    """What beams `first` get from paths along beams `second`, by a table like that of `overlap_of`."""
    rows, columns = table.shape
    return table[(first // columns - second // columns) % rows, (first - second) % columns]


def _pattern(elements: int, points: int, offsets: tuple[float, ...]) -> Floats:
    """The mean power of each of `points` DFT beams over that of the first, for paths near the first."""
    total = np.zeros(points)
    for offset in offsets:
        turns = (np.arange(points) - offset) / (2 * points)
        above, below = maths.phasor(turns * elements).imag, maths.phasor(turns).imag
        power = np.square(np.divide(above, below, out=np.full(points, float(elements)), where=turns != 0))
        total += power / power[0]
    return total / len(offsets)
