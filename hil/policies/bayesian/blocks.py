"""Runs parts of a batch side by side, so that each can have its own shapes and stay in the CPU's cache."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from hil.exact.arrays import Ints
from hil.policies.interface import Alignments, Decisions, Measurements, Schedules


def side_by_side(blocks: Sequence[tuple[Ints, Alignments]], trials: int) -> Alignments:
    """One alignment of all trials, from alignments of the given rows."""
    if len(blocks) == 1:
        return (yield from blocks[0][1])
    beams, confidence = np.zeros(trials, dtype=np.int64), np.zeros(trials)
    waiting: list[tuple[Ints, Alignments, Any]] = [(rows, block, None) for rows, block in blocks]
    while True:
        asked = []
        for rows, block, answer in waiting:
            try:
                asked.append((rows, block, block.send(answer)))
            except StopIteration as stop:
                beams[rows], confidence[rows] = stop.value.beams, stop.value.confidence
        if not asked:
            return Decisions(beams, confidence)
        shape = trials, max(part.beams.shape[1] for _, _, part in asked)
        whole = Schedules(np.zeros(shape, dtype=np.int64), np.zeros(shape, dtype=np.int64))
        for rows, _, part in asked:
            whole.beams[rows, : part.beams.shape[1]] = part.beams
            whole.repetitions[rows, : part.beams.shape[1]] = part.repetitions
        measured = yield whole
        waiting = [
            (
                rows,
                block,
                Measurements(measured.averages[rows, : part.beams.shape[1]], measured.strongest[rows]),
            )
            for rows, block, part in asked
        ]
