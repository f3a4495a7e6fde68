"""How likely a measured power is, for a signal of known size and unknown phase.

A slot's `energy` E is its SNR on the best beam at the nominal SNR, added over its pilots and K subcarriers.
Its `power` P is what was measured on that scale, where noise alone gives K on average. If the beam has the
gain g and the true amplitude is a times the nominal one, then up to a constant

    ln L = log_bessel(2 a sqrt(g E' P'), K) - a^2 g E'

With E' = E and P' = P that is exact. But no hypothesis gives g exactly, so the energy saturates at
`trusted_energy` E0:  E' = E / sqrt(1 + (E / E0)^2)  and  P' = K + (P - K) E' / E.

Scores are log-likelihoods in whole steps, so their sums do not depend on order.
"""

import math

import numpy as np
from numpy.typing import NDArray

from hil.exact import maths
from hil.exact.arrays import Floats
from hil.kernels.constants import (
    CERTAIN,
    FULL_AMPLITUDE,
    FULL_GAIN,
    LEVEL_STEPS,
    NORMAL_CELLS,
    NORMAL_STEPS,
    STEPS_PER_NAT,
    TINY,
)

Singles = NDArray[np.float32]


_LEAST_SPREAD_DB, _MOST_SPREAD_DB = 1.0, 7.0
"""The SNR's standard deviation: the first is added to the stated one in quadrature, the second caps it."""
_TABLE_STEPS = 16
_CUMULATIVE = np.add.accumulate(
    maths.exp(np.square((np.arange(NORMAL_CELLS) - NORMAL_CELLS // 2) / NORMAL_STEPS) / -2)
)
NORMAL = np.rint(_CUMULATIVE * (CERTAIN / _CUMULATIVE[-1]))


class Likelihood:
    """The Rician likelihood, or the non-central chi-square for K subcarriers, at L levels of the true SNR."""

    def __init__(self, snr_spread_db: float, subcarriers: int, trusted_energy: float) -> None:
        self.subcarriers = subcarriers
        spread_db = min(
            math.sqrt(snr_spread_db * snr_spread_db + _LEAST_SPREAD_DB * _LEAST_SPREAD_DB), _MOST_SPREAD_DB
        )
        self.typical_error = float(maths.from_db(1.3 * spread_db))
        """The true SNR over the nominal one, at 1.3 standard deviations."""
        side, step = (1, 1.5) if spread_db < 1.6 else (2, 1.1) if spread_db < 3.6 else (4, 0.6)
        deviations = np.arange(-side, side + 1) * step
        self.levels = np.rint(maths.from_db(deviations * (spread_db / 2)) * LEVEL_STEPS) / LEVEL_STEPS
        """(L,) true amplitude over the nominal one."""
        steps = self.levels * LEVEL_STEPS
        self.level_powers = np.stack([np.ones_like(steps), steps, steps * steps])
        """(3, L) whole numbers, for the moments of the level."""
        self.level_scores = np.rint(deviations * deviations * (-STEPS_PER_NAT / 2))
        self.trusted_energy = self.equivalent(trusted_energy)
        largest = math.sqrt(self.trusted_energy) * self.levels[-1]
        self._largest_root = 1.25 * largest + math.sqrt(subcarriers) + 4
        grid = np.arange(int(2 * largest * self._largest_root * _TABLE_STEPS) + 2) + 0.5
        self._table = np.rint(log_bessel(grid / _TABLE_STEPS, subcarriers) * STEPS_PER_NAT).astype(np.int32)
        self._factors = (self.levels[:, None] * (2 * _TABLE_STEPS / FULL_AMPLITUDE)).astype(np.float32)
        self.kernel_tables = self._table, self._factors, self._largest_root, self.trusted_energy, subcarriers

    def equivalent(self, energy: float) -> float:
        """The energy E on K subcarriers with the same deflection, E^2 / (K + 2 E), as this has on one."""
        deflection = energy * energy / (1 + 2 * energy)
        return deflection + math.sqrt(deflection * (deflection + self.subcarriers))

    def trusted(self, energy: Floats) -> Floats:
        """E', the energy of a perfectly modelled slot that is as informative as this one."""
        return energy / np.sqrt(1 + np.square(energy / self.trusted_energy))

    def score_terms(
        self, gains: NDArray[np.uint16], power: Floats, energy: Floats, trusted: Floats
    ) -> tuple[NDArray[np.int32], Floats]:
        """`match` (T, L, H) and `cost` (T, H) of slots (T, S) whose beams have `gains` (T, S, H).

        The score of a hypothesis at a level is match - level^2 cost. A slot with no energy adds nothing.
        """
        kept = trusted / np.maximum(energy, TINY)
        root = np.minimum(np.sqrt(kept * power + (1 - kept) * self.subcarriers), self._largest_root)
        products = np.sqrt(gains, dtype=np.float32) * (root * np.sqrt(trusted)).astype(np.float32)[:, :, None]
        cells = (products[:, :, None, :] * self._factors).astype(np.intp)
        match = self._table.take(cells).sum(axis=1, dtype=np.int32)
        cost = np.rint(gains * (trusted * (STEPS_PER_NAT / FULL_GAIN))[:, :, None]).sum(axis=1)
        return match, cost


def log_bessel(x: Floats, order: int) -> Floats:
    """ln of (K - 1)! (2 / x)^(K - 1) I_(K-1)(x) for K = `order`, to within 0.15: ln I_0(x) for K = 1.

    It is the integral of I_K / I_(K-1), which is close to x / (K - 1/2 + sqrt(x^2 + c^2)).
    """
    half, corner = order - 0.5, order + 0.5 - 0.35 / order
    root = np.sqrt(x * x + corner * corner)
    return root - corner - half * maths.log((half + root) / (half + corner))


def normal_below(deviations: Singles) -> Floats:
    """The normal distribution function, in whole parts of `CERTAIN`."""
    cells = np.minimum(np.maximum(deviations * NORMAL_STEPS + len(NORMAL) // 2, 0), len(NORMAL) - 1)
    return NORMAL.take(cells.astype(np.intp))
