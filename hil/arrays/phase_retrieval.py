"""Each element's complex gain c from powers alone: probe m is heard as |sum of r_mn c_n|^2."""

from typing import NamedTuple

import numpy as np

from hil.arrays.calibration import to_take_out
from hil.exact import streams
from hil.exact.arrays import Complexes, Floats

PROBES_AN_ELEMENT, LEAST_PROBES = 10, 64

_QUARTER_TURNS = np.array([1, 1j, -1, -1j])
_TURNED_SHARE = 0.6
_STARTS, _STEPS = 8, 400


class GainEstimate(NamedTuple):
    gains: Complexes
    """(N,) up to one phase, which powers cannot tell."""
    misfit: float
    """RMS of what the gains leave unexplained, over the RMS amplitude heard."""
    error: float
    """The mean of each gain's expected |error|^2 / |c|^2: about the share of power that it costs."""


def probes(elements: int, seed: int) -> Complexes:
    """(M, N) quarter turns, which every phase shifter can make, and no element is switched off.

    Some elements of each probe stay as they are, so it keeps part of the main lobe and is easy to hear.
    """
    count = max(PROBES_AN_ELEMENT * elements, LEAST_PROBES)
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

    slopes = weights * np.exp(-1j * np.angle(weights @ best))[:, None]
    _, singular, axes = np.linalg.svd(np.hstack([slopes.real, slopes.imag]), full_matrices=False)
    spreads = ((axes[:-1] / np.maximum(singular[:-1, None], 1e-9)) ** 2).sum(axis=0)  # all but that phase
    variances = spreads.reshape(2, elements).sum(axis=0) * squares / (count - 2 * elements + 1)
    error = float((variances / np.abs(to_take_out(best)) ** 2).mean())
    return GainEstimate(best, float(np.sqrt(squares / powers.sum())), error)


def loss_db(gains: Complexes) -> float:
    """How far a beam through these elements lies below a perfect array's, at equal radiated power."""
    return float(-10 * np.log10(abs(gains.sum()) ** 2 / (len(gains) * (np.abs(gains) ** 2).sum())))


def _spectral_start(weights: Complexes, powers: Floats, inverse: Complexes) -> Complexes:
    """The gains that the strong probes favour the most, and the weak ones the least."""
    relative = powers / powers.mean()
    values, vectors = np.linalg.eig(inverse @ (((relative - 1) / (relative + 0.5))[:, None] * weights))
    return vectors[:, values.real.argmax()]
