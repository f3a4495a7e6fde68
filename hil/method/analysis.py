"""How often noise makes the UE pick the wrong candidate, on the paper's model of one beam with all the power.

These are miss-determination probabilities: add the prior of the beams left out to get the whole miss
probability. `prior` and `repetitions` describe the candidates, and `snr` is the paper's rho, as a ratio.
With K `subcarriers` it is the mean of their SNRs: how the power is spread among them makes no difference.
"""

from functools import lru_cache

import numpy as np

from hil.exact import maths
from hil.exact.arrays import Floats, Ints

_CHUNK_PAIRS = 1 << 16
_NEGLIGIBLE = 1e-30
_NODES = 1024
_REACH = 9.0
"""Noise amplitudes to either side of the signal, beyond which the Rician density is under 1e-33."""


def pairwise(right: Floats, wrong: Floats, snr: Floats, subcarriers: int = 1) -> Floats:
    """Lemma 1: the chance that noise alone, averaged `wrong` times, beats the beam averaged `right` times."""
    if subcarriers == 1:
        share = right / (right + wrong)
        return share * maths.exp(-share * wrong * snr)
    # Each case costs K terms, and a batch holds the same few many times.
    levels, level = np.unique(snr, return_inverse=True)
    base = int(max(right.max(initial=0), wrong.max(initial=0))) + 1
    keys = (level.reshape(snr.shape) * base + right.astype(np.int64)) * base + wrong.astype(np.int64)
    cases, case = np.unique(keys, return_inverse=True)
    errors, step = np.empty(len(cases)), max(1, _CHUNK_PAIRS // subcarriers)
    for start in range(0, len(cases), step):
        some = cases[start : start + step, None]
        errors[start : start + step] = _pairwise_wideband(
            some // base % base, some % base, levels[some // base**2], subcarriers
        )
    return errors[case.reshape(keys.shape)]


def _pairwise_wideband(right: Ints, wrong: Ints, snr: Floats, subcarriers: int) -> Floats:
    """(N,) for columns (N, 1): P(Binomial(2K - 1, 1 - kappa) + Poisson(K kappa wrong rho) < K).

    docs/method.md derives it. Every term is positive, so the smallest chances keep their digits.
    """
    share = right / (right + wrong)
    mean = subcarriers * share * wrong * snr
    terms, log_factorials, log_choices = _series(subcarriers)
    log_share, log_rest, log_mean = maths.log(np.stack([share, wrong / (right + wrong), mean]))
    log_binomial = log_choices + terms * log_rest + (2 * subcarriers - 1 - terms) * log_share
    binomial, poisson = maths.exp(np.stack([log_binomial, terms * log_mean - mean - log_factorials]))
    return np.cumsum(binomial * np.cumsum(poisson, axis=1)[:, ::-1], axis=1)[:, -1]


@lru_cache(maxsize=8)
def _series(subcarriers: int) -> tuple[Floats, Floats, Floats]:
    """m, ln m! and ln C(2K - 1, m), for m from 0 to K - 1."""
    logs = np.cumsum(maths.log(np.maximum(np.arange(2 * subcarriers), 1)))
    low = logs[:subcarriers]
    return np.arange(subcarriers, dtype=np.float64), low, logs[-1] - low - logs[::-1][:subcarriers]


def union_bound(prior: Floats, repetitions: Ints, snr: Floats, subcarriers: int = 1) -> Floats:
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
        errors = pairwise(counts[rows, :, None], counts[rows, None, :], snr[rows, None, None], subcarriers)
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


def exact_error_wideband(prior: Floats, repetitions: Ints, snr: float, subcarriers: int) -> float:
    """`exact_error` for K powers: a non-central chi-squared density against the others' gamma CDFs."""
    from scipy import special, stats  # slow to import, and one subcarrier does without

    counts, kinds, members = np.unique(repetitions.astype(float), return_inverse=True, return_counts=True)
    error = 0.0
    for kind, mass in enumerate(np.bincount(kinds, prior)):
        energy = subcarriers * counts[kind] * snr
        rivals = members - (np.arange(len(counts)) == kind)
        if rivals @ pairwise(counts[kind, None], counts, np.array(snr), subcarriers) < _NEGLIGIBLE:
            continue
        centre = np.sqrt(energy + subcarriers)
        logs, step = np.linspace(
            2 * np.log(max(centre - _REACH, 1e-4)), 2 * np.log(centre + _REACH), 2 * _NODES, retstep=True
        )
        power = np.exp(logs)
        density = 2 * stats.ncx2.pdf(2 * power, 2 * subcarriers, 2 * energy)
        above = special.gammaincc(subcarriers, np.outer(counts / counts[kind], power))
        beaten = -np.expm1(rivals @ np.log1p(-np.minimum(above, 1 - 1e-16)))
        error += mass * step * np.sum(density * beaten * power)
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
