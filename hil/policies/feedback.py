"""What the UE sends back of a round: every average, 5G's report of the strongest four, or one index.

`rsrp` follows TS 38.214, 5.2.1.4.3: the strongest slot's power in 7 bits and steps of 1 dB from -140 to
-44 dBm, and each other's in 4 bits and steps of 2 dB under the strongest's measured power. Radios have no
absolute scale, so the noise of one pilot stands at -100 dBm.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple, NoReturn, TypeVar, cast

import numpy as np
from numpy.typing import ArrayLike

from hil.errors import InputError
from hil.exact import maths
from hil.exact.arrays import Floats, Ints
from hil.exact.order import leading
from hil.method.detector import slot_powers
from hil.policies.values import Conditions, FeedbackKind, Measurement, Measurements, Schedule, Schedules

REPORTED = 4
"""The most slots that an `rsrp` report names."""

_FIRST_BITS, _DIFFERENCE_BITS, _AVERAGE_BITS = 7, 4, 128
_LOWEST_DB, _HIGHEST_DB = -41, 56
"""The two codes whose intervals are open, over the noise of one pilot."""
_STEP_DB, _LAST_STEP = 2, 15
_UNBOUNDED = 1e30

_Measured = TypeVar("_Measured", Measurement, Measurements)


class PowerBounds(NamedTuple):
    """(..., S) for the power of each slot's average on one subcarrier, over the noise of one pilot."""

    low: Floats
    high: Floats
    middle: Floats
    """In dB, between the two. It is 0 for a slot that was not named."""


@dataclass(frozen=True)
class BeamReport:
    """Stands in for a `Measurement` with `feedback: rsrp` or `index`. A batch has a row for each trial."""

    slots: Ints
    """(N,) the slots named, strongest first. In a batch, -1 fills unused places."""
    rsrp_db: Floats | None = None
    """(N,) their power over the noise of one pilot; None with `index`. The first is rounded down to 1 dB.
    Each other is the first less its difference from the strongest, which is rounded down to 2 dB."""

    @property
    def strongest(self) -> Any:
        """The slot that the UE picked."""
        return int(self.slots[0]) if self.slots.ndim == 1 else np.maximum(self.slots[:, 0], 0)

    @property
    def averages(self) -> NoReturn:
        self._refuse("averages")

    @property
    def slot_noise(self) -> NoReturn:
        self._refuse("slot_noise")

    def effective(self, repetitions: ArrayLike) -> NoReturn:
        self._refuse("effective()")

    def comparable(self, repetitions: ArrayLike) -> NoReturn:
        self._refuse("comparable()")

    def rows(self, rows: Ints | None) -> "BeamReport":
        """Part of a batch or, with None, one trial as a batch."""
        return BeamReport(self.slots[rows], None if self.rsrp_db is None else self.rsrp_db[rows])

    def row(self, row: int) -> "BeamReport":
        named = self.slots[row] >= 0
        return BeamReport(self.slots[row, named], None if self.rsrp_db is None else self.rsrp_db[row, named])

    def bounds(self, slots: int) -> PowerBounds:
        """What an `rsrp` report says of each of the schedule's slots, one by one.

        The bounds really depend on each other. Here differences count from the middle of the first step,
        slots in one step share it in their order, and an unnamed slot lies under the middle of the last.
        """
        if self.rsrp_db is None:
            self._refuse("bounds()")
        places, levels = np.atleast_2d(self.slots), np.atleast_2d(self.rsrp_db)
        named, first, order = places >= 0, levels[:, :1], np.arange(places.shape[1])
        tied = (levels[:, :, None] == levels[:, None]) & (named & (order > 0))[:, None]
        width_db = np.where(order > 0, _STEP_DB / np.maximum(tied.sum(axis=2), 1), 1.0)
        high_db = levels + np.where(
            order > 0, 0.5 - width_db * (tied & (order < order[:, None])).sum(axis=2), 1
        )
        low, high, middle = (maths.from_db(high_db - share * width_db) for share in (1, 0, 0.5))
        open_below = (first <= _LOWEST_DB) | (first - levels >= _STEP_DB * _LAST_STEP)
        low[open_below] = 0
        high[:, 0] = np.where(first[:, 0] >= _HIGHEST_DB, _UNBOUNDED, high[:, 0])
        table = np.zeros((3, len(places), slots))
        table[1] = np.where(named, middle, _UNBOUNDED).min(axis=1, keepdims=True)
        table[:, named.nonzero()[0], places[named]] = low[named], high[named], middle[named]
        return PowerBounds(*table.reshape(3, *self.slots.shape[:-1], slots))

    def _refuse(self, name: str) -> NoReturn:
        kind, known = ("index", "") if self.rsrp_db is None else ("rsrp", ", `slots` and `rsrp_db`")
        raise InputError(
            f"The policy reads a measurement's {name}, which the UE does not send with feedback: {kind}. "
            f"Use `strongest`{known}, or set feedback to averages."
        )


def fed_back(measured: _Measured, repetitions: ArrayLike, kind: FeedbackKind) -> _Measured:
    """As much of a measurement as the UE sends. One that is a `BeamReport` already stays as it is."""
    if kind == "averages" or isinstance(measured, BeamReport):
        return measured
    used = np.atleast_2d(repetitions) > 0
    if kind == "index":
        report = BeamReport(np.where(used[:, :1], np.reshape(measured.strongest, (-1, 1)), -1))
    else:
        averages = measured.comparable(repetitions)
        powers = np.where(used, slot_powers(averages) / averages.shape[-1], -1.0)
        slots, rows = leading(powers, REPORTED), np.arange(len(used))[:, None]
        levels_db = maths.to_db(np.maximum(powers[rows, slots], 1 / _UNBOUNDED))
        steps = np.minimum(np.floor((levels_db[:, :1] - levels_db) / _STEP_DB), _LAST_STEP)
        first_db = np.clip(np.floor(levels_db[:, :1]), _LOWEST_DB, _HIGHEST_DB)
        named = used[rows, slots]
        report = BeamReport(np.where(named, slots, -1), np.where(named, first_db - _STEP_DB * steps, 0.0))
    return cast(_Measured, report.row(0) if isinstance(measured, Measurement) else report)


def narrow_reports(
    rounds: Iterable[tuple[Schedule, Measurement]], narrow: int
) -> list[tuple[Ints, Floats, BeamReport]]:
    """The beams (S,), pilots (S,) and report of each round that has only the `narrow` beams.

    A report compares its slots, so one wide beam, whose power no profile holds, spoils the whole round.
    """
    return [
        (np.array(schedule.beams), np.array(schedule.repetitions, np.float64), cast(BeamReport, report))
        for schedule, report in rounds
        if max(schedule.beams) < narrow
    ]


def named_powers(report: BeamReport, slots: int, subcarriers: int) -> Floats:
    """(..., S) `slot_powers` for a ranking: 0 unless named, and with `index` equal for all picks."""
    if report.rsrp_db is not None:
        return report.bounds(slots).middle * subcarriers
    return (report.slots == np.arange(slots)) * (2.0 * subcarriers)


def rounds_fed_back(
    rounds: Iterable[tuple[Schedule, Measurement]], kind: FeedbackKind
) -> list[tuple[Schedule, Measurement]]:
    """Runs and recordings store every average, so what learns from them again must pass through this."""
    return [(schedule, fed_back(measured, schedule.repetitions, kind)) for schedule, measured in rounds]


def feedback_bits(rounds: Iterable[tuple[Schedule, Measurement]], conditions: Conditions) -> int:
    """Of one alignment."""
    return sum(round_bits(len(schedule.beams), conditions) for schedule, _ in rounds)


def feedback_bits_of_each(sent: Iterable[Schedules], trials: int, conditions: Conditions) -> Ints:
    """(T,) the same for a batch."""
    bits = np.zeros(trials, dtype=np.int64)
    for each in sent:
        by_slots = np.array([round_bits(slots, conditions) for slots in range(each.beams.shape[1] + 1)])
        full = each.repetitions[:, -1].all()
        bits += by_slots[-1 if full else np.einsum("ts->t", each.repetitions > 0, dtype=np.int64)]
    return bits


def round_bits(slots: int, conditions: Conditions) -> int:
    """The bits that answer a round of so many slots, without headers or coding."""
    if not slots:
        return 0
    index_bits = (slots - 1).bit_length()
    if conditions.feedback == "averages":
        return index_bits + slots * conditions.subcarriers * _AVERAGE_BITS
    if conditions.feedback == "index":
        return index_bits
    named = min(slots, REPORTED)
    return named * index_bits + _FIRST_BITS + (named - 1) * _DIFFERENCE_BITS
