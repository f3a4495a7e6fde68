"""Gradient descent on the fixed-point network, in numpy and with the same bits on every machine."""

from dataclasses import replace

import numpy as np

from hil.exact.arrays import Floats
from hil.prior.network import UNIT, Layer, Network, to_fixed_point

_LEARNING_RATE = 0.003
_BETA1, _BETA2, _EPSILON = 0.9, 0.99, 1e-4


class Descent:
    """Adam, on unrounded copies of a network's weights."""

    def __init__(self, network: Network) -> None:
        self.network = network
        self._values = [part.copy() for layer in network.layers for part in (layer.matrix, layer.bias)]
        self._means = [np.zeros_like(part) for part in self._values]
        self._squares = [np.zeros_like(part) for part in self._values]
        self._bias_correction = 0.0

    def step(self, inputs: Floats, targets: Floats) -> None:
        """Lower the cross-entropy with `targets` (T, B). Up to 1,024 rows keep the products exact."""
        self._bias_correction += (1 - _BETA2) * (1 - self._bias_correction)
        parts = zip(
            self._values, self._means, self._squares, gradients(self.network, inputs, targets), strict=True
        )
        for value, mean, square, gradient in parts:
            mean += (1 - _BETA1) * (gradient - mean)
            square += (1 - _BETA2) * (gradient * gradient - square)
            value -= _LEARNING_RATE * mean / (np.sqrt(square / self._bias_correction) + _EPSILON)
        self.network = replace(
            self.network, layers=list(map(Layer.rounded, self._values[::2], self._values[1::2]))
        )


def gradients(network: Network, inputs: Floats, targets: Floats) -> list[Floats]:
    """Of the mean cross-entropy, for each layer's weights and then its bias.

    The errors are cut to 16 bits like the weights, which makes each product exact.
    """
    fed, logits = network.logits(inputs)
    errors = network.logit_errors(logits, targets) / len(inputs)
    found: list[Floats] = []
    for layer, activations in zip(network.layers[::-1], fed[::-1], strict=True):
        errors = np.ldexp(*to_fixed_point(errors))
        found += [errors.sum(axis=0), np.dot(activations.T, errors) / UNIT]
        errors = np.dot(errors, layer.matrix.T) * (activations > 0)
    return found[::-1]
