"""The measurements of `benchmarks.speed`, which runs this file on today's hil and on the release's.

It may therefore use only what both have. In every figure, less is better.
"""

import json
import re
import statistics
import subprocess
import sys
import time
import timeit
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

import hil
from benchmarks import reception, soak
from hil.config.loading import load_profile
from hil.engine.alignment import Engine
from hil.experiment.model_cache import model_for
from hil.method.detector import strongest
from hil.method.selection import select
from hil.policies.interface import Measurement, Schedule
from hil.radio.world import open_world
from hil.sweep.run import run_sweep

Figures = dict[str, Any]
"""By the row's title. Under `result` stands what must be the same on both sides."""


def planning(policy: str, model: str, trials: int) -> Figures:
    """The controller's own work on `street`, with no messages and no samples."""
    pipeline = hil.resolve(model=model, overrides={"policy": policy, "snr_spread_db": 3}).pipeline
    world, generator = open_world(pipeline), np.random.default_rng(0)
    draws = world.draw(np.arange(trials))
    amplitudes = 10 ** ((pipeline.snr_db + draws.snr_offset_db[:, None, None]) / 20)
    responses = amplitudes * world.responses(draws.samples)
    marks: list[float] = []

    def probe(trial: int, schedule: Schedule) -> Measurement:
        marks.append(time.perf_counter())
        noise = generator.standard_normal((len(schedule.beams), 2)).view(np.complex128)
        noise /= np.sqrt(2 * np.array(schedule.repetitions))[:, None]
        averages = responses[trial, list(schedule.beams)] + noise
        measurement = Measurement(averages, int(strongest(averages)))
        marks.append(time.perf_counter())
        return measurement

    first, later, beams = [], [], []
    with Engine.open(pipeline) as engine, threadpool_limits(1):
        for trial, features in enumerate(draws.features.tolist()):
            marks[:] = [time.perf_counter()]
            belief = engine.believe(trial, tuple(features), pipeline.snr_db)
            beams.append(engine.align(trial, belief, partial(probe, trial)).decision.beam)
            pauses_ms = (1e3 * np.diff([*marks, time.perf_counter()])[::2]).tolist()
            first.append(pauses_ms[0])
            later += pauses_ms[1:]
    figures = {f"Position to first schedule, `{policy}`, ms": statistics.median(first), "result": beams}
    if policy == "adaptive":
        figures["Each later round of `adaptive`, ms"] = statistics.median(later)
    return figures


def algorithm_one(beams: int, budget: int) -> Figures:
    """At -14 dB, on a prior that falls as 1 / rank^2 with no threshold, so that every beam may be probed."""
    prior = 1 / np.arange(1, beams + 1) ** 2
    work = partial(select, prior / prior.sum(), -14.0, budget)
    counts, seconds = list(work()[1]), statistics.median(timeit.repeat(work, number=1, repeat=15))
    title = f"Algorithm 1: {len(counts)} of {beams:,} beams, {budget:,} pilots, ms"
    return {title: 1e3 * seconds, "result": counts}


def live(policy: str, model: str, trials: int) -> Figures:
    run = soak.watch(["--policy", policy, "--model", model, "--trials", str(trials)])
    latency_ms = run.summary["latency_ms"]
    return {
        f"Alignment through three processes, `{policy}`, ms": latency_ms["p50"],
        f"Its p99, `{policy}`, ms": latency_ms["p99"],
        f"Peak memory of its largest process, `{policy}`, MB": max(run.peak_mb.values()),
        "result": run.summary["digest"],
    }


def command(words: list[str]) -> Figures:
    work = partial(subprocess.run, [sys.executable, "-m", "hil", *words], capture_output=True, check=True)
    return {f"`hil {words[0]}`, ms": 1e3 * timeit.timeit(partial(work, timeout=60), number=1)}


def receiver(profile: str) -> Figures:
    factor = reception.speed_factor(load_profile(profile).waveform, [64] * 4, -14)
    return {f"Receiving a second of `{profile}`, CPU ms": 1e3 / factor}


def sweep(title: str, options: dict[str, Any], workers: int = 1) -> Figures:
    """With two workers, their start counts too."""
    clock, kind = (time.process_time, "CPU µs") if workers == 1 else (time.perf_counter, "µs")
    started = clock()
    rows = run_sweep(**options, workers=workers).rows
    each_us = 1e6 * (clock() - started) / sum(row.trials for row in rows)
    return {f"{title}, {kind} an alignment": each_us, "result": [row.mean_gain for row in rows]}


def sweep_memory(options: dict[str, Any]) -> Figures:
    """The peak is that of the whole process, so nothing larger may run in it before."""
    rows = run_sweep(**options, workers=1).rows
    [kilobytes] = re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())
    return {f"Peak memory of a sweep of {sum(row.trials for row in rows):,}, MB": int(kilobytes) / 1024}


def cached_model(dataset: str | None) -> Figures:
    return {"result": str(model_for(hil.resolve(dataset=dataset).pipeline))}


def main() -> None:
    """Each line of input names a function above and its arguments, and gets a line of figures."""
    if not Path(hil.__file__).is_relative_to(Path.cwd()):
        sys.exit(f"This side was to measure {Path.cwd()}, but Python imported {hil.__file__}.")
    for line in sys.stdin:
        name, *arguments = json.loads(line)
        measure: Callable[..., Figures] = globals()[name]
        print(json.dumps(measure(*arguments)), flush=True)


if __name__ == "__main__":
    main()
