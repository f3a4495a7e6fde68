"""The policies `bayes` and `adaptive`.

`snr` here is the nominal SNR of one pilot, added over its subcarriers, and energy is that times the pilots.
"""

from collections import defaultdict
from collections.abc import Generator, Iterator

import numpy as np

from hil.errors import InputError
from hil.exact.arrays import Ints
from hil.method.selection import snr_ratio
from hil.policies.bayesian.cache import Columns, RowCache
from hil.policies.bayesian.hypotheses import FromCodebook, FromPowerProfiles, Hypotheses
from hil.policies.bayesian.knowledge_gradient import next_beams
from hil.policies.bayesian.likelihood import Likelihood
from hil.policies.bayesian.low_snr_allocation import allocate_three_slots
from hil.policies.bayesian.pacing import IN_PLAY, scanned_beams, slot_energy, useful_rounds
from hil.policies.bayesian.pilot_allocation import allocate_pilots
from hil.policies.bayesian.posterior import Posterior
from hil.policies.bayesian.sub_batches import run_sub_batches
from hil.policies.interface import (
    Alignment,
    Alignments,
    Belief,
    Beliefs,
    Conditions,
    Decision,
    Measurement,
    Policy,
    Schedule,
    Schedules,
)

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

    def align(policy, belief: Belief) -> Alignment:  # the first argument keeps its released name
        return policy._begin_one(belief)

    def _begin_one(self, belief: Belief) -> Alignment:
        snr, most = self._reach(belief.snr_db)
        prior = belief.raw_prior[None]
        width = self._source.widths(prior, most).item()
        hypotheses = self._source.build(
            prior, belief.features[None], width, max(0.0, belief.accuracy_m or 0.0)
        )
        return self._align_one(hypotheses, self._first_round(hypotheses, snr), snr)

    def _align_one(self, hypotheses: Hypotheses, counts: Ints, snr: float) -> Alignment:
        posterior = self._posterior(hypotheses, snr, coherent=False)
        yield from _one_round(hypotheses, posterior, *_slots(counts))
        return _decision(posterior)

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

    def _reach(self, snr_db: float) -> tuple[float, int]:
        """The SNR of a pilot, and the most beams to put in play."""
        snr = snr_ratio(snr_db) * self.conditions.subcarriers
        scanned = scanned_beams(self.conditions, self._likelihood, snr)
        return snr, min(max(IN_PLAY, scanned), self.conditions.codebook.beams)

    def _sub_batches(self, beliefs: Beliefs) -> Iterator[tuple[Ints, float, int]]:
        """Rows that share an SNR and a number of beams in play."""
        for snr_db in dict.fromkeys(beliefs.snr_db.tolist()):
            snr, most = self._reach(snr_db)
            rows = np.flatnonzero(beliefs.snr_db == snr_db)
            widths = self._source.widths(beliefs.raw_prior[rows], most)
            for width in dict.fromkeys(widths.tolist()):
                alike = rows[widths == width]
                size = _SUB_BATCH_VALUES // (4 * width * width)
                for first in range(0, len(alike), size):
                    yield alike[first : first + size], snr, width

    def _start(self, beliefs: Beliefs, part: Ints, snr: float, width: int) -> tuple[Hypotheses, Ints]:
        """What follows from beliefs before any pilot is sent: hypotheses, and `_first_round`."""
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
        """(G,) pilots of that scan."""
        scanned = min(scanned_beams(self.conditions, self._likelihood, snr), width)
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
        self._slot_energy = slot_energy(conditions, self._likelihood)

    def _align_one(self, hypotheses: Hypotheses, counts: Ints, snr: float) -> Alignment:
        posterior = self._posterior(hypotheses, snr, coherent=self.conditions.coherent)
        left = self.conditions.budget
        for to_come in range(useful_rounds(self.conditions, self._likelihood, snr, self._most_rounds), 0, -1):
            if left == self.conditions.budget and np.count_nonzero(counts):
                slots = _slots(counts)
            else:
                slots = self._next_round(posterior, snr, left, -(-left // to_come))
            left -= yield from _one_round(hypotheses, posterior, *slots)
            if not left or (self._target and (_decision(posterior).confidence or 0) >= self._target):
                break
        return _decision(posterior)

    def _align(self, hypotheses: Hypotheses, counts: Ints, snr: float) -> Alignments:
        posterior = self._posterior(hypotheses, snr, coherent=self.conditions.coherent)
        rounds, left = (
            useful_rounds(self.conditions, self._likelihood, snr, self._most_rounds),
            self.conditions.budget,
        )
        going = np.ones((len(counts), 1), dtype=np.bool_)
        for number in range(rounds):
            if number == 0 and counts.any():
                places, repetitions = _slots(counts)
            else:
                places, repetitions = self._next_round(posterior, snr, left, -(-left // (rounds - number)))
            left -= int(repetitions[0].sum())
            measured = yield _schedules(hypotheses, places, repetitions * going)
            posterior.update(places, repetitions * going, measured.averages)
            if self._target is not None:
                going[np.asarray(posterior.decide().confidence) >= self._target] = False
            if not left or not going.any():
                break
        return posterior.decide()

    def _first_round(self, hypotheses: Hypotheses, snr: float) -> Ints:
        """All zeros if the first round is planned like the later ones."""
        if useful_rounds(self.conditions, self._likelihood, snr, self._most_rounds) == 1:
            return super()._first_round(hypotheses, snr)
        trials, width = hypotheses.beams.shape
        return self._scan(snr, width)[None].repeat(trials, axis=0)

    def _next_round(self, posterior: Posterior, snr: float, left: int, pilots: int) -> tuple[Ints, Ints]:
        held, horizon = posterior.energy, left
        if not self.conditions.coherent:
            held, horizon = np.zeros_like(held), min(left, 2 * pilots)
        most = min(pilots, max(4, 32 // self._most_rounds), held.shape[1])
        slots = max(1, min(int(snr * pilots / self._slot_energy), most))
        places, shares = next_beams(posterior.moments(), self._likelihood, held, snr * horizon, slots)
        repetitions = shares * (pilots // slots)
        if spare := pilots % slots:
            repetitions[:, 0] += spare
        return places, repetitions


def _one_round(
    hypotheses: Hypotheses, posterior: Posterior, places: Ints, repetitions: Ints
) -> Generator[Schedule, Measurement, int]:
    """Send one trial's slots (1, S), of which the unused come last, and take them in. Returns the pilots."""
    (counts,) = repetitions.tolist()
    if not counts[-1]:
        used = counts.index(0)
        places, repetitions, counts = places[:, :used], repetitions[:, :used], counts[:used]
    measured = yield Schedule(hypotheses.beams.take(places[0]).tolist(), counts)
    posterior.update(places, repetitions, measured.averages[None])
    return sum(counts)


def _decision(posterior: Posterior) -> Decision:
    decided = posterior.decide()
    assert decided.confidence is not None and decided.ranking is not None
    return Decision(decided.beams.item(), decided.confidence.item(), decided.ranking[0].tolist())


def _slots(counts: Ints) -> tuple[Ints, Ints]:
    """Places and repetitions (T, S) of the beams in play that have pilots, with unused slots last."""
    places = (counts == 0).argsort(axis=1, kind="stable")[:, : np.count_nonzero(counts, axis=1).max()]
    return places, counts[np.arange(len(counts))[:, None], places]


def _schedules(hypotheses: Hypotheses, places: Ints, repetitions: Ints) -> Schedules:
    return Schedules(hypotheses.beams[np.arange(len(places))[:, None], places], repetitions)
