"""A mapping of arrays or a data frame, as the arrays that an NPZ file would hold."""

from typing import Any

import numpy as np

from hil.errors import InputError


def named_arrays(given: Any, source: str = "arrays") -> dict[str, np.ndarray]:
    """The columns of a table, or the items of a mapping, as arrays of numbers, times or text."""
    if not hasattr(given, "items"):
        raise InputError(
            f"The dataset is of type {type(given).__name__}. Give a path, a pandas table, or arrays by name, "
            'such as {"positions": xy, "powers": powers}.'
        )
    arrays: dict[str, np.ndarray] = {}
    for name, values in given.items():
        if str(name) in arrays:
            raise InputError(f"{source}: two columns are named `{name}`. Keep one.")
        try:
            arrays[str(name)] = _plain_array(values)
        except ValueError:
            raise InputError(
                f"{source}: the rows of `{name}` differ in length. Fill them up with NaN."
            ) from None
        except (TypeError, RuntimeError) as error:
            raise InputError(f"{source}: `{name}` is not an array of numbers or text ({error}).") from None
    return arrays


def _plain_array(values: Any) -> np.ndarray:
    if np.ma.isMaskedArray(values):
        return np.where(np.ma.getmaskarray(values), np.nan, values.data)
    array = np.asarray(values)
    if array.dtype != object:
        return array
    missing = np.asarray(values.isna()) if hasattr(values, "isna") else np.equal(array, np.array(None))
    if any(isinstance(each, str) or hasattr(each, "isoformat") for each in array.flat):
        return np.where(missing, "", array).astype(str)
    numbers = np.array(np.where(missing, np.nan, array).tolist())
    if numbers.dtype == object:
        raise TypeError(f"it holds a {type(numbers.flat[0]).__name__}")
    return numbers
