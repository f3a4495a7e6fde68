"""Running sums over trials, whose size does not grow with the trials, and the measures that they give."""

import math
from typing import Any

import msgspec
import numpy as np

from hil.engine import intervals
from hil.engine.delivery import Delivered, DeliverySums
from hil.engine.drive_sums import DriveSums
from hil.engine.measures import MOST_LOSS_DB, UNBOUNDED_LOSS_DB, ConfidenceBin, Difference, Interval, Window
from hil.engine.scoring import Scores
from hil.exact.arrays import Bools, Floats

_WITHIN_1DB = 10**-0.1
_CONFIDENCE_BINS = 10
_UNITS = 1 << 30
_TOP = (2, 3, 5)
_RANKED_BY = {"prior": "", "measurement": "measured "}
"""The prefix of each kind of ranking's sums. Being apart, they are never added up when old work goes on."""
_LOSS_SCALE = 64
_CDF_TENTHS_DB = (0, 1, 2, 3, 5, 7, 10, 15, 20, 30, 40, 50, 60, 80, 100, 120, 150, 200, 250, 300, 400)
_LEAST_GAIN = 10 ** (-UNBOUNDED_LOSS_DB / 10)


class Moments(msgspec.Struct, array_like=True):
    """Sums in whole units of 2^-30. They are exact, so it does not matter how trials are split into jobs."""

    count: int = 0
    units: int = 0
    square_units: int = 0

    @classmethod
    def of(cls, values: Floats | Bools) -> "Moments":
        if values.dtype == np.bool_:
            units = int(np.count_nonzero(values)) * _UNITS
            return cls(len(values), units, units)
        numbers = np.asarray(values, dtype=np.float64)
        scaled = numbers * _UNITS
        return cls(len(numbers), int(np.rint(scaled).sum()), int(np.rint(scaled * numbers).sum()))

    @classmethod
    def of_large(cls, values: Floats) -> "Moments":
        """For values up to 10^6, whose sum in floating point would depend on its order. It has no spread."""
        return cls(len(values), int(np.rint(values * (1 << 20)).astype(np.int64).sum()) * (_UNITS >> 20))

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
    """The sums of one run, or of one row of a sweep, by name. Those of consecutive trials add up."""

    sums: dict[str, Moments] = {}
    losses: dict[int, int] = {}
    """Trials by their loss, in tenths of a dB and rounded up."""
    drives: DriveSums | None = None
    delivery: DeliverySums | None = None

    def __add__(self, other: "Statistics") -> "Statistics":
        sums = self.sums | {name: self[name] + moments for name, moments in other.sums.items()}
        losses = {step: self.losses.get(step, 0) + count for step, count in other.losses.items()}
        drives = self.drives + other.drives if self.drives and other.drives else self.drives or other.drives
        own, later = self.delivery, other.delivery
        return Statistics(sums, self.losses | losses, drives, own + later if own and later else own or later)

    def __getitem__(self, name: str) -> Moments:
        return self.sums.get(name) or Moments()

    @classmethod
    def of(
        cls, start: int, scores: Scores, window: int | None, references: dict[str, Scores]
    ) -> "Statistics":
        """`scores` are those of the trials from `start` on; `references` are paired with them, by axis."""
        scored = ~np.isnan(scores.gain)
        sound = scored if scores.left_out is None else scored | scores.left_out
        gain, miss = scores.gain[scored], scores.miss[scored]
        values: dict[str, Any] = {
            "gain": gain,
            "miss": miss,
            "selection": miss & ~scores.best_probed[scored],
            "within": gain >= _WITHIN_1DB,
            "pilots": scores.pilots[scored],
            "rounds": scores.rounds[scored],
            "failed": ~sound,
        }
        # The trials behind each value that is given an interval.
        behind: dict[str, Any] = dict.fromkeys(("gain", "miss", "selection", "within", "loss"), scored)
        bounded = np.maximum(gain, 10 ** (-MOST_LOSS_DB / 10))
        loss_db = -10 * np.log10(bounded)
        values["loss"] = loss_db / _LOSS_SCALE
        if scores.best_rank is not None and scores.dba is not None and scores.share_probed is not None:
            known = scored & ~np.isnan(scores.best_rank)
            counted = scored & ~np.isnan(scores.share_probed)
            values["probed"], behind["probed"] = scores.share_probed[counted], counted
            by_prior = known if scores.by_prior is None else known & scores.by_prior
            if scores.by_prior is not None:
                values["by prior"] = scores.by_prior[known]
            for prefix, ranked in zip(_RANKED_BY.values(), (by_prior, known & ~by_prior), strict=True):
                if ranked.any():
                    found: dict[str, Any] = {
                        f"{prefix}top{count}": scores.best_rank[ranked] <= count for count in _TOP
                    }
                    found[f"{prefix}dba"] = scores.dba[ranked]
                    values |= found
                    behind |= dict.fromkeys(found, ranked)
        if scores.by_angle is not None:
            values["by angle"] = scores.by_angle
        if scores.measured_snr_db is not None:
            values["snr"] = scores.measured_snr_db[~np.isnan(scores.measured_snr_db)]
        for axis, other in references.items():
            both = scored & ~np.isnan(other.gain)
            values[f"gain/{axis}"] = (scores.gain - other.gain)[both]
            values[f"miss/{axis}"] = np.subtract(scores.miss, other.miss, dtype=np.float64)[both]
            behind[f"gain/{axis}"] = behind[f"miss/{axis}"] = both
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
            if scores.drives is not None:
                for index, trials in zip(indices, np.split(np.flatnonzero(scored), firsts)[1:], strict=True):
                    behind[f"gain/{index}"] = behind[f"miss/{index}"] = trials
        drives = None
        if scores.drives is not None and scores.held is not None and sound.any():
            numbers = scores.drives[scored]
            by_drive = {name: (values[name], scores.drives[trials]) for name, trials in behind.items()}
            by_drive["determination"] = miss & ~values["selection"], numbers
            drives = DriveSums.of(scores.drives[sound], scores.held[sound], scores.gain[sound], by_drive)
        sums = {name: Moments.of(column) for name, column in values.items()}
        sums["inverse gain"] = Moments.of_large(1 / bounded)
        if scores.feedback_bits is not None:
            bits = scores.feedback_bits[~np.isnan(scores.feedback_bits)]
            sums["feedback bits"] = Moments(len(bits), int(bits.sum()) * _UNITS)
        counts = np.bincount(np.ceil(10 * loss_db - 1e-9).astype(np.int64))
        (steps,) = np.nonzero(counts)
        losses = dict(zip(steps.tolist(), counts[steps].tolist(), strict=True))
        return cls(sums, losses, drives, _delivery(start, scores))

    @property
    def scored(self) -> int:
        return self["gain"].count

    def measures(self) -> dict[str, Any]:
        """What runs, replays and sweeps all report, by the names of their fields. Needs a scored trial."""
        gain, miss, selection = self._mean("gain"), self["miss"], self["selection"]
        estimates = {
            "mean_gain": gain,
            "loss_db": intervals.Estimate(*(_loss_db(value) for value in (gain.value, gain.high, gain.low))),
            "miss_rate": self._share("miss"),
            "selection_miss_rate": self._share("selection"),
            "determination_miss_rate": self._share("determination", miss.total - selection.total),
            "within_1db": self._share("within"),
            "top1": self._share("miss", miss.count - miss.total),
        }
        ranked_by = None
        if self["probed"].count == self.scored:
            whole = (kind for kind, prefix in _RANKED_BY.items() if self[f"{prefix}dba"].count == self.scored)
            if (prefix := _RANKED_BY.get(ranked_by := next(whole, "mixed"))) is not None:
                estimates |= {f"top{count}": self._share(f"{prefix}top{count}") for count in _TOP}
                estimates["dba"] = self._mean(f"{prefix}dba")
            probed = self._mean("probed", (0.0, 2.0))  # wide beams count too
            estimates["overhead_saved"] = intervals.Estimate(
                1 - probed.value, 1 - probed.high, 1 - probed.low
            )
        losses = {}
        if self["loss"].count == self.scored:
            estimates["mean_loss_db"] = intervals.Estimate(
                *(_LOSS_SCALE * each for each in self._mean("loss"))
            )
            losses = self._losses()
        calibration = self._calibration()
        distance = sum(each.trials * abs(each.confidence - each.accuracy) for each in calibration)
        return {
            **{name: estimate.value for name, estimate in estimates.items()},
            **{f"{name}_ci": estimate[1:] for name, estimate in estimates.items()},
            **losses,
            "feedback_bits": bits.total / bits.count if (bits := self["feedback bits"]).count else None,
            "ranked_by": ranked_by if self["by prior"].count else None,
            "beams_by_angle": self["by angle"].total > 0 if self["by angle"].count else None,
            **(self.drives.measures() if self.drives else {}),
            **self.delivered(),
            "calibration_error": distance / sum(each.trials for each in calibration) if calibration else None,
        }

    def delivered(self) -> dict[str, Any]:
        """Those of the measures that need no scored trial."""
        return self.delivery.measures() if self.delivery else {}

    def figures(
        self, window: int | None, against: dict[str, str], budget: int | None = None
    ) -> dict[str, Any]:
        """The fields of a sweep's row that are results. `against` names the reference along each axis."""
        return {
            **self.measures(),
            "trials": self.scored,
            "failed": round(self["failed"].total),
            "pilots": self["pilots"].total / self.scored,
            "pilots_saved": None if budget is None else budget - self["pilots"].total / self.scored,
            "rounds": self["rounds"].total / self.scored,
            "measured_snr_db": self["snr"].total / self["snr"].count if self["snr"].count else None,
            "calibration": self._calibration(),
            "differences": self._differences(against),
            "windows": () if window is None else self._windows(window),
        }

    def _mean(self, name: str, bounds: Interval = (0.0, 1.0)) -> intervals.Estimate:
        estimate = self[name].mean(bounds)
        return self.drives[name].mean(estimate.value, bounds) if self.drives else estimate

    def _share(self, name: str, hits: float | None = None) -> intervals.Estimate:
        """`hits` counts scored trials, for a share that has no sums of its own but varies as `name` does."""
        estimate = self[name].share() if hits is None else intervals.proportion(hits, self.scored)
        return self.drives[name].share(estimate.value) if self.drives else estimate

    def _losses(self) -> dict[str, Any]:
        below = np.cumsum([self.losses.get(step, 0) for step in range(10 * MOST_LOSS_DB + 1)])
        return {
            "power_loss_db": 10 * math.log10(self["inverse gain"].total / self.scored),
            **{
                f"loss_p{n}_db": int(np.searchsorted(100 * below, n * self.scored)) / 10 for n in (50, 90, 95)
            },
            "loss_cdf": tuple((step / 10, int(below[step]) / self.scored) for step in _CDF_TENTHS_DB),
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
                gain, miss = (self._mean(f"{figure}/{axis}", (-1.0, 1.0)) for figure in ("gain", "miss"))
                differences.append(Difference(axis, name, gain.value, gain[1:], miss.value, miss[1:]))
        return tuple(differences)

    def _windows(self, window: int) -> tuple[Window, ...]:
        trials, windows = self["failed"].count, []
        for index, start in enumerate(range(0, trials, window)):
            if self[f"gain/{index}"].count:
                gain, miss = self._mean(f"gain/{index}"), self._share(f"miss/{index}")
                windows.append(
                    Window(start, min(start + window, trials), gain.value, gain[1:], miss.value, miss[1:])
                )
        return tuple(windows)


def _delivery(start: int, scores: Scores) -> DeliverySums | None:
    if scores.spectral_efficiency is None or scores.availability is None or scores.periods is None:
        return None
    drives = start + np.arange(len(scores.periods)) if scores.drives is None else scores.drives
    return DeliverySums.of(Delivered(scores.spectral_efficiency, scores.availability, scores.periods), drives)


def _loss_db(gain: float) -> float:
    return 10 * math.log10(1 / max(gain, _LEAST_GAIN))
