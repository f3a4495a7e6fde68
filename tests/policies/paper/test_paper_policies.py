import numpy as np
import pytest

from hil.arrays.codebook import Codebook
from hil.method.planning import miss_exact
from hil.policies.interface import Conditions
from hil.policies.registry import make_policy
from tests.policies.air import assert_forms_agree, beliefs_of, on_grid, run_many

LOCATIONS = [[0.7, 0.1, 0.1, 0.1], [0.6, 0.2, 0.1, 0.1], [0.5, 0.2, 0.2, 0.1], [0.4, 0.3, 0.2, 0.1]]
# Miss probabilities on the paper's Table I, by exact integration, at -20, -16, -12 and -8 dB.
EXPECTED = {
    "prior-aware": [0.4098, 0.3216, 0.1529, 0.0086],
    "top-1": [0.45, 0.45, 0.45, 0.45],
    "top-2": [0.4477, 0.3251, 0.2566, 0.25],
    "top-4": [0.5912, 0.4039, 0.1435, 0.0084],
    "exhaustive": [0.9959, 0.9956, 0.9948, 0.9925],
}


def first_schedule(name, conditions, prior, snr_db=-10, raw_prior=None):
    return next(make_policy(name, conditions).align(beliefs_of([prior], snr_db, raw_prior).row(0)))


@pytest.mark.parametrize("name", EXPECTED)
def test_schedules_give_the_four_locations_figures(name):
    def miss(prior, snr_db):
        schedule = first_schedule(name, Conditions(Codebook(256), 256), prior, snr_db)
        return miss_exact(prior, np.bincount(schedule.beams, schedule.repetitions, 256).astype(int), snr_db)

    priors = np.pad(LOCATIONS, [(0, 0), (0, 252)])
    misses = [np.mean([miss(prior, snr_db) for prior in priors]) for snr_db in (-20, -16, -12, -8)]
    assert misses == pytest.approx(EXPECTED[name], abs=6e-5)


def test_decisions_miss_as_often_as_the_integral_says():
    book, best = Codebook(4), np.tile([0] * 7 + [1, 2, 3], 2000)
    policy = make_policy("prior-aware", Conditions(book, 256))
    decisions, _ = run_many(policy, beliefs_of([LOCATIONS[0]] * len(best), -12), on_grid(book, best, -12))
    assert np.mean(decisions.beams != best) == pytest.approx(0.15323, abs=0.005)


@pytest.mark.parametrize("name", ["prior-aware", "exhaustive", "top-1", "top-3", "top-12", "top-99"])
@pytest.mark.parametrize(
    ("budget", "compress", "subcarriers"), [(256, False, 1), (256, True, 3), (2, True, 1)]
)
def test_single_and_batch_forms_agree(name, budget, compress, subcarriers):
    rng, book = np.random.default_rng(0), Codebook(16)
    raw = rng.dirichlet(np.full(16, 0.2), 40).round(2)
    beliefs = beliefs_of(raw * (raw > 0.04), rng.uniform(-20, 0, 40), raw)
    policy = make_policy(name, Conditions(book, budget, compress=compress, subcarriers=subcarriers))
    assert_forms_agree(policy, beliefs, on_grid(book, rng.integers(16, size=40), -10, subcarriers))


def test_a_compressed_schedule_carries_the_line_that_it_follows():
    schedule = first_schedule("prior-aware", Conditions(Codebook(4), 256, compress=True), LOCATIONS[0], -12)
    assert schedule.repetitions == schedule.line.decode() == (74, 85, 95)


def test_top_k_ranks_beams_under_the_threshold_by_their_raw_prior():
    schedule = first_schedule(
        "top-3", Conditions(Codebook(4), 10), [0, 0.99, 0, 0], 0, [[0, 0.99, 0.002, 0.008]]
    )
    assert (schedule.beams, schedule.repetitions) == ((1, 3, 2), (3, 3, 3))


@pytest.mark.parametrize(("book", "beams"), [(Codebook(16), (0, 4, 8, 12)), (Codebook(4, 4), (0, 2, 8, 10))])
def test_exhaustive_spreads_a_small_budget_over_the_grid(book, beams):
    schedule = first_schedule("exhaustive", Conditions(book, 4), np.full(16, 1 / 16))
    assert (schedule.beams, schedule.repetitions) == (beams, (1, 1, 1, 1))
