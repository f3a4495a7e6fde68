import numpy as np
import pytest

from hil.exact.linear import Matrix


def draw(seed, shape, complex_):
    rng = np.random.default_rng(seed)
    return rng.normal(size=shape) + 1j * rng.normal(size=shape) if complex_ else rng.normal(size=shape)


@pytest.mark.parametrize("left_complex", [False, True])
@pytest.mark.parametrize("right_complex", [False, True])
@pytest.mark.parametrize("inner", [1, 64, 4096])
def test_products_are_accurate_at_any_scale(left_complex, right_complex, inner):
    left = draw(0, (2, 3, inner), left_complex) * np.array([1e-100, 0, 1e80])[:, None]
    right = draw(1, (inner, 5), right_complex)
    scale = np.linalg.norm(left, axis=-1, keepdims=True) * np.linalg.norm(right, axis=0)
    assert (np.abs(Matrix(right).apply(left) - left @ right) <= 1e-11 * scale).all()


def test_neither_the_order_of_the_sum_nor_the_batch_changes_a_bit():
    left, right = np.abs(draw(0, (600, 256), False)) + 9, np.abs(draw(1, (256, 7), False)) + 9
    order = np.random.default_rng(2).permutation(256)
    product = Matrix(right).apply(left)
    assert not np.array_equal(left[:, order] @ right[order], left @ right)
    assert Matrix(right[order]).apply(left[:, order]).tobytes() == product.tobytes()
    assert Matrix(right).apply(left[-1]).tobytes() == product[-1].tobytes()
