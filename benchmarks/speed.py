"""Every speed target beside its floor from the same run: `make bench`. Run it on a quiet machine."""

import argparse
import subprocess
import sys
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import NamedTuple

from threadpoolctl import threadpool_limits

from benchmarks import planning, reception, soak, sweep_speed
from benchmarks.release import release_tree, sweep_rates
from benchmarks.ring import ring_ms
from hil.config.loading import load_profile, shipped


class Line(NamedTuple):
    what: str
    figure: float
    floor: float
    unit: str
    target: float
    at_least: bool = False

    def __str__(self) -> str:
        ratio = self.figure / self.floor
        met = ratio >= self.target if self.at_least else ratio <= self.target
        figure, floor = (
            f"{value:,.0f}" if value >= 100 else f"{value:.3g}" for value in (self.figure, self.floor)
        )
        return (
            f"| {self.what} | {figure} {self.unit} | {floor} | {ratio:.2f} "
            f"| {'≥' if self.at_least else '≤'} {self.target:g} | {'met' if met else 'missed'} |"
        )


def loop() -> Iterator[Line]:
    ring = ring_ms()
    with threadpool_limits(1):
        paper, bayes, adaptive, track = (
            planning.thinking(name, 1000) for name in ("prior-aware", "bayes", "adaptive", "track")
        )
    yield Line("Position to schedule, `prior-aware`, in rings", paper.first_ms, ring, "ms", 1.5)
    yield Line("Position to schedule, `bayes`", bayes.first_ms, ring, "ms", 10)
    yield Line("Position to schedule, `track`", track.first_ms, ring, "ms", 10)
    yield Line("Position to first round, `adaptive`", adaptive.first_ms, ring, "ms", 10)
    yield Line("Each later round of `adaptive`", adaptive.later_ms, ring, "ms", 10)
    watched = soak.watch(["--trials", "10000"])
    latency = watched.summary["latency_ms"]
    yield Line("Alignment through three processes, stored", latency["p50"], ring, "ms", 8)
    yield Line("Its p99, against its median", latency["p99"], latency["p50"], "ms", 3)
    rounds = soak.watch(["--trials", "2000", "--policy", "adaptive"]).summary["latency_ms"]
    yield Line("The same with `adaptive`", rounds["p50"], ring, "ms", 50)
    for name, peak in watched.peak_mb.items():
        yield Line(f"Peak memory, {name}", peak, 150, "MB", 1)


def commands() -> Iterator[Line]:
    def start_ms(*words: str) -> float:
        return planning.median_ms(
            partial(subprocess.run, words, capture_output=True, check=True, timeout=60), 15
        )

    hil, floor = str(Path(sys.executable).with_name("hil")), start_ms(sys.executable, "-c", "import numpy")
    yield Line("`hil --help`, against importing numpy", start_ms(hil, "--help"), floor, "ms", 3)
    plan = ("plan", "--prior", "0.7,0.1,0.1,0.1", "--snr-db=-12", "--budget", "256")
    yield Line("`hil plan`", start_ms(hil, *plan), floor, "ms", 3)


def receiver() -> Iterator[Line]:
    for name in shipped("firmware_cfg"):
        waveform = load_profile(name).waveform
        rate, factor = waveform.rate_hz / 1e6, reception.speed_factor(waveform, [64] * 4, -14)
        yield Line(
            f"Receive chain, against the rate of `{name}`", factor * rate, rate, "MS/s", 1, at_least=True
        )


def sweeps(dataset: str | None, model: str | None) -> Iterator[Line]:
    yield Line("`four-locations` sweep, against drawing its Gaussians", *sweep_speed.four_locations(), "s", 3)
    looped, doubled = sweep_speed.against_plain_loop(dataset, model), sweep_speed.two_cores(dataset, model)
    yield Line("`prior-aware` sweep, against a plain loop", *looped, "trials/s", 20, at_least=True)
    yield Line("The same on two cores, against one", *doubled, "trials/s", 1.7, at_least=True)
    with release_tree() as release:
        for name in ("bayes", "adaptive"):
            yield Line(
                f"`{name}` sweep, against 0.1.0", *sweep_rates(name, release), "trials/s", 3, at_least=True
            )
    yield Line("Sweep memory at 30 times the trials", *sweep_speed.memory(dataset, model), "MB", 1.1)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--dataset", help="for the sweeps; default: the built-in street")
    parser.add_argument("--model", help="default: one that is trained and cached")
    parser.add_argument("--only", choices=["loop", "commands", "receiver", "sweeps", "growth"])
    arguments = parser.parse_args()
    parts = {
        "loop": loop(),
        "commands": commands(),
        "receiver": receiver(),
        "sweeps": sweeps(arguments.dataset, arguments.model),
    }
    print("| What | Figure | Floor | Ratio | Target | |\n|---|---|---|---|---|---|")
    for name, lines in parts.items():
        for line in lines if arguments.only in (None, name) else ():
            print(line, flush=True)
    if arguments.only in (None, "growth"):
        print("\nAlgorithm 1, with the size that it chose:\n", *planning.growth(15), sep="\n")


if __name__ == "__main__":
    main()
