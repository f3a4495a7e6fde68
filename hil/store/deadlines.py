"""How a run with `period_s` kept its deadlines."""

from dataclasses import dataclass
from typing import Self


@dataclass(frozen=True)
class Deadlines:
    """Every instant of the grid has one: a beam must be held before the next instant."""

    period_s: float
    instants: int = 0
    missed: int = 0
    """`skipped` and `late` together."""
    skipped: int = 0
    """Instants at which no alignment began, since the one before, or its reference sweep, was not over."""
    late: int = 0
    """Alignments that held their beam after the deadline, or failed."""
    cut_short: int = 0
    """Alignments that decided early, since the round that their policy asked for would have been late."""

    def plus(self, trials: int, skipped: int, late: int, cut_short: int) -> Self:
        return type(self)(
            self.period_s,
            self.instants + trials + skipped,
            self.missed + skipped + late,
            self.skipped + skipped,
            self.late + late,
            self.cut_short + cut_short,
        )

    def summary(self) -> str:
        text = f"{self.missed:,} of {self.instants:,} missed"
        if self.missed:
            text += f" ({self.missed / self.instants:.2%}: {self.late:,} late, {self.skipped:,} skipped)"
        text += f" at a period of {1e3 * self.period_s:g} ms"
        return text + (f"; {self.cut_short:,} cut short" if self.cut_short else "")
