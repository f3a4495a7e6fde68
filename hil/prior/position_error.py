"""Marginalises a prior over a Gaussian position error, by quadrature at fixed points around the report."""

from collections.abc import Callable

import numpy as np

from hil.exact import maths
from hil.exact.arrays import Floats
from hil.prior.inputs import Inputs
from hil.prior.probabilities import quantise

_PLACES = 64
_OUTSIDE = 1e-3
"""The least weight, for each axis, of a point outside the training area."""
_CHUNK_VALUES = 1 << 19


def _spiral() -> Floats:
    """(2, places) points of equal weight for a 2-D standard normal: Rayleigh quantiles at golden angles."""
    numbers = np.arange(_PLACES)
    radii, turns = (
        np.sqrt(-2 * maths.log(1 - (numbers + 0.5) / _PLACES)),
        maths.phasor(numbers * 0.3819660112501051),
    )
    return np.stack([radii * turns.real, radii * turns.imag])


_SPIRAL = _spiral()


def averaged(
    probabilities: Callable[[Floats], Floats],
    beams: int,
    inputs: Inputs,
    normalised: Floats,
    accuracy_m: float,
) -> Floats:
    """(T, B) the mean of `probabilities` around normalised inputs (T, F)."""
    assert inputs.position_frame is not None
    first = inputs.position_frame[0]
    out, step = np.empty((len(normalised), beams)), max(_CHUNK_VALUES // (_PLACES * beams), 1)
    for start in range(0, len(normalised), step):
        around = np.repeat(normalised[start : start + step, None], _PLACES, axis=1)
        weights = np.ones(around.shape[:2])
        for column, offsets in enumerate(_SPIRAL, first):
            around[:, :, column] += offsets * (accuracy_m / inputs.deviation[column])
            low, high = (
                (edge[column] - inputs.mean[column]) / inputs.deviation[column]
                for edge in (inputs.low, inputs.high)
            )
            inside = np.minimum(np.maximum(around[:, :, column], low), high)
            # A point d outside the area is moved to its edge, with weight (1 + (3 d / sigma)^2)^-2. It is not
            # dropped, because a road may be narrower than sigma.
            beyond = (around[:, :, column] - inside) * (3 * inputs.deviation[column] / accuracy_m)
            weights *= np.maximum(1 / np.square(1 + beyond * beyond), _OUTSIDE)
            around[:, :, column] = inside
        terms = (
            probabilities(around.reshape(-1, around.shape[2])).reshape(*weights.shape, beams)
            * weights[:, :, None]
        )
        out[start : start + step] = (
            np.add.accumulate(terms, axis=1)[:, -1] / np.add.accumulate(weights, axis=1)[:, -1:]
        )
    return quantise(out)
