"""Successive halving, the fixed-budget bandit algorithm, with beams as the arms."""

import numpy as np

from hil.errors import InputError
from hil.exact import maths
from hil.exact.order import leading
from hil.method.detector import slot_powers
from hil.policies.interface import Alignments, Beliefs, Conditions, Decisions, Policy, Schedules
from hil.policies.paper.one_round import likeliest


class Halving(Policy):
    """Shares the budget equally among ceil(log2 n) rounds, each of which drops the weaker half of the beams.

    Pilots are scarce here, so every survivor gets at least one, what a round leaves passes to the next, and
    earlier rounds still count: as amplitudes if the rounds are coherent, and as energies if not.
    """

    def __init__(self, conditions: Conditions, candidates: int | None = None) -> None:
        """`candidates` starts from that many of the likeliest beams, instead of all."""
        super().__init__(conditions)
        if candidates is not None and candidates < 1:
            raise InputError(f"policy_options.halving.candidates is {candidates}. Give at least 1.")
        self._by_prior = candidates is not None
        self._count = min(candidates or conditions.budget, conditions.codebook.beams)
        while sum(_survivors(self._count)) > conditions.budget:
            self._count -= 1

    def align_many(self, beliefs: Beliefs) -> Alignments:
        conditions = self.conditions
        if self._by_prior:
            beams = likeliest(beliefs.prior, beliefs.raw_prior, self._count)
        else:
            beams = np.tile(conditions.codebook.tree.spread(self._count), (len(beliefs), 1))
        rows = np.arange(len(beliefs))[:, None]
        sums = np.zeros((*beams.shape, conditions.subcarriers), dtype=np.complex128)
        scores = np.zeros(beams.shape)
        sizes, left = _survivors(self._count), conditions.budget
        for done, size in enumerate(sizes):
            allowance = min(left // (len(sizes) - done), left - sum(sizes[done + 1 :]))
            count = max(1, allowance // size)
            left -= count * size
            averages = (yield Schedules(beams, np.full(beams.shape, count))).averages
            if conditions.coherent:
                sums += maths.compose(count * averages.real, count * averages.imag)
                scores = slot_powers(sums)
            else:
                scores += count * slot_powers(averages)
            kept = leading(scores, (size + 1) // 2)
            beams, sums, scores = beams[rows, kept], sums[rows, kept], scores[rows, kept]
        return Decisions(beams[:, 0])


def _survivors(count: int) -> list[int]:
    """The number of beams in each round. A lone beam has one round too, so that the UE hears it."""
    sizes = [count]
    while sizes[-1] > 2:
        sizes.append((sizes[-1] + 1) // 2)
    return sizes
