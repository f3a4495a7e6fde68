"""The simulator's lab noise and analogue faults, on the virtual radio.

A frame is distorted before the driver takes it. Where reception is disturbed, the plugin delivers the signal
alone, and the noise is added to the capture that the driver returns.
"""

import math

import numpy as np

from hil.config.impairments import Impairments
from hil.config.pipeline import Pipeline
from hil.config.radio import UeRadio
from hil.errors import InputError, warn
from hil.exact import maths
from hil.exact.arrays import Samples
from hil.phy.frame import Frame
from hil.radio.interfaces import FrameId
from sim_backend.distortion import distorts_transmission, transmitted
from sim_backend.lab import RECEPTION_KEYS, Lab, disturbs_reception
from sim_backend.noise import SampleNoise
from sim_backend.refusals import check_air

_ARRAY_KEYS = ("phase_bits", "element_gain_error_db", "element_phase_error_deg")
_HONOURED = {*_ARRAY_KEYS, *RECEPTION_KEYS, "carrier_leakage_db", "compression"}
_LARGEST_NOISE = 0.4
"""Of full scale, for the peaks of noise and interference. The signal may take half."""
_CLEAN_GAIN = 0.25
"""Of the strongest beam in the plugin: far above the steps of a 12-bit driver, which no noise now dithers."""
_SATURATED = 0.999


def check_impairments(pipeline: Pipeline, ue: UeRadio) -> None:
    """Refuses, or warns of, what the virtual radio cannot honour."""
    impairments, rate_hz = pipeline.impairments, pipeline.waveform.rate_hz
    check_air(impairments, rate_hz)
    if disturbs_reception(impairments):
        if len(ue.used_channels) > 1:
            key = next(key for key in RECEPTION_KEYS if getattr(impairments, key))
            raise InputError(
                f"The virtual radio has impairments.{key} for one receive channel, and ue.channels lists "
                f"{len(ue.used_channels)}. Remove the impairment, or use --backend sim."
            )
        Lab(impairments, rate_hz, pipeline.seed)  # a recording's faults are named before any role starts
    if ignored := impairments.model_dump(exclude_defaults=True, exclude=_HONOURED):
        warn(f"The virtual radio ignores impairments.{', '.join(ignored)}. Use --backend sim.")


def transmit_scale(impairments: Impairments) -> float:
    """Of a distorted frame, so that leakage fits in full scale. The channel undoes it."""
    return 0.5 if distorts_transmission(impairments) else 1.0


def distorted(frame: Frame, impairments: Impairments) -> Frame:
    if not distorts_transmission(impairments):
        return frame
    samples = transmitted(frame.samples.astype(np.complex128), impairments) * transmit_scale(impairments)
    samples[-1] = 0  # as every frame must end
    return Frame(samples.astype(np.complex64), frame.segments)


class LabReception:
    """Turns the plugin's noiseless capture into that of a receiver in the lab."""

    def __init__(self, impairments: Impairments, rate_hz: float, seed: int) -> None:
        self._lab, self._white = Lab(impairments, rate_hz, seed), SampleNoise(seed, "virtual noise")
        self._iq_gain = max(1.0, math.sqrt(maths.from_db(impairments.iq_gain_db)))

    def expect(self, frame_id: FrameId, first: int | None, signal_gain: float, noise: float) -> float:
        """Returns the amplitude that stands for the noise floor's in the plugin's next capture.

        `first` is the number of its first sample, if frames have times. `signal_gain` is the strongest beam's
        amplitude gain over a floor of 1, and `noise` the floor's RMS in a quiet lab.
        """
        self._when = frame_id if first is None else first
        self._key = frame_id if first is None else frame_id._replace(round=first)
        self._floor = min(noise, _LARGEST_NOISE / self._lab.peak) / self._iq_gain
        self._unit = _CLEAN_GAIN / max(signal_gain, 1e-9)
        return self._unit

    def heard(self, clean: Samples) -> Samples:
        white = self._white.gaussians(self._key, len(clean))
        analogue = self._lab.received(clean.astype(np.complex128) / self._unit, white, self._when)
        # The DC offset is as strong as the floor, as the plugin's is.
        parts = ((analogue + 1) * self._floor).astype(np.complex64).view(np.float32)
        before = np.ascontiguousarray(clean).view(np.float32)
        # What the fault `clipping` has saturated stays so.
        return np.where(np.abs(before) >= _SATURATED, before, parts.clip(-1, 1)).view(np.complex64)
