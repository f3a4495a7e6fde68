import dataclasses
import gc
import threading
import time
import tracemalloc

import numpy as np
import pytest
from scipy.special import i0, log_softmax

from hil.config.loading import revise
from hil.config.pipeline import Pipeline
from hil.experiment.policy import open_policy
from hil.policies.interface import Decision, Measurement, Outcome, Schedule
from hil.prior.adaptation import fine_tuning
from hil.prior.adaptation.descent import Descent, gradients
from hil.prior.adaptation.evidence import Assessor
from hil.prior.inputs import Inputs
from hil.prior.network import Layer, Network
from hil.prior.source import open_prior
from tests.prior.samples import float_logits, random_model, random_network, random_weights

SNR_DB = -12.0
TABLE = [{"position": [0, 0], "beams": {2: 0.9, 3: 0.1}}, {"position": [40, 0], "beams": {9: 0.9, 8: 0.1}}]


def two_sided_model():
    """Beam 2 in the west and beam 9 in the east."""
    hidden = Layer.rounded(np.array([[-1.0, 1.0], [0.0, 0.0]]), np.zeros(2))
    weights = np.zeros((2, 16))
    weights[0, 2] = weights[1, 9] = 6
    inputs = Inputs.fit(np.array([[0.0, 0.0], [40.0, 0.0]]), ["position"], geographic=False)
    network = Network([hidden, Layer.rounded(weights, np.zeros(16))])
    return dataclasses.replace(random_model(), network=network, inputs=inputs)


def opened(method, source="model", seed=0, **settings):
    keys = {"array.elements": 16, "seed": seed, "prior.adaptation": {"method": method, **settings}}
    pipeline = revise(Pipeline(), keys | {"prior.table": TABLE})
    prior = open_prior(pipeline, two_sided_model() if source == "model" else None)
    return prior, open_policy(pipeline, prior)


def play(prior, policy, trials, best=(2, 13)):
    """Even trials are in the west and odd ones in the east. Yields each belief, outcome and hit."""
    for trial in trials:
        features, right = np.array([[40.0 * (trial % 2), 0.0]]), best[trial % 2]
        belief = prior.beliefs(np.array([trial]), features, np.array([SNR_DB])).row(0)
        schedule = next(policy.align(belief))
        noise = np.random.default_rng(trial).normal(size=2 * len(schedule.beams)).view(complex)
        averages = 10 ** (SNR_DB / 20) * (np.array(schedule.beams) == right)
        averages = averages + noise / np.sqrt(2 * np.array(schedule.repetitions))
        slot = int(np.abs(averages).argmax())
        rounds = [(schedule, Measurement(averages[:, None], slot))]
        outcome = Outcome(trial, features[0], SNR_DB, rounds, Decision(schedule.beams[slot]))
        prior.learn(outcome)
        yield belief, outcome, schedule.beams[slot] == right


@pytest.mark.parametrize(
    ("method", "source", "low", "high"),
    [
        ("off", "model", 0, 0),
        ("off", "table", 0, 0),
        ("bandit", "model", 0.9, 1),
        ("bandit", "table", 0.9, 1),
        ("fine-tune", "model", 0.9, 1),
    ],
)
def test_a_new_beam_is_found_and_an_unchanged_place_is_left_alone(method, source, low, high):
    prior, policy = opened(method, source)
    hits = np.array([hit for *_, hit in play(prior, policy, range(400))])
    prior.close()
    assert low <= hits[201::2].mean() <= high
    assert hits[::2].mean() > 0.93


def test_the_network_itself_learns_the_new_beam_and_the_model_is_untouched():
    prior, policy = opened("fine-tune", interval=20, batches=100)
    east, tuner = np.array([[40.0, 0.0]]), prior._tuner
    assert tuner.probabilities(0, east).argmax() == 9
    list(play(prior, policy, range(260)))
    assert tuner.probabilities(260, east).argmax() == 13
    assert prior._bandit.context(east).frozen.argmax() == 9
    prior.close()


def test_exploration_has_its_share_and_is_keyed_by_seed_and_trial():
    def firsts(trials, **settings):
        prior, _ = opened("bandit", "table", **settings)
        return prior.beliefs(trials, np.zeros((len(trials), 2)), np.zeros(len(trials))).prior.argmax(axis=1)

    trials = np.arange(1500)
    found = firsts(trials, explore=0.2)
    assert np.mean(found != 2) == pytest.approx(0.2, abs=0.04)
    assert set(found) == set(range(16)) - {3}
    assert np.array_equal(firsts(trials[700:800], explore=0.2), found[700:800])
    assert not np.array_equal(firsts(trials[:100], explore=0.2, seed=1), found[:100])


@pytest.mark.parametrize("method", ["bandit", "fine-tune"])
def test_replaying_outcomes_gives_the_same_bits_whatever_the_clock(method, monkeypatch):
    failed = {19, 20, *range(35, 62)}
    trials = [trial for trial in range(130) if trial not in failed]
    prior, policy = opened(method, interval=10, batches=2)
    unbroken = []
    for trial in range(130):
        if trial in failed:
            prior.beliefs(np.array([trial]), np.zeros((1, 2)), np.zeros(1))
        else:
            unbroken += play(prior, policy, [trial])
    prior.close()

    step = Descent.step
    monkeypatch.setattr(Descent, "step", lambda *given: (time.sleep(0.01), step(*given)))
    prior, policy = opened(method, interval=10, batches=2)
    for _, outcome, _ in unbroken[:55]:
        prior.learn(outcome)
    resumed = list(play(prior, policy, trials[55:]))
    prior.close()
    assert [b.raw_prior.tobytes() for b, *_ in resumed] == [b.raw_prior.tobytes() for b, *_ in unbroken[55:]]


def test_alignments_go_on_while_an_update_is_stuck_and_the_wait_has_a_deadline(monkeypatch):
    release = threading.Event()
    monkeypatch.setattr(Descent, "step", lambda *_: release.wait(60))
    monkeypatch.setattr(fine_tuning, "_DEADLINE_S", 0.05)
    prior, policy = opened("fine-tune", interval=10)
    assert len(list(play(prior, policy, range(19)))) == 19
    with pytest.raises(fine_tuning.RunError, match="took more than"):
        list(play(prior, policy, [19]))
    release.set()
    prior.close()
    assert not any(thread.name.startswith("fine-tune") for thread in threading.enumerate())


def test_memory_stops_growing_once_the_window_is_full():
    prior, policy = opened("fine-tune", interval=50, window=50, batches=1)
    sizes = []
    tracemalloc.start()
    for trials in (range(110), range(110, 510)):
        sum(hit for *_, hit in play(prior, policy, trials))
        prior._tuner._update.result()
        gc.collect()
        sizes.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    prior.close()
    assert sizes[1] - sizes[0] < 60_000  # keeping every alignment would add 250,000


def test_gradients_match_finite_differences():
    rng, widths = np.random.default_rng(0), (2, 6, 5, 4)
    inputs, targets = rng.normal(size=(9, 2)), rng.dirichlet(np.ones(4), 9)
    layers = random_weights(widths)
    found = gradients(random_network(widths), inputs, targets)
    for values, gradient in zip([part for layer in layers for part in layer], found, strict=True):
        for index in np.ndindex(values.shape):
            losses = []
            for change in (1e-6, -2e-6):
                values[index] += change
                losses.append(-(targets * log_softmax(float_logits(layers, inputs), axis=1)).sum() / 9)
            values[index] += 1e-6
            assert gradient[index] == pytest.approx((losses[0] - losses[1]) / 2e-6, abs=5e-4)


def heard(*rounds):
    """Each round is beams, pilots on each, and their averages."""
    made = [
        (Schedule(beams, (pilots,) * len(beams)), Measurement(np.array(averages, complex)[:, None], 0))
        for beams, pilots, averages in rounds
    ]
    return Outcome(0, np.zeros(2), SNR_DB, made, Decision(0))


@pytest.mark.parametrize("average", [0.03, 0.1, 0.15, 0.25, 0.4])
def test_evidence_is_near_the_rician_likelihood_ratio(average):
    def density(level_db):
        amplitude = 10 ** ((SNR_DB + level_db) / 20)
        return np.exp(-128 * amplitude**2) * i0(2 * 128 * amplitude * average)

    offsets = np.linspace(-10, 10, 201)
    chances = np.exp(-(offsets**2) / 18)
    weaker = 0.925 + 0.005 * density(offsets - 3) + 0.02 * density(offsets - 6) + 0.05 * density(offsets - 9)
    ratios = Assessor(4, 3.0, coherent=True)(heard(((1,), 128, [average])))
    assert np.log(ratios[1]) == pytest.approx(
        np.log(chances @ density(offsets) / (chances @ weaker)), abs=0.5
    )
    assert ratios[[0, 2, 3]].tolist() == [1, 1, 1]


def test_rounds_pool_coherently_only_if_phase_holds_and_wide_beams_are_ignored():
    coherent, incoherent = (Assessor(4, 0.0, coherent=holds) for holds in (True, False))
    opposed = heard(((1, 5), 64, [0.25, 0.25]), ((1,), 64, [-0.25]))
    np.testing.assert_array_equal(coherent(opposed), coherent(heard(((1,), 128, [0]))))
    assert coherent(opposed)[1] < 0.2
    assert incoherent(opposed)[1] > 10
    assert coherent(heard(((5,), 64, [0.25]))).tolist() == [1, 1, 1, 1]
