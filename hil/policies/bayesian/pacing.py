"""How many beams and rounds a budget affords. `snr` is that of one pilot, added over its subcarriers."""

from hil.policies.bayesian.likelihood import Likelihood
from hil.policies.values import Conditions

IN_PLAY = 24
"""The beams that may be probed or chosen, unless more are scanned."""

_LEAST_SCANNED, _MOST_SCANNED = 16, 128
_SCAN_ENERGY = 8.0
"""Enough to tell whether a beam is strong."""
_COHERENT_SLOT_ENERGY, _LONE_SLOT_ENERGY = 2.5, 5.0


def scanned_beams(conditions: Conditions, likelihood: Likelihood, snr: float) -> int:
    """Beams that are probed whatever the hypotheses say: as many as half of the energy can test."""
    affordable = int(snr * conditions.budget / (2 * likelihood.equivalent(_SCAN_ENERGY)))
    return min(affordable, conditions.budget, _MOST_SCANNED) if affordable >= _LEAST_SCANNED else 0


def slot_energy(conditions: Conditions, likelihood: Likelihood) -> float:
    """The least that is worth a slot, which is less if later rounds can add to it in phase."""
    return likelihood.equivalent(_COHERENT_SLOT_ENERGY if conditions.coherent else _LONE_SLOT_ENERGY)


def useful_rounds(conditions: Conditions, likelihood: Likelihood, snr: float, most: int) -> int:
    if conditions.coherent:
        return most
    # Short slots that cannot be added in phase are mostly noise.
    return max(1, min(most, int(snr * conditions.budget / slot_energy(conditions, likelihood))))
