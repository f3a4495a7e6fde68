"""The clocks of a bench through a whole run, for the simulator and the virtual radio alike.

Time is the front end's, in seconds from the bench's start. All else is stated against it.
"""

import math

import numpy as np

from hil.config.clocks import ClockSettings
from hil.exact import streams
from hil.exact.arrays import Floats
from sim_backend.oscillators import FrequencyNoise, Wander, of_linewidth, pair_of

_GPS_OCTAVE = 5
_KNOT_S = 32e-6
_READING_S = 2e-4


class BenchClocks:
    """A carrier offset between disciplined radios comes from free-running converters, which wander too."""

    def __init__(
        self,
        settings: ClockSettings,
        discipline: str,
        *,
        seed: int,
        carrier_hz: float,
        offset_ppm: float,
        skew_ppm: float,
        linewidth_hz: float = 0.0,
    ) -> None:
        """The two offsets are the transmitter's from the receiver's, of the carrier and the sample clock."""
        self._settings, self._seed, self._carrier_hz = settings, seed, carrier_hz
        self._offset, self._skew = offset_ppm / 1e6, skew_ppm / 1e6
        noise, free = pair_of(settings.oscillator), discipline == "none"
        self._radios = Wander(noise, seed, "radios")
        if not free:
            self._radios = Wander(
                noise if discipline == "gps" else FrequencyNoise(), seed, "radios", _GPS_OCTAVE
            )
        converters = noise if offset_ppm and not free else FrequencyNoise()
        white = converters.white + of_linewidth(linewidth_hz, carrier_hz).white
        self._converters = Wander(converters._replace(white=white), seed, "converters")
        drift = settings.drift_ppb_per_s / 1e9
        self._clock_drift, self._carrier_drift = drift * free, drift * (free or bool(offset_ppm))

    def ue_ahead_s(self, time_s: float, trial: int) -> float:
        """What the UE's clock has gained on the front end's."""
        lost = (self._skew + self._clock_drift * time_s / 2) * time_s + self._radios.at(np.array([time_s]))[0]
        return self._settings.jump_s * self._jumped(trial) - float(lost)

    def skew(self, time_s: float) -> float:
        return self._skew + self._clock_drift * time_s

    def phase_knots(self, start_s: float, samples: int, rate_hz: float, trial: int) -> tuple[int, Floats]:
        """A step in samples, and the carrier's phase in turns at each step, for linear interpolation."""
        step = max(round(_KNOT_S * rate_hz), 1)
        since_s: Floats = np.arange(samples // step + 2, dtype=np.float64) * (step / rate_hz)
        offset = self._offset + self._settings.jump_ppm / 1e6 * self._jumped(trial)
        wander = self._radios.at(start_s + since_s) + self._converters.at(start_s + since_s)
        # The whole turns before the start are dropped first, so that a long night costs no precision.
        begun = (offset + self._carrier_drift * start_s / 2) * start_s * self._carrier_hz
        gained = (offset + self._carrier_drift * (start_s + since_s / 2)) * since_s
        turns = begun - math.floor(begun) + (gained + wander) * self._carrier_hz
        return step, turns - np.floor(turns[0])

    def pps_jitter_s(self, side: str, second: int) -> float:
        return self._settings.pps_jitter_s * float(streams.normals(self._seed, f"{side} pps", [second])[0, 0])

    def reading_error_s(self, trial: int) -> float:
        """A reading of the UE's clock is never made at quite the same moment as the front end's."""
        return _READING_S * (2 * float(streams.uniforms(self._seed, "clock reading", [trial])[0, 0]) - 1)

    def _jumped(self, trial: int) -> bool:
        return trial >= self._settings.jump_at_trial


def fixed_share(seed: int, purpose: str) -> float:
    """A number between 0 and 1 that holds for a whole run."""
    return float(streams.uniforms(seed, purpose, [0])[0, 0])
