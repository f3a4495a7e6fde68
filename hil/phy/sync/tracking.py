"""Two-state Kalman filters of the timing lag and of the carrier offset, and the stored state of the lock."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import msgspec
import numpy as np

from hil.errors import InputError
from hil.exact import maths
from hil.phy.sync.doppler import MovingOffset
from hil.phy.sync.noise_floor import NoiseFloor
from hil.phy.sync.window import GRID_PRIOR, posterior_on_grid


class KalmanState(NamedTuple):
    """The estimate x = (value, rate per second) of a constant-rate model, and its 2 x 2 covariance P."""

    value: float = 0.0
    rate: float = 0.0
    variance: float = 0.0
    covariance: float = 0.0
    rate_variance: float = 0.0

    @classmethod
    def of(cls, value: float, deviation: float, rate_deviation: float) -> "KalmanState":
        """From a first measurement, with a rate of 0."""
        return cls(value, 0.0, deviation * deviation, 0.0, rate_deviation * rate_deviation)

    @property
    def deviation(self) -> float:
        return math.sqrt(max(self.variance, 0.0))

    def predicted(self, seconds: float, q_value: float, q_rate: float) -> "KalmanState":
        """x = F x and P = F P F' + Q after t seconds, where value and rate gain variances q per second:

        F = [[1, t], [0, 1]],  Q = [[q_value t + q_rate t^3 / 3, q_rate t^2 / 2], [q_rate t^2 / 2, q_rate t]]
        """
        t, square = seconds, seconds * seconds
        growth = 2 * t * self.covariance + square * self.rate_variance + (q_value + q_rate * square / 3) * t
        return KalmanState(
            self.value + self.rate * t,
            self.rate,
            self.variance + growth,
            self.covariance + t * self.rate_variance + q_rate * square / 2,
            self.rate_variance + q_rate * t,
        )

    def innovation(self, value: float, deviation: float) -> tuple[float, float]:
        """|measurement - prediction|, and the same over its standard deviation sqrt(P00 + deviation^2)."""
        error = abs(value - self.value)
        return error, error / math.sqrt(self.variance + deviation * deviation)

    def updated(self, value: float, deviation: float) -> "KalmanState":
        gain = self.variance / (self.variance + deviation * deviation)
        return self._moved(gain * (value - self.value), 1 - gain)

    def updated_on_grid(self, evidence: Sequence[float]) -> "KalmanState":
        """Takes the posterior's mean and variance, given log-likelihoods at value + deviation * `GRID`."""
        if self.variance <= 0:
            return self
        mean, kept = posterior_on_grid(evidence)
        return self._moved(mean * self.deviation, kept)

    def _moved(self, step: float, kept: float) -> "KalmanState":
        """Adds `step` to the value and scales its variance by `kept`. The rate moves by step * P01 / P00."""
        if self.variance <= 0:
            return self
        slope = self.covariance / self.variance
        return KalmanState(
            self.value + step,
            self.rate + slope * step,
            self.variance * kept,
            self.covariance * kept,
            self.rate_variance - slope * self.covariance * (1 - kept),
        )


def marginal_log_ratio(evidence: Sequence[float]) -> float:
    """The log-likelihood ratio of signal to noise, averaged over the tracked offset's normal error."""
    prior, top = GRID_PRIOR, max(evidence)
    if min(evidence) == top:  # as it is where the offset is known
        return top
    return top + float(maths.log((prior * maths.exp(np.array(evidence) - top)).sum() / prior.sum()))


class Lock(msgspec.Struct, array_like=True):
    """All that passes from one alignment to the next. Each trial stores it by position: keep the order."""

    epochs: tuple[int, int] | None = None
    """`ClockReading.epoch` of the front end and the UE. The other fields are void once either changes."""
    base_ns: int = 0
    """The UE's time minus the front end's, as first measured."""
    margin_ns: int = 0
    """The time needed to arm the UE and tell the front end, once a frame's start has been set."""
    at: int = 0
    """The front end's sample to which `lag` and `offset` refer. No frame starts before it."""
    held: bool = False
    lag: KalmanState = KalmanState()
    """Samples by which a frame arrives later than `base_ns` predicts."""
    offset: KalmanState | MovingOffset = KalmanState()
    """The carrier frequency offset, in hertz."""
    noise_scale: float = 1.0
    """Multiplies the process noise that `waveform.wander_ppb` sets. Large innovations raise it."""
    floor: NoiseFloor = NoiseFloor()
    since_beacon: int = 0
    """Alignments since a beacon was last detected."""
    missed: int = 0
    """Checks in a row that did not detect the beacon."""
    confirmed: int = 0
    """The first provisional trial. For earlier ones a beacon has shown whether the lock held."""
    heard: int = 0
    """For trials before this one, later pilots have shown that the lock held."""
    ratio_from: int = 0
    log_ratio: float = 0.0
    """The pilots' log-likelihood ratios for the lock, summed from the trial `ratio_from` on."""
    cusum: float = 0.0
    """The CUSUM statistic against the lock."""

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
