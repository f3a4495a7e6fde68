"""Lets `track` choose for the time in which its beam will carry data, and not for that of its pilots.

With the posterior's expected gain G_b, and the gains M_b(x) that the route map expects of the resampled
particles at a reported position x, it holds the beam with the largest

    G_b + M_b(x + v t) - M_b(x)

where v is the reported velocity, and t the time to the middle of the beam's use. The map supplies only the
change, since the pilots know the present better than it does.
"""

import numpy as np

from hil.bank.power_profiles import FULL_AMPLITUDE
from hil.exact.arrays import Floats, Ints
from hil.policies.tracking.particles import PARTICLES, Cloud, Motion
from hil.policies.values import TimeBudget
from hil.routes.route_map import RouteMap

_EXTRA_ROUNDS_SHARE = 0.01
"""Rounds after the first may take this share of the period. More costs more data than their gain wins."""


def rounds_worth_sending(time: TimeBudget) -> int:
    return 1 + int(_EXTRA_ROUNDS_SHARE * time.left_s / max(time.round_s, 1e-12))


def lead_s(time: TimeBudget, rounds: int, pilots: int) -> float:
    """From the report of the position to the middle of the time between these rounds and the next report."""
    return (time.left_s + min(rounds * time.round_s + pilots * time.pilot_s, time.left_s)) / 2


def gain_change(motion: Motion, routes: RouteMap, cloud: Cloud, ahead_s: float, beams: Ints) -> Floats:
    """M_b(x + v t) - M_b(x) for these beams."""
    now, later = (motion.profiles_ahead(cloud, each) for each in (0.0, ahead_s))
    counts = np.bincount(later, minlength=len(routes.prototypes))
    counts -= np.bincount(now, minlength=len(counts))
    (changed,) = counts.nonzero()
    powers = np.square(routes.prototypes[changed[:, None], beams], dtype=np.int64)
    return np.asarray((counts[changed] @ powers) / (PARTICLES * FULL_AMPLITUDE**2))
