"""The measures that judge a ranking of beams: top-K accuracy, and DeepSense's DBA score."""

from collections.abc import Sequence

import numpy as np

from hil.exact.arrays import Floats, Ints
from hil.exact.order import leading
from hil.policies.values import RANKED

_DBA_BEAMS, _DBA_REACH = 3, 5


def likeliest_beams(raw_prior: Floats) -> Ints:
    """(T, up to RANKED) beams by falling prior, with ties by number."""
    return leading(raw_prior, RANKED)


def judge_one(held: int, own: Sequence[int], by_prior: Sequence[int], best: int) -> tuple[int, float]:
    """`judge` for one trial, where numpy's overhead would be most of the time."""
    order = list(dict.fromkeys((held, *own[: 2 * RANKED], *by_prior)))[:RANKED]
    rank = order.index(best) + 1 if best in order else RANKED + 1
    distances = [min(abs(beam - best), _DBA_REACH) for beam in order]
    total = sum(min(distances[:count]) for count in range(1, _DBA_BEAMS + 1))
    return rank, 1 - total / (_DBA_BEAMS * _DBA_REACH)


def judge(held: Ints, own: Ints | None, by_prior: Ints, best: Ints) -> tuple[Floats, Floats]:
    """(T,) the best beam's rank, up to RANKED + 1, and the distance-based accuracy.

    The ranking is the held beam, the policy's `own` list, then `by_prior`, with each beam at its first place.
    """
    listed = by_prior if own is None else np.hstack([own[:, : 2 * RANKED], by_prior])
    # With the trials along the last axis, every step below is on long contiguous rows.
    beams = np.empty((1 + listed.shape[1], len(held)), dtype=np.int32)
    beams[0], beams[1:] = held, listed.T
    if own is None:
        fresh = beams != beams[0]
        fresh[0] = True
    else:
        earlier = np.tri(len(beams), k=-1, dtype=np.bool_)[:, :, None]
        fresh = (beams >= 0) & ~((beams[:, None] == beams) & earlier).any(axis=1)
    ranks = fresh.astype(np.int8)
    for place in range(1, len(ranks)):
        ranks[place] += ranks[place - 1]
    distance = np.minimum(np.abs(beams - best.astype(np.int32)), _DBA_REACH).astype(np.int8)
    np.maximum(distance, ~fresh * np.int8(_DBA_REACH), out=distance)
    rank = np.maximum(ranks, (distance > 0) * np.int8(RANKED + 1)).min(axis=0)
    total = sum(
        np.maximum(distance, (ranks > count) * np.int8(_DBA_REACH)).min(axis=0)
        for count in range(1, _DBA_BEAMS + 1)
    )
    return np.minimum(rank, RANKED + 1).astype(np.float64), 1 - np.divide(total, _DBA_BEAMS * _DBA_REACH)
