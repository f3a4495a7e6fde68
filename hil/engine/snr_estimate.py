"""The best beam's SNR, estimated from the averages or powers that the UE reported in recent alignments.

The strongest of many noisy slots overstates that SNR, and a probed beam that is not the best understates it.
So the estimate is a posterior mean under a model of both. The best beam is one of those probed, or none of
them; each other beam holds noise, or a share of the best one's power. How often each happens is unknown, so
several versions of the model are weighed by how well they fit. The posterior's standard deviation, which
includes their disagreement, says when the pilots cannot tell.
"""

import math
import warnings
from collections.abc import Iterable

import numpy as np

from hil.config.pipeline import Pipeline
from hil.errors import HilWarning, InputError
from hil.exact import maths
from hil.exact.arrays import Complexes, Floats, Ints
from hil.exact.bessel import log_i0
from hil.policies.bayesian.report_likelihood import Amplitudes
from hil.policies.feedback import narrow_reports, rounds_fed_back
from hil.policies.values import Measurement, Schedule

CANNOT_TELL = "cannot tell the SNR to within 1 dB"
"""Marks the warning among those that a run keeps."""

_GRID_DB = np.arange(-45.0, 46.0)
_GRID = maths.from_db(_GRID_DB)
_LEAKS = ((0.05, 0.5), (10.0, 0.25), (30.0, 0.6), (60.0, 1.5))
"""(c, a): a beam that is the best with chance p otherwise holds a share g of its power with chance c p, and
P(g < x) = x^a. They range from orthogonal beams on one path to a heavily oversampled codebook."""
_RISES = [maths.from_db(power * (_GRID_DB - _GRID_DB[0])) for _, power in _LEAKS]
_UNSTATED_SPREAD_DB = 4.0
"""Half of the versions add this to `snr_spread_db`, since on radios the SNR changes from place to place."""
_START_SCALE_DB = 3.0  # of the Laplace prior about `snr_db`
_SHARPEST_ENERGY = 75.0  # a beam with more is flattened to 0.7 dB, which the grid can resolve
_OUTLIER = 1e-3  # the least likelihood that one alignment gives any SNR, over that of the likeliest
_LARGEST_DEVIATION_DB = 0.65
_WINDOWS_REMEMBERED = 40  # after which an alignment's weight, e^-40, is lost in rounding


class SnrEstimate:
    """`snr_db` starts at the pipeline's, and stays near it for as long as the pilots say nothing."""

    def __init__(self, pipeline: Pipeline) -> None:
        if pipeline.feedback == "index":
            raise InputError(
                "snr_source is estimated, but with feedback: index the UE sends no power to estimate from. "
                "Set feedback to rsrp, or snr_source to configured."
            )
        self.snr_db, self.deviation_db = pipeline.snr_db, math.inf
        self.remembers = _WINDOWS_REMEMBERED * pipeline.snr_window
        """A resumed run has to `add` only this many of its latest alignments."""
        self._pipeline = pipeline
        self._start = -np.abs(_GRID_DB - pipeline.snr_db) / _START_SCALE_DB
        stated = pipeline.snr_spread_db * pipeline.snr_spread_db
        self._spreads = [_gaussian(stated), _gaussian(stated + _UNSTATED_SPREAD_DB * _UNSTATED_SPREAD_DB)]
        self._log_likelihood: Floats = np.zeros((1, len(_GRID)))
        """(versions, grid), with older alignments fading out."""
        self.doubt = ""
        """The warning, once it has been given."""

    def add(self, prior: Floats, rounds: Iterable[tuple[Schedule, Measurement]]) -> None:
        """One alignment, and its belief's (B,) `prior`. Wide beams are left out: their gain is lower."""
        self._log_likelihood = self._log_likelihood * (1 - 1 / self._pipeline.snr_window)
        waveform, found = self._pipeline.waveform, None
        if self._pipeline.feedback == "rsrp":
            found = _reported_likelihoods(rounds_fed_back(rounds, "rsrp"), len(prior), waveform.subcarriers)
        elif len((slots := _slots(rounds, len(prior)))[0]):
            found = _beam_likelihoods(*slots, waveform.coherent)
        if found:
            probed, ratios = found
            sharp = _alignment_likelihood(ratios, _chances_of_best(prior, probed))
            likelihood = np.concatenate([_blurred(sharp, kernel) for kernel in self._spreads])
            self._log_likelihood = self._log_likelihood + maths.log(likelihood / likelihood.max() + _OUTLIER)
        log_posterior = self._log_likelihood + self._start
        mean_db, self.deviation_db = _moments(log_posterior - log_posterior.max())
        self.snr_db = round(mean_db, 1)

    def warn_if_unsure(self, trial: int) -> None:
        """Judges after each full window of trials and after the last trial, and warns once."""
        pipeline = self._pipeline
        due = (trial + 1) % pipeline.snr_window == 0 or trial + 1 == pipeline.trials
        if not due or self.doubt:
            return
        if self.snr_db > _GRID_DB[-2]:
            advice = f"It reads no higher than {_GRID_DB[-1]:g} dB. Lower the gain"
        elif self.deviation_db > _LARGEST_DEVIATION_DB:
            advice = "It may lean on snr_db, or miss the best beam. Raise snr_window or the budget"
        else:
            return
        self.doubt = (
            f"The pilots of {pipeline.policy} {CANNOT_TELL} (snr_db {pipeline.snr_db:g}, budget "
            f"{pipeline.budget}), so the estimate is no measurement. {advice}, or measure the SNR with "
            "`hil scope` and set snr_source to configured."
        )
        warnings.warn(self.doubt, HilWarning, stacklevel=2)


def _moments(log_posterior: Floats) -> tuple[float, float]:
    """The mean and the standard deviation in dB. A peak narrower than the grid is placed by a parabola."""
    posterior = _total(maths.exp(log_posterior))
    posterior /= _total(posterior)
    mean_db = float(_total(posterior * _GRID_DB))
    deviation_db = math.sqrt(_total(posterior * np.square(_GRID_DB - mean_db)))
    version, peak = divmod(int(log_posterior.argmax()), len(_GRID))
    if deviation_db < 0.4 and 0 < peak < len(_GRID) - 1:
        left, middle, right = log_posterior[version, peak - 1 : peak + 2].tolist()
        mean_db = float(_GRID_DB[peak]) + 0.5 * (right - left) / (2 * middle - left - right)
    return mean_db, deviation_db


def _slots(rounds: Iterable[tuple[Schedule, Measurement]], narrow: int) -> tuple[Ints, Floats, Complexes]:
    """The beam, the pilots and the (K,) averages of each slot on one of the `narrow` beams."""
    slots = [
        slot
        for schedule, measurement in rounds
        for slot in zip(schedule.beams, *measurement.effective(schedule.repetitions), strict=True)
        if slot[0] < narrow
    ]
    beams, pilots, averages = zip(*slots, strict=True) if slots else ((), (), ())
    return np.array(beams, np.int64), np.array(pilots, np.float64), np.array(averages, np.complex128)


def _beam_likelihoods(
    beams: Ints, pilots: Floats, averages: Complexes, coherent: bool
) -> tuple[Ints, Floats]:
    """The P distinct beams, and the (P, grid) likelihood of each one's own SNR, which peaks at 1."""
    probed, rows = np.unique(beams, return_inverse=True)
    subcarriers, sums = averages.shape[1], averages.view(np.float64) * pilots[:, None]
    if coherent:
        sums, pilots, rows = _by_beam(sums, rows), _by_beam(pilots, rows), np.arange(len(probed))
    energy = _total(np.square(sums).T) / pilots
    signal = (subcarriers * pilots)[:, None] * _GRID
    # The energy is noncentral chi-square, with 2 K degrees of freedom.
    ratios = _by_beam(_log_bessel(2 * np.sqrt(signal * energy[:, None]), subcarriers) - signal, rows)
    flattening = np.maximum(_by_beam(energy - subcarriers, rows) / _SHARPEST_ENERGY, 1.0)
    ratios = (ratios - ratios.max(axis=1, keepdims=True)) / flattening[:, None]
    return probed, maths.exp(np.maximum(ratios, -30.0))


def _reported_likelihoods(
    rounds: Iterable[tuple[Schedule, Measurement]], narrow: int, subcarriers: int
) -> tuple[Ints, Floats] | None:
    """`_beam_likelihoods` from the bounds that `rsrp` reports put on each slot, or None if there are none."""
    columns = [
        (beams, pilots, *each.bounds(len(beams))) for beams, pilots, each in narrow_reports(rounds, narrow)
    ]
    if not columns:
        return None
    beams, pilots, low, high, middle = map(np.concatenate, zip(*columns, strict=True))
    probed, rows = np.unique(beams, return_inverse=True)
    looks = (subcarriers * pilots)[:, None]
    kept = 1 / np.maximum(_by_beam(middle[:, None] * looks, rows) / _SHARPEST_ENERGY, 1.0)
    amplitudes = Amplitudes(looks * _GRID, subcarriers, kept[rows])
    logs = _by_beam(
        maths.log(amplitudes.between(np.sqrt(low[:, None] * looks), np.sqrt(high[:, None] * looks))), rows
    )
    return probed, maths.exp(np.maximum(logs - logs.max(axis=1, keepdims=True), -30.0))


def _log_bessel(x: Floats, order: int) -> Floats:
    """ln(I_(K-1)(x) (K-1)! / (x/2)^(K-1)) for K = `order`.

    Above K = 1 it integrates I_K / I_(K-1) = x / (K - 1 + sqrt(x^2 + (K+1)^2)), exact to third order.
    """
    if order == 1:
        return log_i0(x)
    root = np.sqrt(x * x + (order + 1) ** 2)
    return root - (order + 1) - (order - 1) * maths.log((root + (order - 1)) / (2 * order))


def _chances_of_best(prior: Floats, probed: Ints) -> Floats:
    """(3, P) if the prior is right, if the policy finds the best beam by itself, and if both mostly fail."""
    left_out = max(1 - float(_total(prior)), 0.02)
    believed = (prior[probed] + left_out / len(prior)) / (float(_total(prior)) + left_out)
    even = np.full(len(probed), 1 / len(probed))
    return np.stack([believed, 0.9 * even, 0.2 * (believed + even)])


def _alignment_likelihood(ratios: Floats, chances: Floats) -> Floats:
    """(versions, grid) likelihood of the best beam's SNR in this alignment."""
    noise, versions = ratios[:, :1], []
    for (count, _), rise in zip(_LEAKS, _RISES, strict=True):
        # The mean over the share g, whose weights fall geometrically with each dB below the best beam.
        step = 1 / rise[1]
        below = np.cumsum(ratios * rise, axis=1) - ratios * rise / 2 + noise * (step / (1 - step))
        weaker = below / (rise * (1 / (1 - step) - 0.5))
        lit = np.minimum(count * chances.T, 0.98)[:, :, None]
        versions.append(noise[:, None] + lit * (weaker - noise)[:, None])
    others = np.concatenate(versions, axis=1)
    weights = np.tile(chances.T, len(_LEAKS))[:, :, None]
    one_is_best = _total(weights * ratios[:, None] / others) + np.maximum(1 - _total(weights), 0.0)
    # Each beam's scale is the same in every version, and keeps the product of thousands within range.
    others /= others.max(axis=(1, 2), keepdims=True)
    likelihood: Floats = np.cumprod(others, axis=0)[-1] * one_is_best + 1e-300
    return likelihood


def _gaussian(variance: float) -> Floats:
    """Weights for whole dB out to three standard deviations, with a sum of 1."""
    reach = math.ceil(3 * math.sqrt(variance))
    weights = maths.exp(-np.square(np.arange(-reach, reach + 1.0)) / (2 * max(variance, 1e-2)))
    return weights / float(_total(weights))


def _blurred(likelihood: Floats, kernel: Floats) -> Floats:
    reach, grid = len(kernel) // 2, np.arange(len(_GRID))
    places = np.clip(np.arange(-reach, reach + 1)[:, None] + grid, 0, len(_GRID) - 1)
    return _total(likelihood.T[places] * kernel[:, None, None]).T


def _by_beam(values: Floats, rows: Ints) -> Floats:
    sums = np.zeros((rows.max() + 1, *values.shape[1:]))
    np.add.at(sums, rows, values)
    return sums


def _total(values: Floats) -> Floats:
    """Over the first axis, in a fixed order, for the same bits on any CPU."""
    total: Floats = np.cumsum(values, axis=0)[-1]
    return total
