"""A real lab's noise, and the radios' analogue faults.

Levels are over the noise floor: the white noise that the SNR refers to. Frequencies count from the centre of
the receiver's band, in which the pilots lie at a quarter of `waveform.rate_hz`.
"""

from pydantic import Field

from hil.config.section import Section


class Spur(Section):
    """A tone at the receiver, with the phase 2π (offset t + drift t² / 2) plus a random constant."""

    offset_hz: float = Field(ge=-5e9, le=5e9)
    """Its frequency at the start of the run, from the centre of the receiver's band. The pilots lie at a
    quarter of `waveform.rate_hz`."""
    power_db: float = Field(ge=-60, le=60)
    """Its power over that of a noise sample."""
    drift_hz_per_s: float = Field(0.0, ge=-1e9, le=1e9)
    """Steady drift. A spur that leaves the band returns at the other edge."""


class NoiseBursts(Section):
    """Bursts of white Gaussian noise. One lies at a random place in each period of `duration_s` / `duty`."""

    duration_s: float = Field(2e-4, gt=0, le=10)
    """Length of a burst, rounded to whole samples."""
    power_db: float = Field(20.0, ge=-60, le=60)
    """Power that a burst adds, over that of a noise sample."""
    duty: float = Field(0.05, ge=1e-6, le=1)
    """The share of the time that bursts fill."""


class ColouredNoise(Section):
    """A band of Gaussian noise on top of the floor. It is flat over the middle 80% of its width."""

    offset_hz: float = Field(0.0, ge=-5e9, le=5e9)
    """Its centre, from that of the receiver's band."""
    bandwidth_hz: float = Field(gt=0, le=1e10)
    """Its width, between the points 6 dB down."""
    density_db: float = Field(ge=-60, le=60)
    """Its power in each hertz over the floor's."""


class Compression(Section):
    """The transmitter's amplifier, by Rapp's model: x becomes x / (1 + (|x|² / saturation)^p)^(1 / 2p)."""

    backoff_db: float = Field(ge=-20, le=60)
    """The saturated power over the uncompressed power of a preamble or a full-power sweep."""
    smoothness: float = Field(2.0, ge=0.5, le=10)
    """p. The larger it is, the sharper the knee."""


class Synthesiser(Section):
    """Phase noise under a first-order PLL, of both ends together: L(f) = L₀ / (1 + (f / loop bandwidth)²).
    The phase does not wander off: its variance is π L₀ times the loop bandwidth, in square radians."""

    in_band_dbc_hz: float = Field(ge=-200, le=-20)
    """L₀, the single-sideband level inside the loop's bandwidth, at the carrier on the air."""
    loop_bandwidth_hz: float = Field(1e5, gt=0, le=1e9)
    """The offset from which the noise falls by 20 dB a decade."""
