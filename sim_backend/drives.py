"""Plays a pool's scenes as drives, and makes the GPS error that wanders along each."""

from typing import NamedTuple

import numpy as np

from hil.datasets.drives import scene_rows
from hil.exact import maths, streams
from hil.exact.arrays import Floats, Ints

ROW_INTERVAL_S = 0.1
"""Taken as the time between rows, for the GPS error alone, where the data has no times."""

_WAVES = 8


class Played(NamedTuple):
    """For T trials, each (T,)."""

    samples: Ints
    drives: Ints
    """Counted through the run, so a scene has a new number each time that it is played."""
    steps: Ints
    """Trials since the drive began."""
    times_s: Floats | None
    """Since the drive began."""


class Playlist:
    """Each scene's samples in their recorded order, scene after scene, and then again."""

    def __init__(self, scenes: Ints, times_s: Floats | None) -> None:
        rows = scene_rows(scenes, times_s)
        lengths = [len(each) for each in rows]
        self._samples, self._count = np.concatenate(rows), len(rows)
        self._scenes = np.repeat(np.arange(len(rows)), lengths)
        self._steps = np.concatenate([np.arange(length) for length in lengths])
        self._times_s = None
        if times_s is not None:
            self._times_s = np.concatenate([times_s[each] - times_s[each[0]] for each in rows])

    def play(self, trials: Ints) -> Played:
        laps, places = np.divmod(trials, len(self._samples))
        times_s = None if self._times_s is None else self._times_s[places]
        return Played(
            self._samples[places], laps * self._count + self._scenes[places], self._steps[places], times_s
        )


def wandering(seed: int, played: Played, correlation_s: float) -> Floats:
    """(T, 2) errors of variance 1, whose correlation over a time t is exp(-t^2 / (2 `correlation_s`^2)).

    Each is a sum of sinusoids drawn for the drive, so that no trial depends on those before it.
    """
    times_s = played.steps * ROW_INTERVAL_S if played.times_s is None else played.times_s
    rates_hz = streams.normals(seed, "gps wander rate", played.drives, 2 * _WAVES) / (
        maths.TAU * correlation_s
    )
    waves = maths.phasor(rates_hz * times_s[:, None])
    cosine, sine = (streams.normals(seed, f"gps wander {part}", played.drives, 2 * _WAVES) for part in "cs")
    terms = (cosine * waves.real + sine * waves.imag).reshape(-1, 2, _WAVES)
    return np.add.accumulate(terms, axis=2)[:, :, -1] / np.sqrt(_WAVES)
