"""What a predictor returns must be one probability for each beam."""

from typing import Any

import numpy as np

from hil.errors import InputError
from hil.exact.arrays import Floats
from hil.prior.probabilities import quantise, row_sums

_SUM_SLACK = 0.02
"""A softmax in 16-bit floats sums to 1 only this nearly."""
_SUM_EXACT = 1e-5
"""A row this near to 1 is left as it is, so that probabilities already quantised keep their bits."""


def checked_probabilities(returned: Any, features: Floats, beams: int, name: str) -> Floats:
    """(T, B) quantised probabilities from what the predictor `name` returned for features (T, F)."""
    subject, shape = f"The predictor {name} returned", (len(features), beams)
    try:
        values = np.asarray(returned)
    except (ValueError, TypeError, RuntimeError):
        values = np.asarray(None)
    if values.dtype.kind not in "fiub":
        what = "None" if returned is None else f"a {type(returned).__name__} that is no array of real numbers"
        raise InputError(f"{subject} {what}. Return one array of probabilities, of shape {shape}.")
    if values.shape != shape:
        raise InputError(
            f"{subject} the shape {values.shape} for features of shape {features.shape}, and {shape} is "
            f"needed: a row for each sample and a column for each beam.{_shape_hint(values.shape, shape)}"
        )
    values = values.astype(np.float64)

    def first(faulty: Any) -> tuple[int, str]:
        row = int(np.argmax(faulty))
        shown = ", ".join(f"{each:.8g}" for each in features[row, :4]) + ", ..." * (features.shape[1] > 4)
        return row, f"for the features ({shown})"

    if not (finite := np.isfinite(values).all(axis=1)).all():
        row, place = first(~finite)
        what = "NaN" if np.isnan(values[row]).any() else "an infinity"
        raise InputError(f"{subject} {what} {place}. Look for a division by 0, a log of 0 or an overflow.")
    if (outside := ((values < 0) | (values > 1 + _SUM_SLACK)).any(axis=1)).any():
        row, place = first(outside)
        raise InputError(
            f"{subject} values from {values[row].min():.3g} to {values[row].max():.3g} {place}, and "
            "probabilities lie from 0 to 1. If these are logits or log-probabilities, end with a softmax."
        )
    sums = row_sums(values)
    if (off := np.abs(sums[:, 0] - 1) > _SUM_SLACK).any():
        row, place = first(off)
        raise InputError(
            f"{subject} values that sum to {sums[row, 0]:.4g} {place}, and probabilities sum to 1. Divide "
            "each row by its sum, or take the softmax over the beams (axis 1)."
        )
    return quantise(np.where(np.abs(sums - 1) > _SUM_EXACT, values / sums, values))


def _shape_hint(found: tuple[int, ...], wanted: tuple[int, int]) -> str:
    if found == wanted[::-1]:
        return " Transpose it."
    if found == wanted[1:]:
        return " Keep the axis of the samples, even for one."
    if found in (wanted[:1], (wanted[0], 1)):
        return " Return every beam's probability, not the likeliest beam."
    if len(found) == 2 and found[0] == wanted[0]:
        return " If it was made for another array, describe that one, as in --set array.elements=16."
    return ""
