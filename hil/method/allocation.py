"""Shares a budget of pilots among candidates: integer water-filling, and Theorem 1 for two.

`prior` holds two or more candidates' probabilities, largest first. `snr` is the paper's rho, as a ratio.
"""

import math
from collections.abc import Sequence

import numpy as np

from hil.exact import maths
from hil.exact.arrays import Floats, Ints
from hil.kernels.constants import PILOT_BITS, TINY

_PILOT = 1 << PILOT_BITS


def water_fill(prior: Floats, snr: Floats, budget: int) -> Ints:
    """(T, S) counts that solve the paper's problem (P), for priors (T, S) and SNRs (T,).

    Candidate c stands on a floor N_c = -ln(omega_c) / rho, where omega_c is the prior of the others. Each
    gets one pilot. The result is as if every further pilot went to the lowest N_c + r_c, the first on a tie.
    """
    size = prior.shape[1]
    total = np.cumsum(prior, axis=1)[:, -1:]
    omega = np.maximum(total - prior, prior[:, 1:2] + TINY)  # a tiny second prior is lost in `total`
    floors = (maths.log(total / omega) * (_PILOT / snr[:, None])).astype(np.int64)
    spare = budget - size
    # The water level is the minimum over k of (spare + the sum of the k lowest floors) / k.
    levels = (spare * _PILOT + np.cumsum(np.sort(floors, axis=1), axis=1)) // np.arange(1, size + 1)
    counts = np.maximum(levels.min(axis=1, keepdims=True) - floors, 0) >> PILOT_BITS
    # Rounding down leaves fewer than S pilots, which go one each to the lowest N_c + r_c.
    left = spare - counts.sum(axis=1, keepdims=True)
    lowest = np.argsort(floors + (counts << PILOT_BITS), axis=1, kind="stable")
    counts[np.arange(len(prior))[:, None], lowest] += np.arange(size) < left
    return counts + 1


def split_two(prior: Sequence[float], snr: float, budget: int) -> list[int]:
    """The two counts with the least miss probability, by Theorem 1 with its third case corrected.

    The coefficients are the paper's times g_2. Written as -2 a_0 / (a_1 + sqrt(D)), the minimum x = r_2 / r_1
    is one expression in all three cases. It may be only local, so it must also beat (1, R - 1).
    """
    first, second = prior
    beta = budget * snr
    a2 = beta * second - (first - second)
    a1 = (beta - 2) * (first - second)
    a0 = second - first - beta * first
    discriminant = a1 * a1 - 4 * a2 * a0
    choices = {1}
    if discriminant > 0 and (divisor := a1 + math.sqrt(discriminant)) > 0:
        share = budget / (1 - 2 * a0 / divisor)
        choices |= {min(max(count, 1), budget // 2) for count in (math.floor(share), math.ceil(share))}

    def log_miss(count: int) -> float:
        rest = budget - count
        return float(maths.log(count * first + rest * second)) - count * rest / budget * snr

    best = min(sorted(choices), key=log_miss)
    return [best, budget - best]
