import itertools
import math
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from scipy import integrate, stats

from hil.errors import InputError
from hil.method.analysis import pairwise
from hil.method.compression import Line, compress_many
from hil.method.planning import miss_bound, miss_exact, plan
from hil.method.selection import select, select_many

TABLE_PRIOR = [0.7, 0.1, 0.1, 0.1]
# The paper's Table II: size, SNR in dB, its estimated and simulated rows; then counts, bound and exact value.
TABLE = [
    (1, -18, 0.3, 0.3, (256,), 0.30000, 0.30000),
    (1, -16, 0.3, 0.3, (256,), 0.30000, 0.30000),
    (1, -14, 0.3, 0.3, (256,), 0.30000, 0.30000),
    (1, -12, 0.3, 0.3, (256,), 0.30000, 0.30000),
    (1, -10, 0.3, 0.3, (256,), 0.30000, 0.30000),
    (1, -8, 0.3, 0.3, (256,), 0.30000, 0.30000),
    (2, -18, 0.317, 0.317, (67, 189), 0.31736, 0.31736),
    (2, -16, 0.272, 0.272, (89, 167), 0.27178, 0.27178),
    (2, -14, 0.229, 0.229, (104, 152), 0.22942, 0.22942),
    (2, -12, 0.207, 0.205, (113, 143), 0.20680, 0.20680),
    (2, -10, 0.201, 0.199, (118, 138), 0.20065, 0.20065),
    (2, -8, 0.2, 0.198, (122, 134), 0.20002, 0.20002),
    (3, -18, 0.444, 0.364, (27, 115, 114), 0.44379, 0.36063),
    (3, -16, 0.381, 0.317, (48, 104, 104), 0.38081, 0.31431),
    (3, -14, 0.263, 0.23, (62, 97, 97), 0.26268, 0.22967),
    (3, -12, 0.163, 0.153, (71, 93, 92), 0.16259, 0.15323),
    (3, -10, 0.113, 0.112, (76, 90, 90), 0.11328, 0.11208),
    (3, -8, 0.101, 0.101, (80, 88, 88), 0.10110, 0.10106),
    (4, -18, 0.608, 0.37, (12, 82, 81, 81), 0.60775, 0.37117),
    (4, -16, 0.593, 0.36, (31, 75, 75, 75), 0.59330, 0.35965),
    (4, -14, 0.41, 0.261, (43, 71, 71, 71), 0.41008, 0.26245),
    (4, -12, 0.204, 0.145, (51, 69, 68, 68), 0.20413, 0.14361),
    (4, -10, 0.064, 0.051, (56, 67, 67, 66), 0.06418, 0.05065),
    (4, -8, 0.01, 0.008, (59, 66, 66, 65), 0.01001, 0.00882),
]

snrs_db = st.floats(-30, 10)


def priors(fewest, most, top=1000):
    weights = st.lists(st.integers(1, top), min_size=fewest, max_size=most)
    return weights.map(lambda values: sorted((value / sum(values) for value in values), reverse=True))


def printed_bound(prior, counts, snr_db):
    """The paper's equation for the bound, term by term."""
    total = 1 - sum(prior[: len(counts)])
    for c, j in itertools.permutations(range(len(counts)), 2):
        kappa = counts[c] / (counts[c] + counts[j])
        total += prior[c] * kappa * math.exp(-kappa * counts[j] * 10 ** (snr_db / 10))
    return total


def floors(prior, snr_db):
    return [-math.log(sum(prior) - p) / 10 ** (snr_db / 10) for p in prior]


def greedy(prior, snr_db, budget):
    """Problem (P), one pilot at a time."""
    heights, counts = floors(prior, snr_db), [1] * len(prior)
    for _ in range(budget - len(prior)):
        counts[min(range(len(prior)), key=lambda c: heights[c] + counts[c])] += 1
    return counts


def printed_algorithm(prior, snr_db, budget):
    counts = [budget]
    for size in range(2, min(len(prior), budget) + 1):
        more = greedy(prior[:size], snr_db, budget)
        if printed_bound(prior, counts, snr_db) < printed_bound(prior, more, snr_db):
            break
        counts = more
    return counts


@pytest.mark.parametrize(("size", "snr_db", "estimated", "simulated", "counts", "bound", "exact"), TABLE)
def test_table_two(size, snr_db, estimated, simulated, counts, bound, exact):
    made = plan(TABLE_PRIOR, snr_db, 256, size=size)
    assert made.repetitions == counts
    assert (made.miss_bound, made.miss_exact) == pytest.approx((bound, exact), abs=6e-6)
    assert made.miss_bound == pytest.approx(estimated, abs=5e-4)
    assert made.miss_exact == pytest.approx(simulated, abs=4e-3)


def test_algorithm_one_picks_the_bold_cells_of_table_two():
    assert [len(plan(TABLE_PRIOR, snr_db, 256).beams) for snr_db in range(-18, -7, 2)] == [1, 2, 2, 3, 4, 4]


def test_lemma_one_against_simulation():
    noise = np.random.default_rng(0).normal(size=(2, 800_000)).view(complex) / math.sqrt(2)
    beaten = np.abs(noise[0] / math.sqrt(40)) > np.abs(math.sqrt(0.05) + noise[1] / math.sqrt(10))
    assert pairwise(np.array(10.0), np.array(40.0), np.array(0.05)) == pytest.approx(beaten.mean(), abs=2e-3)


@given(priors(2, 7), st.lists(st.integers(1, 9), min_size=7, max_size=7), snrs_db)
def test_the_bound_is_the_printed_one(prior, counts, snr_db):
    counts = counts[: len(prior)]
    expected = pytest.approx(printed_bound(prior, counts, snr_db), abs=1e-13)
    assert miss_bound(prior, counts, snr_db) == expected
    assert miss_exact(prior, counts, snr_db) <= miss_bound(prior, counts, snr_db) + 1e-12


@given(st.integers(1, 500_000), st.integers(1, 500_000), st.floats(-70, 20))
@example(1, 500_000, 0.0)
def test_the_exact_probability_of_two_beams_is_lemma_one(first, second, snr_db):
    arguments = [0.75, 0.25], [first, second], snr_db
    assert miss_exact(*arguments) == pytest.approx(printed_bound(*arguments), abs=1e-11)


def test_the_exact_probability_of_many_beams_against_quadrature():
    def right(x):
        return stats.ncx2.pdf(x, 2, 2 * 4 * 1.5) * (1 - math.exp(-x / 2)) ** 1023

    expected = 1 - integrate.quad(right, 0, 200, points=[10, 20])[0]
    assert miss_exact([1 / 1024] * 1024, [4] * 1024, 10 * math.log10(1.5)) == pytest.approx(
        expected, abs=1e-8
    )


@given(priors(2, 4), snrs_db, st.integers(4, 22))
def test_water_filling_against_brute_force(prior, snr_db, budget):
    def level(counts):
        return min(floor + count for floor, count in zip(floors(prior, snr_db), counts, strict=True))

    cuts = itertools.combinations(range(1, budget), len(prior) - 1)
    best = max(level(np.diff([0, *cut, budget])) for cut in cuts)
    counts = plan(prior, snr_db, budget, size=len(prior)).repetitions
    assert (sum(counts), min(counts) >= 1) == (budget, True)
    assert level(counts) == pytest.approx(best, abs=1e-6)


def test_water_filling_leaves_a_high_floor_dry():
    assert plan([0.97, 0.01, 0.01, 0.01], -18, 256, size=4).repetitions == (1, 85, 85, 85)
    assert plan([1, 0, 0], -18, 9, size=3).repetitions == (1, 4, 4)
    assert plan([1, 1e-18], 0, 256, size=2).repetitions == (107, 149)


@given(priors(2, 2), st.floats(-30, 0), st.integers(2, 400))
@example([0.875, 0.125], 10 * math.log10(6 / 256), 256)  # the theorem's second case, beta = k - 1
@example([1.0, 0.0], -10.0, 100)
def test_theorem_one_against_brute_force(prior, snr_db, budget):
    best = min(printed_bound(prior, [count, budget - count], snr_db) for count in range(1, budget))
    counts = plan(prior, snr_db, budget, allocator="two-beam").repetitions
    assert (sum(counts), counts[0] <= counts[1]) == (budget, True)
    assert printed_bound(prior, counts, snr_db) == pytest.approx(best, rel=1e-9, abs=1e-15)


def test_theorem_one_takes_the_minimum_in_its_third_case():
    made = plan([0.875, 0.125], -16.5, 256, allocator="two-beam")
    assert (made.repetitions, round(made.miss_bound, 4)) == ((82, 174), 0.1049)
    assert plan([0.5, 0.5], 40, 256, allocator="two-beam").repetitions == (128, 128)


@given(priors(1, 30), snrs_db, st.integers(1, 300))
@example([1 / 40] * 40, 0.0, 300)
def test_algorithm_one_is_the_printed_one(prior, snr_db, budget):
    expected = printed_algorithm(prior, snr_db, budget)
    assert select(np.array(prior), snr_db, budget)[1] == expected


@pytest.mark.parametrize(("beams", "budget", "trials"), [(64, 256, 1500), (8, 3, 200), (1024, 65536, 6)])
def test_a_batch_plans_as_its_rows_do(beams, budget, trials):
    rng = np.random.default_rng(beams)
    prior = np.concatenate([rng.dirichlet(np.full(beams, a), trials // 2) for a in (0.05, 2)]).round(3)
    snr_db = rng.uniform(-25, 5 if beams < 100 else -12, trials)
    chosen, counts = select_many(prior, snr_db, budget)
    assert (counts.sum(axis=1) == budget).all()
    for row, used in enumerate(counts > 0):
        assert select(prior[row], snr_db[row], budget) == (
            chosen[row, used].tolist(),
            counts[row, used].tolist(),
        )


@pytest.mark.parametrize("nudge", [0, 1e-17])
def test_the_least_prior_above_zero_makes_a_candidate(nudge):
    prior = np.array([[0.5, 0.5, 0], [0.1, 0.2, 0.7], [0.5, 0.5, nudge], [0.1, 0.2, 0.7]])
    beams, counts = select_many(prior, np.array([20.0, -20, 20, 20]), 30)
    assert beams[:, 0].tolist() == [0, 2, 0, 2]
    assert np.count_nonzero(counts, axis=1).tolist() == [2, 1, 3 if nudge else 2, 3]


def test_a_row_plans_alike_alone_and_in_a_batch_on_both_sides_of_a_change_of_size():
    prior, low, high = np.array(TABLE_PRIOR), -14.0, -12.0
    for _ in range(60):
        middle = (low + high) / 2
        counts = select(prior, middle, 256)[1]
        batch = select_many(np.tile(prior, (5, 1)), middle - np.arange(5), 256)[1]
        assert batch[0].tolist() == counts
        low, high = (middle, high) if len(counts) == 2 else (low, middle)


def test_candidates_go_by_prior_then_number_and_stop_at_zero():
    assert plan([0, 0.2, 0.4, 0.2, 0], 60, 256).beams == (2, 1, 3)


@given(st.lists(st.integers(1, 300), min_size=2, max_size=12))
@example([1, 1, 1, 253])
@example([78, 89, 100])
def test_compression_floors_the_least_squares_line_within_the_budget(counts):
    slots, decoded = range(len(counts)), Line.fit(counts).decode()
    middle, mean = Fraction(len(counts) - 1, 2), Fraction(sum(counts), len(counts))
    slope = sum((j - middle) * (counts[j] - mean) for j in slots) / sum((j - middle) ** 2 for j in slots)
    fitted = tuple(math.floor(mean + slope * (j - middle)) for j in slots)
    assert min(decoded) >= 1
    assert sum(counts) - len(counts) < sum(decoded) <= sum(counts)
    assert decoded == fitted or min(fitted) < 1
    padded = np.array([[*counts, 0], [7] + [0] * len(counts)])
    assert compress_many(padded).tolist() == [[*decoded, 0], padded[1].tolist()]


@pytest.mark.parametrize("numbers", [(0, 5, 0), (3, 2, 0), (2, 10, 9), (1 << 40, 1 << 41, 0)])
def test_a_line_that_starves_a_beam_is_refused(numbers):
    with pytest.raises(InputError, match="a pilot to each"):
        Line(*numbers)


def test_miss_probabilities_leave_out_beams_with_no_pilots():
    assert miss_exact([0.1, 0.7, 0.1, 0.1], [143, 113, 0, 0], -12) == pytest.approx(0.2068, abs=1e-5)
    with pytest.raises(InputError, match="4 integers"):
        miss_bound(TABLE_PRIOR, [128, 128], -12)
