"""How many beam widths the UE crosses while a reference sweep is made.

No setting says where the base station stands, so the width of a beam at the UE's place is taken from the run:
it is the distance that the UE covers while its beam moves on by one width.
"""

import time
from collections import deque
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from hil.config.setup import Setup
from hil.datasets import geo
from hil.errors import warn
from hil.exact.arrays import Floats
from hil.link.messages import Position
from hil.store.scoring_notes import STALE_BEAMS

_LEAST_STEP_S, _MEMORY_S = 0.09, 30.0
_LAG = 4
"""The beam's rate is the median over the last `_LAG` + 1 pairs of fixes that lie `_LAG` apart."""
_MOVED_SIGMAS = 8.0
"""Two fixes of a UE at rest lie this many standard deviations apart with probability exp(-16)."""
_GPS_SIGMA_M, _LEAST_SIGMA_M = 3.0, 0.05
_LEAST_STALE, _LARGEST_SHARE = 5, 0.1


class UeRates(NamedTuple):
    speed_m_s: float
    beams_per_s: float


class UeMotion:
    """Follows the UE's reports, and warns once if it moves too far for the sweeps."""

    def __init__(self, setup: Setup, now: Callable[[], float] = time.monotonic) -> None:
        settings = setup.positions
        self._now = now if settings else None
        # A UE that is carried to each waypoint rests while it is measured.
        self._rests = bool(settings and settings.source == "waypoints" and settings.prompt)
        self._codebook = setup.pipeline.codebook()
        own = self._codebook.base_station
        self._grid, self._per_width = np.array(own.places.shape), own.oversampling
        self._place_of = own.places.ravel().argsort()
        self._fixes: deque[tuple[float, float, float, int]] = deque()
        self._latest: Position | None = None
        self._sweeps = self._stale = 0
        self._warned = False

    def add(self, position: Position, beam: int) -> None:
        """`beam` is the best that is known there: the sweep's, or else the held one."""
        time_s = self._now() if position.time_s is None and self._now else position.time_s
        if time_s is None or self._rests:
            return
        fixes, last, self._latest = self._fixes, self._latest, position
        same = last is not None and (last.drive, last.geographic) == (position.drive, position.geographic)
        if not same or time_s < fixes[-1][0]:
            fixes.clear()
        while fixes and time_s - fixes[0][0] > _MEMORY_S:
            fixes.popleft()
        if not fixes or time_s - fixes[-1][0] >= _LEAST_STEP_S:
            fixes.append((time_s, *position.position, beam))

    def rates(self) -> UeRates | None:
        """None until there are enough fixes, and zeros unless the UE has moved more than they scatter."""
        if self._latest is None or len(self._fixes) <= 2 * _LAG:
            return None
        table, latest = np.array(self._fixes), self._latest
        times_s, places = table[:, 0], table[:, 1:3]
        places_m = geo.to_metres(places, places[-1]) if latest.geographic else places - places[-1]
        # A receiver's error wanders slowly, which the scatter from fix to fix does not show.
        stated_m = latest.accuracy_m or (_GPS_SIGMA_M if latest.geographic else 0.0)
        speed_m_s = _speed_m_s(
            times_s, places_m, max(stated_m, _scatter_m(times_s, places_m), _LEAST_SIGMA_M)
        )
        if not speed_m_s:
            return UeRates(0.0, 0.0)
        times_s, beams = table[-2 * _LAG - 1 :, 0], table[-2 * _LAG - 1 :, 3].astype(np.int64)
        cells = np.column_stack(np.divmod(self._place_of[self._codebook.split(beams)[0]], self._grid[1]))
        steps = (cells[_LAG:] - cells[:-_LAG] + self._grid // 2) % self._grid - self._grid // 2
        # The median, with signs, so that a leap to a reflection or a wrong beam is not taken for motion.
        slope = np.median(steps / (times_s[_LAG:] - times_s[:-_LAG])[:, None], axis=0)
        return UeRates(speed_m_s, float(np.hypot(*slope)) / self._per_width)

    def drift_beams(self, age_s: float) -> float | None:
        """The beam widths crossed during a sweep of this age."""
        if (rates := self.rates()) is None:
            return None
        drift = rates.beams_per_s * age_s
        self._sweeps += 1
        self._stale += drift > STALE_BEAMS
        many = self._stale >= max(_LEAST_STALE, _LARGEST_SHARE * self._sweeps)
        if drift > STALE_BEAMS and many and not self._warned:
            self._warned = True
            warn(
                f"The UE moves too far for its reference sweeps: at {rates.speed_m_s:.1f} m/s, where a beam "
                f"is about {rates.speed_m_s / rates.beams_per_s:.2g} m wide, it crosses {drift:.1f} beams in "
                f"the {1e3 * age_s:.0f} ms until a sweep ends. On radios the gain then reads low. Sweep "
                "fewer beams with scoring.beams, raise the transmit gain, or move more slowly."
            )
        return drift


def _scatter_m(times_s: Floats, places_m: Floats) -> float:
    """The standard deviation of a coordinate, from each fix's distance to its neighbours' line."""
    fresh = np.append(True, np.diff(places_m, axis=0).any(axis=1))  # a slow receiver repeats its fix
    times_s, places_m = times_s[fresh], places_m[fresh]
    if len(times_s) < 3:
        return np.inf
    share = ((times_s[1:-1] - times_s[:-2]) / (times_s[2:] - times_s[:-2]))[:, None]
    off = places_m[1:-1] - (1 - share) * places_m[:-2] - share * places_m[2:]
    return float(np.sqrt(np.mean(off * off) / 1.5))


def _speed_m_s(times_s: Floats, places_m: Floats, sigma_m: float) -> float:
    """Over the shortest stretch, back from the last fix at the origin, that is surely motion. Otherwise 0."""
    away_m = np.hypot(*places_m.T)
    firsts = np.arange(len(away_m) - 2 * _LAG)
    halfway = away_m[(firsts + len(away_m) - 1) // 2] / np.maximum(away_m[firsts], 1e-9)
    # A fix that leaps, as under multipath, is never seen half way.
    moved = firsts[(away_m[firsts] > _MOVED_SIGMAS * sigma_m) & (np.abs(halfway - 0.5) < 0.2)]
    return float(away_m[moved[-1]] / (times_s[-1] - times_s[moved[-1]])) if len(moved) else 0.0
