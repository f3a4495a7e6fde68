"""The UE's choice among the slots of a schedule."""

import numpy as np

from hil.exact import maths
from hil.exact.arrays import Complexes, Floats, Ints


def slot_powers(averages: Complexes) -> Floats:
    """(..., S): the power of averaged pilots (..., S, K), summed over the subcarriers in order."""
    powers = maths.power(averages)
    return powers[..., 0] if powers.shape[-1] == 1 else np.cumsum(powers, axis=-1)[..., -1]


def strongest(averages: Complexes) -> Ints:
    """(...): the slot with the most power among averaged pilots (..., S, K). The first wins a tie."""
    return np.argmax(slot_powers(averages), axis=-1)
