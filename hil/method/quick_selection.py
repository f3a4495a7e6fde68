"""Algorithm 1 for the live loop, where loading a compiled kernel pays."""

from pathlib import Path

from hil.exact import maths
from hil.exact.arrays import Floats
from hil.kernels.build import kernels_of
from hil.method.selection import select, snr_ratio

selection_kernels = kernels_of(Path(__file__).with_name("selection.c"))


def select_quickly(prior: Floats, snr_db: float, budget: int) -> tuple[tuple[int, ...], tuple[int, ...]]:
    """The beams and the repetitions of `select`."""
    kernels = selection_kernels()
    plan = kernels and kernels.plan(maths.LOG_TABLE, prior, snr_ratio(snr_db), budget)
    beams, repetitions = plan or select(prior, snr_db, budget)
    return tuple(beams), tuple(repetitions)
