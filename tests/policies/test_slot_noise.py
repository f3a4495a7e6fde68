"""Slots of which only part was heard. A slot of n pilots with v times the noise is worth n / v clean ones."""

import numpy as np
import pytest

from hil.config.array import ArraySettings
from hil.config.pipeline import Pipeline
from hil.engine.snr_estimate import SnrEstimate
from hil.errors import InputError
from hil.phy.frame import Reception, against_noise
from hil.policies.interface import Conditions, Decision, Measurement, Measurements, Outcome, Schedule
from hil.policies.registry import known_policies, make_policy
from hil.policies.rounds import Rounds
from hil.policies.tracking.evidence import narrow_slots
from hil.prior.adaptation.evidence import Assessor
from tests.policies.air import beliefs_of, on_grid

NAMES = [name.replace("-K", "-4") for name, line in known_policies().items() if "Installed" not in line]
CODEBOOK = ArraySettings(elements=8).codebook(wide=True)
PRIOR = np.array([0.4, 0.3, 0.2, 0.1, 0, 0, 0, 0])


def reported(averages, slot_noise, repetitions):
    """What the UE makes of these true averages."""
    reception = Reception(np.asarray(averages, complex), 1.0, True, 0.0, (), slot_noise=slot_noise)
    return Measurement(*against_noise(reception, repetitions), slot_noise)


def through_bursts(responses, beams, repetitions, rng, noises):
    slot_noise, counts = rng.choice(noises, len(beams)), np.array(repetitions)
    noise = rng.normal(size=(len(beams), 2)) @ [1, 1j] * np.sqrt(slot_noise / np.maximum(counts, 1) / 2)
    return reported((responses[list(beams)] + noise[:, None]) * (counts > 0)[:, None], slot_noise, counts)


def test_noise_has_its_promised_power_and_a_blanked_slot_does_not_win_by_it():
    rng, responses = np.random.default_rng(0), np.array([[0.2], [0.0]])
    heard = [through_bursts(responses, (0, 1), (128, 128), rng, [1.0, 50.0]) for _ in range(3000)]
    hit = [each for each in heard if tuple(each.slot_noise) == (1, 50)]
    assert np.mean([128 * abs(each.averages[1, 0]) ** 2 for each in hit]) == pytest.approx(1, abs=0.12)
    clean = [each.strongest for each in heard if tuple(each.slot_noise) == (1, 1)]
    assert np.mean([each.strongest for each in hit]) < np.mean(clean) + 0.02


def test_a_strong_beam_wins_although_most_of_its_slot_was_blanked():
    assert reported([[0.8], [1.0]], np.array([1.0, 4.0]), (128, 128)).strongest == 1


def test_all_that_learns_takes_half_of_a_slot_for_half_as_many_pilots():
    averages, beams = np.array([[0.3 + 0.1j], [0.1j]]), (0, 1)
    halved = Schedule(beams, (128, 64)), reported(averages, np.array([2.0, 1.0]), (128, 64))
    clean = Schedule(beams, (64, 64)), Measurement(averages, 0)
    found = []
    for rounds in [halved], [clean]:
        estimate = SnrEstimate(Pipeline.model_validate({"snr_db": -14}))
        estimate.add(PRIOR, rounds)
        ratios = Assessor(8, 0.0, coherent=True)(Outcome(0, np.zeros(2), -14.0, rounds, Decision(0)))
        _, pilots, heard = narrow_slots(rounds, Conditions(CODEBOOK, 256))
        found.append([estimate.snr_db, estimate.deviation_db, *ratios, *pilots, *heard.ravel()])
    assert found[0] == pytest.approx(found[1])


@pytest.mark.parametrize("name", [name for name in NAMES if name not in ("kalman", "last-beam")])
def test_every_policy_finds_a_strong_beam_beside_a_weaker_one_that_was_heard_better(name):
    """Beam 1 has twice the power of beam 0, and all slots that hold it meet four times the noise."""
    policy = make_policy(name, Conditions(CODEBOOK, 256))
    [responses] = on_grid(CODEBOOK, [1], 10.0)
    hit, responses[0] = abs(responses[:, 0]) > 0.1, np.sqrt(5)

    def probe(asked):
        beams = list(asked.beams)
        return reported(responses[beams], np.where(hit[beams], 4.0, 1.0), asked.repetitions)

    assert Rounds(policy.align(beliefs_of([PRIOR], 10.0).row(0))).run(probe).beam == 1


@pytest.mark.parametrize("coherent", [False, True])
@pytest.mark.parametrize(
    ("name", "snr_db"), [("bayes", -12), ("adaptive", -12), ("hiepm", -9), ("adaptive", 5)]
)
def test_confidence_stays_calibrated_when_most_slots_are_hit(name, snr_db, coherent):
    rng, trials = np.random.default_rng(2), 500
    options = {"use_prior": True, "pilots_per_round": 32} if name == "hiepm" else {}
    policy = make_policy(name, Conditions(CODEBOOK, 256, coherent=coherent), options)
    best = rng.choice(8, trials, p=PRIOR)
    responses = on_grid(CODEBOOK, best, snr_db)

    def probe(asked):
        rows = zip(responses, asked.beams, asked.repetitions, strict=True)
        heard = [vars(through_bursts(*row, rng, [1.0, 3.0, 10.0, 1e6])).values() for row in rows]
        return Measurements(*map(np.array, zip(*heard, strict=True)))

    decided = Rounds(policy.align_many(beliefs_of([PRIOR] * trials, snr_db))).run(probe)
    right = decided.beams == best
    assert right.mean() > 0.55
    assert decided.confidence.mean() == pytest.approx(right.mean(), abs=0.06)


@pytest.mark.parametrize("slot_noise", [[1.0], [1, 1, 1, 0], [1, 1, 1, np.nan], [1, 1, 1, np.inf]])
def test_noise_that_does_not_fit_is_named(slot_noise):
    rounds = make_policy("top-4", Conditions(CODEBOOK, 256)).align(beliefs_of([PRIOR], 0.0).row(0))
    next(rounds)
    with pytest.raises(InputError, match="slot_noise"):
        rounds.send(Measurement(np.ones((4, 1)), 0, slot_noise))
