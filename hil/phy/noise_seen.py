"""What was heard beside white noise, in a user's units and in words, for runs, the doctor and the scope."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from hil.config.waveform import Waveform
from hil.phy.layout import FrameLayout

HARMFUL_DB = 0.5
"""A cost from which interference is warned of."""
_NAMED_SPURS = 3


@dataclass(frozen=True)
class SpurSeen:
    offset_hz: float
    """From the centre of the receiver's band."""
    power_db: float
    """Over the power of a sample of the noise floor."""


@dataclass(frozen=True)
class BurstsSeen:
    count: int
    duration_s: float | None
    """The mean. None if no burst was heard to begin or end."""
    share: float
    """Of the time."""
    power_db: float
    """What they add while they last, over the power of a sample of the noise floor."""


@dataclass(frozen=True)
class NoiseSeen:
    heard_s: float
    """The silence from which this comes."""
    spurs: tuple[SpurSeen, ...]
    """The strongest first."""
    bursts: BurstsSeen | None
    cost_db: float
    """The SNR that the pilots' averages lose to them, with the receiver in use."""

    def describe(self) -> str:
        """Spurs and bursts by name, or that there are none."""
        named = [
            f"at {spur.offset_hz / 1e3:+z.1f} kHz ({spur.power_db:+z.0f} dB)"
            for spur in self.spurs[:_NAMED_SPURS]
        ]
        if (more := len(self.spurs) - _NAMED_SPURS) > 0:
            named.append(f"and {more} weaker")
        parts = [f"{'a spur' if len(named) == 1 else 'spurs'} {', '.join(named)}"] if named else []
        if bursts := self.bursts:
            length = f" of {_duration(bursts.duration_s)}" if bursts.duration_s else ""
            parts.append(
                f"{bursts.count:,} burst{'s' * (bursts.count != 1)}{length} ({bursts.power_db:+z.0f} dB) "
                f"for {100 * bursts.share:.2g}% of the time".replace("1e+02", "100")
            )
        return ", and ".join(parts) or "no spur and no burst"

    def summary(self) -> str:
        cost = f"; a cost of about {self.cost_db:.1f} dB" * bool(self.spurs or self.bursts or self.cost_db)
        return f"{self.describe()} in {_duration(self.heard_s)} of silence{cost}"


class PilotBand(NamedTuple):
    """In cycles a sample."""

    low: float
    high: float

    @classmethod
    def of(cls, waveform: Waveform, offset_hz: float = 0.0, doubt_hz: float = 0.0) -> "PilotBand":
        """From the first subcarrier to the last, at a carrier offset that is known to within `doubt_hz`."""
        count, symbol = waveform.subcarriers, FrameLayout.of(waveform).symbol
        low = 0.25 + offset_hz / waveform.rate_hz - count // 2 / symbol
        doubt = doubt_hz / waveform.rate_hz
        return cls(low - doubt, low + (count - 1) / symbol + doubt)

    def distance(self, frequency: float) -> float:
        """Round the circle of frequencies; 0 inside the band."""
        from_middle = (frequency - (self.low + self.high) / 2 + 0.5) % 1 - 0.5
        return max(abs(from_middle) - (self.high - self.low) / 2, 0.0)


def spur_gain(distance: float, samples: float) -> float:
    """What a tone of the noise's power adds to the noise of a mean over N samples, as a factor.

    That is sin^2(pi d N) / (N sin^2(pi d)) at d cycles a sample from the pilots. Slots differ in length, so
    the sidelobes are taken at their mean.
    """
    return min(samples, 1 / max(2 * samples * math.sin(math.pi * distance) ** 2, 1e-30))


def cleaning_key(waveform: Waveform) -> str:
    """The setting that would turn this waveform's cleaning on."""
    return "waveform.scramble" if waveform.clean_captures is None else "waveform.clean_captures"


def rounded_db(ratio: float) -> float:
    return round(10 * math.log10(max(ratio, 1e-30)), 2) + 0.0


def _duration(seconds: float) -> str:
    for unit, name in ((1.0, "s"), (1e-3, "ms")):
        if seconds >= unit:
            return f"{seconds / unit:.3g} {name}" if seconds < 999 * unit else f"{seconds:.0f} s"
    return f"{seconds * 1e6:.0f} us"
