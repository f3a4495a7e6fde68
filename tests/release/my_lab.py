"""A user's package, written against release 0.1.0 as its manual says. Its imports must never be updated."""

from contextlib import contextmanager

import numpy as np
from hil.alignment.paper import PriorAware
from hil.world import open_world

from hil import Decision, Policy, Schedule
from hil.errors import AttemptError
from hil.exact import maths, streams
from hil.radio.interfaces import Backend, Fix, FrontEndEdge, Shot, UeEdge


class Runoff(Policy):
    """Probes the likeliest beams and past winners, then spends the rest on the best two."""

    learns = True

    def __init__(self, conditions, candidates: int = 4):
        super().__init__(conditions)
        self.candidates = candidates
        self.wins = np.zeros(conditions.codebook.beams)

    def align(self, belief):
        budget = self.conditions.budget
        beams = np.argsort(-(belief.raw_prior + self.wins), kind="stable")[: self.candidates]
        each = budget // (2 * len(beams))
        first = yield Schedule(beams, [each] * len(beams))
        finalists = beams[np.argsort(-maths.power(first.averages).sum(axis=1), kind="stable")[:2]]
        rest = (budget - each * len(beams)) // 2
        second = yield Schedule(finalists, [rest, rest])
        return Decision(finalists[second.strongest])

    def learn(self, outcome):
        self.wins[outcome.decision.beam] += 1


class Inherited(PriorAware):
    pass


class Cable:
    """All four devices of a flat channel with a little noise."""

    def __init__(self, world, air):
        self.world, self.air = world, air
        self.damage_next = True

    def send(self, shot, frame, beams):
        assert isinstance(shot, Shot)
        responses = self.world.responses(self.world.draw(np.array([shot.trial])).samples)[0]
        signal = frame.samples.astype(np.complex128)
        for start, stop, slot in frame.segments:
            signal[start:stop] = maths.multiply(signal[start:stop], responses[beams[slot], :1] / 4)
        noise = streams.uniforms(shot.round + 1, "cable", np.array([shot.trial]), len(signal))[0] - 0.5
        self.air.send(shot, (signal + noise / 1000).astype(np.complex64).tobytes())

    def stop(self):
        pass

    def select(self, beam):
        pass

    def arm(self, shot, samples):
        self.shot = shot

    def collect(self, timeout_s):
        payload = self.air.receive(self.shot, timeout_s)
        if self.damage_next:
            self.damage_next = False
            raise AttemptError("overflow", "The first capture is always damaged.")
        return np.frombuffer(payload, dtype=np.complex64)

    def locate(self, trial):
        draws = self.world.draw(np.array([trial]))
        return Fix(draws.features[0], tuple(draws.positions_m[0].tolist()))


class CableBackend(Backend):
    def world(self):
        return open_world(self.setup.pipeline, wide=self.setup.wide_beams)

    @contextmanager
    def frontend(self, air):
        cable = Cable(self.world(), air)
        yield FrontEndEdge(transmitter=cable, steerer=cable)

    @contextmanager
    def ue(self, air):
        cable = Cable(self.world(), air)
        yield UeEdge(receiver=cable, locator=cable)
