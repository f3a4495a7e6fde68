"""The reports of `rsrp` and `index`, and their likelihoods against simulation."""

from collections import Counter

import numpy as np
import pytest
from scipy import stats

from hil.config.pipeline import Pipeline
from hil.errors import InputError
from hil.method.detector import comparable, strongest
from hil.policies.bayesian.report_likelihood import Amplitudes, log_likelihood
from hil.policies.feedback import BeamReport, fed_back, round_bits
from hil.policies.interface import Conditions, Decision, Measurement, Measurements, Outcome, Schedule
from hil.policies.registry import make_policy
from hil.policies.rounds import Rounds
from hil.prior.adaptation.evidence import Assessor
from tests.policies.air import beliefs_of

CODEBOOK = Pipeline.model_validate({"array": {"elements": 8}}).codebook(wide=True)


def report_of(powers_db, kind="rsrp"):
    averages = 10 ** (np.array(powers_db)[:, None] / 20) + 0j
    return fed_back(Measurement(averages, int(np.argmax(powers_db))), [4] * len(powers_db), kind)


def heard(generator, snr, pilots, subcarriers, kind, slot_noise=None):
    """The reports on slots (T, S) whose pilots have this SNR on each subcarrier."""
    noise = generator.normal(size=(*snr.shape, subcarriers, 2)).view(complex)[..., 0]
    averages = np.sqrt(snr / (1 if slot_noise is None else slot_noise))[..., None]
    averages = (averages + noise / np.sqrt(2 * np.maximum(pilots, 1))[..., None]) * (pilots > 0)[..., None]
    pick = strongest(comparable(averages, slot_noise, pilots))
    return fed_back(Measurements(averages, pick, slot_noise), pilots, kind)


def test_a_report_names_the_strongest_four_in_steps_of_1_and_2_db():
    report = report_of([-60, -9.3, -3.4, -5.3, -70, -5.5])
    assert report.slots.tolist() == [2, 3, 5, 1] and report.strongest == 2
    assert report.rsrp_db.tolist() == [-4, -4, -6, -8]
    assert report_of([70.0, 0.0]).rsrp_db.tolist() == [56, 26]
    assert report_of([-55.0]).rsrp_db.tolist() == [-41]
    assert report_of([0.0, 3.0], "index").slots.tolist() == [1]


@pytest.mark.parametrize(
    ("kind", "bits"),
    [("index", [0, 1, 2, 6]), ("rsrp", [7, 13, 27, 43]), ("averages", [128, 257, 514, 8198])],
)
def test_the_bits_of_a_round(kind, bits):
    assert [round_bits(slots, Conditions(CODEBOOK, 64, feedback=kind)) for slots in (1, 2, 4, 64)] == bits


@pytest.mark.parametrize("subcarriers", [1, 4, 32])
def test_amplitudes_follow_the_noncentral_chi_square(subcarriers):
    signal = np.array([1e-9, 0.3, 2, 10, 400])[:, None]
    amplitude = np.maximum(np.sqrt(signal + subcarriers) + np.linspace(-2, 2, 21), 0)
    exact = stats.ncx2.cdf(2 * amplitude**2, 2 * subcarriers, 2 * signal)
    assert Amplitudes(signal, subcarriers).below(amplitude) == pytest.approx(exact, abs=0.015)


@pytest.mark.parametrize("subcarriers", [1, 4])
@pytest.mark.parametrize("kind", ["rsrp", "index"])
def test_the_posterior_is_how_often_each_hypothesis_gave_that_report(kind, subcarriers):
    """Six unequal slots, so that two go unnamed. Reports are pooled by the posterior that they give."""
    generator, trials = np.random.default_rng(0), 12_000
    snr = np.array([[9, 4, 0, 0, 1, 0], [4, 9, 2, 0, 0, 0], [0, 2, 0, 6, 0, 6]]) / (100 * subcarriers**0.5)
    pilots, truth = np.tile([60.0, 40, 40, 30, 20, 30], (trials, 1)), np.arange(trials) % 3
    report = heard(generator, snr[truth], pilots, subcarriers, kind)
    chances = np.exp(log_likelihood(report, pilots, snr.T * pilots[:, :, None] * subcarriers, subcarriers))
    if kind == "index":
        seen = Counter(zip(report.strongest.tolist(), truth.tolist(), strict=True))
        for pick, row in zip(*np.unique(report.strongest, return_index=True), strict=True):
            assert chances[row] == pytest.approx([seen[pick, h] / (trials / 3) for h in range(3)], abs=0.025)
    posterior, right = (chances / chances.sum(axis=1, keepdims=True)).ravel(), np.eye(3)[truth].ravel()
    bins = (posterior * 5).astype(int).clip(max=4)
    for each in np.flatnonzero(np.bincount(bins) > 1000):
        assert right[bins == each].mean() == pytest.approx(posterior[bins == each].mean(), abs=0.03)


@pytest.mark.parametrize("bursts", [False, True])
@pytest.mark.parametrize("kind", ["rsrp", "index"])
@pytest.mark.parametrize("name", ["bayes", "adaptive"])
def test_confidence_stays_calibrated(name, kind, bursts):
    generator, prior, trials = np.random.default_rng(1), [0.4, 0.3, 0.2, 0.1, 0, 0, 0, 0], 2000
    best = generator.choice(8, trials, p=prior)

    def probe(sent):
        noise = 1 + (generator.random(sent.beams.shape) < 0.2) * 1.0 if bursts else None
        return heard(generator, (sent.beams == best[:, None]) * 10**-1.1, sent.repetitions, 1, kind, noise)

    policy = make_policy(name, Conditions(CODEBOOK, 256, feedback=kind))
    decided = Rounds(policy.align_many(beliefs_of([prior] * trials, -11))).run(probe)
    hits = decided.beams == best
    assert hits.mean() > 0.8
    assert decided.confidence.mean() == pytest.approx(hits.mean(), abs=0.05)


@pytest.mark.parametrize("kind", ["rsrp", "index"])
def test_a_prior_learns_from_a_report(kind):
    rounds = [(Schedule((1, 2), (128, 128)), report_of([-13.0, -30.0], kind))]
    ratios = Assessor(4, 3.0, coherent=True)(Outcome(0, np.zeros(2), -14.0, rounds, Decision(1)))
    assert ratios[1] > 1.5 and ratios[2] < 0.3 and ratios[0] == ratios[3] == 1


@pytest.mark.parametrize(
    ("name", "kind", "options", "words"),
    [
        ("hiepm", "index", {}, "says nothing"),
        ("halving", "index", {}, "candidates to 2"),
        ("bayes", "rsrp", {"set_b": 9}, "Give 1 to 8"),
        ("bayes", "rsrp", {"set_b": [1, 1]}, "different beams"),
        ("bayes", "rsrp", {"set_b": [8]}, "from 0 to 7"),
    ],
)
def test_what_cannot_work_is_refused(name, kind, options, words):
    with pytest.raises(InputError, match=words):
        make_policy(name, Conditions(CODEBOOK, 64, feedback=kind), options)


@pytest.mark.parametrize(
    "sent", [Measurement(np.ones((2, 1)), 0), BeamReport(np.array([2])), report_of([1.0, 2.0])]
)
def test_a_shipped_policy_refuses_what_is_not_its_feedback(sent):
    policy = make_policy("top-2", Conditions(CODEBOOK, 64, feedback="index"))
    with pytest.raises(InputError, match="feedback: index"):
        Rounds(policy.align(beliefs_of([[1 / 8] * 8], 0).row(0))).run(lambda _: sent)
