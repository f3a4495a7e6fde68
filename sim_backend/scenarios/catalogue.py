"""Opens the scenario that a pipeline names."""

from typing import Any

import numpy as np

from hil.arrays.codebook import Codebook
from hil.arrays.pairs import MOST_PROFILED_PAIRS
from hil.config.impairments import Impairments
from hil.config.pipeline import Pipeline
from hil.datasets.dataset import Dataset
from hil.errors import InputError
from hil.exact import streams
from hil.exact.arrays import Complexes, Floats, Ints
from hil.method.detector import slot_powers
from sim_backend.array import SimulatedArray, SimulatedPairs, simulate
from sim_backend.scenarios.drive import Drive, MovingDrive
from sim_backend.scenarios.paths import PathPool
from sim_backend.scenarios.pool import SCENES, ChannelPool, SamplePool
from sim_backend.scenarios.saleh_valenzuela import SalehValenzuela
from sim_backend.scenarios.single_beam import TableScenario
from sim_backend.scenarios.street import Street

_TABLE_SAMPLES = 160 * SCENES


def open_pool(pipeline: Pipeline, codebook: Codebook, scenes: range) -> SamplePool:
    """`scenes` are those of a built-in scenario. A dataset has its own split, and a table has none."""
    pool = _pool(pipeline, codebook, scenes)
    if isinstance(pool, PathPool):
        pool.ue = codebook.ue
    return pool


def _pool(pipeline: Pipeline, codebook: Codebook, scenes: range) -> SamplePool:
    scenario, waveform = pipeline.scenario, pipeline.waveform
    if scenario.kind == "street":
        return Street(pipeline.array, waveform.frequencies_hz, scenes)
    if scenario.motion and pipeline.period_s is None:
        raise InputError(
            "scenario.motion needs to know when each alignment starts. Add a period, as in "
            "--set period_s=0.02."
        )
    if scenario.kind == "drive" and (scenario.motion or scenario.speed_kmh):
        return MovingDrive(pipeline, scenes)
    if scenario.kind == "drive":
        return Drive(pipeline.array, waveform.frequencies_hz, scenes)
    if scenario.kind == "saleh-valenzuela":
        return SalehValenzuela(pipeline.array, waveform.frequencies_hz, scenes, scenario.clusters)
    if scenario.kind == "dataset":
        from sim_backend.scenarios import replay  # the readers are slow to import

        return replay.open_replay(pipeline, codebook)
    if pipeline.prior.table is None:
        raise InputError("The table scenario draws channels from prior.table, which is not set. Add a table.")
    return TableScenario(pipeline.prior.table, codebook, waveform.subcarriers, pipeline.seed)


def all_scenes(pipeline: Pipeline) -> Dataset:
    if pipeline.scenario.kind == "dataset":
        from sim_backend.scenarios import replay

        return replay.read(pipeline, test_only=False)
    return built_in_scenes(pipeline, range(SCENES))


def built_in_scenes(pipeline: Pipeline, scenes: range) -> Dataset:
    """Speed and motion leave these as they are, so that one model serves every speed."""
    still = pipeline.scenario.model_copy(update={"motion": False, "speed_kmh": None})
    pipeline = pipeline.model_copy(update={"scenario": still})
    return as_dataset(open_pool(pipeline, pipeline.codebook(), scenes), pipeline)


def as_dataset(pool: SamplePool, pipeline: Pipeline) -> Dataset:
    """A built-in scenario comes as beam powers, whose size does not grow with the subcarriers.

    Of more pairs than a model keeps power profiles for, only the best is kept.
    """
    codebook = pipeline.codebook()
    assert isinstance(pool, ChannelPool)
    samples = np.arange(len(pool.positions_m))
    if isinstance(pool, TableScenario):
        samples = pool.pick(streams.uniforms(0, "table history", np.arange(_TABLE_SAMPLES))[:, 0])
    labelled = codebook.ue is not None and codebook.beams > MOST_PROFILED_PAIRS
    values: Any = np.empty(len(samples), np.int64) if labelled else np.empty((len(samples), codebook.beams))
    array = simulate(codebook, Impairments(), 0)
    batch = batch_size(codebook, pipeline.waveform.subcarriers)
    for start in range(0, len(samples), batch):
        rows = slice(start, start + batch)
        powers = mean_power(responses(pool, array, samples[rows], 0.0))
        values[rows] = powers.argmax(axis=1) if labelled else powers
    return Dataset(
        source=pool.name,
        positions=pool.positions_m[samples],
        scenes=np.arange(len(samples))
        // (pool.users if isinstance(pool, PathPool) else len(samples) // SCENES),
        beams=codebook.beams,
        powers=None if labelled else values,
        labels=values if labelled else None,
        columns=pool.columns(0.0),
        times_s=pool.drives()[1] if isinstance(pool, Drive) else None,
        ordered=isinstance(pool, Drive),
    )


def responses(
    pool: SamplePool, array: SimulatedArray | SimulatedPairs, samples: Ints, turn_deg: float
) -> Complexes:
    """(T, codebook size, K) at any scale, from a pool that has channels."""
    if isinstance(pool, PathPool) and isinstance(array, SimulatedPairs):
        return pool.pair_responses(samples, turn_deg, array.base_station.respond, array.ue.respond)
    assert isinstance(pool, ChannelPool)
    return array.respond(pool.channels(samples, turn_deg))


def batch_size(codebook: Codebook, subcarriers: int) -> int:
    """Samples to compute at once: few enough for the CPU's cache, but more for a large codebook, which
    makes its weights anew for each batch."""
    values = 1 << 15 if codebook.size * codebook.antennas <= 1 << 17 else 1 << 17
    return max(1, values // (codebook.size * subcarriers))


def mean_power(values: Complexes) -> Floats:
    """Mean |z|^2 over the last axis, the subcarriers."""
    return slot_powers(values) / values.shape[-1]
