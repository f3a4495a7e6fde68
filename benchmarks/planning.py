"""How long the controller thinks: from a position to the first schedule, and between rounds."""

import statistics
import time
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from hil.engine.alignment import Engine
from hil.experiment.resolution import resolve
from hil.method.detector import strongest
from hil.method.selection import select
from hil.policies.interface import Measurement, Schedule
from hil.radio.world import open_world


class Thinking(NamedTuple):
    first_ms: float
    """Median from the position to the first schedule."""
    later_ms: float
    """Median from a measurement to the next schedule, or to the decision."""


def thinking(policy: str, trials: int) -> Thinking:
    """On the street: 64 beams, 256 pilots, -14 dB."""
    pipeline = resolve(overrides={"policy": policy, "snr_spread_db": 3}).pipeline
    world, generator = open_world(pipeline), np.random.default_rng(0)
    draws = world.draw(np.arange(trials))
    responses = 10 ** ((pipeline.snr_db + draws.snr_offset_db[:, None, None]) / 20) * world.responses(
        draws.samples
    )
    marks: list[float] = []

    def probe(trial: int, schedule: Schedule) -> Measurement:
        marks.append(time.perf_counter())
        noise = generator.standard_normal((len(schedule.beams), 2)).view(np.complex128)
        averages = (
            responses[trial, list(schedule.beams)]
            + noise / np.sqrt(2 * np.array(schedule.repetitions))[:, None]
        )
        measurement = Measurement(averages, int(strongest(averages)))
        marks.append(time.perf_counter())
        return measurement

    first, later = [], []
    with Engine.open(pipeline) as engine:
        for trial, features in enumerate(draws.features.tolist()):
            marks[:] = [time.perf_counter()]
            engine.align(
                trial, engine.believe(trial, tuple(features), pipeline.snr_db), partial(probe, trial)
            )
            marks.append(time.perf_counter())
            pauses = np.diff(marks)[::2].tolist()
            first.append(pauses[0])
            later += pauses[1:]
    return Thinking(1e3 * statistics.median(first), 1e3 * statistics.median(later))


def median_ms(work: Callable[[], object], repeats: int) -> float:
    times = []
    for _ in range(repeats):
        started = time.perf_counter()
        work()
        times.append(time.perf_counter() - started)
    return 1e3 * statistics.median(times)


def growth(repeats: int) -> list[str]:
    """Algorithm 1 on a prior that falls as 1 / rank^2 with no threshold, so every beam is a candidate."""
    budgets = (256, 4096, 65536)
    lines = ["| Beams | " + " | ".join(f"{budget:,} pilots" for budget in budgets) + " |", "|---" * 4 + "|"]
    for beams in (16, 64, 256, 1024):
        prior = 1 / np.arange(1, beams + 1) ** 2
        cells = []
        for budget in budgets:
            work = partial(select, prior / prior.sum(), -14.0, budget)
            cells.append(f"{median_ms(work, repeats):.2f} ms ({len(work()[0])})")
        lines.append(f"| {beams:,} | {' | '.join(cells)} |")
    return lines
