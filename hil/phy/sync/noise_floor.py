"""The DC offset and the noise power, carried from frame to frame so that each needs little silence."""

import math
from typing import NamedTuple

from hil.errors import AttemptError
from hil.exact import maths
from hil.exact.arrays import Complexes
from hil.phy.pilots import Pilots

_SIGNIFICANT = 6.0  # standard deviations


class NoiseFloor(NamedTuple):
    """Running means over the silence of recent frames, in the receiver's units."""

    weight: float = 0.0
    """The number of silent pilots in the means."""
    dc_real: float = 0.0
    dc_imag: float = 0.0
    power: float = 0.0
    """The noise power of one pilot."""
    colour: float = 0.0
    """The correction for coloured noise in an average: twice the covariance of neighbouring pilots."""

    @property
    def dc(self) -> complex:
        return complex(self.dc_real, self.dc_imag)

    @property
    def noise_power(self) -> float:
        return min(max(self.power + self.colour, self.power / 2), 2 * self.power)

    def updated(self, silence: Complexes, pilots: Pilots, offset: float, memory: int) -> "NoiseFloor":
        """With this silence, and at most `memory` pilots from before. A step in the noise starts afresh."""
        new = _measure(silence, pilots, offset)
        kept = min(self.weight, memory)
        if not (kept and self.power > 0):
            return new
        step = abs(float(maths.log(new.power / self.power)))
        if step > _SIGNIFICANT * math.sqrt(1 / new.weight + 1 / kept):
            return new
        share = new.weight / (kept + new.weight)
        means = (old + share * (now - old) for old, now in zip(self[1:], new[1:], strict=True))
        return NoiseFloor(kept + new.weight, *means)


def _measure(silence: Complexes, pilots: Pilots, offset: float) -> NoiseFloor:
    total = complex(silence.sum())
    dc = complex(total.real / len(silence), total.imag / len(silence))
    silent = pilots.each(silence - dc, offset)
    power = float(maths.power(silent).sum()) / silent.size
    if power == 0:
        raise no_noise()
    colour = 0.0
    if pilots.subcarriers == 1:
        lagged = maths.multiply(silent[1:], silent[:-1].conj()).sum(0) * (1 / (len(silent) - 1))
        colour = 2 * float(maths.multiply(lagged, maths.phasor([-(0.25 + offset) * pilots.symbol])).real[0])
    return NoiseFloor(float(silent.size), dc.real, dc.imag, power, colour)


def no_noise() -> AttemptError:
    return AttemptError(
        "no-noise",
        "The capture holds no noise at all, so no SNR can be measured. Raise the receive gain, or give the "
        "ADC more bits.",
    )
