"""The received power of a tone burst, wherever in the capture it lies and however weak it is.

The burst is never detected. Its energy is read off the capture's Welch spectrum, above the noise of the
neighbouring bins, so a beam that is too weak to find still gets an unbiased power and a standard error.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import fft

from hil.config.waveform import LARGEST_OFFSET
from hil.exact.arrays import Floats, Samples
from hil.phy.frame import Frame, Segment
from hil.phy.modem import AMPLITUDE
from hil.radio.steering_checks.link import RawLink

TONE = 0.25
"""In cycles a sample: where the pilots lie."""
_SHORTEST_WINDOW, _LONGEST_WINDOW = 256, 1024
_NOISE_BINS = np.r_[-24:-3, 5:26]
"""Counted from the lower of the tone's two bins."""
_SPUR_SIGMAS = 6.0
_SILENCE_SIGMAS = 4.0


class Powers(NamedTuple):
    """Of each probe, as the SNR of one sample."""

    snr: Floats
    error: Floats
    """Its standard error, from noise."""
    fluctuation: float
    """The largest share by which a probe's power moved between the sweeps, beyond what noise explains."""
    floor: float
    """An upper bound on what is read while nothing is sent."""


class _Spectrum(NamedTuple):
    energies: Floats
    """In each bin, summed over the windows. In one window, white noise gives a bin the power of a sample."""
    windows: int
    unevenness: float = 1.0
    """The factor by which bursts raise the variance of a sum over the windows, for its mean."""


def tone(length: int, amplitude: float = AMPLITUDE) -> Frame:
    samples = np.zeros(length + 1, np.complex64)
    samples[:-1] = np.resize(amplitude * np.array([1, 1j, -1, -1j]), length)
    return Frame(samples, (Segment(0, len(samples), 0),))


class ToneMeter:
    def __init__(self, link: RawLink) -> None:
        self._link = link
        self._noise_power: float | None = None
        """Of a sample, in the first silent capture. All sweeps are on this one scale."""

    def sweep(self, probes: Sequence[Callable[[], int]], length: int) -> Powers:
        """A tone of `length` samples after each probe, which sets the array and returns the beam to send."""
        window = min(max(length // 16, _SHORTEST_WINDOW), _LONGEST_WINDOW)
        burst, bursty = tone(length), self._link.bursty
        spectra = [_welch(self._link.exchange(burst, [probe()]), window, bursty) for probe in probes]
        silence = _welch(self._link.exchange(tone(length, 0.0), [probes[-1]()]), window, bursty)
        tone_bin = _find_tone(spectra, silence)
        self._noise_power = self._noise_power or _noise_near(silence, tone_bin)
        energies = np.array([_read(each, tone_bin) for each in (*spectra, silence)])
        snr, error = energies.T / (length * self._noise_power)
        return Powers(snr[:-1], error[:-1], 0.0, max(snr[-1], 0.0) + _SILENCE_SIGMAS * error[-1])


def averaged(first: Powers, second: Powers) -> Powers:
    """Of two sweeps of the same probes."""
    snr, error = (first.snr + second.snr) / 2, np.hypot(first.error, second.error) / 2
    moved = np.maximum(np.abs(first.snr - second.snr) - 8 * error, 0.0)  # 4 sigma of the difference
    fluctuation = float((moved / np.maximum(snr, error)).max())
    return Powers(snr, error, fluctuation, (first.floor + second.floor) / 2)


def refined(powers: Powers, probes: Sequence[int], again: Powers) -> Powers:
    """With a further measurement of some probes, weighted by inverse variance."""
    snr, error, rows = powers.snr.copy(), powers.error.copy(), list(probes)
    share = error[rows] ** 2 / (error[rows] ** 2 + again.error**2)
    snr[rows] += share * (again.snr - snr[rows])
    error[rows] *= np.sqrt(1 - share)
    return Powers(snr, error, max(powers.fluctuation, again.fluctuation), min(powers.floor, again.floor))


def _welch(capture: Samples, size: int, bursty: bool = False) -> _Spectrum:
    """Sine windows that overlap by half weigh all samples alike, so a burst's place does not matter."""
    window = np.sin(np.pi * (np.arange(size) + 0.5) / size).astype(np.float32)
    pieces = np.lib.stride_tricks.sliding_window_view(np.pad(capture, size), size)[:: size // 2]
    powers, windows = np.square(np.abs(fft.fft(pieces * window))), max(2 * len(capture) // size, 1)
    unevenness = 1.0
    if bursty:
        searched = slice(int((TONE - LARGEST_OFFSET) * size), int((TONE + LARGEST_OFFSET) * size))
        levels = np.median(powers[:, searched], axis=1).astype(np.float64)
        unevenness = max(windows * float(levels @ levels) / max(float(levels.sum()) ** 2, 1e-60), 1.0)
    return _Spectrum(powers.sum(axis=0, dtype=np.float64) * (2 / size), windows, unevenness)


def _find_tone(spectra: Sequence[_Spectrum], silence: _Spectrum) -> int:
    """The lower of the two bins that hold the tone. Bins with a spur while nothing is sent are left out."""
    size = len(silence.energies)
    bins = np.arange(int((TONE - LARGEST_OFFSET) * size) - 2, int((TONE + LARGEST_OFFSET) * size) + 2)

    def sigmas(spectrum: _Spectrum) -> Floats:
        pairs = spectrum.energies[bins] + spectrum.energies[bins + 1]
        independent = spectrum.windows / (0.75 * spectrum.unevenness)
        excess: Floats = (pairs / max(np.median(pairs), 1e-30) - 1) * np.sqrt(independent)
        return excess

    # Only what lies beyond 2 sigma counts, so that the noise of many weak probes cannot hide a strong one.
    evidence = sum(np.square(np.maximum(sigmas(each) - 2, 0.0)) for each in spectra)
    return int(bins[np.where(sigmas(silence) > _SPUR_SIGMAS, 0.0, evidence).argmax()])


def _noise_near(spectrum: _Spectrum, tone_bin: int) -> float:
    """The power of a sample."""
    level = float(np.median(spectrum.energies.take(tone_bin + _NOISE_BINS, mode="wrap")))
    return max(level / spectrum.windows, 1e-30)


def _read(spectrum: _Spectrum, tone_bin: int) -> tuple[float, float]:
    """The tone's energy and its standard error.

    In units of the noise power, over M windows: two bins of noise sum to 2 M with a variance of 3 M, given
    the overlap of windows and of bins, and the uncertain noise level adds a tenth to that. A tone of energy E
    adds about 2 E, with a variance of 8 E.
    """
    noise, windows = _noise_near(spectrum, tone_bin), spectrum.windows
    excess = float(spectrum.energies[tone_bin : tone_bin + 2].sum()) / noise - 2 * windows
    variance = (3.3 * windows + 4 * max(excess, 0.0)) * spectrum.unevenness
    return noise * excess / 2, noise * variance**0.5 / 2
