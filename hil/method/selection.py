"""Algorithm 1: how many of the likeliest beams to probe, and how often.

It adds candidates in order of prior until the miss bound rises, that is, until the union bound grows by more
than the new candidate's prior. It never goes past the budget, or on to beams whose prior is 0.
It gives the same plan on every machine.
"""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from hil.exact import maths
from hil.exact.arrays import Floats, Ints
from hil.kernels import twin
from hil.method.allocation import water_fill
from hil.method.analysis import union_bound

SNR_LIMIT_DB = 80.0
"""Plans are made within plus or minus this, which keeps water-filling inside 64-bit integers."""


def select_many(prior: Floats, snr_db: Floats, budget: int) -> tuple[Ints, Ints]:
    """Beams and repetitions (T, S) for priors (T, B) and SNRs (T,). Unused slots have 0 repetitions."""
    beams, ranked = by_prior(prior, budget)
    snr = maths.from_db(np.clip(snr_db, -SNR_LIMIT_DB, SNR_LIMIT_DB))

    def allocate(rows: Ints, size: int) -> tuple[Ints, Floats]:
        counts = water_fill(ranked[rows, :size], snr[rows], budget)
        return counts, union_bound(ranked[rows, :size], counts, snr[rows])

    return grow(beams, ranked, budget, _certain_size(ranked, snr, budget), allocate)


def grow(
    beams: Ints,
    ranked: Floats,
    budget: int,
    first_size: Ints,
    allocate: Callable[[Ints, int], tuple[Ints, Floats]],
) -> tuple[Ints, Ints]:
    """Algorithm 1's loop from `first_size` (T,) on. `allocate(rows, size)` gives counts and their bound."""
    repetitions, bound = np.zeros(ranked.shape, dtype=np.int64), np.zeros(len(ranked))
    repetitions[:, 0] = budget
    growing = np.ones(len(ranked), dtype=np.bool_)
    for size in range(max(2, first_size.min(initial=budget)), ranked.shape[1] + 1):
        added = ranked[:, size - 1]
        growing &= added > 0
        if len(rows := np.flatnonzero(growing & (first_size <= size))):
            counts, grown = allocate(rows, size)
            growing[rows] = kept = grown - bound[rows] <= added[rows]
            bound[rows], repetitions[rows[kept], :size] = grown, counts[kept]
        if not growing.any():
            break
    width = max(1, np.count_nonzero(repetitions.any(axis=0)))
    return beams[:, :width], repetitions[:, :width]


def select(prior: Floats, snr_db: float, budget: int) -> tuple[list[int], list[int]]:
    """`select_many` for one prior (B,)."""
    if plan := twin("plan", maths.LOG_TABLE, prior, snr_ratio(snr_db), budget):
        return plan
    beams, repetitions = select_many(prior[None], np.array([snr_db]), budget)
    return beams[0].tolist(), repetitions[0].tolist()


@lru_cache(maxsize=64)
def snr_ratio(snr_db: float) -> float:
    """The paper's rho."""
    return float(maths.from_db(max(-SNR_LIMIT_DB, min(snr_db, SNR_LIMIT_DB))))


def by_prior(prior: Floats, budget: int) -> tuple[Ints, Floats]:
    """Each row's beams and priors, largest first. Most priors are 0, so only the others are sorted."""
    cells = np.flatnonzero(prior != 0)
    rows, columns = np.divmod(cells, prior.shape[1])
    support = np.bincount(rows, minlength=len(prior))
    slots = np.arange(len(rows)) - (np.cumsum(support) - support)[rows]
    shape = (len(prior), support.max(initial=1))
    beams, values = np.zeros(shape, dtype=np.int64), np.zeros(shape)
    beams[rows, slots], values[rows, slots] = columns, prior[rows, columns]
    order = np.argsort(-values, axis=1, kind="stable")[:, :budget]
    return np.take_along_axis(beams, order, axis=1), np.take_along_axis(values, order, axis=1)


def _certain_size(ranked: Floats, snr: Floats, budget: int) -> Ints:
    """(T,) sizes that Algorithm 1 is certain to reach, so that it can start there.

    A candidate is kept if the whole union bound with it is below its prior. Let G be the prior of all S
    candidates, and G' that of all but the first. Every count is at least m = R / S - 1 - ln(G / G') / rho,
    so the bound is at most G (S - 1) exp(-rho m / 2). That is loose by far more than numpy's rounding.
    """
    added, size = ranked[:, 1:], np.arange(2.0, ranked.shape[1] + 1)
    others = np.cumsum(added, axis=1)
    total = ranked[:, :1] + others
    most = total * (size - 1) * np.exp(-snr[:, None] * (budget / size - 1) / 2) * np.sqrt(total)
    certain: Ints = np.logical_and.accumulate(most < added * np.sqrt(others), axis=1).sum(axis=1)
    return 1 + certain
