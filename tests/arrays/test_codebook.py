import subprocess
import sys

import numpy as np
import pytest
from pydantic import ValidationError

from hil.arrays.codebook import Codebook
from hil.arrays.geometry import array_response
from hil.arrays.phases import phase_steps, quantise
from hil.config.array import ArraySettings
from hil.errors import InputError
from hil.method.detector import strongest

SHAPES = [(1, 1, 1), (2, 1, 1), (16, 1, 1), (11, 1, 3), (4, 4, 1), (5, 3, 2), (1, 6, 2)]


def dft(elements, points):
    return np.exp(-2j * np.pi * np.outer(np.arange(points), np.arange(elements)) / points) / np.sqrt(elements)


def test_weights_are_the_dft_and_its_kronecker_product():
    assert Codebook(16).weights == pytest.approx(dft(16, 16), abs=1e-14)
    assert Codebook(8, oversampling=3).weights == pytest.approx(dft(8, 24), abs=1e-14)
    assert Codebook(5, 3, 2).weights == pytest.approx(np.kron(dft(3, 6), dft(5, 10)), abs=1e-14)


def test_array_response_is_the_papers():
    across, up = np.exp(2j * np.pi * 0.4 * 0.3 * np.arange(4)), np.exp(2j * np.pi * 0.4 * -0.7 * np.arange(3))
    response = array_response([0.3], -0.7, elements=4, rows=3, spacing=0.4)
    assert response == pytest.approx(np.kron(up, across)[None] / np.sqrt(12), abs=1e-14)


@pytest.mark.parametrize("shape", SHAPES)
def test_each_beam_has_full_gain_in_its_own_direction(shape):
    book = Codebook(*shape, spacing=0.6)
    paths = array_response(*book.directions.T, elements=book.elements, rows=book.rows, spacing=0.6)
    responses = book.respond(paths[:, :, None])
    assert strongest(responses).tolist() == list(range(book.beams))
    assert np.abs(responses).max(axis=1) == pytest.approx(1)


@pytest.mark.parametrize("shape", SHAPES)
def test_wide_beams_are_the_normalised_sums_of_their_sectors(shape):
    book = Codebook(*shape, wide=True)
    tree, narrow = book.tree, Codebook(*shape).weights
    assert book.size == max(2 * book.beams - 2, book.beams)
    assert np.array_equal(book.weights[: book.beams], narrow)
    row, column = np.divmod(np.arange(book.beams), book.grid[1])

    def turns(index, elements, points, width):
        return index / points * (elements // 2 if width == points else (elements - 1) / 2)

    def under(node):
        return [node] if node < book.beams else [b for child in tree.children[node] for b in under(child)]

    assert under(tree.root) == tree.leaves.tolist()
    assert sorted(under(tree.root)) == list(range(book.beams))
    for node in range(book.beams, book.size):
        assert under(node) == tree.leaves[slice(*tree.spans[node])].tolist()
        height, width = tree.blocks[node, 2:]
        centre = turns(row, book.rows, book.grid[0], height) + turns(
            column, book.elements, book.grid[1], width
        )
        total = (narrow * np.exp(2j * np.pi * centre)[:, None])[under(node)].sum(axis=0)
        assert book.weights[node] == pytest.approx(total / np.linalg.norm(total), abs=1e-12)


def test_a_wide_beam_is_flat_between_the_narrow_ones():
    book = Codebook(64, wide=True)
    inside = array_response(-np.linspace(1, 30, 300) / 32, elements=64)
    assert np.abs(book.respond(inside[:, :, None])[:, 64, 0]) ** 2 == pytest.approx(1 / 32, rel=0.2)


def test_a_planar_beam_that_spans_an_axis_has_no_null_along_it():
    book = Codebook(8, 4, wide=True)
    column = array_response(-0.25, np.linspace(-1, 1, 41), elements=8, rows=4)
    assert np.abs(book.respond(column[:, :, None])[:, 32, 0]) ** 2 == pytest.approx(1 / 16)


@pytest.mark.parametrize(("book", "samples"), [(Codebook(16, wide=True), 3000), (Codebook(32, 16), 3)])
def test_respond_is_h_hermitian_f_however_it_is_chunked(book, samples):
    channels = np.random.default_rng(0).normal(size=(samples, book.antennas, 4)).view(complex)
    responses = book.respond(channels)
    assert np.abs(responses - book.weights @ channels.conj()).max() < 1e-10
    assert np.array_equal(book.respond(channels[-1:]), responses[-1:])


def test_a_large_codebook_responds_without_holding_its_weights():
    script = (
        "import numpy, tracemalloc; from hil.arrays.codebook import Codebook; tracemalloc.start();"
        "Codebook(64, 32).respond(numpy.ones((1, 2048, 1), complex));"
        "print(tracemalloc.get_traced_memory()[1])"
    )
    assert int(subprocess.check_output([sys.executable, "-c", script])) < 2048 * 2048 * 16 * 0.6


def test_fingerprints_tell_codebooks_apart():
    books = [
        Codebook(16),
        Codebook(4, 4),
        Codebook(8, 1, 2),
        Codebook(16, spacing=0.4),
        Codebook(16, wide=True),
    ]
    assert len({book.fingerprint for book in books}) == len(books)
    assert ArraySettings(elements=16).codebook().fingerprint == books[0].fingerprint


def test_bad_sizes_are_refused():
    with pytest.raises(ValidationError, match="past the limits"):
        ArraySettings(elements=4096, rows=64)
    with pytest.raises(InputError, match="past the limits"):
        Codebook(2048, oversampling=8)
    with pytest.raises(InputError, match="elements must be a whole number"):
        Codebook(0)
    with pytest.raises(InputError, match="array of 16 elements"):
        Codebook(16).respond(np.ones((2, 8, 1), dtype=complex))


def test_the_detector_sums_power_over_subcarriers_and_takes_the_first_of_a_tie():
    assert strongest(np.array([[3, 0], [2.5, -2.5j], [2.5j, 2.5]])) == 1


def test_phase_steps_round_to_the_nearest_and_ties_up():
    weights = Codebook(64).weights
    sixty_fourths = -np.outer(np.arange(64), np.arange(64)) % 64
    assert np.array_equal(phase_steps(weights, 3), (sixty_fourths + 4) // 8 % 8)
    assert quantise(weights, 6) == pytest.approx(weights, abs=1e-14)
