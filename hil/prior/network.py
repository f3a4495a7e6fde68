"""The prior's network in fixed point.

Weights are 16-bit integers under a power-of-two scale and activations are whole numbers below 2^28, all
held in float64. Every partial sum of a layer is then exact, so the result is the same whatever order or
instructions BLAS uses, for one row or for many.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from hil.exact import maths
from hil.exact.arrays import Floats, Ints
from hil.kernels.constants import ACTIVATION_CEILING, UNIT
from hil.prior.probabilities import softmax

_CHUNK_VALUES = 1 << 16
_FARTHEST = ACTIVATION_CEILING / UNIT


def to_fixed_point(values: Floats) -> tuple[Floats, int]:
    """Whole numbers that fit 16 bits, and the power of two that scales them back to `values`."""
    exponent = max(math.frexp(np.abs(values).max())[1] - 15, -60)
    return np.clip(np.rint(values * math.ldexp(1.0, -exponent)), -32767, 32767), exponent


@dataclass(frozen=True, eq=False)
class Layer:
    """output = input @ (weights * 2^exponent) + bias."""

    weights: NDArray[np.int16]
    """(inputs, outputs)"""
    exponent: int
    bias: Floats

    @classmethod
    def rounded(cls, weights: Floats, bias: Floats) -> "Layer":
        whole, exponent = to_fixed_point(weights)
        return cls(whole.astype(np.int16), exponent, np.rint(bias * UNIT) / UNIT)

    @cached_property
    def matrix(self) -> Floats:
        """The weights at their real scale."""
        return self.weights.astype(np.float64) * math.ldexp(1.0, self.exponent)

    @cached_property
    def _offset(self) -> Floats:
        return self.bias * UNIT

    def __call__(self, activations: Floats) -> Floats:
        sums = np.dot(activations, self.matrix)
        sums += self._offset
        return sums


@dataclass(frozen=True, eq=False)
class FourierFeatures:
    """Appends cos(2 pi f.x) and sin(2 pi f.x) of the position x, which makes sharp edges easy to learn."""

    column: int
    """The first of the position's two columns."""
    frequencies: Floats
    """(2, K) cycles for each unit of the normalised position."""

    def __call__(self, inputs: Floats) -> Floats:
        """(T, F + 2 K) for normalised inputs (T, F)."""
        place = np.minimum(np.maximum(inputs[:, self.column : self.column + 2], -_FARTHEST), _FARTHEST)
        turns = place[:, :1] * self.frequencies[0] + place[:, 1:] * self.frequencies[1]
        return np.concatenate([inputs, maths.phasor(turns).view(np.float64)], axis=1)


@dataclass(frozen=True, eq=False)
class Network:
    """Dense layers with ReLU between them and a softmax at the end."""

    layers: Sequence[Layer]
    encoding: FourierFeatures | None = field(default=None, kw_only=True)

    @property
    def widths(self) -> tuple[int, ...]:
        return (len(self.layers[0].weights), *(len(layer.bias) for layer in self.layers))

    @property
    def beams(self) -> int:
        return self.widths[-1]

    @cached_property
    def kernel_tables(self) -> tuple[Ints, NDArray[np.int16], Floats, Floats]:
        """The widths, then the weights, the scales and the offsets of all layers in a row."""
        weights = np.concatenate([layer.weights.ravel() for layer in self.layers])
        scales = np.ldexp(1.0, [layer.exponent for layer in self.layers])
        return (
            np.array(self.widths),
            weights,
            scales,
            np.concatenate([each.bias for each in self.layers]) * UNIT,
        )

    def from_logits(self, logits: Floats) -> Floats:
        """(T, B) probabilities from the last layer's outputs."""
        return softmax(logits)

    def logit_errors(self, logits: Floats, targets: Floats) -> Floats:
        """The gradient of each row's cross-entropy with `targets` (T, B), with respect to those outputs."""
        return softmax(logits) - targets

    def forward(self, inputs: Floats) -> tuple[list[Floats], Floats]:
        """What each layer was fed, in steps of 1 / UNIT, and the (T, B) probabilities."""
        fed, logits = self.logits(inputs)
        return fed, self.from_logits(logits)

    def logits(self, inputs: Floats) -> tuple[list[Floats], Floats]:
        """The same, with the last layer's outputs in place of the probabilities."""
        if self.encoding:
            inputs = self.encoding(inputs)
        fed = [np.rint(np.minimum(np.maximum(inputs * UNIT, -ACTIVATION_CEILING), ACTIVATION_CEILING))]
        for layer in self.layers[:-1]:
            sums = layer(fed[-1])
            np.maximum(sums, 0.0, out=sums)
            np.minimum(sums, ACTIVATION_CEILING, out=sums)
            fed.append(np.rint(sums, out=sums))
        return fed, self.layers[-1](fed[-1]) * (1 / UNIT)

    def probabilities(self, inputs: Floats) -> Floats:
        """(T, B) for normalised inputs (T, F), worked out in pieces that stay in the cache."""
        if len(inputs) == 1:
            return self.forward(inputs)[1]
        out = np.empty((len(inputs), self.beams))
        step = max(_CHUNK_VALUES // max(*self.widths, self.beams), 16)
        for start in range(0, len(inputs), step):
            out[start : start + step] = self.forward(inputs[start : start + step])[1]
        return out
