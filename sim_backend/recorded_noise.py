"""Noise from a SigMF recording, brought to the receiver's rate and scaled by its floor."""

import math
import warnings
from fractions import Fraction

import numpy as np

from hil.errors import HilWarning, InputError
from hil.exact import maths, streams
from hil.exact.arrays import Complexes, Floats
from hil.files.sigmf_samples import read_samples
from hil.phy.cleaning.bursts import quiet_level
from hil.phy.transforms import dft, to_integers

_NARROWEST = 0.6
"""A recording whose rate is under this share of the receiver's does not reach the pilots."""
_FLAT = 0.45  # of a recording's rate: how far from its centre the resampling filter is flat
_REACH = 16  # zero crossings on each side of that filter
_SAMPLE_BITS, _KERNEL_BITS = 23, 16
_BLOCK, _MOST_BLOCKS, _LEAST_SAMPLES = 128, 2048, 2048
_LOUDEST = 1e8  # the mean power over the floor's
_SHORT = 100_000


class RecordedNoise:
    def __init__(self, path: str, rate_hz: float, seed: int) -> None:
        self._seed = seed
        samples, recorded_hz = read_samples(path)
        if recorded_hz < _NARROWEST * rate_hz:
            warnings.warn(
                f"{path} was recorded at {recorded_hz:.10g} Hz, so its band does not reach the pilots. It is "
                f"played {rate_hz / recorded_hz:.3g} times as fast, which moves its spurs and shortens its "
                "bursts. To hear it as it was, set waveform.rate_hz to its rate.",
                HilWarning,
                stacklevel=2,
            )
            recorded_hz = rate_hz
        self._share = min(recorded_hz / rate_hz, 1.0)
        """Of the receiver's band, that the recording covers."""
        least = math.ceil((_LEAST_SAMPLES + 4 * _REACH) * recorded_hz / rate_hz)
        if len(samples) < least:
            raise InputError(
                f"{path} has {len(samples)} samples, too few to find its noise floor. Record at least "
                f"{least}, and if you can a second or more."
            )
        samples = _resampled(samples, rate_hz / recorded_hz)
        floor = noise_floor(samples, _FLAT * self._share)
        if not floor * _LOUDEST > maths.power(samples).mean():
            raise InputError(
                f"{path} has no noise floor to scale by: it is silent, or holds a signal alone. Check its "
                "core:datatype, or record it again with more receive gain."
            )
        if len(samples) < _SHORT:
            warnings.warn(
                f"{path} lasts only {len(samples) / rate_hz * 1e3:.3g} ms. Trials share its noise, and it "
                "repeats within a longer frame, where it does not average out. Record a second or more.",
                HilWarning,
                stacklevel=2,
            )
        self._samples = (samples * (1 / math.sqrt(floor))).astype(np.complex64)
        self.peak = math.sqrt(maths.power(samples).max() / floor)
        """The largest magnitude, over the floor's RMS."""

    def at(self, first: int, white: Complexes) -> Complexes:
        """As many samples as `white` has, from sample `first` of the run. `white` fills what band is left."""
        length = len(self._samples)
        # Each pass starts somewhere else, or trials at a fixed interval would meet the same few stretches.
        passes, within = np.divmod(np.arange(first, first + len(white)), length)
        starts = streams.uniforms(self._seed, "recording", np.arange(passes[0], passes[-1] + 1))[:, 0]
        index = within + (starts * length).astype(np.int64)[passes - passes[0]]
        out = self._samples[index % length].astype(np.complex128)
        if self._share < 1:
            out += white
            wrapped = np.pad(white, _REACH, mode="wrap")
            for tap, weight in enumerate(_low_pass(1 / self._share, _REACH) * self._share):
                out -= wrapped[tap : tap + len(white)] * weight
        return out


def noise_floor(samples: Complexes, highest: float = 0.5) -> float:
    """The power of white noise with the density that these samples have around the pilots, or 0 if none.

    In a spectrogram from 1/8 to 3/8 cycles a sample, or to `highest`, blocks that stand out hold bursts and
    are dropped. The median over frequency of the others' mean spectrum then passes over the spurs.
    """
    blocks = samples[: len(samples) // _BLOCK * _BLOCK].reshape(-1, _BLOCK)
    blocks = blocks[:: -(-len(blocks) // _MOST_BLOCKS)]
    window = 1 - maths.phasor(np.arange(_BLOCK) / _BLOCK).real
    bins = slice(_BLOCK // 8, math.floor(min(highest, 3 / 8) * _BLOCK) + 1)
    powers = maths.power(dft(blocks * window)[:, bins]) / (window * window).sum()
    powers = powers[(blocks != blocks[:, :1]).any(axis=1)]  # a radio may fill lost samples with zeros
    if not len(powers):
        return 0.0
    steady = np.sort(powers, axis=0)[len(powers) // 4]
    clear = powers[:, steady <= 2 * np.median(steady)]
    levels = clear.mean(axis=1)
    deviation = math.sqrt(2 / clear.shape[1])  # of a level: under a Hann window, two bins count as about one
    quiet = levels <= (1 + 3 * deviation) * quiet_level(levels, deviation)
    return float(np.median(clear[quiet].mean(axis=0)))


def _low_pass(spacing: float, reach: int) -> Floats:
    """(2 reach + 1,) a sinc with a peak of 1 and zeros `spacing` taps apart, under a Hann window."""
    taps = np.arange(-reach, reach + 1)
    angle = np.where(taps == 0, 1.0, taps * (maths.TAU / 2 / spacing))
    sinc = np.where(taps == 0, 1.0, maths.phasor(taps / (2 * spacing)).imag / angle)
    return sinc * (1 + maths.phasor(taps / (2 * reach)).real) / 2


def _resampled(samples: Complexes, ratio: float) -> Complexes:
    """At `ratio` times the rate, up to a gain. Whole numbers add exactly, in whatever order scipy takes."""
    whole = to_integers(samples, _SAMPLE_BITS)[0]
    up, down = Fraction(ratio).limit_denominator(1 << 14).as_integer_ratio()
    if up == down:
        return whole
    from scipy.signal import upfirdn

    spacing = max(up, down)
    kernel = np.rint(_low_pass(spacing, _REACH * spacing) * (1 << _KERNEL_BITS))
    edge = -(-len(kernel) // down)
    real, imag = (upfirdn(kernel, part, up, down)[edge:-edge] + 0.0 for part in (whole.real, whole.imag))
    return maths.compose(real, imag)
