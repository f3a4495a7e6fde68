"""The paper's Table I model: the channel is one beam of the codebook, drawn from a known prior."""

from collections.abc import Sequence

import numpy as np

from hil.arrays.codebook import Codebook
from hil.config.prior import Location
from hil.errors import InputError
from hil.exact import maths, streams
from hil.exact.arrays import Complexes, Floats, Ints
from sim_backend.scenarios.pool import ChannelPool, turn_channels

_TYPING_SLACK = 0.011  # three thirds typed as 0.33 leave nothing for other beams


class TableScenario(ChannelPool):
    """One sample for each location and each beam that can be the best there."""

    name = "table"

    def __init__(self, table: Sequence[Location], codebook: Codebook, subcarriers: int, seed: int) -> None:
        rows = [_chances(row, index, codebook.beams) for index, row in enumerate(table)]
        self._beams = np.concatenate([beams for beams, _ in rows])
        self.positions_m = np.repeat(
            [row.position for row in table], [len(beams) for beams, _ in rows], axis=0
        )
        self._edges = np.concatenate([index + edges for index, (_, edges) in enumerate(rows)]) / len(rows)
        self._codebook, self._subcarriers, self._seed = codebook, subcarriers, seed

    def pick(self, chances: Floats) -> Ints:
        return np.searchsorted(self._edges, chances)

    def channels(self, samples: Ints, turn_deg: float) -> Complexes:
        channels = single_beams(self._codebook, self._beams[samples], samples, self._seed)
        return np.repeat(turn_channels(channels, self._codebook, turn_deg), self._subcarriers, axis=2)


def single_beams(codebook: Codebook, beams: Ints, samples: Ints, seed: int) -> Complexes:
    """(T, N, 1) channels h = alpha f_c, where alpha is a phase that the seed and the sample fix."""
    phases = maths.phasor(streams.uniforms(seed, "channel phase", samples))
    return maths.multiply(codebook.channels_along(beams), phases)[:, :, None]


def _chances(row: Location, index: int, beams: int) -> tuple[Ints, Floats]:
    """The possible beams of a row and their cumulative probability. Unlisted beams share what is left."""
    if max(row.beams) >= beams:
        raise InputError(
            f"prior.table.{index} names beam {max(row.beams)}, but the array has beams 0 to {beams - 1}. "
            "Correct the beam or raise array.elements."
        )
    left = 1 - sum(row.beams.values())
    unlisted = beams - len(row.beams)
    chances = np.full(beams, left / unlisted if unlisted and left > _TYPING_SLACK else 0.0)
    chances[list(row.beams)] = list(row.beams.values())
    possible = np.flatnonzero(chances)
    edges = np.cumsum(chances[possible])
    return possible, edges / edges[-1]
