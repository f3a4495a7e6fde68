"""What a sound array would deliver on each beam, if the channel were one path."""

from typing import NamedTuple

import numpy as np

from hil.arrays.codebook import Codebook
from hil.arrays.own_codebook import OwnCodebook
from hil.exact.arrays import Floats

_STEPS = np.linspace(-1.5, 1.5, 37)
"""The directions that are tried around the strongest beam, in beamwidths."""
_NEARLY_AS_GOOD = 0.02
"""A direction is plausible if it leaves at most this much more of the received power unexplained."""


class PathFit(NamedTuple):
    powers: Floats
    """(directions, beams) for the best direction and those that fit nearly as well."""
    unexplained: float
    """The share of the received power that the best direction does not account for."""


def fit_single_path(codebook: Codebook, powers: Floats) -> PathFit:
    """Least squares on the amplitudes of the narrow beams, over the path's direction and strength."""
    amplitudes = np.sqrt(np.maximum(powers, 0.0))
    patterns = _patterns(codebook, int(amplitudes.argmax()))
    patterns /= np.maximum(np.linalg.norm(patterns, axis=1, keepdims=True), 1e-30)
    strengths = patterns @ amplitudes
    unexplained = 1 - strengths**2 / max(float(amplitudes @ amplitudes), 1e-30)
    plausible = unexplained <= unexplained.min() + _NEARLY_AS_GOOD
    return PathFit(np.square(patterns[plausible] * strengths[plausible, None]), float(unexplained.min()))


def _patterns(codebook: Codebook, strongest: int) -> Floats:
    """(directions, beams) amplitudes."""
    if isinstance(codebook, OwnCodebook):
        return np.sqrt(codebook.survey[1].T)
    # A DFT beam's pattern is the product of one array factor for each axis.
    factors = []
    for elements, beams, centre in zip(
        (codebook.rows, codebook.elements), codebook.grid, divmod(strongest, codebook.grid[1]), strict=True
    ):
        steps = _STEPS[:: 1 if min(codebook.grid) == 1 else 2] if elements > 1 else np.zeros(1)
        turns = (centre - np.arange(beams)) / beams + steps[:, None] / elements
        turns -= np.rint(turns)
        factors.append(np.abs(np.sinc(elements * turns) / np.sinc(turns)))
    down, across = factors
    return (down[:, None, :, None] * across[None, :, None, :]).reshape(-1, codebook.beams)
