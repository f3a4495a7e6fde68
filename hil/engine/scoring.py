"""Sets finished alignments against the ground truth."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from hil.engine.ranking import is_full, judge, strongest_beams, strongest_of
from hil.engine.timing import RoundTimes
from hil.exact.arrays import Bools, Complexes, Floats, Ints
from hil.method.detector import slot_powers
from hil.policies.batching import padded, stack_decisions
from hil.policies.feedback import feedback_bits
from hil.policies.interface import Policy
from hil.policies.values import Decisions, Outcome, Schedules


@dataclass(frozen=True)
class Results:
    """What T alignments did. Each is (T,), but for `slots`, `ranking` and `strongest`."""

    beams: Ints
    confidence: Floats
    """NaN where the policy gave none."""
    rounds: Ints
    slots: Schedules
    """The slots of all rounds side by side, unused ones among them."""
    beams_probed: Ints
    ranking: Ints | None
    """As in `Decisions`."""
    by_prior: bool = False
    """Whether the prior continues the ranking. If not, `strongest` does."""
    strongest: Ints | None = None
    """As `strongest_beams` gives them."""
    feedback_bits: Ints | None = None
    aligning_ns: Ints | None = None
    """With `period_s`, the simulated time that the rounds took."""

    @classmethod
    def of(
        cls, outcomes: Iterable[Outcome], policy: Policy | None = None, times: RoundTimes | None = None
    ) -> Self:
        """Without the `policy`, each ranking ends with the decision's own."""
        decisions, rounds, slots, strongest, spent_ns = [], [], [], [], []
        bits = []
        for outcome in outcomes:
            if policy:
                bits.append(feedback_bits(outcome.rounds, policy.conditions))
            if policy and not policy.ranks_by_prior:
                strongest.append(strongest_of(outcome, policy.conditions))
            decisions.append(outcome.decision)
            rounds.append(len(outcome.rounds))
            sent = [schedule for schedule, _ in outcome.rounds]
            slots.append([pair for each in sent for pair in zip(each.beams, each.repetitions, strict=True)])
            if times:
                spent_ns.append(sum(times.round_ns(each.repetitions) for each in sent))
        table = np.zeros((len(slots), max(1, *map(len, slots)), 2), dtype=np.int64)
        for row, pairs in enumerate(slots):
            table[row, : len(pairs)] = pairs or 0
        probed = np.array([len({beam for beam, _ in pairs}) for pairs in slots])
        results = cls._of(
            stack_decisions(decisions), np.array(rounds), Schedules(*table.transpose(2, 0, 1)), probed
        )
        by_prior = policy is not None and policy.ranks_by_prior
        aligning_ns = np.array(spent_ns, dtype=np.int64) if times else None
        return replace(
            results,
            by_prior=by_prior,
            strongest=padded(strongest),
            feedback_bits=np.array(bits) if policy else None,
            aligning_ns=aligning_ns,
        )

    @classmethod
    def of_batch(
        cls,
        sent: Sequence[Schedules],
        decisions: Decisions,
        times: RoundTimes | None = None,
        *,
        distinct: bool = False,
    ) -> Self:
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
        results = cls._of(decisions, rounds, slots, _row_sums(used))
        return replace(results, aligning_ns=times.spent_ns(sent, count)) if times else results

    def ranked_as(self, policy: Policy, averages: Sequence[Complexes]) -> Self:
        """A batch with the rest of its ranking. `averages` are those of each round."""
        if policy.ranks_by_prior or not averages or is_full(self.ranking):
            return replace(self, by_prior=policy.ranks_by_prior)
        powers = np.hstack([slot_powers(each) for each in averages])
        return replace(self, strongest=strongest_beams(self.slots, powers, policy.conditions))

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
    by_prior: Bools | None = None
    """Whether the prior continued the ranking. None as 0.2.0 stored them, when it always did."""
    by_angle: Bools | None = None
    """Whether the codebook's numbers follow the angle."""
    left_out: Bools | None = None
    """Whether the alignment was by design not scored."""
    spectral_efficiency: Floats | None = None
    """With `period_s`, this and the next two are those of `Delivered`."""
    availability: Floats | None = None
    periods: Ints | None = None
    feedback_bits: Floats | None = None
    """NaN for trials that were stored without it."""

    @staticmethod
    def join(parts: "Sequence[Scores]") -> "Scores":
        names = [name for name, values in vars(parts[0]).items() if values is not None]
        return Scores(**{name: np.concatenate([getattr(part, name) for part in parts]) for name in names})


def score(results: Results, truth: TrueGains, likeliest: Ints | None = None) -> Scores:
    """`likeliest` is `likeliest_beams` of the trials' beliefs, for results that are ranked `by_prior`."""
    gain, slots = truth.gains[truth.rows, results.beams], results.slots
    probed = _row_sums((slots.beams == truth.best[:, None]) & (slots.repetitions > 0)) > 0
    # An unused place of a ranking repeats the held beam, and so counts for nothing.
    own, strongest = (
        [] if table is None else [np.where(beams < 0, results.beams, beams) for beams in table.T]
        for table in (results.ranking, results.strongest)
    )
    rest = list(likeliest.T.copy()) if results.by_prior and likeliest is not None else strongest
    best_rank, dba = judge(results.beams, own, rest, truth.best)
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
        by_prior=np.full(len(gain), results.by_prior),
        feedback_bits=None if results.feedback_bits is None else results.feedback_bits.astype(np.float64),
    )


def _row_sums(values: Ints | Bools) -> Ints:
    """`sum(axis=1)`, which is several times slower on short rows."""
    sums: Ints = np.einsum("ts->t", values, dtype=np.int64)
    return sums
