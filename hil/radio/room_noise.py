"""What the UE hears while nothing is sent: spurs and bursts, what they cost, and where the band is clear."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import fft, ndimage

from hil.config.profile import Profile
from hil.config.waveform import LARGEST_OFFSET, Waveform
from hil.errors import AttemptError
from hil.exact.arrays import Complexes, Floats, Samples
from hil.phy.cleaning.blind import Cleaned, clean
from hil.phy.cleaning.bursts import find_bursts
from hil.phy.cleaning.floor import floor_power
from hil.phy.cleaning.tones import LONGEST_FIT
from hil.phy.layout import FrameLayout
from hil.phy.noise_seen import (
    HARMFUL_DB,
    BurstsSeen,
    NoiseSeen,
    PilotBand,
    SpurSeen,
    cleaning_key,
    rounded_db,
)
from hil.radio.clock import Clock, HostClock, to_ns
from hil.radio.interfaces import FrameId, Receiver
from hil.radio.measurements import TIMEOUT_S, with_retries

_SAMPLES = 1 << 18
"""At 1 MS/s, long enough for two of a Wi-Fi access point's beacons."""
_SLOT, _BINS = 256, 1024
"""Costs are those of a slot of this many samples, worked out at this many frequencies."""
_FREQUENCIES = fft.fftfreq(_BINS)
_STEADY = 0.4
"""The share of a capture's pieces in which a spur or a band must be found. A burst has tones of its own."""
_SAME_SPUR = 1e-3  # cycles a sample
_LEAST_BURSTS = 0.02  # their mean power over the floor's; the few that noise passes for add far less
_PASSBAND = 0.4
_SHIFTS = sorted(np.arange(-14, 4) / 20, key=abs)
_HARMFUL_WHEN_CLEANED_DB = 1.0

ON_THE_AIR = "That moves the signal on the air too: stay within your licence and the converters' band."


@dataclass(frozen=True)
class RoomNoise(NoiseSeen):
    """Costs are for a slot of 256 samples, at the worst carrier offset that the waveform allows."""

    floor_dbfs: float
    """Without spurs and bursts."""
    bands_hz: tuple[tuple[float, float], ...]
    """The edges of each band in which the noise is steadily higher."""
    plain_cost_db: float
    """Without `waveform.scramble`."""
    scrambled_cost_db: float
    """With it."""
    harmful: bool
    """Whether `cost_db` is worth a warning."""
    clear_settings: dict[str, Any] = field(default_factory=dict, hash=False)
    """Keys of the profile that would move the pilots clear, if they are not and a place was found."""

    @property
    def disturbed(self) -> bool:
        return bool(self.spurs or self.bursts or self.bands_hz)

    def describe(self) -> str:
        bands = [
            f"more noise from {low / 1e3:+z.0f} to {high / 1e3:+z.0f} kHz" for low, high in self.bands_hz
        ]
        return ", and ".join([super().describe()] * bool(self.spurs or self.bursts or not bands) + bands)

    def verdict(self, waveform: Waveform) -> str:
        """What was heard, and its cost with this receiver and with the other."""
        if not self.disturbed:
            return self.summary()
        up_to = "up to " * bool(waveform.max_offset_ppm and self.cost_db)
        other = (
            f"{self.plain_cost_db:.1f} dB without"
            if waveform.cleans
            else f"{self.scrambled_cost_db:.1f} dB with"
        )
        return (
            f"{self.describe()}, over a floor of {self.floor_dbfs:.1f} dBFS. The pilots lose "
            f"{up_to}{self.cost_db:.1f} dB ({other} waveform.scramble)"
        )

    def remedy(self, waveform: Waveform) -> str:
        """The key that would make the receiver hold up, if it would."""
        helps = self.harmful and self.cost_db > self.scrambled_cost_db + 0.1
        return f"Set {cleaning_key(waveform)} to true." if helps else ""


def clock_of(backend: Any) -> Clock:
    """A virtual bench's time moves only while something waits on it."""
    clock: Clock = backend.state if backend.setup.virtual else HostClock()
    return clock


def capture(receiver: Receiver, clock: Clock, count: int, rate_hz: float, attempt: int) -> Samples:
    """This many unbroken samples, with nothing sent."""
    receiver.arm(FrameId(0, attempt, attempt), count)
    clock.sleep_ns(to_ns(count / rate_hz))
    samples = receiver.collect(TIMEOUT_S + count / rate_hz)
    if len(samples) < count:
        raise AttemptError("gap", f"The radio of `ue` delivered {len(samples)} of {count} samples.")
    return samples[:count]


def listen(receiver: Receiver, clock: Clock, profile: Profile) -> "NoiseSurvey":
    """`AttemptError` if no capture comes through whole. Each attempt is shorter than the last."""
    assert profile.ue is not None
    waveform = profile.waveform
    count = min(_SAMPLES, int(min(profile.ue.capture_s / 2, 1.0) * waveform.rate_hz))

    def attempt(number: int) -> NoiseSurvey:
        samples = capture(receiver, clock, max(count >> 2 * number, 8 * _SLOT), waveform.rate_hz, number)
        if not 0 < samples.real.var() < math.inf:
            raise AttemptError("no-noise", "The samples hold no noise at all. Raise ue.gain_db.")
        return NoiseSurvey(samples, waveform)

    return with_retries(attempt)


def retuned(profile: Profile, shift_hz: float) -> dict[str, Any]:
    """The keys that move both radios by this much."""
    radios = {"frontend": profile.frontend, "ue": profile.ue}
    return {f"{side}.frequency_hz": radio.frequency_hz + shift_hz for side, radio in radios.items() if radio}


def as_advice(settings: dict[str, Any]) -> str:
    return " and ".join(f"{key} to {value:.0f}" for key, value in settings.items())


class NoiseSurvey:
    """Of one capture of the noise alone."""

    def __init__(self, samples: Samples, waveform: Waveform) -> None:
        self._waveform = waveform
        centred = samples.astype(np.complex128) - samples.mean()
        pieces = [clean(piece) for piece in np.array_split(centred, -(-len(centred) // LONGEST_FIT))]
        weights, _, edges = find_bursts(np.abs(np.concatenate([each.toneless for each in pieces])) ** 2)
        floor = floor_power(centred, weights)
        self._added = _slot_noise(centred, _SLOT, waveform) / floor - 1
        """At each of `_FREQUENCIES`: what interference adds to the noise of plain pilots, over the floor."""
        self._scatter = 4 / math.sqrt(len(centred) // _SLOT)

        spurs, bands = _steady_spurs(pieces, floor, waveform.rate_hz), _steady_bands(pieces, waveform.rate_hz)
        bursts = _bursts(centred, edges, floor, waveform.rate_hz)
        self._disturbed = bool(spurs or bursts or bands)
        plain_db = cost_db = self.plain_cost_db(0.0, waveform.max_offset_hz)
        scrambled_db = _cleaned_cost_db(pieces) if self._disturbed else 0.0
        if waveform.cleans:
            cost_db = scrambled_db
        elif waveform.scramble:  # the code alone spreads a tone, and does nothing for a burst
            spread = _slot_noise(centred, min(FrameLayout.of(waveform).chip, _SLOT), waveform) / floor - 1
            cost_db = self._worst_db(spread, PilotBand.of(waveform, 0.0, waveform.max_offset_hz))
        self.noise = RoomNoise(
            heard_s=len(centred) / waveform.rate_hz,
            spurs=spurs,
            bursts=bursts,
            cost_db=cost_db,
            floor_dbfs=rounded_db(floor),
            bands_hz=bands,
            plain_cost_db=plain_db,
            scrambled_cost_db=scrambled_db,
            harmful=cost_db >= (_HARMFUL_WHEN_CLEANED_DB if waveform.cleans else HARMFUL_DB),
        )

    def plain_cost_db(self, shift_hz: float, doubt_hz: float) -> float:
        """For unscrambled pilots this far from their place, at the worst offset within `doubt_hz` of that."""
        return self._worst_db(self._added, PilotBand.of(self._waveform, shift_hz, doubt_hz))

    def search_cost_db(self, *, mirrored: bool = False) -> float:
        """The same over all that the doctor searches for a tone, at the pilots or at their mirror image."""
        rate_hz = self._waveform.rate_hz
        return self.plain_cost_db(-rate_hz / 2 * mirrored, LARGEST_OFFSET * rate_hz)

    def clear_shift_hz(self) -> float | None:
        """The least retuning that takes the pilots to a clear part of the band that was heard."""
        waveform = self._waveform
        for shift_hz in (round(float(shift) * waveform.rate_hz, -3) for shift in _SHIFTS):
            band = PilotBand.of(waveform, shift_hz, waveform.max_offset_hz)
            heard = max(-band.low, band.high) <= _PASSBAND + 0.01
            if heard and self.plain_cost_db(shift_hz, waveform.max_offset_hz) < HARMFUL_DB / 2:
                return shift_hz
        return None

    def _worst_db(self, added: Floats, band: PilotBand) -> float:
        if not self._disturbed:
            return 0.0
        # `added` is already a mean over the subcarriers, so only their middle ranges over the offsets.
        own = PilotBand.of(self._waveform)
        reach = (band.high - band.low - (own.high - own.low)) / 2 + 0.5 / _BINS
        from_middle = (_FREQUENCIES - (band.low + band.high) / 2 + 0.5) % 1 - 0.5
        worst = float(added[np.abs(from_middle) <= reach].max())
        return rounded_db(1 + worst) if worst > self._scatter else 0.0


def _slot_noise(samples: Complexes, length: int, waveform: Waveform) -> Floats:
    """The power of a mean over `length` samples, times `length`, for pilots at each of `_FREQUENCIES`."""
    slots = samples[: len(samples) // length * length].reshape(-1, length)
    # Through the autocorrelation, since padding every short slot to all the bins would take long.
    lags = fft.ifft((np.abs(fft.fft(slots, 2 * length)) ** 2).mean(axis=0))
    powers = (
        fft.fft(np.concatenate([lags[:length], np.zeros(_BINS - 2 * length), lags[length:]])).real / length
    )
    band = PilotBand.of(waveform)
    width = round((band.high - band.low) * _BINS) + 1
    noise: Floats = ndimage.uniform_filter1d(powers, width, mode="wrap")
    return noise


def _steady_spurs(pieces: Sequence[Cleaned], floor: float, rate_hz: float) -> tuple[SpurSeen, ...]:
    tones = sorted(
        (tone.frequency, tone.power * piece.floor, number)
        for number, piece in enumerate(pieces)
        for tone in piece.seen.tones
    )
    table, spurs = np.array(tones).reshape(-1, 3), []
    for group in np.split(table, np.flatnonzero(np.diff(table[:, 0]) > _SAME_SPUR) + 1):
        group = group[np.argsort(-group[:, 1])]
        strongest = group[np.unique(group[:, 2], return_index=True)[1]]
        if len(strongest) >= _STEADY * len(pieces):
            frequency, power, _ = np.median(strongest, axis=0)
            spurs.append(SpurSeen(round(frequency * rate_hz), rounded_db(power / floor)))
    return tuple(sorted(spurs, key=lambda spur: -spur.power_db))


def _steady_bands(pieces: Sequence[Cleaned], rate_hz: float) -> tuple[tuple[float, float], ...]:
    frequencies = fft.fftshift(_FREQUENCIES)
    found = np.zeros(_BINS)
    for band in (band for piece in pieces for band in piece.seen.bands):
        found += band.share * ((band.low <= frequencies) & (frequencies <= band.high))
    edges = np.flatnonzero(np.diff(found > 0.8 * len(pieces), prepend=False, append=False)).reshape(-1, 2)
    return tuple((low, high) for low, high in np.round((edges / _BINS - 0.5) * rate_hz, -3).tolist())


def _bursts(samples: Complexes, edges: np.ndarray, floor: float, rate_hz: float) -> BurstsSeen | None:
    powers = np.abs(samples) ** 2 / floor
    inside = np.zeros(len(samples), bool)
    for start, stop in edges:
        inside[start:stop] = True
    if inside.all() or not inside.any():
        return None
    added, share = float(powers[inside].mean() - powers[~inside].mean()), float(inside.mean())
    if added * share < _LEAST_BURSTS:
        return None
    return BurstsSeen(len(edges), int(inside.sum()) / len(edges) / rate_hz, share, rounded_db(added))


def _cleaned_cost_db(pieces: Sequence[Cleaned]) -> float:
    """A piece that lies wholly inside a burst takes that for its floor, so each is held against the quiet."""
    floors = np.array([max(piece.floor, 1e-30) for piece in pieces])
    ratios = floors / np.quantile(floors, 0.25)
    kept = np.array([piece.gains.mean() for piece in pieces]) / np.where(ratios > 1.3, ratios, 1.0)
    return max(rounded_db(1 / float(kept.mean())), 0.0)
