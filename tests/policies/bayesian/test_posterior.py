import numpy as np
import pytest
from scipy import special, stats

from hil.arrays.codebook import Codebook
from hil.policies.bayesian.hypotheses import FULL_GAIN, FromCodebook
from hil.policies.bayesian.likelihood import STEPS_PER_NAT, Likelihood, log_bessel
from hil.policies.bayesian.posterior import Posterior


@pytest.mark.parametrize("order", [1, 2, 4, 16, 64])
def test_log_bessel_matches_scipy(order):
    x = np.geomspace(0.05, 2000, 200)
    exact = np.log(special.ive(order - 1, x)) + x + special.gammaln(order) - (order - 1) * np.log(x / 2)
    assert log_bessel(x, order) == pytest.approx(exact, abs=0.15)


@pytest.mark.parametrize("book", [Codebook(8), Codebook(4, 1, 4), Codebook(3, 2, 2)])
def test_hypotheses_from_a_table_are_the_codebooks_overlap(book):
    prior = np.random.default_rng(0).dirichlet(np.ones(book.beams))[None]
    made = FromCodebook(book).build(prior, np.zeros((1, 2)), book.beams)
    weights = book.weights[made.beams[0]]
    overlap, diffuse = np.abs(weights.conj() @ weights.T) ** 2, 0.2 * (book.oversampling > 1)
    assert made.gains[0] / FULL_GAIN == pytest.approx(diffuse + (1 - diffuse) * overlap, abs=1e-4)


@pytest.mark.parametrize("subcarriers", [1, 4])
@pytest.mark.parametrize("coherent", [True, False])
def test_two_rounds_give_the_posterior_of_bayes_rule(subcarriers, coherent):
    random, trials, snr = np.random.default_rng(0), 50, 0.04
    made = FromCodebook(Codebook(4, 1, 2)).build(
        random.dirichlet(np.ones(8), trials), np.zeros((trials, 2)), 8
    )
    likelihood = Likelihood(3.0, subcarriers, trusted_energy=60)
    posterior = Posterior(made, likelihood, snr, 200, coherent=coherent)
    places, counts = np.tile([0, 3], (trials, 1)), np.tile([60, 40], (trials, 1))
    rounds = 0.1 + random.normal(0, 0.1, (2, trials, 2, 2 * subcarriers)).view(complex)
    for averages in rounds:
        posterior.update(places, counts, averages)

    weights = made.chances[:, :, None] * np.exp(likelihood.level_scores / STEPS_PER_NAT)
    for averages, pilots in (
        [(rounds.mean(axis=0), 2 * counts)] if coherent else [(r, counts) for r in rounds]
    ):
        power = pilots * np.square(np.abs(averages)).sum(axis=2)
        signal = (pilots * snr)[:, :, None, None] * made.gains[:, [0, 3], :, None] / FULL_GAIN
        density = stats.ncx2.pdf(
            2 * power[:, :, None, None], 2 * subcarriers, 2 * signal * likelihood.levels**2
        )
        weights = weights * density.prod(axis=1)
    exact = weights.sum(axis=2) / weights.sum(axis=(1, 2))[:, None]
    assert posterior.moments().chances == pytest.approx(exact, abs=0.03)
    expected = np.einsum("tgh,th->tg", made.gains / FULL_GAIN, exact)
    chosen = made.beams == posterior.decide().beams[:, None]
    assert expected[chosen] == pytest.approx(expected.max(axis=1), abs=0.02)
