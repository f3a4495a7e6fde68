import numpy as np
import pytest

from hil.arrays.codebook import Codebook
from hil.arrays.pairs import pair_up
from hil.bank.overlap import Overlap
from hil.config.loading import load_pipeline
from hil.errors import InputError
from hil.exact import linear
from hil.policies.interface import Conditions
from hil.policies.registry import make_policy
from hil.prior.adaptation.descent import gradients
from hil.prior.network import Layer
from hil.prior.pair_network import PATHS, PairNetwork, output_width
from hil.radio.world import open_world
from hil.sweep.run import run_sweep
from sim_backend.scenarios.street import Street

RANDOM = np.random.default_rng(0)


def gaussian(*shape):
    return RANDOM.normal(size=shape) + 1j * RANDOM.normal(size=shape)


def dft(elements, beams):
    return np.exp(-2j * np.pi * np.outer(np.arange(beams), np.arange(elements)) / beams) / np.sqrt(elements)


def test_a_pilot_passes_through_the_weights_of_both_ends():
    book, channels = pair_up(Codebook(4, oversampling=2), Codebook(3), True), gaussian(5, 3, 4, 2)
    expected = np.einsum("tmnk,um,bn->tubk", channels.conj(), np.vstack([dft(3, 3), [1, 0, 0]]), dft(4, 8))
    assert (book.beams, book.size) == (24, 32)
    assert book.respond(channels.reshape(5, 12, 2)) == pytest.approx(expected.reshape(5, 32, 2))
    assert channels.reshape(5, 12, 2)[..., 0].conj() @ book.weights.T == pytest.approx(
        expected[..., 0].reshape(5, 32)
    )
    assert [book.name_of(pair) for pair in (0, 11, 29)] == ["0/0", "3/1", "5/omni"]
    assert sorted(book.neighbours[11]) == [3, 10, 12, 19]


def test_batched_products_are_right_and_do_not_depend_on_the_batch():
    left, right = gaussian(6, 4, 5) * np.logspace(-9, 9, 6)[:, None, None], gaussian(6, 5, 7)
    together = linear.products(left, right)
    assert (np.abs(together - left @ right).max(axis=(1, 2)) < 1e-6 * np.abs(together).max(axis=(1, 2))).all()
    assert together[2:3].tobytes() == linear.products(left[2:3], right[2:3]).tobytes()


def test_pairs_overlap_as_their_ends_do():
    ends = Codebook(4, oversampling=2), Codebook(3, oversampling=2)
    tables = [Overlap(end, ideal=False)(np.arange(end.beams)[:, None], np.arange(end.beams)) for end in ends]
    assert Overlap(pair_up(*ends), ideal=False)(np.arange(48)[:, None], np.arange(48)) == pytest.approx(
        np.kron(*tables[::-1])
    )
    assert Overlap(pair_up(Codebook(4), Codebook(2)), ideal=True).orthogonal


def test_too_many_pairs_are_refused():
    assert pair_up(Codebook(256), Codebook(64)).beams == 16384
    with pytest.raises(InputError, match="32,768 pairs"):
        pair_up(Codebook(256), Codebook(128))


def test_in_the_street_the_ues_beam_points_back_along_the_line_of_sight():
    pipeline = load_pipeline("pairs")
    world, samples = open_world(pipeline), np.arange(400)
    street = Street(pipeline.array, (0.0,), range(80, 100))
    levels = np.sort(np.abs(street.paths(street.numbers[samples]).gains), axis=1)
    clear = (levels[:, -1] == np.abs(street.paths(street.numbers[samples]).gains[:, 0])) & (
        levels[:, -1] > 3 * levels[:, -2]
    )
    (x, y), heading = street.positions_m[samples].T, np.radians(street.headings_deg(street.numbers[samples]))
    distance = np.sqrt(x**2 + y**2 + 6.5**2)
    # A beam c of N peaks where the cosine with the row is -2 c / N. The row runs to the right.
    wanted = -32 * x / distance, -8 * (-x * np.cos(heading) + y * np.sin(heading)) / distance
    assert clear.sum() > 30
    for found, place, count in zip(
        pipeline.codebook().split(world.gains(samples).argmax(axis=1)), wanted, (64, 16), strict=True
    ):
        assert np.abs((found - place + count / 2) % count - count / 2)[clear].max() < 0.75


@pytest.mark.parametrize("kind", ["street", "saleh-valenzuela"])
def test_responses_path_by_path_equal_those_of_the_whole_channel(kind):
    keys = {"scenario.kind": kind, "array.elements": 8, "ue_array": {"elements": 2, "rows": 2}}
    keys |= {"waveform.subcarriers": 2, "impairments.element_phase_error_deg": 20}
    pipeline, samples = load_pipeline("pairs", keys), np.arange(20)
    world = open_world(pipeline, wide=True)
    whole = np.einsum("tnk,pn->tpk", world.channels(samples).conj(), pipeline.codebook(True).weights)
    assert world.responses(samples) == pytest.approx(whole, abs=1e-5)


def test_one_antenna_at_the_ue_changes_no_gain():
    alone = open_world(load_pipeline("street")).gains(np.arange(50))
    assert open_world(load_pipeline("street", {"ue_array.elements": 1})).gains(
        np.arange(50)
    ) == pytest.approx(alone, abs=1e-5)


def mixture(logits):
    parts = np.split(logits.reshape(len(logits), PATHS, -1), [1, 6], axis=2)
    weights, beams, ue = (
        np.exp(x) / np.exp(x).sum(axis=a, keepdims=True) for x, a in zip(parts, (1, 2, 2), strict=True)
    )
    return np.einsum("tm,tmu,tmb->tub", weights[..., 0], ue, beams).reshape(len(logits), 15)


def test_the_pair_network_and_its_gradient_follow_the_formula():
    layer = Layer.rounded(RANDOM.normal(size=(2, output_width((3, 5)))), np.zeros(output_width((3, 5))))
    network, inputs = PairNetwork([layer], (3, 5)), RANDOM.normal(size=(7, 2))
    logits, targets = inputs @ layer.matrix, RANDOM.dirichlet(np.ones(15), 7)
    assert network.probabilities(inputs) == pytest.approx(mixture(logits), abs=1e-3)
    assert np.array_equal(network.probabilities(inputs[3:4]), network.probabilities(inputs)[3:4])

    def loss(shift):
        return -(targets * np.log(mixture(logits + shift))).sum() / 7

    slopes = [(loss(step) - loss(-step)) / 2e-5 for step in 1e-5 * np.eye(logits.shape[1])]
    assert gradients(network, inputs, targets)[1] == pytest.approx(slopes, abs=1e-3)


def miss_among(count, energy):
    """One of `count` orthogonal slots has this energy, and the strongest is picked."""
    from math import comb

    return sum(
        (-1) ** (k + 1) * comb(count - 1, k) / (k + 1) * np.exp(-energy * k / (k + 1))
        for k in range(1, count)
    )


def test_two_stage_misses_as_often_as_its_two_sweeps_do():
    keys = {"array.elements": 8, "ue_array.elements": 4, "budget": 24, "snr_db": 7, "trials": 20_000}
    keys |= {"prior.table": [{"position": [0, 0], "beams": {13: 0.5}}], "sweep": {"policies": ["two-stage"]}}
    (row,) = run_sweep(load_pipeline("four-locations", keys), workers=1).rows
    energy = 2 * 10**0.7  # two pilots a slot, of which one element of four hears a quarter
    assert row.miss_rate == pytest.approx(
        1 - (1 - miss_among(8, energy / 4)) * (1 - miss_among(4, energy)), abs=0.015
    )


@pytest.mark.parametrize("name", ["hierarchical", "hiepm"])
def test_a_search_of_sectors_refuses_pairs(name):
    with pytest.raises(InputError, match="Use two-stage"):
        make_policy(name, Conditions(pair_up(Codebook(4), Codebook(2), True), 64))
