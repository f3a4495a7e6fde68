"""A few numbers for each sample, by which a model recognises the data that it learnt from.

They follow from a sample's values alone: not from its file, its row, its scene's number or the unit of power.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from hil.arrays.codebook import Codebook
from hil.datasets.dataset import Dataset
from hil.exact import streams
from hil.exact.arrays import Floats, Ints
from hil.prior.inputs import POSITION

SHAPE_STEP = 2e-6
"""The unit of `SampleMarks.shapes`."""

_VERSION = 1
_PROJECTIONS = 2  # with one, some unrelated samples of a place would agree by chance
_BLOCK_VALUES = 1 << 17
_MIXER = np.uint64(0x9E3779B97F4A7C15)  # odd, with evenly spread bits: 2^64 over the golden ratio


@dataclass(frozen=True, eq=False)
class SampleMarks:
    """Of M samples."""

    scenes: Ints
    """Numbered from 0, with no gap."""
    places: Ints
    """A 32-bit hash of what the model is given: the position to the centimetre, and any other features."""
    beams: Ints
    """The best beam."""
    shapes: Ints | None
    """(2, M) fixed random projections of the beams' amplitudes over the best one's. None for labels alone."""

    def __len__(self) -> int:
        return len(self.places)

    @classmethod
    def of(cls, data: Dataset, features: Sequence[str], codebook: Codebook) -> Self:
        scenes, places = np.unique(data.scenes, return_inverse=True)[1], places_of(data, features)
        if data.labels is not None:
            return cls(scenes, places, data.labels, None)
        weights = 2 * streams.uniforms(0, "sample marks", np.arange(_PROJECTIONS), codebook.beams) - 1
        beams, shapes = np.empty(len(data), np.int64), np.empty((_PROJECTIONS, len(data)), np.int64)
        step = max(_BLOCK_VALUES // codebook.beams, 1)
        for start in range(0, len(data), step):
            rows = slice(start, start + step)
            powers = data.select(rows).beam_powers(codebook)
            amplitudes = np.sqrt(powers / powers.max(axis=1, keepdims=True))
            beams[rows] = powers.argmax(axis=1)
            shapes[:, rows] = np.rint((amplitudes * weights[:, None]).sum(axis=2) / SHAPE_STEP)
        return cls(scenes, places, beams, shapes)

    def to_arrays(self) -> dict[str, NDArray[Any]]:
        """Each value's bytes lie apart, along the first axis, which compresses far better."""
        order = np.lexsort((self.places, self.scenes))
        arrays = {
            name: np.moveaxis(values[..., order, None].astype("<i4", order="C").view(np.uint8), -1, 0).copy()
            for name, values in vars(self).items()
            if values is not None
        }
        return {"version": np.array([_VERSION]), **arrays}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, NDArray[Any]], samples: int) -> Self | None:
        """None for a later version: the model still predicts, and only cannot tell what it learnt from."""
        if arrays["version"].item() > _VERSION:
            return None

        def values(name: str, *more: int) -> Ints:
            if arrays[name].shape != (4, *more, samples) or arrays[name].dtype != np.uint8:
                raise ValueError(f"the {name} of its training samples have the wrong shape or type")
            return np.moveaxis(arrays[name], 0, -1).copy().view("<i4")[..., 0].astype(np.int64)

        scenes = np.unique(values("scenes"), return_inverse=True)[1]
        shapes = values("shapes", _PROJECTIONS) if "shapes" in arrays else None
        return cls(scenes, values("places"), values("beams"), shapes)


def places_of(data: Dataset, features: Sequence[str]) -> Ints:
    """`SampleMarks.places`. A copy of the data in single precision has the same."""
    hashes = np.zeros(len(data), dtype=np.uint64)
    for name in features:
        values: Floats = data.features([name]).astype(np.float32).astype(np.float64)
        if name == POSITION and not data.geographic:
            values = np.rint(values * 100)
        for column in (values + 0.0).T:  # adding 0 turns -0 into 0
            hashes = (hashes ^ np.ascontiguousarray(column).view(np.uint64)) * _MIXER
            hashes = (hashes ^ hashes >> np.uint64(32)) * _MIXER
            hashes ^= hashes >> np.uint64(29)
    return hashes.view(np.int64) >> 32
