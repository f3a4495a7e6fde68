"""Sets finished alignments against the ground truth."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from hil.engine.ranking import judge
from hil.exact.arrays import Bools, Floats, Ints
from hil.policies.batching import stack_decisions
from hil.policies.values import Decisions, Outcome, Schedules


@dataclass(frozen=True)
class Results:
    """What T alignments did. Each is (T,), but for `slots` and `ranking`."""

    beams: Ints
    confidence: Floats
    """NaN where the policy gave none."""
    rounds: Ints
    slots: Schedules
    """The slots of all rounds side by side, unused ones among them."""
    beams_probed: Ints
    ranking: Ints | None
    """As in `Decisions`."""

    @classmethod
    def of(cls, outcomes: Iterable[Outcome]) -> Self:
        decisions, rounds, slots = [], [], []
        for outcome in outcomes:
            decisions.append(outcome.decision)
            rounds.append(len(outcome.rounds))
            sent = [schedule for schedule, _ in outcome.rounds]
            slots.append([pair for each in sent for pair in zip(each.beams, each.repetitions, strict=True)])
        table = np.zeros((len(slots), max(1, *map(len, slots)), 2), dtype=np.int64)
        for row, pairs in enumerate(slots):
            table[row, : len(pairs)] = pairs or 0
        probed = np.array([len({beam for beam, _ in pairs}) for pairs in slots])
        return cls._of(
            stack_decisions(decisions), np.array(rounds), Schedules(*table.transpose(2, 0, 1)), probed
        )

    @classmethod
    def of_batch(cls, sent: Sequence[Schedules], decisions: Decisions, *, distinct: bool = False) -> Self:
        """`distinct` promises that no trial has a beam in two slots."""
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
        used = slots.repetitions > 0
        if not distinct:
            ordered = np.sort(np.where(used, slots.beams, -1), axis=1)
            used = np.diff(ordered, axis=1, prepend=-1) > 0
        return cls._of(decisions, rounds, slots, _row_sums(used))

    @classmethod
    def _of(cls, decisions: Decisions, rounds: Ints, slots: Schedules, beams_probed: Ints) -> Self:
        confidence = np.full(len(rounds), np.nan) if decisions.confidence is None else decisions.confidence
        return cls(
            decisions.beams,
            np.asarray(confidence, np.float64),
            rounds,
            slots,
            beams_probed,
            decisions.ranking,
        )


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
    best_rank: Floats | None = None
    """NaN, as in the next two, for trials that were stored without it."""
    dba: Floats | None = None
    share_probed: Floats | None = None
    """Of the codebook's beams."""
    held: Ints | None = None
    drives: Ints | None = None
    """The number of each trial's drive, if they were played in order."""

    @staticmethod
    def join(parts: "Sequence[Scores]") -> "Scores":
        names = [name for name, values in vars(parts[0]).items() if values is not None]
        return Scores(**{name: np.concatenate([getattr(part, name) for part in parts]) for name in names})


def score(results: Results, truth: TrueGains, by_prior: Ints) -> Scores:
    """`by_prior` is `likeliest_beams` of the trials' beliefs."""
    gain, slots = truth.gains[truth.rows, results.beams], results.slots
    probed = _row_sums((slots.beams == truth.best[:, None]) & (slots.repetitions > 0)) > 0
    # An unused place of a ranking repeats the held beam, and so counts for nothing.
    places = () if results.ranking is None else results.ranking.T
    own = [np.where(beams < 0, results.beams, beams) for beams in places]
    best_rank, dba = judge(results.beams, own, list(by_prior.T.copy()), truth.best)
    share = results.beams_probed / truth.gains.shape[1]
    return Scores(
        gain,
        gain < 1,
        probed,
        _row_sums(slots.repetitions),
        results.rounds,
        results.confidence,
        None,
        best_rank.astype(np.float64),
        dba,
        share,
        results.beams,
    )


def _row_sums(values: Ints | Bools) -> Ints:
    """`sum(axis=1)`, which is several times slower on short rows."""
    sums: Ints = np.einsum("ts->t", values, dtype=np.int64)
    return sums
