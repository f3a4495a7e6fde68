"""What an agent observes of an alignment, and what its actions mean.

The environment and a trained agent's policy both go through this, which is why they score the same. It is
handed beliefs and feedback alone, so an observation cannot hold ground truth. N counts the alignments that
are under way, and C the candidates: the prior's likeliest beams, in its order.
"""

import reprlib
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from hil.errors import InputError
from hil.exact import maths
from hil.exact.arrays import Bools, Floats, Ints
from hil.exact.order import leading
from hil.method.detector import scaled, slot_powers
from hil.policies.feedback import BeamReport, named_powers
from hil.policies.values import Beliefs, Conditions, Measurements, Schedules

Observations = NDArray[np.float32]

NO_BEAM = -1
_PER_CANDIDATE, _PER_ALIGNMENT = 6, 2
_LIMIT, _FEATURE_LIMIT = 4.0, 1e9
_SNR_UNIT_DB = 20.0
_UNPROBED = -1e300


@dataclass(frozen=True)
class AgentView:
    """The settings of the environment that a trained agent depends on."""

    candidates: int
    rounds: int
    step: Literal["round", "decision"]
    episode: Literal["alignment", "drive"]
    actions: Literal["discrete", "continuous"]
    features: int
    """How many of the UE's features are observed: all, or none."""

    def observation_space(self) -> spaces.Space[Any]:
        limits = np.repeat(
            np.array([_LIMIT, _FEATURE_LIMIT], np.float32),
            [_PER_CANDIDATE * self.candidates + _PER_ALIGNMENT, self.features],
        )
        return spaces.Box(-limits, limits)

    def action_space(self) -> spaces.Space[Any]:
        if self.actions == "discrete":
            return spaces.Discrete(2 * self.candidates)
        return spaces.Box(-1.0, 1.0, (self.candidates + 1,))

    def checked(self, actions: Any, count: int) -> np.ndarray:
        """One action for each of `count` alignments."""
        discrete = self.actions == "discrete"
        shape, kinds = ((count,), "iu") if discrete else ((count, self.candidates + 1), "iuf")
        try:
            given = np.asarray(actions)
        except ValueError:
            given = np.empty(0)
        fits = given.shape == shape and given.dtype.kind in kinds
        if fits and discrete and 0 <= given.min() <= given.max() < 2 * self.candidates:
            return given.astype(np.int64)
        if fits and not discrete and np.isfinite(given).all():
            return given.astype(np.float64).clip(-1, 1)
        wanted = (
            f"an integer from 0 to {2 * self.candidates - 1}" if discrete else f"{shape[-1]} finite numbers"
        )
        raise InputError(
            f"The agent's actions are {reprlib.repr(actions)}, for {count} observation{'s' * (count > 1)}. "
            f"Give {wanted} for each."
        )


class Moves(NamedTuple):
    """What N actions ask for. A row of `schedules` with no pilots stands for a decision."""

    schedules: Schedules
    places: Ints
    """(N, C) the candidate of each slot."""
    beams: Ints
    """(N,) the beam to hold, where no round is sent."""


class AgentAlignments:
    """What is known in each of N alignments. They need not begin or end together."""

    def __init__(self, view: AgentView, conditions: Conditions, count: int) -> None:
        if view.candidates > conditions.codebook.beams or view.rounds > conditions.budget:
            raise InputError(
                f"The agent has {view.candidates} candidates and {view.rounds} rounds, with "
                f"{conditions.codebook.beams} beams and a budget of {conditions.budget} pilots. Give it no "
                "more candidates than beams, and no more rounds than pilots."
            )
        self._view, self._conditions, self._rows = view, conditions, np.arange(count)[:, None]
        shape = (count, view.candidates)
        self.beams, self.pilots = np.zeros(shape, np.int64), np.zeros(shape, np.int64)
        self.rounds = np.zeros(count, np.int64)
        self._prior, self._powers, self._heard = np.zeros(shape), np.zeros(shape), np.zeros(shape)
        self._sums = np.zeros((*shape, conditions.subcarriers), complex)
        self._held_before, self._snr_db = np.zeros(shape, bool), np.zeros(count)
        self._snr, self._features = np.ones((count, 1)), np.zeros((count, view.features))

    def begin(self, rows: Ints, beliefs: Beliefs, last_beams: Ints) -> None:
        """`last_beams` were held just before in the same drive, or are `NO_BEAM`. Each is a candidate."""
        if self._view.features not in (0, beliefs.features.shape[1]):
            raise InputError(
                f"The agent observes {self._view.features} features, and the UE reports "
                f"{beliefs.features.shape[1]}. Use the prior.features with which it was trained."
            )
        beams = leading(beliefs.raw_prior, self._view.candidates)
        missing = (last_beams != NO_BEAM) & (beams != last_beams[:, None]).all(axis=1)
        beams[missing, -1] = last_beams[missing]
        self.beams[rows], self._held_before[rows] = beams, beams == last_beams[:, None]
        self._prior[rows] = np.take_along_axis(beliefs.raw_prior, beams, axis=1)
        self._snr_db[rows], self._snr[rows, 0] = beliefs.snr_db, maths.from_db(beliefs.snr_db)
        self._features[rows] = beliefs.features[:, : self._view.features]
        for each in (self.pilots, self.rounds, self._powers, self._heard, self._sums):
            each[rows] = 0

    def observe(self) -> Observations:
        merit, conditions = self._merit(), self._conditions
        columns = [
            self._prior,
            self.pilots / conditions.budget,
            self._powers / self._snr,
            (merit == merit.max(axis=1, keepdims=True)) & (self.pilots > 0),
            self.beams / conditions.codebook.beams,
            self._held_before,
            1 - self.rounds[:, None] / self._view.rounds,
            self._snr_db[:, None] / _SNR_UNIT_DB,
        ]
        features = self._features.clip(-_FEATURE_LIMIT, _FEATURE_LIMIT)
        return np.hstack([np.hstack(columns).clip(-_LIMIT, _LIMIT), features]).astype(np.float32)

    def strongest(self) -> Ints:
        """(N,) the strongest beam so far, or else the likeliest."""
        return self.beams[self._rows[:, 0], self._merit().argmax(axis=1)]

    def moves(self, actions: np.ndarray, acting: Bools) -> Moves:
        """Rows that are not `acting` send nothing. One that asks for a round too many holds the strongest."""
        size, pilots = self._view.candidates, self._conditions.budget // self._view.rounds
        if self._view.actions == "discrete":
            holds, chosen = actions < size, actions % size
            slots = np.minimum(chosen + 1, pilots)[:, None]
            places = (-self._merit()).argsort(axis=1, kind="stable")
            repetitions = (np.arange(size) < slots) * (pilots // slots)
        else:
            holds, chosen = actions[:, -1] > 0, actions[:, :-1].argmax(axis=1)
            weights = np.maximum(actions[:, :-1], 0)
            weights[self._rows[:, 0], chosen] += ~weights.any(axis=1)
            # Rounding the running total, and not each share, spends exactly the round's pilots.
            totals = weights.cumsum(axis=1)
            shares = np.diff(np.rint(totals / totals[:, -1:] * pilots).astype(np.int64), axis=1, prepend=0)
            places = (shares == 0).argsort(axis=1, kind="stable")
            repetitions = shares[self._rows, places]
        sends = acting & ~holds & (self.rounds < self._view.rounds)
        schedules = Schedules(self.beams[self._rows, places], repetitions * sends[:, None])
        return Moves(
            schedules, places, np.where(holds, self.beams[self._rows[:, 0], chosen], self.strongest())
        )

    def hear(self, rows: Ints, moves: Moves, measured: Measurements | BeamReport) -> None:
        """`measured` is the feedback on the round of these `rows` of `moves`."""
        repetitions, at = moves.schedules.repetitions[rows], (rows[:, None], moves.places[rows])
        used, subcarriers = repetitions > 0, self._conditions.subcarriers
        before, worth = self._heard[at], repetitions.astype(np.float64)
        if not isinstance(measured, BeamReport):
            worth, averages = measured.effective(repetitions)
        heard = before + worth
        divisor = np.where(heard > 0, heard, 1)
        if isinstance(measured, BeamReport) and measured.rsrp_db is None:
            # An index holds no power, so the pick is credited with the nominal SNR.
            energy = worth * (measured.slots == np.arange(used.shape[1])) * self._snr[rows]
        elif isinstance(measured, BeamReport):
            energy = worth * named_powers(measured, used.shape[1], 1) - used
        elif self._conditions.adds_in_phase and not self._conditions.moving:
            self._sums[at] += scaled(averages, worth)
            energy, before = slot_powers(self._sums[at]) / subcarriers / divisor - (heard > 0), 0 * before
        else:
            energy = worth * slot_powers(averages) / subcarriers - used
        # An average of r pilots holds noise of power 1 / r, which has been taken off: this estimates the SNR.
        self._powers[at] = np.where(used, (before * self._powers[at] + energy) / divisor, self._powers[at])
        self._heard[at] = heard
        self.pilots[at] += repetitions
        self.rounds[rows] += used[:, 0]

    def _merit(self) -> Floats:
        return np.where(self.pilots > 0, self._powers, _UNPROBED)
