import numpy as np
import pytest

from hil.arrays.codebook import Codebook
from hil.errors import InputError
from hil.policies.interface import Conditions, Measurement
from hil.policies.registry import make_policy
from tests.policies.air import assert_forms_agree, beliefs_of, on_grid, run_many

VARIANTS = [
    ("hierarchical", {}),
    ("hierarchical", {"share": "by-width"}),
    ("halving", {}),
    ("hiepm", {"pilots_per_round": 7}),
    ("hiepm", {"pilots_per_round": 4, "confidence": 0.9, "use_prior": True}),
]


def scene(book, trials, snr_db, subcarriers=1):
    best = np.arange(trials) % book.beams
    flat = beliefs_of(np.full((trials, book.beams), 1 / book.beams), snr_db)
    return best, flat, on_grid(book, best, snr_db, subcarriers)


def accuracy(name, book, budget, snr_db, trials, coherent, air=None, **options):
    best, beliefs, responses = scene(book, trials, snr_db)
    policy = make_policy(name, Conditions(book, budget, coherent=coherent), options)
    decisions, _ = run_many(policy, beliefs, responses, air)
    return np.mean(decisions.beams == best), decisions.confidence


@pytest.mark.parametrize(("name", "options"), VARIANTS)
@pytest.mark.parametrize("shape", [(1, 1), (2, 1), (11, 1), (4, 3), (16, 1)])
@pytest.mark.parametrize("coherent", [True, False])
def test_every_beam_is_found_at_high_snr(name, options, shape, coherent):
    book = Codebook(*shape, wide=True)
    assert accuracy(name, book, 64, 25, book.beams, coherent, **options)[0] == 1


@pytest.mark.parametrize(("name", "options"), VARIANTS)
@pytest.mark.parametrize(("coherent", "subcarriers"), [(True, 1), (True, 3), (False, 2)])
def test_single_and_batch_forms_agree(name, options, coherent, subcarriers):
    book = Codebook(11, wide=True)
    policy = make_policy(name, Conditions(book, 50, coherent=coherent, subcarriers=subcarriers), options)
    assert_forms_agree(policy, *scene(book, 11, -1, subcarriers)[1:])


def test_bisection_succeeds_as_often_as_lemma_one_says():
    expected = np.prod([1 - np.exp(-10 / width / 2) / 2 for width in (8, 4, 2, 1)])
    found, _ = accuracy("hierarchical", Codebook(16, wide=True), 80, 0, 8000, False)
    assert found == pytest.approx(expected, abs=0.02)


@pytest.mark.parametrize(
    ("name", "beams", "budget", "options", "rounds"),
    [
        ("hierarchical", 8, 62, {}, [(2, 11), (2, 10), (2, 10)]),
        ("hierarchical", 8, 62, {"share": "by-width"}, [(2, 17), (2, 9), (2, 5)]),
        ("halving", 8, 240, {}, [(8, 10), (4, 20), (2, 40)]),
        ("halving", 64, 256, {}, [(64, 1), (32, 1), (16, 2), (8, 5), (4, 11), (2, 22)]),
        ("halving", 64, 14, {}, [(8, 1), (4, 1), (2, 1)]),
        ("halving", 64, 80, {"candidates": 4}, [(4, 10), (2, 20)]),
        ("hiepm", 8, 10, {"pilots_per_round": 4}, [(1, 4), (1, 4), (1, 2)]),
        ("hiepm", 8, 3, {}, [(1, 1)] * 3),
    ],
)
def test_the_budget_is_shared_as_documented(name, beams, budget, options, rounds):
    book = Codebook(beams, wide=True)
    _, schedules = run_many(make_policy(name, Conditions(book, budget), options), *scene(book, 1, 0)[1:])
    assert [(len(sent), counts[0]) for sent, counts in schedules[0]] == rounds


@pytest.mark.parametrize(("coherent", "winner"), [(True, 1), (False, 0)])
def test_halving_adds_amplitudes_only_across_coherent_rounds(coherent, winner):
    rounds = make_policy("halving", Conditions(Codebook(4), 8, coherent=coherent)).align(
        beliefs_of([[0.25] * 4], 0).row(0)
    )
    next(rounds)
    assert rounds.send(Measurement(np.array([[2], [1], [0], [0]], complex), 0)).beams == (0, 1)
    with pytest.raises(StopIteration) as stop:
        rounds.send(Measurement(np.array([[-2], [1]], complex), 0))
    assert stop.value.value.beam == winner


@pytest.mark.parametrize(
    ("prior", "beam"),
    [([0.25] * 4, 4), ([0.1, 0.1, 0.35, 0.45], 3), ([0.2, 0.25, 0.3, 0.25], 5), ([0.01, 0.9, 0.05, 0.04], 1)],
)
def test_hiepm_probes_the_sector_nearest_a_half(prior, beam):
    policy = make_policy("hiepm", Conditions(Codebook(4, wide=True), 8), {"use_prior": True})
    assert next(policy.align(beliefs_of([prior], 0).row(0))).beams == (beam,)


@pytest.mark.parametrize("coherent", [True, False])
def test_hiepm_is_calibrated_on_its_own_model(coherent):
    found, confidence = accuracy("hiepm", Codebook(8, wide=True), 48, -3, 2400, coherent)
    assert 0.3 < found < 0.9
    assert confidence.mean() == pytest.approx(found, abs=0.03)


def test_hiepm_beats_bisection_and_relies_on_coherence_only_when_granted():
    book = Codebook(16, wide=True)
    coherent, careful, careless = (
        accuracy("hiepm", book, 64, 0, 640, granted, air)[0]
        for granted, air in [(True, True), (False, False), (True, False)]
    )
    assert coherent > accuracy("hierarchical", book, 64, 0, 640, True)[0] + 0.1
    assert coherent > careful > careless + 0.1


def test_hiepm_stops_at_its_confidence():
    book = Codebook(8, wide=True)
    policy = make_policy("hiepm", Conditions(book, 256), {"confidence": 0.95})
    decisions, schedules = run_many(policy, *scene(book, 40, 6)[1:])
    assert decisions.confidence.min() > 0.95
    assert max(map(len, schedules)) < 100


@pytest.mark.parametrize(
    ("name", "book", "budget", "message"),
    [
        ("hierarchical", Codebook(8), 64, "needs wide beams"),
        ("hiepm", Codebook(8), 64, "needs wide beams"),
        ("hierarchical", Codebook(64, wide=True), 11, "budget from 11 to 12"),
        ("hiepm", Codebook(2048, wide=True), 64, "up to 1024 beams"),
    ],
)
def test_what_cannot_work_is_refused(name, book, budget, message):
    with pytest.raises(InputError, match=message):
        make_policy(name, Conditions(book, budget))
