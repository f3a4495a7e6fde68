"""Divides a budget into rounds and slots, each with enough energy to stand out of the noise."""

import numpy as np

from hil.exact.arrays import Ints
from hil.policies.bayesian.index_allocation import compared_beams
from hil.policies.bayesian.knowledge_gradient import next_beams
from hil.policies.bayesian.likelihood import Likelihood
from hil.policies.bayesian.posterior import Posterior
from hil.policies.values import FeedbackKind, TimeBudget

IN_PLAY = 24
"""The beams that may be probed or chosen, unless more are scanned."""

_LEAST_SCANNED, _MOST_SCANNED = 16, 128
_SCAN_ENERGY = 8.0
"""Enough to tell whether a beam is strong."""
_COHERENT_SLOT_ENERGY, _LONE_SLOT_ENERGY = 2.5, 5.0
"""The least that is worth a slot, which is less if later rounds can add to it in phase."""
_INDEX_ROUND_ENERGY = 40.0
"""The least that is worth a round whose answer is an index, which hides how clear the pick was."""


def fitting(time: TimeBudget | None, budget: int, most_rounds: int) -> tuple[int, int]:
    """The pilots and the most rounds that meet the deadline. Rounds are given up before any pilot is."""
    if time is None:
        return budget, most_rounds
    pilots = time.pilots(budget)
    return pilots, min(most_rounds, time.rounds(budget))


class Pacing:
    """`snr` is that of one pilot, added over its subcarriers."""

    def __init__(
        self, likelihood: Likelihood, *, coherent: bool, feedback: FeedbackKind = "averages"
    ) -> None:
        self._likelihood, self._coherent = likelihood, coherent
        self._scan_energy = likelihood.equivalent(_SCAN_ENERGY)
        self._slot_energy = likelihood.equivalent(_COHERENT_SLOT_ENERGY if coherent else _LONE_SLOT_ENERGY)
        self._by_index = feedback == "index"
        self._round_energy = (
            likelihood.equivalent(_INDEX_ROUND_ENERGY) if self._by_index else self._slot_energy
        )

    def scanned_beams(self, snr: float, budget: int) -> int:
        """Beams that are probed whatever the hypotheses say: as many as half of the energy can test."""
        affordable = int(snr * budget / (2 * self._scan_energy))
        return min(affordable, budget, _MOST_SCANNED) if affordable >= _LEAST_SCANNED else 0

    def rounds(self, snr: float, budget: int, most: int) -> int:
        """Fewer than `most` if rounds cannot be added in phase, and would be mostly noise."""
        return most if self._coherent else max(1, min(most, int(snr * budget / self._round_energy)))

    def next_round(
        self, posterior: Posterior, snr: float, pilots: int, horizon: int, most_slots: int
    ) -> tuple[Ints, Ints]:
        """Places and repetitions (T, S) for `pilots`, with each beam valued as if it got `horizon` pilots."""
        if self._by_index:
            return compared_beams(posterior.moments(), self._likelihood, snr, pilots)
        held = posterior.energy if self._coherent else np.zeros_like(posterior.energy)
        slots = min(int(snr * pilots / self._slot_energy), pilots, most_slots, held.shape[1]) or 1
        places, shares = next_beams(posterior.moments(), self._likelihood, held, snr * horizon, slots)
        if slots == 1:  # as is usual at low SNR
            shares.fill(pilots)
            return places, shares
        repetitions = shares * (pilots // slots)
        if spare := pilots % slots:
            repetitions[:, 0] += spare
        return places, repetitions
