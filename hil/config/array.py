"""The base station's array and its codebook."""

from functools import lru_cache
from typing import Self

from pydantic import Field, model_validator

from hil.arrays.codebook import MAX_ANTENNAS, Codebook
from hil.config.section import Section

# A codebook keeps its weights once it has made them, so those who ask for the same one share it.
_shared_codebook = lru_cache(maxsize=4)(Codebook)


class ArraySettings(Section):
    """A uniform linear or planar array with a DFT codebook.

    The whole array may have 4,096 elements and 16,384 beams, and 16,777,216 for their product.
    """

    elements: int = Field(64, ge=1, le=MAX_ANTENNAS)
    """Elements in a row."""
    rows: int = Field(1, ge=1, le=64)
    """Rows of elements. More than 1 makes a planar array with the 2-D DFT codebook."""
    spacing: float = Field(0.5, gt=0, le=10)
    """Distance between elements, in wavelengths."""
    oversampling: int = Field(1, ge=1, le=16)
    """Beams for each element, along each axis that has more than one."""

    @model_validator(mode="after")
    def _within_limits(self) -> Self:
        self.codebook()
        return self

    def codebook(self, wide: bool = False) -> Codebook:
        """The array's codebook, with the wide beams of a hierarchical search if asked."""
        return _shared_codebook(self.elements, self.rows, self.oversampling, self.spacing, wide)
