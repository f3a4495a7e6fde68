"""Cleans samples in which whatever stands out is taken for interference."""

from functools import cached_property

import numpy as np

from hil.exact import maths
from hil.exact.arrays import Complexes, Floats
from hil.phy.cleaning.bands import BandFilter, find_bands
from hil.phy.cleaning.bursts import BurstWeights, find_bursts
from hil.phy.cleaning.report import Interference, Tone
from hil.phy.cleaning.screening import SPECTRUM_SAMPLES, looks_flat, looks_steady
from hil.phy.cleaning.tones import LONGEST_FIT, fit_tones

PILOT_CENTRE, PILOT_WIDTH = 0.25, 1 / 8
FAINT = 0.25
"""Of the floor: what our own signal leaves behind is ignored up to this power."""
_NEAR = 2.0  # bins within which a tone is the DC offset or the carrier leakage


class Cleaned:
    """The tones, noisy bands and bursts of some samples, and the samples without them.

    With F the filter of the bands and D the weights of the bursts, W = F D F is the floor times the inverse
    of the noise's covariance. So s* W y / s* W s is the best estimate of a signal s's amplitude in y, and its
    variance is the floor over s* W s.
    """

    def __init__(
        self,
        samples: Complexes,
        *,
        tones: bool = True,
        screened: bool = False,
        excused: Floats | None = None,
        trust: Floats | None = None,
        errors: Floats | None = None,
    ) -> None:
        """`screened` samples are known to be plain noise. Where our own signal has been subtracted, `excused`
        is the power that it may have left in each sample, `errors` the highest density of that,
        and `trust` the share of a tone that remains."""
        self._tones: list[Tone] = []
        self._filter: BandFilter | None = None
        self.toneless = self._filtered = samples
        if screened:
            power = float(maths.power(samples).sum()) / len(samples)
            self.bursts = BurstWeights(np.ones(len(samples)), power, np.zeros((0, 2), dtype=np.int64))
            return
        self.bursts = find_bursts(maths.power(samples), excused)
        if not self.bursts.floor:
            return
        if tones:
            errors = np.zeros(len(samples)) if errors is None else errors
            for _ in range(2):  # once more if the tones were most of the floor, which hid weaker things
                weights, floor, _edges = self.bursts
                weights = weights / (1 + errors / floor) * (1.0 if trust is None else trust)
                fitted, self._tones = fit_tones(samples, weights, errors)
                self.toneless = self._filtered = samples - fitted
                if not self._tones:
                    break
                self.bursts = find_bursts(maths.power(self.toneless), excused)
                if not 0 < self.bursts.floor < floor / 3:
                    break
        if excused is not None:  # so little cannot pass for a band, but could hide one
            excused = np.maximum(excused - FAINT * self.bursts.floor, 0.0)
        if band_filter := find_bands(self.toneless, excused):
            self._filter, self._filtered = band_filter, band_filter.whitened
            self.bursts = find_bursts(maths.power(self._filtered), excused)

    @property
    def floor(self) -> float:
        """The power of a sample without the interference."""
        return self.bursts.floor

    @property
    def filters(self) -> bool:
        """Whether there is a noisy band, so that W mixes neighbouring samples."""
        return self._filter is not None

    @cached_property
    def samples(self) -> Complexes:
        """W y, without the tones: what a matched filter should be given."""
        weighed = self._filtered * self.bursts.weights
        return self._filter(weighed) if self._filter else weighed

    @cached_property
    def whitened(self) -> Complexes:
        """The samples with their noise brought down to the floor, at every time and frequency."""
        return self._filtered * np.sqrt(self.bursts.weights)

    @cached_property
    def gains(self) -> Floats:
        """What W does to each sample of a pilot. A correlation of `samples` with pilots of amplitude a has
        the mean a sum(gains) and the variance `floor` sum(gains)."""
        return self.gains_in(PILOT_CENTRE, PILOT_WIDTH)

    def gains_in(self, centre: float, width: float) -> Floats:
        weights = self.bursts.weights
        return weights * self._filter.passed(centre, width) if self._filter else weights

    def weigh(self, signal: Complexes) -> Complexes:
        """W s."""
        if not self._filter:
            return signal * self.bursts.weights
        return self._filter(self._filter(signal) * self.bursts.weights)

    @cached_property
    def seen(self) -> Interference:
        return self.describe(float(self.gains.sum()) / len(self.gains))

    def describe(self, kept: float, offset: float = 0.0) -> Interference:
        """`kept` is the share of their SNR that pilots keep, and `offset` where the carrier leaks."""
        count, (weights, floor, edges) = len(self.toneless), self.bursts
        near = _NEAR / min(count, LONGEST_FIT)
        tones = tuple(
            Tone(frequency, power / floor)
            for frequency, power in self._tones
            if min(abs(frequency), abs(frequency - offset)) > near
        )
        covered = int((edges[:, 1] - edges[:, 0]).sum())
        added = float((1 / weights - 1).sum()) / covered if covered else 0.0
        bands = self._filter.bands() if self._filter else ()
        cost_db = max(-float(maths.to_db(kept)), 0.0) if kept < 1 else 0.0
        return Interference(tones, len(edges), covered / count, added, bands, cost_db)


def clean(capture: Complexes, tones: bool = True) -> Cleaned:
    """Without its DC offset too. A strong signal of our own is also weighed down, so search the raw capture
    as well. `tones=False` keeps a plain beacon."""
    capture = capture - mean(capture)
    powers = maths.power(capture)
    white = looks_steady(powers, float(powers.sum()) / len(powers)) and all(
        looks_flat(capture[:stop])
        for stop in range(len(capture), SPECTRUM_SAMPLES // 4, -SPECTRUM_SAMPLES) or [len(capture)]
    )
    return Cleaned(capture, tones=tones, screened=white)


def mean(samples: Complexes) -> complex:
    total = complex(samples.sum())
    return complex(total.real / len(samples), total.imag / len(samples))
