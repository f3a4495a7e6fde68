"""Sets finished alignments against the ground truth."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from hil.exact.arrays import Bools, Floats, Ints
from hil.policies.values import Decisions, Outcome, Schedules


@dataclass(frozen=True)
class Results:
    """What T alignments did. Each is (T,), but for `slots`."""

    beams: Ints
    confidence: Floats
    """NaN where the policy gave none."""
    rounds: Ints
    slots: Schedules
    """The slots of all rounds side by side, unused ones among them."""

    @classmethod
    def of(cls, outcomes: Iterable[Outcome]) -> Self:
        beams, confidence, rounds, slots = [], [], [], []
        for outcome in outcomes:
            beams.append(outcome.decision.beam)
            confidence.append(outcome.decision.confidence)
            rounds.append(len(outcome.rounds))
            sent = [schedule for schedule, _ in outcome.rounds]
            slots.append([pair for each in sent for pair in zip(each.beams, each.repetitions, strict=True)])
        table = np.zeros((len(slots), max(1, *map(len, slots)), 2), dtype=np.int64)
        for row, pairs in enumerate(slots):
            table[row, : len(pairs)] = pairs or 0
        padded = Schedules(table[:, :, 0], table[:, :, 1])
        return cls(np.array(beams), np.array(confidence, dtype=np.float64), np.array(rounds), padded)

    @classmethod
    def of_batch(cls, sent: Sequence[Schedules], decisions: Decisions) -> Self:
        count = len(decisions.beams)
        rounds = np.zeros(count, dtype=np.int64)
        for each in sent:
            rounds += each.repetitions[:, 0] > 0
        if len(sent) == 1:
            slots = sent[0]
        else:
            none = np.zeros((count, 0), dtype=np.int64)
            beams = np.hstack([none, *(each.beams for each in sent)])
            slots = Schedules(beams, np.hstack([none, *(each.repetitions for each in sent)]))
        confidence = np.full(count, np.nan) if decisions.confidence is None else decisions.confidence
        return cls(decisions.beams, confidence.astype(np.float64, copy=False), rounds, slots)


@dataclass(frozen=True)
class TrueGains:
    """The ground truth of T trials on U distinct channels."""

    gains: Floats
    """(U, B) each beam's power over the best beam's."""
    rows: Ints
    """(T,) each trial's channel."""
    best: Ints
    """(T,) each trial's best beam."""

    @classmethod
    def of(cls, gains: Floats, rows: Ints | None = None) -> Self:
        rows = np.arange(len(gains)) if rows is None else rows
        return cls(gains, rows, gains.argmax(axis=1)[rows])

    def part(self, trials: slice) -> "TrueGains":
        return TrueGains(self.gains, self.rows[trials], self.best[trials])


@dataclass(frozen=True)
class Scores:
    """How one policy did in T trials, each (T,). A trial with no score has a gain of NaN."""

    gain: Floats
    miss: Bools
    best_probed: Bools
    pilots: Ints
    rounds: Ints
    confidence: Floats
    """NaN where the policy gave none."""
    measured_snr_db: Floats | None = None

    @staticmethod
    def join(parts: "Sequence[Scores]") -> "Scores":
        names = [name for name, values in vars(parts[0]).items() if values is not None]
        return Scores(**{name: np.concatenate([getattr(part, name) for part in parts]) for name in names})


def score(results: Results, truth: TrueGains) -> Scores:
    gain, slots = truth.gains[truth.rows, results.beams], results.slots
    probed = ((slots.beams == truth.best[:, None]) & (slots.repetitions > 0)).any(axis=1)
    return Scores(gain, gain < 1, probed, slots.repetitions.sum(axis=1), results.rounds, results.confidence)
