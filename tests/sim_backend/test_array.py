import numpy as np
import pytest

from hil.arrays.codebook import Codebook
from hil.config.impairments import Impairments
from sim_backend.array import SimulatedArray
from tests.sim_backend.worlds import world


def radiated(codebook, seed=0, **faults):
    """The weights that reach the air, read off by listening to one element at a time."""
    array = SimulatedArray(codebook, Impairments(**faults), seed)
    return array.respond(np.eye(codebook.antennas, dtype=complex)[:, :, None])[..., 0].T


def test_with_nothing_set_it_radiates_the_codebook():
    codebook = Codebook(6, rows=2, wide=True)
    assert np.allclose(radiated(codebook), codebook.weights)


@pytest.mark.parametrize("bits", [1, 2, 3])
def test_quantised_phases_lose_what_theory_says(bits):
    codebook = Codebook(101)
    weights = radiated(codebook, phase_bits=bits)
    assert np.allclose((weights * np.sqrt(101)) ** 2**bits, 1)
    gains = np.abs((weights * codebook.weights.conj()).sum(axis=1)) ** 2
    assert gains[1:] == pytest.approx(np.sinc(2.0**-bits) ** 2, rel=0.001)


def test_element_errors_have_their_spread_and_are_fixed_by_the_seed():
    codebook, faults = Codebook(256), {"element_gain_error_db": 1.5, "element_phase_error_deg": 10}
    errors = np.array([radiated(codebook, seed, **faults) / codebook.weights for seed in (0, 0, 1, 2, 3)])
    assert np.allclose(errors, errors[:, :1])
    assert np.array_equal(errors[0], errors[1])
    assert not np.allclose(errors[0], errors[2])
    assert np.std(20 * np.log10(np.abs(errors[1:]))) == pytest.approx(1.5, rel=0.08)
    assert np.std(np.angle(errors[1:], deg=True)) == pytest.approx(10, rel=0.08)


def test_digital_weights_meet_the_same_element_errors():
    samples, faulty = np.arange(30), world(impairments={"element_phase_error_deg": 30})
    responses = faulty.responses(samples)[..., 0]
    assert np.allclose(faulty.channels(samples)[..., 0].conj() @ Codebook(64).weights.T, responses)
    assert not np.allclose(world().responses(samples)[..., 0], responses, atol=0.05)
