"""What a capture held besides white noise and our own signal."""

from typing import NamedTuple


class Tone(NamedTuple):
    frequency: float
    """In cycles a sample, from -0.5 to 0.5."""
    power: float
    """Linear, over the floor's power in a sample."""


class NoisyBand(NamedTuple):
    """Coloured noise, a narrow-band burst, or a tone that sweeps too fast to be subtracted."""

    low: float
    high: float
    """Its edges, in cycles a sample."""
    density: float
    """Linear, over the floor's, while it is there."""
    share: float = 1.0
    """Of the capture's length."""


class Interference(NamedTuple):
    """False if nothing was seen. The DC offset and the transmitter's carrier leakage are left out."""

    tones: tuple[Tone, ...] = ()
    """Strongest first."""
    bursts: int = 0
    """Those that fill the band. Narrow ones are under `bands`."""
    burst_share: float = 0.0
    """Of the capture's length."""
    burst_power: float = 0.0
    """The mean power that they add, linear, over the floor's."""
    bands: tuple[NoisyBand, ...] = ()
    cost_db: float = 0.0
    """The SNR that pilots lose in spite of the cleaning."""

    def __bool__(self) -> bool:
        return bool(self.tones or self.bursts or self.bands)


CLEAR = Interference()
