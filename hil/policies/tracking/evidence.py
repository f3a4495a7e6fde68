"""The tracker's measurement model: the likelihood of each power profile, and a filter of the drive's SNR.

With L and E' as in `hil.policies.bayesian.likelihood`, and a trial's SNR level l on a grid of 3 dB,

    L(h) = sum over l of p(l) (product over slots of L(slot | h, l))^s,  s = 1 / sqrt(1 + (sum E' / (2 E0))^2)

The exponent s bounds what all slots together can prove, since a profile's errors repeat from beam to beam.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from hil.bank.power_profiles import FULL_AMPLITUDE
from hil.exact import maths
from hil.exact.arrays import Complexes, Floats, Ints
from hil.policies.bayesian.likelihood import STEPS_PER_NAT, Likelihood, log_bessel
from hil.policies.bayesian.report_likelihood import log_likelihood
from hil.policies.feedback import narrow_reports
from hil.policies.values import Conditions, Measurement, Schedule

History = Sequence[tuple[Schedule, Measurement]]

LEVELS_DB = np.arange(-18.0, 13.0, 3.0)
"""The true SNR over the nominal one."""

_NOMINAL = 0.9
"""The prior probability that a drive's mean SNR is the nominal one."""
_LEVEL_STEP, _LEVEL_JUMP = 0.01, 0.005
"""Probabilities in each interval: of a step to either next level, and of a jump to any."""
_LEAST_SPREAD_DB = 1.5
_TRUSTED_BEAMS = 2.0
_TABLE_STEPS, _TABLE_SIZE = 8, 8192
_WEIGHTS = maths.exp(np.arange(24 * STEPS_PER_NAT) / -STEPS_PER_NAT)


class Evidence:
    """A trial's SNR is the drive's level plus a normal spread in dB. `level` (L,) is a distribution."""

    def __init__(self, conditions: Conditions, prototypes: NDArray[np.uint8], likelihood: Likelihood) -> None:
        self._conditions, self._likelihood = conditions, likelihood
        self._by_beam = np.ascontiguousarray(prototypes.T)
        self._ratios = maths.from_db(LEVELS_DB)
        gaps = LEVELS_DB[:, None] - LEVELS_DB
        variance = conditions.snr_spread_db * conditions.snr_spread_db + _LEAST_SPREAD_DB * _LEAST_SPREAD_DB
        spread = maths.exp(gaps * gaps / (-2 * variance))
        self._spread = spread / _sums(spread.T)[:, None]
        """(L, L) the probability of a trial's level (column), given the drive's (row)."""
        others = (LEVELS_DB != 0) / (1 + np.square(LEVELS_DB / 9))
        self.start = _NOMINAL * (LEVELS_DB == 0) + (1 - _NOMINAL) * others / _sums(others)
        self._after_jump = (self.start + 3 * others / _sums(others)) / 4
        grid = (np.arange(_TABLE_SIZE) + 0.5) / _TABLE_STEPS
        self._table = np.rint(log_bessel(grid, conditions.subcarriers) * STEPS_PER_NAT)

    def likeliest_ratio(self, level: Floats) -> float:
        return float(self._ratios[level.argmax()])

    def predict(self, level: Floats, intervals: float) -> Floats:
        step, jump = min(_LEVEL_STEP * intervals, 0.25), min(_LEVEL_JUMP * intervals, 0.5)
        beside = np.concatenate([level[:1], level[:-1]]) + np.concatenate([level[1:], level[-1:]])
        return (1 - jump) * ((1 - 2 * step) * level + step * beside) + jump * self._after_jump

    def weigh(
        self, rounds: History, snr: float, level: Floats, profiles: Ints, chances: Floats
    ) -> tuple[Floats, Floats]:
        """The likelihoods of `profiles` (H,), whose prior is `chances`, and the posterior of the level."""
        score = self._of_averages if self._conditions.feedback == "averages" else self._of_reports
        if (scores := score(rounds, snr, self.likeliest_ratio(level), profiles)) is None:
            return np.ones(len(profiles)), level
        levels = _sums(self._spread * level[:, None])
        joint = _WEIGHTS.take(np.minimum(scores.max() - scores, len(_WEIGHTS) - 1).astype(np.intp))
        likelihoods, by_level = _sums(joint * levels[:, None]), _sums((joint * chances).T)
        posterior = level * _sums(self._spread.T * by_level[:, None])
        return likelihoods, posterior / _sums(posterior)

    def _of_reports(self, rounds: History, snr: float, tracked: float, profiles: Ints) -> Floats | None:
        """As `_of_averages`. Only the slots that were named count towards the exponent."""
        if not (reports := narrow_reports(rounds, self._conditions.codebook.beams)):
            return None
        likelihood, scores = self._likelihood, np.zeros(len(LEVELS_DB) * len(profiles))
        spent, named = np.zeros((2, len(self._by_beam)))
        for beams, pilots, report in reports:
            energy = pilots * (snr * tracked)
            np.add.at(spent, beams, energy)
            np.add.at(named, beams[report.slots], energy[report.slots])
            gains = np.square(self._by_beam[beams].take(profiles, axis=1) / FULL_AMPLITUDE)
            signal = (gains[:, None] * (pilots[:, None] * snr * self._ratios)[:, :, None]).reshape(
                1, len(beams), -1
            )
            kept = likelihood.trusted(spent[beams]) / spent[beams]
            scores += log_likelihood(
                report.rows(None), pilots[None], signal, likelihood.subcarriers, kept[None]
            )[0]
        excess = float(_sums(likelihood.trusted(named))) / (_TRUSTED_BEAMS * likelihood.trusted_energy)
        return scores.reshape(len(LEVELS_DB), -1) * (STEPS_PER_NAT / math.sqrt(1 + excess * excess))

    def _of_averages(self, rounds: History, snr: float, tracked: float, profiles: Ints) -> Floats | None:
        """(L, H) log-likelihoods in steps, or None if no narrow beam was probed."""
        beams, pilots, power = _slot_energies(rounds, self._conditions)
        if not len(beams):
            return None
        likelihood = self._likelihood
        energy = pilots * (snr * tracked)
        trusted = likelihood.trusted(energy)
        excess = float(_sums(trusted)) / (_TRUSTED_BEAMS * likelihood.trusted_energy)
        share = 1 / math.sqrt(1 + excess * excess)
        kept = trusted / energy
        root = np.sqrt(kept * power + (1 - kept) * likelihood.subcarriers)
        scales, ratios = np.sqrt(trusted) / FULL_AMPLITUDE, self._ratios / tracked
        factors, costs = np.sqrt(ratios) * (2 * _TABLE_STEPS), ratios * STEPS_PER_NAT
        amplitudes = self._by_beam[beams].take(profiles, axis=1) * scales[:, None]
        products = (amplitudes * root[:, None])[:, None] * factors[:, None]
        match = self._table.take(np.minimum(products, _TABLE_SIZE - 1).astype(np.intp)).sum(axis=0)
        scores: Floats = (match - _sums(amplitudes * amplitudes) * costs[:, None]) * share
        return scores


def narrow_slots(rounds: History, conditions: Conditions) -> tuple[Ints, Floats, Complexes]:
    """Beams (S,), effective pilots (S,) and averages (S, K) of all rounds, without the slots on wide beams.

    A wide beam's power depends on the phases between the narrow beams, which no power profile holds.
    """
    beams = np.array([beam for schedule, _ in rounds for beam in schedule.beams], dtype=np.int64)
    heard = [measurement.effective(schedule.repetitions) for schedule, measurement in rounds]
    pilots = np.concatenate([np.empty(0), *(counts for counts, _ in heard)])
    none = np.empty((0, conditions.subcarriers), dtype=np.complex128)
    averages = np.concatenate([none, *(averages for _, averages in heard)])
    narrow = beams < conditions.codebook.beams
    return beams[narrow], pilots[narrow], averages[narrow]


def _slot_energies(rounds: History, conditions: Conditions) -> tuple[Ints, Floats, Floats]:
    """Beams, pilots and measured energy. Pilots on one beam make one slot if they add in phase."""
    beams, counts, averages = narrow_slots(rounds, conditions)
    sums = np.ascontiguousarray(averages).view(np.float64) * counts[:, None]
    slots = {beam: slot for slot, beam in enumerate(dict.fromkeys(beams.tolist()))}
    if conditions.coherent and len(slots) < len(beams):
        places, merged = [slots[beam] for beam in beams.tolist()], np.zeros((len(slots), sums.shape[1]))
        np.add.at(merged, places, sums)
        beams, counts, sums = np.array([*slots]), np.asarray(np.bincount(places, counts), np.float64), merged
    return beams, counts, _sums((sums * sums).T) / counts


def _sums(values: Floats) -> Floats:
    """Along the first axis, in order."""
    total: Floats = np.add.accumulate(values)[-1]
    return total
