"""What every codebook offers, and the DFT codebook of a uniform linear or planar array."""

import hashlib
import math
from dataclasses import dataclass
from functools import cached_property
from numbers import Integral
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from hil.arrays.geometry import array_response
from hil.arrays.tree import BeamTree, build_tree
from hil.errors import InputError
from hil.exact import linear, maths
from hil.exact.arrays import Complexes, Floats, Ints

MAX_ANTENNAS = 4096
MAX_BEAMS = 16384
MAX_WEIGHTS = 1 << 24

_CHUNK_WEIGHTS = 1 << 17


@dataclass(frozen=True)
class Codebook:
    """Beam c of a linear array is the paper's f_c[n] = exp(-2 pi j n c / B) / sqrt(N); beam 0 is broadside.

    A planar array has the product of two such codebooks. Its elements and its beams are numbered row by row.
    With `wide`, the B - 2 wide beams of `tree` follow the narrow ones. Every beam has unit norm.

    Subclasses hold a lab's own beams, or pairs of beams. In those, neighbouring numbers need not be
    neighbouring beams: see `places` and `neighbours`.
    """

    is_dft: ClassVar[bool] = True
    has_sectors: ClassVar[bool] = True
    """Whether its wide beams are the sectors of `tree`."""

    elements: int
    """Elements in a row."""
    rows: int = 1
    oversampling: int = 1
    """Beams for each element, along each axis that has more than one."""
    spacing: float = 0.5
    """In wavelengths. It decides where the beams point, and leaves their weights alone."""
    wide: bool = False

    def __post_init__(self) -> None:
        for name in ("elements", "rows", "oversampling"):
            value = getattr(self, name)
            if not isinstance(value, Integral) or int(value) < 1:
                raise InputError(f"A codebook's {name} must be a whole number from 1, not {value!r}.")
        if not 0 < self.spacing < math.inf:
            raise InputError(f"A codebook's spacing must be above 0 wavelengths, not {self.spacing!r}.")
        if self.antennas > MAX_ANTENNAS or self.beams > min(MAX_BEAMS, MAX_WEIGHTS // self.antennas):
            raise InputError(
                f"An array of {self.antennas} elements with {self.beams} beams is past the limits of "
                f"{MAX_ANTENNAS} elements, {MAX_BEAMS} beams and {MAX_WEIGHTS:,} for their product. "
                "Lower `elements`, `rows` or `oversampling`."
            )

    @cached_property
    def antennas(self) -> int:
        """N, the elements of all rows."""
        return self.rows * self.elements

    @cached_property
    def grid(self) -> tuple[int, int]:
        """Rows and columns of narrow beams."""
        down, across = (
            1 if count == 1 else count * self.oversampling for count in (self.rows, self.elements)
        )
        return down, across

    @cached_property
    def beams(self) -> int:
        """B, the narrow beams."""
        return self.grid[0] * self.grid[1]

    @cached_property
    def size(self) -> int:
        """Narrow and wide beams together."""
        return self.beams + self.wide_beams * self.wide

    @property
    def wide_beams(self) -> int:
        """How many `wide` adds."""
        return max(self.beams - 2, 0)

    @property
    def has_weights(self) -> bool:
        """False for measured patterns, whose channels hold a value for each beam in place of each element."""
        return True

    @property
    def entries(self) -> tuple[int, ...] | None:
        """The number of each beam in the array's own table, if the codebook's file says."""
        return None

    @property
    def description(self) -> str:
        return f"{self.rows} x {self.elements} elements, {self.beams} beam{'s' * (self.beams > 1)}"

    @property
    def base_station(self) -> "Codebook":
        """The base station's own beams."""
        return self

    @property
    def ue(self) -> "Codebook | None":
        """The UE's own beams, if the numbers stand for pairs."""
        return None

    def split(self, numbers: ArrayLike) -> tuple[Ints, Ints]:
        """The base station's beam and the UE's beam for each number. A UE with no array has beam 0."""
        ue_beams, beams = np.divmod(np.asarray(numbers, dtype=np.int64), self.base_station.size)
        return beams, ue_beams

    def name_of(self, number: int) -> str:
        """For labels."""
        return str(number)

    @cached_property
    def places(self) -> Ints:
        """The narrow beams, laid out on `grid` in the order of their directions."""
        return np.arange(self.beams).reshape(self.grid)

    @cached_property
    def numbered_by_angle(self) -> bool:
        """Whether beam numbers run through the directions along one axis, wrapping around at most once."""
        if self.ue is not None or min(self.places.shape) > 1:
            return False
        # In a fine codebook, the measured peaks of close neighbours may come out in the wrong order.
        leaps = np.abs(np.diff(self.places.ravel())) > 1 + self.beams // 16
        return bool(leaps.sum() <= 1)

    @cached_property
    def neighbours(self) -> Ints:
        """(B, n) the beams on either side of each, along each axis. At an edge a beam stands for itself."""
        axes = [axis for axis in (1, 0) if self.grid[axis] > 1] or [1]
        return np.stack([np.roll(self.places, step, axis).ravel() for axis in axes for step in (1, -1)], 1)

    @cached_property
    def tree(self) -> BeamTree:
        return build_tree(*self.grid).renumbered(self.places.ravel())

    @cached_property
    def fingerprint(self) -> str:
        """Equal for two codebooks in which every beam number means the same."""
        text = (
            f"dft 1 {self.rows}x{self.elements} {self.grid[0]}x{self.grid[1]} {self.size} {self.spacing:.9g}"
        )
        return hashlib.sha256(text.encode()).hexdigest()[:16]

    @cached_property
    def directions(self) -> Floats:
        """(B, 2): the horizontal and vertical cosines of `array_response` at which the beams peak."""
        row, column = np.divmod(np.arange(self.beams), self.grid[1])
        turns = np.stack([column / self.grid[1], row / self.grid[0]], axis=1)
        return (np.where(turns > 0.5, 1.0, 0.0) - turns) / self.spacing

    @cached_property
    def weights(self) -> Complexes:
        """(size, N), read-only, and made on first use. `weights_of` spares the memory."""
        weights = np.empty((self.size, self.antennas), dtype=np.complex128)
        for beams in self._chunks():
            weights[beams] = self.weights_of(beams)
        weights.flags.writeable = False
        return weights

    def weights_of(self, beams: ArrayLike) -> Complexes:
        """(len(beams), N): those rows of `weights`."""
        beams = np.asarray(beams, dtype=np.int64)
        wide = beams >= self.beams
        row, column = np.divmod(beams, self.grid[1])
        down, across = _narrow(row, self.rows, self.grid[0]), _narrow(column, self.elements, self.grid[1])
        if wide.any():
            row, column, height, width = self.tree.blocks[beams[wide]].T
            down[wide] = _wide(row, height, self.rows, self.grid[0])
            across[wide] = _wide(column, width, self.elements, self.grid[1])
        return maths.multiply(down[:, :, None], across[:, None, :]).reshape(len(beams), self.antennas)

    @property
    def quasi_omni(self) -> Complexes:
        """(N,) weights that favour no direction: the first element alone."""
        return np.eye(1, self.antennas, dtype=np.complex128)[0]

    def plane_wave(self, horizontal: ArrayLike, vertical: ArrayLike, forward: ArrayLike) -> Complexes:
        """(..., N) the channel of one path, from its direction cosines with a row, a column and broadside."""
        return array_response(
            horizontal, vertical, elements=self.elements, rows=self.rows, spacing=self.spacing
        )

    def channels_along(self, beams: ArrayLike) -> Complexes:
        """(len(beams), N) the channel that suits each of these beams best."""
        return self.weights_of(beams)

    def check_channels(self, channels: Complexes) -> None:
        if channels.ndim != 3 or channels.shape[1] != self.antennas:
            raise InputError(
                f"Channels of shape {channels.shape} do not fit an array of {self.antennas} elements. "
                f"Give (samples, {self.antennas}, subcarriers), or change the array's size."
            )

    def respond(self, channels: Complexes) -> Complexes:
        """h^H f_c for channels (M, N, K) and every beam: (M, size, K), bit-exact."""
        self.check_channels(channels)
        samples, _, subcarriers = channels.shape
        out = np.empty((samples, self.size, subcarriers), dtype=np.complex128)
        step = max(1, _CHUNK_WEIGHTS // (max(self.size, self.antennas) * subcarriers))
        for beams in self._chunks():
            matrix = self._matrix if len(beams) == self.size else linear.Matrix(self.weights_of(beams).T)
            for start in range(0, samples, step):
                part = matrix.apply(channels[start : start + step].transpose(0, 2, 1).conj())
                out[start : start + step, beams[0] : beams[-1] + 1] = part.transpose(0, 2, 1)
        return out

    @cached_property
    def _matrix(self) -> linear.Matrix:
        return linear.Matrix(self.weights.T)

    def _chunks(self) -> list[Ints]:
        step = _CHUNK_WEIGHTS // self.antennas
        return [np.arange(start, min(start + step, self.size)) for start in range(0, self.size, step)]


def _narrow(beams: Ints, elements: int, points: int) -> Complexes:
    """Beams of a DFT of `points` points, along one axis."""
    circle = _scaled(maths.phasor(-np.arange(points) / points), np.array(1 / math.sqrt(elements)))
    return circle[beams[:, None] * np.arange(elements) % points]


def _wide(first: Ints, count: Ints, elements: int, points: int) -> Complexes:
    """The normalised sum of `count` neighbouring beams along one axis: the least-squares fit to a sector.

    Their phases agree at the middle of the array, which keeps the gain flat between their directions.
    """
    first, count = first[:, None], count[:, None]
    # A sector that is the whole axis joins up with itself only if they agree at an element.
    offsets = np.arange(elements) - np.where(count == points, elements // 2, (elements - 1) / 2)
    taper = np.divide(
        maths.phasor(offsets * count / (2 * points)).imag,
        maths.phasor(offsets / (2 * points)).imag,
        out=count * np.ones(elements),
        where=offsets != 0,
    )
    taper /= np.sqrt(np.cumsum(taper * taper, axis=1)[:, -1:])
    return _scaled(maths.phasor(-offsets * (first + (count - 1) / 2) / points), taper)


def _scaled(values: Complexes, factors: Floats) -> Complexes:
    return maths.compose(values.real * factors, values.imag * factors)
