"""Tells the plain beacon from other tones: it hops, and they do not.

With `waveform.scramble` each plain beacon goes out on a pseudo-random frequency within 1/32 of the sample
rate of the pilots'. With the hops undone, only our own beacons add up in one cell of the search.
"""

import math
from collections import deque

import numpy as np

from hil.exact import maths
from hil.exact.arrays import Floats
from hil.phy.sync.sounding import Beacon
from hil.phy.transforms import moving_sum

MOST_BLOCKS = 4
"""In one hop, so that a tone cannot add much to any one cell."""
_REMEMBERED, _STEADY = 8, 3.5
"""A frequency holds a tone if two of so many captures had this energy a block there, over the noise."""
_NEARBY, _FLAT = 64, 1.1
"""Cells on each side that give the noise at a frequency, and its excess from which it counts as coloured."""
_MOST_EXCESS = 13.0
"""Of one block's energy over the noise. It is too little for a detection, so no single burst gives one."""


class Hops:
    """The hops of one search, whose cells are those of `beacon`."""

    def __init__(self, beacon: Beacon) -> None:
        self._widest = min(beacon.block // 16, beacon.block // 2 - 1 - beacon.steps)
        self._earlier = deque[Floats](maxlen=_REMEMBERED + 1)

    def hopped(self, beacon: Beacon) -> Beacon:
        """On the frequency that its key draws, and heard over all those that it might have drawn."""
        hop = beacon.key % (2 * self._widest + 1) - self._widest
        return beacon._replace(hop=hop, steps=beacon.steps + self._widest)

    def undone(self, hopped: Beacon, energies: Floats) -> Floats:
        """The energies in the cells of the search, less what stood on their frequencies before."""
        self._earlier.append(energies / hopped.blocks)
        if len(self._earlier) > 1:
            before = np.sort(np.array(self._earlier)[:-1], axis=0)[-2:][0]
            energies = energies / np.where(before > _STEADY, before, 1.0)
        energies = energies / np.maximum(_local_noise(energies, hopped.blocks) / _FLAT, 1.0)
        cells = energies[self._widest + hopped.hop : len(energies) - self._widest + hopped.hop]
        # The limit is soft, so that a strong beacon's peak still stands above its sidelobes.
        most = hopped.blocks + _MOST_EXCESS * math.sqrt(hopped.blocks)
        return np.minimum(cells, most) + maths.log(np.maximum(cells / most, 1.0)) / 8


def _local_noise(energies: Floats, blocks: int) -> Floats:
    """From the geometric mean of the nearby cells, which one peak hardly moves.

    For n blocks of noise that mean is exp(digamma(n)), or about n - 1/2 + 1 / (16 n).
    """
    logs = moving_sum(maths.log(np.maximum(energies, 1e-9)), _NEARBY, _NEARBY)
    means = logs / moving_sum(np.ones_like(energies), _NEARBY, _NEARBY)
    return maths.exp(means) / (blocks - 0.5 + 1 / (16 * blocks))
