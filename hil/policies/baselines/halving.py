"""Successive halving, the fixed-budget bandit algorithm, with beams as the arms."""

import numpy as np

from hil.errors import InputError
from hil.exact import maths
from hil.exact.order import leading
from hil.method.detector import slot_powers
from hil.policies.feedback import REPORTED, named_powers
from hil.policies.interface import (
    Alignments,
    BeamReport,
    Beliefs,
    Conditions,
    Decisions,
    OutOfTimeError,
    Policy,
    Schedules,
)
from hil.policies.paper.one_round import likeliest
from hil.policies.values import RANKED


class Halving(Policy):
    """Shares the budget equally among ceil(log2 n) rounds, each of which drops the weaker half of the beams.

    Pilots are scarce here, so every survivor gets at least one, what a round leaves passes to the next, and
    earlier rounds still count: as amplitudes if the rounds are coherent, and as energies if not. Beams
    rank by how long they survived, and then by their score in that round.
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
        most = {"rsrp": 2 * REPORTED, "index": 2}.get(conditions.feedback, self._count)
        if self._count > most:
            raise InputError(
                f"The policy halving keeps the stronger half of {self._count} beams, and feedback: "
                f"{conditions.feedback} names only {most // 2}. Set "
                f"policy_options.halving.candidates to {most}, or feedback to averages."
            )

    def align_many(self, beliefs: Beliefs) -> Alignments:
        conditions = self.conditions
        if self._by_prior:
            start = likeliest(beliefs.prior, beliefs.raw_prior, max(self._count, RANKED))
        else:
            start = np.tile(conditions.codebook.tree.spread(self._count), (len(beliefs), 1))
        beams, ranking = start[:, : self._count], start[:, :RANKED].copy()
        rows = np.arange(len(beliefs))[:, None]
        sums = np.zeros((*beams.shape, conditions.subcarriers), dtype=np.complex128)
        scores = np.zeros(beams.shape)
        sizes, left = _survivors(self._count), conditions.budget
        for done, size in enumerate(sizes):
            allowance = min(left // (len(sizes) - done), left - sum(sizes[done + 1 :]))
            count = max(1, allowance // size)
            left -= count * size
            try:
                measured = yield Schedules(beams, np.full(beams.shape, count))
            except OutOfTimeError:
                break
            if isinstance(measured, BeamReport):
                scores += count * named_powers(measured, size, conditions.subcarriers)
            elif conditions.coherent:
                averages = measured.comparable(count)
                sums += maths.compose(count * averages.real, count * averages.imag)
                scores = slot_powers(sums)
            else:
                scores += count * slot_powers(measured.comparable(count))
            order = leading(scores, max((size + 1) // 2, RANKED))
            ranking[:, : min(size, RANKED)] = beams[rows, order[:, :RANKED]]
            kept = order[:, : (size + 1) // 2]
            beams, sums, scores = beams[rows, kept], sums[rows, kept], scores[rows, kept]
        return Decisions(beams[:, 0], ranking=ranking)


def _survivors(count: int) -> list[int]:
    """The number of beams in each round. A lone beam has one round too, so that the UE hears it."""
    sizes = [count]
    while sizes[-1] > 2:
        sizes.append((sizes[-1] + 1) // 2)
    return sizes
