"""Side information: the columns and arrays of a file that are neither the measurement nor its place."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hil.datasets.columns import measurement as measurements
from hil.datasets.columns.fields import Fields, TextError
from hil.datasets.columns.vocabulary import POWER_ROLES, Meaning
from hil.datasets.whole_features import numbered_series
from hil.exact.arrays import Floats
from hil.files.spelling import fold, quote

_MOST_SPLIT_COLUMNS = 1024
"""A matrix that fits within so many is also offered column by column."""
_UNASKED_BYTES = 256 << 20
"""Larger arrays, such as pictures, are read only if they are named as features."""


def reserve_features(fields: Fields, features: Sequence[str]) -> list[list[str]]:
    """Keep the arrays and series that are named as features from being read as powers or channels.

    Returns those that might have been. Our own names for measurements, and any under `dataset.columns`, keep
    their role: they are the answer.
    """
    roles, series = fields.roles, numbered_series(fields.shapes)
    asked = [[name] if fields.shapes.get(name) else series.get(name) for name in map(fold, features)]
    reserved = [
        names
        for names in filter(None, asked)
        if roles[names[0]].role in (None, "channels", "angle", "sample", *POWER_ROLES)
        and roles[names[0]].rank >= 0
        and not measurements.is_ours(names)
    ]
    likely = {names[0] for names in measurements.candidates(fields)} if reserved else set()
    roles.meanings |= {name: Meaning("ignore", stem=(name,)) for names in reserved for name in names}
    return [names for names in reserved if names[0] in likely]


def side_information(
    fields: Fields, names: list[str], notes: list[str], features: Sequence[str] = ()
) -> tuple[dict[str, Floats], dict[str, NDArray[Any]]]:
    """The columns (R,) and the whole arrays (R, W) among these names that hold numbers.

    A matrix of modest width gives a column for each of its own: `name_0`, `name_1`, ...
    """
    fields.expect([name for name in names if fields.shapes.get(name) == ()])
    columns: dict[str, Floats] = {}
    arrays: dict[str, NDArray[Any]] = {}
    asked = set(map(fold, features))
    for name in names:
        if fields.shapes.get(name) == ():
            try:
                if not np.isnan(values := fields.numbers(name)).all():
                    columns[name] = values
            except TextError as error:
                if fields.roles[name].role != "time":
                    cell = str(error).removeprefix(f"{fields.source}, ").rpartition(", which")[0]
                    notes.append(f"A column with text is not side information ({cell}).")
            continue
        array = fields.stored(name) if fields.has_rows(name) else None
        # Complex numbers beside the powers are often the very channels that those were computed from.
        kinds = "biufc" if name in asked else "biuf"
        if array is None or array.dtype.kind not in kinds or 0 in array.shape:
            notes.append(f"{quote(name)} is not side information: it is not real numbers for each sample.")
        elif (
            array.dtype.kind != "c"
            and array.shape[1:] == (width := math.prod(array.shape[1:]),)
            and (len(columns) + width <= _MOST_SPLIT_COLUMNS)
        ):
            columns |= {f"{name}_{at}": part.astype(np.float64) for at, part in enumerate(array.read().T)}
        elif name in asked or math.prod(array.shape) * array.dtype.itemsize <= _UNASKED_BYTES:
            arrays[name] = array.read(None, _flattened)
        else:
            notes.append(f"{quote(name)} is large, so it is read only if prior.features names it.")
    return columns, arrays


def _flattened(block: NDArray[Any]) -> NDArray[Any]:
    """With the last axis running fastest, and each complex number as its real and its imaginary part."""
    if block.dtype.kind == "c":
        block = np.stack([block.real, block.imag], axis=-1)
    return block.reshape(len(block), math.prod(block.shape[1:]))
