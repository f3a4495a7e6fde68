"""The policies `bayes` and `adaptive`.

Both turn a belief into `hypotheses`, and decide from their `posterior`. `bayes` plans its one round by
`low_snr_allocation` or `pilot_allocation`, and `adaptive` each of its rounds by the `knowledge_gradient`.
`snr` is the nominal SNR of one pilot, added over its subcarriers, and energy is that times the pilots.
"""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from hil.errors import InputError
from hil.exact.arrays import Ints
from hil.method.selection import snr_ratio
from hil.policies.bayesian.cache import Columns, RowCache
from hil.policies.bayesian.hypotheses import FromCodebook, FromPowerProfiles, Hypotheses
from hil.policies.bayesian.likelihood import Likelihood
from hil.policies.bayesian.low_snr_allocation import allocate_three_slots
from hil.policies.bayesian.pacing import IN_PLAY, Pacing
from hil.policies.bayesian.pilot_allocation import allocate_pilots
from hil.policies.bayesian.posterior import Posterior
from hil.policies.bayesian.sub_batches import run_sub_batches
from hil.policies.interface import Alignments, Beliefs, Conditions, Policy, Schedules

_SUB_BATCH_VALUES = 1 << 18


class Bayes(Policy):
    """One round, planned and decided for the most expected gain.

    `prior_weight` fixes the share of the belief's prior beside that of the power profiles. Where there are
    none, `leakage` expects a path to reach other beams than its own.
    """

    def __init__(
        self, conditions: Conditions, prior_weight: float | None = None, leakage: bool = False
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
        self._caches: defaultdict[int, RowCache] = defaultdict(RowCache)
        """By the number of beams in play."""

    @property
    def _pacing(self) -> Pacing:
        return Pacing(self.conditions, self._likelihood)

    def align_many(self, beliefs: Beliefs) -> Alignments:
        sub_batches = [
            (rows, self._align(*self._start(beliefs, rows, snr, width), snr))
            for rows, snr, width in self._sub_batches(beliefs)
        ]
        return (yield from run_sub_batches(sub_batches, len(beliefs)))

    def _align(self, hypotheses: Hypotheses, counts: Ints, snr: float) -> Alignments:
        places, repetitions = _slots(counts)
        measured = yield _schedules(hypotheses, places, repetitions)
        posterior = self._posterior(hypotheses, snr, coherent=False)
        posterior.update(places, repetitions, measured.averages)
        return posterior.decide()

    def _sub_batches(self, beliefs: Beliefs) -> Iterator[tuple[Ints, float, int]]:
        """Rows that share an SNR and a number of beams in play."""
        for snr_db in dict.fromkeys(beliefs.snr_db.tolist()):
            snr = snr_ratio(snr_db) * self.conditions.subcarriers
            most = min(max(IN_PLAY, self._pacing.scanned_beams(snr)), self.conditions.codebook.beams)
            rows = np.flatnonzero(beliefs.snr_db == snr_db)
            widths = self._source.widths(beliefs.raw_prior[rows], most)
            for width in dict.fromkeys(widths.tolist()):
                alike = rows[widths == width]
                size = _SUB_BATCH_VALUES // (4 * width * width)
                for first in range(0, len(alike), size):
                    yield alike[first : first + size], snr, width

    def _start(self, beliefs: Beliefs, part: Ints, snr: float, width: int) -> tuple[Hypotheses, Ints]:
        """The hypotheses and `_first_round` of these rows. Neither depends on a measurement."""
        prior, features = beliefs.raw_prior[part], beliefs.features[part]
        accuracy_m = (
            np.zeros(len(part)) if beliefs.accuracy_m is None else np.fmax(beliefs.accuracy_m[part], 0)
        )

        def compute(rows: list[int]) -> Columns:
            made = self._source.build(prior[rows], features[rows], width, accuracy_m[rows, None])
            return made.beams, made.chances, made.gains, self._first_round(made, snr)

        used = features[:, :0] if self.conditions.profiles is None else features
        inputs = np.hstack([prior, used, np.full((len(prior), 1), snr), accuracy_m[:, None]])
        beams, chances, gains, counts = self._caches[width].get_or_compute(inputs, compute)
        return Hypotheses(beams, chances, gains), counts

    def _first_round(self, hypotheses: Hypotheses, snr: float) -> Ints:
        """(T, G) pilots for each beam in play."""
        budget, likelihood = self.conditions.budget, self._likelihood
        moments = self._posterior(hypotheses, snr, coherent=False).moments()
        if (
            snr * budget < likelihood.equivalent(self._source.low_snr_energy)
            and hypotheses.beams.shape[1] >= 3
        ):
            return allocate_three_slots(moments, likelihood, snr, budget)
        held = self._scan(snr, hypotheses.beams.shape[1])
        return held + allocate_pilots(moments, likelihood, snr, budget - int(held.sum()), held)

    def _scan(self, snr: float, width: int) -> Ints:
        """(G,) pilots for the exhaustive scan at a high SNR: half the budget, over the likeliest beams."""
        scanned = min(self._pacing.scanned_beams(snr), width)
        return (np.arange(width) < scanned) * max(self.conditions.budget // (2 * max(scanned, 1)), 1)

    def _posterior(self, hypotheses: Hypotheses, snr: float, *, coherent: bool) -> Posterior:
        return Posterior(hypotheses, self._likelihood, snr, self.conditions.budget, coherent=coherent)


class Adaptive(Bayes):
    """The same budget over a few feedback rounds, each planned from the last.

    It takes at most `rounds` rounds, and stops once its confidence reaches `confidence`.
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

    def _align(self, hypotheses: Hypotheses, counts: Ints, snr: float) -> Alignments:
        posterior = self._posterior(hypotheses, snr, coherent=self.conditions.coherent)
        pacing, left, most_slots = self._pacing, self.conditions.budget, max(4, 32 // self._most_rounds)
        running = None  # (T, 1) false once a trial has reached the confidence
        for to_come in range(pacing.rounds(snr, self._most_rounds), 0, -1):
            if left == self.conditions.budget and counts.any():
                pilots, (places, repetitions) = int(counts[0].sum()), _slots(counts)
            else:
                pilots = -(-left // to_come)
                horizon = left if self.conditions.coherent else min(left, 2 * pilots)
                places, repetitions = pacing.next_round(posterior, snr, pilots, horizon, most_slots)
            left -= pilots
            if running is not None:
                repetitions = repetitions * running
            measured = yield _schedules(hypotheses, places, repetitions)
            posterior.update(places, repetitions, measured.averages)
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
        if self._pacing.rounds(snr, self._most_rounds) == 1:
            return super()._first_round(hypotheses, snr)
        trials, width = hypotheses.beams.shape
        return self._scan(snr, width)[None].repeat(trials, axis=0)


def _slots(counts: Ints) -> tuple[Ints, Ints]:
    """Places and repetitions (T, S) of the beams in play that have pilots, with unused slots last."""
    places = (counts == 0).argsort(axis=1, kind="stable")[:, : np.count_nonzero(counts, axis=1).max()]
    return places, counts[np.arange(len(counts))[:, None], places]


def _schedules(hypotheses: Hypotheses, places: Ints, repetitions: Ints) -> Schedules:
    return Schedules(hypotheses.beams[np.arange(len(places))[:, None], places], repetitions)
