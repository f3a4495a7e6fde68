"""Takes a policy through a batch of alignments, drawing each averaged pilot directly.

The mean of r pilots on beam c is sqrt(rho) h^H f_c plus noise of power 1 / r, so no IQ sample is needed.
"""

from collections.abc import Callable

import numpy as np

from hil.config.pipeline import Pipeline
from hil.engine.statistics import Scores
from hil.exact import maths, streams
from hil.exact.arrays import Bools, Complexes, Ints
from hil.method import detector
from hil.policies import checks
from hil.policies.interface import Beliefs, Decisions, Measurements, Policy, Schedules
from hil.sweep.shared_channels import Batch

_CACHED_VALUES = 1 << 14
"""Averages drawn at once, few enough to stay in the CPU's cache."""


def align(
    pipeline: Pipeline,
    policy: Policy,
    beliefs: Beliefs,
    batch: Batch,
    overhear: Callable[[Schedules, Measurements], None] | None = None,
) -> tuple[Decisions, Scores]:
    """Any policy, through all its rounds. `overhear` is shown each one."""
    conditions, count = policy.conditions, len(beliefs)
    pilots, rounds = np.zeros((2, count), dtype=np.int64)
    looks = np.zeros((count, conditions.codebook.size), dtype=np.int32)
    alignments = checks.check_generator(policy.align_many(beliefs))
    try:
        schedules = next(alignments)
        while True:
            checks.check_schedules(schedules, conditions, pilots)
            schedules = Schedules(
                *(np.asarray(each, np.int64) for each in (schedules.beams, schedules.repetitions))
            )
            amplitudes = _amplitudes(pipeline, batch)
            if not conditions.coherent:
                # Keyed by the trial's own count of rounds, which does not depend on its batch.
                turns = streams.uniforms(pipeline.seed, "sweep phase", (batch.trials << 21) + rounds)
                amplitudes = amplitudes * maths.phasor(turns[:, 0])
            averages = np.empty((*schedules.beams.shape, conditions.subcarriers), dtype=np.complex128)
            strongest = _measure(batch, amplitudes, schedules, _count_looks(looks, schedules), averages)
            pilots += schedules.repetitions.sum(axis=1)
            rounds += schedules.repetitions[:, 0] > 0
            measurements = Measurements(averages, strongest)
            if overhear is not None:
                overhear(schedules, measurements)
            schedules = alignments.send(measurements)
    except StopIteration as end:
        decisions: Decisions = end.value
    checks.check_decisions(decisions, conditions, count)
    probed = looks[np.arange(count), batch.best[batch.rows]] > 0
    return decisions, _score(batch, decisions, probed, pilots, rounds)


def align_planned(pipeline: Pipeline, schedules: Schedules, batch: Batch) -> Scores:
    """`align` for one round on distinct beams that is planned already, and that the strongest slot wins."""
    strongest = _measure(batch, _amplitudes(pipeline, batch), schedules, None, None)
    beams = schedules.beams[np.arange(len(strongest)), strongest]
    probed = ((schedules.beams == batch.best[batch.rows, None]) & (schedules.repetitions > 0)).any(axis=1)
    return _score(batch, Decisions(beams), probed, schedules.repetitions.sum(axis=1), np.ones_like(beams))


def _amplitudes(pipeline: Pipeline, batch: Batch) -> np.ndarray:
    return batch.levels * 10 ** (pipeline.snr_db / 20)


def _measure(
    batch: Batch, amplitudes: np.ndarray, schedules: Schedules, looks: Ints | None, kept: Complexes | None
) -> Ints:
    """The UE's pick in each trial. The averages are written to `kept`, if it is given."""
    (count, slots), (_, size, subcarriers) = schedules.beams.shape, batch.responses.shape
    responses = batch.responses.reshape(-1, subcarriers)
    strongest = np.empty(count, dtype=np.int64)
    step = max(1, _CACHED_VALUES // (slots * subcarriers))
    for start in range(0, count, step):
        rows = slice(start, start + step)
        beams, repetitions = schedules.beams[rows], schedules.repetitions[rows]
        padded = repetitions[:, -1].min() == 0
        power = 1.0 / (np.maximum(repetitions, 1) if padded else repetitions)
        averages = responses.take(batch.rows[rows, None] * size + beams, axis=0)
        averages *= amplitudes[rows, None, None]
        averages += batch.noise.part(rows).draw(
            beams, None if looks is None else looks[rows], power, subcarriers
        )
        if padded:
            averages[repetitions == 0] = 0
        strongest[rows] = detector.strongest(averages)
        if kept is not None:
            kept[rows] = averages
    return strongest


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


def _score(batch: Batch, decisions: Decisions, probed: Bools, pilots: Ints, rounds: Ints) -> Scores:
    gain = batch.gains[batch.rows, decisions.beams]
    confidence = np.full(len(gain), np.nan) if decisions.confidence is None else decisions.confidence
    return Scores(gain, gain < 1, probed, pilots, rounds, confidence)
