"""How likely a `BeamReport` is, given each slot's signal.

A slot of n pilots on K subcarriers has the amplitude r = sqrt(n K power), whose square is non-central
chi-square with the mean `signal` + K. Let F be the distribution function of r. Then

    rsrp:   L = product over slots of F(high) - F(low), with the `bounds` of the report
    index:  L = integral over the picked slot's power of its density times the other slots' F

No hypothesis gives the signal exactly, so r's deviation from sqrt(signal + K) is widened by 1 / sqrt(kept),
where `kept` is E' / E as in `likelihood`. The UE does not report interference, which counts as such an error.
"""

from functools import cache

import numpy as np

from hil.exact import maths
from hil.exact.arrays import Floats
from hil.exact.bessel import log_i0
from hil.policies.bayesian.likelihood import log_bessel
from hil.policies.feedback import BeamReport

_ROWS, _REACH, _STEPS = 128, 6, 32
_LEAST_CHANCE = 1e-13
_EDGES = np.array([-_REACH, -1.5, -1.0, -0.6, -0.2, 0.2, 0.6, 1.0, 1.5, 2.1, 2.8, _REACH])
_NODES = np.array([-1.7, -1.18, -0.77, -0.39, 0.0, 0.39, 0.78, 1.21, 1.72, 2.32, 3.0])
"""The integral's cells in that deviation, and the centre of mass of each."""


class Amplitudes:
    """The distribution of r for an array of signals."""

    def __init__(self, signal: Floats, subcarriers: int, kept: Floats | float = 1.0) -> None:
        power, table = signal + subcarriers, _distributions(subcarriers)
        self.centre, self.sharpness = np.sqrt(power), np.sqrt(kept)
        self._table = table.ravel()
        self._starts = np.minimum(np.rint(signal / power * _ROWS), _ROWS - 1).astype(np.intp) * table.shape[1]

    def below(self, amplitude: Floats) -> Floats:
        return self.deviating_less((amplitude - self.centre) * self.sharpness)

    def between(self, low: Floats, high: Floats) -> Floats:
        """A `low` of 0 is no bound."""
        return np.maximum(self.below(high) - self.below(low) * (low > 0), _LEAST_CHANCE)

    def deviating_less(self, deviation: Floats) -> Floats:
        place = (np.minimum(np.maximum(deviation, -_REACH), _REACH) + _REACH) * _STEPS
        cell = place.astype(np.intp)
        at = self._starts + cell
        left = self._table.take(at)
        chance: Floats = left + (place - cell) * (self._table.take(at + 1) - left)
        return chance


def log_likelihood(
    report: BeamReport, pilots: Floats, signal: Floats, subcarriers: int, kept: Floats | None = None
) -> Floats:
    """(T, H) ln L of a batch of reports, up to a constant in each row.

    `pilots` and `kept` are (T, S), with no pilots in an unused slot, and `signal` is (T, S, H).
    """
    kept = np.ones(pilots.shape) if kept is None else kept
    if report.rsrp_db is None:
        return maths.log(_chance_of_pick(report, pilots, signal, subcarriers, kept) + _LEAST_CHANCE)
    low, high, _ = (
        np.sqrt(each * pilots * subcarriers)[:, :, None] for each in report.bounds(pilots.shape[1])
    )
    chances = Amplitudes(signal, subcarriers, kept[:, :, None]).between(low, high)
    return np.add.accumulate(maths.log(chances) * (pilots > 0)[:, :, None], axis=1)[:, -1]


def _chance_of_pick(
    report: BeamReport, pilots: Floats, signal: Floats, subcarriers: int, kept: Floats
) -> Floats:
    pick = np.arange(len(pilots)), report.strongest
    picked = Amplitudes(signal[pick], subcarriers, kept[pick][:, None])
    chances = np.diff(picked.deviating_less(_EDGES[:, None, None]), axis=0)
    amplitudes = picked.centre + _NODES[:, None, None] / picked.sharpness
    ratios = np.sqrt(pilots / np.maximum(pilots[pick], 1)[:, None])
    for slot in range(pilots.shape[1]):
        if (rivals := (pilots[:, slot] > 0) & (pick[1] != slot)).any():
            rival = Amplitudes(signal[rivals, slot], subcarriers, kept[rivals, slot, None])
            chances[:, rivals] *= rival.below(amplitudes[:, rivals] * ratios[rivals, slot, None])
    return np.where(pilots[:, :1] > 0, np.add.accumulate(chances)[-1], 1.0)


@cache
def _distributions(subcarriers: int) -> Floats:
    """F for each share signal / (signal + K), against the deviation. The last column is repeated."""
    shares = np.arange(_ROWS)[:, None] / _ROWS
    signal = subcarriers * shares / (1 - shares)
    amplitudes = np.sqrt(signal + subcarriers) + ((np.arange(2 * _REACH * _STEPS) + 0.5) / _STEPS - _REACH)
    positive = np.maximum(amplitudes, 1e-9)
    product = 2 * np.sqrt(signal) * positive
    logs = log_i0(product) if subcarriers == 1 else log_bessel(product, subcarriers)
    logs += (2 * subcarriers - 1) * maths.log(positive) - positive * positive
    totals = np.add.accumulate(maths.exp(logs - logs.max(axis=1, keepdims=True)) * (amplitudes > 0), axis=1)
    return np.hstack([np.zeros((_ROWS, 1)), totals / totals[:, -1:], np.ones((_ROWS, 1))])
