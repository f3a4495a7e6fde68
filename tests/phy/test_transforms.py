import numpy as np
import pytest

from hil.phy.transforms import convolve_integers, dft, rounded_dft, to_integers, vertex


@pytest.mark.parametrize("size", [1, 2, 3, 12, 28, 256])
def test_dft_matches_numpy(size):
    x = np.random.default_rng(size).normal(size=(3, size, 2)) @ [1, 1j]
    assert np.allclose(dft(x), np.fft.fft(x), rtol=0, atol=1e-12)


@pytest.mark.parametrize(
    ("length", "taps", "bits"), [(5, 5, 18), (4000, 256, 18), (17_000, 1 << 14, 18), (999, 33, 26)]
)
def test_convolution_equals_integer_arithmetic(length, taps, bits):
    rng = np.random.default_rng(taps)
    a, b = rng.integers(-(1 << bits), 1 << bits, (2, length))
    c, d = rng.integers(-256, 257, (2, taps))
    result = convolve_integers(a + 1j * b, (c + 1j * d)[None])[0]
    assert np.array_equal(result.real, np.convolve(a, c, "valid") - np.convolve(b, d, "valid"))
    assert np.array_equal(result.imag, np.convolve(a, d, "valid") + np.convolve(b, c, "valid"))


def test_to_integers_fills_its_bits():
    whole, scale = to_integers(np.array([0.001 - 0.003j, 0.002j]), 10)
    assert scale == 1 << 18
    assert whole.tolist() == [262 - 786j, 524j]


def test_vertex_of_a_parabola():
    assert vertex(*(-((np.array([-1, 0, 1]) - 0.3) ** 2))) == pytest.approx(0.3)


@pytest.mark.parametrize("size", [2, 128, 256, 2048, 1 << 15])
def test_rounded_dft_matches_numpy(size):
    x = np.random.default_rng(size).normal(size=(2, size, 2)) @ [1, 1j]
    assert np.allclose(rounded_dft(x), np.fft.fft(x), rtol=0, atol=1e-5 * np.sqrt(size))
