"""Ground truth for the scoring: what the array really delivers when it is told to hold each beam.

The world's own gains would credit a miswired array with the beam that it was meant to hold.
"""

import warnings
from collections.abc import Callable
from contextlib import AbstractContextManager
from functools import cached_property

import numpy as np

from hil.arrays.codebook import Codebook
from hil.config.steering import Steering
from hil.datasets.dataset import Dataset
from hil.errors import HilWarning
from hil.exact.arrays import Complexes, Floats, Ints
from hil.phy.frame import Frame, Segment
from hil.radio.steering.method import Method
from hil.radio.world import Draws
from sim_backend.virtual.state import BenchState
from sim_backend.virtual.wiring import element_paths, start_up_turns, table_entries
from sim_backend.world import SimulatedWorld

SOUND = 0.98
"""A measured calibration is never exact, and that alone must not make every trial a miss."""


def held_powers(responses: Complexes, beams: Ints | None) -> Floats:
    """Rounded, so that the last bits of a matrix product cannot stop a run from resuming elsewhere."""
    powers = np.round((np.abs(responses) ** 2).mean(axis=2), 8)
    return powers if beams is None else powers[np.arange(len(powers))[:, None], beams]


class WiredWorld:
    """Implements `World`. `spare_bench` opens the same steering on a virtual bench of its own."""

    def __init__(
        self,
        world: SimulatedWorld,
        codebook: Codebook,
        wiring: Steering,
        seed: int,
        spare_bench: Callable[[], AbstractContextManager[tuple[Method, BenchState]]],
    ) -> None:
        self._world, self._codebook, self._wiring, self._seed = world, codebook, wiring, seed
        self._spare_bench = spare_bench

    def draw(self, trials: Ints) -> Draws:
        return self._world.draw(trials)

    def dataset(self) -> Dataset:
        return self._world.dataset()

    def responses(self, samples: Ints) -> Complexes:
        return self._world.responses(samples)

    def gains(self, samples: Ints) -> Floats:
        """Relative to the best beam of a correctly wired array, so a miswired one may never reach 1."""
        powers = (np.abs(self._world.scored_responses(samples)) ** 2).mean(axis=2)
        best = powers[:, : self._codebook.beams].max(axis=1, keepdims=True)
        if self._wiring.method == "digital":
            responses = self._held @ self._world.scored_channels(samples).conj()
            held = (np.abs(responses) ** 2).mean(axis=2)
            reached = held.max(axis=1, keepdims=True)
            return held / np.where(reached > SOUND * best, reached, best)
        gains = np.hstack([self._world.gains(samples), powers[:, self._codebook.beams :] / best])
        return np.where(self._held < 0, 0.0, np.minimum(gains[:, self._held], 1.0))

    def powers_at(self, samples: Ints, since_s: Floats, beams: Ints | None = None) -> Floats:
        return held_powers(self.mixture @ self._world.responses_at(samples, since_s), beams)

    @cached_property
    def mixture(self) -> np.ndarray:
        """(beams, codebook size): each beam that is asked for, as a sum of the codebook's beams."""
        if self._wiring.method == "digital":
            return self._held @ np.linalg.pinv(self._codebook.weights)
        return (self._held[:, None] == np.arange(self._codebook.size)).astype(np.float64)

    @cached_property
    def _held(self) -> np.ndarray:
        """For each beam asked for: the one that results (-1 for none), or the digital weights."""
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", HilWarning)  # the front end gives the same ones
            with self._spare_bench() as (method, state):
                return (
                    self._weights(method) if self._wiring.method == "digital" else self._beams(method, state)
                )

    def _beams(self, method: Method, state: BenchState) -> Ints:
        beam_at = {entry: beam for beam, entry in enumerate(table_entries(self._wiring, self._codebook))}
        beams = []
        for beam in range(self._codebook.beams):
            method.select(beam)
            beams.append(beam_at.get(state.ue_entry if method.task.side == "ue" else state.entry, -1))
        return np.array(beams)

    def _weights(self, method: Method) -> Complexes:
        count, elements = self._codebook.beams, self._codebook.antennas
        ones = Frame(
            np.ones(count, np.complex64), tuple(Segment(beam, beam + 1, beam) for beam in range(count))
        )
        sent = method.weigh(ones, range(count)).T
        weights = np.zeros((count, elements), np.complex128)
        weights[:, : sent.shape[1]] = sent
        turns = start_up_turns(self._wiring, elements, self._seed)
        return weights * np.exp(2j * np.pi * turns) * element_paths(self._wiring, self._codebook)
