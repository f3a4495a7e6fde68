"""What one alignment's measurements say about which beam was the best."""

import numpy as np

from hil.exact import maths
from hil.exact.arrays import Floats, Ints
from hil.policies.bayesian.report_likelihood import log_likelihood
from hil.policies.feedback import narrow_reports
from hil.policies.interface import BeamReport, Outcome
from hil.prior.probabilities import row_sums, total

_STEP_DB = 3.0
_OFFSETS = 7
"""The best beam's SNR is one of this many levels around the nominal one."""
_LEAST_SPREAD_DB = 2.0
_WEAKER = (0.005, 0.02, 0.05)
"""How often a beam that is not the best is one, two and three levels under it. Otherwise it is silent."""
_SILENT = 0.925
_LEVELS = np.append(
    0.0, maths.from_db(_STEP_DB * np.arange(-(_OFFSETS // 2) - len(_WEAKER), _OFFSETS // 2 + 1))
)
_LEVEL_VARIANCE = 0.015  # of an amplitude between two levels, over its square
_OUTLIER = 1e-6  # the least likelihood of any reading, so that one burst of interference proves nothing


class Assessor:
    """Turns outcomes into likelihood ratios, allowing for an uncertain SNR and for beams that overlap."""

    def __init__(self, beams: int, snr_spread_db: float, *, coherent: bool, subcarriers: int = 1) -> None:
        self._beams, self._coherent, self._subcarriers = beams, coherent, subcarriers
        deviations = _STEP_DB * (np.arange(_OFFSETS) - _OFFSETS // 2) / max(snr_spread_db, _LEAST_SPREAD_DB)
        self._log_chances = -0.5 * deviations * deviations

    def __call__(self, outcome: Outcome) -> Floats:
        """(B,) how much likelier the measurements are if each beam is the best than if an unprobed one is.

        A silent probed beam thus raises the others' posterior, and the choice of probes causes no bias.
        """
        if outcome.rounds and isinstance(outcome.rounds[0][1], BeamReport):
            return self._from_reports(outcome)
        ratios = np.ones(self._beams)
        beams, pilots, energies, looks = self._pooled(outcome)
        if not len(beams):
            return ratios
        # The root of a mean energy is close to normal at any SNR, which spares the Bessel functions.
        signal = (pilots * maths.from_db(outcome.snr_db))[:, None] * _LEVELS
        variance = (0.25 + 0.5 * signal) / ((1 + signal) * looks[:, None])
        error = np.sqrt(energies)[:, None] - np.sqrt(1 + signal - variance)
        variance += _LEVEL_VARIANCE * signal
        likelihood = maths.exp(-0.5 * error * error / variance) / np.sqrt(variance) + _OUTLIER

        if_best = likelihood[:, -_OFFSETS:]
        if_not = _SILENT * likelihood[:, :1]
        for steps, chance in enumerate(_WEAKER, start=1):
            if_not = if_not + chance * likelihood[:, -_OFFSETS - steps : -steps]
        log_offsets = self._log_chances + np.add.accumulate(maths.log(if_not))[-1]
        offsets = maths.exp(log_offsets - log_offsets.max())
        ratios[beams] = row_sums(offsets * if_best / if_not)[:, 0] / total(offsets)
        return ratios

    def _from_reports(self, outcome: Outcome) -> Floats:
        """A report ties its slots together, so a hypothesis is one beam at one level, and the rest silent."""
        ratios, reports = np.ones(self._beams), narrow_reports(outcome.rounds, self._beams)
        if not reports:
            return ratios
        probed = np.unique(np.concatenate([beams for beams, _, _ in reports]))
        logs, snr = np.zeros((len(probed), len(_LEVELS))), maths.from_db(outcome.snr_db) * self._subcarriers
        for beams, pilots, report in reports:
            energy = pilots * snr
            signal = ((beams[:, None] == probed) * energy[:, None])[:, :, None] * _LEVELS
            kept = 1 / (1 + 2 * _LEVEL_VARIANCE * energy)
            logs += log_likelihood(
                report.rows(None),
                pilots[None],
                signal.reshape(1, len(beams), -1),
                self._subcarriers,
                kept[None],
            ).reshape(logs.shape)
        likelihood, chances = maths.exp(logs - logs.max()) + _OUTLIER, maths.exp(self._log_chances)
        if_none = likelihood[0, 0] * total(chances)
        for steps, chance in enumerate(_WEAKER, start=1):
            if_none += chance / _SILENT * total((likelihood[:, -_OFFSETS - steps : -steps] * chances).ravel())
        if_none /= 1 + len(probed) * (1 - _SILENT) / _SILENT  # the sum of those weights
        ratios[probed] = row_sums(likelihood[:, -_OFFSETS:] * chances)[:, 0] / if_none
        return ratios

    def _pooled(self, outcome: Outcome) -> tuple[Ints, Floats, Floats, Floats]:
        """For each narrow beam probed: pilots in a look, mean energy of a look over the noise, and looks.

        A look is one subcarrier of one coherent average.
        """
        sums: dict[tuple[int, int], tuple[float, Floats]] = {}
        for number, (schedule, measurement) in enumerate(outcome.rounds):
            heard, averages = measurement.effective(schedule.repetitions)
            parts = np.ascontiguousarray(averages, dtype=np.complex128).view(np.float64)
            for beam, count, average in zip(schedule.beams, heard.tolist(), parts, strict=True):
                key = (beam, 0 if self._coherent else number)
                before, summed = sums.get(key, (0, 0.0))
                sums[key] = (before + count, summed + count * average)
        pooled: dict[int, tuple[float, float, float]] = {}
        for (beam, _), (count, summed) in sums.items():
            energy, subcarriers = total(summed * summed) / count, len(summed) // 2
            if beam < self._beams and np.isfinite(energy):
                pilots, energies, looks = pooled.get(beam, (0.0, 0.0, 0.0))
                pooled[beam] = (pilots + count * subcarriers, energies + energy, looks + subcarriers)
        columns = np.array(list(pooled.values())).reshape(-1, 3).T
        return (
            np.array(list(pooled), dtype=np.int64),
            columns[0] / columns[2],
            columns[1] / columns[2],
            columns[2],
        )
