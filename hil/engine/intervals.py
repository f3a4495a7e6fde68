"""95% confidence intervals from running sums, for independent trials or independent groups of them."""

import math
from typing import NamedTuple

Z95 = 1.959963984540054


class Estimate(NamedTuple):
    value: float
    low: float
    high: float


def proportion(hits: float, count: float) -> Estimate:
    """Wilson's interval, which stays honest at 0 and 1. `count` is at least 1."""
    share = hits / count
    pull = Z95 * Z95 / count
    centre = (share + pull / 2) / (1 + pull)
    half = Z95 * math.sqrt(share * (1 - share) / count + pull / (4 * count)) / (1 + pull)
    return Estimate(share, min(share, max(0.0, centre - half)), max(share, min(1.0, centre + half)))


def mean(total: float, squares: float, count: float, bounds: tuple[float, float] = (0.0, 1.0)) -> Estimate:
    """Student's interval, cut to the `bounds` within which the values lie; one value gives the bounds."""
    value = total / count
    if count < 2:
        return Estimate(value, *bounds)
    variance = max(0.0, (squares - total * value) / (count - 1))
    half = _student(count - 1) * math.sqrt(variance / count)
    return Estimate(value, max(bounds[0], value - half), min(bounds[1], value + half))


def mean_over_groups(value: float, variance: float, groups: int, bounds: tuple[float, float]) -> Estimate:
    """Student's interval for a mean whose `variance` was estimated from the groups' totals."""
    if groups < 2:
        return Estimate(value, *bounds)
    half = _student(groups - 1) * math.sqrt(variance)
    return Estimate(value, max(bounds[0], value - half), min(bounds[1], value + half))


def proportion_over_groups(share: float, variance: float, groups: int, count: int) -> Estimate:
    """Wilson's interval for as many independent trials as would give that `variance`, and `count` at most.

    Groups that all agree give no variance to go by, so each then counts as one trial.
    """
    if groups < 2:
        return Estimate(share, 0.0, 1.0)
    effective = min(share * (1 - share) / variance, count) if variance else groups
    effective *= (Z95 / _student(groups - 1)) ** 2
    return Estimate(share, *proportion(share * effective, effective)[1:])


def _student(freedom: float) -> float:
    """The 97.5% point of Student's t by its Cornish-Fisher series, to 0.2%.

    scipy's would change the last digits of released summaries, and add 15 MB to every `hil run`.
    """
    if freedom < 3:
        return 12.7062 if freedom < 2 else 4.3027
    z = Z95
    terms = (
        (z**3 + z) / 4,
        (5 * z**5 + 16 * z**3 + 3 * z) / 96,
        (3 * z**7 + 19 * z**5 + 17 * z**3 - 15 * z) / 384,
        (79 * z**9 + 776 * z**7 + 1482 * z**5 - 1920 * z**3 - 945 * z) / 92160,
    )
    return z + sum(term / freedom ** (order + 1) for order, term in enumerate(terms))
