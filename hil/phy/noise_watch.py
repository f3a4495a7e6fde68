"""Whether a run's noise is what its policy assumes: white, Gaussian and steady, at the power that it is told.

The silence that ends each frame is studied in some of the trials. One frame's is too short to show a weak
spur, and may lie wholly inside a burst, so spectra are summed and the floor is carried from trial to trial.
Nothing here reaches a sample or a decision.

White noise cannot raise the warning. A block of 16 samples passes for a burst with a chance of 1e-12, and it
takes three; a bin passes for a spur with a chance under e^-30.
"""

import math
from collections import deque
from collections.abc import Sequence
from typing import NamedTuple

import msgspec
import numpy as np

from hil.config.waveform import Waveform
from hil.exact.arrays import Bools, Samples
from hil.phy.layout import FrameLayout
from hil.phy.noise_seen import (
    HARMFUL_DB,
    BurstsSeen,
    NoiseSeen,
    PilotBand,
    SpurSeen,
    cleaning_key,
    rounded_db,
    spur_gain,
)

DISTURBED = "The noise is disturbed"
"""How the warning begins."""
WATCHED_SAMPLES = 4096
"""The most silence that is studied in one trial."""

_FIRST_TRIALS, _EVERY = 128, 8
_BLOCK, _BINS = 16, 64
_BURST_OVER_FLOOR, _FEWEST_BURSTS = 4.0, 3
_FLOORS_KEPT = 128
_RECENT = 512
"""Watched trials after which the warning's sums start afresh, so that a quiet night cannot dilute them."""
_WINDOW = (np.hanning(_BINS + 1)[:-1] / math.sqrt(3 * _BINS / 8)).astype(np.float32)
"""White noise gives each bin the power of a sample, and a tone gives them `_BINS` times its own in all."""
_NEIGHBOURS = (np.arange(_BINS)[:, None] + np.r_[-6:-2, 3:7]) % _BINS
_SPUR_EXPONENT, _LEAST_SPUR = 30.0, 1.12
_MISTOLD_DB, _SPECTRA_TO_TELL = 1.5, 512
_COSTLY_WHEN_CLEANED_DB = 3.0


class HeardRound(NamedTuple):
    samples: Samples
    """The capture or its end. Nothing, if the rounds before it had silence enough."""
    repetitions: Sequence[int]
    offset_hz: float
    noise_power: float
    """Of a pilot, as the receiver measured it."""
    slot_noise: Sequence[float] = ()
    """The factor by which cleaning left each slot noisier, if it did."""


class NoiseSums(msgspec.Struct, array_like=True):
    """Sums over the silence of one trial, or of many. Powers are over the floor's."""

    floor: float = 0.0
    """The power of a sample in the quieter half of this trial's silence, in the receiver's units."""
    spectrum: tuple[float, ...] = (0.0,) * _BINS
    """Of the stretches that hold no burst."""
    spectra: int = 0
    told: float = 0.0
    """For each of those, the noise density that the receiver reported, unless a burst had raised it."""
    samples: int = 0
    bursts: int = 0
    burst_edges: int = 0
    burst_samples: int = 0
    burst_energy: float = 0.0
    burst_energy_at_pilots: float = 0.0
    slots: int = 0
    pilots: int = 0
    useful_pilots: float = 0.0
    """The number that would give the same SNR with no interference to clean away."""
    offset_hz: float = 0.0
    """The carrier offset of each slot."""

    def add(self, other: "NoiseSums") -> None:
        self.spectrum = tuple(map(sum, zip(self.spectrum, other.spectrum, strict=True)))
        for name in self.__struct_fields__[2:]:
            setattr(self, name, getattr(self, name) + getattr(other, name))


class NoiseWatch:
    """`study` changes nothing, and `add` takes what was stored, so a resumed run has the same state."""

    def __init__(self, waveform: Waveform, *, steady_gain: bool = True) -> None:
        """Without `steady_gain`, captures cannot be compared, and each is held against its own floor."""
        self._waveform, self._layout = waveform, FrameLayout.of(waveform)
        self._floors: deque[float] = deque(maxlen=_FLOORS_KEPT if steady_gain else 0)
        self._whole, self._recent, self._added = NoiseSums(), NoiseSums(), 0
        self.warned = False

    def wants(self, trial: int) -> bool:
        return trial < _FIRST_TRIALS or trial % _EVERY == 0

    def study(self, rounds: Sequence[HeardRound]) -> NoiseSums | None:
        """None if the trial had too little silence."""
        usual = sorted(self._floors)[len(self._floors) // 4] if self._floors else None
        sums, spectrum, floors = NoiseSums(), np.zeros(_BINS), []
        for heard in rounds:
            counts = heard.repetitions
            length = min(self._layout.silence(len(counts), sum(counts)), WATCHED_SAMPLES - sums.samples)
            if min(length, len(heard.samples)) < _BINS:
                continue
            silence = heard.samples[-(length - length % _BINS) :]
            blocks = silence.reshape(-1, _BLOCK)
            levels = blocks.var(axis=1, ddof=1)  # which needs no estimate of the DC offset
            floors.append(float(np.sort(levels)[len(levels) // 2]))
            if not (floor := usual or floors[-1]):
                return None
            loud = levels > _BURST_OVER_FLOOR * floor
            if loud.any():
                self._count_bursts(sums, blocks[loud] / math.sqrt(floor), loud, heard.offset_hz)
            quiet = silence.reshape(-1, _BINS)[~loud.reshape(-1, _BINS // _BLOCK).any(axis=1)]
            if len(quiet):
                bins = np.fft.fft((quiet - quiet.mean()) * _WINDOW)
                spectrum += np.square(np.abs(bins)).sum(axis=0) / floor
                sums.spectra += len(quiet)
                told = 1.0 if loud.any() else heard.noise_power * self._layout.symbol / floor
                sums.told += len(quiet) * told
            sums.samples += len(silence)
            sums.slots += len(counts)
            sums.pilots += sum(counts)
            sums.useful_pilots += float(np.divide(counts, heard.slot_noise or 1.0).sum())
            sums.offset_hz += len(counts) * heard.offset_hz
        if not floors:
            return None
        sums.floor, sums.spectrum = sorted(floors)[len(floors) // 2], tuple(spectrum.tolist())
        return sums

    def _count_bursts(self, sums: NoiseSums, blocks: Samples, loud: Bools, offset_hz: float) -> None:
        edges = int(np.count_nonzero(np.diff(loud)))
        sums.bursts += (edges + int(loud[0]) + int(loud[-1])) // 2
        sums.burst_edges += edges
        # A burst fills half of the block in which it begins or ends, on average.
        sums.burst_samples += max(blocks.size - edges * _BLOCK // 2, len(blocks))
        sums.burst_energy += _BLOCK * float((blocks.var(axis=1, ddof=1) - 1).sum())
        tone = np.exp(-2j * np.pi * (0.25 + offset_hz / self._waveform.rate_hz) * np.arange(_BLOCK))
        at_pilots = np.square(np.abs((blocks * tone).sum(axis=1))).sum()
        sums.burst_energy_at_pilots += float(at_pilots) - blocks.size

    def add(self, sums: NoiseSums) -> None:
        if self._added % _RECENT == 0:
            self._recent = NoiseSums()
        self._added += 1
        self._floors.append(sums.floor)
        self._whole.add(sums)
        self._recent.add(sums)

    @property
    def seen(self) -> NoiseSeen | None:
        """In the whole run so far."""
        return self._judge(self._whole) if self._added else None

    def culprit(self) -> str:
        """For an error that would otherwise blame the bench: the recent interference, if it does harm."""
        if not self._added or (seen := self._judge(self._recent)).cost_db < HARMFUL_DB:
            return ""
        return seen.describe()

    def warning(self) -> str:
        """Once, when the recent noise gives cause. Ask after each `add`."""
        if self.warned or self._added % 4:
            return ""
        seen, waveform = self._judge(self._recent), self._waveform
        what = f"{seen.describe()}, at a cost of about {seen.cost_db:.1f} dB"
        clear = "`hil doctor` looks for a clear frequency."
        if waveform.cleans:
            self.warned = seen.cost_db >= _COSTLY_WHEN_CLEANED_DB
            return f"{DISTURBED}: {what} even after cleaning. {clear}" * self.warned
        mistold_db = self._mistold_db(self._recent)
        if seen.cost_db < HARMFUL_DB:
            if abs(mistold_db) < _MISTOLD_DB:
                return ""
            what = (
                f"at the pilots it is {abs(mistold_db):.1f} dB {'stronger' if mistold_db > 0 else 'weaker'} "
                f"than the UE reports ({seen.describe()})"
            )
        self.warned = True
        return (
            f"{DISTURBED}: {what}. The policy assumes steady white noise, so its choices and its confidence "
            f"are not to be trusted. Start again with --set {cleaning_key(waveform)}=true. {clear}"
        )

    def _judge(self, sums: NoiseSums) -> NoiseSeen:
        waveform, rate_hz = self._waveform, self._waveform.rate_hz
        spurs = _spurs(sums, sums.offset_hz / sums.slots / rate_hz)
        band = PilotBand.of(waveform, sums.offset_hz / sums.slots)
        coherent = self._layout.chip if waveform.scramble else sums.pilots / sums.slots * self._layout.symbol
        added = sum(power * spur_gain(band.distance(at), coherent) for power, at in spurs)
        added /= waveform.subcarriers
        bursts = None
        if sums.bursts >= _FEWEST_BURSTS:
            # Bursts were found against a level that includes the spurs. The spectrum's median does not.
            floor = float(np.median(sums.spectrum)) / max(sums.spectra, 1) or 1.0
            added += max(sums.burst_energy_at_pilots, 0.0) / sums.samples / floor
            bursts = BurstsSeen(
                sums.bursts,
                2 * sums.burst_samples / sums.burst_edges / rate_hz if sums.burst_edges > 1 else None,
                sums.burst_samples / sums.samples,
                rounded_db(sums.burst_energy / sums.burst_samples / floor),
            )
        return NoiseSeen(
            sums.samples / rate_hz,
            tuple(SpurSeen(round(at * rate_hz), rounded_db(power)) for power, at in spurs),
            bursts,
            rounded_db(sums.pilots / sums.useful_pilots if waveform.cleans else 1 + added),
        )

    def _mistold_db(self, sums: NoiseSums) -> float:
        """The noise density at the pilots over that reported, as with coloured noise or a far, loud spur."""
        if sums.spectra < _SPECTRA_TO_TELL or not sums.told:
            return 0.0
        band = PilotBand.of(self._waveform, sums.offset_hz / sums.slots)
        near = [power for at, power in enumerate(sums.spectrum) if band.distance(at / _BINS) < 1.5 / _BINS]
        return rounded_db(sum(near) / len(near) / sums.told)


def _spurs(sums: NoiseSums, carrier: float) -> list[tuple[float, float]]:
    """Each one's power over the floor and its frequency in cycles a sample, the strongest first.

    Those at DC, and at the transmitter's `carrier`, which leaks, are the radios' own and far from the pilots.
    """
    spectrum = np.array(sums.spectrum)
    if not spectrum.min() > 0:
        return []
    # Against the higher side, and just beyond a tone's own bins: the edge of a noisy band is no spur.
    around = np.median(spectrum[_NEIGHBOURS].reshape(_BINS, 2, -1), axis=2).max(axis=1)
    ratios = spectrum / np.maximum(around, np.maximum(np.roll(spectrum, 3), np.roll(spectrum, -3)))
    # Chernoff's bound for a mean of M exponentials. The neighbours' own noise leaves about half of M.
    clear = (ratios > _LEAST_SPUR) & (sums.spectra / 2 * (ratios - 1 - np.log(ratios)) > _SPUR_EXPONENT)
    peaks = clear & (spectrum > np.roll(spectrum, 1)) & (spectrum >= np.roll(spectrum, -1))
    found, steps, floor = [], np.arange(-2, 3), np.median(spectrum)
    for peak in np.flatnonzero(peaks):
        excess = np.maximum(spectrum[(peak + steps) % _BINS] - around[peak], 0.0)
        below, top, above = np.sqrt(excess[1:4])
        between = 2 * (above - below) / (below + 2 * top + above)  # exact for a tone under a Hann window
        at = float(((peak + between) / _BINS + 0.5) % 1 - 0.5)
        if min(abs(at), abs(at - carrier)) > 1.5 / _BINS:
            found.append((float(excess.sum() / floor) / _BINS, at))
    return sorted(found, reverse=True)
