"""Two ways of following a beam that `track` is compared with: `last-beam` and `kalman`.

Both take one round, get the same prior as `track`, and go back to it when the beam fails.
"""

import math
from typing import NamedTuple

import numpy as np

from hil.bank.overlap import Overlap
from hil.errors import InputError
from hil.exact import maths
from hil.exact.arrays import Floats, Ints
from hil.method.detector import slot_powers
from hil.method.selection import snr_ratio
from hil.policies.bayesian.likelihood import log_bessel
from hil.policies.bayesian.report_likelihood import log_likelihood
from hil.policies.feedback import named_powers, narrow_reports
from hil.policies.interface import Alignment, Belief, Conditions, Decision, Outcome, Policy, Schedule
from hil.policies.tracking.evidence import History, narrow_slots
from hil.policies.values import RANKED

_SEARCH_ENERGY = 5.0
"""What a search gives each beam, in pilots times their SNR."""
_FAILED_NOISE, _FAILED_SHARE = 3.0, 0.25
"""An alignment is weak if no slot's energy reaches this times the noise plus this share of the signal."""
_PULL = 0.15
"""How far the Kalman filter moves towards the prior's peak in each alignment, if that is near."""
_OUTWARDS = np.array([(place + 1) // 2 * (1 if place % 2 else -1) for place in range(RANKED)])
"""0, 1, -1, 2, -2."""


class _Follower(Policy):
    """Searches the prior's likeliest beams as a drive begins, and after `patience` weak alignments."""

    learns = follows_drives = True

    def __init__(self, conditions: Conditions, patience: int) -> None:
        super().__init__(conditions)
        if patience < 1:
            raise InputError(f"The option patience is {patience}. Give at least 1.")
        self._patience, self._weak = patience, patience

    def _is_lost(self, report: Belief | Outcome) -> bool:
        return report.new_drive or self._weak >= self._patience

    def _search(self, belief: Belief) -> Alignment:
        """Each search that fails keeps the likeliest beam, and goes on to the next ones for the rest.

        Only here does the prior choose the beams, so only here does it rank them.
        """
        conditions, ranked = self.conditions, (-belief.raw_prior).argsort(kind="stable")
        affordable = int(self._snr(belief) * conditions.budget / _SEARCH_ENERGY)
        count = min(max(affordable, 2), conditions.budget, len(ranked))
        failed = 0 if belief.new_drive else self._weak - self._patience
        passed = failed * (count - 1) % max(min(8 * count, len(ranked)) - 1, 1)
        schedule = self._evenly([int(ranked[0]), *np.roll(ranked[1:], -passed)[: count - 1].tolist()])
        measured = yield schedule
        return Decision(schedule.beams[measured.strongest], ranking=tuple(ranked[:RANKED].tolist()))

    def _evenly(self, beams: list[int]) -> Schedule:
        beams = list(dict.fromkeys(beams))[: self.conditions.budget]
        return Schedule(tuple(beams), (self.conditions.budget // len(beams),) * len(beams))

    def _snr(self, report: Belief | Outcome) -> float:
        return snr_ratio(report.snr_db) * self.conditions.subcarriers

    def _count_weak(self, outcome: Outcome) -> None:
        """An index does not show that a beam has failed, so no search follows the first."""
        subcarriers = self.conditions.subcarriers
        if self.conditions.feedback == "averages":
            _, pilots, averages = narrow_slots(outcome.rounds, self.conditions)
            heard = [(pilots, slot_powers(averages))]
        else:
            reports = narrow_reports(outcome.rounds, self.conditions.codebook.beams)
            heard = [(pilots, named_powers(each, len(pilots), subcarriers)) for _, pilots, each in reports]
        strong = self.conditions.feedback == "index" or any(
            (
                powers * pilots >= _FAILED_NOISE * subcarriers + _FAILED_SHARE * self._snr(outcome) * pilots
            ).any()
            for pilots, powers in heard
        )
        self._weak = 0 if strong else 1 if outcome.new_drive else self._weak + 1


class LastBeam(_Follower):
    """Probes the last beam and those beside it, and holds the strongest, like beam refinement in 5G.

    It probes `reach` beams to each side, `step` apart. Unset, `step` is 3/4 of the array's oversampling.
    """

    def __init__(
        self, conditions: Conditions, reach: int = 1, step: int | None = None, patience: int = 1
    ) -> None:
        super().__init__(conditions, patience)
        step = max(conditions.codebook.oversampling * 3 // 4, 1) if step is None else step
        if not (1 <= reach <= 64 and 1 <= step <= 64):
            raise InputError(f"The options reach and step are {reach} and {step}. Give each from 1 to 64.")
        self._reach, self._step, self._beam = reach, step, 0

    def align(self, belief: Belief) -> Alignment:
        if self._is_lost(belief):
            return (yield from self._search(belief))
        measured = yield (schedule := self._evenly(self._around()))
        return Decision(schedule.beams[measured.strongest])

    def learn(self, outcome: Outcome) -> None:
        self._count_weak(outcome)
        self._beam = outcome.decision.beam

    def _around(self) -> list[int]:
        neighbours = self.conditions.codebook.neighbours
        sides, beams = np.full(neighbours.shape[1], self._beam), [self._beam]
        for hop in range(1, self._reach * self._step + 1):
            sides = neighbours[sides, np.arange(len(sides))]
            beams += [] if hop % self._step else sides.tolist()
        return beams


class _AngleState(NamedTuple):
    """In beams along one row of the codebook, and in alignments."""

    row: int
    angle: float
    rate: float
    covariance: tuple[float, float, float]
    """The angle's variance, the covariance, and the rate's variance."""
    expected: float
    """The angle at which the prior peaked."""


class Kalman(_Follower):
    """A Kalman filter on the angle and its rate. The prior's change since the last alignment moves it too.

    It probes the predicted beam's two flanks, and reads the angle off the codebook's pattern. `noise` is
    the standard deviation of the angle's unforeseen change in one alignment, in beamwidths.
    """

    def __init__(self, conditions: Conditions, noise: float = 0.2, patience: int = 2) -> None:
        super().__init__(conditions, patience)
        if not 0 < noise <= 100:
            raise InputError(f"The option noise is {noise}. Give beamwidths above 0, such as 0.2.")
        codebook = conditions.codebook
        self._places, self._overlap = codebook.places, Overlap(codebook, ideal=False)
        self._rows, self._columns = np.divmod(
            codebook.places.ravel().argsort(kind="stable"), codebook.places.shape[1]
        )
        self._width = codebook.oversampling
        self._noise = noise * self._width
        self._window = np.arange(-2 * self._width - 2, 2 * self._width + 3)
        self._levels = maths.from_db(np.array([-1.2, 0, 1.2]) * max(conditions.snr_spread_db, 1.5))
        self._state = _AngleState(0, 0.0, 0.0, (0.0, 0.0, 0.0), 0.0)

    def align(self, belief: Belief) -> Alignment:
        if self._is_lost(belief):
            return (yield from self._search(belief))
        state = self._predicted(belief.raw_prior)
        flank = max(self._width / 2, 1) if self._width > 1 else 1
        sides = (-flank, flank) if self._width > 1 else (0, -flank, flank)
        schedule = self._evenly([int(self._beams(state.row, np.rint(state.angle + side))) for side in sides])
        state = self._corrected(state, [(schedule, (yield schedule))], self._snr(belief))
        # The belief is normal about the angle, so beams rank by their distance from it.
        nearest = np.rint(state.angle)
        ranking = self._beams(
            state.row, nearest + (_OUTWARDS if state.angle >= nearest else -_OUTWARDS)
        ).tolist()
        return Decision(ranking[0], ranking=ranking)

    def learn(self, outcome: Outcome) -> None:
        raw_prior = outcome.raw_prior
        assert raw_prior is not None
        if self._is_lost(outcome):
            beam, square = outcome.decision.beam, float(self._width * self._width)
            row, angle = int(self._rows[beam]), float(self._columns[beam])
            self._state = _AngleState(row, angle, 0.0, (square / 2, 0.0, square / 64), self._peak(raw_prior))
        else:
            self._state = self._corrected(self._predicted(raw_prior), outcome.rounds, self._snr(outcome))
        self._count_weak(outcome)

    def _beams(self, row: int, columns: Floats) -> Ints:
        return self._places[row].take(columns.astype(np.int64), mode="wrap")

    def _peak(self, raw_prior: Floats) -> float:
        """The mean angle around the prior's likeliest beam."""
        likeliest = raw_prior.argmax()
        columns = self._columns[likeliest] + self._window
        weights = raw_prior[self._beams(self._rows[likeliest], columns)]
        return _mean(weights, columns)

    def _predicted(self, raw_prior: Floats) -> _AngleState:
        """angle += rate + the move of the prior's peak, with process noise diag(1, 1/64) noise^2."""
        state, expected, columns = self._state, self._peak(raw_prior), self._places.shape[1]
        # A peak that leaps, or lies far off, belongs to another path.
        change, gap = (
            near if abs(near := (step + columns / 2) % columns - columns / 2) <= 3 * self._width else 0.0
            for step in (expected - state.expected, state.expected - state.angle)
        )
        change += _PULL * gap * (change != 0)
        (angle, cross, rate), noise = state.covariance, self._noise * self._noise
        covariance = angle + 2 * cross + rate + noise, cross + rate, rate + noise / 64
        return _AngleState(state.row, state.angle + state.rate + change, state.rate, covariance, expected)

    def _corrected(self, state: _AngleState, rounds: History, snr: float) -> _AngleState:
        """The exact posterior of the angle on the beams nearby, replaced by a normal one with its moments."""
        (angle, cross, rate), columns = state.covariance, np.rint(state.angle) + self._window
        scores, longest = self._log_likelihood(self._beams(state.row, columns), rounds, snr)
        if not longest:
            return state
        gaps = columns - state.angle
        # The pattern is no exact model, so strong pilots count for less than their energy.
        scores = scores / math.sqrt(1 + snr * longest / 10) - gaps * gaps / (2 * angle + 0.2)
        weights = np.add.accumulate(maths.exp(scores - scores.max()))[-1]
        shift = _mean(weights, gaps)
        variance, slope = _mean(weights, np.square(gaps - shift)) + 0.05, cross / angle
        covariance = variance, slope * variance, rate - slope * cross + slope * slope * variance
        return state._replace(
            angle=state.angle + shift, rate=state.rate + slope * shift, covariance=covariance
        )

    def _log_likelihood(self, paths: Ints, rounds: History, snr: float) -> tuple[Floats, float]:
        """(levels, paths) for a path along each of these beams, and the most pilots in a narrow slot."""
        conditions, subcarriers = self.conditions, self.conditions.subcarriers

        def signal(probed: Ints, pilots: Floats) -> Floats:
            gains = self._overlap(paths, probed[:, None])
            return gains[:, None] * (self._levels * (snr * pilots[:, None]))[:, :, None]

        scores, longest = np.zeros((len(self._levels), len(paths))), 0.0
        if conditions.feedback != "averages":
            for probed, pilots, report in narrow_reports(rounds, conditions.codebook.beams):
                expected = signal(probed, pilots).reshape(1, len(probed), -1)
                scores += log_likelihood(report.rows(None), pilots[None], expected, subcarriers).reshape(
                    scores.shape
                )
                longest = max(longest, pilots.max())
            return scores, longest
        probed, pilots, averages = narrow_slots(rounds, conditions)
        if not len(probed):
            return scores, longest
        expected, power = signal(probed, pilots), (slot_powers(averages) * pilots)[:, None, None]
        return np.add.accumulate(log_bessel(2 * np.sqrt(expected * power), subcarriers) - expected)[
            -1
        ], pilots.max()


def _mean(weights: Floats, values: Floats) -> float:
    return float(np.add.accumulate(weights * values)[-1] / np.add.accumulate(weights)[-1])
