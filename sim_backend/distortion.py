"""What the radios' analogue parts do to a signal's samples. `hil.config.air` has the formulas."""

import math

import numpy as np

from hil.config.air import Compression, Synthesiser
from hil.config.impairments import Impairments
from hil.exact import maths, streams
from hil.exact.arrays import Complexes, Floats
from hil.phy.modem import AMPLITUDE

_FULL_POWER = AMPLITUDE * AMPLITUDE
_FORGOTTEN = 1e-4
"""The loop's response to a disturbance is cut off once it has decayed to this."""


def distorts_transmission(impairments: Impairments) -> bool:
    return impairments.carrier_leakage_db is not None or impairments.compression is not None


def transmitted(samples: Complexes, impairments: Impairments) -> Complexes:
    """A frame's samples after the mixer's carrier leakage and the amplifier."""
    if impairments.carrier_leakage_db is not None:
        samples = samples + math.sqrt(_FULL_POWER * maths.from_db(impairments.carrier_leakage_db))
    return compressed(samples, impairments.compression) if impairments.compression else samples


def compressed(samples: Complexes, amplifier: Compression) -> Complexes:
    drive = maths.power(samples) / (_FULL_POWER * maths.from_db(amplifier.backoff_db))
    knee = maths.exp(amplifier.smoothness * maths.log(np.maximum(drive, 1e-300)))
    return samples * maths.exp(maths.log(1 + knee) / (-2 * amplifier.smoothness))


def iq_imbalanced(samples: Complexes, gain_db: float, phase_deg: float) -> Complexes:
    gain, skew = math.sqrt(maths.from_db(gain_db)), complex(maths.phasor(phase_deg / 360))
    return maths.compose(samples.real, gain * (samples.imag * skew.real - samples.real * skew.imag))


def pll_phase(synthesiser: Synthesiser, rate_hz: float, seed: int, first: int, count: int) -> Floats:
    """The phase error in turns at samples [first, first + count) of the run: white noise through one pole."""
    pole = float(maths.exp(-maths.TAU * synthesiser.loop_bandwidth_hz / rate_hz))
    size = (1 - pole) * math.sqrt(maths.from_db(synthesiser.in_band_dbc_hz) * rate_hz) / maths.TAU
    weights = []
    while pole > _FORGOTTEN:
        weights.append(pole)
        pole *= pole
    memory = (1 << len(weights)) - 1
    phase = streams.normals(seed, "synthesiser", np.arange(first - memory, first + count))[:, 0] * size
    # Each pass doubles the length of the impulse response, so no state is carried from capture to capture.
    for octave, weight in enumerate(weights):
        phase = phase[1 << octave :] + weight * phase[: -(1 << octave)]
    return phase
