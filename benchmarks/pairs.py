"""What pairs of beams cost, live and in a sweep: `python -m benchmarks.pairs`. Needs Linux and torch."""

import argparse
import os
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks import soak

SIZES = ((64, 16), (128, 32), (256, 64))
_POLICIES = "prior-aware,adaptive,two-stage,exhaustive"


def live(trials: int) -> None:
    """Whole runs through three processes, in turn, so that a busy spell falls on both."""
    print(
        "| Policy | 64 beams | 64 x 16 pairs | Ratio of the medians | Of the means | Peak memory of a role |"
    )
    print("|---" * 6 + "|")
    for policy in ("prior-aware", "adaptive"):
        words = ["--policy", policy, "--snr-db=-8", "--trials", str(trials)]
        turns = [[soak.watch([name, *words]) for name in ("street", "pairs")] for _ in range(3)]
        (beams, pairs), means = (
            [statistics.median(measure(turn[side].latency_ms) for turn in turns) for side in (0, 1)]
            for measure in (statistics.median, statistics.fmean)
        )
        peak_mb = max(peak for _, run in turns for peak in run.peak_mb.values())
        print(
            f"| `{policy}` | {beams:.2f} ms | {pairs:.2f} ms | {pairs / beams:.2f} | "
            f"{means[1] / means[0]:.2f} | {peak_mb:.0f} MB |",
            flush=True,
        )


def cost(*words: str) -> tuple[float, float]:
    """Seconds of CPU and peak megabytes of one command."""
    process = subprocess.Popen([sys.executable, "-m", "hil", *words], stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        sys.exit(process.returncode)
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024


def growth(trials: int, epochs: int) -> None:
    print(
        f"| Pairs | Training, {epochs} epochs | Its memory | Sweep of {trials} trials | Its memory |\n"
        + "|---" * 5
        + "|"
    )
    with tempfile.TemporaryDirectory() as folder:
        for beams, ue_beams in SIZES:
            model = str(Path(folder, f"{beams}.model"))
            keys = [f"--set=array.elements={beams}", f"--set=ue_array.elements={ue_beams}"]
            training = cost(
                "train", "pairs", *keys, "--epochs", str(epochs), "--network=paper", "--out", model
            )
            words = ["--model", model, "--policies", _POLICIES, "--snr-db=-8", "--trials", str(trials)]
            sweep = cost("sweep", "pairs", *keys, *words, "--workers", "1", "--out", f"{model}.sweep")
            cells = (f"{seconds:.1f} s | {megabytes:.0f} MB" for seconds, megabytes in (training, sweep))
            print(f"| {beams} x {ue_beams} | {' | '.join(cells)} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=["live", "growth"])
    parser.add_argument("--trials", type=int, default=3000)
    parser.add_argument("--epochs", type=int, default=20)
    arguments = parser.parse_args()
    if arguments.only in (None, "live"):
        live(arguments.trials)
    if arguments.only in (None, "growth"):
        growth(arguments.trials, arguments.epochs)


if __name__ == "__main__":
    main()
