"""Tells the plain beacon from other tones: it hops, and they do not.

With `waveform.scramble` each plain beacon goes out on a pseudo-random frequency within 1/32 of the sample
rate of the pilots'. With the hops undone, only our own beacons add up in one cell of the search.
"""

import math

import numpy as np

from hil.exact import maths
from hil.exact.arrays import Floats
from hil.phy.sync.sounding import Beacon

_STEADY = 1.5
"""A block's energy, over the noise, above which two captures in a row hold a tone."""
_MOST_EXCESS = 13.0
"""Of one block's energy over the noise. It is too little for a detection, so no single burst gives one."""


class Hops:
    """The hops of one search, whose cells are those of `beacon`."""

    def __init__(self, beacon: Beacon) -> None:
        self._widest = min(beacon.block // 16, beacon.block // 2 - 1 - beacon.steps)
        self._earlier: list[Floats] = []

    def hopped(self, beacon: Beacon) -> Beacon:
        """On the frequency that its key draws, and heard over all those that it might have drawn."""
        hop = beacon.key % (2 * self._widest + 1) - self._widest
        return beacon._replace(hop=hop, steps=beacon.steps + self._widest)

    def undone(self, hopped: Beacon, energies: Floats) -> Floats:
        """The energies in the cells of the search, less what stood on their frequencies before."""
        earlier, self._earlier = self._earlier, [*self._earlier[-1:], energies / hopped.blocks]
        if earlier:
            energies = energies / np.maximum(np.minimum(earlier[0], earlier[-1]) / _STEADY, 1.0)
        cells = energies[self._widest + hopped.hop : len(energies) - self._widest + hopped.hop]
        # The limit is soft, so that a strong beacon's peak still stands above its sidelobes.
        most = hopped.blocks + _MOST_EXCESS * math.sqrt(hopped.blocks)
        return np.minimum(cells, most) + maths.log(np.maximum(cells / most, 1.0)) / 2
