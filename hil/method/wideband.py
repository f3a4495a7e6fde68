"""Algorithm 1 for pilots on K subcarriers, where the UE picks by the mean of K powers.

The bound is the paper's with Lemma 1 for K powers (`analysis.pairwise`). Noise adds 1 / r to the mean power
of a slot of r pilots, and that offset does not average out over subcarriers, so unequal counts bias the UE's
choice far more than on one. The allocation is therefore judged by the bound itself, after any compression.
It gives the same plan on every machine.
"""

from functools import lru_cache

import numpy as np

from hil.exact import maths
from hil.exact.arrays import Floats, Ints
from hil.method.allocation import water_fill
from hil.method.analysis import pairwise, union_bound
from hil.method.compression import compress_many
from hil.method.selection import SNR_LIMIT_DB, by_prior, grow, snr_ratio

_SLOPES = np.array([8.0, 4.0, 2.0, 1.4, 1.0, 0.7, 0.5, 0.35, 0.25])
"""Water-filling takes a rival's chance to fall as exp(-slope r). These slopes are tried, over sqrt(K) rho."""


def allocate(
    prior: Floats, snr: Floats, budget: int, subcarriers: int, compress: bool
) -> tuple[Ints, Floats]:
    """Counts (T, S) and their union bound (T,), for two or more candidates (T, S) and SNRs (T,).

    The counts are those of least bound among water-fillings of several slopes and an equal split. With
    `compress` the bound is that of what they decode to.
    """
    trials, size = prior.shape
    slopes = np.maximum(snr[:, None] * np.sqrt(subcarriers) * _SLOPES, snr_ratio(-SNR_LIMIT_DB)).ravel()
    filled = water_fill(np.repeat(prior, len(_SLOPES), axis=0), slopes, budget).reshape(trials, -1, size)
    tried = np.concatenate([filled, np.full((trials, 1, size), budget // size)], axis=1)
    each, sent = tried.shape[1], tried.reshape(-1, size)
    sent = compress_many(sent) if compress else sent
    bounds = union_bound(np.repeat(prior, each, axis=0), sent, np.repeat(snr, each), subcarriers)
    best = bounds.reshape(trials, each).argmin(axis=1) + each * np.arange(trials)
    return tried.reshape(-1, size)[best], bounds[best]


def select_wideband(
    prior: Floats, snr_db: Floats, budget: int, subcarriers: int, compress: bool
) -> tuple[Ints, Ints]:
    """Beams and repetitions (T, S), not yet compressed, as `selection.select_many` gives them."""
    beams, ranked = by_prior(prior, budget)
    snr = maths.from_db(np.clip(snr_db, -SNR_LIMIT_DB, SNR_LIMIT_DB))
    return grow(
        beams,
        ranked,
        budget,
        _certain_size(ranked, snr, budget, subcarriers),
        lambda rows, size: allocate(ranked[rows, :size], snr[rows], budget, subcarriers, compress),
    )


def _certain_size(ranked: Floats, snr: Floats, budget: int, subcarriers: int) -> Ints:
    """(T,) sizes that Algorithm 1 is certain to reach, so that it can start there.

    A candidate is kept if the whole union bound with it is below its prior, and `allocate` never does worse
    than the equal split. The margin covers the rounding of a sum in another order.
    """
    levels, rows = np.unique(snr, return_inverse=True)
    sizes = ranked.shape[1]
    errors = np.array([_equal_split_errors(level, budget, subcarriers, sizes) for level in levels.tolist()])
    most = np.cumsum(ranked, axis=1)[:, 1:] * errors.reshape(len(levels), sizes - 1)[rows] * (1 + 1e-9)
    certain: Ints = np.logical_and.accumulate(most < ranked[:, 1:], axis=1).sum(axis=1)
    return 1 + certain


@lru_cache(maxsize=256)
def _equal_split_errors(snr: float, budget: int, subcarriers: int, most: int) -> Floats:
    """The union bound for a prior of 1, split equally among 2 to `most` candidates."""
    sizes = np.arange(2, most + 1)
    counts = (budget // sizes).astype(np.float64)
    return (sizes - 1) * pairwise(counts, counts, np.array(snr), subcarriers)
