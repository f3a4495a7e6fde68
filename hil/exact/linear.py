"""Matrix products that give the same bits with any BLAS.

BLAS adds in an order that depends on the CPU. Whole numbers held in float64 add without rounding while they
stay under 2^53, so each operand is scaled and cut into two such pieces, and the order no longer matters.
Rows on the left and columns on the right are scaled one by one: no result depends on the rest of a batch.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from hil.exact.arrays import Complexes, Floats

_CHUNK_VALUES = 1 << 17


class Matrix:
    """The right-hand side (n, m) of many products, cut up once. It may be real or complex.

    An entry of a product is right to about 1e-12 of its row's norm times its column's (1e-11 at n = 4096).
    """

    def __init__(self, values: Floats | Complexes) -> None:
        self._complex = np.iscomplexobj(values)
        self._width = values.shape[1]
        real = _real_form(values) if self._complex else np.asarray(values, dtype=np.float64)
        self._bits = (53 - (len(real) - 1).bit_length()) // 2
        self._high, self._low, self._exponents = _cut(real, self._bits, axis=0)

    def apply(self, rows: Floats | Complexes) -> NDArray[Any]:
        """`rows @ values`, for rows (..., n)."""
        if np.iscomplexobj(rows) and not self._complex:
            return self.apply(rows.real) + 1j * self.apply(rows.imag)
        kind = np.complex128 if self._complex else np.float64
        flat = rows.reshape(-1, rows.shape[-1])
        out = np.empty((len(flat), self._high.shape[1]))
        step = max(1, _CHUNK_VALUES // max(self._high.shape))
        for start in range(0, len(flat), step):
            part = np.ascontiguousarray(flat[start : start + step], dtype=kind).view(np.float64)
            high, low, exponents = _cut(part, self._bits, axis=1)
            total = high @ self._high + (high @ self._low + low @ self._high) / (1 << self._bits)
            # Adding zero removes the sign of a zero, which does depend on the order.
            out[start : start + step] = np.ldexp(total, exponents + self._exponents) + 0.0
        return out.view(kind).reshape(*rows.shape[:-1], self._width)


def products(left: Complexes, right: Complexes) -> Complexes:
    """`left @ right` for batches (T, m, n) and (T, n, p), with each operand rounded to about 7 digits."""
    count, inner, width = right.shape
    bits = (53 - (2 * inner - 1).bit_length()) // 2
    rows, _, row_exponents = _cut(np.ascontiguousarray(left).view(np.float64), bits, axis=2)
    columns, _, exponents = _cut(np.ascontiguousarray(right).view(np.float64), bits, axis=(1, 2))
    real = np.empty((count, inner, 2, 2 * width))
    real[:, :, 0], real[:, :, 1, ::2], real[:, :, 1, 1::2] = columns, -columns[..., 1::2], columns[..., ::2]
    total = np.ldexp(rows, row_exponents + exponents) @ real.reshape(count, 2 * inner, 2 * width)
    total += 0.0  # removes the sign of a zero
    return total.view(np.complex128)


def _cut(values: Floats, bits: int, axis: int | tuple[int, int]) -> tuple[Floats, Floats, NDArray[np.intc]]:
    """Whole numbers `high` and `low` of at most `bits` bits: values ~ (high + low / 2^bits) 2^exponents."""
    exponents = np.frexp(np.abs(values).max(axis=axis, keepdims=True))[1] - bits
    scaled = np.ldexp(values, -exponents)
    high = np.rint(scaled)
    return high, np.rint((scaled - high) * (1 << bits)), exponents


def _real_form(values: Floats | Complexes) -> Floats:
    """The (2n, 2m) matrix that does to interleaved real and imaginary parts what `values` does to numbers."""
    real = np.empty((2 * values.shape[0], 2 * values.shape[1]))
    real[::2, ::2] = real[1::2, 1::2] = values.real
    real[::2, 1::2], real[1::2, ::2] = values.imag, -values.imag
    return real
