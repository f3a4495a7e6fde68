"""Elementary functions built from + - * / alone.

IEEE 754 fixes the result of those operations, whereas the last bit of numpy's exp, log, sin, cos, abs and
complex product depends on the CPU path. Each function here is a table look-up and a short polynomial.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from hil.exact.arrays import Complexes, Floats
from hil.kernels.constants import LN2, TABLE_STEPS

LN10 = 2.302585092994046
TAU = 6.283185307179586

_STEPS = TABLE_STEPS
_BITS = _STEPS.bit_length() - 1


def _horner(x: Floats, coefficients: list[float]) -> Floats:
    total = np.zeros_like(x)
    for coefficient in reversed(coefficients):
        total = total * x + coefficient
    return total


def _log_table() -> Floats:
    nodes = np.maximum(np.arange(_STEPS + 1), _STEPS // 2) / _STEPS
    s = (nodes - 1) / (nodes + 1)
    table = 2 * s * _horner(s * s, [1 / (2 * k + 1) for k in range(20)])
    table[_STEPS // 2] = -LN2  # so that log(1) is exactly 0
    return table


def _circle_table() -> tuple[Floats, Floats]:
    x = np.arange(_STEPS // 4, dtype=np.float64) * (TAU / _STEPS)
    cos = _horner(x * x, [(-1) ** k / math.factorial(2 * k) for k in range(13)])
    sin = x * _horner(x * x, [(-1) ** k / math.factorial(2 * k + 1) for k in range(13)])
    return np.concatenate([cos, -sin, -cos, sin]), np.concatenate([sin, cos, -sin, -cos])


_EXP = _horner(
    np.arange(_STEPS, dtype=np.float64) * (LN2 / _STEPS), [1 / math.factorial(k) for k in range(20)]
)
LOG_TABLE = _log_table()
_COS, _SIN = _circle_table()


def exp(x: ArrayLike) -> Floats:
    """e^x, to a relative error of about 2e-16 (1 + |x|). Very negative x, and -inf, give 0."""
    scaled = np.maximum(x, -800.0, dtype=np.float64) * (_STEPS / LN2)
    nearest = np.rint(scaled)
    r = (scaled - nearest) * (LN2 / _STEPS)
    step = nearest.astype(np.int32)
    return np.ldexp(_EXP[step & (_STEPS - 1)] * (1 + r * (1 + r * (0.5 + r / 6))), step >> _BITS)


def log(x: ArrayLike) -> Floats:
    """Natural logarithm of positive, finite x, to about 3e-16 (1 + |log x|)."""
    mantissa, exponent = np.frexp(np.asarray(x, dtype=np.float64))
    scaled = mantissa * _STEPS
    nearest = np.rint(scaled)
    r = (scaled - nearest) / nearest
    return (exponent * LN2 + LOG_TABLE[nearest.astype(np.intp)]) + r * (1 - r * (0.5 - r * (1 / 3 - r / 4)))


def from_db(decibels: ArrayLike) -> Floats:
    """The power ratio of a level in dB."""
    return exp(np.multiply(decibels, LN10 / 10, dtype=np.float64))


def to_db(ratio: ArrayLike) -> Floats:
    """The level in dB of a positive power ratio."""
    return log(ratio) * (10 / LN10)


def phasor(turns: ArrayLike) -> Complexes:
    """exp(2 pi j turns)."""
    scaled = np.multiply(turns, _STEPS, dtype=np.float64)
    nearest = np.rint(scaled)
    r = (scaled - nearest) * (TAU / _STEPS)
    step = nearest.astype(np.int64) & (_STEPS - 1)
    square = r * r
    small_cos, small_sin = 1 - square * (0.5 - square / 24), r * (1 - square / 6)
    cos, sin = _COS[step], _SIN[step]
    return compose(cos * small_cos - sin * small_sin, sin * small_cos + cos * small_sin)


def compose(real: Floats, imag: Floats) -> Complexes:
    """real + j imag, for parts of one shape."""
    out = np.empty(np.shape(real), dtype=np.complex128)
    out.real, out.imag = real, imag
    return out


def multiply(a: Complexes, b: Complexes) -> Complexes:
    """The complex product, with broadcasting."""
    return compose(a.real * b.real - a.imag * b.imag, a.real * b.imag + a.imag * b.real)


def power(z: Complexes) -> Floats:
    """|z|^2."""
    return z.real * z.real + z.imag * z.imag
