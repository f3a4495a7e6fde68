"""Small experiments, and policies that show what the engine feeds them."""

import numpy as np

from hil.policies.interface import Decision, Decisions, Policy, Schedule, Schedules
from hil.policies.paper.one_round import PriorAware
from hil.sweep.run import run_sweep

HEARD = {}


def named(cls):
    return f"{__name__}:{cls.__name__}"


def small(policies, snr_db=-12, trials=1000, keys=None, **options):
    """Table I on eight beams, in this process."""
    overrides = {"array.elements": 8, "sweep.policies": policies, "sweep.snr_db": snr_db, "trials": trials}
    options = options if options.keys() & {"backend", "scheduler"} else {"workers": 1, **options}
    return run_sweep("four-locations", overrides=overrides | (keys or {}), **options)


def measured_csv(path, beams=8, seed=0):
    """Powers along a line, where the best beam follows x, with a column that gives it away."""
    generator = np.random.default_rng(seed)
    x = generator.uniform(0, beams, 400)
    powers = np.exp(-((np.arange(beams) + 0.5 - x[:, None]) ** 2)) + 0.01
    table = np.column_stack([10 * x, generator.uniform(0, 5, 400), np.arange(400) // 8, np.floor(x), powers])
    header = ",".join(["x", "y", "scene", "hint", *(f"power_{beam}" for beam in range(beams))])
    np.savetxt(path, table, fmt="%.6g", delimiter=",", header=header, comments="")
    return path


class Scripted(Policy):
    """Sends `rounds`, each a list of (beam, repetitions), and keeps the averages in `HEARD[key]`."""

    def __init__(self, conditions, key, rounds):
        super().__init__(conditions)
        self.key, self.rounds = key, rounds

    def align_many(self, beliefs):
        HEARD[self.key] = []
        for slots in self.rounds:
            beams, repetitions = np.tile(np.array(slots).T[:, None], (1, len(beliefs), 1))
            HEARD[self.key].append((yield Schedules(beams, repetitions)).averages)
        return Decisions(np.ones(len(beliefs), dtype=np.int64))


class TwoLooks(Policy):
    """Adds two rounds as if their phases agreed, which pays only if they do."""

    def align(self, belief):
        schedule = Schedule((1, 2, 3, 4), (32,) * 4)
        total = (yield schedule).averages + (yield schedule).averages
        return Decision(1 + int(np.argmax(np.sum(np.abs(total) ** 2, axis=1))))


class Unhurried(PriorAware):
    """The same policy, which the engine does not recognise and so cannot plan ahead."""

    def align_many(self, beliefs):
        return (yield from super().align_many(beliefs))


class Blind(Policy):
    """Sends nothing, and holds the likeliest beam with the prior's own confidence plus `boast`."""

    def __init__(self, conditions, boast: float = 0.0):
        super().__init__(conditions)
        self.boast = boast

    def align(self, belief):
        return Decision(int(belief.prior.argmax()), belief.prior.max() + self.boast)
        yield


class Diarist(Policy):
    learns = True

    def __init__(self, conditions):
        super().__init__(conditions)
        self.outcomes = HEARD["diary"] = []

    def align(self, belief):
        yield Schedule((1, 2, 3, 4), (64,) * 4)
        return Decision(1 if len(self.outcomes) < 100 else 0)

    def learn(self, outcome):
        self.outcomes.append(outcome)
