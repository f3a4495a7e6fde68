"""How a uniform linear or planar array sees a plane wave."""

import math

import numpy as np
from numpy.typing import ArrayLike

from hil.exact import maths
from hil.exact.arrays import Complexes


def array_response(
    horizontal: ArrayLike, vertical: ArrayLike = 0.0, *, elements: int, rows: int = 1, spacing: float = 0.5
) -> Complexes:
    """(..., N) steering vectors of unit norm, the paper's a(phi). Element n is row * elements + column.

    `horizontal` and `vertical` are the cosines of the angles between a direction and the array's rows and
    columns, so `horizontal` is the paper's sin(phi). They broadcast. `spacing` is in wavelengths.
    """
    row, column = np.divmod(np.arange(rows * elements), elements)
    across, up = (np.asarray(cosine, dtype=np.float64)[..., None] for cosine in (horizontal, vertical))
    turns = spacing * (across * column + up * row)
    return (maths.phasor(turns).view(np.float64) / math.sqrt(rows * elements)).view(np.complex128)
