"""What is known of the two ends' clocks: Kalman filters of the lag and of the carrier offset."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import msgspec
import numpy as np

from hil.errors import InputError
from hil.exact import maths
from hil.phy.sync.noise_floor import NoiseFloor
from hil.phy.sync.window import GRID

_GRID_VARIANCE = float((GRID * GRID * maths.exp(GRID * GRID / -2)).sum() / maths.exp(GRID * GRID / -2).sum())


class Ramp(NamedTuple):
    """A value and its rate of change a second, with their covariance."""

    value: float = 0.0
    rate: float = 0.0
    variance: float = 0.0
    covariance: float = 0.0
    rate_variance: float = 0.0

    @classmethod
    def of(cls, value: float, deviation: float, rate_deviation: float) -> "Ramp":
        """From a first measurement."""
        return cls(value, 0.0, deviation * deviation, 0.0, rate_deviation * rate_deviation)

    @property
    def deviation(self) -> float:
        return math.sqrt(max(self.variance, 0.0))

    def later(self, seconds: float, walk: float, rate_walk: float) -> "Ramp":
        """`walk` and `rate_walk` are the variances that the two gain in a second."""
        t, square = seconds, seconds * seconds
        growth = 2 * t * self.covariance + square * self.rate_variance + (walk + rate_walk * square / 3) * t
        return Ramp(
            self.value + self.rate * t,
            self.rate,
            self.variance + growth,
            self.covariance + t * self.rate_variance + rate_walk * square / 2,
            self.rate_variance + rate_walk * t,
        )

    def surprise(self, value: float, deviation: float) -> tuple[float, float]:
        """How far a measurement lies from the prediction, and that in standard deviations."""
        error = abs(value - self.value)
        return error, error / math.sqrt(self.variance + deviation * deviation)

    def measured(self, value: float, deviation: float) -> "Ramp":
        gain = self.variance / (self.variance + deviation * deviation)
        return self._moved(gain * (value - self.value), 1 - gain)

    def weighed(self, evidence: Sequence[float]) -> "Ramp":
        """Given the log-likelihood on `GRID`. A flat one, as that of noise nearly is, changes nothing."""
        logs = np.array(evidence) - GRID * GRID / 2
        weights = maths.exp(logs - logs.max())
        mean = float((weights * GRID).sum() / weights.sum())
        spread = float((weights * (GRID - mean) * (GRID - mean)).sum() / weights.sum())
        return self._moved(mean * self.deviation, min(max(spread / _GRID_VARIANCE, 0.1), 2.0))

    def _moved(self, step: float, kept: float) -> "Ramp":
        """The value moves by `step`, and `kept` of its variance remains. The rate follows."""
        if self.variance <= 0:
            return self
        slope = self.covariance / self.variance
        return Ramp(
            self.value + step,
            self.rate + slope * step,
            self.variance * kept,
            self.covariance * kept,
            self.rate_variance - slope * self.covariance * (1 - kept),
        )


def mean_evidence(evidence: Sequence[float]) -> float:
    """The log-likelihood of a signal at the tracked offset, whatever its error, over that of noise."""
    prior, top = maths.exp(GRID * GRID / -2), max(evidence)
    return top + float(maths.log((prior * maths.exp(np.array(evidence) - top)).sum() / prior.sum()))


class Lock(msgspec.Struct, array_like=True):
    """All that passes from one alignment to the next. It is stored with each trial."""

    epochs: tuple[int, int] | None = None
    """Of the two radios' clocks. The rest holds for these alone."""
    base_ns: int = 0
    """The UE's time less the front end's, as first agreed."""
    margin_ns: int = 0
    """What it takes to arm the UE and tell the front end, once a frame's time has been named."""
    at: int = 0
    """The front end's sample for which `lag` and `offset` hold. No frame starts before it."""
    held: bool = False
    lag: Ramp = Ramp()
    """Samples by which a frame arrives later than `base_ns` says."""
    offset: Ramp = Ramp()
    """Of the carrier, in hertz."""
    unrest: float = 1.0
    """How many times the variance of `waveform.wander_ppb` the clocks have shown of late."""
    floor: NoiseFloor = NoiseFloor()
    since_beacon: int = 0
    """Alignments."""
    missed: int = 0
    """Checks in a row that did not find the beacon."""
    confirmed: int = 0
    """The trials before this one are settled: a beacon showed that the lock had held, or had not."""
    heard: int = 0
    """The trials before this one were followed by pilots that the UE clearly heard."""
    support_from: int = 0
    support: float = 0.0
    """The pilots' log-likelihood for the lock, from the trial `support_from` on."""
    doubt: float = 0.0
    """Their cumulative sum against it (Page's test)."""

    def encode(self) -> bytes:
        return msgspec.msgpack.encode(self)

    @classmethod
    def decode(cls, stored: bytes) -> "Lock":
        try:
            return msgspec.msgpack.decode(stored, type=cls) if stored else cls()
        except msgspec.MsgspecError as error:
            raise InputError(
                f"The stored state of the clocks is damaged ({error}). Restore the run."
            ) from None
