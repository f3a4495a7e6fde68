"""What phase shifters of finite resolution make of a codebook's weights."""

import numpy as np

from hil.exact import maths
from hil.exact.arrays import Complexes, Ints

_FINE_BITS = 12


def phase_steps(weights: Complexes, bits: int) -> Ints:
    """Each weight's phase as the nearest of 2^bits steps from 0. A tie goes to the later step."""
    # The last bit of arctan2 depends on the CPU, and DFT phases lie exactly on ties. Snapping to a much
    # finer grid first takes that bit out.
    fine = np.rint(np.angle(weights) * ((1 << bits + _FINE_BITS) / maths.TAU)).astype(np.int64)
    return ((fine + (1 << _FINE_BITS - 1)) >> _FINE_BITS) % (1 << bits)


def quantise(weights: Complexes, bits: int) -> Complexes:
    """The weights with their own magnitudes and the phases of `phase_steps`."""
    turns, magnitudes = maths.phasor(phase_steps(weights, bits) / (1 << bits)), np.sqrt(maths.power(weights))
    return maths.compose(turns.real * magnitudes, turns.imag * magnitudes)
