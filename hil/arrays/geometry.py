"""How a uniform linear or planar array sees a plane wave."""

import math

import numpy as np
from numpy.typing import ArrayLike

from hil.exact import maths
from hil.exact.arrays import Complexes, Floats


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


def angle_from_broadside_deg(horizontal: ArrayLike, forward: ArrayLike) -> Floats:
    """The angle whose sine is `horizontal`, from -180 to 180: at the back where `forward` is negative."""
    sine = np.clip(np.asarray(horizontal, dtype=np.float64), -1, 1)
    # numpy's arcsine differs between CPUs. Four halvings leave a short series for the arctangent.
    tangent = sine / (1 + np.sqrt(1 - sine * sine))
    for _ in range(3):
        tangent = tangent / (1 + np.sqrt(1 + tangent * tangent))
    series = np.zeros_like(tangent)
    for odd in range(15, 0, -2):
        series = 1 / odd - series * (tangent * tangent)
    degrees = tangent * series * (16 * 360 / maths.TAU)
    return np.where(np.asarray(forward) < 0, np.copysign(180.0, degrees) - degrees, degrees)
