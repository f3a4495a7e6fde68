"""The beacon, which is no stronger than a pilot, and what the UE measures of one.

A plain beacon is the pilots' tone. It needs no timing, and one Fourier transform tries every carrier offset.
A coded one is that tone under pseudo-random QPSK, which gives the time as well. Both are added coherently
within a block, and by their power from one block to the next.

With `waveform.scramble` each coded beacon has a new code, and each correlation is divided by the energy of
the chips that it summed. Whatever the capture holds, if it does not depend on the code, the result is then no
likelier to be large than in white noise. So the search's bound on false locks holds in any interference.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from hil.config.waveform import Waveform
from hil.exact import maths, streams
from hil.exact.arrays import Complexes, Floats, Samples
from hil.phy.cleaning.blind import clean
from hil.phy.frame import Frame, Segment
from hil.phy.pilots import Pilots
from hil.phy.sync.blame import named
from hil.phy.sync.noise_floor import NoiseFloor, no_noise
from hil.phy.transforms import convolve_integers, dft, to_integers

CHIP = 4
"""Samples in a chip of the code."""
LONGEST_BLOCK = 1 << 16
LONGEST_REACH = 1 << 17
MOST_CODED_STEPS = 24
_LONGEST_BEACON = 1 << 20
_SYMBOLS = np.array([1, 1j, -1, -1j])
_SAMPLE_BITS = 16
_KERNEL_SCALE = 256.0
_FEW_LAGS, _PIECE = 64, 64
"""Up to so many lags, plain sums beat the FFT. They go in pieces that fit the cache and one thread."""


class Beacon(NamedTuple):
    """One transmission on one beam, and where the UE looks for it. Lengths are in samples."""

    coded: bool
    block: int
    """A power of two."""
    blocks: int
    reach: int
    """Half the width of the delay search."""
    offset_hz: float
    steps: int
    """The offsets that are tried lie up to this many times `step` on either side of `offset_hz`."""
    quiet: int = 0
    """Silence to measure after it."""
    key: int = 0
    """Draws the code. It is 0 without `waveform.scramble`."""
    hop: int = 0
    """The steps by which a plain beacon lies above the pilots' frequency."""
    muted: bool = False
    """Nothing is sent, and the UE says what else it hears."""

    @property
    def step(self) -> float:
        """In cycles a sample."""
        return 1 / ((4 if self.coded else 2) * self.block)

    @property
    def sent(self) -> int:
        """A plain beacon outlasts the capture, whereas the capture outlasts a coded one."""
        return self.block * self.blocks + (0 if self.coded else 2 * self.reach)

    @property
    def captured(self) -> int:
        return self.block * self.blocks + (2 * self.reach if self.coded else 0) + self.quiet

    @property
    def capture_from(self) -> int:
        """The capture's start, counted from the beacon's expected arrival."""
        return -self.reach if self.coded else self.reach

    @property
    def shape(self) -> tuple[int, int]:
        """The offsets and the lags that are tried."""
        return 2 * self.steps + 1, 2 * self.reach + 1 if self.coded else 1

    @property
    def sensible(self) -> bool:
        return (
            64 <= self.block <= LONGEST_BLOCK
            and self.block.bit_count() == 1
            and 0 < self.block * self.blocks <= _LONGEST_BEACON
            and 0 <= self.reach <= LONGEST_REACH
            and 0 <= self.steps <= (MOST_CODED_STEPS if self.coded else self.block // 2)
            and 0 <= self.quiet <= _LONGEST_BEACON * 8
            and 0 <= self.key < 1 << 63
            and abs(self.hop) <= self.steps
            and math.isfinite(self.offset_hz)
        )


def most_blocks(block: int) -> int:
    return _LONGEST_BEACON // block


class Sounding(NamedTuple):
    energies: Floats
    """(offsets, lags) summed over the blocks. Noise alone gives each block 1 on average."""
    centre: complex
    """The coherent sum at the expected offset and lag, with noise of power 1. Of a coded beacon only."""
    floor: NoiseFloor | None = None
    interference: str = ""
    """What a muted beacon's capture held beside noise, in words."""


def beacon_frame(beacon: Beacon, amplitude: float) -> Frame:
    samples = np.zeros(beacon.sent + 1, dtype=np.complex64)
    wave = _wave(beacon.sent, beacon.coded, beacon.key)
    if beacon.hop:
        wave = maths.multiply(wave, maths.phasor(np.arange(beacon.sent) * (beacon.hop * beacon.step)))
    if not beacon.muted:
        samples[:-1] = wave * amplitude
    return Frame(samples, (Segment(0, len(samples), 0),))


def sound(samples: Samples, beacon: Beacon, waveform: Waveform, pilots: Pilots) -> Sounding:
    capture, offset = samples.astype(np.complex128), beacon.offset_hz / waveform.rate_hz
    floor = None
    if beacon.muted:
        return Sounding(np.zeros(beacon.shape), 0j, None, named(clean(capture).seen, waveform.rate_hz))
    if beacon.quiet:
        floor = NoiseFloor().updated(capture[-beacon.quiet :], pilots, offset, 0)
        capture = capture[: -beacon.quiet]
    total = complex(capture.sum())
    capture -= complex(total.real / len(capture), total.imag / len(capture))
    if waveform.cleans:
        capture = clean(capture).samples if beacon.coded else _with_tones(capture, beacon)
    derotated = maths.multiply(capture, maths.phasor(np.arange(len(capture)) * -offset))
    unsteady = waveform.scramble or waveform.cleans
    if beacon.coded:
        return Sounding(*_correlate(derotated, beacon, unsteady), floor)
    return Sounding(_spectrum(derotated, beacon, unsteady), 0j, floor)


def _with_tones(capture: Complexes, beacon: Beacon) -> Complexes:
    """Cleaned, but with its tones put back, since the plain beacon may be one of them.

    They come back under a Hann window of mean 1, so that a strong spur's sidelobes hide nothing.
    """
    cleaned = clean(capture)
    window = 1 - maths.phasor(np.arange(len(capture)) / beacon.block).real
    return cleaned.samples + (capture - cleaned.toneless) * window


def _wave(length: int, coded: bool, key: int = 0) -> Complexes:
    quarters = np.arange(length)
    if coded:
        chips = (streams.uniforms(0, "beacon code", [key], length // CHIP)[0] * 4).astype(np.int64)
        quarters += chips.repeat(CHIP)
    return _SYMBOLS[quarters & 3]


def _spectrum(derotated: Complexes, beacon: Beacon, each_block: bool) -> Floats:
    """`each_block` measures the noise in each block, and not over the whole capture."""
    size = 2 * beacon.block
    padded = np.zeros((beacon.blocks, size), dtype=np.complex128)
    padded[:, : beacon.block] = derotated.reshape(beacon.blocks, -1)
    powers = maths.power(dft(padded))
    # The median of the pilots' band is the noise, whatever tones stand in it.
    noise = float(np.median(powers[:, size // 8 : 3 * size // 8])) / maths.LN2
    if noise == 0:
        raise no_noise()
    bins = size // 4 + np.arange(-beacon.steps, beacon.steps + 1)
    if each_block:
        medians = np.median(powers[:, size // 8 : 3 * size // 8], axis=1, keepdims=True)
        return (powers[:, bins] * (maths.LN2 / np.maximum(medians, 1e-9 * noise))).sum(0)[:, None]
    return powers[:, bins].sum(0)[:, None] / noise


def _correlate(derotated: Complexes, beacon: Beacon, each_lag: bool) -> tuple[Floats, complex]:
    """`each_lag` measures the noise over the chips of each correlation, and not over the whole capture."""
    block, reach = beacon.block, beacon.reach
    whole, _ = to_integers(derotated, _SAMPLE_BITS)
    # Normalised by the capture's own chip power, which keeps the false-alarm rate beside a strong signal.
    usable = len(whole) - len(whole) % CHIP
    chips = (whole[:usable] * _wave(usable, False).conj()).reshape(-1, CHIP).sum(1)
    noise = float(maths.power(chips).sum()) * (block / usable) * _KERNEL_SCALE * _KERNEL_SCALE
    if noise == 0:
        raise no_noise()
    tones = _tones(block, beacon.steps)
    energies, centre = np.zeros(beacon.shape), 0j
    for index, code in enumerate(_wave(beacon.sent, True, beacon.key).reshape(-1, block)):
        heard = whole[index * block : (index + 1) * block + 2 * reach]
        sums = _correlations(heard, code, tones)
        if each_lag:
            scales = np.sqrt(noise / np.maximum(_chip_energies(heard, block), 1.0)) / _KERNEL_SCALE
            sums = maths.compose(sums.real * scales, sums.imag * scales)
        energies += maths.power(sums)
        centre += complex(sums[beacon.steps, reach])
    scale = 1 / math.sqrt(noise * beacon.blocks)
    return energies / noise, complex(centre.real * scale, centre.imag * scale)


@lru_cache(maxsize=4)
def _tones(block: int, steps: int) -> Complexes:
    """(offsets, block) whole numbers that undo each offset of a coded beacon's search."""
    turns = np.arange(-steps, steps + 1)[:, None] * np.arange(block) * (-1 / (4 * block))
    return np.rint(maths.phasor(turns).view(np.float64) * _KERNEL_SCALE).view(np.complex128)


def _correlations(heard: Complexes, code: Complexes, tones: Complexes) -> Complexes:
    """(offsets, lags). All terms are whole numbers, so the sums are exact in whatever order BLAS adds."""
    if len(heard) - len(code) > _FEW_LAGS:
        return convolve_integers(heard, (tones * code.conj())[:, ::-1])
    windows = np.lib.stride_tricks.sliding_window_view(heard, len(code))
    sums = np.zeros((len(tones), len(windows)), dtype=np.complex128)
    for first in range(0, len(code), _PIECE):
        piece = slice(first, first + _PIECE)
        sums += tones[:, piece] @ (windows[:, piece] * code[piece].conj()).T
    return sums


def _chip_energies(heard: Complexes, block: int) -> Floats:
    """For each lag, the summed power of the chips of the block that starts there."""
    turned = np.concatenate([[0], (heard * _wave(len(heard), False).conj()).cumsum()])
    powers = np.zeros(-(-(len(heard) + 1) // CHIP) * CHIP)
    powers[CHIP : len(heard) + 1] = maths.power(turned[CHIP:] - turned[:-CHIP])
    totals: Floats = powers.reshape(-1, CHIP).cumsum(0).ravel()[: len(heard) + 1]
    return totals[block:] - totals[:-block]
