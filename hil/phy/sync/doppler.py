"""A Kalman filter that keeps the oscillators' offset apart from each beam's Doppler shift.

On a beam whose direction has the cosine u along the array, and w = sqrt(1 - u^2), the carrier is off by

    f = oscillators + a u + b w + residual.

(a, b) is the UE's velocity in wavelengths a second, along the array and towards it, so a u + b w is the shift
of a direct path, and of any reflection from surfaces that lie along the UE's way. The residual is what that
leaves out, for the one path that is followed. Where directions say nothing, it carries the whole shift.
"""

import math
from collections.abc import Sequence
from typing import Self

import msgspec
import numpy as np
from msgspec.structs import replace

from hil.exact import maths
from hil.exact.arrays import Floats
from hil.phy.sync.window import posterior_on_grid

Direction = tuple[float, float]
"""(u, w)"""

_OSCILLATORS, _DRIFT, _ALONG, _TOWARDS, _RESIDUAL, _SLOPE = range(6)
_RESIDUAL_SHARE, _SWING_M = 0.25, 10.0
"""The residual is a critically damped random process. Its standard deviation is this share of the largest
shift, and its time constant is the time in which the UE covers this distance."""
ACCELERATION_M_S2 = 2.0
_MOST_SCALE = 16.0


class Waypoint(msgspec.Struct, frozen=True, array_like=True):
    """A position that the UE reported, in its own units."""

    place: tuple[float, float]
    time_s: float
    drive: int | None


class MovingOffset(msgspec.Struct, frozen=True):
    """Stands in for the `KalmanState` of the carrier offset. Its `value` is f on the followed path."""

    state: tuple[float, ...]
    """The oscillators' offset and its rate, a, b, and the residual and its rate, in hertz and seconds."""
    covariance: tuple[float, ...]
    """6 x 6, row by row."""
    direction: Direction
    """Of the followed path."""
    wavelength_m: float
    speed_m_s: float
    """A bound on the UE's speed, which sets the process noise."""
    noise_scale: float = 1.0
    """Multiplies the residual's process noise. Large innovations raise it."""
    waypoint: Waypoint | None = None
    """From which the speed is being measured."""
    strays: int = 0
    """Alignments in a row that chose a beam away from the followed path."""
    slot_s: float = 0.0
    """The longest slot of recent alignments."""

    @classmethod
    def unknown(cls, offset_hz: float, drift_hz_s: float, wavelength_m: float, speed_m_s: float) -> Self:
        """From the standard deviations of the oscillators' offset and its rate, and the highest speed."""
        variances = np.diag([offset_hz * offset_hz, drift_hz_s * drift_hz_s, 0, 0, 0, 0])
        still = cls((0.0,) * 6, tuple(variances.ravel().tolist()), (0.0, 1.0), wavelength_m, speed_m_s)
        return still.on_new_drive(speed_m_s)

    @property
    def value(self) -> float:
        return self.foretold(self.direction) + self.state[_RESIDUAL]

    @property
    def deviation(self) -> float:
        return math.sqrt(max(self._covariances()[1], 0.0))

    @property
    def oscillators(self) -> tuple[float, float]:
        """Their offset, and its standard deviation."""
        return self.state[_OSCILLATORS], math.sqrt(max(self.covariance[0], 0.0))

    def foretold(self, direction: Direction) -> float:
        """f on a path that is not the followed one."""
        state = self.state
        return state[_OSCILLATORS] + state[_ALONG] * direction[0] + state[_TOWARDS] * direction[1]

    def turned(self, direction: Direction) -> Self:
        """The followed path now leaves in this direction."""
        return replace(self, direction=direction)

    def on_new_path(self, direction: Direction) -> Self:
        residual_hz, slope_hz_s = self._residual_deviations()
        return self.turned(direction)._forgetting({_RESIDUAL: residual_hz, _SLOPE: slope_hz_s})

    def on_new_drive(self, speed_m_s: float) -> Self:
        """Only what is known of the oscillators is kept."""
        each_hz = speed_m_s / self.wavelength_m / math.sqrt(2)
        fresh = replace(self, speed_m_s=speed_m_s, waypoint=None, strays=0)
        return fresh._forgetting({_ALONG: each_hz, _TOWARDS: each_hz}).on_new_path(self.direction)

    def predicted(self, seconds: float, q_value: float, q_rate: float) -> Self:
        """As `KalmanState.predicted`, whose process noise is here the oscillators'."""
        t, (state, covariance) = seconds, self._arrays()
        pole, (residual_hz, slope_hz_s) = self.speed_m_s / _SWING_M, self._residual_deviations()
        decay = float(maths.exp(-pole * t))
        damped = decay * (1 + pole * t), decay * t, -decay * pole * pole * t, decay * (1 - pole * t)
        # The residual's covariance tends to a steady one S: P = F (P - S) F' + S.
        steady = np.diag([residual_hz * residual_hz, slope_hz_s * slope_hz_s]) * self.noise_scale
        covariance[_RESIDUAL:, _RESIDUAL:] -= steady
        for rows in state, covariance, covariance.T:
            rows[_OSCILLATORS] += t * rows[_DRIFT]
            rows[_RESIDUAL], rows[_SLOPE] = (
                damped[0] * rows[_RESIDUAL] + damped[1] * rows[_SLOPE],
                damped[2] * rows[_RESIDUAL] + damped[3] * rows[_SLOPE],
            )
        covariance[_RESIDUAL:, _RESIDUAL:] += steady
        cross = q_rate * t * t / 2
        covariance[:_ALONG, :_ALONG] += [[(q_value + q_rate * t * t / 3) * t, cross], [cross, q_rate * t]]
        change_hz = min(ACCELERATION_M_S2, self.speed_m_s) / self.wavelength_m  # in one second
        for index in _ALONG, _TOWARDS:
            covariance[index, index] += change_hz * change_hz * t
        return self._with(state, covariance)

    def innovation(self, value: float, deviation: float) -> tuple[float, float]:
        error = abs(value - self.value)
        return error, error / math.sqrt(self._covariances()[1] + deviation * deviation)

    def updated(self, value: float, deviation: float) -> Self:
        variance, outlier = self._covariances()[1], self.innovation(value, deviation)[1] > 2.5
        gain = variance / (variance + deviation * deviation)
        scale = min(self.noise_scale * 4, _MOST_SCALE) if outlier else max(self.noise_scale * 0.9, 1.0)
        return replace(self._moved(gain * (value - self.value), 1 - gain), noise_scale=scale)

    def updated_on_grid(self, evidence: Sequence[float]) -> Self:
        mean, kept = posterior_on_grid(evidence)
        return self._moved(mean * self.deviation, kept)

    def _residual_deviations(self) -> tuple[float, float]:
        """Of a path of which nothing is known: in hertz, and for its slope in hertz a second."""
        residual_hz = _RESIDUAL_SHARE * self.speed_m_s / self.wavelength_m
        return residual_hz, residual_hz * self.speed_m_s / _SWING_M

    def _covariances(self) -> tuple[list[float], float]:
        """P h and h' P h, for the row h that gives `value`."""
        (u, w), p = self.direction, self.covariance
        each = [p[i] + p[i + _ALONG] * u + p[i + _TOWARDS] * w + p[i + _RESIDUAL] for i in range(0, 36, 6)]
        return each, each[_OSCILLATORS] + each[_ALONG] * u + each[_TOWARDS] * w + each[_RESIDUAL]

    def _moved(self, step: float, kept: float) -> Self:
        """Adds `step` to `value` and scales its variance by `kept`. Each state follows by its covariance."""
        each, variance = self._covariances()
        if variance <= 0:
            return self
        (state, covariance), slopes = self._arrays(), np.array(each) / variance
        shrunk = covariance - slopes[:, None] * slopes * (variance * (1 - kept))
        return self._with(state + slopes * step, shrunk)

    def _forgetting(self, deviations: dict[int, float]) -> Self:
        state, covariance = self._arrays()
        for index, deviation in deviations.items():
            state[index] = covariance[index] = covariance[:, index] = 0.0
            covariance[index, index] = deviation * deviation
        return self._with(state, covariance)

    def _arrays(self) -> tuple[Floats, Floats]:
        return np.array(self.state), np.array(self.covariance).reshape(6, 6)

    def _with(self, state: Floats, covariance: Floats) -> Self:
        return replace(self, state=tuple(state.tolist()), covariance=tuple(covariance.ravel().tolist()))
