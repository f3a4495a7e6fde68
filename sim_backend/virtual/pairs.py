"""A virtual array at each end: what lies between their connectors, and what holding a pair delivers."""

import numpy as np

from hil.arrays.codebook import Codebook
from hil.config.steering import Steering
from hil.datasets.dataset import Dataset
from hil.exact.arrays import Complexes, Floats, Ints
from hil.radio.steering.digital import path_gains
from hil.radio.world import Draws
from sim_backend.virtual.truth import SOUND, WiredWorld, held_powers
from sim_backend.virtual.wiring import element_paths, table_entries
from sim_backend.world import SimulatedWorld


class Connectors:
    """One end's array as its radio sees it: the entries of a table, or a channel for each element."""

    def __init__(self, wiring: Steering, codebook: Codebook, *, receives: bool) -> None:
        self.digital = wiring.method == "digital"
        if self.digital:
            paths = path_gains(wiring, codebook.antennas) if receives else element_paths(wiring, codebook)
            self.entries, self._matrix = (
                np.zeros(0, np.int64),
                paths[:, None] * np.linalg.pinv(codebook.weights),
            )
        else:
            entries = np.array(table_entries(wiring, codebook))
            self.entries, self._matrix = np.sort(entries), np.eye(codebook.size)[entries.argsort()]

    def links(self, responses: Complexes, axis: int) -> Complexes:
        """Along this axis, from the beams' responses to those of the entries or of the channels."""
        return _along(self._matrix, responses, axis)


class WiredPairs:
    """Implements `World`, as `WiredWorld` does for one end."""

    def __init__(
        self, world: SimulatedWorld, codebook: Codebook, base_station: WiredWorld, ue: WiredWorld
    ) -> None:
        self._world, self._codebook, self._base_station, self._ue = world, codebook, base_station, ue

    def draw(self, trials: Ints) -> Draws:
        return self._world.draw(trials)

    def dataset(self) -> Dataset:
        return self._world.dataset()

    def responses(self, samples: Ints) -> Complexes:
        return self._world.responses(samples)

    def gains(self, samples: Ints) -> Floats:
        responses, pairs = self._world.scored_responses(samples), self._codebook.beams
        best = (np.abs(responses[:, :pairs]) ** 2).mean(axis=2).max(axis=1, keepdims=True)
        powers = (np.abs(self._held(responses)) ** 2).mean(axis=2)
        reached = powers.max(axis=1, keepdims=True)
        # Rounded, so that the last bits of a matrix product cannot stop a run from resuming elsewhere.
        return np.round(powers / np.where(reached > SOUND * best, reached, best), 6)

    def powers_at(self, samples: Ints, since_s: Floats, beams: Ints | None = None) -> Floats:
        return held_powers(self._held(self._world.responses_at(samples, since_s)), beams)

    def _held(self, responses: Complexes) -> Complexes:
        """(T, pairs, K) of the pairs that are asked for."""
        count, _, subcarriers = responses.shape
        grid = responses.reshape(count, -1, self._codebook.base_station.beams, subcarriers)
        held = _along(self._ue.mixture, _along(self._base_station.mixture, grid, 2), 1)
        return held.reshape(count, self._codebook.beams, subcarriers)


def _along(matrix: np.ndarray, values: Complexes, axis: int) -> Complexes:
    return np.moveaxis(np.tensordot(matrix, values, (1, axis)), 0, axis)
