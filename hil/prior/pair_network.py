"""The network for pairs of beams: a mixture of a few paths, each with a beam of its own at either end.

An output for each pair would need examples of each pair. These outputs grow only with the sum of the ends.
"""

from dataclasses import dataclass

import numpy as np

from hil.exact.arrays import Floats
from hil.prior.network import Network
from hil.prior.probabilities import quantise, softmax

PATHS = 4

_WHOLE = float(1 << 26)
"""Probabilities on this scale multiply and add exactly."""


def output_width(pairs: tuple[int, int]) -> int:
    """For each path: its weight, then the base station's beams, then the UE's."""
    return PATHS * (1 + sum(pairs))


@dataclass(frozen=True, eq=False)
class PairNetwork(Network):
    """P(UE beam u, beam b) = sum over paths m of w_m P_m(u) P_m(b)."""

    pairs: tuple[int, int]
    """The beams of the UE and of the base station."""

    @property
    def beams(self) -> int:
        return self.pairs[0] * self.pairs[1]

    def from_logits(self, logits: Floats) -> Floats:
        weights, base_station, ue = self._factors(logits)
        left, right = np.rint(weights * ue * _WHOLE), np.rint(base_station * _WHOLE)
        return quantise((left.transpose(0, 2, 1) @ right).reshape(len(logits), self.beams) / _WHOLE**2)

    def logit_errors(self, logits: Floats, targets: Floats) -> Floats:
        weights, base_station, ue = self._factors(logits)
        # Each pair's target is shared out among the paths by how well they explain it.
        rows, pairs = np.nonzero(targets)
        ue_beams, beams = np.divmod(pairs, self.pairs[1])
        joint = weights[rows, :, 0] * base_station[rows, :, beams] * ue[rows, :, ue_beams] + 1e-30
        shares = joint * (targets[rows, pairs, None] / np.add.accumulate(joint, axis=1)[:, -1:])
        seen = np.zeros((len(logits), 1 + sum(self.pairs), PATHS))
        for column in (0, 1 + beams, 1 + self.pairs[1] + ue_beams):
            np.add.at(seen.reshape(-1, PATHS), rows * seen.shape[1] + column, shares)
        seen = seen.transpose(0, 2, 1)
        expected = np.concatenate([weights, base_station * seen[..., :1], ue * seen[..., :1]], axis=2)
        return (expected - seen).reshape(logits.shape)

    def _factors(self, logits: Floats) -> tuple[Floats, Floats, Floats]:
        """(T, PATHS, 1), (T, PATHS, B) and (T, PATHS, U)."""
        rows, edge = logits.reshape(len(logits) * PATHS, -1), 1 + self.pairs[1]
        weights = softmax(rows[:, 0].reshape(-1, PATHS))[..., None]
        shape = (len(logits), PATHS, -1)
        return weights, softmax(rows[:, 1:edge]).reshape(shape), softmax(rows[:, edge:]).reshape(shape)
