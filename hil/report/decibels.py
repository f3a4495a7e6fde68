"""Powers in dB, for figures."""

import numpy as np

from hil.exact.arrays import Floats


def decibels(powers: Floats, floor_db: float = -120.0) -> Floats:
    """The floor keeps a power of zero on the plot."""
    return 10 * np.log10(np.maximum(powers, 10 ** (floor_db / 10)))
