"""Spurs, bursts and coloured noise, in units in which a noise sample has power 1.

Each function gives samples [first, first + count) of a signal that lasts for the whole run, and keeps no
state. So captures join up, and any process can make any of them. `number` tells apart the items of a list.
"""

import math
from fractions import Fraction

import numpy as np

from hil.config.air import ColouredNoise, NoiseBursts, Spur
from hil.exact import maths, streams
from hil.exact.arrays import Complexes, Floats, Ints
from sim_backend.clocks import fixed_share
from sim_backend.propagation import REACH, interpolate


def gaussians(seed: int, purpose: str, index: Ints) -> Complexes:
    """A circular Gaussian number of power 1 for each index."""
    parts = streams.normals(seed, purpose, index, 2) * math.sqrt(0.5)
    return maths.compose(parts[:, 0], parts[:, 1])


def spur(settings: Spur, rate_hz: float, seed: int, first: int, count: int, number: int = 0) -> Complexes:
    turns = _turns(settings.offset_hz, settings.drift_hz_per_s, rate_hz, first, count)
    amplitude = math.sqrt(maths.from_db(settings.power_db))
    return maths.phasor(turns + fixed_share(seed, f"spur {number}")) * amplitude


def bursts(settings: NoiseBursts, rate_hz: float, seed: int, first: int, count: int) -> Complexes:
    length = round(settings.duration_s * rate_hz)
    period = length / settings.duty
    periods = np.arange(math.floor(first / period) - 1, math.floor((first + count) / period) + 2)
    waits = streams.uniforms(seed, "burst times", periods)[:, 0] * (period - length)
    starts = np.floor(periods * period + waits).astype(np.int64)
    index = np.arange(first, first + count)
    on = index - starts[np.searchsorted(starts, index, side="right") - 1] < length
    out = np.zeros(count, dtype=np.complex128)
    out[on] = gaussians(seed, "bursts", index[on]) * math.sqrt(maths.from_db(settings.power_db))
    return out


def coloured_noise(
    settings: ColouredNoise, rate_hz: float, seed: int, first: int, count: int, number: int = 0
) -> Complexes:
    """White noise sampled at the band's width, interpolated, and moved to the band's centre."""
    share = settings.bandwidth_hz / rate_hz
    begun, part = divmod(first * Fraction(share), 1)
    times = np.arange(count, dtype=np.float64) * share + (float(part) + REACH)
    knots = np.arange(math.ceil(times[-1]) + REACH + 1) + (begun - REACH)
    band = interpolate(gaussians(seed, f"coloured noise {number}", knots), times)
    band *= math.sqrt(maths.from_db(settings.density_db) * share)
    return maths.multiply(band, maths.phasor(_turns(settings.offset_hz, 0.0, rate_hz, first, count)))


def _turns(offset_hz: float, drift_hz_per_s: float, rate_hz: float, first: int, count: int) -> Floats:
    """The phase of a drifting tone. Whole turns are dropped exactly, so a long night costs no precision."""
    step, bend = Fraction(offset_hz) / Fraction(rate_hz), Fraction(drift_hz_per_s) / Fraction(rate_hz) ** 2
    begun, step = (step + bend * first / 2) * first, step + bend * first
    since: Floats = np.arange(count, dtype=np.float64)
    return float(begun % 1) + (float(step % 1) + float(bend / 2) * since) * since
