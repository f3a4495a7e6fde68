"""The measures that judge a ranking of beams: top-K accuracy, and DeepSense's DBA score."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from hil.exact.arrays import Floats, Ints
from hil.exact.order import leading
from hil.policies.values import RANKED

_DBA_BEAMS, _DBA_DELTA = 3, 5


def likeliest_beams(raw_prior: Floats) -> Ints:
    """(T, up to RANKED) beams by falling prior, with ties by number."""
    return leading(raw_prior, RANKED)


def judge(held: Any, own: Sequence[Any], by_prior: Sequence[Any], best: Any) -> tuple[Any, Any]:
    """The best beam's rank, up to RANKED + 1, and the distance-based accuracy.

    Each beam is an integer, or an array (T,) for as many trials: one trial in numpy would slow a run by a
    quarter. The ranking is the held beam, the policy's `own` list, then `by_prior`, less repeats.
    DBA is the mean over k = 1, 2, 3 of 1 - min(d_k / 5, 1), where d_k is the least distance in beam numbers
    from the best beam to one of the first k.
    """
    lesser: Any = np.minimum if isinstance(best, np.ndarray) else min
    listed = [held, *own[: 2 * RANKED], *by_prior]
    rank, best_rank, nearest = 0, RANKED + 1, [_DBA_DELTA] * _DBA_BEAMS
    for place, beam in enumerate(listed):
        new = True
        for earlier in listed[:place]:
            new &= beam != earlier
        rank, distance = rank + new, abs(beam - best)
        # Adding the limit to a value keeps it out of a minimum.
        best_rank = lesser(best_rank, rank + RANKED * (distance > 0))
        nearest = [lesser(d, distance + _DBA_DELTA * (rank > k)) for k, d in enumerate(nearest, 1)]
    return best_rank, 1 - sum(nearest) / (_DBA_BEAMS * _DBA_DELTA)
