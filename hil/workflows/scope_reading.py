"""What the scope makes of one sweep: powers, the spectrum, the converter's headroom, and what to change."""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass, fields
from typing import Any

import numpy as np

from hil.config.profile import Profile
from hil.config.setup import Setup
from hil.config.waveform import Waveform
from hil.exact.arrays import Floats, Ints, Samples
from hil.files.display import Tabular
from hil.phy.layout import FrameLayout
from hil.radio.measurements import SHARED_REFERENCE_HZ
from hil.radio.room_noise import ON_THE_AIR, RoomNoise, as_advice
from hil.workflows.sounding import HeardBeams

_BINS = 128
_LEAST_HEADROOM_DB, _WANTED_HEADROOM_DB = 3.0, 10.0
_QUIETEST_DBFS = -65.0
"""Noise of about one step of a 12-bit converter. Below it, the converter's own noise takes over."""


@dataclass(frozen=True)
class ScopeReading(Tabular):
    """One sweep, at full power. Levels are against the converter's full scale."""

    sweep: int
    """From 1."""
    beams: Ints
    """Those measured. If `paired`, each is the UE's beam times `base_station_beams`, plus the other."""
    paired: bool
    base_station_beams: int
    power_dbfs: Floats
    """Of each. NaN for one that was not heard."""
    best_beam: int | None
    pilot_snr_db: float | None
    """What a run's pilot would have on the best beam, which is after `waveform.pilot_backoff_db`."""
    noise_dbfs: float
    headroom_db: float
    """From the largest I or Q to full scale."""
    clipped: int
    """Values of I or Q at `waveform.clip_level` or above."""
    offset_hz: float | None
    offset_ppm: float | None
    frequencies_hz: Floats
    """From the carrier."""
    spectrum_dbfs: Floats
    """In each bin, during the best beam's pilots. If no beam was heard, during the whole capture."""
    silence_dbfs: Floats
    """The same while nothing is sent."""
    warnings: tuple[str, ...]
    noise: RoomNoise | None = None
    """Spurs and bursts, from the last time that the transmitter was turned off to listen."""

    def _records(self) -> list[dict[str, Any]]:
        return [{key: value for key, value in vars(self).items() if not isinstance(value, np.ndarray)}]

    def as_dict(self) -> dict[str, Any]:
        """Plain values for JSON, with None for NaN."""

        def plain(value: Any) -> Any:
            if isinstance(value, np.ndarray):
                return [None if math.isnan(each) else round(each, 2) for each in value.tolist()]
            return asdict(value) if isinstance(value, RoomNoise) else value

        return {field.name: plain(getattr(self, field.name)) for field in fields(self)}


def read_sweep(
    sweep: int, soundings: Sequence[HeardBeams], setup: Setup, noise: RoomNoise | None = None
) -> ScopeReading:
    waveform, profile, codebook = setup.pipeline.waveform, setup.profile, setup.pipeline.codebook()
    assert profile is not None
    beams = np.concatenate([each.beams for each in soundings])
    powers = np.concatenate([np.where(each.heard, each.powers, np.nan) for each in soundings])
    loudest = max(soundings, key=lambda each: (each.powers * each.heard).max())
    levels = np.abs(np.concatenate([each.samples for each in soundings]).view(np.float32))
    silence = loudest.samples[-FrameLayout.of(waveform).silence(len(loudest.beams)) :]
    noise_dbfs, headroom_db = float(_db(silence.var())), -float(_db(levels.max() ** 2))
    clipped = int(np.count_nonzero(levels >= waveform.clip_level))

    best = snr_db = offset_hz = None
    signal = loudest.samples
    if loudest.heard.any():
        slot = int((loudest.powers * loudest.heard).argmax())
        best, offset_hz = int(loudest.beams[slot]), loudest.reception.offset_hz
        snr_db = float(_db(loudest.powers[slot] / loudest.noise)) - waveform.pilot_backoff_db
        start, length = loudest.reception.spans[slot]
        signal = signal[start : start + length]
    link = _link_advice(offset_hz, waveform)
    if link and noise and noise.harmful:
        link = f"{link.partition('. ')[0]}, perhaps because of the interference."
    advice = _gain_advice(clipped, headroom_db, noise_dbfs, profile), _noise_advice(noise, waveform), link
    return ScopeReading(
        sweep=sweep,
        beams=beams,
        paired=codebook.ue is not None,
        base_station_beams=codebook.base_station.beams,
        power_dbfs=_db(powers),
        best_beam=best,
        pilot_snr_db=snr_db,
        noise_dbfs=noise_dbfs,
        headroom_db=max(0.0, headroom_db),
        clipped=clipped,
        offset_hz=offset_hz,
        offset_ppm=None if offset_hz is None else offset_hz / waveform.carrier_hz * 1e6,
        frequencies_hz=np.linspace(-waveform.rate_hz / 2, waveform.rate_hz / 2, _BINS, endpoint=False),
        spectrum_dbfs=_spectrum(signal),
        silence_dbfs=_spectrum(silence),
        warnings=tuple(filter(None, advice)),
        noise=noise,
    )


def _gain_advice(clipped: int, headroom_db: float, noise_dbfs: float, profile: Profile) -> str:
    """The receive gain costs no SNR while the noise stays above the converter's own, so it goes first."""
    assert profile.frontend is not None and profile.ue is not None
    if not clipped and headroom_db >= _LEAST_HEADROOM_DB:
        spare_db = min(headroom_db - _WANTED_HEADROOM_DB, _QUIETEST_DBFS + 10 - noise_dbfs)
        if noise_dbfs < _QUIETEST_DBFS - 10 and spare_db >= 3:
            return (
                f"The noise is only {noise_dbfs:.0f} dBFS, so weak pilots may be rounded away. Raise "
                f"ue.gain_db from {profile.ue.gain_db:g} to {profile.ue.gain_db + round(spare_db):g}."
            )
        return ""
    excess_db = round(_WANTED_HEADROOM_DB - max(headroom_db, 0))
    side = "ue" if noise_dbfs - excess_db >= _QUIETEST_DBFS else "frontend"
    gain_db = getattr(profile, side).gain_db
    what = (
        "The receiver clips, so strong beams read too low" if clipped else "The receiver is close to clipping"
    )
    return (
        f"{what}. Lower {side}.gain_db from {gain_db:g} to "
        f"{gain_db - excess_db:g}{' or less' * bool(clipped)}"
        + (", since the noise is too weak to lower ue.gain_db." if side == "frontend" else ".")
    )


def _noise_advice(noise: RoomNoise | None, waveform: Waveform) -> str:
    if noise is None or not noise.harmful:
        return ""
    clear = "No part of this band is clear. `hil doctor` listens on other frequencies."
    if noise.clear_settings:
        clear = (
            f"For a clear part of the band, set {as_advice(noise.clear_settings)}. {ON_THE_AIR} "
            "A spur that the receiver makes may follow the tuning; `hil doctor` tries that out."
        )
    return " ".join(
        filter(None, [f"Interference: {noise.verdict(waveform)}.", noise.remedy(waveform), clear])
    )


def _link_advice(offset_hz: float | None, waveform: Waveform) -> str:
    if offset_hz is None:
        return (
            "No beam is heard. Point the antennas at each other, and check the converters and both gain_db."
        )
    if abs(offset_hz) > max(waveform.max_offset_hz, SHARED_REFERENCE_HZ):
        return (
            f"The carrier offset is beyond waveform.max_offset_ppm of {waveform.max_offset_ppm:g}. Raise "
            f"that, or give radios and converters one reference."
        )
    return ""


def _spectrum(samples: Samples) -> Floats:
    """Welch's method with a Hann window, scaled so that a tone on a bin reads its own power."""
    samples = np.pad(samples, (0, max(_BINS - len(samples), 0)))
    window = np.hanning(_BINS + 1)[:-1]
    pieces = np.lib.stride_tricks.sliding_window_view(samples, _BINS)[:: _BINS // 2]
    return _db(np.fft.fftshift((np.abs(np.fft.fft(pieces * window) / window.sum()) ** 2).mean(axis=0)))


def _db(powers: Any) -> Floats:
    return 10 * np.log10(np.maximum(np.asarray(powers, np.float64), 1e-20))
