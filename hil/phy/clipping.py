"""Whether the receiver clipped, and whether our own signal or the gain is to blame."""

import math

import numpy as np

from hil.errors import AttemptError
from hil.exact import maths
from hil.exact.arrays import Ints, Samples
from hil.phy.frame import Reception

_HARMLESS_CLIPS = 8
_STUCK_SAMPLES = 128
_HEARD = 16.0  # an average's power over its noise


def count_clips(samples: Samples, clip_level: float) -> int:
    """The times that I or Q reached this level, or 0 if they are too few to matter."""
    levels = np.abs(np.ascontiguousarray(samples, dtype=np.complex64).view(np.float32))
    peak = levels.max()
    if peak < clip_level:
        return 0
    if not np.isfinite(peak):
        raise AttemptError("corrupt", "The capture holds samples that are not numbers.")
    clips = int(np.count_nonzero(levels >= clip_level))
    return clips if clips > min(_HARMLESS_CLIPS, len(samples) // 1000) else 0


def stays_at_the_rail(samples: Samples, clip_level: float) -> bool:
    """Whether a clipped sample repeats for long. A burst swings between the rails: this is an overload."""
    same = (samples[1:] == samples[:-1]) & (
        np.maximum(np.abs(samples.real), np.abs(samples.imag))[1:] >= clip_level
    )
    changes = np.flatnonzero(np.concatenate([[True], ~same, [True]]))
    return bool(np.diff(changes).max() >= _STUCK_SAMPLES)


def blames_bursts(reception: Reception, counts: Ints, symbol: int, loudest: float, clip_level: float) -> bool:
    """Whether the frame and the noise floor are too weak to have clipped, even at their peaks.

    `loudest` is the amplitude of the frame's loudest part over that of its pilots.
    """
    powers = maths.power(reception.averages)
    noise = reception.noise_power / counts * (1 if reception.slot_noise is None else reception.slot_noise)
    heard = powers.sum(1) > (_HEARD + 2 * powers.shape[1]) * noise
    signal = math.sqrt(float((powers.sum(1) * heard).max())) * loudest
    # Clipping leaves a measured amplitude below the true one, and an OFDM symbol peaks 3 dB above its mean.
    return 2 * signal + 3 * math.sqrt(reception.noise_power * symbol) < clip_level


def clipping(clips: int, full_power: bool) -> AttemptError:
    return AttemptError(
        "clipping",
        f"The receiver clipped {clips} times in {'a full-power' if full_power else 'one'} capture, "
        "which hides the differences between beams. Lower the receive or transmit gain (in the "
        "simulator, raise impairments.adc_headroom_db).",
    )
