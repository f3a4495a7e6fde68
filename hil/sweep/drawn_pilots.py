"""The source of measurements of a Monte Carlo sweep, which draws each averaged pilot directly.

The mean of r pilots on beam c is sqrt(rho) h^H f_c plus noise of power 1 / r, so no IQ sample is needed.
"""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from hil.config.pipeline import Pipeline
from hil.engine.alignment import Probe
from hil.exact import maths, streams
from hil.exact.arrays import Complexes, Ints
from hil.exact.order import leading
from hil.method import detector
from hil.policies.interface import Measurement, Measurements, Schedule, Schedules
from hil.sweep.moving_slots import MovingSlots
from hil.sweep.shared_channels import Batch

_CACHED_VALUES = 1 << 14
"""Averages drawn at once, few enough to stay in the CPU's cache."""


class DrawnPilots:
    """Implements the engine's `BatchSource`."""

    def __init__(self, pipeline: Pipeline, batch: Batch) -> None:
        self._batch, self._seed, self._coherent = batch, pipeline.seed, pipeline.waveform.coherent
        self._amplitudes = batch.levels * 10 ** (pipeline.snr_db / 20)
        self._moving = MovingSlots(pipeline, batch) if pipeline.scenario.motion else None

    def probe(self, row: int) -> Probe:
        batch, rows = self._batch, slice(row, row + 1)
        responses, noise = batch.responses[batch.truth.rows[row]], batch.noise.part(rows)
        seen: dict[int, int] = {}
        rounds = 0

        def measure(schedule: Schedule) -> Measurement:
            nonlocal rounds
            earlier = []
            for beam in schedule.beams:
                earlier.append(seen.get(beam, 0))
                seen[beam] = earlier[-1] + 1
            beams, repetitions, looks = np.array([[schedule.beams], [schedule.repetitions], [earlier]])
            if self._moving:
                averages = self._moving.next_round(rows, beams, repetitions)[0]
            else:
                averages = responses.take(beams[0], axis=0)
            averages = _scaled(averages, self._round_amplitudes(rows, rounds)[:, None])
            averages += noise.draw(beams, looks, 1.0 / repetitions, responses.shape[1])[0]
            rounds += 1
            return Measurement(averages, int(detector.strongest(averages)))

        return measure

    def probe_all(self) -> Callable[[Schedules], Measurements]:
        return partial(self.probe_some(), slice(None))

    def probe_some(self) -> Callable[[slice | Ints, Schedules], Measurements]:
        """Carries out the next round of some distinct rows, so that trials need not keep in step."""
        count, size = len(self._batch.trials), self._batch.responses.shape[1]
        seen, rounds = np.zeros((count, size), dtype=np.int32), np.zeros(count, dtype=np.int64)

        def measure(rows: slice | Ints, schedules: Schedules) -> Measurements:
            amplitudes, counts = self._round_amplitudes(rows, rounds[rows]), seen[rows]
            looks, chosen = _count_looks(counts, schedules), None
            if not isinstance(rows, slice):  # `counts` is then a copy
                seen[rows], chosen = counts, rows
            averages = np.concatenate([*self._draw(amplitudes, schedules, looks, chosen)])
            rounds[rows] += schedules.repetitions[:, 0] > 0
            return Measurements(averages, detector.strongest(averages))

        return measure

    def strongest_of_first_round(self, schedules: Schedules, places: int) -> Ints:
        """(T, up to `places`) slots by falling power, for a first round in which no beam has two slots."""
        parts = self._draw(self._amplitudes, schedules, None)
        return np.concatenate([leading(detector.slot_powers(averages), places) for averages in parts])

    def _round_amplitudes(self, rows: slice | Ints, rounds: Ints | int) -> np.ndarray:
        """sqrt(rho) for each trial. Unless rounds are coherent, it has a random phase for each round."""
        if self._coherent:
            return self._amplitudes[rows]
        turns = streams.uniforms(self._seed, "sweep phase", (self._batch.trials[rows] << 21) + rounds)
        return self._amplitudes[rows] * maths.phasor(turns[:, 0])

    def _draw(
        self, amplitudes: np.ndarray, schedules: Schedules, looks: Ints | None, chosen: Ints | None = None
    ) -> Iterator[Complexes]:
        """The averages of all rows or the `chosen` ones, as many at a time as fit the CPU's cache."""
        batch = self._batch
        (count, slots), (_, size, subcarriers) = schedules.beams.shape, batch.responses.shape
        responses = batch.responses.reshape(-1, subcarriers)
        step = max(1, _CACHED_VALUES // (slots * subcarriers))
        for start in range(0, count, step):
            part = slice(start, start + step)
            rows = part if chosen is None else chosen[part]
            beams, repetitions = schedules.beams[part], schedules.repetitions[part]
            padded = repetitions[:, -1].min() == 0
            power = 1.0 / (np.maximum(repetitions, 1) if padded else repetitions)
            if self._moving:
                averages = self._moving.next_round(rows, beams, repetitions)
            else:
                averages = responses.take(batch.truth.rows[rows][:, None] * size + beams, axis=0)
            averages = _scaled(averages, amplitudes[part, None, None])
            averages += batch.noise.part(rows).draw(
                beams, None if looks is None else looks[part], power, subcarriers
            )
            if padded:
                averages[repetitions == 0] = 0
            yield averages


def _scaled(values: Complexes, factors: np.ndarray) -> Complexes:
    """`values * factors`, without numpy's complex product, whose last bit depends on the array's length."""
    if factors.dtype.kind == "c":
        return maths.multiply(values, factors)
    values *= factors
    return values


def _count_looks(looks: np.ndarray, schedules: Schedules) -> Ints:
    """(T, S) how often each slot's beam has been probed before, in this round too. Updates `looks`."""
    used = schedules.repetitions > 0
    counts = looks.reshape(-1)
    places = np.arange(len(looks))[:, None] * looks.shape[1] + schedules.beams
    before = counts[places].astype(np.int64)
    np.add.at(counts, places[used], np.int32(1))
    if (counts[places] - before > 1).any():  # a beam has several slots, and each needs noise of its own
        order = np.argsort(schedules.beams, axis=1, kind="stable")
        ranked, slots = np.take_along_axis(schedules.beams, order, axis=1), np.arange(places.shape[1])
        firsts = np.maximum.accumulate(np.where(np.diff(ranked, axis=1, prepend=-1) != 0, slots, 0), axis=1)
        before[np.arange(len(looks))[:, None], order] += slots - firsts
    return before
