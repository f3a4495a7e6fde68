"""Fourier transforms and convolutions whose bits do not depend on the CPU."""

import math
from functools import lru_cache

import numpy as np

from hil.exact import maths
from hil.exact.arrays import Complexes, Floats

# 256 products of 23 and 20 bits add up to 51 bits, which a double holds exactly.
_LONGEST_PRODUCT, _DFT_SAMPLE_BITS, _ROOT_BITS = 128, 23, 20


@lru_cache(maxsize=64)
def _roots(size: int) -> Complexes:
    return maths.phasor(-np.arange(size) / size)


def dft(x: Complexes) -> Complexes:
    """The DFT along the last axis, in real arithmetic of a fixed order. For short transforms."""
    size = x.shape[-1]
    if size == 1:
        return x
    roots = _roots(size)
    if size % 2:
        index = np.arange(size)
        return np.stack([maths.multiply(x, roots[index * k % size]).sum(-1) for k in range(size)], -1)
    even, odd = dft(np.stack([x[..., ::2], x[..., 1::2]]))
    odd = maths.multiply(odd, roots[: size // 2])
    return np.concatenate([even + odd, even - odd], -1)


def to_integers(z: Complexes, bits: int) -> tuple[Complexes, float]:
    """Whole numbers of at most 2^bits in each part, and the power of two by which z was multiplied."""
    parts = np.ascontiguousarray(z).view(np.float64)
    scale = math.ldexp(1.0, bits - math.frexp(max(parts.max(), -parts.min(), 1e-200))[1])
    return np.rint(parts * scale).view(np.complex128), scale


def convolve_integers(x: Complexes, kernels: Complexes) -> Complexes:
    """(kernels, len(x) - taps + 1): x through each of (kernels, taps), where the two overlap fully.

    The last bits of an FFT vary with the CPU, but the true result is whole, so rounding restores it as long
    as the error stays under a half. That holds with room to spare while the bits of x and of the kernels,
    plus log2 of the number of non-zero taps, come to 44 or less.
    """
    taps = kernels.shape[-1]
    wanted = len(x) - taps + 1
    size = 1 << (min(4 * taps, len(x)) - 1).bit_length()
    hop = size - taps + 1
    padded = np.zeros(-(-wanted // hop) * hop + taps - 1, dtype=np.complex128)
    padded[: len(x)] = x
    blocks = np.fft.fft(np.lib.stride_tricks.sliding_window_view(padded, size)[::hop])
    product = blocks * np.fft.fft(kernels, size)[:, None]
    np.fft.ifft(product, out=product)
    parts = np.rint(product.view(np.float64)[..., 2 * (taps - 1) :])
    parts += 0.0  # the sign of a zero would follow the FFT's error
    return parts.view(np.complex128).reshape(len(kernels), -1)[:, :wanted]


def vertex(before: Floats, peak: Floats, after: Floats) -> Floats:
    """Where the parabola through a peak and its neighbours is highest, within half a step of the peak."""
    curvature = np.maximum(2 * peak - before - after, 1e-300)
    return np.clip(after - before, -curvature, curvature) / (2 * curvature)


@lru_cache(maxsize=16)
def _whole_roots(size: int) -> Complexes:
    index = np.arange(size)
    roots = _roots(size)[index[:, None] * index % size]
    return np.rint(roots.view(np.float64) * (1 << _ROOT_BITS)).view(np.complex128)


def rounded_dft(x: Complexes) -> Complexes:
    """The DFT along the last axis, whose length is a power of two, to about 120 dB below the largest value.

    Samples and roots are rounded to whole numbers, whose products BLAS adds exactly in any order. That is
    many times as fast as `dft`. A long transform is split into two short ones, as by Cooley and Tukey.
    """
    size = x.shape[-1]
    if size <= _LONGEST_PRODUCT:
        whole, scale = to_integers(x.reshape(-1, size), _DFT_SAMPLE_BITS)
        parts = (whole @ _whole_roots(size)).view(np.float64) * (1 / (scale * (1 << _ROOT_BITS))) + 0.0
        return parts.view(np.complex128).reshape(x.shape)
    rows = 1 << (size.bit_length() // 2)
    columns = rounded_dft(x.reshape(*x.shape[:-1], rows, -1).swapaxes(-1, -2))
    turned = maths.multiply(columns, _twiddles(size, rows))
    return rounded_dft(turned.swapaxes(-1, -2)).swapaxes(-1, -2).reshape(x.shape)


@lru_cache(maxsize=16)
def _twiddles(size: int, rows: int) -> Complexes:
    return _roots(size)[np.arange(size // rows)[:, None] * np.arange(rows)]


def moving_sum(values: Floats, before: int, after: int) -> Floats:
    """Along the first axis, each value plus so many of its neighbours, as far as there are any."""
    count = len(values)
    totals = np.zeros((count + before + after + 1, *values.shape[1:]))
    np.cumsum(values, axis=0, out=totals[before + 1 : before + 1 + count])
    totals[before + 1 + count :] = totals[before + count]
    return totals[before + after + 1 :] - totals[:count]
