"""The measures that judge a ranking of beams: top-K accuracy, and DeepSense's DBA score."""

import numpy as np

from hil.exact.arrays import Floats, Ints
from hil.exact.order import leading
from hil.policies.values import RANKED

_DBA_BEAMS, _DBA_DELTA = 3, 5


def likeliest_beams(raw_prior: Floats) -> Ints:
    """(T, up to RANKED) beams by falling prior, with ties by number."""
    return leading(raw_prior, RANKED)


def judge(held: Ints, own: Ints | None, by_prior: Ints, best: Ints) -> tuple[Floats, Floats]:
    """(T,) the best beam's rank, up to RANKED + 1, and the distance-based accuracy.

    The ranking is the held beam, the policy's `own` list, then `by_prior`, with each beam at its first place.
    DBA is the mean over k = 1, 2, 3 of 1 - min(d_k / 5, 1), where d_k is the least distance in beam numbers
    from the best beam to one of the first k.
    """
    own = by_prior[:, :0] if own is None else own[:, : 2 * RANKED]
    # Places by trials. An unused place of `own` repeats the held beam, and so takes no new rank.
    beams = np.array([held, *np.where(own < 0, held[:, None], own).T, *by_prior.T], dtype=np.int32)
    ranks = np.ones(beams.shape, dtype=np.int8)
    for place in range(1, len(beams)):
        ranks[place] = ranks[place - 1] + (beams[:place] != beams[place]).all(axis=0)
    distance = np.minimum(np.abs(beams - best.astype(np.int32)), _DBA_DELTA).astype(np.int8)
    # Adding the limit to a place keeps it out of a minimum.
    rank = (ranks + np.int8(RANKED) * (distance > 0)).min(axis=0, initial=RANKED + 1)
    nearest = sum(
        (distance + np.int8(_DBA_DELTA) * (ranks > k)).min(axis=0) for k in range(1, _DBA_BEAMS + 1)
    )
    return rank.astype(np.float64), 1 - np.divide(nearest, _DBA_BEAMS * _DBA_DELTA)
