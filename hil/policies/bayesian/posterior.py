"""The posterior over hypotheses h and SNR levels a, given the pilots so far, and the decision from it.

    ln p(h, a | slots) = ln p(h) + ln p(a) + sum over slots of ln L(slot | h, a) + constant

with L as in `likelihood`. The decision is the beam b with the largest expected gain, sum of p(h) g_hb.

Once the budget's energy exceeds E0, errors of the power profiles outweigh the noise. The sum is then scaled
by 1 / sqrt(1 + (sum of E' / (3 E0))^2), and the rest of the energy ranks the beams by measured amplitude.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from hil.exact import maths
from hil.exact.arrays import Complexes, Floats, Ints
from hil.exact.order import leading
from hil.kernels import twin
from hil.kernels.constants import (
    FULL_GAIN,
    IMPOSSIBLE,
    LEVEL_STEPS,
    LOG_ODDS_LINEAR,
    LOG_ODDS_SQUARE,
    MOST_LOG_ODDS,
    NEGLIGIBLE,
    RANKED,
    STEPS_PER_NAT,
    SURELY_WEAKER,
    TINY,
    TRUSTED_BEAMS,
)
from hil.method.detector import scaled
from hil.policies.bayesian.hypotheses import Hypotheses, groups_of
from hil.policies.bayesian.likelihood import Likelihood
from hil.policies.values import Decisions, Measurements

# Weights are whole numbers, small enough that BLAS multiplies and adds them without rounding.
_WEIGHTS = np.rint(maths.exp(np.arange(17 * STEPS_PER_NAT) / -STEPS_PER_NAT) * (1 << 22))


class PosteriorMoments(NamedTuple):
    """Posterior means and variances given each beam in play as the best: all that planning needs."""

    chances: Floats
    """(T, G) probability that the beam is the best."""
    gains: Floats
    """(T, G, G) mean gain of the second beam when the first is the best."""
    level: Floats
    """(T, G) mean of the true amplitude over the nominal one, when the beam is the best."""
    level_variance: Floats
    """(T, G) its variance over its squared mean."""


class Posterior:
    """For T trials at one nominal SNR. `snr` is that of one pilot, added over subcarriers."""

    def __init__(
        self, hypotheses: Hypotheses, likelihood: Likelihood, snr: float, budget: int, *, coherent: bool
    ) -> None:
        self._hypotheses, self._likelihood, self._snr, self._coherent = hypotheses, likelihood, snr, coherent
        self._strong = snr * budget > likelihood.trusted_energy
        self._whole_pilots = True
        """Whether every slot so far was heard whole, as the compiled `update` assumes."""
        self._gains = np.ascontiguousarray(hypotheses.gains)
        trials, beams, count = self._gains.shape
        self._groups, self._membership = groups_of(beams, count), _membership(beams, count)
        self._prior = twin("log_prior", maths.LOG_TABLE, self._groups, hypotheses.chances)
        if self._prior is None:
            shares = hypotheses.chances / self._membership.sum(axis=1)
            self._prior = np.where(shares > 0, maths.log(shares + TINY) * STEPS_PER_NAT, IMPOSSIBLE)
        self._match = np.zeros((trials, len(likelihood.levels), count), dtype=np.int32)
        self._cost = np.zeros((trials, count))
        self.energy = np.zeros((trials, beams))
        """(T, G) energy spent on each beam in play."""
        self._signal = np.zeros((trials, beams))
        self._sums = np.zeros((trials, beams, likelihood.subcarriers if coherent else 0), dtype=np.complex128)
        # The kernels' arguments. Their arrays change only in place.
        self._model = *likelihood.kernel_tables, snr, self._gains
        self._totals = self._match, self._cost, self.energy, self._signal, self._sums, coherent
        self._state = (
            *(_WEIGHTS, likelihood.levels, likelihood.level_scores, self._groups),
            *(self._strong, likelihood.subcarriers, likelihood.trusted_energy),
            *(self._prior, self._match, self._cost, self.energy, self._signal, self._gains),
        )

    @property
    def _rows(self) -> Ints:
        return np.arange(len(self._gains))[:, None]

    def take_in(self, places: Ints, repetitions: Ints, measured: Measurements) -> None:
        """`update`, from whatever the UE feeds back."""
        self.update(places, repetitions, measured.averages, measured.slot_noise)

    def update(
        self, places: Ints, repetitions: Ints, averages: Complexes, slot_noise: Floats | None = None
    ) -> None:
        """Take in one round: `places` (T, S) index the beams in play, and differ within each row.

        `averages` and `slot_noise` are as in `Measurements`.
        """
        self._whole_pilots &= slot_noise is None
        if self._whole_pilots and twin("update", *self._model, places, repetitions, averages, *self._totals):
            return
        pilots = repetitions.astype(np.float64)
        if slot_noise is not None:
            pilots, averages = pilots / slot_noise, scaled(averages, np.sqrt(slot_noise))
        likelihood, at = self._likelihood, (self._rows, places)
        gains, before = self._hypotheses.gains[at], self.energy[at]
        added = pilots * self._snr
        after = self.energy[at] = before + added
        counts = pilots[:, :, None]
        sums = maths.compose(averages.real * counts, averages.imag * counts)
        if self._coherent:
            # All pilots on a beam add up to one longer slot, which takes the place of the earlier one.
            earlier = self._sums[at]
            if before.any():
                power = self._power(earlier, before)
                match, cost = likelihood.score_terms(gains, power, before, likelihood.trusted(before))
                self._match -= match
                self._cost -= cost
            sums = self._sums[at] = earlier + sums
            power = self._power(sums, after)
            match, cost = likelihood.score_terms(gains, power, after, likelihood.trusted(after))
            self._signal[at] = (power - likelihood.subcarriers) * self._credit(after)
        else:
            power = self._power(sums, added)
            trusted = np.minimum(np.maximum(likelihood.trusted(after) - likelihood.trusted(before), 0), added)
            match, cost = likelihood.score_terms(gains, power, added, trusted)
            self._signal[at] += (power - likelihood.subcarriers * (repetitions > 0)) * self._credit(added)
        self._match += match
        self._cost += cost

    def decide(self) -> Decisions:
        """The beam of highest expected gain, probed or not, and the probability that it is the best."""
        if found := twin("decide", self._state, self._hypotheses.beams, self._hypotheses.chances):
            return Decisions(*found)
        weights = self._weights().sum(axis=1)
        totals = weights @ self._membership.T
        expected = (self._gains.astype(np.float64) @ weights[:, :, None])[:, :, 0]
        if self._strong:
            # Ill-fitting power profiles may favour a beam between two strong ones, though it measured weak.
            expected[self._weakness(0.0) > SURELY_WEAKER] = -1
        places = expected.argmax(axis=1)[:, None]
        own = totals[self._rows, places][:, 0] / totals.sum(axis=1)
        in_play = np.minimum(np.add.accumulate(self._hypotheses.chances, axis=1)[:, -1], 1)
        beams, likeliest = self._hypotheses.beams, leading(totals, RANKED)
        return Decisions(beams[self._rows, places][:, 0], own * in_play, beams[self._rows, likeliest])

    def moments(self) -> PosteriorMoments:
        if found := twin("moments", self._state, self._likelihood.level_powers):
            return PosteriorMoments._make(found)
        sums = self._likelihood.level_powers @ self._weights()
        total, first, second = (sums @ self._membership.T).transpose(1, 0, 2)
        gains = self._hypotheses.gains.astype(np.float64).transpose(0, 2, 1)
        mass = np.maximum(total, 1)
        level = np.maximum(first, 1) / mass
        return PosteriorMoments(
            total / total.sum(axis=1, keepdims=True),
            (self._membership * sums[:, :1]) @ gains / (mass * FULL_GAIN)[:, :, None],
            level / LEVEL_STEPS,
            np.maximum(second / (mass * level * level) - 1, 0),
        )

    def _power(self, sums: Complexes, energy: Floats) -> Floats:
        total = np.add.accumulate(maths.power(sums), axis=2)[:, :, -1]
        return total * (self._snr / np.where(energy > 0, energy, self._snr))

    def _credit(self, energy: Floats) -> Floats:
        """1, unless less than one pilot was heard: its noise would then pass for a huge amplitude."""
        return np.where(energy > 0, np.minimum(energy / self._snr, 1.0), 1.0)

    def _weights(self) -> Floats:
        """(T, L, H), in proportion to the posterior."""
        likelihood, prior = self._likelihood, self._prior
        scores = self._match - self._cost[:, None] * np.square(likelihood.levels)[:, None]
        if self._strong:
            trusted = likelihood.trusted(self.energy)
            excess = np.add.accumulate(trusted, axis=1)[:, -1:] / (TRUSTED_BEAMS * likelihood.trusted_energy)
            share = 1 / np.sqrt(1 + excess * excess)
            scores *= share[:, :, None]
            prior = prior - self._weakness(trusted * share)
        scores += prior.take(self._groups, axis=1)[:, None]
        scores += likelihood.level_scores[:, None]
        below = np.minimum(scores.max(axis=(1, 2), keepdims=True) - scores, len(_WEIGHTS) - 1)
        return _WEIGHTS.take(below.astype(np.intp))

    def _weakness(self, used: Floats | float) -> Floats:
        """(T, G) log-odds that each beam is weaker than the one that measured strongest.

        For a gap of z standard deviations between their amplitudes, logit(Phi(z)) ~ z (1.3 + 0.3 z). It
        counts only the energy that the likelihood has not `used`, and needs no hypothesis to fit.
        """
        energy = np.maximum(self.energy, NEGLIGIBLE)
        amplitude = np.sqrt(np.maximum(self._signal, 0) / energy)
        variance = (0.5 + self._likelihood.subcarriers / (4 * np.maximum(self._signal, 1))) / energy
        leader = self._rows, (amplitude - 2 * np.sqrt(variance)).argmax(axis=1)[:, None]
        unused = np.maximum(self.energy - used, 0) / energy
        z = np.maximum(amplitude[leader] - amplitude, 0) * np.sqrt(unused / (variance + variance[leader]))
        return np.minimum(z * (LOG_ODDS_LINEAR + LOG_ODDS_SQUARE * z), MOST_LOG_ODDS) * STEPS_PER_NAT


@cache
def _membership(beams: int, hypotheses: int) -> Floats:
    return (groups_of(beams, hypotheses) == np.arange(beams)[:, None]).astype(np.float64)
