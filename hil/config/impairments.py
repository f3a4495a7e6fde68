"""What the simulator does wrong on purpose. All of it but the wander of `clocks` is off unless set."""

from pydantic import Field

from hil.config.air import ColouredNoise, Compression, NoiseBursts, Spur, Synthesiser
from hil.config.clocks import ClockSettings
from hil.config.section import FilePath, Section

_OF_THE_ARRAY = ("phase_bits", "element_gain_error_db", "element_phase_error_deg")


class Impairments(Section):
    """Faults of the simulated array and radios."""

    phase_bits: int | None = Field(None, ge=1, le=16)
    """Resolution of the phase shifters."""
    element_gain_error_db: float = Field(0.0, ge=0, le=20)
    """Standard deviation of each element's fixed gain error."""
    element_phase_error_deg: float = Field(0.0, ge=0, le=180)
    """Standard deviation of each element's fixed phase error."""
    switching_s: float = Field(0.0, ge=0, le=1)
    """Time in which the array fades from one beam to the next."""
    carrier_offset_ppm: float = Field(0.0, ge=-1000, le=1000)
    """Fixed offset of the transmitter's carrier from the receiver's."""
    carrier_spread_ppm: float = Field(0.0, ge=0, le=1000)
    """Each trial adds a further carrier offset, uniform between plus and minus this. With `sync: timed` or
    `beacon` it is drawn once for the run."""
    clock_offset_ppm: float = Field(0.0, ge=-100, le=100)
    """How much faster the transmitter's sample clock runs than the receiver's."""
    phase_noise_hz: float = Field(0.0, ge=0, le=1e6)
    """Linewidth (full width at half power) of both oscillators together, whose phase takes a random walk."""
    max_delay_s: float = Field(0.0, ge=0, le=1)
    """Each frame arrives after a delay that is uniform up to this, and no whole number of samples. With
    `sync: timed` or `beacon` it is drawn once for the run."""
    max_gap_s: float = Field(0.0, ge=0, le=1)
    """With `sync: bursts`, each gap between bursts is uniform up to this."""
    dc_offset_db: float | None = Field(None, ge=-60, le=60)
    """Power of the receiver's DC offset over that of a noise sample."""
    adc_bits: int | None = Field(None, ge=4, le=24)
    """Resolution of the ADC. Unset, it is 32 bits."""
    adc_headroom_db: float | None = Field(None, ge=0, le=140)
    """Fixes the ADC's full scale this far above the noise, so that stronger samples clip. Unset, the gain
    follows each capture's peak."""
    spurs: tuple[Spur, ...] = Field((), max_length=64)
    """Tones at the receiver."""
    bursts: NoiseBursts | None = None
    """An interferer that comes and goes."""
    coloured_noise: tuple[ColouredNoise, ...] = Field((), max_length=16)
    """Bands in which the noise is higher."""
    noise_recording: FilePath | None = None
    """A [SigMF recording](simulator.md#recorded-noise) that takes the place of the white noise. It is scaled
    so that its floor around the pilots, without spurs and bursts, is the noise that the SNR refers to."""
    iq_gain_db: float = Field(0.0, ge=-6, le=6)
    """The receiver's IQ imbalance: Q becomes g (Q cos φ - I sin φ). This is 20 log₁₀ g."""
    iq_phase_deg: float = Field(0.0, ge=-45, le=45)
    """φ of that imbalance."""
    carrier_leakage_db: float | None = Field(None, ge=-100, le=0)
    """Power of the carrier that leaks from the transmitter throughout a frame, over that of a preamble or a
    full-power sweep. It passes through the amplifier and the beam, and does not back off with the pilots."""
    compression: Compression | None = None
    """The transmitter's amplifier. Unset, it is linear."""
    synthesiser: Synthesiser | None = None
    """Phase noise that a PLL holds in bounds, beside the random walk of `phase_noise_hz`."""
    clocks: ClockSettings = Field(default_factory=ClockSettings)

    def of_the_radios(self) -> list[str]:
        """The keys in use that act on IQ samples, which a sweep that draws averages directly cannot show."""
        return [key for key in self.model_dump(exclude_defaults=True) if key not in _OF_THE_ARRAY]
