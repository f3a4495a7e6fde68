"""The sweep of 5G (procedures P-1 to P-3) and 802.11ad (sector-level sweep): one end, then the other."""

import numpy as np

from hil.errors import InputError
from hil.exact.arrays import Floats, Ints
from hil.exact.order import leading
from hil.method.detector import slot_powers
from hil.policies.interface import (
    Alignments,
    Beliefs,
    Conditions,
    Decisions,
    OutOfTimeError,
    Policy,
    Schedules,
)
from hil.policies.values import RANKED


class TwoStage(Policy):
    """The base station sweeps while the UE listens in all directions. Then it holds the strongest beam, and
    the UE sweeps. It uses no prior, and probes B + U pairs in place of B U.

    With one antenna at either end, only the other end sweeps. Pairs rank by the product of the powers that
    their two beams had in the two stages.
    """

    needs_wide_beams = True

    def __init__(self, conditions: Conditions, first_share: float | None = None) -> None:
        """`first_share` of the budget goes to the first stage. Unset, every slot gets equal pilots."""
        super().__init__(conditions)
        codebook, budget = conditions.codebook, conditions.budget
        if first_share is not None and not 0 < first_share < 1:
            raise InputError(
                f"policy_options.two-stage.first_share is {first_share}. Give one between 0 and 1."
            )
        ends = [end for end in (codebook.base_station, codebook.ue) if end is not None and end.beams > 1]
        if len(ends) < 2:
            self._stages = [_sweep(codebook.tree.spread(min(codebook.beams, budget)), budget)]
            return
        if budget < 2:
            raise InputError("The policy two-stage needs a pilot for each stage. Raise the budget to 2.")
        beams, ue_beams = (end.beams for end in ends)
        first = budget * beams // (beams + ue_beams) if first_share is None else int(budget * first_share)
        first = min(max(first, 1), budget - 1)
        swept, counts = _sweep(ends[0].tree.spread(min(beams, first)), first)
        left = budget - int(counts.sum())
        # The pairs in which the UE listens in all directions follow the narrow ones.
        self._stages = [
            (codebook.beams + swept, counts),
            _sweep(beams * ends[1].tree.spread(min(ue_beams, left)), left),
        ]

    def align_many(self, beliefs: Beliefs) -> Alignments:
        codebook, rows = self.conditions.codebook, np.arange(len(beliefs))
        held = chosen = np.zeros(len(beliefs), dtype=np.int64)
        powers = []
        for offsets, counts in self._stages:
            pairs = held[:, None] + offsets
            try:
                measured = yield Schedules(pairs, np.broadcast_to(counts, pairs.shape))
            except OutOfTimeError:  # nothing is known of the UE's beams, so it holds the middle one
                return Decisions(pairs[:, pairs.shape[1] // 2])
            chosen = pairs[rows, measured.strongest]
            held = codebook.split(chosen)[0]
            if self.conditions.feedback == "averages":
                powers.append(slot_powers(measured.comparable(counts)))
        return Decisions(chosen, ranking=self._ranking(*powers) if len(powers) == 2 else None)

    def _ranking(self, first: Floats, second: Floats) -> Ints:
        rows, (swept, _), (offsets, _) = np.arange(len(first))[:, None], *self._stages
        ours, theirs = leading(first, RANKED), leading(second, RANKED)
        products = first[rows, ours][:, :, None] * second[rows, theirs][:, None]
        pairs = (swept[ours] - self.conditions.codebook.beams)[:, :, None] + offsets[theirs][:, None]
        return pairs.reshape(len(rows), -1)[rows, leading(products.reshape(len(rows), -1), RANKED)]


def _sweep(beams: Ints, pilots: int) -> tuple[Ints, Ints]:
    return beams, np.full(len(beams), pilots // len(beams))
