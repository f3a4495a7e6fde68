"""An array at each end. Pairs of beams are numbered as one codebook, so a policy treats them as beams."""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from hil.arrays.codebook import MAX_BEAMS, Codebook
from hil.errors import InputError
from hil.exact import linear, maths
from hil.exact.arrays import Complexes, Floats, Ints

Respond = Callable[[Complexes], Complexes]
"""What `Codebook.respond` does for one end."""

HEADING = "heading_deg"
"""The feature that says where the UE's array faces: from +y (north) towards +x (east)."""
MOST_PROFILED_PAIRS = 2048
"""A bank holds a power profile for each pair, so its size grows with their square. More pairs get none."""


@dataclass(frozen=True, kw_only=True)
class UeCodebook(Codebook):
    """The UE's beams. Its one wide beam is quasi-omnidirectional, and follows the narrow ones."""

    is_dft: ClassVar[bool] = False
    has_sectors: ClassVar[bool] = False

    narrow: Codebook

    @classmethod
    def of(cls, narrow: Codebook, wide: bool = False) -> "UeCodebook":
        return cls(narrow.elements, narrow.rows, narrow.oversampling, narrow.spacing, wide, narrow=narrow)

    @cached_property
    def grid(self) -> tuple[int, int]:
        return self.narrow.grid

    @property
    def wide_beams(self) -> int:
        return int(self.beams > 1)

    @property
    def has_weights(self) -> bool:
        return self.narrow.has_weights

    @property
    def entries(self) -> tuple[int, ...] | None:
        return self.narrow.entries and self.narrow.entries[: self.beams]

    @property
    def description(self) -> str:
        return self.narrow.description

    @cached_property
    def places(self) -> Ints:
        return self.narrow.places

    @cached_property
    def neighbours(self) -> Ints:
        return self.narrow.neighbours

    @cached_property
    def fingerprint(self) -> str:
        return _digest(f"ue 1 {self.narrow.fingerprint} {self.size}")

    @cached_property
    def directions(self) -> Floats:
        return self.narrow.directions

    def weights_of(self, beams: ArrayLike) -> Complexes:
        beams = np.asarray(beams, dtype=np.int64)
        narrow = beams < self.beams
        return np.where(narrow[:, None], self.narrow.weights_of(beams * narrow), self.narrow.quasi_omni)

    def plane_wave(self, horizontal: ArrayLike, vertical: ArrayLike, forward: ArrayLike) -> Complexes:
        return self.narrow.plane_wave(horizontal, vertical, forward)

    def channels_along(self, beams: ArrayLike) -> Complexes:
        return self.narrow.channels_along(beams)

    def respond(self, channels: Complexes) -> Complexes:
        responses = self.narrow.respond(channels)
        if self.size == self.beams:
            return responses
        omni = self._omni.apply(channels.transpose(0, 2, 1).conj()).transpose(0, 2, 1)
        return np.concatenate([responses, omni], axis=1)

    @cached_property
    def _omni(self) -> linear.Matrix:
        return linear.Matrix(self.narrow.quasi_omni[:, None])


@dataclass(frozen=True, kw_only=True)
class PairCodebook(Codebook):
    """Pair u B + b is the UE's beam u with the base station's beam b, of B.

    A channel H (UE antennas, base-station antennas) is held row by row, and a pilot arrives as
    sum of conj(H[m, n]) v[m] w[n], for weights v at the UE and w at the base station. With `wide`, B more
    pairs follow, in which the UE listens in all directions. The geometry is the base station's.
    """

    is_dft: ClassVar[bool] = False
    has_sectors: ClassVar[bool] = False

    ends: tuple[Codebook, UeCodebook]

    def __post_init__(self) -> None:
        if self.beams > MAX_BEAMS:
            raise InputError(
                f"{self.base_station.beams} beams at the base station and {self.ue.beams} at the UE make "
                f"{self.beams:,} pairs, and the limit is {MAX_BEAMS:,}. Use fewer in `array` or `ue_array`."
            )

    @property
    def base_station(self) -> Codebook:
        return self.ends[0]

    @property
    def ue(self) -> UeCodebook:
        return self.ends[1]

    @cached_property
    def antennas(self) -> int:
        return self.ue.antennas * self.base_station.antennas

    @cached_property
    def grid(self) -> tuple[int, int]:
        return self.ue.beams, self.base_station.beams

    @property
    def wide_beams(self) -> int:
        return self.ue.wide_beams * self.base_station.beams

    @property
    def has_weights(self) -> bool:
        return self.base_station.has_weights and self.ue.has_weights

    @property
    def description(self) -> str:
        return f"{self.base_station.description}; at the UE {self.ue.description}; {self.beams:,} pairs"

    def name_of(self, number: int) -> str:
        """The base station's beam, then the UE's: `12/3`."""
        ue_beam, beam = divmod(number, self.base_station.beams)
        return f"{beam}/{ue_beam if ue_beam < self.ue.beams else 'omni'}"

    def join(self, beams: ArrayLike, ue_beams: ArrayLike) -> Ints:
        """The reverse of `split`."""
        return np.asarray(ue_beams, dtype=np.int64) * self.base_station.beams + np.asarray(beams, np.int64)

    @cached_property
    def places(self) -> Ints:
        return self.join(self.base_station.places.ravel(), self.ue.places.reshape(-1, 1))

    @cached_property
    def neighbours(self) -> Ints:
        beams, ue_beams = self.split(np.arange(self.beams))
        return np.hstack(
            [
                self.join(self.base_station.neighbours[beams], ue_beams[:, None]),
                self.join(beams[:, None], self.ue.neighbours[ue_beams]),
            ]
        )

    @cached_property
    def fingerprint(self) -> str:
        return _digest(f"pairs 1 {self.base_station.fingerprint} {self.ue.fingerprint}")

    @cached_property
    def directions(self) -> Floats:
        """Those of the base station's beams."""
        return np.tile(self.base_station.directions, (self.ue.beams, 1))

    def weights_of(self, beams: ArrayLike) -> Complexes:
        beams, ue_beams = self.split(beams)
        return _outer(self.ue.weights_of(ue_beams), self.base_station.weights_of(beams))

    def channels_along(self, beams: ArrayLike) -> Complexes:
        beams, ue_beams = self.split(beams)
        return _outer(self.ue.channels_along(ue_beams), self.base_station.channels_along(beams))

    def respond(self, channels: Complexes) -> Complexes:
        return self.respond_through(channels, self.base_station.respond, self.ue.respond)

    def respond_through(self, channels: Complexes, base_station: Respond, ue: Respond) -> Complexes:
        """One end after the other, so that the weights of the pairs are never formed."""
        self.check_channels(channels)
        samples, _, subcarriers = channels.shape
        heard = base_station(channels.reshape(-1, self.base_station.antennas, subcarriers))
        heard = heard.reshape(samples, self.ue.antennas, self.base_station.beams * subcarriers)
        return ue(heard.conj()).reshape(samples, self.size, subcarriers)


@lru_cache(maxsize=4)
def pair_up(base_station: Codebook, ue: Codebook, wide: bool = False) -> PairCodebook:
    """The pairs of two codebooks of narrow beams."""
    geometry = base_station.elements, base_station.rows, base_station.oversampling, base_station.spacing
    return PairCodebook(*geometry, wide, ends=(base_station, UeCodebook.of(ue, wide)))


def sum_paths(tones: Complexes, base_station: Complexes, ue: Complexes) -> Complexes:
    """(T, M N, K) in the order of pairs: the sum over L paths of their gains (T, L, K) times what the base
    station (T, L, N) and the UE (T, L, M) make of them."""
    (samples, paths, subcarriers), width = tones.shape, ue.shape[2]
    left = maths.multiply(tones[..., None], ue[:, :, None]).reshape(samples, paths, subcarriers * width)
    total = linear.products(left.transpose(0, 2, 1), base_station)
    return total.reshape(samples, subcarriers, width * base_station.shape[2]).transpose(0, 2, 1)


def _outer(ue: Complexes, base_station: Complexes) -> Complexes:
    """(T, M N) from (T, M) and (T, N), in the order of pairs."""
    product = maths.multiply(ue[:, :, None], base_station[:, None, :])
    return product.reshape(len(ue), ue.shape[1] * base_station.shape[1])


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:16]
