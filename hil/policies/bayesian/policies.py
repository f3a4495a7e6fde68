"""The policies `bayes` and `adaptive`.

Both turn a belief into `hypotheses`, and decide from their `posterior`. `bayes` plans its one round by
`low_snr_allocation` or `pilot_allocation`, and `adaptive` each of its rounds by the `knowledge_gradient`.
`snr` is the nominal SNR of one pilot, added over its subcarriers, and energy is that times the pilots.
"""

from collections import defaultdict
from collections.abc import Iterator
from typing import cast

import numpy as np

from hil.errors import InputError
from hil.exact.arrays import Floats, Ints
from hil.method.selection import snr_ratio
from hil.policies.bayesian.cache import Columns, RowCache
from hil.policies.bayesian.hypotheses import FromCodebook, FromPowerProfiles, Hypotheses, in_each_row
from hil.policies.bayesian.index_allocation import compared_beams
from hil.policies.bayesian.likelihood import Likelihood
from hil.policies.bayesian.low_snr_allocation import allocate_three_slots
from hil.policies.bayesian.pacing import IN_PLAY, Pacing, fitting
from hil.policies.bayesian.pilot_allocation import allocate_pilots
from hil.policies.bayesian.posterior import Posterior
from hil.policies.bayesian.report_posterior import open_posterior
from hil.policies.interface import (
    Alignments,
    BeamReport,
    Beliefs,
    Conditions,
    Decisions,
    Measurements,
    Policy,
    Schedules,
)
from hil.policies.rounds import Rounds
from hil.policies.values import RANKED, OutOfTimeError, TimeBudget

_SUB_BATCH_VALUES = 1 << 18
_MOST_SET_A = 1024
_INDEX_SCAN_MARGIN = 8
"""An index must settle near ties by itself, so a scan needs this many times the energy in each slot."""


class Bayes(Policy):
    """One round, planned and decided for the most expected gain.

    `prior_weight` fixes the share of the belief's prior beside that of the power profiles. Where there are
    none, `leakage` expects a path to reach other beams than its own. `set_b` fixes the beams that are probed,
    as a list or as a number of evenly spread ones, and the best of all is predicted from those.
    """

    ranks_by_prior = True

    def __init__(
        self,
        conditions: Conditions,
        prior_weight: float | None = None,
        leakage: bool = False,
        set_b: int | list[int] | None = None,
    ) -> None:
        super().__init__(conditions)
        if prior_weight is not None and not 0 <= prior_weight <= 1:
            raise InputError(f"The option prior_weight is {prior_weight}. Give a share from 0 to 1.")
        bank, beams = conditions.profiles, conditions.codebook.beams
        if bank is not None and bank.beams != beams:
            raise InputError(
                f"The power profiles have {bank.beams} beams and the codebook has {beams}. "
                "Train a model for this array."
            )
        self._source = (
            FromCodebook(conditions.codebook, leakage)
            if bank is None
            else FromPowerProfiles(
                bank, prior_weight, pairs=beams > conditions.codebook.base_station.beams > 1
            )
        )
        self._likelihood = Likelihood(
            conditions.snr_spread_db, conditions.subcarriers, self._source.trusted_energy
        )
        self._pacing = Pacing(
            self._likelihood, coherent=conditions.adds_in_phase, feedback=conditions.feedback
        )
        self._set_b = None if set_b is None else _checked_set_b(set_b, conditions)
        self._caches: defaultdict[int, RowCache] = defaultdict(RowCache)
        """By the number of beams in play."""

    def align_many(self, beliefs: Beliefs) -> Alignments:
        parts = [
            (rows, self._align(*self._start(beliefs, rows, snr, width), snr, beliefs.time))
            for rows, snr, width in self._sub_batches(beliefs)
        ]
        return parts[0][1] if len(parts) == 1 else _side_by_side(parts, len(beliefs))

    def _align(self, hypotheses: Hypotheses, counts: Ints, snr: float, time: TimeBudget | None) -> Alignments:
        if time and (pilots := time.pilots(self.conditions.budget)) < self.conditions.budget:
            counts = self._only_round(hypotheses, snr, pilots)
        places, repetitions = _slots(counts)
        measured = yield Schedules(in_each_row(hypotheses.beams, places), repetitions)
        posterior = self._posterior(hypotheses, snr, coherent=False)
        posterior.take_in(places, repetitions, measured)
        return posterior.decide()

    def _sub_batches(self, beliefs: Beliefs) -> Iterator[tuple[list[int], float, int]]:
        """Rows that share an SNR and a number of beams in play, few enough to stay in the CPU's cache."""
        groups = defaultdict(list)
        for row, key in enumerate(
            zip(beliefs.snr_db.tolist(), self._source.widths(beliefs.raw_prior), strict=True)
        ):
            groups[key].append(row)
        for (snr_db, useful), rows in groups.items():
            snr = snr_ratio(snr_db) * self.conditions.subcarriers
            width = min(max(IN_PLAY, self._pacing.scanned_beams(snr, self.conditions.budget)), useful)
            width = width if self._set_b is None else self.conditions.codebook.beams
            size = _SUB_BATCH_VALUES // (4 * width * width) or 1
            for first in range(0, len(rows), size):
                yield rows[first : first + size], snr, width

    def _start(self, beliefs: Beliefs, rows: list[int], snr: float, width: int) -> tuple[Hypotheses, Ints]:
        """The hypotheses and `_first_round` of these rows. Neither depends on a measurement."""

        def compute(prior: Floats, features: Floats, accuracy_m: Floats) -> Columns:
            made = self._source.build(prior, features, width, accuracy_m)
            return made.beams, made.chances, made.gains, self._first_round(made, snr)

        prior, features, stated = beliefs.raw_prior, beliefs.features, beliefs.accuracy_m
        accuracy_m = np.zeros((len(prior), 1)) if stated is None else np.fmax(stated[:, None], 0.0)
        if len(prior) == 1:  # a run, whose positions seldom repeat
            *fields, counts = compute(prior, features, accuracy_m)
        else:
            inputs = prior[rows], features[rows, : None if self.conditions.profiles else 0], accuracy_m[rows]
            *fields, counts = self._caches[width].get_or_compute(compute, *inputs, tag=snr)
        return Hypotheses(*fields), counts

    def _first_round(self, hypotheses: Hypotheses, snr: float) -> Ints:
        """(T, G) pilots for each beam in play."""
        return self._only_round(hypotheses, snr, self.conditions.budget)

    def _only_round(self, hypotheses: Hypotheses, snr: float, budget: int) -> Ints:
        if self._set_b is not None:
            return np.isin(hypotheses.beams, self._set_b) * max(budget // len(self._set_b), 1)
        likelihood = self._likelihood
        moments = self._posterior(hypotheses, snr, coherent=False).moments()
        if self.conditions.feedback == "index":
            counts = self._scan(hypotheses, snr / _INDEX_SCAN_MARGIN, budget)
            if scanned := np.count_nonzero(counts[0]):
                counts[:, :scanned] = budget // scanned
            else:
                np.put_along_axis(counts, *compared_beams(moments, likelihood, snr, budget), axis=1)
            return counts
        if (
            snr * budget < likelihood.equivalent(self._source.low_snr_energy)
            and hypotheses.beams.shape[1] >= 3
        ):
            return allocate_three_slots(moments, likelihood, snr, budget)
        held = self._scan(hypotheses, snr, budget)[0]
        return held + allocate_pilots(moments, likelihood, snr, budget - int(held.sum()), held)

    def _scan(self, hypotheses: Hypotheses, snr: float, budget: int) -> Ints:
        """(T, G) pilots for the exhaustive scan at a high SNR: half the budget, over the likeliest beams."""
        counts = np.zeros(hypotheses.beams.shape, dtype=np.int64)
        if scanned := min(self._pacing.scanned_beams(snr, budget), hypotheses.beams.shape[1]):
            counts[:, :scanned] = max(budget // (2 * scanned), 1)
        return counts

    def _posterior(self, hypotheses: Hypotheses, snr: float, *, coherent: bool) -> Posterior:
        return open_posterior(hypotheses, self._likelihood, snr, self.conditions, coherent=coherent)


class Adaptive(Bayes):
    """The same budget over a few feedback rounds, each planned from the last.

    It takes at most `rounds` rounds, or fewer if time is short. It stops once its confidence reaches
    `confidence`.
    """

    def __init__(
        self,
        conditions: Conditions,
        rounds: int = 8,
        confidence: float | None = None,
        prior_weight: float | None = None,
        leakage: bool = False,
    ) -> None:
        super().__init__(conditions, prior_weight, leakage)
        if rounds < 1:
            raise InputError(f"The option rounds is {rounds}. Give at least 1.")
        if confidence is not None and not 0 < confidence <= 1:
            raise InputError(
                f"The option confidence is {confidence}. Give a probability above 0, such as 0.9."
            )
        self._most_rounds, self._target = min(rounds, conditions.budget), confidence

    def _align(self, hypotheses: Hypotheses, counts: Ints, snr: float, time: TimeBudget | None) -> Alignments:
        posterior = self._posterior(hypotheses, snr, coherent=self.conditions.adds_in_phase)
        budget, most_rounds = fitting(time, self.conditions.budget, self._most_rounds)
        pacing, left, most_slots = self._pacing, budget, max(4, 32 // most_rounds)
        rounds = pacing.rounds(snr, budget, most_rounds)
        if rounds == 1 and (budget, most_rounds) != (self.conditions.budget, self._most_rounds):
            counts = self._only_round(hypotheses, snr, budget)
        running = None  # (T, 1) false once a trial has reached the confidence
        for to_come in range(rounds, 0, -1):
            if left == budget and np.count_nonzero(counts):
                pilots, (places, repetitions) = int(counts[0].sum()), _slots(counts)
                if rounds == 1:  # equal slots may leave a few pilots, and not the same in every trial
                    pilots = left
            else:
                pilots = -(-left // to_come)
                horizon = left if self.conditions.adds_in_phase else min(left, 2 * pilots)
                places, repetitions = pacing.next_round(posterior, snr, pilots, horizon, most_slots)
            left -= pilots
            if running is not None:
                repetitions = repetitions * running
            try:
                measured = yield Schedules(in_each_row(hypotheses.beams, places), repetitions)
            except OutOfTimeError:
                break
            posterior.take_in(places, repetitions, measured)
            if self._target is not None:
                unsure = np.asarray(posterior.decide().confidence)[:, None] < self._target
                running = unsure if running is None else running & unsure
                if not running.any():
                    break
            if not left:
                break
        return posterior.decide()

    def _first_round(self, hypotheses: Hypotheses, snr: float) -> Ints:
        """All zeros if the first round is planned like the later ones."""
        if self._pacing.rounds(snr, self.conditions.budget, self._most_rounds) == 1:
            return super()._first_round(hypotheses, snr)
        return self._scan(hypotheses, snr, self.conditions.budget)


def _checked_set_b(set_b: int | list[int], conditions: Conditions) -> Ints:
    beams = conditions.codebook.beams
    size, most = set_b if isinstance(set_b, int) else len(set_b), min(beams, conditions.budget)
    if beams > _MOST_SET_A:
        raise InputError(
            f"The option set_b takes up to {_MOST_SET_A:,} beams to choose from, not {beams:,}. "
            "Use fewer, or leave it out."
        )
    if not 1 <= size <= most:
        raise InputError(
            f"The option set_b has {size} beams, with {beams} in the codebook and a budget of "
            f"{conditions.budget}. Give 1 to {most}."
        )
    if isinstance(set_b, int):
        return conditions.codebook.tree.spread(set_b)
    if len(set(set_b)) < size or min(set_b) < 0 or max(set_b) >= beams:
        raise InputError(f"The option set_b is {set_b}. Give different beams from 0 to {beams - 1}.")
    return np.array(set_b)


def _side_by_side(parts: list[tuple[list[int], Alignments]], trials: int) -> Alignments:
    """One alignment of all trials, from alignments of the given rows."""
    every = [(np.array(rows), Rounds(alignment)) for rows, alignment in parts]
    going = every
    while asked := [(rows, rounds, own) for rows, rounds in going if (own := next(rounds, None))]:
        slots = max(own.beams.shape[1] for _, _, own in asked)
        whole = Schedules(*np.zeros((2, trials, slots), dtype=np.int64))
        for rows, _, own in asked:
            at = rows, slice(own.beams.shape[1])
            whole.beams[at], whole.repetitions[at] = own.beams, own.repetitions
        measured = yield whole
        for rows, rounds, own in asked:
            if isinstance(measured, BeamReport):
                rounds.measured = cast(Measurements, measured.rows(rows))
                continue
            averages = measured.averages[rows, : own.beams.shape[1]]
            noise = None if measured.slot_noise is None else measured.slot_noise[rows, : own.beams.shape[1]]
            rounds.measured = Measurements(averages, measured.strongest[rows], noise)
        going = [(rows, rounds) for rows, rounds, _ in asked]
    beams, confidence = np.zeros(trials, dtype=np.int64), np.zeros(trials)
    ranking = np.full((trials, RANKED), -1)
    for rows, rounds in every:
        decided = rounds.decided
        assert decided.ranking is not None
        beams[rows], confidence[rows] = decided.beams, decided.confidence
        ranking[rows, : decided.ranking.shape[1]] = decided.ranking
    return Decisions(beams, confidence, ranking)


def _slots(counts: Ints) -> tuple[Ints, Ints]:
    """Places and repetitions (T, S) of the beams in play that have pilots, with unused slots last."""
    unused = counts == 0
    places = unused.argsort(axis=1, kind="stable")[:, : counts.shape[1] - min(unused.sum(axis=1).tolist())]
    return places, in_each_row(counts, places)
