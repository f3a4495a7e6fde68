"""Running sums over trials, whose size does not grow with the trials, and the measures that they give."""

import math
from typing import Any

import msgspec
import numpy as np

from hil.engine import intervals
from hil.engine.measures import ConfidenceBin, Difference, Interval, Window
from hil.engine.scoring import Scores
from hil.exact.arrays import Bools, Floats

_WITHIN_1DB = 10**-0.1
_CONFIDENCE_BINS = 10
_UNITS = 1 << 30
_LEAST_GAIN = 1e-10  # a loss of 100 dB stands for an infinite one, which JSON cannot hold


class Moments(msgspec.Struct, array_like=True):
    """Sums in whole units of 2^-30. They are exact, so it does not matter how trials are split into jobs."""

    count: int = 0
    units: int = 0
    square_units: int = 0

    @classmethod
    def of(cls, values: Floats | Bools) -> "Moments":
        numbers = np.asarray(values, dtype=np.float64)
        scaled = numbers * _UNITS
        return cls(len(numbers), int(np.rint(scaled).sum()), int(np.rint(scaled * numbers).sum()))

    def __add__(self, other: "Moments") -> "Moments":
        return Moments(
            self.count + other.count, self.units + other.units, self.square_units + other.square_units
        )

    @property
    def total(self) -> float:
        return self.units / _UNITS

    def mean(self, bounds: Interval = (0.0, 1.0)) -> intervals.Estimate:
        return intervals.mean(self.total, self.square_units / _UNITS, self.count, bounds)

    def share(self) -> intervals.Estimate:
        return intervals.proportion(self.total, self.count)


class Statistics(msgspec.Struct):
    """The sums of one run, or of one row of a sweep, by name. Those of different trials add up."""

    sums: dict[str, Moments] = {}

    def __add__(self, other: "Statistics") -> "Statistics":
        return Statistics(self.sums | {name: self[name] + moments for name, moments in other.sums.items()})

    def __getitem__(self, name: str) -> Moments:
        return self.sums.get(name) or Moments()

    @classmethod
    def of(
        cls, start: int, scores: Scores, window: int | None, references: dict[str, Scores]
    ) -> "Statistics":
        """`scores` are those of the trials from `start` on; `references` are paired with them, by axis."""
        scored = ~np.isnan(scores.gain)
        gain, miss = scores.gain[scored], scores.miss[scored]
        values: dict[str, Any] = {
            "gain": gain,
            "miss": miss,
            "selection": miss & ~scores.best_probed[scored],
            "within": gain >= _WITHIN_1DB,
            "pilots": scores.pilots[scored],
            "rounds": scores.rounds[scored],
            "failed": ~scored,
        }
        if scores.measured_snr_db is not None:
            values["snr"] = scores.measured_snr_db[~np.isnan(scores.measured_snr_db)]
        for axis, other in references.items():
            both = scored & ~np.isnan(other.gain)
            values[f"gain/{axis}"] = (scores.gain - other.gain)[both]
            values[f"miss/{axis}"] = np.subtract(scores.miss, other.miss, dtype=np.float64)[both]
        stated = scored & ~np.isnan(scores.confidence)
        if stated.any():
            confidence, hit = scores.confidence[stated], ~scores.miss[stated]
            bins = np.minimum(confidence * _CONFIDENCE_BINS, _CONFIDENCE_BINS - 1).astype(np.int64)
            for index in np.unique(bins):
                values[f"confidence/{index}"] = confidence[bins == index]
                values[f"hit/{index}"] = hit[bins == index]
        if window is not None:
            windows = (start + np.flatnonzero(scored)) // window
            indices, firsts = np.unique(windows, return_index=True)
            for name, column in (("gain", gain), ("miss", miss)):
                for index, part in zip(indices, np.split(column, firsts)[1:], strict=True):
                    values[f"{name}/{index}"] = part
        return cls({name: Moments.of(column) for name, column in values.items()})

    @property
    def scored(self) -> int:
        return self["gain"].count

    def measures(self) -> dict[str, Any]:
        """What runs, replays and sweeps all report, by the names of their fields. Needs a scored trial."""
        gain, miss, selection = self["gain"].mean(), self["miss"], self["selection"]
        estimates = {
            "mean_gain": gain,
            "loss_db": intervals.Estimate(*(_loss_db(value) for value in (gain.value, gain.high, gain.low))),
            "miss_rate": miss.share(),
            "selection_miss_rate": selection.share(),
            "determination_miss_rate": intervals.proportion(miss.total - selection.total, miss.count),
            "within_1db": self["within"].share(),
        }
        calibration = self._calibration()
        distance = sum(each.trials * abs(each.confidence - each.accuracy) for each in calibration)
        return {
            **{name: estimate.value for name, estimate in estimates.items()},
            **{f"{name}_ci": estimate[1:] for name, estimate in estimates.items()},
            "calibration_error": distance / sum(each.trials for each in calibration) if calibration else None,
        }

    def figures(self, window: int | None, against: dict[str, str]) -> dict[str, Any]:
        """The fields of a sweep's row that are results. `against` names the reference along each axis."""
        return {
            **self.measures(),
            "trials": self.scored,
            "failed": round(self["failed"].total),
            "pilots": self["pilots"].total / self.scored,
            "rounds": self["rounds"].total / self.scored,
            "measured_snr_db": self["snr"].total / self["snr"].count if self["snr"].count else None,
            "calibration": self._calibration(),
            "differences": self._differences(against),
            "windows": () if window is None else self._windows(window),
        }

    def _calibration(self) -> tuple[ConfidenceBin, ...]:
        bins = ((self[f"confidence/{index}"], self[f"hit/{index}"]) for index in range(_CONFIDENCE_BINS))
        return tuple(
            ConfidenceBin(hits.count, stated.total / hits.count, hits.total / hits.count)
            for stated, hits in bins
            if hits.count
        )

    def _differences(self, against: dict[str, str]) -> tuple[Difference, ...]:
        differences = []
        for axis, name in against.items():
            if self[f"gain/{axis}"].count:
                gain, miss = (self[f"{figure}/{axis}"].mean((-1.0, 1.0)) for figure in ("gain", "miss"))
                differences.append(Difference(axis, name, gain.value, gain[1:], miss.value, miss[1:]))
        return tuple(differences)

    def _windows(self, window: int) -> tuple[Window, ...]:
        trials, windows = self["failed"].count, []
        for index, start in enumerate(range(0, trials, window)):
            if self[f"gain/{index}"].count:
                gain, miss = self[f"gain/{index}"].mean(), self[f"miss/{index}"].share()
                windows.append(
                    Window(start, min(start + window, trials), gain.value, gain[1:], miss.value, miss[1:])
                )
        return tuple(windows)


def _loss_db(gain: float) -> float:
    return 10 * math.log10(1 / max(gain, _LEAST_GAIN))
