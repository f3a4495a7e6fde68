"""The UE's choice among the slots of a schedule."""

import numpy as np

from hil.exact import maths
from hil.exact.arrays import Complexes, Floats, Ints


def slot_powers(averages: Complexes) -> Floats:
    """(..., S): the power of averaged pilots (..., S, K), summed over the subcarriers in order."""
    if averages.shape[-1] == 1:
        return maths.power(averages[..., 0])  # numpy starts far sooner on one axis than on two
    return np.cumsum(maths.power(averages), axis=-1)[..., -1]


def strongest(averages: Complexes) -> Ints:
    """(...): the slot with the most power among averaged pilots (..., S, K). The first wins a tie."""
    return slot_powers(averages).argmax(axis=-1)
