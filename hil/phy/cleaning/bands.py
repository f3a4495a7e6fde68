"""Finds where in time and frequency the noise stands above the rest of the band, and filters it down.

That is coloured noise, a neighbour's narrow-band burst, or a tone that sweeps. Blanking such a burst would
throw away pilots that it never touched.
"""

from functools import cache

import numpy as np

from hil.exact import maths
from hil.exact.arrays import Complexes, Floats
from hil.phy.cleaning.bursts import runs
from hil.phy.cleaning.report import NoisyBand
from hil.phy.transforms import moving_sum, rounded_dft

BINS, _HOP = 128, 32
_OVERLAP = BINS // _HOP
_LEAD = BINS - _HOP
_QUIET_RANK, _QUIET_SHARE = 40, 0.6
"""Of a frame's bins, smoothed and sorted, this one is taken for its level. White noise has this share of its
mean there. So a band may fill two thirds of the spectrum, and a radio's filter may empty a fifth of it."""
_SCALES = ((3, 2, 7.0), (32, 2, 3.0))
"""Frames and bins on each side that are averaged, and the ratio to the level that makes a cell noisy."""
_SKIRT = 2.0  # next to a noisy cell, this ratio is enough
_CONCENTRATION = 16.0  # an error in our own signal may all lie in one sixteenth of the band


@cache
def _window() -> Floats:
    """Hann's, with a sum of squares of 1."""
    window = 1 - maths.phasor((np.arange(BINS) + 0.5) / BINS).real
    return window / np.sqrt((window * window).sum())


def spectrogram(samples: Complexes) -> Complexes:
    """(frames, BINS), in which white noise keeps the power of a sample."""
    padded = np.zeros((-(-len(samples) // _HOP) + 2 * _OVERLAP - 2) * _HOP, dtype=np.complex128)
    padded[_LEAD : _LEAD + len(samples)] = samples
    return rounded_dft(np.lib.stride_tricks.sliding_window_view(padded, BINS)[::_HOP] * _window())


class BandFilter:
    """Brings each noisy cell of a spectrogram down to the level of the rest of its frame."""

    def __init__(self, cells: Complexes, ratios: Floats, length: int) -> None:
        """`ratios` are the cells' noise over that level, and exactly 1 where they are not noisy."""
        self._ratios, self._length = ratios, length
        self._gains = 1 / np.sqrt(ratios)
        self.whitened = self._synthesise(cells)
        """The samples in which the bands were found, through the filter."""

    def __call__(self, samples: Complexes) -> Complexes:
        return self._synthesise(spectrogram(samples))

    def _synthesise(self, cells: Complexes) -> Complexes:
        frames = rounded_dft((cells * self._gains).conj()).conj() * (_window() / _OVERLAP)
        parts = frames.reshape(len(frames), _OVERLAP, _HOP)
        total = parts[_OVERLAP - 1 :, 0].copy()
        for part in range(1, _OVERLAP):
            total += parts[_OVERLAP - 1 - part : -part, part]
        return total.ravel()[: self._length]

    def passed(self, centre: float, width: float) -> Floats:
        """For each sample, the share of a signal's power in this band that passes."""
        reach = min(round(width * BINS / 2), BINS // 2 - 1)
        bins = (round(centre * BINS) + np.arange(-reach, reach + 1)) % BINS
        shares = (1 / self._ratios[:, bins]).sum(1) / len(bins)
        return shares.repeat(_HOP)[_LEAD // 2 :][: self._length]

    def bands(self) -> tuple[NoisyBand, ...]:
        """Each out to where it is 20 dB under its peak. The abrupt ends of the capture are left out."""
        ratios = np.roll(self._ratios[_OVERLAP:-_OVERLAP], BINS // 2, axis=1)
        excess = (ratios - 1).sum(0)
        found = []
        for low, high in runs(excess > excess.max() / 100).tolist():
            levels = ratios[:, low:high].sum(1) / (high - low)
            present = levels[levels - 1 > (levels.max() - 1) / 100]
            edges = (low - 0.5) / BINS - 0.5, (high - 0.5) / BINS - 0.5
            found.append(NoisyBand(*edges, float(present.sum()) / len(present), len(present) / len(levels)))
        return tuple(found)


def find_bands(samples: Complexes, excused: Floats | None = None) -> BandFilter | None:
    """`excused` is the power in each sample that may be an error in the model of our own signal."""
    cells = spectrogram(samples)
    powers = maths.power(cells)
    across = _across(powers, 2)
    levels = np.partition(across, _QUIET_RANK)[:, _QUIET_RANK] / _QUIET_SHARE
    inner = np.sort(levels[_OVERLAP - 1 : 1 - _OVERLAP])
    if not (len(inner) and inner[len(inner) // 4] > 0):
        return None
    # A frame's own level counts only if it is clearly raised, as in a burst that fills the band.
    usual = inner[len(inner) // 4] * 1.15
    levels = np.where(levels > 2 * usual, levels, usual)
    allowed = levels
    if excused is not None:
        padded = np.zeros((len(cells) + _OVERLAP - 1) * _HOP)
        padded[_LEAD : _LEAD + len(samples)] = excused
        hops = padded.reshape(-1, _HOP).max(1)
        allowed = levels + _CONCENTRATION * np.lib.stride_tricks.sliding_window_view(hops, _OVERLAP).max(1)
    rest, judged = across / levels[:, None], (levels / allowed)[:, None]
    ratios = np.ones(powers.shape)
    for frames, bins, threshold in _SCALES:
        evidence = moving_sum(rest * judged, frames, frames) / (2 * frames + 1)
        if (noisy := evidence > threshold).any():
            means = moving_sum(rest, frames, frames) / moving_sum(np.ones((len(rest), 1)), frames, frames)
            near = _across(moving_sum(noisy.astype(np.float64), frames, frames), 2 * bins) > 0
            noisy = near & (means > _SKIRT)
            ratios = np.where(noisy, np.maximum(ratios, means), ratios)
            rest = np.where(noisy, np.minimum(rest, _SKIRT), rest)
    return BandFilter(cells, ratios, len(samples)) if ratios.max() > 1 else None


def _across(values: Floats, reach: int) -> Floats:
    """The mean of each bin and so many on each side, around the circle."""
    wrapped = np.concatenate([values[:, -reach:], values, values[:, :reach]], axis=1)
    total = wrapped[:, :BINS].copy()
    for shift in range(1, 2 * reach + 1):
        total += wrapped[:, shift : shift + BINS]
    return total * (1 / (2 * reach + 1))
