"""Plays N episodes at once, with the channels, pilots, feedback, deadlines and scores of a sweep."""

import itertools
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from hil.config.loading import revise
from hil.engine.delivery import DataTime
from hil.engine.timing import RoundTimes
from hil.exact.arrays import Bools, Floats, Ints
from hil.gym.task import AgentTask
from hil.gym.view import NO_BEAM, AgentAlignments, Observations
from hil.policies.feedback import fed_back
from hil.policies.values import Beliefs, Schedules
from hil.sweep.drawn_pilots import DrawnPilots
from hil.sweep.shared_channels import SharedChannels

_FEWEST_IN_BLOCK, _IN_BLOCK_PER_ROW = 256, 16


class _TrialBlock:
    """Consecutive trials, whose channels and beliefs are worked out together."""

    def __init__(self, channels: SharedChannels, start: int, stop: int) -> None:
        self.batch = channels.batch(start, stop)
        self.beliefs = channels.known.beliefs(self.batch.belief_rows, channels.pipeline.snr_db)
        self.probe = DrawnPilots(channels.pipeline, self.batch).probe_some()


class Stepped(NamedTuple):
    """Each is (N,)."""

    rewards: Floats
    ended: Bools
    decided: Bools
    scores: dict[str, np.ndarray]
    """Of the alignments that were `decided` in this step."""


class Episodes:
    """Episodes are handed out in the order of a sweep's trials, to whichever row begins one."""

    def __init__(self, task: AgentTask, count: int) -> None:
        self._task, self._count = task, count
        self._times, self._data_time = RoundTimes.of(task.pipeline), DataTime.of(task.pipeline)
        self._alignments = AgentAlignments(task.view, task.conditions, count)
        self._trials, self._stops, self._spent_ns = np.zeros((3, count), np.int64)
        self._channels = task.channels
        self._size = min(max(_FEWEST_IN_BLOCK, _IN_BLOCK_PER_ROW * count), task.channels.batch_size)
        self.rewind(task.pipeline.seed)

    def rewind(self, seed: int) -> None:
        """The next episode begins with trial 0 of this seed."""
        if seed != self._channels.pipeline.seed:
            self._channels = SharedChannels(revise(self._task.pipeline, {"seed": seed}), wide=False)
        self._blocks: dict[int, _TrialBlock] = {}
        self._spans = itertools.pairwise(self._first_trials())

    def begin(self, rows: Ints) -> None:
        """Give each of these rows the next episode."""
        if len(rows):
            self._trials[rows], self._stops[rows] = np.array(list(itertools.islice(self._spans, len(rows)))).T
            self._begin_alignments(rows, np.full(len(rows), NO_BEAM))

    def observe(self) -> Observations:
        return self._alignments.observe()

    def step(self, actions: Any, acting: Bools) -> Stepped:
        view, alignments = self._task.view, self._alignments
        moves = alignments.moves(view.checked(actions, self._count), acting)
        beams, repetitions = moves.schedules.beams, moves.schedules.repetitions
        sends = repetitions[:, 0] > 0
        if self._times:
            spent_ns = self._spent_ns + self._times.spent_ns([moves.schedules], self._count)
            sends &= (alignments.rounds == 0) | (spent_ns <= self._times.period_ns)  # as in `Engine.align`
            self._spent_ns[sends] = spent_ns[sends]
        for block, rows, trials in self._by_block(np.flatnonzero(sends)):
            measured = block.probe(trials, Schedules(beams[rows], repetitions[rows]))
            alignments.hear(rows, moves, fed_back(measured, repetitions[rows], self._task.pipeline.feedback))

        held, decided = moves.beams, acting & ~sends
        if view.step == "decision":
            held, decided = np.where(sends, alignments.strongest(), held), acting
        scores = self._scores(np.flatnonzero(decided), held)
        goes_on = decided & (self._trials + 1 < self._stops)
        if goes_on.any():
            self._trials += goes_on
            self._begin_alignments(np.flatnonzero(goes_on), held[goes_on])
        return Stepped(scores[self._task.reward].copy(), decided & ~goes_on, decided, scores)

    def _scores(self, decided: Ints, held: Ints) -> dict[str, np.ndarray]:
        scores: dict[str, np.ndarray] = {
            "trial": self._trials.copy(),
            "beam": held,
            "rounds": self._alignments.rounds.copy(),
            "pilots": self._alignments.pilots.sum(axis=1),
            **{name: np.zeros(self._count) for name in (("gain", "rate") if self._data_time else ("gain",))},
        }
        for block, rows, trials in self._by_block(decided):
            batch = block.batch
            scores["gain"][rows] = batch.truth.gains[batch.truth.rows[trials], held[rows]]
            if self._data_time:
                snr = np.square(batch.levels[trials]) * 10 ** (self._task.pipeline.snr_db / 10)
                scores["rate"][rows] = self._data_time.in_world(
                    batch.world, batch.samples[trials], snr, held[rows], self._spent_ns[rows]
                ).spectral_efficiency
        return scores

    def _begin_alignments(self, rows: Ints, last_beams: Ints) -> None:
        for block, part, trials in self._by_block(rows):
            told = block.beliefs
            beliefs = Beliefs(
                told.prior[trials], told.raw_prior[trials], told.snr_db[trials], told.features[trials]
            )
            self._alignments.begin(part, beliefs, last_beams[np.searchsorted(rows, part)])
        self._spent_ns[rows] = 0

    def _by_block(self, rows: Ints) -> Iterator[tuple[_TrialBlock, Ints, Ints]]:
        """Each block that these rows are in, its rows among them, and their trials' places in it."""
        numbers, places = np.divmod(self._trials[rows], self._size)
        for number in sorted(set(numbers.tolist())):
            if number not in self._blocks:
                in_use = set((self._trials // self._size).tolist())
                self._blocks = {key: block for key, block in self._blocks.items() if key in in_use}
                self._blocks[number] = _TrialBlock(
                    self._channels, number * self._size, (number + 1) * self._size
                )
            yield self._blocks[number], rows[numbers == number], places[numbers == number]

    def _first_trials(self) -> Iterator[int]:
        if self._task.view.episode == "alignment":
            yield from itertools.count()
        for start in itertools.count(0, self._size):
            trials = np.arange(start, start + self._size)
            yield from trials[self._channels.world.draw(trials).steps == 0].tolist()
