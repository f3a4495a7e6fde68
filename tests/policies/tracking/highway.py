"""A made-up road with wide beams. Each drive has a GPS offset of its own, which the tests know."""

from functools import cache

import numpy as np

from hil.arrays.codebook import Codebook
from hil.bank.fitting import fit_bank, fit_bank_to_labels
from hil.datasets.dataset import Dataset
from hil.engine.alignment import Engine
from hil.policies.interface import Beliefs, Conditions, Measurement
from hil.policies.registry import make_policy
from hil.policies.values import Situation
from hil.prior.base import Prior
from hil.prior.inputs import Inputs
from hil.prior.training import route_map_of
from hil.routes.fitting import routes_of_bank

BEAMS, ROWS = 32, 40
CODEBOOK = Codebook(8, oversampling=4)
IN_ORDER = np.arange(BEAMS)
SHUFFLED = np.random.default_rng(0).permutation(BEAMS)


def profiles(metres, numbers=IN_ORDER):
    """A beam is a metre of road. Column c holds the beam that points at `numbers[c]`."""
    return 0.05 + 0.95 * np.exp(-np.square(numbers - metres[:, None]) / 5)


def drives(count, seed, offset_m=1.5, lead=0.0, numbers=IN_ORDER):
    """The dataset, and each row's true error. Reports lie `lead` samples ahead."""
    random = np.random.default_rng(seed)
    speeds, scenes = random.uniform(0.4, 0.62, count).repeat(ROWS), np.arange(count).repeat(ROWS)
    where = 3 + random.uniform(0, 1, count)[scenes] + speeds * np.tile(np.arange(ROWS), count)
    errors = offset_m * random.normal(size=count)[scenes] + lead * (speeds - 0.51)
    positions = np.stack([where + errors, 0.2 * random.normal(size=count)[scenes]], axis=1)
    return Dataset("highway", positions, scenes, BEAMS, powers=profiles(where, numbers)), errors


class RoadPrior(Prior):
    def __init__(self, bank, routes, numbers, located):
        self.beams, self.profiles, self.routes = BEAMS, bank, routes
        self._numbers, self._located = numbers, located

    def beliefs(self, trials, features, snr_db):
        prior = 1e-6 + np.exp(-np.square(self._numbers - features[:, :1]) / 5) * self._located
        prior /= prior.sum(axis=1, keepdims=True)
        return Beliefs(prior, prior, snr_db, features)


@cache
def trained(kind="mapped"):
    numbers, located = SHUFFLED if kind.endswith("shuffled") else IN_ORDER, not kind.startswith("unlocated")
    data, _ = drives(24, seed=0, numbers=numbers)
    labels, inputs = data.powers.argmax(axis=1), Inputs.fit(data.positions, ["position"], geographic=False)
    if kind == "labels":
        bank = fit_bank_to_labels(data.positions, labels, data.scenes, CODEBOOK, geographic=False, seed=0)
    else:
        bank = fit_bank(data.positions, data.powers, data.scenes, geographic=False, seed=0)
    if not located:
        data = Dataset("highway", 0 * data.positions, data.scenes, BEAMS, powers=data.powers, located=False)
    if kind.startswith("unmapped"):
        return RoadPrior(bank, routes_of_bank(bank, inputs.position_frame), numbers, located)
    routes = route_map_of(data, bank, inputs, labels, None if kind == "labels" else data.powers)
    return (
        RoadPrior(bank, routes, numbers, located) if kind != "table" else RoadPrior(None, None, numbers, True)
    )


def engine(policy="track", kind="mapped", options=None, budget=256, **conditions):
    prior = trained(kind)
    given = Conditions(CODEBOOK, budget, 2.0, profiles=prior.profiles, routes=prior.routes, **conditions)
    return Engine(prior, make_policy(policy, given, options))


def play(engine, data, snr_db, true_db=None, fresh=False, seed=0, elapsed_s=None):
    """Gains (M,) and outcomes. `true_db` (M,) is the SNR that the policy is not told."""
    random, outcomes = np.random.default_rng(seed), []
    gains = data.powers / data.powers.max(axis=1, keepdims=True)
    amplitudes = np.sqrt(gains * 10 ** (np.reshape(snr_db if true_db is None else true_db, (-1, 1)) / 10))
    subcarriers = engine.policy.conditions.subcarriers
    for row, new in enumerate(np.diff(data.scenes, prepend=-1) != 0):

        def probe(schedule, row=row):
            noise = random.normal(size=(len(schedule.beams), 2 * subcarriers)).view(complex)
            averages = amplitudes[row, schedule.beams, None] + noise / np.sqrt(
                2 * np.c_[list(schedule.repetitions)]
            )
            return Measurement(averages, int((abs(averages) ** 2).sum(axis=1).argmax()))

        situation = Situation() if new or fresh else Situation(False, elapsed_s)
        outcomes.append(
            engine.align(row, engine.believe(row, tuple(data.positions[row]), snr_db, situation), probe)
        )
        engine.learn(outcomes[-1])
    return gains[np.arange(len(gains)), [each.decision.beam for each in outcomes]], outcomes


def story(outcomes):
    return [([schedule for schedule, _ in each.rounds], each.decision) for each in outcomes]
