"""Adds up the full-power sweeps from which a trial is scored."""

from dataclasses import dataclass

import numpy as np

from hil.exact.arrays import Floats, Ints
from hil.link.messages import Report
from hil.method.detector import slot_powers

_RIVAL_SHARE = 0.25
"""Of the SNR that the best beam needs. Every other beam must have been heard this well, to rule it out."""


@dataclass(frozen=True)
class Reference:
    """A sweep of all beams at full power."""

    snrs: Floats
    """(B,) linear SNR of one ordinary, backed-off pilot on each beam, with the noise's share removed."""
    trusted: bool
    """Whether the best beam stood far enough above the noise, and no burst can have hidden a better one."""


class SweepSum:
    """Sweeps add by their power. A slot that met v times the usual noise has the weight 1 / v."""

    def __init__(self, beams: int, needed: float) -> None:
        """`needed` is the linear SNR that the best beam must reach over all sweeps."""
        self._needed = needed
        self._excess, self._pilots, self._cross, self._squares, self._largest = np.zeros((5, beams))

    def add(self, report: Report, count: int, order: Ints | slice = slice(None)) -> None:
        """One sweep with `count` pilots in each slot, whose beams came in this `order`."""
        averages = np.frombuffer(report.averages, dtype="<c16").reshape(len(self._excess), -1)
        weights = 1 / np.array(report.slot_noise) if report.slot_noise else np.ones(len(averages))
        squares = weights * weights
        self._excess[order] += weights * (slot_powers(averages) / averages.shape[1] * count - 1)
        self._pilots[order] += squares * count
        self._cross[order] += squares * weights * count
        self._squares[order] += squares
        self._largest[order] = np.maximum(self._largest[order], squares)

    @property
    def trusted(self) -> bool:
        snrs = self._snrs()
        # The SNR of each beam's sum, were it as strong as the best. More sweeps bring more noise.
        signal, noise = snrs.max() * self._pilots, snrs.max() * self._cross
        reach = signal * signal / (noise + (self._squares - self._largest) / 2 + 1e-300)
        return bool(reach[snrs.argmax()] >= self._needed and reach.min() >= _RIVAL_SHARE * self._needed)

    def reference(self, backoff: float) -> Reference:
        """`backoff` is the power of an ordinary pilot over that of the sweeps'."""
        return Reference(self._snrs() * backoff, self.trusted)

    def _snrs(self) -> Floats:
        return np.maximum(self._excess, 0.0) / self._pilots
