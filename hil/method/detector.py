"""The UE's choice among the slots of a schedule."""

import numpy as np
from numpy.typing import ArrayLike

from hil.exact import maths
from hil.exact.arrays import Complexes, Floats, Ints


def slot_powers(averages: Complexes) -> Floats:
    """(..., S): the power of averaged pilots (..., S, K), summed over the subcarriers in order."""
    if averages.shape[-1] == 1:
        return maths.power(averages[..., 0])  # numpy starts far sooner on one axis than on two
    return np.cumsum(maths.power(averages), axis=-1)[..., -1]


def comparable(averages: Complexes, slot_noise: Floats | None, repetitions: ArrayLike) -> Complexes:
    """The `averages` (..., S, K) of a measurement, fit to be ranked although its slots met unequal noise.

    A slot of n pilots with v times the usual noise gets its true amplitude back, times (g n + 1) / (g n + v):
    its Wiener gain over that of an undisturbed slot, where g is the SNR of the strongest. So a strong signal
    counts in full however little of it was heard, and a weak one by the share that was.
    """
    if slot_noise is None:
        return averages
    counts = np.maximum(repetitions, 1)
    snr = np.maximum((slot_powers(averages) / averages.shape[-1] - 1 / counts).max(-1, keepdims=True), 0.0)
    return scaled(averages, np.sqrt(slot_noise) * (snr * counts + 1) / (snr * counts + slot_noise))


def scaled(averages: Complexes, factors: Floats) -> Complexes:
    """Each slot of (..., S, K) times its factor (..., S)."""
    return maths.compose(averages.real * factors[..., None], averages.imag * factors[..., None])


def strongest(averages: Complexes) -> Ints:
    """(...): the slot with the most power among averaged pilots (..., S, K). The first wins a tie."""
    return slot_powers(averages).argmax(axis=-1)
