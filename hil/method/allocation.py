"""Shares a budget of pilots among candidates: integer water-filling, and Theorem 1 for two.

`prior` holds two or more candidates' probabilities, largest first. `snr` is the paper's rho, as a ratio.
"""

import math
from collections.abc import Sequence
from itertools import accumulate

import numpy as np

from hil.exact import maths, scalar
from hil.exact.arrays import Floats, Ints

# Floors are whole numbers of 2^-24 pilots, so that filling is integer arithmetic and a tie is a real one.
_BITS = 24
_PILOT = 1 << _BITS
_TINY = 1e-300
"""Stands in for an omega of 0, whose floor is infinitely high."""


def water_fill_many(prior: Floats, snr: Floats, budget: int) -> Ints:
    """(T, S) counts that solve the paper's problem (P), for priors (T, S) and SNRs (T,).

    Candidate c stands on a floor N_c = -ln(omega_c) / rho, where omega_c is the prior of the others. Each
    gets one pilot. The result is as if every further pilot went to the lowest N_c + r_c, the first on a tie.
    """
    size = prior.shape[1]
    total = np.cumsum(prior, axis=1)[:, -1:]
    omega = np.maximum(total - prior, prior[:, 1:2] + _TINY)  # a tiny second prior is lost in `total`
    floors = (maths.log(total / omega) * (_PILOT / snr[:, None])).astype(np.int64)
    spare = budget - size
    # Of the levels that the lowest 1, 2, ... floors would reach alone, the lowest leaves the right ones dry.
    levels = (spare * _PILOT + np.cumsum(np.sort(floors, axis=1), axis=1)) // np.arange(1, size + 1)
    counts = np.maximum(levels.min(axis=1, keepdims=True) - floors, 0) >> _BITS
    lowest = np.argsort(floors + (counts << _BITS), axis=1, kind="stable")
    counts[np.arange(len(prior))[:, None], lowest] += np.arange(size) < spare - counts.sum(
        axis=1, keepdims=True
    )
    return counts + 1


def water_fill(prior: Sequence[float], snr: float, budget: int) -> list[int]:
    """One row of `water_fill_many`, step for step in plain Python, which is far quicker for a few beams."""
    *_, total = accumulate(prior)  # `sum` rounds differently from Python 3.12 on
    scale, least = _PILOT / snr, prior[1] + _TINY
    floors = [int(scalar.log(total / (total - p if total - p > least else least)) * scale) for p in prior]
    spare = budget - len(prior)
    wet = sorted(floors)
    water = spare * _PILOT + sum(wet)
    while (level := water // len(wet)) < wet[-1]:
        water -= wet.pop()
    counts = [1 + ((level - floor) >> _BITS) if floor < level else 1 for floor in floors]
    lowest = sorted(range(len(counts)), key=lambda c: floors[c] + (counts[c] << _BITS))
    for candidate in lowest[: budget - sum(counts)]:
        counts[candidate] += 1
    return counts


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
        return scalar.log(count * first + rest * second) - count * rest / budget * snr

    best = min(sorted(choices), key=log_miss)
    return [best, budget - best]
