"""Running sums over drives. A drive's trials are not independent, so intervals are taken over drives."""

from collections.abc import Mapping

import msgspec
import numpy as np
from msgspec.structs import replace

from hil.engine import intervals
from hil.engine.measures import Interval
from hil.exact.arrays import Bools, Floats, Ints

OUTAGE_GAIN = 10**-0.3
"""An alignment that holds a beam more than 3 dB under the best one is an outage."""

UNITS = 1 << 24


class DriveMoments(msgspec.Struct, array_like=True):
    """Exact sums over drives of n, a drive's count of values, and y, their total in units of 2^-24."""

    drives: int = 0
    n: int = 0
    y: int = 0
    nn: int = 0
    ny: int = 0
    yy: int = 0

    @classmethod
    def of(cls, totals: list[tuple[int, int]]) -> "DriveMoments":
        terms = [(1, n, y, n * n, n * y, y * y) for n, y in totals if n]
        return cls(*map(sum, zip(*terms, strict=True)))

    def __add__(self, other: "DriveMoments") -> "DriveMoments":
        pairs = zip(msgspec.structs.astuple(self), msgspec.structs.astuple(other), strict=True)
        return DriveMoments(*(a + b for a, b in pairs))

    @property
    def value(self) -> float:
        return self.y / (self.n * UNITS)

    @property
    def variance(self) -> float:
        """Of the ratio sum(y) / sum(n), from the residuals y - ratio * n of the drives."""
        residuals = self.yy * self.n**2 - 2 * self.ny * self.y * self.n + self.nn * self.y**2
        return residuals * self.drives / (max(self.drives - 1, 1) * self.n**4 * UNITS**2)

    def mean(self, value: float, bounds: Interval) -> intervals.Estimate:
        return intervals.mean_over_groups(value, self.variance, self.drives, bounds)

    def share(self, value: float) -> intervals.Estimate:
        return intervals.proportion_over_groups(value, self.variance, self.drives, self.n)


class DrivePart(msgspec.Struct, array_like=True):
    """Consecutive trials of one drive, which other trials may yet join at either end."""

    drive: int
    totals: dict[str, tuple[int, int]]
    beams: tuple[int, int]
    """Held in the first trial, and in the last."""
    outages: tuple[bool, bool]

    def __add__(self, later: "DrivePart") -> "DrivePart":
        seam = {
            "switch": (1, UNITS * (self.beams[1] != later.beams[0])),
            "outage start": (0, -UNITS * (self.outages[1] and later.outages[0])),
        }
        totals = dict(self.totals)
        for name, (n, y) in (*later.totals.items(), *seam.items()):
            before = totals.get(name, (0, 0))
            totals[name] = before[0] + n, before[1] + y
        ends = (self.beams[0], later.beams[1]), (self.outages[0], later.outages[1])
        return DrivePart(self.drive, totals, *ends)


class DriveSums(msgspec.Struct):
    """Those of consecutive stretches of trials add up, in order, wherever the stretches were cut."""

    ends: list[DrivePart]
    """The first drive, and the last if it is another."""
    between: dict[str, DriveMoments]

    @classmethod
    def of(
        cls, drives: Ints, beams: Ints, gain: Floats, values: Mapping[str, tuple[Floats | Bools, Ints]]
    ) -> "DriveSums":
        """From one or more trials. `values` holds named numbers, and the drive of each.

        A trial that was left out by design has a gain of NaN, and counts for the switches alone.
        """
        scored = ~np.isnan(gain)
        continues, outage = drives[1:] == drives[:-1], gain < OUTAGE_GAIN
        values = {
            **values,
            "outage": (outage[scored], drives[scored]),
            "outage start": (outage & ~np.append(False, continues & outage[:-1]), drives),
            "switch": ((beams[1:] != beams[:-1])[continues], drives[1:][continues]),
        }
        if not scored.all():
            values["left out"] = ~scored, drives
        numbers, firsts = np.unique(drives, return_index=True)
        totals = {}
        for name, (column, own) in values.items():
            cuts = np.append(np.searchsorted(own, numbers), len(own))
            running = np.append(0, np.rint(column * float(UNITS)).astype(np.int64).cumsum())
            totals[name] = list(zip(np.diff(cuts).tolist(), np.diff(running[cuts]).tolist(), strict=True))
        lasts = np.append(firsts[1:], len(drives)) - 1
        ends = [
            DrivePart(
                int(numbers[at]),
                {name: each[at] for name, each in totals.items()},
                (int(beams[firsts[at]]), int(beams[lasts[at]])),
                (bool(outage[firsts[at]]), bool(outage[lasts[at]])),
            )
            for at in sorted({0, len(numbers) - 1})
        ]
        return cls(ends, {name: DriveMoments.of(each[1:-1]) for name, each in totals.items()})

    def __add__(self, later: "DriveSums") -> "DriveSums":
        parts = [*self.ends, *later.ends]
        if self.ends[-1].drive == later.ends[0].drive:
            parts = [*self.ends[:-1], self.ends[-1] + later.ends[0], *later.ends[1:]]
        between = dict(self.between)
        closed = [(name, DriveMoments.of([each])) for p in parts[1:-1] for name, each in p.totals.items()]
        for name, moments in (*later.between.items(), *closed):
            between[name] = between.get(name, DriveMoments()) + moments
        return replace(self, ends=[parts[0], *parts[1:][-1:]], between=between)

    def __getitem__(self, name: str) -> DriveMoments:
        ends = DriveMoments.of([part.totals.get(name, (0, 0)) for part in self.ends])
        return self.between.get(name, DriveMoments()) + ends

    def measures(self) -> dict[str, object]:
        """The fields of `PublishedMeasures` that only drives have."""
        outage, starts = self["outage"], self["outage start"]
        found: dict[str, object] = {
            "drives": outage.drives,
            "outage_length": outage.y / starts.y if starts.y and not self["left out"].y else None,
        }
        for name, moments in (("outage", outage), ("switch_rate", self["switch"])):
            if moments.n:
                found |= {name: moments.value, f"{name}_ci": moments.share(moments.value)[1:]}
        return found
