"""The Bayesian and tracking policies, subclassed or given input that does not fit, on both paths."""

from dataclasses import replace

import numpy as np
import pytest

from hil import Belief, Codebook, Conditions, Decision, InputError, Measurement, Outcome, Schedule
from hil.engine.alignment import Engine
from hil.policies.registry import policy_class
from hil.policies.values import Situation
from tests.kernels.twins import Recorder, run_with
from tests.policies.tracking.highway import BEAMS, drives, story, trained

POLICIES = ["bayes", "adaptive", "track", "last-beam", "kalman"]
FOLLOWERS = POLICIES[2:]
WIDE = Codebook(8, oversampling=4, wide=True)
DRIVE = drives(1, seed=1)[0].select(slice(12))
GAINS = DRIVE.powers / DRIVE.powers.max(axis=1, keepdims=True)
UNIFORM = np.full(BEAMS, 1 / BEAMS)
BELIEF = Belief(UNIFORM, UNIFORM, -8.0, np.array([10.0, 0.0]))


def on_both_paths(work):
    assert run_with(None, work) == run_with(Recorder(), work)


def conditions(kind="mapped", **keys):
    return Conditions(WIDE, 256, 2.0, profiles=trained(kind).profiles, routes=trained(kind).routes, **keys)


def opening_with(name, schedule):
    class Opening(policy_class(name)):
        def __init__(self, conditions):
            super().__init__(replace(conditions, budget=conditions.budget - sum(schedule.repetitions)))

        def align(self, belief):
            yield schedule
            return (yield from super().align(belief))

    return Opening


def follow(policy, given):
    """A drive at -8 dB. Wide beams read loud and draw no noise, so the narrow ones meet the same."""

    class WholeBudget:
        """Holds the policy to the run's budget, and not to the smaller one that it gave its parent."""

        conditions = given

        def __getattr__(self, name):
            return getattr(policy, name)

    engine, random, outcomes = Engine(trained(), WholeBudget()), np.random.default_rng(0), []
    for row, position in enumerate(DRIVE.positions):

        def probe(schedule, row=row):
            averages = np.full((len(schedule.beams), 1), 3 + 0j)
            for slot, (beam, pilots) in enumerate(zip(schedule.beams, schedule.repetitions, strict=True)):
                if beam < BEAMS:
                    noise = random.normal(size=2).view(complex) / np.sqrt(2 * pilots)
                    averages[slot] = np.sqrt(GAINS[row, beam] * 10**-0.8) + noise
            return Measurement(averages, int(abs(averages).argmax()))

        outcomes.append(
            engine.align(row, engine.believe(row, tuple(position), -8, Situation(not row)), probe)
        )
        engine.learn(outcomes[-1])
    return outcomes


@pytest.mark.parametrize("wide", [BEAMS, WIDE.size - 1])
@pytest.mark.parametrize("name", POLICIES)
def test_a_subclass_that_first_probes_a_wide_beam_goes_on_exactly_as_its_parent(name, wide):
    def work():
        given, opening = conditions(), Schedule([wide], [8])
        parent = follow(policy_class(name)(replace(given, budget=248)), given)
        child = follow(opening_with(name, opening)(given), given)
        assert story(child) == [([opening, *schedules], decision) for schedules, decision in story(parent)]
        assert GAINS[np.arange(len(GAINS)), [each.decision.beam for each in child]].mean() > 0.8
        return story(child)

    on_both_paths(work)


def after(name, *rounds):
    """The first schedule of a drive's third alignment, when the second had these rounds."""
    policy = policy_class(name)(conditions())
    policy.learn(Outcome(0, BELIEF.features, -8.0, [heard([7], [0.4])], Decision(7)))
    policy.learn(Outcome(1, BELIEF.features, -8.0, rounds, Decision(7), new_drive=False))
    return next(policy.align(replace(BELIEF, new_drive=False)))


def heard(beams, amplitudes):
    return Schedule(beams, [60] * len(beams)), Measurement(np.c_[amplitudes].astype(complex), 0)


@pytest.mark.parametrize("name", FOLLOWERS)
def test_narrow_slots_count_in_any_round_and_wide_ones_in_none(name):
    def work():
        narrow = after(name, heard([5, 10], [0.0, 0.4]))
        assert narrow == after(name, heard([BEAMS, 5], [3.0, 0.0]), heard([10, BEAMS + 1], [0.4, 0.0]))
        assert narrow != after(name) == after(name, heard([BEAMS + 7], [3.0]))
        return narrow

    on_both_paths(work)


def test_a_run_with_such_a_subclass_has_one_digest_on_both_paths(hil):
    (hil.folder / "opening.py").write_text(
        "from dataclasses import replace\n"
        "from hil import Schedule\n"
        "from hil.policies.tracking.track import Track\n"
        "class Opening(Track):\n"
        "    needs_wide_beams = True\n"
        "    def __init__(self, conditions):\n"
        "        super().__init__(replace(conditions, budget=conditions.budget - 8))\n"
        "    def align(self, belief):\n"
        "        yield Schedule([self.conditions.codebook.beams], [8])\n"
        "        return (yield from super().align(belief))\n"
    )
    words = ("run", "drive", "--policy", "opening.py:Opening", "--snr-db=0", "--trials", 10, "--in-process")
    plain, compiled = (hil.json(*words, env={"HIL_KERNELS": switch}) for switch in "01")
    assert plain["digest"] == compiled["digest"] and plain["mean_gain"] > 0.8


def refused(act, words):
    def work():
        with pytest.raises(InputError, match=words) as raised:
            act()
        return str(raised.value)

    on_both_paths(work)


def changed(prior):
    return replace(BELIEF, prior=prior, raw_prior=prior)


MEASUREMENTS = {
    "4 subcarriers": (4, 0.1, "subcarrier"),
    "64 subcarriers": (64, 0.1, "subcarrier"),
    "NaN": (1, np.nan, "finite"),
    "infinite": (1, np.inf, "finite"),
}
BELIEFS = {
    "long": (changed(np.arange(2 * BEAMS) / (BEAMS * (2 * BEAMS - 1))), f"{BEAMS} beams"),
    "short": (changed(np.full(4, 0.25)), f"{BEAMS} beams"),
    "zeros": (changed(0 * UNIFORM), "prior"),
    "NaN": (changed(np.nan * UNIFORM), "prior"),
    "negative": (changed(UNIFORM - np.eye(BEAMS)[3] / 2), "prior"),
    "no position": (replace(BELIEF, features=np.array([np.nan, 0.0])), "features"),
    "time runs back": (replace(BELIEF, new_drive=False, elapsed_s=-1.0), "elapsed_s"),
    "infinite error": (replace(BELIEF, accuracy_m=np.inf), "accuracy_m"),
}


@pytest.mark.parametrize("fault", MEASUREMENTS)
@pytest.mark.parametrize("name", POLICIES)
def test_a_measurement_that_does_not_fit_is_refused(name, fault):
    subcarriers, value, words = MEASUREMENTS[fault]

    def answer(schedule):
        return Measurement(np.full((len(schedule.beams), subcarriers), value, dtype=complex), 0)

    def align():
        rounds = policy_class(name)(conditions()).align(BELIEF)
        rounds.send(answer(next(rounds)))

    refused(align, words)
    if name in FOLLOWERS:
        refused(lambda: after(name, (Schedule([3], [9]), answer(Schedule([3], [9])))), words)


@pytest.mark.parametrize("fault", BELIEFS)
@pytest.mark.parametrize("name", POLICIES)
def test_a_belief_that_does_not_fit_is_refused(name, fault):
    belief, words = BELIEFS[fault]
    refused(lambda: next(policy_class(name)(conditions("table")).align(belief)), words)


@pytest.mark.parametrize("count", [1, 3])
@pytest.mark.parametrize("name", POLICIES[:3])
def test_other_side_information_than_the_models_is_refused(name, count):
    belief = replace(BELIEF, features=np.ones(count))
    refused(lambda: next(policy_class(name)(conditions()).align(belief)), f"2 numbers.* has {count}")
