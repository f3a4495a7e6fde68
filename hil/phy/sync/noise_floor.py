"""The DC offset and the noise power, carried from frame to frame so that each needs little silence."""

import math
from typing import NamedTuple

from hil.errors import AttemptError
from hil.exact import maths
from hil.exact.arrays import Complexes
from hil.phy.pilots import Pilots

_SIGNIFICANT, _LOUD = 6.0, 4.5  # standard deviations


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
        return self._joined(_measure(silence, pilots, offset), memory)

    def weighed(self, power: float, weight: float, memory: int) -> tuple["NoiseFloor", float]:
        """With a cleaned frame's noise power, from `weight` values; and that frame's noise over the result.

        A burst that covers a whole frame looks like a higher floor. So a loud frame only takes its weight
        from the floor, which steps up once loud frames have outweighed it.
        """
        kept = min(self.weight, memory)
        if kept > weight and power > self.noise_power * (1 + _LOUD * math.sqrt(1 / weight + 1 / kept)):
            return self._replace(weight=kept - weight), power / self.noise_power
        return self._joined(NoiseFloor(weight, power=power), memory), 1.0

    def _joined(self, new: "NoiseFloor", memory: int) -> "NoiseFloor":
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
