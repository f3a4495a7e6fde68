"""The simulated receiver: thermal noise, DC offset, gain and an integer ADC."""

import math

import numpy as np

from hil.config.impairments import Impairments
from hil.exact import maths
from hil.exact.arrays import Complexes, Samples
from hil.kernels import twin
from hil.radio.interfaces import FrameId
from sim_backend.lab import Lab, disturbs_reception
from sim_backend.noise import SampleNoise

_IDEAL_BITS = 32
_IDEAL_GAIN = 1 / (1 << 10)
_IDEAL_GAIN_IN_A_LAB = 1 / (1 << 18)  # so low that no burst moves it
_PEAK = 0.75


class Converter:
    def __init__(self, impairments: Impairments, seed: int, rate_hz: float = 1e6) -> None:
        self._lab = Lab(impairments, rate_hz, seed) if disturbs_reception(impairments) else None
        self._ideal_gain = _IDEAL_GAIN_IN_A_LAB if self._lab else _IDEAL_GAIN
        self._noise = SampleNoise(seed, "thermal noise")
        self._ready: dict[tuple[FrameId, int], Complexes] = {}
        self._levels = float(1 << ((impairments.adc_bits or _IDEAL_BITS) - 1))
        self._delayed = bool(impairments.max_delay_s or impairments.max_gap_s or impairments.clock_offset_ppm)
        self._ideal = impairments.adc_bits is None
        self._dc = 0j
        if impairments.dc_offset_db is not None:
            part = math.sqrt(maths.from_db(impairments.dc_offset_db) / 2)
            self._dc = complex(part, part)
        self._gain: float | None = None
        if impairments.adc_headroom_db is not None:
            self._gain = math.sqrt(maths.from_db(-impairments.adc_headroom_db))

    def expect(self, frame_id: FrameId, count: int) -> None:
        """Draw the noise for a capture of this length now, while the front end is still making the signal."""
        if not self._delayed:  # a delay makes the capture longer
            self._ready = {(frame_id, count): self._noise.gaussians(frame_id, count)}

    def capture(
        self, frame_id: FrameId, signal: Samples, length: int = 0, first: int | None = None
    ) -> Samples:
        """Digitise a signal, given in units in which a noise sample has power 1. Full scale is 1.

        Zeros follow the signal, up to `length`. Where frames have a time, `first` is that of the first
        sample, in samples since the run began.
        """
        length = max(length, len(signal))
        analogue = self._ready.pop((frame_id, length), None)
        if analogue is None:
            analogue = self._noise.gaussians(frame_id, length)
        if self._lab:
            when = frame_id if first is None else first
            analogue = self._lab.received(signal.astype(np.complex128), analogue, when)
            return self._digitise(analogue + self._dc)
        gains = self._gain or 0, _PEAK, _IDEAL_GAIN if self._ideal else math.inf, self._levels
        if (capture := twin("digitise", analogue, signal, self._dc.real, *gains)) is not None:
            return capture
        analogue[: len(signal)] += signal
        if self._dc:
            analogue += self._dc
        return self._digitise(analogue)

    def _digitise(self, analogue: Complexes) -> Samples:
        parts = analogue.view(np.float64)
        gain = self._gain
        if gain is None:
            gain = _PEAK / max(parts.max(), -parts.min())
            if self._ideal:
                # With bits to spare the gain stays put, so that captures compare as a real receiver's do.
                gain = min(gain, self._ideal_gain)
        parts *= gain * self._levels
        np.rint(parts, out=parts)
        if self._gain is not None:
            np.clip(parts, -self._levels, self._levels - 1, out=parts)
        parts *= 1 / self._levels
        parts += 0.0  # an integer has no negative zero
        return analogue.astype(np.complex64)
