"""How often noise makes the UE pick the wrong candidate, on the paper's model of one beam with all the power.

These are miss-determination probabilities: add the prior of the beams left out to get the whole miss
probability. `prior` and `repetitions` describe the candidates, and `snr` is the paper's rho, as a ratio.
"""

import numpy as np

from hil.exact import maths
from hil.exact.arrays import Floats, Ints

_CHUNK_PAIRS = 1 << 16
_NODES = 1024
_REACH = 9.0
"""Noise amplitudes to either side of the signal, beyond which the Rician density is under 1e-33."""


def pairwise(right: Floats, wrong: Floats, snr: Floats) -> Floats:
    """Lemma 1: the chance that noise alone, averaged `wrong` times, beats the beam averaged `right` times."""
    share = right / (right + wrong)
    return share * maths.exp(-share * wrong * snr)


def union_bound(prior: Floats, repetitions: Ints, snr: Floats) -> Floats:
    """(T,) sums of Lemma 1 over all pairs of the candidates (T, S), weighted by the prior. Bit-exact.

    Water-filling gives long runs of equal counts, so it sums over pairs of runs, which are far fewer.
    """
    trials = len(prior)
    runs = np.zeros(prior.shape, dtype=np.int64)
    np.cumsum(repetitions[:, 1:] != repetitions[:, :-1], axis=1, out=runs[:, 1:])
    width = int(runs[:, -1].max()) + 1
    cells = (runs + width * np.arange(trials)[:, None]).ravel()
    members = np.bincount(cells, minlength=trials * width).reshape(trials, 1, width)
    mass = np.bincount(cells, prior.ravel(), minlength=trials * width).reshape(trials, width, 1)
    counts = np.ones((trials, width))
    counts.ravel()[cells] = repetitions.ravel()
    bound = np.empty(trials)
    step = max(1, _CHUNK_PAIRS // width**2)
    for start in range(0, trials, step):
        rows = slice(start, start + step)
        errors = pairwise(counts[rows, :, None], counts[rows, None, :], snr[rows, None, None])
        terms = mass[rows] * (members[rows] - np.eye(width)) * errors
        # Summed in order, so that the zeros that pad a row to the batch's width change nothing.
        bound[rows] = np.cumsum(terms.reshape(len(terms), -1), axis=1)[:, -1]
    return bound


def exact_error(prior: Floats, repetitions: Ints, snr: float) -> float:
    """What the union bound bounds: for each candidate, a Rician density against the others' Rayleigh CDFs."""
    counts, kinds, members = np.unique(repetitions, return_inverse=True, return_counts=True)
    error = 0.0
    for kind, mass in enumerate(np.bincount(kinds, prior)):
        signal = np.sqrt(counts[kind] * snr)
        # Rivals' noise may be far weaker or stronger, so the grid is logarithmic. The integrand vanishes
        # at both ends, where a plain sum converges faster than any power of the step.
        logs, step = np.linspace(
            np.log(max(signal - _REACH, 1e-8)), np.log(signal + _REACH), _NODES, retstep=True
        )
        amplitude = np.exp(logs)
        density = 2 * amplitude * np.exp(-((amplitude - signal) ** 2)) * _scaled_i0(2 * signal * amplitude)
        rivals = members - (np.arange(len(counts)) == kind)
        beaten = -np.expm1(rivals @ _log_rayleigh_cdf(np.outer(counts / counts[kind], amplitude**2)))
        error += mass * step * np.sum(density * beaten * amplitude)
    return float(error)


def _log_rayleigh_cdf(power: Floats) -> Floats:
    """ln(1 - e^-power), accurate at both ends."""
    return np.where(power < 1, np.log(-np.expm1(-power)), np.log1p(-np.exp(-np.maximum(power, 1))))


def _scaled_i0(x: Floats) -> Floats:
    """e^-x I_0(x). Importing scipy for its `i0e` would add a fifth to the time that `hil plan` takes."""
    small, large = np.minimum(x, 600), np.maximum(x, 600)
    t = 1 / (8 * large)
    series = (1 + t * (1 + t * (9 / 2 + t * 75 / 2))) / np.sqrt(2 * np.pi * large)
    return np.where(x < 600, np.i0(small) * np.exp(-small), series)
