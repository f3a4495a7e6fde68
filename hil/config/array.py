"""An antenna array and its codebook."""

import os
from functools import lru_cache
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import Field, SerializerFunctionWrapHandler, model_serializer, model_validator

from hil.arrays.beam_data import BeamData, BeamPatterns, BeamWeights
from hil.arrays.codebook import MAX_ANTENNAS, Codebook
from hil.arrays.own_codebook import PatternCodebook, WeightCodebook
from hil.arrays.pairs import pair_up
from hil.config.section import FilePath, Section
from hil.errors import InputError

End = Literal["array", "ue_array"]
ENDS: tuple[End, ...] = ("array", "ue_array")
"""The keys of the base station's array and of the UE's."""

_GEOMETRY = ("elements", "rows", "spacing", "oversampling")

# A codebook keeps its weights once it has made them, so those who ask for the same one share it.
_shared_codebook = lru_cache(maxsize=8)(Codebook)


class ArraySettings(Section):
    """A uniform linear or planar array. Its beams are the DFT's, unless a file gives others.

    The whole array may have 4,096 elements and 16,384 beams, and 16,777,216 for their product.
    """

    elements: int = Field(64, ge=1, le=MAX_ANTENNAS)
    """Elements in a row. With `codebook` it follows from the file."""
    rows: int = Field(1, ge=1, le=64)
    """Rows of elements. More than 1 makes a planar array with the 2-D DFT codebook."""
    spacing: float = Field(0.5, gt=0, le=10)
    """Distance between elements, in wavelengths."""
    oversampling: int = Field(1, ge=1, le=16)
    """Beams for each element, along each axis that has more than one."""
    weights_file: FilePath | None = Field(None, alias="codebook")
    """[Your own beams](arrays.md#your-own-codebook): complex weights with a row for each beam, as NPY, NPZ,
    MAT or CSV, or a folder from `hil codebook`."""
    patterns: FilePath | None = None
    """[Each beam's measured gain against angle](arrays.md#measured-patterns), if the weights are unknown."""

    @model_validator(mode="after")
    def _within_limits(self) -> Self:
        # A file is not read here, so that a stored configuration opens wherever its files have gone.
        if self.weights_file and self.patterns:
            raise ValueError("`codebook` and `patterns` both describe the beams. Keep one")
        if self.file and self.oversampling != 1:
            raise ValueError(
                "`oversampling` makes DFT beams, which a file replaces. Remove it, or set it to 1"
            )
        if not self.file:
            self.codebook()
        return self

    @model_serializer(mode="wrap")
    def _as_written(self, dump: SerializerFunctionWrapHandler) -> dict[str, Any]:
        """A default must not come back as a statement about the file, and a DFT array needs no file keys."""
        kept = self.model_fields_set | set(() if self.file else _GEOMETRY)
        keys = {"weights_file" if key == "codebook" else key: value for key, value in dump(self).items()}
        return {"codebook" if key == "weights_file" else key: keys[key] for key in keys if key in kept}

    @property
    def file(self) -> str | None:
        """Where its own beams come from."""
        return self.weights_file or self.patterns

    @property
    def sized(self) -> bool:
        """Whether its size was stated. If not, a dataset may decide it."""
        return bool(self.file) or "elements" in self.model_fields_set

    def with_file(self, path: str | Path) -> Self:
        """The same array, with its beams at another place."""
        return self.model_copy(update={"patterns" if self.patterns else "weights_file": str(path)})

    def beam_data(self) -> BeamData:
        """What `file` holds now."""
        assert self.file is not None
        return _read(self.file, bool(self.patterns), _signature(Path(self.file)))

    def codebook(self, wide: bool = False) -> Codebook:
        """The array's codebook, with the wide beams of a hierarchical search if asked."""
        if self.file is None:
            return _shared_codebook(self.elements, self.rows, self.oversampling, self.spacing, wide)
        return self.codebook_of(self.beam_data(), wide)

    def codebook_of(self, data: BeamData, wide: bool = False) -> Codebook:
        """The codebook of what `file` holds, or once held."""
        stated = (getattr(self, key) if key in self.model_fields_set else None for key in _GEOMETRY[:3])
        return _own_codebook(data, self.file, wide, *stated)


def link_codebook(array: ArraySettings, ue_array: ArraySettings | None, wide: bool = False) -> Codebook:
    """What a policy chooses from: the base station's beams, or pairs if the UE has an array too."""
    return array.codebook(wide) if ue_array is None else pair_up(array.codebook(), ue_array.codebook(), wide)


@lru_cache(maxsize=8)
def _own_codebook(
    data: BeamData, file: str, wide: bool, elements: int | None, rows: int | None, spacing: float | None
) -> Codebook:
    name = Path(file).name
    if isinstance(data, BeamPatterns):
        return PatternCodebook(len(data.gains), wide=wide, data=data, name=name)
    assert isinstance(data, BeamWeights)
    beams, antennas = data.weights.shape
    rows = rows or data.rows or 1
    if antennas % rows or elements not in (None, antennas // rows):
        wanted = f"{rows} x {elements}" if elements else f"a multiple of {rows}"
        advice = (
            "transpose it"
            if beams == rows * (elements or 0)
            else "correct `elements` and `rows`, or unset them"
        )
        raise InputError(
            f"{file} has {beams} rows of {antennas} weights, but the array has {wanted} elements. A row is a "
            f"beam, with a weight for each element: {advice}."
        )
    return WeightCodebook(
        antennas // rows, rows, 1, spacing or data.spacing or 0.5, wide, data=data, name=name
    )


@lru_cache(maxsize=4)
def _read(file: str, patterns: bool, signature: object) -> BeamData:
    from hil.arrays.pattern_files import read_patterns  # the readers are slow to import
    from hil.arrays.weight_files import read_weights

    if not os.path.exists(file):
        key = "patterns" if patterns else "codebook"
        raise InputError(f"The array's `{key}` is {file}, which does not exist. Check the path.")
    return (read_patterns if patterns else read_weights)(Path(file))


def _signature(path: Path) -> object:
    """Changes when the file does, or any that is read with it."""
    if path.is_dir():
        files = [*path.glob("*.*"), *path.glob("sectors/*.*")]
    else:
        files = [
            path,
            path.with_name("phases.csv"),
            path.with_name("amplitudes.csv"),
            path.with_name("codebook.json"),
        ]
    found = (os.stat(file) for file in sorted(files) if os.path.exists(file))
    return tuple((each.st_ino, each.st_size, each.st_mtime_ns, each.st_ctime_ns) for each in found)
