"""No request makes a role send or capture more pilots than the agreed configuration allows."""

from collections.abc import Sequence
from dataclasses import dataclass

from hil.config.live_run import Scoring
from hil.link.messages import MalformedError
from hil.radio.interfaces import REFERENCE_ROUND

_COHERENT_PILOTS = 512


def longest_sweep_slot(scoring: Scoring) -> int:
    """Pilots on one beam, in a reference sweep that lengthens itself on a weak bench."""
    return max(scoring.repetitions, _COHERENT_PILOTS)


@dataclass(frozen=True)
class PilotLimits:
    """The most pilots in one frame."""

    alignment: int
    reference_sweep: int

    def check(self, round_number: int, repetitions: Sequence[int]) -> None:
        allowed = self.reference_sweep if round_number == REFERENCE_ROUND else self.alignment
        if sum(repetitions) > allowed:
            raise MalformedError(f"it asks for {sum(repetitions)} pilots, and the limit is {allowed}")
