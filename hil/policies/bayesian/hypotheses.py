"""Turns a belief into a few dozen whole power profiles that the channel might have.

Shapes use G for the beams in play and H for hypotheses. Each beam in play has a group of hypotheses in which
it is the best, and beams outside the G are neither probed nor chosen.
"""

from dataclasses import dataclass
from functools import cache, partial
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import NDArray

from hil.arrays.codebook import Codebook
from hil.bank.overlap import Overlap
from hil.bank.power_profiles import Neighbourhood, PowerProfileBank, draw_gains
from hil.exact.arrays import Floats, Ints
from hil.exact.order import leading
from hil.kernels import twin
from hil.kernels.constants import (
    BANK_BLUR_M,
    BLURRED_WEIGHT,
    DRAWS,
    FULL_GAIN,
    SURPRISE_RATIO,
    SURPRISED_WEIGHT,
)
from hil.policies.bayesian.cache import Columns, RowCache

_VARIANTS = (10, 6, 4, 4, 3, 3, 2, 2, 2, 2)
"""Hypotheses for the likeliest beam, the next, and so on. All later beams have one."""
_PRIOR_WEIGHT, _PAIR_PRIOR_WEIGHT = 0.3, 0.85
"""Few neighbours share a UE's position and heading, so among pairs the network knows more than the bank."""
_WIDTHS = (4, 8)
_BY_BANK: WeakKeyDictionary[PowerProfileBank, tuple[object, RowCache]] = WeakKeyDictionary()
"""Hypotheses depend on neither the SNR nor the budget, so all the rows of a sweep share them."""


@dataclass(frozen=True)
class Hypotheses:
    """For T beliefs."""

    beams: Ints
    """(T, G) the beams in play, likeliest first."""
    chances: Floats
    """(T, G) probability that each is the best. What is left to 1 belongs to the beams not in play."""
    gains: NDArray[np.uint16]
    """(T, G, H) power of each beam in play under each hypothesis, where the best has `FULL_GAIN`."""


@cache
def groups_of(beams: int, hypotheses: int) -> Ints:
    """(H,) the beam in play that is the best under each hypothesis."""
    return np.repeat(np.arange(beams), 1 if beams == hypotheses else _variants(beams))


def in_each_row(table: np.ndarray, columns: Ints) -> np.ndarray:
    """(T, S) each row's own columns: `np.take_along_axis`, at a fraction of its cost."""
    if len(table) > 1:
        columns = columns + np.arange(0, table.size, table.shape[1])[:, None]
    return table.take(columns)


class FromCodebook:
    """For tables: one path along a beam, which the others see through their overlap."""

    trusted_energy = 60.0
    low_snr_energy = 7.5
    """`low_snr_allocation` plans budgets under this energy. It relies on the gains, which are rough here."""

    def __init__(self, codebook: Codebook, leakage: bool = False) -> None:
        self._overlap = Overlap(codebook, ideal=not leakage)
        self._overlapping = not self._overlap.orthogonal

    def widths(self, prior: Floats) -> list[int]:
        """For each row, the most beams that are worth putting in play: few, if few are possible."""
        beams = prior.shape[1]
        sizes = np.array([*(width for width in _WIDTHS if width < beams and not self._overlapping), beams])
        return list(sizes[np.searchsorted(sizes[:-1], np.count_nonzero(prior, axis=1))].tolist())

    def build(
        self, prior: Floats, features: Floats, width: int, accuracy_m: Floats | None = None
    ) -> Hypotheses:
        chances = prior / np.add.accumulate(prior, axis=1)[:, -1:]
        merit = chances
        if self._overlapping:
            # A beam that cannot be the best may still be worth probing, or lie between two that can.
            likeliest = leading(chances, 4)
            overlap = self._gains(likeliest[:, :, None], np.arange(prior.shape[1]))
            leaked = np.take_along_axis(chances, likeliest, axis=1)[:, :, None] * overlap
            merit = chances + leaked.max(axis=1) * (0.1 / FULL_GAIN)
        beams = leading(merit, width)
        gains = self._gains(beams[:, None, :], beams[:, :, None])
        return Hypotheses(beams, np.take_along_axis(chances, beams, axis=1), gains)

    def _gains(self, best: Ints, beams: Ints) -> NDArray[np.uint16]:
        gains = np.minimum(np.rint(self._overlap(best, beams) * FULL_GAIN), FULL_GAIN - 1)
        return np.where(best == beams, FULL_GAIN, gains).astype(np.uint16)


class FromPowerProfiles:
    """Power profiles that were seen near the UE, weighted by the bank and the belief's prior together."""

    trusted_energy = 22.0
    """1 / (2 * 0.15^2): another scene's power profile predicts amplitudes to about 0.15."""
    low_snr_energy = 13.0
    """Below this a round has no use for a fourth slot."""

    def __init__(self, bank: PowerProfileBank, prior_weight: float | None, *, pairs: bool = False) -> None:
        self._bank, self._prior_weight = bank, prior_weight
        self._usual_weight = _PAIR_PRIOR_WEIGHT if pairs else _PRIOR_WEIGHT

    def widths(self, prior: Floats) -> list[int]:
        return [prior.shape[1]] * len(prior)

    def build(
        self, prior: Floats, features: Floats, width: int, accuracy_m: Floats | None = None
    ) -> Hypotheses:
        """`accuracy_m` (T, 1) is the stated error of each position, or 0."""
        stated_m = np.zeros((len(prior), 1)) if accuracy_m is None else accuracy_m
        if len(prior) == 1:
            return Hypotheses(*self._build(width, prior, features, stated_m))
        key = self._prior_weight, self._usual_weight, width
        if self._bank not in _BY_BANK or _BY_BANK[self._bank][0] != key:
            _BY_BANK[self._bank] = key, RowCache()
        compute = partial(self._build, width)
        return Hypotheses(*_BY_BANK[self._bank][1].get_or_compute(compute, prior, features, stated_m))

    def _build(self, width: int, prior: Floats, features: Floats, accuracy_m: Floats) -> Columns:
        near = self._bank.near(features)
        chances = self._blend(prior, near, accuracy_m)
        return from_prototypes(self._bank.prototypes, self._bank.starts, near.cumulative, chances, width)

    def _blend(self, prior: Floats, near: Neighbourhood, accuracy_m: Floats) -> Floats:
        """(T, B) the probability that each beam is the best: weight * prior + (1 - weight) * bank."""
        rows = prior, near.chances, near.trust, near.drift, accuracy_m
        fixed = -1 if self._prior_weight is None else self._prior_weight
        if (chances := twin("blend", *rows, fixed, self._usual_weight)) is not None:
            return chances
        prior = prior / np.add.accumulate(prior, axis=1)[:, -1:]
        weight: Floats | float | None = self._prior_weight
        if weight is None:
            excess = np.add.accumulate(np.maximum(prior - SURPRISE_RATIO * near.chances, 0), axis=1)[:, -1:]
            usual = self._usual_weight * (1 - near.drift)
            weight = usual + (SURPRISED_WEIGHT - usual) * np.minimum(2 * excess, 1)
            # The prior allows for a stated error of the position, and the bank's neighbours do not.
            variance = accuracy_m * accuracy_m
            weight = np.maximum(weight, BLURRED_WEIGHT * variance / (variance + BANK_BLUR_M * BANK_BLUR_M))
        chances = weight * prior + (1 - weight) * near.chances
        if self._prior_weight is None:
            # Far from the training data neither is reliable, so up to half is spread over all beams.
            uniform = np.square(1 - near.trust) / 2
            chances = (1 - uniform) * chances + uniform / prior.shape[1]
        return chances


def from_prototypes(
    prototypes: NDArray[np.uint8], starts: Ints, cumulative: Ints, chances: Floats, width: int
) -> Columns:
    """The fields of `Hypotheses` for the `width` likeliest beams by `chances` (T, B); see `draw_gains`."""
    if found := twin("likeliest", chances, width):
        beams, in_play = found
    else:
        beams = leading(chances, width)
        in_play = in_each_row(chances, beams)
    return beams, in_play, draw_gains(prototypes, starts, cumulative, beams, *_draws(width))


def _variants(beams: int) -> Ints:
    return np.array((_VARIANTS + (1,) * beams)[:beams])


@cache
def _draws(beams: int) -> tuple[Ints, Floats]:
    """The group and the quantile of every draw: first draws of all hypotheses, then second draws, ..."""
    variants = _variants(beams)
    groups = np.repeat(np.arange(beams), variants)
    places = np.arange(len(groups)) - (np.cumsum(variants) - variants)[groups]
    quantiles = (places + (np.arange(DRAWS)[:, None] + 0.5) / DRAWS) / variants[groups]
    return np.tile(groups, DRAWS), quantiles.ravel()
