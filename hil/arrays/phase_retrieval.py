"""Phase retrieval: each element's complex gain c_n from the powers p_m = |sum_n w_mn c_n|^2 of probes w."""

from typing import NamedTuple

import numpy as np

from hil.arrays.calibration import correctable_gains
from hil.exact import streams
from hil.exact.arrays import Complexes, Floats

PROBES_PER_ELEMENT, LEAST_PROBES = 10, 64

_QUARTER_TURNS = np.array([1, 1j, -1, -1j])
_TURNED_SHARE = 0.6
_STARTS, _STEPS = 8, 400


class GainEstimate(NamedTuple):
    gains: Complexes
    """(N,) up to a common phase, which changes no power."""
    misfit: float
    """The RMS residual of the fitted amplitudes, over the RMS measured amplitude."""
    error: float
    """The mean of each gain's expected |error|^2 / |c|^2: about the share of power that it costs."""


def probes(elements: int, seed: int) -> Complexes:
    """(M, N) random weights from {1, j, -1, -j}, which any phase shifter of two bits can make.

    More than a quarter of them are 1, so each probe keeps part of the main lobe and has a usable SNR.
    """
    count = max(PROBES_PER_ELEMENT * elements, LEAST_PROBES)
    chances = streams.uniforms(seed, "calibration probes", np.arange(count), elements)
    return _QUARTER_TURNS[np.where(chances < _TURNED_SHARE, chances * (4 / _TURNED_SHARE), 0).astype(int) % 4]


def retrieve(weights: Complexes, powers: Floats) -> GainEstimate:
    """Least squares on the amplitudes, by Gerchberg-Saxton iterations from several starts."""
    count, elements = weights.shape
    amplitudes, inverse = np.sqrt(powers)[:, None], np.linalg.pinv(weights).astype(np.complex128)
    gains = np.exp(2j * np.pi * streams.uniforms(0, "calibration starts", np.arange(elements), _STARTS))
    gains[:, 0], gains[:, 1] = 1, _spectral_start(weights, powers, inverse)
    for _ in range(_STEPS):
        gains = inverse @ (amplitudes * np.exp(1j * np.angle(weights @ gains)))
    errors = ((np.abs(weights @ gains) - amplitudes) ** 2).sum(axis=0)
    best, squares = gains[:, errors.argmin()], float(errors.min())

    # Linearised, the covariance of the gains is sigma^2 (J^T J)^+, with sigma^2 from the residuals.
    jacobian = weights * np.exp(-1j * np.angle(weights @ best))[:, None]
    _, singular, axes = np.linalg.svd(np.hstack([jacobian.real, jacobian.imag]), full_matrices=False)
    spreads = ((axes[:-1] / np.maximum(singular[:-1, None], 1e-9)) ** 2).sum(axis=0)  # less the common phase
    variances = spreads.reshape(2, elements).sum(axis=0) * squares / (count - 2 * elements + 1)
    error = float((variances / np.abs(correctable_gains(best)) ** 2).mean())
    return GainEstimate(best, float(np.sqrt(squares / powers.sum())), error)


def loss_db(gains: Complexes) -> float:
    """How far a beam through these elements lies below a perfect array's, at equal radiated power."""
    return float(-10 * np.log10(abs(gains.sum()) ** 2 / (len(gains) * (np.abs(gains) ** 2).sum())))


def _spectral_start(weights: Complexes, powers: Floats, inverse: Complexes) -> Complexes:
    """The leading eigenvector of W^+ diag(T(p)) W, with T(p) = (p - 1) / (p + 1/2)."""
    relative = powers / powers.mean()
    values, vectors = np.linalg.eig(inverse @ (((relative - 1) / (relative + 0.5))[:, None] * weights))
    return vectors[:, values.real.argmax()]
