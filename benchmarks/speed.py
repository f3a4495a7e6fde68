"""Every speed target beside its floor from the same run: `make bench`. Run it on a quiet machine."""

import argparse
import subprocess
import sys
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple, TypeVar

from threadpoolctl import threadpool_limits

from benchmarks import planning, reception, soak, sweep_speed
from benchmarks.release import release_tree, sweep_rates
from benchmarks.ring import ring_ms
from hil.config.loading import load_profile, shipped

T = TypeVar("T")

_TURNS, _LAPS = 7, 2000


class Line(NamedTuple):
    what: str
    figure: float
    floor: float
    unit: str
    target: float
    at_least: bool = False
    spread: str = ""

    def __str__(self) -> str:
        ratio = self.figure / self.floor
        met = ratio >= self.target if self.at_least else ratio <= self.target
        figure, floor = (
            f"{value:,.0f}" if value >= 100 else f"{value:.3g}" for value in (self.figure, self.floor)
        )
        return (
            f"| {self.what} | {figure} {self.unit} | {floor} | {ratio:.2f}{self.spread} "
            f"| {'≥' if self.at_least else '≤'} {self.target:g} | {'met' if met else 'missed'} |"
        )


def beside_ring(measure: Callable[[], T]) -> list[tuple[T, float]]:
    """Measurements, each with the mean of the rings before and after it: a shared machine's speed drifts."""
    rings, found = [ring_ms(_LAPS)], []
    for _ in range(_TURNS):
        found.append(measure())
        rings.append(ring_ms(_LAPS))
    return [
        (each, (before + after) / 2) for each, (before, after) in zip(found, pairwise(rings), strict=True)
    ]


def middle(what: str, pairs: Iterable[tuple[float, float]], target: float) -> Line:
    """The turn with the median ratio."""
    ordered = sorted(pairs, key=lambda pair: pair[0] / pair[1])
    least, most = (figure / floor for figure, floor in (ordered[0], ordered[-1]))
    return Line(what, *ordered[len(ordered) // 2], "ms", target, spread=f" ({least:.1f} to {most:.1f})")


def loop() -> Iterator[Line]:
    for name, target in (("prior-aware", 1.5), ("bayes", 10), ("track", 10), ("adaptive", 10)):
        with threadpool_limits(1):
            turns = beside_ring(partial(planning.thinking, name, 500))
        first = [(each.first_ms, ring) for each, ring in turns]
        yield middle(f"Position to first schedule, `{name}`, in rings", first, target)
    yield middle("Each later round of `adaptive`", [(each.later_ms, ring) for each, ring in turns], 10)
    runs = beside_ring(partial(soak.watch, ["--trials", "3000"]))
    latencies = [(run.summary["latency_ms"], ring) for run, ring in runs]
    yield middle(
        "Alignment through three processes, stored", [(ms["p50"], ring) for ms, ring in latencies], 8
    )
    yield middle("Its p99, against its median", [(ms["p99"], ms["p50"]) for ms, _ in latencies], 3)
    adaptive = beside_ring(partial(soak.watch, ["--trials", "600", "--policy", "adaptive"]))
    medians = [(run.summary["latency_ms"]["p50"], ring) for run, ring in adaptive]
    yield middle("The same with `adaptive`", medians, 50)
    for name in runs[0][0].peak_mb:
        yield Line(f"Peak memory, {name}", max(run.peak_mb[name] for run, _ in runs + adaptive), 150, "MB", 1)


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
