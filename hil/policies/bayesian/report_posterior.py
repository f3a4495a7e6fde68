"""The posterior of `posterior`, where the UE answers each round with a `BeamReport`."""

import numpy as np

from hil.exact import maths
from hil.exact.arrays import Floats, Ints
from hil.kernels.constants import FULL_GAIN, STEPS_PER_NAT, TINY, TRUSTED_BEAMS
from hil.policies.bayesian.hypotheses import Hypotheses
from hil.policies.bayesian.likelihood import Likelihood
from hil.policies.bayesian.posterior import Posterior
from hil.policies.bayesian.report_likelihood import log_likelihood
from hil.policies.feedback import BeamReport
from hil.policies.values import Conditions, Measurements


class ReportPosterior(Posterior):
    """Its scores are scaled as there, but by the energy of the named slots alone: the others say little.

    A power profile's errors widen the likelihood, yet they cannot make the best beam lose to another: only
    noise can. So a beam that was probed and not picked has its odds cut by the ratio of the two deviations.
    """

    def __init__(self, hypotheses: Hypotheses, likelihood: Likelihood, snr: float) -> None:
        super().__init__(hypotheses, likelihood, snr, 0, coherent=False)
        self._scores = np.zeros(self._match.shape)
        self._named_energy, self._beaten = np.zeros((2, *self.energy.shape))

    def take_in(self, places: Ints, repetitions: Ints, measured: Measurements) -> None:
        assert isinstance(measured, BeamReport)
        likelihood, pilots = self._likelihood, repetitions.astype(np.float64)
        added, used = pilots * self._snr, repetitions > 0
        at = used.nonzero()[0], places[used]
        self.energy[at] += added[used]
        squares = np.square(likelihood.levels)[:, None] / FULL_GAIN
        signal = (self._gains[self._rows, places] * added[:, :, None])[:, :, None] * squares
        self._scores += log_likelihood(
            measured,
            pilots,
            signal.reshape(*places.shape, -1),
            likelihood.subcarriers,
            self._kept(self.energy[self._rows, places]),
        ).reshape(self._scores.shape)
        slots = np.arange(places.shape[1])
        self._named_energy[at] += (added * (measured.slots[:, :, None] == slots).any(axis=1))[used]
        self._beaten[at] += (maths.log(self._kept(added)) / 2 * (measured.slots[:, :1] != slots))[used]
        excess = np.add.accumulate(likelihood.trusted(self._named_energy), axis=1)[:, -1:]
        excess /= TRUSTED_BEAMS * likelihood.trusted_energy
        scores = self._scores / np.sqrt(1 + excess * excess)[:, :, None]
        self._match[:] = np.rint((scores + self._beaten.take(self._groups, axis=1)[:, None]) * STEPS_PER_NAT)

    def _kept(self, energy: Floats) -> Floats:
        energy = np.maximum(energy, TINY)
        return self._likelihood.trusted(energy) / energy


def open_posterior(
    hypotheses: Hypotheses, likelihood: Likelihood, snr: float, conditions: Conditions, *, coherent: bool
) -> Posterior:
    """The one for the conditions' feedback."""
    if conditions.feedback == "averages":
        return Posterior(hypotheses, likelihood, snr, conditions.budget, coherent=coherent)
    return ReportPosterior(hypotheses, likelihood, snr)
