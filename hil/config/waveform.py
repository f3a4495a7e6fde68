"""The frame that crosses the air."""

import math
from typing import Literal, Self

from pydantic import Field, PrivateAttr, model_validator

from hil.config.scenario import Scenario
from hil.config.section import Section

LARGEST_OFFSET = 1 / 8
"""Beyond this share of the sample rate, a carrier offset pushes pilots towards DC or the filter's edge."""
LIGHT_M_PER_S = 299_792_458.0
_USUAL_TOP_KMH = 120.0
_LONGEST_GUARD = 1 << 20
LONGEST_CHIRP = 1 << 14
LONGEST_DELAY = 1 << 16


class Waveform(Section):
    """Shared by the front end and the UE."""

    rate_hz: float = Field(1e6, gt=0, le=1e10)
    """Sample rate."""
    carrier_hz: float = Field(28e9, gt=0, le=1e12)
    """Frequency on the air, after any converter."""
    sync: Literal["shared", "preamble", "bursts", "timed", "beacon"] = "shared"
    """How the UE finds the slots. `shared`: by a common clock, which only the simulator has. `preamble`:
    by searching for one continuous frame. `bursts`: each slot is a burst of its own, at an unknown time.
    `timed`: at a time that both ends know, on radios that share 10 MHz and PPS. `beacon`: the same on
    radios with clocks of their own, which are tracked. The last two send nothing stronger than a pilot."""
    max_offset_ppm: float = Field(2.0, ge=0, le=1000)
    """The largest carrier offset to expect. It must fit in the eighth of `rate_hz` that the UE searches.
    0 says that both ends and their converters share a reference, and a UE at rest then corrects nothing."""
    max_speed_kmh: float | None = Field(None, ge=0, le=1000)
    """The highest speed of [a UE that moves](waveform.md#a-ue-that-moves), whose Doppler shifts the receiver
    then follows. Unset, it is 0, or with `scenario.motion` it is `scenario.speed_kmh`, or else 120."""
    pilot_backoff_db: float = Field(20.0, ge=0, le=60)
    """How far the pilots' power lies below the preamble's. Full-power sweeps do not back off."""
    chirp_samples: int | None = Field(None, ge=128, le=LONGEST_CHIRP, multiple_of=32)
    """Length of each of the preamble's three parts. Doubling it finds frames that are 3 dB weaker.
    Unset, it is 256, or 16 OFDM symbols if that is longer."""
    guard_s: float | None = Field(None, ge=0, le=1)
    """Silence before each slot, in which the beam switches. Unset, it is 32 samples, or none with
    `sync: shared`."""
    samples_per_pilot: Literal[1, 4, 8, 16, 32, 64] | None = None
    """Length of a pilot, for each subcarrier. Doubling it adds 3 dB to a pilot's SNR on a bench. Unset, it
    is 4, or 1 for a single carrier with `sync: shared`."""
    silent_pilots: int = Field(1024, ge=16, le=1 << 16)
    """Silent pilots at the end of a frame, counting each subcarrier. The relative error of the noise
    estimate is one over the square root of this, and 1.7 times that for a single carrier on radios. With
    `timed` and `beacon` they are gathered over many frames, each with a quarter as many as it has pilots."""
    false_lock_probability: float = Field(1e-6, ge=1e-30, le=0.1)
    """The chance that noise passes for a slot's code, each time that it has passed for the chirps. A larger
    value finds weaker frames. Also the chance that one search for a beacon locks to noise."""
    clip_level: float = Field(0.98, gt=0, le=1)
    """The share of full scale at which I or Q counts as clipped."""
    subcarriers: int = Field(1, ge=1, le=1024)
    """More than 1 makes each pilot an OFDM symbol."""
    cyclic_prefix_samples: int | None = Field(None, ge=0, le=1 << 16)
    """Cyclic extension at each end of a slot's run of symbols. Unset, it is one symbol, or none for a single
    carrier."""
    bandwidth_hz: float = Field(500e6, gt=0, le=1e11)
    """The band over which simulated channels are sampled, at `subcarriers` evenly spaced frequencies."""
    coherent_rounds: bool | None = None
    """Whether phase holds between the rounds of an alignment. Unset, it does with `sync: shared`, and with
    `timed` for a single carrier if `max_offset_ppm` is 0. It never does for a UE that moves."""
    max_delay_s: float = Field(5e-4, gt=0, le=1)
    """With `timed` and `beacon`: the fixed delay of filters and cables is searched for up to this."""
    acquire_s: float = Field(1.0, gt=0, le=3600)
    """With `timed` and `beacon`: the airtime after which a search for the beacon gives up, and its trial
    fails. A search ends as soon as it has found the beacon."""
    wander_ppb: float = Field(1.0, ge=0, le=1000)
    """With `timed` and `beacon`: the standard deviation by which the two ends' frequencies part in a second,
    taken as a random walk. The default suits two TCXOs. Tracking assumes more while it meets more."""
    check_every: int | None = Field(None, ge=1, le=100_000)
    """With `timed` and `beacon`: the most alignments between two beacons, and so about the most that a lost
    lock leaves unscored. Unset, it is 200 for `timed` and 40 for `beacon`, or twice that on a very
    weak link."""
    scramble: bool = False
    """Put pilots, slot codes and beacons under a pseudo-random code that changes from frame to frame, so that
    no tone, stale capture or neighbouring bench adds up as signal."""
    scramble_id: int = Field(0, ge=0, lt=1 << 32)
    """Chooses the codes. Give each bench in a room its own."""
    clean_captures: bool | None = None
    """Whether the UE blanks bursts and removes tones before it measures. Unset, it does with `scramble`."""

    # Not stored, so that it follows the scenario when that changes.
    _implied_speed_kmh: float = PrivateAttr(0.0)

    def in_scenario(self, scenario: Scenario) -> Self:
        """With the speed that the scenario implies. Raises `ValueError` if it cannot serve there."""
        speed_kmh = (scenario.speed_kmh or _USUAL_TOP_KMH) if scenario.motion else 0.0
        if speed_kmh == self._implied_speed_kmh:
            return self
        copy = self.model_copy()
        copy._implied_speed_kmh = speed_kmh
        copy._check_motion()
        return copy

    @property
    def top_speed_kmh(self) -> float:
        return self._implied_speed_kmh if self.max_speed_kmh is None else self.max_speed_kmh

    @property
    def moves(self) -> bool:
        """Whether the receiver allows for Doppler shifts."""
        return self.top_speed_kmh > 0

    @property
    def corrects_offset(self) -> bool:
        return self.max_offset_ppm > 0 or self.moves

    @property
    def max_doppler_hz(self) -> float:
        return self.top_speed_kmh / 3.6 * self.carrier_hz / LIGHT_M_PER_S

    @property
    def cleans(self) -> bool:
        return self.scramble if self.clean_captures is None else self.clean_captures

    @property
    def scheduled(self) -> bool:
        """Whether both ends know the time of each frame, so that none has a preamble."""
        return self.sync in ("timed", "beacon")

    @property
    def coherent(self) -> bool:
        if self.coherent_rounds is not None:
            return self.coherent_rounds
        if self.max_speed_kmh or self._implied_speed_kmh:
            return False
        return self.sync == "shared" or (self.sync, self.max_offset_ppm, self.subcarriers) == ("timed", 0, 1)

    @property
    def frequencies_hz(self) -> tuple[float, ...]:
        """Offsets from the carrier at which a simulated channel is sampled, one for each subcarrier."""
        count = self.subcarriers
        return tuple((k - count // 2) * self.bandwidth_hz / count for k in range(count))

    @property
    def max_offset_hz(self) -> float:
        return self.max_offset_ppm * self.carrier_hz / 1e6

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.samples_per_pilot == 1 and self.subcarriers > 1:
            raise ValueError("samples_per_pilot: 1 would put a subcarrier on DC. Use 4 or more.")
        if self.guard_s is not None and self.guard_s * self.rate_hz > _LONGEST_GUARD:
            raise ValueError(
                f"guard_s: {self.guard_s:g} is more than {_LONGEST_GUARD} samples before every slot. It is "
                "in seconds; for an array that steers this slowly, use `sync: bursts`."
            )
        self._check_motion()
        if self.sync == "shared":
            return self
        if self.max_offset_hz > LARGEST_OFFSET * self.rate_hz:
            raise ValueError(
                f"max_offset_ppm: {self.max_offset_ppm:g} is {self.max_offset_hz / 1e3:g} kHz at this "
                f"carrier, more than an eighth of the sample rate. Raise rate_hz to "
                f"{self.max_offset_hz / LARGEST_OFFSET:.0f} or more, or lower max_offset_ppm."
            )
        if self.coherent and self.max_offset_ppm > 0:
            raise ValueError(
                "coherent_rounds: phase cannot hold between rounds across an unknown carrier offset. Set "
                "max_offset_ppm: 0 if both ends share a reference, or remove coherent_rounds."
            )
        if self.coherent and self.subcarriers > 1:
            raise ValueError(
                "coherent_rounds: with several subcarriers the UE may lock to another echo in each round, "
                "which turns their phases. Remove coherent_rounds."
            )
        if self.scheduled:
            return self._check_scheduled()
        symbol = self.subcarriers * (self.samples_per_pilot or 4)
        if 2 * symbol > (self.chirp_samples or LONGEST_CHIRP):
            raise ValueError(
                f"A pilot of {symbol} samples needs chirp_samples of at least {2 * symbol} (the limit is "
                f"{LONGEST_CHIRP}). Raise chirp_samples, or lower subcarriers or samples_per_pilot."
            )
        return self

    def _check_motion(self) -> None:
        if self.coherent_rounds and (self.max_speed_kmh or self._implied_speed_kmh):
            raise ValueError(
                "coherent_rounds: phase cannot hold between rounds while the UE moves. Remove "
                "waveform.coherent_rounds."
            )
        widest_hz = self.max_offset_hz + self.max_doppler_hz
        if self.moves and self.sync != "shared" and widest_hz > LARGEST_OFFSET * self.rate_hz:
            raise ValueError(
                f"max_speed_kmh: at {self.top_speed_kmh:g} km/h the carrier may be {widest_hz / 1e3:.3g} kHz "
                f"off, more than an eighth of the sample rate. Raise waveform.rate_hz to "
                f"{math.ceil(widest_hz / LARGEST_OFFSET)} or more, or lower waveform.max_offset_ppm."
            )

    def _check_scheduled(self) -> Self:
        if self.samples_per_pilot == 1:
            raise ValueError(
                f"samples_per_pilot: `sync: {self.sync}` needs 4 or more, to tell a tone from DC."
            )
        if self.max_delay_s * self.rate_hz > LONGEST_DELAY:
            raise ValueError(
                f"max_delay_s: {self.max_delay_s:g} is more than {LONGEST_DELAY} samples to search. It is in "
                f"seconds: use {LONGEST_DELAY / self.rate_hz:.2g} or less."
            )
        if self.sync == "beacon" and self.coherent:
            raise ValueError(
                "coherent_rounds: phase cannot hold between radios with clocks of their own. Use "
                "`sync: timed` on a shared reference, or remove coherent_rounds."
            )
        return self
