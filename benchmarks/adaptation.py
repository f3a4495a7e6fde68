"""Recovery after the mast is turned, against a frozen prior, and the cost when nothing changes.

    python -m benchmarks.adaptation [--dataset path/to/canyon --model canyon.model]

Runs the `scene-change` pipeline. Every method meets the same channels and noise.
"""

import argparse
import itertools
from pathlib import Path

import numpy as np

from hil.cli.output import print_table
from hil.sweep.results import SweepRow
from hil.sweep.run import run_sweep

CHANGE_AT = 1000
EDGES = (0, 500, 1000, 2000, 5000, 10_000, 15_000)
"""Trials after the change at which the table's columns begin and end."""
STEADY_TRIALS = 5000


def mean_gain(row: SweepRow, start: int, stop: int) -> float:
    return float(np.mean([window.mean_gain for window in row.windows if start <= window.start < stop]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--dataset", type=Path, help="in place of the built-in street")
    parser.add_argument("--model", type=Path)
    parser.add_argument("--policy", default="prior-aware")
    parser.add_argument("--snr-db", type=float, default=-14.0)
    parser.add_argument("--after", type=int, choices=EDGES[1:], default=EDGES[-1], help="trials to follow")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()

    def sweep(settings: dict[str, object]) -> tuple[SweepRow, ...]:
        shared = {"policy": options.policy, "snr_db": options.snr_db, "seed": options.seed}
        return run_sweep(
            "scene-change",
            dataset=options.dataset,
            model=options.model,
            overrides=shared | settings,
            workers=1,
        ).rows

    changed = sweep({"scenario.change.at_trial": CHANGE_AT, "trials": CHANGE_AT + options.after})
    steady = sweep({"scenario.change": None, "trials": STEADY_TRIALS})
    spans = list(itertools.pairwise(edge for edge in EDGES if edge <= options.after))
    table = [["prior", *(f"{start}-{stop}" for start, stop in spans), "no change", "against frozen (95%)"]]
    for turned, still in zip(changed, steady, strict=True):
        gains = [mean_gain(turned, CHANGE_AT + start, CHANGE_AT + stop) for start, stop in spans]
        costs = [f"{d.gain:+.3f} ({d.gain_ci[0]:+.3f} to {d.gain_ci[1]:+.3f})" for d in still.differences]
        table.append([turned.variant, *(f"{gain:.3f}" for gain in (*gains, still.mean_gain)), "".join(costs)])
    print("Mean gain, by trials after the change")
    print_table(table)


if __name__ == "__main__":
    main()
