"""What the held beam delivers between one alignment and the next.

An alignment keeps the link from its instant until a beam is held, a time A. That beam then carries data until
the next alignment begins, n periods P after the instant, where n = ceil(A / P) is 1 unless it was late:

    spectral efficiency = (1 - A / (n P)) * the mean over A < t < n P of log2(1 + SNR(t))
    availability        = the share of A < t < n P in which SNR(t) reaches `data.min_snr_db`

Means and percentiles over many alignments weigh each by its n, and so are taken over time.
"""

import math
from collections import Counter
from collections.abc import Callable
from typing import Any, NamedTuple, Self, cast

import msgspec
import numpy as np

from hil.config.pipeline import Pipeline
from hil.engine.drive_sums import UNITS, DriveMoments
from hil.exact.arrays import Floats, Ints
from hil.method.detector import slot_powers
from hil.radio.world import MovingWorld, World

MOST_UNKNOWN = 0.05
"""If the SNR is unknown for more of the time, there is no figure: the 5th percentile would be a guess."""

_STEP_S, _FEWEST_STEPS, _MOST_STEPS = 0.005, 4, 32
"""A moving channel is sampled in the middle of equal steps of the time in which data is sent."""
_BINS_PER_BIT = 100


class Delivered(NamedTuple):
    """Of T alignments, each (T,). The first two are NaN where the SNR is not known."""

    spectral_efficiency: Floats
    availability: Floats
    periods: Ints
    """n, or 0 for an alignment that was left out by design."""


class DataTime:
    """Turns the time that alignments took, and the SNR that followed, into what they delivered."""

    def __init__(self, pipeline: Pipeline, period_s: float) -> None:
        self.period_ns = round(period_s * 1e9)
        self._least = 10 ** (pipeline.data.min_snr_db / 10)
        self._above_pilot = 10 ** (pipeline.data.above_pilot_db / 10)
        steps = min(max(math.ceil(period_s / _STEP_S), _FEWEST_STEPS), _MOST_STEPS)
        self._moves = pipeline.scenario.motion
        self._steps = steps if self._moves else 1

    @classmethod
    def of(cls, pipeline: Pipeline) -> Self | None:
        """None without a period, since nothing then says how long a beam is held."""
        return None if pipeline.period_s is None else cls(pipeline, pipeline.period_s)

    def periods(self, aligning_ns: Ints) -> Ints:
        return np.maximum(-(-aligning_ns // self.period_ns), 1)

    def delivered(self, aligning_ns: Ints, pilot_snr: Callable[[Floats], Floats]) -> Delivered:
        """`pilot_snr` gives a pilot's linear SNR (T,) on each held beam, at seconds after the instant."""
        periods = self.periods(aligning_ns)
        data_ns = periods * self.period_ns - aligning_ns
        middles = (np.arange(self._steps) + 0.5) / self._steps
        snr = self._above_pilot * np.array(
            [pilot_snr((aligning_ns + each * data_ns) / 1e9) for each in middles]
        )
        # An SNR that is set to the threshold reaches it, whichever way it was rounded.
        available = (snr >= self._least * (1 - 1e-9)).mean(axis=0)
        return Delivered(
            np.log2(1 + snr).mean(axis=0) * data_ns / (periods * self.period_ns), available, periods
        )

    def in_world(self, world: World, samples: Ints, snr: Floats, beams: Ints, aligning_ns: Ints) -> Delivered:
        """Of the held `beams` (T,). `snr` (T,) is the linear SNR on whose scale the world responds."""

        def pilot_snr(since_s: Floats) -> Floats:
            if self._moves:
                return snr * cast(MovingWorld, world).powers_at(samples, since_s, beams[:, None])[:, 0]
            held = world.responses(samples)[np.arange(len(beams)), beams]
            return snr * slot_powers(held) / held.shape[1]

        return self.delivered(aligning_ns, pilot_snr)


class _DriveTotals(NamedTuple):
    """Sums over a drive's periods, the last two in `UNITS`."""

    drive: int
    periods: int
    efficiency: int
    availability: int


class DeliverySums(msgspec.Struct):
    """Those of consecutive stretches of trials add up, in order, wherever the stretches were cut."""

    ends: list[_DriveTotals]
    """The first drive, and the last if it is another. More trials may join them."""
    efficiency: DriveMoments
    """This and the next are of the drives between."""
    availability: DriveMoments
    histogram: dict[int, int]
    """Periods by their spectral efficiency, in hundredths of a bit/s/Hz and rounded down."""
    unknown: int
    """Periods whose SNR is not known. They count as delivering nothing."""

    @classmethod
    def of(cls, delivered: Delivered, drives: Ints) -> "DeliverySums | None":
        """`drives` rises from trial to trial. Independent trials each have a number of their own."""
        counted = delivered.periods > 0
        if not counted.any():
            return None
        periods, drives = delivered.periods[counted], drives[counted]
        efficiency, availability = (np.nan_to_num(each[counted]) for each in delivered[:2])
        numbers, firsts = np.unique(drives, return_index=True)
        units = (np.rint(each * UNITS).astype(np.int64) * periods for each in (efficiency, availability))
        columns = (np.add.reduceat(each, firsts).tolist() for each in (periods, *units))
        counts = np.bincount((efficiency * _BINS_PER_BIT + 1e-9).astype(np.int64), periods).astype(np.int64)
        (bins,) = counts.nonzero()
        histogram = dict(zip(bins.tolist(), counts[bins].tolist(), strict=True))
        unknown = int(periods[np.isnan(delivered.spectral_efficiency[counted])].sum())
        totals = [_DriveTotals(*each) for each in zip(numbers.tolist(), *columns, strict=True)]
        return cls(_ends(totals), *_moments(totals[1:-1]), histogram, unknown)

    def __add__(self, later: "DeliverySums") -> "DeliverySums":
        last, first, totals = self.ends[-1], later.ends[0], [*self.ends, *later.ends]
        if last.drive == first.drive:
            joined = _DriveTotals(last.drive, *(a + b for a, b in zip(last[1:], first[1:], strict=True)))
            totals = [*self.ends[:-1], joined, *later.ends[1:]]
        efficiency, availability = _moments(totals[1:-1])
        return DeliverySums(
            _ends(totals),
            self.efficiency + later.efficiency + efficiency,
            self.availability + later.availability + availability,
            dict(Counter(self.histogram) + Counter(later.histogram)),
            self.unknown + later.unknown,
        )

    def measures(self) -> dict[str, Any]:
        """The fields of `PublishedMeasures` that say what the link delivers."""
        efficiency, availability = _moments(self.ends)
        efficiency, availability = efficiency + self.efficiency, availability + self.availability
        found: dict[str, Any] = {"snr_unknown_share": self.unknown / efficiency.n}
        if self.unknown > MOST_UNKNOWN * efficiency.n:
            return found
        bins = sorted(self.histogram)
        below = np.cumsum([self.histogram[each] for each in bins])
        mean = efficiency.mean(efficiency.value, (0.0, math.inf))
        return found | {
            "spectral_efficiency": mean.value,
            "spectral_efficiency_ci": mean[1:] if efficiency.drives > 1 else None,
            "spectral_efficiency_p5": bins[int(np.searchsorted(20 * below, efficiency.n))] / _BINS_PER_BIT,
            "availability": availability.value,
            "availability_ci": availability.share(availability.value)[1:],
        }


def _ends(totals: list[_DriveTotals]) -> list[_DriveTotals]:
    return [totals[0], *totals[1:][-1:]]


def _moments(totals: list[_DriveTotals]) -> tuple[DriveMoments, DriveMoments]:
    return (
        DriveMoments.of([(each.periods, each.efficiency) for each in totals]),
        DriveMoments.of([(each.periods, each.availability) for each in totals]),
    )
