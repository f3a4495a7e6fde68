"""The simulated array: phase shifters of finite resolution, and elements that each err in a fixed way."""

import warnings
from functools import cached_property

import numpy as np

from hil.arrays.codebook import Codebook
from hil.arrays.pairs import PairCodebook
from hil.arrays.phases import quantise
from hil.config.impairments import Impairments
from hil.errors import HilWarning
from hil.exact import linear, maths, streams
from hil.exact.arrays import Complexes


class SimulatedArray:
    """With no impairment set, it responds exactly as its codebook does."""

    def __init__(
        self, codebook: Codebook, impairments: Impairments, seed: int, purpose: str = "element errors"
    ) -> None:
        self._codebook, self._bits = codebook, impairments.phase_bits
        self._errors: Complexes | None = None
        if impairments.element_gain_error_db or impairments.element_phase_error_deg:
            elements = np.arange(codebook.antennas)
            gain, phase = streams.normals(seed, purpose, elements, 2).T
            amplitudes = maths.from_db(gain * (impairments.element_gain_error_db / 2))
            turns = maths.phasor(phase * (impairments.element_phase_error_deg / 360))
            self._errors = maths.compose(turns.real * amplitudes, turns.imag * amplitudes)

    @property
    def ideal(self) -> bool:
        return self._bits is None and self._errors is None

    def distort(self, channels: Complexes) -> Complexes:
        """Channels (T, N, K) as the feed of each element sees them: h^H (e * w) = (conj(e) * h)^H w."""
        return channels if self._errors is None else maths.multiply(channels, self._errors.conj()[:, None])

    def respond(self, channels: Complexes) -> Complexes:
        """(T, codebook size, K): h^H f_c for the weights that the array really radiates."""
        channels = self.distort(channels)
        if self._bits is None:
            return self._codebook.respond(channels)
        return self._weights.apply(channels.transpose(0, 2, 1).conj()).transpose(0, 2, 1)

    @cached_property
    def _weights(self) -> linear.Matrix:
        assert self._bits is not None
        return linear.Matrix(quantise(self._codebook.weights, self._bits).T)


class SimulatedPairs:
    """The same for an array at each end. Both have the impairments, and each its own errors."""

    def __init__(self, codebook: PairCodebook, impairments: Impairments, seed: int) -> None:
        self._codebook = codebook
        self.base_station = _one_end(codebook.base_station, impairments, seed, "element errors")
        self.ue = _one_end(codebook.ue, impairments, seed, "ue element errors")
        self.ideal = self.base_station.ideal and self.ue.ideal

    def distort(self, channels: Complexes) -> Complexes:
        samples, _, subcarriers = channels.shape
        distorted = self.base_station.distort(
            channels.reshape(-1, self._codebook.base_station.antennas, subcarriers)
        )
        return self.ue.distort(distorted.reshape(samples, self._codebook.ue.antennas, -1)).reshape(
            channels.shape
        )

    def respond(self, channels: Complexes) -> Complexes:
        return self._codebook.respond_through(channels, self.base_station.respond, self.ue.respond)


def simulate(codebook: Codebook, impairments: Impairments, seed: int) -> SimulatedArray | SimulatedPairs:
    if isinstance(codebook, PairCodebook):
        return SimulatedPairs(codebook, impairments, seed)
    return _one_end(codebook, impairments, seed, "element errors")


def _one_end(codebook: Codebook, impairments: Impairments, seed: int, purpose: str) -> SimulatedArray:
    array = SimulatedArray(codebook, impairments, seed, purpose)
    if array.ideal or codebook.has_weights:
        return array
    warnings.warn(
        f"The {codebook.description} already include their array's errors. The phase-shifter and element "
        "impairments are not applied to them.",
        HilWarning,
        stacklevel=2,
    )
    return SimulatedArray(codebook, Impairments(), seed)
