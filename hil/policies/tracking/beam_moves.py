"""How a path moves among the beams when no training drive says. Beam numbers play no part in it."""

import numpy as np
from numpy.typing import NDArray

from hil.exact.arrays import Ints

MOVES = 16

_STAYS, _DOUBLE_STEPS = 6, 3
_ALIKE = 8


def beam_moves(prototypes: NDArray[np.uint8], starts: Ints) -> Ints:
    """(B, MOVES) equally likely next beams: the same, or one that is strong when this one is the best.

    `starts` (B + 1,) are the first prototype of each best beam.
    """
    beams = prototypes.shape[1]
    moves = np.tile(np.arange(beams)[:, None], MOVES)
    count = MOVES - _STAYS
    # In an order that lets every few columns span the whole distribution.
    quantiles = (np.arange(count) * 3 % count + 0.5) / count
    for beam in range(beams if beams > 1 else 0):
        powers = np.square(prototypes[starts[beam] : starts[beam + 1]], dtype=np.int64).sum(axis=0)
        powers[beam] = -1
        alike = (-powers).argsort(kind="stable")[: min(_ALIKE + 1, beams - 1)]
        excess = (powers[alike] - powers[alike[-1]] * (len(alike) > _ALIKE) + 1).astype(np.float64)
        totals = np.add.accumulate(excess * excess * excess)
        moves[beam, _STAYS:] = alike[totals.searchsorted(quantiles * totals[-1])]
    moves[:, -_DOUBLE_STEPS:] = moves[moves[:, -_DOUBLE_STEPS:], _STAYS + np.arange(_DOUBLE_STEPS)]
    return moves
