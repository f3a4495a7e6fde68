"""From the transmitter's samples to the receiver's antenna: beams, delay, clocks and oscillators."""

import math
from collections.abc import Callable, Sequence
from functools import cache

import numpy as np

from hil.config.impairments import Impairments
from hil.config.waveform import Waveform
from hil.exact import maths
from hil.exact.arrays import Complexes, Floats, Samples
from hil.kernels import twin
from hil.phy.frame import Frame
from hil.phy.modem import Modem
from hil.radio.interfaces import FrameId
from hil.radio.world import PathResponses
from sim_backend.channel import channel_taps, in_blocks, through_beams
from sim_backend.distortion import distorts_transmission, transmitted
from sim_backend.noise import SampleNoise
from sim_backend.payload import packed

REACH = 8
_FRACTIONS = 1024
_BLOCK_S = 2e-3
"""Moving paths keep their strengths and shifts this long. A shift that changes by 10 kHz a second, as at
120 km/h past the mast, then leaves a phase error of 2 degrees."""


class Propagation:
    def __init__(self, waveform: Waveform, impairments: Impairments, seed: int) -> None:
        self._waveform = waveform
        self._impairments = impairments
        modem = Modem(waveform)
        self._pilots = modem.pilots
        self._pilot_energy = modem.pilot_energy
        self._phases = SampleNoise(seed, "round phase")
        self._offsets = SampleNoise(seed, "carrier offset")
        self._delays = SampleNoise(seed, "delay")
        self._walk = SampleNoise(seed, "phase noise")
        self._delayed = bool(impairments.max_delay_s or impairments.max_gap_s or impairments.clock_offset_ppm)
        self._turned = bool(
            impairments.carrier_offset_ppm or impairments.carrier_spread_ppm or impairments.phase_noise_hz
        )
        still = waveform.scheduled or (waveform.coherent and not self._delayed and not self._turned)
        self._distorted = distorts_transmission(impairments)
        self._only_scales = (
            still and waveform.subcarriers == 1 and not impairments.switching_s and not self._distorted
        )

    def on_air(
        self, frame_id: FrameId, frame: Frame, responses: Complexes, beams: Sequence[int], snr: float
    ) -> bytes:
        """`carry` as a payload, given the responses (B, K) of all beams and the beam of each slot."""
        scale = math.sqrt(snr / self._pilot_energy)
        payload = self._only_scales and twin("on_air", frame.samples, frame.segments, responses, beams, scale)
        return payload or packed(self.carry(frame_id, frame, responses.take(beams, axis=0), snr))

    def carry(self, frame_id: FrameId, frame: Frame, responses: Complexes, snr: float) -> Samples:
        """What arrives, in units in which a noise sample has power 1.

        `responses` is (slots, K). Where it is 1, a backed-off pilot has the linear SNR `snr`.
        """
        frame, responses = self._sent(frame_id, frame, responses, snr)
        return self._received(frame_id, frame, self._through(frame, responses))

    def carry_moving(
        self, frame_id: FrameId, frame: Frame, paths_at: Callable[[Floats], PathResponses], snr: float
    ) -> Samples:
        """`carry`, given the paths on each slot's beam at any times (T,) since the frame began."""
        rate_hz, length = self._waveform.rate_hz, len(frame.samples)
        block = math.ceil(length / math.ceil(length / max(_BLOCK_S * rate_hz, 1)))
        responses, doppler_hz = paths_at(np.arange(block / 2, length + block / 2, block) / rate_hz)
        frame, responses = self._sent(frame_id, frame, responses, snr)
        parts, blocks, slots = in_blocks(frame, block)
        # Each path's phase runs on from block to block, and what is left for the taps changes slowly.
        gained = doppler_hz * (block / rate_hz)
        middles = gained.cumsum(axis=0) - gained / 2
        taps = maths.multiply(responses[blocks, :, slots], maths.phasor(-middles[blocks])[..., None])
        (sounding,) = frame.samples.nonzero()
        own, within = np.divmod(sounding, block)
        turns = maths.phasor(middles[own].T + gained[own].T * (within / block - 0.5))
        turned = np.zeros((len(turns), length), dtype=np.complex64)
        turned[:, sounding] = maths.multiply(frame.samples[sounding].astype(np.complex128), turns)
        signal = np.zeros(length, dtype=np.complex128)
        for path in np.flatnonzero(taps.any(axis=(0, 2))):
            signal += self._through(Frame(turned[path], parts.segments), taps[:, path])
        return self._received(frame_id, frame, signal)

    def _sent(
        self, frame_id: FrameId, frame: Frame, responses: Complexes, snr: float
    ) -> tuple[Frame, Complexes]:
        waveform, impairments = self._waveform, self._impairments
        responses = responses * math.sqrt(snr / self._pilot_energy)
        if not (waveform.coherent or waveform.scheduled):
            responses = maths.multiply(responses, maths.phasor(self._phases.uniforms(frame_id, 1)))
        if self._distorted:
            samples = transmitted(frame.samples.astype(np.complex128), impairments)
            frame = Frame(samples.astype(np.complex64), frame.segments)
        return frame, responses

    def _through(self, frame: Frame, responses: Complexes) -> Complexes:
        switching = self._impairments.switching_s * self._waveform.rate_hz
        return through_beams(frame, channel_taps(responses, self._pilots), switching)

    def _received(self, frame_id: FrameId, frame: Frame, signal: Complexes) -> Samples:
        if self._waveform.scheduled:  # time and phase follow from clocks that last, in `sim_backend.timed`
            return signal.astype(np.complex64)
        if self._delayed:
            signal = self._delay(frame_id, frame, signal)
        if self._turned:
            self._rotate(frame_id, signal)
        return signal.astype(np.complex64)

    def offset_hz(self, trial: int) -> float:
        """The true carrier offset, which holds for all the rounds of a trial."""
        spread = 2 * float(self._offsets.uniforms(FrameId(trial, 0, 0), 1)[0]) - 1
        ppm = self._impairments.carrier_offset_ppm + spread * self._impairments.carrier_spread_ppm
        return ppm * self._waveform.carrier_hz / 1e6

    def _delay(self, frame_id: FrameId, frame: Frame, signal: Complexes) -> Complexes:
        """The signal as the receiver's clock samples it, after the delay and any gaps between bursts."""
        impairments, rate_hz = self._impairments, self._waveform.rate_hz
        bursts = [(start, stop) for start, stop, _ in frame.segments]
        if not impairments.max_gap_s:
            bursts = [(0, len(signal))]
        waits = self._delays.uniforms(frame_id, len(bursts))
        waits[0] *= impairments.max_delay_s * rate_hz
        waits[1:] *= impairments.max_gap_s * rate_hz
        delays = waits.cumsum()
        speed = 1 + impairments.clock_offset_ppm / 1e6
        length = max(len(signal), math.ceil((len(signal) + delays[-1]) / speed))
        out = np.zeros(length + REACH + 1, dtype=np.complex128)
        for (start, stop), delay in zip(bursts, delays, strict=True):
            burst = np.trim_zeros(signal[start:stop], "b")
            first = max(0, math.floor((start + delay - REACH) / speed))
            last = min(len(out), math.ceil((start + len(burst) + delay + REACH) / speed))
            out[first:last] += interpolate(burst, np.arange(first, last) * speed - (start + delay))
        return out

    def _rotate(self, frame_id: FrameId, signal: Complexes) -> None:
        """Apply the carrier offset and the phase noise, in place."""
        rate_hz = self._waveform.rate_hz
        index = np.flatnonzero(signal)
        turns = index * (self.offset_hz(frame_id.trial) / rate_hz)
        if self._impairments.phase_noise_hz:
            # In n samples the phase gains a variance of 2 pi linewidth n / rate, in square radians.
            variance = np.diff(index, prepend=0) * (self._impairments.phase_noise_hz / rate_hz / maths.TAU)
            turns += (self._walk.gaussians(frame_id, len(index)).real * np.sqrt(2 * variance)).cumsum()
        signal[index] = maths.multiply(signal[index], maths.phasor(turns))


@cache
def _kernels() -> Floats:
    """(taps, fractions) a sinc under a Hann window, flat to 0.1 dB over the band that the frame uses."""
    distance = np.arange(1 - REACH, REACH + 1)[:, None] - np.arange(_FRACTIONS) / _FRACTIONS
    angle = np.where(distance == 0, 1.0, distance * (maths.TAU / 2))
    sinc = np.where(distance == 0, 1.0, maths.phasor(distance / 2).imag / angle)
    return sinc * (1 + maths.phasor(distance / (2 * REACH)).real) / 2


def interpolate(samples: Complexes, times: Floats) -> Complexes:
    """The band-limited signal at times, in samples, that lie within reach of it."""
    padded = np.pad(samples, 3 * REACH)
    real, imag = padded.real.copy(), padded.imag.copy()
    whole, fraction = np.divmod(np.rint(times * _FRACTIONS).astype(np.int64), _FRACTIONS)
    sum_real, sum_imag = np.zeros(len(times)), np.zeros(len(times))
    for tap, kernel in enumerate(_kernels()):
        weights = kernel[fraction]
        index = whole + (2 * REACH + 1 + tap)
        sum_real += real[index] * weights
        sum_imag += imag[index] * weights
    return maths.compose(sum_real, sum_imag)
