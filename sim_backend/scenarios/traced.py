"""Plays ray-traced paths in time: each turns at its Doppler shift, from the row that is nearest in time."""

from collections.abc import Sequence

import numpy as np

from hil.config.pipeline import Pipeline
from hil.datasets.drives import scene_rows
from hil.datasets.whole_features import feature_columns
from hil.errors import InputError
from hil.exact import maths
from hil.exact.arrays import Floats, Ints
from sim_backend.scenarios.paths import MovingPool, Paths, instants
from sim_backend.scenarios.pool import SamplePool

_CARRIER_TOLERANCE = 0.01


class TracedPool(MovingPool):
    """With `in_order`, its samples are the instants of each drive. Otherwise they are the rows of `still`."""

    def __init__(self, still: SamplePool, pipeline: Pipeline) -> None:
        assert still.dataset and pipeline.period_s
        self._still, self.name, self.dataset = still, still.name, still.dataset
        self._paths = still.dataset.moving_paths()
        if abs(self._paths.carrier_hz / pipeline.waveform.carrier_hz - 1) > _CARRIER_TOLERANCE:
            raise InputError(
                f"The Doppler shifts of {self.name} are those of {self._paths.carrier_hz / 1e9:g} GHz. Add "
                f"--set waveform.carrier_hz={self._paths.carrier_hz:.6g}."
            )
        self._tracks: list[tuple[Ints, Floats]] = []
        """Each drive's rows, and their times since its first."""
        self.users = len(still.positions_m)
        if pipeline.in_order:
            scenes, times_s = still.drives()
            if times_s is None:
                raise InputError(
                    f"scenario.motion plays the drives of {self.name} in time, and its rows have no times. "
                    "Give each row one, or leave out --in-order."
                )
            self._tracks = [(rows, times_s[rows] - times_s[rows[0]]) for rows in scene_rows(scenes, times_s)]
            durations_s = np.array([own_s[-1] for _, own_s in self._tracks])
            self._drives, self._times_s = instants(durations_s, pipeline.period_s)
            self.users = len(self._drives)
        super().__init__(pipeline.array, pipeline.waveform.frequencies_hz, range(1))

    def locate(self, numbers: Ints) -> Floats:
        return self._between(self._still.positions_m, numbers)

    def drives(self) -> tuple[Ints, Floats]:
        return self._drives, self._times_s

    def features(self, names: Sequence[str], turn_deg: float) -> Floats:
        """The position lies between two rows. Other side information is the nearest row's."""
        rows = self._nearest(self.numbers, np.zeros(self.users))[0]
        own = self._still.features(names, turn_deg)
        features = own[rows]
        if "position" in names:
            place = feature_columns(names, self.widths(names))["position"]
            features[:, place] = self._between(own[:, place], self.numbers)
        return features

    def widths(self, names: Sequence[str]) -> tuple[int, ...]:
        return self._still.widths(names)

    def displace(self, positions: Floats, offsets_m: Floats) -> Floats:
        return self._still.displace(positions, offsets_m)

    def headings_deg(self, numbers: Ints) -> Floats:
        """The paths arrive in the UE's own frame."""
        return np.zeros(len(numbers))

    def paths_at(self, numbers: Ints, since_s: Floats) -> Paths:
        rows, after_s = self._nearest(numbers, since_s)
        own = self._paths.select(rows)
        gains = maths.multiply(own.gains, maths.phasor(-own.doppler_hz * after_s[:, None]))
        return Paths(gains, own.departures, own.delays_s, own.arrivals, own.doppler_hz)

    def _nearest(self, numbers: Ints, since_s: Floats) -> tuple[Ints, Floats]:
        """(T,) rows, and the time since each was traced."""
        if not self._tracks:
            return numbers, since_s
        before, after, past_s, gap_s = self._around(numbers, since_s)
        later = 2 * past_s > gap_s
        return np.where(later, after, before), past_s - later * gap_s

    def _between(self, values: Floats, numbers: Ints) -> Floats:
        if not self._tracks:
            return values[numbers]
        before, after, past_s, gap_s = self._around(numbers, np.zeros(len(numbers)))
        share = past_s / np.where(gap_s > 0, gap_s, np.inf)
        return values[before] + (values[after] - values[before]) * share[:, None]

    def _around(self, numbers: Ints, since_s: Floats) -> tuple[Ints, Ints, Floats, Floats]:
        """The rows before and after each time, the time since the first, and that between the two."""
        drives, times_s = self._drives[numbers], self._times_s[numbers] + since_s
        before, after = np.empty((2, len(numbers)), dtype=np.int64)
        past_s, gap_s = np.empty((2, len(numbers)))
        for own in scene_rows(drives):
            rows, rows_s = self._tracks[drives[own[0]]]
            first = np.maximum(rows_s.searchsorted(times_s[own], side="right") - 1, 0)
            second = np.minimum(first + 1, len(rows) - 1)
            before[own], after[own] = rows[first], rows[second]
            past_s[own], gap_s[own] = times_s[own] - rows_s[first], rows_s[second] - rows_s[first]
        return before, after, past_s, gap_s
