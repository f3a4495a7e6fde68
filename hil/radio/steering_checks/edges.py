"""Where, in the samples that were sent, the received gain falls or rises.

A frame carries a known pseudo-random code while the array changes between a strong and a weak beam. The
code's correlation places the frame in the capture. Taking the code off leaves the link's gain at each sample
that was sent, and the stretches around many commanded changes are averaged until an edge stands out.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage, special

from hil.exact.arrays import Floats, Samples
from hil.phy.modem import AMPLITUDE

_CHIP = 2
_FALSE_LOCK = 1e-3
_RAMP_WIDTHS = np.unique(np.geomspace(2, 4096, 34).astype(int))
_RAMP_PENALTY, _CONFIDENCE = 16.0, 11.0
"""In chi-squared: what a ramp must gain over a step, and how much worse a possible time may fit."""


class Edge(NamedTuple):
    at: float
    """In samples from the commanded change."""
    error: float
    """At about 99% confidence."""


def code(length: int, seed: int) -> Samples:
    """QPSK at full power, ending in a zero."""
    chips = np.random.default_rng(seed).integers(4, size=-(-length // _CHIP))
    samples: Samples = (AMPLITUDE * np.array([1, 1j, -1, -1j], np.complex64))[chips].repeat(_CHIP)[:length]
    samples[-1] = 0
    return samples


def find_frame(capture: Samples, sent: Samples, strong: slice, block: int) -> int | None:
    """The frame's first sample in the capture, from its `strong` part. Blocks are added by their power."""
    lags = len(capture) - len(sent) + 1
    starts = np.arange(strong.start, strong.stop - block + 1, block)
    size = fft.next_fast_len(lags + block - 1)
    pieces = np.lib.stride_tricks.sliding_window_view(capture, lags + block - 1)[starts]
    codes = np.lib.stride_tricks.sliding_window_view(sent, block)[starts]
    sums = fft.ifft(fft.fft(pieces, size) * fft.fft(codes, size).conj())[:, :lags]
    energies = np.square(np.abs(sums)).sum(axis=0)
    noise = float(np.mean(np.square(np.abs(pieces[:, ::_CHIP])))) * block * AMPLITUDE**2
    found = energies.max() > noise * special.gammainccinv(len(starts), _FALSE_LOCK / lags)
    return int(energies.argmax()) if found else None


def gain_profile(received: Samples, sent: Samples, block: int) -> Floats:
    """The link's gain at each sample, along the carrier's phase within `block` samples of it."""
    gains = received * sent.conj()
    # Without the sample itself, whose noise would agree with its own phase.
    phases = ndimage.uniform_filter1d(gains, 2 * block + 1) - gains / (2 * block + 1)
    profile: Floats = (gains * phases.conj()).real / np.maximum(np.abs(phases), 1e-30)
    return profile


def steady_from(profile: Floats) -> Edge | None:
    """Where a profile that rises, centred on the commanded change, has reached its last level.

    A step and ramps of all widths are fitted by least squares. None if the two ends do not clearly differ.
    """
    end = len(profile) // 8
    low, high = profile[:end].mean(), profile[-end:].mean()
    # Neighbouring samples share a chip and the receiver's filter, so the noise is taken over pairs of them.
    variance = _CHIP * max(
        float(part[: end // _CHIP * _CHIP].reshape(-1, _CHIP).mean(axis=1).var())
        for part in (profile[:end], profile[-end:])
    )
    if not high - low > 5 * np.sqrt(2 * variance / end):
        return None
    share = (profile - low) / (high - low)
    variance = max(variance / (high - low) ** 2, 0.02)  # filters round an edge, however strong the link
    # What the squared error falls by, if the model is 1 rather than 0 from each sample on.
    step = np.append(np.cumsum((2 * share - 1)[::-1])[::-1], 0.0)
    best = step
    best_score = step.max() / variance + _RAMP_PENALTY
    for width in _RAMP_WIDTHS[len(profile) // 4 > _RAMP_WIDTHS]:
        ramp = (np.arange(width) + 0.5) / width
        scores = np.full(len(step), -np.inf)
        scores[width:] = step[width:] + 2 * np.correlate(share, ramp) - ramp @ ramp
        if scores.max() / variance > best_score:
            best, best_score = scores, scores.max() / variance
    possible = np.flatnonzero(best > best.max() - _CONFIDENCE * variance)
    at = int(best.argmax())
    return Edge(at - len(profile) / 2, float(np.abs(possible - at).max()))


def steady_until(profile: Floats) -> Edge | None:
    """Where a profile that falls leaves its first level."""
    edge = steady_from(profile[::-1])
    return edge and edge._replace(at=-edge.at)
