"""What an alignment's pilots say about each power profile, and about the SNR that lasts through a drive."""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from hil.bank.power_profiles import FULL_AMPLITUDE
from hil.exact import maths
from hil.exact.arrays import Floats, Ints
from hil.policies.bayesian.likelihood import STEPS_PER_NAT, Likelihood, log_bessel
from hil.policies.tracking.kernels import filter_kernels
from hil.policies.values import Conditions, Measurement, Schedule

LEVELS_DB = np.arange(-18.0, 13.0, 3.0)
"""The true SNR over the nominal one."""

_NOMINAL = 0.9
"""The chance that a drive's SNR lasts at the nominal one."""
_LEVEL_STEP, _LEVEL_JUMP = 0.01, 0.005
_DOUBT_DB = 1.5
_TRUSTED_BEAMS = 2.0
_TABLE_STEPS, _TABLE_SIZE = 8, 8192
_WEIGHTS = maths.exp(np.arange(24 * STEPS_PER_NAT) / -STEPS_PER_NAT)


class Evidence:
    """A trial's SNR is the lasting level plus the stated spread. The belief over that level is (L,)."""

    def __init__(self, conditions: Conditions, prototypes: NDArray[np.uint8], likelihood: Likelihood) -> None:
        self._coherent, self._likelihood = conditions.coherent, likelihood
        self._by_beam = np.ascontiguousarray(prototypes.T)
        self._ratios = maths.from_db(LEVELS_DB)
        gaps = LEVELS_DB[:, None] - LEVELS_DB
        spread = maths.exp(
            gaps * gaps / (-2 * (conditions.snr_spread_db * conditions.snr_spread_db + _DOUBT_DB * _DOUBT_DB))
        )
        self._spread = spread / _sums(spread.T)[:, None]
        """(lasting, trial)"""
        others = (LEVELS_DB != 0) / (1 + np.square(LEVELS_DB / 9))
        self.start = _NOMINAL * (LEVELS_DB == 0) + (1 - _NOMINAL) * others / _sums(others)
        self._anew = (self.start + 3 * others / _sums(others)) / 4
        grid = (np.arange(_TABLE_SIZE) + 0.5) / _TABLE_STEPS
        self._table = np.rint(log_bessel(grid, conditions.subcarriers) * STEPS_PER_NAT)

    def likeliest_ratio(self, level: Floats) -> float:
        return float(self._ratios[level.argmax()])

    def predict(self, level: Floats, intervals: float) -> Floats:
        step, jump = min(_LEVEL_STEP * intervals, 0.25), min(_LEVEL_JUMP * intervals, 0.5)
        beside = np.concatenate([level[:1], level[:-1]]) + np.concatenate([level[1:], level[-1:]])
        return (1 - jump) * ((1 - 2 * step) * level + step * beside) + jump * self._anew

    def weigh(
        self,
        rounds: Sequence[tuple[Schedule, Measurement]],
        snr: float,
        level: Floats,
        profiles: Ints,
        chances: Floats,
    ) -> tuple[Floats, Floats]:
        """The likelihoods of `profiles` (H,), whose prior is `chances`, and the new belief in the level."""
        beams, pilots, power = _slots(rounds, self._coherent)
        likelihood, tracked = self._likelihood, self.likeliest_ratio(level)
        energy = pilots * (snr * tracked)
        # No profile is exact, so neither one beam nor all of them together can say more than so much.
        trusted = likelihood.trusted(energy)
        excess = float(_sums(trusted)) / (_TRUSTED_BEAMS * likelihood.trusted_energy)
        share = 1 / math.sqrt(1 + excess * excess)
        kept = trusted / energy
        root = np.sqrt(kept * power + (1 - kept) * likelihood.subcarriers)
        scales, ratios = np.sqrt(trusted) / FULL_AMPLITUDE, self._ratios / tracked
        factors, costs = np.sqrt(ratios) * (2 * _TABLE_STEPS), ratios * STEPS_PER_NAT
        levels = _sums(self._spread * level[:, None])
        if kernels := filter_kernels():
            likelihoods, by_level = np.empty(len(profiles)), np.empty(len(levels))
            measured = beams, scales, root, factors, costs, share, levels
            kernels.weigh(
                self._table, _WEIGHTS, self._by_beam, *measured, profiles, chances, likelihoods, by_level
            )
        else:
            amplitudes = self._by_beam[beams].take(profiles, axis=1) * scales[:, None]
            products = (amplitudes * root[:, None])[:, None] * factors[:, None]
            match = self._table.take(np.minimum(products, _TABLE_SIZE - 1).astype(np.intp)).sum(axis=0)
            scores = (match - _sums(amplitudes * amplitudes) * costs[:, None]) * share
            joint = _WEIGHTS.take(np.minimum(scores.max() - scores, len(_WEIGHTS) - 1).astype(np.intp))
            likelihoods, by_level = _sums(joint * levels[:, None]), _sums((joint * chances).T)
        lasting = level * _sums(self._spread.T * by_level[:, None])
        return likelihoods, lasting / _sums(lasting)


def _slots(rounds: Sequence[tuple[Schedule, Measurement]], coherent: bool) -> tuple[Ints, Floats, Floats]:
    """Beams, pilots and measured power. Pilots on one beam make one slot if they add in phase."""
    beams = [beam for schedule, _ in rounds for beam in schedule.beams]
    counts = np.array([count for schedule, _ in rounds for count in schedule.repetitions], dtype=np.float64)
    sums = (
        np.concatenate([measurement.averages for _, measurement in rounds]).view(np.float64) * counts[:, None]
    )
    if coherent and len(rounds) > 1:
        slots = {beam: slot for slot, beam in enumerate(dict.fromkeys(beams))}
        places, merged = [slots[beam] for beam in beams], np.zeros((len(slots), sums.shape[1]))
        np.add.at(merged, places, sums)
        beams, counts, sums = list(slots), np.asarray(np.bincount(places, counts), np.float64), merged
    return np.array(beams), counts, _sums((sums * sums).T) / counts


def _sums(values: Floats) -> Floats:
    """Along the first axis, in order."""
    total: Floats = np.add.accumulate(values)[-1]
    return total
