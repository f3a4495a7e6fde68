"""Algorithm 1: how many of the likeliest beams to probe, and how often.

It adds candidates in order of prior until the miss bound rises, that is, until the union bound grows by more
than the new candidate's prior. It never goes past the budget, or on to beams whose prior is 0.
Both forms give the same plan on every machine.
"""

import math
from functools import lru_cache
from typing import Any, TypeVar

import numpy as np

from hil.exact import maths
from hil.exact.arrays import Floats, Ints
from hil.method.allocation import water_fill, water_fill_many
from hil.method.analysis import union_bound, union_bound_many

SNR_LIMIT_DB = 80.0
"""Plans are made within plus or minus this, which keeps water-filling inside 64-bit integers."""

_FEW = 24
"""Candidates up to which a Python loop over their pairs is the quicker way."""

_Number = TypeVar("_Number", float, Floats)


def select_many(prior: Floats, snr_db: Floats, budget: int) -> tuple[Ints, Ints]:
    """Beams and repetitions (T, S) for priors (T, B) and SNRs (T,). Unused slots have 0 repetitions."""
    distinct, copies = _distinct(prior, snr_db)
    beams, ranked = _ranked(prior[distinct], budget)
    snr = maths.from_db(np.clip(snr_db[distinct], -SNR_LIMIT_DB, SNR_LIMIT_DB))
    repetitions = _grow_many(ranked, snr, budget)
    return beams[copies, : repetitions.shape[1]], repetitions[copies]


def select(prior: Floats, snr_db: float, budget: int) -> tuple[list[int], list[int]]:
    """One row of `select_many`, without its padding, in a small part of the time."""
    order = (-prior).argsort(kind="stable")[: max(1, min(np.count_nonzero(prior), budget))]
    counts = _grow(prior[order].tolist(), snr_ratio(snr_db), budget)
    if counts is None:
        counts = select_many(prior[None], np.array([snr_db]), budget)[1][0].tolist()
    return order[: len(counts)].tolist(), counts


@lru_cache(maxsize=64)
def snr_ratio(snr_db: float) -> float:
    """The paper's rho."""
    return float(maths.from_db(max(-SNR_LIMIT_DB, min(snr_db, SNR_LIMIT_DB))))


def _grow_many(ranked: Floats, snr: Floats, budget: int) -> Ints:
    """Takes all rows through the sizes together. Each waits until the size that it is sure to reach."""
    sizes = _sure_sizes(ranked, snr, budget)
    largest = np.count_nonzero(ranked, axis=1)
    repetitions, errors = np.zeros(ranked.shape, dtype=np.int64), np.zeros(len(ranked))
    repetitions[:, 0] = budget
    waiting, growing = sizes > 1, sizes < largest
    size = 1
    while (unfinished := waiting | growing).any():
        size = max(size + 1, int(sizes[unfinished].min()))
        rows = np.flatnonzero(unfinished & (sizes <= size))
        prior, rho, added = ranked[rows, :size], snr[rows], ranked[rows, size - 1]
        counts = water_fill_many(prior, rho, budget)
        if size <= _FEW and len(rows) > size:
            error = union_bound(prior.T.copy(), counts.T.astype(np.float64, order="C"), rho, np.exp)
        else:
            error = union_bound_many(prior, counts, rho)
        growth = np.where(waiting[rows], -np.inf, error - errors[rows])
        if (close := _too_close(growth, error, added)).any():
            before = union_bound_many(prior[close, :-1], repetitions[rows[close], : size - 1], rho[close])
            growth[close] = union_bound_many(prior[close], counts[close], rho[close]) - before
        kept = growth <= added
        waiting[rows], growing[rows] = False, kept & (size < largest[rows])
        rows = rows[kept]
        sizes[rows], errors[rows], repetitions[rows, :size] = size, error[kept], counts[kept]
    return repetitions[:, : sizes.max(initial=1)]


def _grow(ranked: list[float], snr: float, budget: int) -> list[int] | None:
    """One row of `_grow_many`, or None if that is quicker or has to settle a close comparison."""
    size, others = 1, 0.0
    for added in ranked[1:]:
        others += added
        if not _surely_kept(size + 1, ranked[0], others, added, snr, budget, math):
            break
        size += 1
    counts = water_fill(ranked[:size], snr, budget) if size > 1 else [budget]
    if size == len(ranked):
        return counts
    if size > _FEW:
        return None
    error = union_bound(ranked[:size], counts, snr)
    for added in ranked[size:]:
        size += 1
        more = water_fill(ranked[:size], snr, budget)
        grown = union_bound(ranked[:size], more, snr)
        if size > _FEW or _too_close(grown - error, grown, added):
            return None
        if grown - error > added:
            break
        counts, error = more, grown
    return counts


def _too_close(growth: _Number, error: _Number, added: _Number) -> Any:
    """Whether the last bits of `union_bound` might decide, so that the bit-exact form must."""
    return abs(growth - added) <= 1e-9 * (error + added)


def _distinct(prior: Floats, snr_db: Floats) -> tuple[Ints | slice, Ints | slice]:
    """The rows to plan, and which of them each row copies. A sweep meets the same places again and again."""
    keys = prior @ np.sin(np.arange(prior.shape[1]) + 1.0) + snr_db
    _, distinct, copies = np.unique(keys, return_index=True, return_inverse=True)
    twins = distinct[copies]
    if len(distinct) < len(keys) and (prior[twins] == prior).all() and (snr_db[twins] == snr_db).all():
        return distinct, copies
    return slice(None), slice(None)


def _ranked(prior: Floats, budget: int) -> tuple[Ints, Floats]:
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


def _sure_sizes(ranked: Floats, snr: Floats, budget: int) -> Ints:
    """(T,) sizes that Algorithm 1 is certain to reach."""
    added = ranked[:, 1:]
    sizes = np.arange(2.0, ranked.shape[1] + 1)
    sure = _surely_kept(sizes, ranked[:, :1], np.cumsum(added, axis=1), added, snr[:, None], budget, np)
    return 1 + np.logical_and.accumulate(sure, axis=1).sum(axis=1)


def _surely_kept(
    size: _Number, first: _Number, others: _Number, added: _Number, snr: _Number, budget: int, library: Any
) -> Any:
    """Whether the whole union bound at this size is below the added prior, so that it cannot grow by more.

    With G = first + others, floors differ by at most ln(G / others) / rho, so every count is at least
    m = R / S - 1 - ln(G / others) / rho, and the bound at most G (S - 1) exp(-rho m / 2). That is loose by
    far more than any rounding in `library` (math or numpy), so skipping such sizes never changes a plan.
    """
    total = first + others
    most = total * (size - 1) * library.exp(-snr * (budget / size - 1) / 2) * library.sqrt(total)
    return most < added * library.sqrt(others)
