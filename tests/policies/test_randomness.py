"""A policy that draws random numbers gives one result, however its trials are divided, or is warned of."""

import random
import warnings
from dataclasses import dataclass
from functools import partial
from random import randrange

import numpy as np
import pytest

import hil
from hil import Decision, Decisions, Policy, Schedule
from hil.engine.alignment import Engine
from hil.errors import AttemptError, HilWarning
from hil.experiment.policy import open_policy
from hil.policies.randomness import Generators
from hil.store.reader import RunStore
from hil.sweep.drawn_pilots import DrawnPilots
from hil.sweep.shared_channels import SharedChannels
from sim_backend.backend import SimReceiver

TRIALS = 12
SHARED = np.random.default_rng(5)
rng = np.random.default_rng()  # as in many a notebook; no policy here draws from it


class Guess(Policy):
    def align(self, belief):
        first = self.draw(belief)
        yield Schedule([first], [1])
        return Decision((first + self.draw(belief)) % 64)

    def draw(self, belief):
        return belief.rng.integers(64)


class Batched(Policy):
    def align_many(self, beliefs):
        yield from ()
        return Decisions(np.array([own.integers(64) + own.integers(64) for own in beliefs.rngs]) % 64)


class BatchedGlobal(Policy):
    def align_many(self, beliefs):
        yield from ()
        return Decisions(np.random.randint(64, size=len(beliefs)))


class NumpyGlobal(Guess):
    def __init__(self, conditions, seed: int = 0):
        super().__init__(conditions)
        self.order = np.random.permutation(64)
        np.random.seed(seed)

    def draw(self, belief):
        return self.order[int(100 * np.random.randn()) % 64]


class PythonGlobal(Guess):
    def draw(self, belief):
        return randrange(32) + random.randrange(32)


class Own(Guess):
    def __init__(self, conditions, seed: int = 0):
        super().__init__(conditions)
        self.rng, self.more = np.random.default_rng(seed), {"a": [np.random.RandomState(1), random.Random(2)]}

    def draw(self, belief):
        legacy, python = self.more["a"]
        return (self.rng.integers(64) + legacy.randint(64) + python.randrange(64)) % 64


@dataclass(slots=True)
class Sampler:
    pick: partial


class Wrapped(Guess):
    def __init__(self, conditions):
        super().__init__(conditions)
        self.sampler = Sampler(partial(np.random.default_rng(1).integers, 64))

    def draw(self, belief):
        return self.sampler.pick()


class InModule(Guess):
    def draw(self, belief):
        return SHARED.integers(64)


class Learner(Guess):
    shift = 0

    def draw(self, belief):
        return (belief.rng.integers(64) + self.shift) % 64

    def learn(self, outcome):
        self.shift += outcome.rng.integers(64) + np.random.randint(64)


class Unseeded(Guess):
    def __init__(self, conditions, seed=None):
        super().__init__(conditions)
        self.rng = np.random.default_rng(seed)


class UnseededInside(Guess):
    def draw(self, belief):
        return np.random.default_rng().integers(64)


class SeedOfNone(Guess):
    def draw(self, belief):
        return np.random.default_rng(seed=None).integers(64)


class Spawning(Own):
    def draw(self, belief):
        return self.rng.spawn(1)[0].integers(64)


class Late(Guess):
    rng = None

    def draw(self, belief):
        self.rng = self.rng or np.random.default_rng(0)
        return self.rng.integers(64)


def keys(cls, seed=3, **options):
    name = f"{__name__}:{cls.__name__}"
    return {"policy": name, "seed": seed, "policy_options": {name: options}}


def swept(overrides, *spans):
    """The beams of these trials, each span from a policy of its own, as on a worker."""
    pipeline, beams = hil.resolve("four-locations", overrides=overrides).pipeline, []
    channels = SharedChannels(pipeline, wide=False)
    for span in spans or [(0, TRIALS)]:
        engine, batch = Engine(channels.prior, open_policy(pipeline, channels.prior)), channels.batch(*span)
        beliefs = batch.situated(channels.known.beliefs(batch.belief_rows, pipeline.snr_db))
        beams += engine.align_many(beliefs, DrawnPilots(pipeline, batch)).beams.tolist()
    return beams


def ran(folder, overrides, trials=TRIALS, **options):
    hil.run("four-locations", folder, overrides=overrides, trials=trials, in_process=True, **options)
    with RunStore(folder) as store:
        return [row.beam for row in store.rows()]


@pytest.mark.parametrize("cls", [Guess, Batched, NumpyGlobal, PythonGlobal, Own, Wrapped, InModule])
def test_a_run_and_any_division_of_a_sweep_agree(tmp_path, cls):
    whole = swept(keys(cls))
    assert len(set(whole)) > TRIALS // 2
    assert swept(keys(cls), (0, 1), (1, 5), (5, TRIALS)) == whole
    assert ran(tmp_path / "run", keys(cls)) == whole
    assert swept(keys(cls, seed=4)) != whole


def test_both_forms_get_the_same_generator():
    assert swept(keys(Guess)) == swept(keys(Batched))


@pytest.mark.parametrize("cls", [Own, Learner])
def test_a_resume_a_retry_and_a_replay_change_nothing(tmp_path, monkeypatch, cls):
    whole = ran(tmp_path / "whole", keys(cls), record_iq=True)
    assert hil.replay(tmp_path / "whole").same == TRIALS
    collect, calls = SimReceiver.collect, iter(range(100))

    def unreliable(self, timeout_s):
        if next(calls) == 2:
            raise AttemptError("overflow", "Samples were lost.")
        return collect(self, timeout_s)

    monkeypatch.setattr(SimReceiver, "collect", unreliable)
    ran(tmp_path / "parts", keys(cls), trials=5)
    assert ran(tmp_path / "parts", keys(cls), resume=True) == whole


def test_a_batch_that_shares_a_generator_is_run_one_by_one(tmp_path):
    with pytest.warns(HilWarning, match=r"one by one.*beliefs\.rngs"):
        whole, parts = swept(keys(BatchedGlobal)), swept(keys(BatchedGlobal), (0, 5), (5, TRIALS))
    assert whole == parts == ran(tmp_path / "run", keys(BatchedGlobal))


@pytest.mark.parametrize("cls", [Own, NumpyGlobal])
def test_the_policys_own_seed_still_chooses_the_numbers(cls):
    name = keys(cls)["policy"]
    assert swept(keys(cls) | {"policy_options": {name: {"seed": 1}}}) != swept(keys(cls))


@pytest.mark.parametrize(
    ("cls", "cause"),
    [
        (Unseeded, "without a seed"),
        (UnseededInside, r"default_rng at .*, line \d+"),
        (SeedOfNone, "default_rng at"),
        (Spawning, "spawns"),
        (Late, "after __init__"),
    ],
)
def test_what_cannot_be_seeded_is_warned_of(cls, cause):
    with pytest.warns(HilWarning, match=rf"{cause}.*belief\.rng"):
        swept(keys(cls))


def test_a_generator_that_only_shares_an_attributes_name_is_not_warned_of():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        swept(keys(Guess))


def next_global_numbers(between):
    np.random.seed(1)
    random.seed(1)
    np.random.randn()  # each makes two Gaussian numbers, and keeps one for the next call
    random.gauss()
    between()
    return np.random.randn(), np.random.rand(), random.gauss(), random.random()


def test_the_callers_own_random_numbers_go_on_as_they_would_have():
    assert next_global_numbers(lambda: swept(keys(NumpyGlobal))) == next_global_numbers(lambda: None)


def test_they_do_so_after_alignments_that_overlap_as_in_two_threads():
    def overlap():
        first, second = Generators().seeded(1), Generators().seeded(2)
        first.__enter__()
        second.__enter__()
        first.__exit__(None, None, None)
        second.__exit__(None, None, None)

    assert next_global_numbers(overlap) == next_global_numbers(lambda: None)
