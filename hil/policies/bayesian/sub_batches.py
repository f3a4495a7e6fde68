"""Runs parts of a batch side by side, so that each can have its own shapes and stay in the CPU's cache."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from hil.exact.arrays import Ints
from hil.policies.interface import Alignments, Decisions, Measurements, Schedules
from hil.policies.values import RANKED


def run_sub_batches(sub_batches: Sequence[tuple[Ints, Alignments]], trials: int) -> Alignments:
    """One alignment of all trials, from alignments of the given rows."""
    if len(sub_batches) == 1:
        return (yield from sub_batches[0][1])
    beams, confidence = np.zeros(trials, dtype=np.int64), np.zeros(trials)
    ranking = np.full((trials, RANKED), -1)
    waiting: list[tuple[Ints, Alignments, Any]] = [(rows, alignment, None) for rows, alignment in sub_batches]
    while True:
        asked = []
        for rows, alignment, answer in waiting:
            try:
                asked.append((rows, alignment, alignment.send(answer)))
            except StopIteration as stop:
                beams[rows], confidence[rows] = stop.value.beams, stop.value.confidence
                ranking[rows, : stop.value.ranking.shape[1]] = stop.value.ranking
        if not asked:
            return Decisions(beams, confidence, ranking)
        shape = trials, max(part.beams.shape[1] for _, _, part in asked)
        whole = Schedules(np.zeros(shape, dtype=np.int64), np.zeros(shape, dtype=np.int64))
        for rows, _, part in asked:
            whole.beams[rows, : part.beams.shape[1]] = part.beams
            whole.repetitions[rows, : part.beams.shape[1]] = part.repetitions
        measured = yield whole
        waiting = [
            (
                rows,
                alignment,
                Measurements(measured.averages[rows, : part.beams.shape[1]], measured.strongest[rows]),
            )
            for rows, alignment, part in asked
        ]
