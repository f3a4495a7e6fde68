"""Hierarchical search, as in Alkhateeb, El Ayach, Leus and Heath, IEEE JSTSP 8(5), 2014."""

from typing import Literal

import numpy as np

from hil.arrays.tree import BeamTree
from hil.errors import InputError
from hil.exact.arrays import Ints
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


def check_sectors(conditions: Conditions, name: str) -> None:
    if not conditions.codebook.has_sectors:
        raise InputError(
            f"The policy {name} searches one array's wide beams, and ue_array makes these pairs of beams. "
            "Use two-stage or halving."
        )


class Hierarchical(Policy):
    """Probes both halves of the current sector, and moves into the stronger until one beam is left.

    No measurement is used twice, so phase coherence between rounds makes no difference.
    """

    needs_wide_beams = True

    def __init__(self, conditions: Conditions, share: Literal["equal", "by-width"] = "equal") -> None:
        """`by-width` gives a level pilots in proportion to its beams' width, to make up for their gain."""
        super().__init__(conditions)
        check_sectors(conditions, "hierarchical")
        depth = conditions.codebook.tree.depth
        spare = conditions.budget // 2 - depth
        if spare < 0:
            raise InputError(
                f"The policy hierarchical needs 2 pilots for each of the {depth} levels of "
                f"{conditions.codebook.beams} beams. "
                f"Raise the budget from {conditions.budget} to {2 * depth}."
            )
        weights = [2 ** (depth - level) if share == "by-width" else 1 for level in range(depth)]
        self._repetitions = [1] * depth
        for level in reversed(range(depth)):
            extra = spare * weights[level] // sum(weights[: level + 1])
            self._repetitions[level] += extra
            spare -= extra
        self._rankings = _rankings(conditions.codebook.tree)

    def align_many(self, beliefs: Beliefs) -> Alignments:
        codebook = self.conditions.codebook
        sectors = np.full(len(beliefs), codebook.tree.root)
        for count in self._repetitions:
            halves = codebook.tree.children[sectors]
            # Unless the number of beams is a power of two, some branches end a level early.
            repetitions = np.where(halves != sectors[:, None], count, 0)
            if not repetitions.any():
                break
            try:
                measured = yield Schedules(halves, repetitions)
            except OutOfTimeError:  # the middle of the sector is nearest to all of its beams
                sectors = codebook.tree.leaves[codebook.tree.spans[sectors].sum(axis=1) // 2]
                break
            sectors = halves[np.arange(len(beliefs)), measured.strongest]
        return Decisions(sectors, ranking=self._rankings[sectors])


def _rankings(tree: BeamTree) -> Ints:
    """(B, up to RANKED) for each held beam: itself, then the halves that were passed over, the last first.

    Within such a half nothing was measured, so its beams follow from the side nearest the held beam.
    """
    leaves = tree.leaves.tolist()
    rankings = np.empty((len(leaves), min(RANKED, len(leaves))), dtype=np.int64)
    waiting: list[tuple[int, list[int]]] = [(tree.root, [])]
    while waiting:
        node, passed = waiting.pop()
        if node < len(leaves):
            rankings[node] = [node, *passed][:RANKED]
            continue
        left, right = tree.children[node].tolist()
        (start, middle), stop = tree.spans[left].tolist(), tree.spans[right, 1]
        waiting.append((left, (leaves[middle:stop] + passed)[:RANKED]))
        waiting.append((right, (leaves[start:middle][::-1] + passed)[:RANKED]))
    return rankings
