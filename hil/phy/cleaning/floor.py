"""The noise floor of a capture in which nothing was sent, for the doctor and the scope."""

import numpy as np
from scipy import fft

from hil.exact.arrays import Complexes, Floats

_BLOCK = 256


def floor_power(samples: Complexes, weights: Floats) -> float:
    """The power of white noise with the density around the pilots, between bursts and beside spurs.

    `weights` are those of `find_bursts`.
    """
    whole = len(samples) // _BLOCK * _BLOCK
    if not whole:
        return float(samples.var())
    quiet, hann = weights[:whole].reshape(-1, _BLOCK) == 1, np.hanning(_BLOCK + 1)[:-1]
    window = hann * quiet  # short bursts may leave no block untouched
    window[quiet.mean(axis=1) < 0.5] = 0
    if not window.any():
        window = hann * np.ones_like(window)
    spectra = np.abs(fft.fft(samples[:whole].reshape(-1, _BLOCK) * window)) ** 2
    powers = spectra.sum(axis=0) / (window**2).sum()
    return max(float(np.median(powers[_BLOCK // 8 : 3 * _BLOCK // 8])), 1e-30)
