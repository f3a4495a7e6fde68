import numpy as np
import pytest
from scipy.special import softmax

from hil.kernels.constants import MAX_FAN_IN
from hil.prior.network import UNIT, Layer, Network
from hil.prior.probabilities import beliefs_from
from tests.prior.samples import float_logits, random_network, random_weights

PAPER = (2, 256, 256, 256, 64)


def test_fixed_point_agrees_with_floating_point():
    inputs = np.random.default_rng(1).normal(size=(300, 2))
    expected = softmax(float_logits(random_weights(PAPER), inputs), axis=1)
    found = random_network(PAPER).probabilities(inputs)
    assert expected.max() > 0.5
    np.testing.assert_allclose(found, expected, atol=1e-3)
    np.testing.assert_allclose(found.sum(axis=1), 1, atol=1e-7)


def test_a_row_has_the_same_bits_alone_and_in_a_batch():
    network, inputs = random_network(PAPER), np.random.default_rng(2).normal(size=(600, 2))
    alone = np.vstack([network.probabilities(row[None]) for row in inputs])
    assert network.probabilities(inputs).tobytes() == alone.tobytes()


def test_the_largest_sums_equal_integer_arithmetic():
    rng = np.random.default_rng(3)
    weights = rng.integers(32000, 32768, (MAX_FAN_IN, 8)).astype(np.int16)
    layer = Layer(weights, 0, np.zeros(8))
    fed = Network([layer]).forward(np.full((4, MAX_FAN_IN), 1e300))[0][0] - rng.integers(0, 99, MAX_FAN_IN)
    exact = fed.astype(np.int64) @ weights.astype(np.int64)
    assert exact.max() > 2**52
    assert np.array_equal(layer(fed).astype(np.int64), exact)


def test_the_order_of_hidden_units_changes_no_bit():
    first, second = random_network((2, 256, 64)).layers
    order = np.random.default_rng(4).permutation(256)
    shuffled = [
        Layer(first.weights[:, order], first.exponent, first.bias[order]),
        Layer(second.weights[order], second.exponent, second.bias),
    ]
    fed = np.rint(np.random.default_rng(5).normal(size=(50, 2)) * UNIT)
    logits = [layers[1](Network(layers).forward(fed / UNIT)[0][1]) for layers in ([first, second], shuffled)]
    assert np.array_equal(*logits)


@pytest.mark.parametrize(
    ("threshold", "expected"),
    [(0.0, [0.5, 0.3, 0.15, 0.05]), (0.15, [0.5, 0.3, 0.15, 0]), (0.9, [0.5, 0, 0, 0])],
)
def test_threshold_does_not_renormalise_and_keeps_the_largest(threshold, expected):
    raw = np.array([[0.5, 0.3, 0.15, 0.05]])
    beliefs = beliefs_from(raw, threshold, np.zeros(1), np.zeros((1, 2)))
    assert beliefs.prior.tolist() == [expected]
    assert beliefs.raw_prior.tolist() == [[0.5, 0.3, 0.15, 0.05]]
