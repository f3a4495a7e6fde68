"""The speed and memory of sweeps, each beside its floor from the same run.

python -m benchmarks.sweep_speed [--dataset path/to/canyon [--model canyon.model]]
"""

import argparse
import json
import subprocess
import sys
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from hil.config.pipeline import Pipeline
from hil.engine.alignment import Engine
from hil.experiment.model_cache import model_for
from hil.experiment.resolution import resolve
from hil.method.detector import strongest
from hil.method.planning import plan
from hil.policies.interface import Measurement, Schedule
from hil.radio.world import open_world
from hil.sweep.run import run_sweep

_PEAK_MEMORY = """
import json, re, sys
from hil.sweep.run import run_sweep
run_sweep(**json.loads(sys.argv[1]))
print(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
"""


class Measured(NamedTuple):
    figure: float
    floor: float

    @property
    def ratio(self) -> float:
        return self.figure / self.floor


def four_locations(trials: int = 30_000) -> Measured:
    """CPU seconds of the sweep on one core, and of numpy drawing as many Gaussians. Target: 3 or less."""
    pipeline = resolve("four-locations").pipeline
    swept_s = _cpu_s(lambda: run_sweep(pipeline, overrides={"trials": trials}, workers=1))
    generator, block = np.random.default_rng(0), np.empty(1 << 14)
    blocks = round(2 * trials * _slots(pipeline) / len(block))
    return Measured(swept_s, _cpu_s(lambda: [generator.standard_normal(out=block) for _ in range(blocks)]))


def against_plain_loop(
    dataset: str | None = None, model: str | None = None, trials: int = 200_000
) -> Measured:
    """`prior-aware` alignments a CPU second: of a sweep on one core, and of a plain loop. Target: 20 or more.

    The sweep's time includes reading the data, and the loop's does not.
    """
    options = _prior_aware(dataset, model, trials)
    swept_s = _cpu_s(lambda: run_sweep(**options, workers=1))
    pipeline = resolve(dataset=dataset, model=options["model"]).pipeline
    return Measured(_alignments(trials) / swept_s, _plain_loop_rate(pipeline, 3000))


def two_cores(dataset: str | None = None, model: str | None = None, trials: int = 6_000_000) -> Measured:
    """`prior-aware` alignments a second with two workers, their start included, and with one. Target: 1.7."""
    options, rates = _prior_aware(dataset, model, trials), []
    for workers in (2, 1):
        start = time.perf_counter()
        run_sweep(**options, workers=workers)
        rates.append(_alignments(trials) / (time.perf_counter() - start))
    return Measured(*rates)


def memory(dataset: str | None = None, model: str | None = None, trials: int = 100_000) -> Measured:
    """Peak MB of a sweep with 30 times these trials, and with these. Target: about 1."""
    peaks = []
    for count in (30 * trials, trials):
        options = json.dumps(_prior_aware(dataset, model, count) | {"workers": 1})
        kilobytes = subprocess.check_output([sys.executable, "-c", _PEAK_MEMORY, options], timeout=3600)
        peaks.append(int(kilobytes) / 1024)
    return Measured(*peaks)


def _prior_aware(dataset: str | None, model: str | None, trials: int) -> dict[str, Any]:
    """The street pipeline's SNRs, for one policy."""
    if dataset and not model:
        model = str(model_for(resolve(dataset=dataset).pipeline))
    return {"dataset": dataset, "model": model, "overrides": {"policy": "prior-aware", "trials": trials}}


def _alignments(trials: int) -> int:
    return trials * len(resolve().pipeline.sweep.snr_db or ())


def _slots(pipeline: Pipeline) -> float:
    """Averaged pilots that one trial needs, over all the rows."""
    table, sweep = pipeline.prior.table, pipeline.sweep
    assert table and sweep.snr_db and sweep.policies
    slots = 0.0
    for snr_db in sweep.snr_db:
        sizes = [len(plan(list(row.beams.values()), snr_db, pipeline.budget).beams) for row in table]
        known = {"prior-aware": float(np.mean(sizes)), "exhaustive": pipeline.array.codebook().beams}
        slots += sum(known.get(name) or int(name.removeprefix("top-")) for name in sweep.policies)
    return slots


def _plain_loop_rate(pipeline: Pipeline, trials: int) -> float:
    """One trial at a time through the live loop's own prior and policy, with no IQ samples and no storing."""
    world, generator = open_world(pipeline), np.random.default_rng(0)
    draws = world.draw(np.arange(trials))
    responses = 10 ** (pipeline.snr_db / 20) * world.responses(draws.samples)
    trial = 0

    def probe(schedule: Schedule) -> Measurement:
        noise = generator.standard_normal((len(schedule.beams), 2)).view(np.complex128)
        averages = (
            responses[trial, list(schedule.beams)]
            + noise / np.sqrt(2 * np.array(schedule.repetitions))[:, None]
        )
        return Measurement(averages, int(strongest(averages)))

    with Engine.open(pipeline) as engine, threadpool_limits(1):
        start = time.process_time()
        for trial in range(trials):
            engine.align(trial, engine.believe(trial, tuple(draws.features[trial]), pipeline.snr_db), probe)
        return trials / (time.process_time() - start)


def _cpu_s(work: Callable[[], object]) -> float:
    start = time.process_time()
    work()
    return time.process_time() - start


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--dataset", help="Default: the built-in street.")
    parser.add_argument("--model", help="Default: one that is trained and cached.")
    data = vars(parser.parse_args())
    for title, measure in (
        ("four-locations, s, against Gaussians (at most 3)", four_locations),
        ("prior-aware, alignments/s, against a plain loop (at least 20)", lambda: against_plain_loop(**data)),
        ("two workers, alignments/s, against one (at least 1.7)", lambda: two_cores(**data)),
        ("30 times the trials, peak MB (about 1)", lambda: memory(**data)),
    ):
        result = measure()
        print(f"{title}: {result.figure:,.2f} / {result.floor:,.2f} = {result.ratio:.2f}", flush=True)


if __name__ == "__main__":
    main()
