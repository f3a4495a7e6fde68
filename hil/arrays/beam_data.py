"""A lab's own beams as they were read from a file: weights, or measured patterns.

Runs and models keep a copy of them, as plain arrays.
"""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, fields
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from hil.errors import InputError
from hil.exact.arrays import Complexes, Floats, Ints
from hil.files import atomic

VERSION_KEY, _VERSION = "hil_beams_version", 1


@dataclass(frozen=True, eq=False, kw_only=True)
class BeamData:
    entries: Ints | None = None
    """The number of each beam in the array's own table, if the file gives one."""

    def to_arrays(self) -> dict[str, NDArray[Any]]:
        held = {field.name: getattr(self, field.name) for field in fields(self)}
        arrays = {name: np.asarray(value) for name, value in held.items() if value is not None}
        return arrays | {VERSION_KEY: np.array(_VERSION)}

    def save(self, path: Path) -> None:
        """As a new NPZ file, which the keys `codebook` and `patterns` can name."""
        arrays: dict[str, Any] = self.to_arrays()
        with atomic.create(path) as file:
            np.savez_compressed(file, **arrays)

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, NDArray[Any]], source: object) -> Self:
        """The reverse of `to_arrays`, for arrays that may be damaged."""
        if arrays[VERSION_KEY].ravel().tolist() != [_VERSION]:
            raise InputError(f"{source} holds beams in a newer format than this hil reads. Upgrade hil.")
        try:
            values: dict[str, Any] = {
                name: array if array.ndim else array.item()
                for name, array in arrays.items()
                if name != VERSION_KEY
            }
            data = cls(**values)
            if all(np.isfinite(array).all() for array in arrays.values()) and data._consistent():
                return data
        except (TypeError, ValueError, AttributeError, IndexError):
            pass
        raise InputError(f"{source} is damaged, or holds another kind of beams. Name the original file.")

    def _consistent(self) -> bool:
        raise NotImplementedError

    @cached_property
    def fingerprint(self) -> str:
        """Of the numbers, so that it survives a move, and a change of format that loses nothing."""
        digest = hashlib.sha256()
        for name, array in sorted(self.to_arrays().items()):
            digest.update(f"{name} {array.shape}".encode())
            digest.update(np.ascontiguousarray(array + 0, array.dtype.newbyteorder("<")).data)
        return digest.hexdigest()[:16]


@dataclass(frozen=True, eq=False, kw_only=True)
class BeamWeights(BeamData):
    weights: Complexes
    """(beams, N), scaled alike so that the largest norm of a row is 1."""
    rows: int | None = None
    spacing: float | None = None
    """The geometry, where the file states it."""
    places: Ints | None = None
    """Set if the wide beams follow the narrow ones in `weights`: the layout whose tree they are."""

    def _consistent(self) -> bool:
        narrow = len(self.weights) if self.places is None else self.places.size
        wide = 0 if self.places is None else narrow - 2
        return bool(
            self.weights.dtype == np.complex128
            and self.weights.ndim == 2
            and len(self.weights) == narrow + wide
            and self.weights.any(axis=1).all()
            and (self.entries is None or self.entries.shape == (narrow + wide,))
            and (self.places is None or np.array_equal(np.sort(self.places.ravel()), np.arange(narrow)))
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class BeamPatterns(BeamData):
    angles_deg: Floats
    """(A,) rising, from broadside towards the last element, within one turn."""
    gains: Floats
    """(B, A) linear power above 0, where the largest is 1."""

    def _consistent(self) -> bool:
        return bool(
            self.gains.ndim == 2
            and self.gains.shape[1:] == self.angles_deg.shape
            and len(self.angles_deg) > 1
            and (np.diff(self.angles_deg) > 0).all()
            and self.gains.min() > 0
            and (self.entries is None or self.entries.shape == self.gains.shape[:1])
        )
