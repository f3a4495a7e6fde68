"""The power profile that the codebook alone predicts, for when none was measured."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from hil.arrays.codebook import Codebook
from hil.exact import maths
from hil.exact.arrays import Floats, Ints

_DIFFUSE = 0.2
"""Power that every beam is taken to get beside the best one's. Echoes fill in the pattern's nulls."""
_OFF_CENTRE = (-0.4, 0.0, 0.4)
"""Where a real path may lie within its best beam, in steps between beams."""


def overlap_of(codebook: Codebook, *, ideal: bool) -> Floats:
    """The power that each beam of the codebook's grid gets from one path along the first.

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
