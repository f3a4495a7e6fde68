"""A sequential search for the beacon: which beam to try next, and when it has been found.

The statistic is a likelihood ratio, averaged over beams, strengths, offsets and lags. Under noise it ever
reaches 1 / p with a probability of at most p, however long the search goes on and whatever beams it tries.

For a beam with n blocks, and energy E in a cell of offset and lag, the ratio is the mean over cells and block
SNRs g of exp(E g / (1 + g)) / (1 + g)^n. A beam of prior weight w is detected once that exceeds 1 / (w p).
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from hil.exact import maths
from hil.exact.arrays import Floats, Ints
from hil.phy.sync.sounding import CHIP, Beacon
from hil.phy.transforms import vertex

_BLOCK_SNRS = np.array([0.25, 1.0, 4.0, 16.0, 100.0])
"""The block SNRs g."""
_CELLS_KEPT = 256  # leaving the weaker cells out of the sum only lowers the ratio
_UNIFORM_SHARE = 0.1  # the share of the weight that is spread over all beams


class Peak(NamedTuple):
    """Where the beacon was found, from the middle of the search, with standard deviations."""

    beam: int
    offset: float
    """In cycles a sample."""
    offset_deviation: float
    lag: float
    """In samples."""
    lag_deviation: float
    block_snr: float


class BeaconSearch:
    """Every beacon of a search is as `beacon`, but for its number of blocks."""

    def __init__(
        self, beacon: Beacon, prior: Floats, false_lock: float, ignored: Iterable[float] = ()
    ) -> None:
        """`ignored` are offsets, in cycles a sample, of known spurs."""
        self._beacon = beacon
        self._weights = (1 - _UNIFORM_SHARE) * prior / max(prior.sum(), 1e-300) + _UNIFORM_SHARE / len(prior)
        self._thresholds = -maths.log(self._weights * false_lock)
        self._energies: dict[int, Floats] = {}
        self.blocks: Ints = np.zeros(len(prior), dtype=np.int64)
        """The blocks sent on each beam."""
        self._ratios = np.zeros(len(prior))
        offsets = np.arange(-beacon.steps, beacon.steps + 1) * beacon.step
        self._unmasked = np.ones(len(offsets))
        for offset in ignored:
            self._unmasked[np.abs(offsets - offset) < 4 / beacon.block] = 0.0

    def next_beam(self) -> int:
        """The largest w (1 + ratio) / (1 + n)^2. In noise, a beam's blocks then grow as sqrt(w)."""
        tried = (1 + self.blocks) * (1 + self.blocks)
        return int(np.argmax(self._weights * (1 + self._ratios) / tried))

    def add(self, beam: int, blocks: int, energies: Floats) -> Peak | None:
        total = self._energies[beam] = self._energies.get(beam, 0.0) + energies * self._unmasked[:, None]
        self.blocks[beam] += blocks
        count = int(self.blocks[beam])
        highest = np.sort(total, axis=None)[-_CELLS_KEPT:, None]
        logs = highest * (_BLOCK_SNRS / (1 + _BLOCK_SNRS)) - count * maths.log(1 + _BLOCK_SNRS)
        top = float(logs.max())
        evidence = top + float(maths.log(maths.exp(logs - top).sum() / (total.size * len(_BLOCK_SNRS))))
        self._ratios[beam] = maths.exp(min(evidence, 50.0))
        return self._peak(beam, total, count) if evidence > self._thresholds[beam] else None

    def _peak(self, beam: int, total: Floats, blocks: int) -> Peak:
        beacon = self._beacon
        row, column = divmod(int(total.argmax()), total.shape[1])
        snr = max(float(total[row, column]) - blocks, 1.0)
        # The Cramer-Rao bounds, with a floor for the interpolation. Weak blocks add by their power.
        effective_snr = snr * snr / (snr + blocks)
        return Peak(
            beam,
            _interpolated(total[:, column], row) * beacon.step,
            math.sqrt(6 / effective_snr / (maths.TAU * maths.TAU) + 1e-4) / beacon.block,
            _interpolated(total[row], column),
            math.sqrt(CHIP * CHIP / (2 * effective_snr) + 0.15),
            snr / blocks,
        )


def _interpolated(values: Floats, at: int) -> float:
    """The interpolated position of the peak at index `at`, counted from the middle of `values`."""
    between = float(vertex(*np.sqrt(values[at - 1 : at + 2]))) if 0 < at < len(values) - 1 else 0.0
    return at + between - len(values) // 2
